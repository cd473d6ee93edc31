import math

import numpy as np
import pytest
import QuantLib as ql

import qlx
from tests.hybrids import CALL, LAG, PUT, duration, integral, note, price_index, years
from tests.reference import CALENDAR, DAY_COUNT, EUR, NOTIONAL, TODAY, USD, date, index, schedule

INTERPOLATIONS = [ql.CPI.Flat, ql.CPI.Linear]
A, SIGMA, B, NU, ETA = 0.02, 0.008, 0.15, 0.007, 0.012  # the rate, the spread and the index
RATE_SPREAD, RATE_INDEX, SPREAD_INDEX = 0.5, 0.2, -0.3


def model_of(market, cpi, size=1.0, **terms):
    """A model in USD, so that the index is foreign."""
    spread = {"spread_reversions": [B], "spread_volatilities": [NU * size]}
    inflation = qlx.InflationBlackScholes(cpi, volatility=ETA * size, **spread, **terms)
    correlations = {
        (market.eur, inflation[0]): RATE_SPREAD,
        (market.eur, inflation): RATE_INDEX,
        (inflation, inflation[0]): SPREAD_INDEX,
        (inflation, market.fx): 0.2,
    }
    return inflation, qlx.CrossAssetModel([market.usd, market.eur, market.fx, inflation], correlations=correlations)


def in_euros(model, trade):
    return qlx.AnalyticEngine(model).price(trade).npv / 1.10


def discounted(market, swap):
    swap.setPricingEngine(ql.DiscountingSwapEngine(market.eur_curve))
    return swap.NPV()


def zero_coupon(cpi, start, end, interpolation):
    terms = CALENDAR, ql.Unadjusted, DAY_COUNT, 0.02, cpi, LAG, interpolation
    return ql.ZeroCouponInflationSwap(ql.Swap.Payer, NOTIONAL, start, end, *terms)


def yoy_curve():
    dates = [ql.Date(1, 11, 2024), date(2030), date(2060)]
    return ql.YoYInflationCurve(TODAY, dates, [0.02, 0.023, 0.026], ql.Monthly, DAY_COUNT)


def yoy_leg(yoy, periods, interpolation=ql.CPI.Flat, **terms):
    return ql.yoyInflationLeg(periods, CALENDAR, yoy, LAG, interpolation, [NOTIONAL], DAY_COUNT, **terms)


def covariances(fixing, base, paid):
    """Of ln(I(fixing) / I(base)): its variance, and its covariance with ln P(t, paid) up to the fixing."""
    correlation = np.array(
        [[1, RATE_SPREAD, RATE_INDEX], [RATE_SPREAD, 1, SPREAD_INDEX], [RATE_INDEX, SPREAD_INDEX, 1]]
    )

    def ratio(t):
        return np.array([0, NU * (duration(B, fixing - t) - duration(B, max(base - t, 0))), ETA * (t > base)])

    variance = integral(lambda t: ratio(t) @ correlation @ ratio(t), 0, fixing, [base])
    return variance, integral(lambda t: -SIGMA * duration(A, paid - t) * (correlation[0] @ ratio(t)), 0, fixing, [base])


@pytest.mark.parametrize("interpolation", INTERPOLATIONS)
@pytest.mark.parametrize("start", [date(2023, 6, 20), TODAY, date(2027, 5, 31)])
def test_swaps_match_quantlib_at_zero_volatility(market, start, interpolation):
    cpi, end = price_index(), start + ql.Period("8Y")
    periods = ql.MakeSchedule(start, end, ql.Period("1Y"))
    yoy, ibor = ql.YoYInflationIndex(cpi, ql.YoYInflationTermStructureHandle(yoy_curve())), index(EUR, market.eur_curve)
    ibor.addFixing(date(2024, 6, 20), 0.02)
    floating, fixed = (0.001, DAY_COUNT, periods, ql.Unadjusted, 0, ibor), (DAY_COUNT, periods, ql.Unadjusted, LAG, cpi)
    swaps = [
        zero_coupon(cpi, start, end, interpolation),
        ql.YearOnYearInflationSwap(
            ql.Swap.Receiver,
            NOTIONAL,
            periods,
            0.02,
            DAY_COUNT,
            periods,
            yoy,
            LAG,
            interpolation,
            0.001,
            DAY_COUNT,
            CALENDAR,
        ),
        *(
            ql.CPISwap(ql.Swap.Payer, NOTIONAL, growth_only, *floating, 0.01, base, *fixed, interpolation)
            for growth_only, base in ((True, 118.0), (False, 118.0), (True, ql.nullDouble()))
        ),
    ]
    model = model_of(market, cpi, 0.0)[1]
    for swap in swaps:
        assert in_euros(model, swap) == pytest.approx(discounted(market, swap), abs=1e-6)


@pytest.mark.parametrize(("interpolation", "tolerance"), [(ql.CPI.Flat, 1e-6), (ql.CPI.Linear, 3.0)])
def test_the_markets_swaps_keep_their_value_at_any_volatility(market, interpolation, tolerance):
    cpi = price_index()
    model, swap = (
        model_of(market, cpi, interpolation=interpolation)[1],
        zero_coupon(cpi, TODAY, date(2045), interpolation),
    )
    assert in_euros(model, swap) == pytest.approx(discounted(market, swap), abs=tolerance)


