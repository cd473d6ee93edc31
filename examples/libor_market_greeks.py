"""Calibrate a cross-currency LIBOR market model, and get all the Greeks of a cancellable PRDC swap in one sweep.

All market data is illustrative.
"""

import QuantLib as ql

import qlx

today = ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2025)
day_count, calendar, tenor = ql.Actual360(), ql.TARGET(), ql.Period("6M")
start = calendar.advance(today, 2, ql.Days)
schedule = ql.MakeSchedule(start, start + ql.Period("4Y"), tenor, calendar=calendar, convention=ql.ModifiedFollowing)


def curve(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(today, rate, day_count))


def rates(currency, discount_rate, forecast_rate):
    index = ql.IborIndex(
        "Term", tenor, 2, currency, calendar, ql.ModifiedFollowing, False, day_count, curve(forecast_rate)
    )
    terms = {"volatility": (0.02, 0.1, 0.5, 0.15), "displacement": 0.02, "correlation_decay": 0.08}
    return index, qlx.LiborMarketModel(index, schedule, discount_curve=curve(discount_rate), **terms)


def caplets(volatility):
    return ql.ConstantOptionletVolatility(today, calendar, ql.Following, volatility, ql.Actual365Fixed(), ql.Normal)


funding, eur = rates(ql.EURCurrency(), 0.02, 0.022)
_, usd = rates(ql.USDCurrency(), 0.04, 0.041)
fx = qlx.FxBlackScholes(ql.USDCurrency(), ql.EURCurrency(), 0.9, volatility=0.1)
model = qlx.CrossCurrencyLmm(eur, usd, fx, correlations={(eur, usd): 0.4, (eur, fx): -0.2, (usd, fx): 0.2})
fx_options = [qlx.OptionQuote(ql.Period(expiry), volatility) for expiry, volatility in (("1Y", 0.08), ("4Y", 0.09))]
print(model.calibrate({eur: caplets(0.007), usd: caplets(0.009), fx: fx_options}), end="\n\n")

terms = {"domestic_coupon": 0.07, "foreign_coupon": 0.095, "reference_fx": 0.9, "day_counter": day_count}
swap = qlx.PrdcSwap(schedule, 1e6, funding, ql.USDCurrency(), fx_fixing_days=2, **terms)
trade = qlx.CancellableSwap(swap, ql.BermudanExercise([calendar.advance(d, -5, ql.Days) for d in list(schedule)[2:-1]]))
print(qlx.adjoint_greeks(trade, qlx.LsmEngine(model, paths=8192)))
