import pickle

import numpy as np
import pytest
import QuantLib as ql

import qlx
from tests.hybrids import CALL, LAG, PUT, Hybrid, note, swap_index
from tests.reference import CALENDAR, DAY_COUNT, EUR, GBP, NOTIONAL, TODAY, USD, bermudan, date, index, schedule

EXPIRY, DELIVERY = date(2030), date(2032)
BP = NOTIONAL * 1e-4


def closed_forms(hybrid):
    usd, share, gas = hybrid.curves["USD"], hybrid.share, hybrid.gas
    periods, ibor = schedule(2035, start=2030), index(USD, usd)
    swap = ql.VanillaSwap(ql.Swap.Payer, 1.0, periods, 0.032, DAY_COUNT, periods, ibor, 0.0, DAY_COUNT)
    floating, long, short = ql.IborLeg([1.0], periods, ibor), swap_index(10, USD, usd), swap_index(2, USD, usd)
    yoy = ql.yoyInflationLeg(periods, CALENDAR, ql.YoYInflationIndex(hybrid.hicp), LAG, ql.CPI.Linear, [1.0], DAY_COUNT)
    cpi = {"observation_lag": LAG, "interpolation": ql.CPI.Linear}
    return {
        "bond option": qlx.ZeroBondOption(CALL, USD, 0.94, EXPIRY, DELIVERY),
        "cap": ql.Cap(floating, [0.035]),
        "digital": qlx.DigitalCapFloor(PUT, floating, 0.025),
        "swaption": ql.Swaption(swap, ql.EuropeanExercise(EXPIRY)),
        "quanto CMS": note(EUR, lambda m: m.rate(long, EXPIRY), EXPIRY, DELIVERY),
        "CMS spread": note(USD, lambda m: m.maximum(m.rate(long, EXPIRY) - m.rate(short, EXPIRY), 0.001), EXPIRY),
        "CMS digital": note(USD, lambda m: m.above(m.rate(long, EXPIRY), m.rate(short, EXPIRY)), EXPIRY, DELIVERY),
        "share": qlx.QuantoOption(PUT, share, 100.0, EXPIRY, EUR),
        "quanto": qlx.QuantoOption(CALL, share, 100.0, EXPIRY, GBP),
        "composite": qlx.CompositeOption(CALL, share, 115.0, EXPIRY, USD),
        "CPI floor": qlx.CPICapFloor(PUT, hybrid.core, 0.01, TODAY, EXPIRY, **cpi),
        "forward-starting CPI cap": qlx.CPICapFloor(CALL, hybrid.hicp, 0.02, date(2027), EXPIRY, **cpi),
        "year-on-year leg": ql.Swap([yoy], [False]),
        "year-on-year cap": qlx.YoYCapFloor(CALL, yoy, 0.03),
        "gas forward": qlx.CommodityForward(gas, 60.0, DELIVERY),
        "futures option": qlx.CommodityOption(CALL, gas, 75.0, EXPIRY, delivery=DELIVERY),
        "forward option": qlx.CommodityOption(PUT, gas, 70.0, EXPIRY, delivery=DELIVERY, on="forward"),
        "best of two": note(
            USD, lambda m: m.maximum(m.maximum(share.observe(m, EXPIRY), gas.observe(m, EXPIRY)), 90), EXPIRY
        ),
    }


@pytest.mark.parametrize("first", ["USD", "EUR"])
def test_every_closed_form_agrees_with_simulation(first):
    hybrid = Hybrid(first)
    simulated = qlx.LsmEngine(hybrid.model, paths=8192, seed=3, control_variate=False, measure="risk-neutral")
    for name, trade in closed_forms(hybrid).items():
        exact, result = qlx.AnalyticEngine(hybrid.model).price(trade).npv, simulated.price(trade)
        assert 0 < result.error_estimate < 0.02 * abs(exact), name
        assert abs(result.npv - exact) < 4 * result.error_estimate, name


