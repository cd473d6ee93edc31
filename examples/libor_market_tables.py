"""Tables 1 to 3 of Beveridge, Joshi and Wright (2010), in basis points of the notional.

The default is a quick run on few paths, without the gaps of the long trades. For the whole of the tables, give a number
of paths: python examples/libor_market_tables.py 65536
"""

import sys
import warnings

import QuantLib as ql

import qlx

full = len(sys.argv) > 1
paths = int(sys.argv[1]) if full else 4096
today = ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2025)
day_count, domestic, foreign = ql.Actual365Fixed(), ql.JPYCurrency(), ql.USDCurrency()


def market(years, per_year, rates, terms, correlations):
    """Years have 365 days, so that model times are the paper's."""
    schedule = ql.Schedule([today + 365 * n // per_year for n in range(1, years * per_year + 2)])
    indexes, parts = [], []
    for currency, rate, (volatility, shift, decay) in zip((domestic, foreign), rates, terms, strict=True):
        curve, tenor = (
            ql.YieldTermStructureHandle(ql.FlatForward(today, rate, day_count)),
            ql.Period(365 // per_year, ql.Days),
        )
        indexes.append(
            ql.IborIndex("Libor", tenor, 0, currency, ql.NullCalendar(), ql.Unadjusted, False, day_count, curve)
        )
        parts.append(
            qlx.LiborMarketModel(
                indexes[-1], schedule, volatility=volatility, displacement=shift, correlation_decay=decay
            )
        )
    fx = qlx.FxBlackScholes(foreign, domestic, 105.0, volatility=0.15)
    pairs = dict(zip([tuple(parts), (parts[0], fx), (parts[1], fx)], correlations, strict=True))
    return qlx.CrossCurrencyLmm(*parts, fx, correlations=pairs, scheme="log-euler", repair=True), schedule, indexes


def cancellable(swap, schedule):
    return qlx.CancellableSwap(swap, ql.BermudanExercise(list(schedule)[:-1]))


def prdc(years):
    model, schedule, indexes = market(
        years, 1, (0.02, 0.05), [(0.007, 0.0, 0.06), (0.012, 0.0, 0.02)], (0.25, -0.15, -0.15)
    )
    yen, dollar = (index.forwardingTermStructure() for index in indexes)
    forwards = [105.0 * dollar.discount(date) / yen.discount(date) for date in list(schedule)[:-1]]
    terms = {"domestic_coupon": 0.0225, "foreign_coupon": 0.045, "reference_fx": forwards, "day_counter": day_count}
    return model, cancellable(qlx.PrdcSwap(schedule, 1e4, indexes[0], foreign, **terms), schedule)


def differential(years):
    terms = [((0.05, 0.09, 0.44, 0.2), 0.015, 0.06), ((0.01, 0.05, 0.32, 0.25), 0.02, 0.04)]
    model, schedule, (ours, theirs) = market(years, 2, (0.042, 0.036), terms, (0.75, -0.75, -0.55))
    leg = qlx.StructuredLeg(
        schedule, 1e4, domestic, lambda p, m: m.rate(ours, p.start) - m.rate(theirs, p.start), day_counter=day_count
    )
    return model, cancellable(qlx.StructuredSwap(receive=leg), schedule)


with warnings.catch_warnings(record=True) as repairs:
    warnings.simplefilter("always")
    trades = {"PRDC, 10 years": prdc(10), "PRDC, 30 years": prdc(30)}
    trades |= {"Differential, 5 years": differential(5), "Differential, 15 years": differential(15)}
published = [(302.12, 3.60), (303.45, 0.38), (1087.94, 43.16), (1115.27, 2.78)]
published += [(312.57, 3.54), (316.46, 0.10), (878.04, 82.77), (946.41, 2.49)]
plain = {"exclude_suboptimal": False, "double_regression": False, "degree": 2}

print(f"{'':33}{'Lower bound':>18}{'Duality gap':>18}{'Paper: lower':>15}{'gap':>7}")
for name, (model, trade) in trades.items():
    bound = {"upper_bound": full or name in ("PRDC, 10 years", "Differential, 5 years")}
    bound |= {"outer_paths": max(paths // 64, 128), "inner_paths": 256}
    training = max(paths, 32_768) if name == "Differential, 5 years" else paths  # its gap needs that many
    for label, options in (("plain", plain), ("improved", {"adaptive_basis": full and name.startswith("Diff")})):
        result = qlx.LsmEngine(model, paths=paths, training_paths=training, **bound, **options).price(trade)
        lower, paper = f"{result.npv:.2f} ± {result.error_estimate:.2f}", published.pop(0)
        gap = f"{result.duality_gap:.2f} ± {result.duality_gap_error:.2f}" if bound["upper_bound"] else ""
        print(f"{name:24}{label:9}{lower:>18}{gap:>18}{paper[0]:15.2f}{paper[1]:7.2f}")
print(f"\nThe paper's differential swaps do not follow from its printed inputs. At 15 years, {repairs[0].message}.\n")

sizes = {"paths": paths, "sampling": "pseudo-random"}
for name, paper in (("PRDC, 10 years", 3.0), ("PRDC, 30 years", 1.4)):
    model, trade = trades[name]
    raw, hedged = (
        qlx.LsmEngine(model, **sizes, control_variate=on).price(trade).error_estimate for on in (False, True)
    )
    print(f"{name}: the delta hedge divides the standard error by {raw / hedged:.1f} (paper: {paper})")
