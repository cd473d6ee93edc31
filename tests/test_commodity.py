import math

import numpy as np
import pytest
import QuantLib as ql

import qlx
from tests.hybrids import CALL, FUTURES, PUT, duration, integral, note, years
from tests.reference import DAY_COUNT, EUR, TODAY, date, schedule

# The drivers are the EUR rate, the spot and two spread factors.
CORRELATION = np.array([[1, 0.3, 0.1, 0], [0.3, 1, -0.7, -0.2], [0.1, -0.7, 1, 0.3], [0, -0.2, 0.3, 1]])
EXPIRY, DELIVERY = date(2028), date(2031)


def model_of(market, volatility=0.35, futures=FUTURES):
    spread = {"spread_reversions": [1.0, 0.1], "spread_volatilities": [0.25, 0.01], "spread_correlation": 0.3}
    oil = qlx.CommodityBlackScholes("Oil", EUR, 80.0, futures, volatility=volatility, **spread)
    keys = [market.eur, oil, oil[0], oil[1]]
    correlations = {(keys[i], keys[j]): CORRELATION[i, j] for i in (0, 1) for j in range(i + 1, 4)}
    components = [market.usd, market.eur, market.fx, oil]
    return oil, qlx.CrossAssetModel(components, correlations={**correlations, (oil, market.fx): 0.2})


def futures(t, end):
    return np.array([0, 0.35, 0.25 * duration(1.0, years(end) - t), 0.01 * duration(0.1, years(end) - t)])


def bond(t, end):
    return np.array([-0.008 * duration(0.02, years(end) - t), 0, 0, 0])


def covariance(first, first_end, second, second_end, until):
    return integral(lambda t: first(t, first_end) @ CORRELATION @ second(t, second_end), 0, years(until))


def in_euros(model, trade):
    return qlx.AnalyticEngine(model).price(trade).npv / 1.10


def test_futures_fit_the_curve_and_forwards_have_the_convexity_of_the_integral(market):
    oil, model = model_of(market)
    assert in_euros(model, qlx.CommodityFutures(oil, 70.0, DELIVERY, quantity=10)) == pytest.approx(30.0)
    assert oil.futures_price(date(2027)) == pytest.approx(math.sqrt(78.0 * 74.0))
    forward = 73.0 * math.exp(covariance(futures, DELIVERY, bond, DELIVERY, DELIVERY))
    assert forward < 72.5
    assert model.forward(oil, DELIVERY) == pytest.approx(forward, rel=1e-11)
    expected = -2 * (forward - 70.0) * market.eur_curve.discount(DELIVERY)
    assert in_euros(model, qlx.CommodityForward(oil, 70.0, DELIVERY, quantity=-2)) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("side", "strike"), [(CALL, 90.0), (PUT, 60.0)])
def test_options_are_black_on_the_integrated_variance(market, side, strike):
    oil, model = model_of(market)
    deviation, discount = covariance(futures, DELIVERY, futures, DELIVERY, EXPIRY) ** 0.5, market.eur_curve.discount
    mean = 73.0 * math.exp(covariance(futures, DELIVERY, bond, EXPIRY, EXPIRY))
    option = qlx.CommodityOption(side, oil, strike, EXPIRY, delivery=DELIVERY)
    assert in_euros(model, option) == pytest.approx(
        ql.blackFormula(side, strike, mean, deviation, discount(EXPIRY)), rel=1e-10
    )
    mean = 73.0 * math.exp(covariance(futures, DELIVERY, bond, DELIVERY, DELIVERY))
    option = qlx.CommodityOption(side, oil, strike, EXPIRY, delivery=DELIVERY, on="forward")
    assert in_euros(model, option) == pytest.approx(
        ql.blackFormula(side, strike, mean, deviation, discount(DELIVERY)), rel=1e-10
    )


def test_futures_converge_to_the_spot(market):
    oil, model = model_of(market)
    ratio = note(EUR, lambda m: oil.observe(m, EXPIRY, delivery=EXPIRY) / oil.observe(m, EXPIRY), EXPIRY)
    assert in_euros(model, ratio) == pytest.approx(market.eur_curve.discount(EXPIRY), rel=1e-12)


def test_bootstrap_recovers_the_volatility_where_variance_first_falls(market):
    truth = qlx.PiecewiseConstant([date(2026), date(2028)], [0.40, 0.33, 0.28])
    oil, model = model_of(market, truth)
    quotes = []
    for expiry, delivery in ((date(2026), date(2026, 3)), (date(2028), date(2028)), (date(2031), date(2032))):
        value = in_euros(model, qlx.CommodityOption(CALL, oil, 85.0, expiry, delivery=delivery))
        terms = CALL, 85.0, oil.futures_price(delivery), value, market.eur_curve.discount(expiry), 0, 0.3, 1e-14
        volatility = ql.blackFormulaImpliedStdDev(*terms) / years(expiry) ** 0.5
        quotes.append(qlx.OptionQuote(expiry, volatility, strike=85.0, delivery=delivery))
    oil, model = model_of(market, 0.1)
    assert model.calibrate({oil: quotes}).max_error < 1e-10
    assert oil.volatility().values == pytest.approx(truth.values, rel=1e-8)


def test_a_futures_quote_is_observed_and_the_curve_is_not_extrapolated(market):
    quote = ql.SimpleQuote(73.0)
    oil, model = model_of(market, futures={DELIVERY: quote})
    forward = qlx.CommodityForward(oil, 0.0, DELIVERY)
    forward.setPricingEngine(qlx.AnalyticEngine(model))
    before = forward.NPV()
    quote.setValue(146.0)
    assert forward.NPV() == pytest.approx(2 * before)
    with pytest.raises(qlx.InputError, match="extend the curve"):
        model.forward(oil, DELIVERY + 1)
    with pytest.raises(qlx.InputError, match="expired"):
        oil.futures_price(TODAY - 1)


def test_a_seasoned_leg_on_rolling_futures_uses_history_and_the_curve(market):
    oil = qlx.CommodityBlackScholes("Oil", EUR, 80.0, FUTURES, volatility=0.0)
    engine, periods = qlx.AnalyticEngine(qlx.CrossAssetModel([market.eur, oil])), schedule(2027, start=2024)
    deliveries = [date(2024, 2), date(2026), date(2028)]

    def swap(**terms):
        leg = qlx.AssetLinkedLeg(periods, 1.0, EUR, oil, day_counter=DAY_COUNT, deliveries=deliveries, **terms)
        return qlx.StructuredSwap(receive=leg)

    # The fixings of 2025 and 2026 are both of the 2026 futures, so the first live coupon is zero.
    discount = market.eur_curve.discount
    assert engine.price(swap()).npv == pytest.approx((74 / 78 - 1) * discount(date(2027)))
    expected = (78 / 75 - 1) * discount(date(2026)) + (74 / 78 - 1) * discount(date(2027))
    assert engine.price(swap(fixings={TODAY: 75.0})).npv == pytest.approx(expected)
    ql.Settings.instance().evaluationDate = TODAY + 1
    with pytest.raises(qlx.MissingFixingError, match="Oil futures of 2026-01-15 on 2025-01-15"):
        engine.price(swap())