def test_values_do_not_depend_on_the_models_currency():
    in_usd, in_gbp = Hybrid("USD"), Hybrid("GBP")
    for name, trade in closed_forms(in_usd).items():
        usd, gbp = (qlx.AnalyticEngine(item.model).price(trade).npv for item in (in_usd, in_gbp))
        assert gbp * 1.10 / 0.85 == pytest.approx(usd, rel=1e-7), name


@pytest.mark.parametrize("measure", ["forward", "lgm", "risk-neutral", "spot"])
def test_every_deflated_tradable_is_a_martingale(measure):
    hybrid, days, tenor = Hybrid(), [date(2026), date(2028), date(2031)], ql.Period("2Y")
    paths = qlx.simulate_paths(hybrid.model, days, paths=8192, seed=5, tenors=[tenor], measure=measure)
    spots = {"USD": 1.0, "EUR": 1.10, "GBP": 1.10 / 0.85}
    assets = {"ACME": ("EUR", hybrid.share), "Test HICP": ("EUR", hybrid.inflation), "Gas": ("GBP", hybrid.gas)}

    def today(unit, day):
        if unit == "Test Core":
            return today("Test HICP", day) * hybrid.core.fixing(day) / hybrid.hicp.fixing(day)
        currency, asset = assets.get(unit, (unit, None))
        return (
            spots[currency] * hybrid.curves[currency].discount(day) * (hybrid.model.forward(asset, day) if asset else 1)
        )

    assert len(paths.zerobonds) == 7
    for unit, bonds in paths.zerobonds.items():
        deflated = paths.prices.get(unit, 1.0) / paths.numeraire
        for values, delay in ((deflated, ql.Period("0D")), (deflated * bonds[..., 0], tenor)):
            mean, error = paths.estimate(values / [today(unit, day + delay) for day in days])
            assert (abs(mean - 1) < 4.5 * error + 1e-12).all(), unit
            assert error.max() < 0.005


def linked_swap(asset, currency, curve, **terms):
    periods = schedule(2031)
    leg = qlx.AssetLinkedLeg(periods, NOTIONAL, currency, asset, day_counter=DAY_COUNT, **terms)
    return qlx.StructuredSwap(pay=leg, receive=ql.IborLeg([NOTIONAL], periods, index(currency, curve)))


@pytest.mark.parametrize("kind", ["equity", "inflation", "commodity"])
def test_callable_linked_swaps_agree_between_rollback_and_simulation(market, kind):
    hybrid, spread = Hybrid(), {"spread_reversions": [0.5], "spread_volatilities": [0.008]}
    terms = {"in_arrears": False, "spread": 0.02, "floor": 0.0, "cap": 0.06}
    if kind == "equity":
        asset, terms = hybrid.share, {**terms, "reference_level": 100.0, "gearing": 0.05}
    elif kind == "inflation":
        asset, terms = (
            qlx.InflationBlackScholes(hybrid.hicp, volatility=0.01, **spread),
            {"reference_level": 130.0, "gearing": 0.2, "spread": 0.02},
        )
    else:
        asset = qlx.CommodityBlackScholes("Oil", EUR, None, {date(2032): 70.0}, volatility=0.3, **spread)
        terms = {
            **terms,
            "reference_level": 70.0,
            "gearing": 0.05,
            "deliveries": [date(y, 3) for y in range(2026, 2031)],
        }
    model = qlx.CrossAssetModel([market.eur, asset], correlations={(market.eur, asset): 0.3})
    swap = linked_swap(asset, EUR, market.eur_curve, **terms)
    callable_swap = qlx.CancellableSwap(swap, bermudan(2031))
    lattice = qlx.RollbackEngine(model).price(callable_swap)
    simulated = qlx.LsmEngine(model, paths=16_384, seed=1).price(callable_swap)
    assert lattice.option_npv > 50 * BP
    assert lattice.underlying_npv == pytest.approx(qlx.AnalyticEngine(model).price(swap).npv, abs=0.1 * BP)
    # The simulated exercise rule can only lose value.
    assert -BP - 4 * simulated.error_estimate < simulated.npv - lattice.npv < 4 * simulated.error_estimate + 0.1 * BP