def test_a_delayed_payment_has_the_convexity_of_the_integral(market):
    cpi, fixing, paid = price_index(), ql.Date(1, 10, 2034), date(2040)
    inflation, model = model_of(market, cpi)
    trade = note(EUR, lambda observed: inflation.observe(observed, date(2035)), date(2035), paid)
    shift = covariances(years(fixing), 0, years(paid))[1] - covariances(years(fixing), 0, years(date(2035)))[1]
    assert shift < -1e-3
    expected = cpi.fixing(fixing) * math.exp(shift) * market.eur_curve.discount(paid)
    assert in_euros(model, trade) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(("side", "strike"), [(CALL, 0.03), (PUT, 0.0), (PUT, 0.02)])
def test_zero_coupon_cap_is_black_on_the_integrated_variance(market, side, strike):
    cpi, fixing = price_index(), ql.Date(1, 10, 2034)
    cap = qlx.CPICapFloor(side, cpi, strike, TODAY, date(2035), observation_lag=LAG)
    forward, deviation = cpi.fixing(fixing) / cpi.fixing(TODAY - LAG), covariances(years(fixing), 0, 0)[0] ** 0.5
    expected = ql.blackFormula(side, (1 + strike) ** 10, forward, deviation, market.eur_curve.discount(date(2035)))
    assert in_euros(model_of(market, cpi)[1], cap) == pytest.approx(expected, rel=1e-9)


def test_year_on_year_convexity_is_the_models_unless_a_curve_gives_it(market):
    cpi, handle = price_index(), ql.RelinkableYoYInflationTermStructureHandle()
    yoy, model = ql.YoYInflationIndex(cpi, handle), model_of(market, cpi)[1]
    leg, first, last = yoy_leg(yoy, schedule(2035, start=2034)), ql.Date(1, 10, 2033), ql.Date(1, 10, 2034)
    floor, annuity = qlx.YoYCapFloor(PUT, leg, 0.015), NOTIONAL * market.eur_curve.discount(date(2035))
    floor.setPricingEngine(qlx.AnalyticEngine(model))

    def log_mean(fixing, market_payment):
        """E ln I under the coupon's measure, from its mean under the measure of the market's own payment."""
        (variance, own), (_, coupons) = (covariances(years(fixing), 0, years(d)) for d in (market_payment, date(2035)))
        return math.log(cpi.fixing(fixing)) - variance / 2 + coupons - own

    variance = covariances(years(last), years(first), 0)[0]
    mean = math.exp(log_mean(last, date(2035)) - log_mean(first, date(2034)) + variance / 2)
    assert abs(mean - cpi.fixing(last) / cpi.fixing(first)) > 1e-4
    for curve in (None, yoy_curve()):
        if curve:
            handle.linkTo(curve)
            mean = 1 + yoy.fixing(last)
        assert in_euros(model, ql.Swap([leg], [False])) == pytest.approx(annuity * (mean - 1), rel=1e-8)
        assert floor.NPV() / 1.10 == pytest.approx(ql.blackFormula(PUT, 1.015, mean, variance**0.5, annuity), rel=1e-8)


@pytest.mark.parametrize("gearing", [1.5, -1.0])
def test_capped_and_floored_coupons_match_quantlib_at_zero_volatility(market, gearing):
    cpi = price_index()
    yoy = ql.YoYInflationIndex(cpi, ql.YoYInflationTermStructureHandle(yoy_curve()))
    middle = 0.022 * gearing + 0.05
    leg = yoy_leg(yoy, schedule(), gearings=[gearing], spreads=[0.05], caps=[middle + 1e-3], floors=[middle - 5e-4])
    terms = 0, CALENDAR, ql.Unadjusted, DAY_COUNT, LAG, ql.Monthly, False
    still = ql.YoYOptionletVolatilitySurfaceHandle(ql.ConstantYoYOptionletVolatility(1e-12, *terms))
    ql.setCouponPricer(leg, ql.BachelierYoYInflationCouponPricer(still, market.eur_curve))
    swap = ql.Swap([leg], [False])
    assert in_euros(model_of(market, cpi, 0.0)[1], swap) == pytest.approx(discounted(market, swap), abs=1e-5)


