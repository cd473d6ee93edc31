"""The lesser terms of qlx's own legs and options, against discounted amounts at no volatility."""

import pytest
import QuantLib as ql

import qlx
from tests.hybrids import CALL, LAG, price_index
from tests.reference import DAY_COUNT, EUR, TODAY, USD, Market, bermudan, date, index, repaid, schedule

PERIODS = schedule(2030)


@pytest.fixture
def still():
    return Market(volatilities=(0.0, 0.0, 0.0))


def value(market, trade):
    return qlx.AnalyticEngine(market.model).price(trade).npv


def test_payment_lags_and_repayments_are_quantlibs(still):
    terms = {"day_counter": DAY_COUNT, "payment_lag": 5, "repays_notional": True}
    start, ibor = (PERIODS, 1e4, USD), index(USD, still.usd_curve)
    fixed = repaid(ql.FixedRateLeg(PERIODS, DAY_COUNT, [1e4], [0.03], paymentLag=5), 1e4)
    for leg in (
        qlx.StructuredLeg(*start, lambda period, market: 0.03, **terms),
        qlx.RangeAccrualLeg(*start, ibor, rate=0.03, lower=0.0, every=ql.Period("1Y"), **terms),
        qlx.AssetLinkedLeg(*start, still.fx, reference_level=0.5, cap=0.03, **terms),
    ):
        expected = ql.CashFlows.npv(fixed, still.usd_curve, False)
        assert value(still, qlx.StructuredSwap(receive=leg)) == pytest.approx(expected, rel=1e-12)


def test_an_asset_is_observed_its_fixing_days_before_the_end(still):
    leg = qlx.AssetLinkedLeg(PERIODS, 1e4, USD, still.fx, day_counter=DAY_COUNT, reference_level=1.0, fixing_days=10)
    expected = 0.0
    for coupon in ql.FixedRateLeg(PERIODS, DAY_COUNT, [1e4], [1.0]):
        day = PERIODS.calendar().advance(coupon.date(), -10, ql.Days)
        forward = 1.1 * still.eur_curve.discount(day) / still.usd_curve.discount(day)
        expected += coupon.amount() * (forward - 1) * still.usd_curve.discount(coupon.date())
    assert value(still, qlx.StructuredSwap(receive=leg)) == pytest.approx(expected, rel=1e-12)


def test_a_prdcs_funding_leg_has_its_own_spread_and_schedule(still):
    ibor, quarters = index(USD, still.usd_curve, 3), schedule(2030, 3)
    terms = {"domestic_coupon": 1.0, "foreign_coupon": 0.1, "reference_fx": 1.1, "day_counter": DAY_COUNT}
    swap = qlx.PrdcSwap(PERIODS, 1e4, ibor, EUR, funding_spread=0.01, funding_schedule=quarters, **terms)
    funding = ql.IborLeg([1e4], quarters, ibor, spreads=[0.01])
    assert value(still, swap) == pytest.approx(ql.CashFlows.npv(funding, still.usd_curve, False), rel=1e-10)


def test_a_base_cpi_replaces_the_first_fixing(still):
    cpi = price_index()
    model = qlx.CrossAssetModel([still.eur, qlx.InflationBlackScholes(cpi, volatility=0.0, observation_lag=LAG)])
    cap = qlx.CPICapFloor(CALL, cpi, 0.01, TODAY, date(2030), observation_lag=LAG, base_cpi=110.0)
    payoff = ql.CPI.laggedFixing(cpi, date(2030), LAG, ql.CPI.Flat) / 110 - 1.01**5
    expected = payoff * still.eur_curve.discount(date(2030))
    assert qlx.AnalyticEngine(model).price(cap).npv == pytest.approx(expected, rel=1e-10)


def test_a_basket_takes_its_own_fixed_tenor(market):
    option = qlx.SwapOption(market.swap(end=2030), bermudan(2030))
    basket = market.usd.coterminal_basket(option, 0.008, fixed_tenor=ql.Period("6M"))
    assert [len(helper.underlying().fixedLeg()) for helper in basket] == [8, 6, 4, 2]