def test_an_option_on_coupons_whose_base_fixes_before_exercise():
    hybrid, periods = Hybrid(), schedule(2033, start=2028)
    terms = ql.YoYInflationIndex(hybrid.hicp), LAG, ql.CPI.Flat, 0.0, DAY_COUNT, CALENDAR
    swap = ql.YearOnYearInflationSwap(ql.Swap.Payer, NOTIONAL, periods, 0.022, DAY_COUNT, periods, *terms)
    option = qlx.SwapOption(swap, ql.EuropeanExercise(date(2028)))
    exact, simulated = (
        qlx.AnalyticEngine(hybrid.model).price(option),
        qlx.LsmEngine(hybrid.model, paths=16_384).price(option),
    )
    assert -0.2 * BP - 4 * simulated.error_estimate < simulated.npv - exact.npv < 4 * simulated.error_estimate
    assert exact.exercise_probabilities == pytest.approx(simulated.exercise_probabilities, abs=0.02)


def test_one_call_calibrates_the_whole_hybrid_in_order():
    hybrid = Hybrid()
    quotes = hybrid.quotes()
    report = hybrid.model.calibrate(quotes)
    assert len(report.fits) == 16
    assert report.max_error < 1e-9
    assert [fit.component for fit in report.fits[::2]] == [
        "GBP",
        "EUR",
        "USD",
        "EURGBP",
        "EURUSD",
        "Gas",
        "Test HICP",
        "ACME",
    ]
    # Each asset was fitted under the new rates: fitting it again by itself changes nothing.
    before = hybrid.model.params()
    hybrid.model.calibrate({asset: quotes[asset] for asset in (hybrid.gas, hybrid.inflation, hybrid.share)})
    assert hybrid.model.params() == pytest.approx(before, rel=1e-8)
    job = qlx.AnalyticEngine(hybrid.model).freeze(qlx.CommodityOption(CALL, hybrid.gas, 74.0, date(2027)))
    assert pickle.loads(pickle.dumps(job)).price().npv == job.price().npv


def test_a_failed_calibration_changes_nothing():
    hybrid = Hybrid()
    before = hybrid.model.params()
    with pytest.raises(qlx.CalibrationError, match="Test HICP option 2031-01-15"):
        hybrid.model.calibrate({**hybrid.quotes(), hybrid.inflation: [qlx.OptionQuote(ql.Period("6Y"), 0.001)]})
    assert hybrid.model.params() == before


def test_the_last_calibration_can_be_repeated_with_shifted_quotes():
    hybrid, other = Hybrid(), Hybrid()
    quotes = hybrid.quotes()
    hybrid.model.calibrate({key: quotes[key] for key in (hybrid.eur, hybrid.share)})
    before = hybrid.model.params()
    trial = hybrid.model._refit({hybrid.share: [0.0, 0.01]})
    assert hybrid.model.params() == before
    shifted = [qlx.OptionQuote(ql.Period("2Y"), 0.21), qlx.OptionQuote(ql.Period("6Y"), 0.24)]
    other.model.calibrate({other.eur: other.quotes()[other.eur], other.share: shifted})
    assert trial[hybrid.share]["volatility"].values() == pytest.approx(other.share.params(), rel=1e-9)
    hybrid.share.setParams([0.2, 0.2])
    assert list(hybrid.model._refit({})) == [hybrid.eur]