def test_derived_indices_share_the_factors_and_keep_their_curves(market):
    cpi, core = price_index(), price_index("Core", level=90.0, rates=(0.01, 0.012, 0.015))
    terms = ql.CustomRegion("Test", "T"), False, ql.Monthly, ql.Period("1M"), EUR
    quoted = ql.YoYInflationIndex("YY", *terms, ql.YoYInflationTermStructureHandle(yoy_curve()))
    inflation, shared = model_of(market, cpi, derived=[core, quoted])
    cap = qlx.CPICapFloor(CALL, core, 0.015, TODAY, date(2035), observation_lag=LAG)
    assert in_euros(shared, cap) == pytest.approx(in_euros(model_of(market, core)[1], cap), rel=1e-12)
    ratio = ql.YoYInflationIndex(cpi, quoted.yoyInflationTermStructure())
    values = [in_euros(shared, qlx.YoYCapFloor(CALL, yoy_leg(item, schedule()), 0.025)) for item in (quoted, ratio)]
    assert values[0] == pytest.approx(values[1], rel=1e-12)
    day = ql.Date(1, 1, 2033)
    spread = note(EUR, lambda m: m.maximum(m.asset(core.name(), EUR, day) / m.asset(cpi.name(), EUR, day), 0.6), day)
    expected = max(core.fixing(day) / cpi.fixing(day), 0.6) * market.eur_curve.discount(day)
    assert in_euros(shared, spread) == pytest.approx(expected, rel=1e-10)
    assert len(inflation.params()) == 3


@pytest.mark.parametrize("interpolation", INTERPOLATIONS)
def test_calibration_reprices_index_options(market, interpolation):
    cpi = price_index()
    inflation, model = model_of(market, cpi, interpolation=interpolation)
    quotes = {2: (0.016, 0.0), 5: (0.021, 0.03), 10: (0.028, 0.02)}
    report = model.calibrate(
        {inflation: [qlx.OptionQuote(ql.Period(n, ql.Years), v, strike=k) for n, (v, k) in quotes.items()]}
    )
    assert report.max_error < 1e-10
    end = date(2030)
    cap = qlx.CPICapFloor(CALL, cpi, 0.03, TODAY, end, observation_lag=LAG, interpolation=interpolation)
    forward = ql.CPI.laggedFixing(cpi, end, LAG, interpolation) / ql.CPI.laggedFixing(cpi, TODAY, LAG, interpolation)
    expected = ql.blackFormula(CALL, 1.03**5, forward, 0.021 * years(end) ** 0.5, market.eur_curve.discount(end))
    assert in_euros(model, cap) == pytest.approx(expected, rel=1e-9)


def test_what_cannot_be_priced_is_refused_by_name(market):
    cpi = price_index()
    engine = qlx.AnalyticEngine(model_of(market, cpi)[1])
    leg = yoy_leg(ql.YoYInflationIndex(cpi), schedule())
    with pytest.raises(qlx.UnsupportedError, match="YoYCapFloor"):
        engine.price(ql.YoYInflationCap(leg, [0.02]))
    with pytest.raises(qlx.UnsupportedError, match="in EUR, but its leg is in USD"):
        engine.price(ql.Swap(leg, ql.IborLeg([NOTIONAL], schedule(), index(USD, market.usd_curve))))
    with pytest.raises(qlx.MissingFixingError, match="Test HICP"):
        engine.price(zero_coupon(cpi, date(2015), date(2030), ql.CPI.Flat))
    with pytest.raises(qlx.InputError, match="needs Test HICP"):
        qlx.AnalyticEngine(market.model).price(zero_coupon(cpi, TODAY, date(2030), ql.CPI.Flat))
    with pytest.raises(qlx.InputError, match="max curve"):
        engine.price(zero_coupon(cpi, TODAY, date(2070), ql.CPI.Flat))


def test_a_linked_bond_matches_quantlib_at_zero_volatility(market):
    cpi = price_index()
    bond = ql.CPIBond(0, 100.0, False, 115.0, LAG, cpi, ql.CPI.Linear, schedule(2034, 6, 2024), [0.01], DAY_COUNT)
    bond.setPricingEngine(ql.DiscountingBondEngine(market.eur_curve))
    model = qlx.CrossAssetModel([market.eur, qlx.InflationBlackScholes(cpi, volatility=0.0)])
    assert qlx.AnalyticEngine(model).price(bond).npv == pytest.approx(bond.NPV(), rel=1e-12)
    abroad = qlx.CrossAssetModel([market.usd, market.eur, market.fx, qlx.InflationBlackScholes(cpi, volatility=0.0)])
    assert qlx.AnalyticEngine(abroad).price(bond).npv == pytest.approx(1.1 * bond.NPV(), rel=1e-5)


def test_a_new_fixing_moves_the_price_and_time_passes_as_in_quantlib(market):
    cpi = price_index()
    model = qlx.CrossAssetModel([market.eur, qlx.InflationBlackScholes(cpi, volatility=0.0)])
    cap = qlx.CPICapFloor(CALL, cpi, 0.0, date(2024, 3), date(2025, 3), observation_lag=LAG)
    cap.setPricingEngine(qlx.AnalyticEngine(model))
    before, base = cap.NPV(), cpi.fixing(ql.Date(1, 12, 2023))
    cpi.addFixing(ql.Date(1, 12, 2024), 125.0)
    assert cap.NPV() == pytest.approx((125.0 / base - 1) * market.eur_curve.discount(date(2025, 3)), rel=1e-12)
    assert cap.NPV() > before
    ql.Settings.instance().evaluationDate = date(2025, 4)
    assert cap.isExpired()
    assert cap.NPV() == 0