BAD = {
    "which motion": lambda h: qlx.CrossAssetModel(h.components, correlations={(h.usd, h.eur): 0.1}),
    "already given": lambda h: qlx.CrossAssetModel(h.components, correlations={(h.usd[0], h.usd[1]): 0.1}),
    "between 0 and 1": lambda h: h.usd[2],
    "either factors or benchmark": lambda h: qlx.CrossAssetModel(
        h.components, correlations={**h.correlations, (h.usd[0], h.eur): 0.1}
    ),
    "move independently": lambda h: qlx.CrossAssetModel(
        h.components, correlations={(h.usd.benchmark(ql.Period(n, ql.Years)), h.eur): 0.1 for n in (1, 2, 3)}
    ),
    "semi-definite": lambda h: qlx.MultiFactorHullWhite(
        USD, h.curves["USD"], reversions=[0, 0.1, 1], volatilities=[0.01] * 3, correlation=-0.9
    ),
    "symmetric": lambda h: qlx.MultiFactorHullWhite(
        USD, h.curves["USD"], reversions=[0, 1], volatilities=[0.01] * 2, correlation=[[1, 0.1], [0.2, 1]]
    ),
    "one of each": lambda h: qlx.MultiFactorHullWhite(USD, h.curves["USD"], reversions=[0, 1], volatilities=[0.01]),
    "correlation is missing": lambda h: qlx.MultiFactorHullWhite(
        USD, h.curves["USD"], reversions=[0, 1], volatilities=[0.01] * 2
    ),
    "no factors": lambda h: qlx.MultiFactorHullWhite(USD, h.curves["USD"], reversions=[], volatilities=[]),
    "rate component for EUR": lambda h: qlx.CrossAssetModel([h.usd, h.share]),
    "two things named": lambda h: qlx.CrossAssetModel(
        [h.usd, qlx.EquityBlackScholes("USD[0]", USD, 1.0, volatility=0.1)]
    ),
    "at least 0": lambda h: qlx.EquityBlackScholes("A", USD, 1.0, volatility=-0.1),
    "finite": lambda h: qlx.CommodityBlackScholes("A", USD, 1.0, {EXPIRY: np.nan}, volatility=0.1),
    "one or more expiry": lambda h: qlx.CommodityBlackScholes("A", USD, 1.0, {}, volatility=0.1),
    "ql.ZeroInflationIndex": lambda h: qlx.InflationBlackScholes("HICP", volatility=0.01),
    "each once": lambda h: qlx.InflationBlackScholes(h.hicp, volatility=0.01, derived=[h.hicp]),
    "worth more than its spot": lambda h: qlx.CrossAssetModel(
        [h.usd, a := qlx.EquityBlackScholes("A", USD, 1.0, volatility=0.1, dividends=[(EXPIRY, 2.0)])]
    ).forward(a, DELIVERY),
    "component of an asset": lambda h: qlx.QuantoOption(CALL, h.usd, 1.0, EXPIRY, USD),
    "before the option expires": lambda h: qlx.CommodityOption(CALL, h.gas, 1.0, DELIVERY, delivery=EXPIRY),
    "ACME has no futures": lambda h: qlx.AnalyticEngine(h.model).price(qlx.CommodityFutures(h.share, 1.0, EXPIRY)),
    "take no delivery": lambda h: h.model.calibrate({h.share: [qlx.OptionQuote(EXPIRY, 0.2, delivery=DELIVERY)]}),
    "must be positive": lambda h: h.model.calibrate({h.share: [qlx.OptionQuote(EXPIRY, 0.2, strike=0.0)]}),
    "an option for EUR": lambda h: h.model.calibrate({h.eur: []}, options={h.eur: {"benchmarks": []}}),
    "not known in advance": lambda h: linked_swap(h.share, EUR, h.curves["EUR"], in_arrears=False),
    "below the floor": lambda h: linked_swap(h.share, EUR, h.curves["EUR"], floor=0.1, cap=0.0),
}


def test_bad_input_is_named():
    hybrid = Hybrid()
    for message, attempt in BAD.items():
        with pytest.raises(qlx.InputError, match=message):
            attempt(hybrid)
