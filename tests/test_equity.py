import math
from itertools import pairwise

import pytest
import QuantLib as ql

import qlx
from tests.hybrids import CALL, PUT, european, years
from tests.reference import CALENDAR, DAY_COUNT, EUR, NOTIONAL, TODAY, USD, Market, date, flat, index, schedule


def constant(volatility):
    return ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, CALENDAR, volatility, DAY_COUNT))


@pytest.mark.parametrize("correlation", [-0.6, 0.0, 0.9])
@pytest.mark.parametrize(("strike", "year"), [(70.0, 2026), (100.0, 2035), (180.0, 2050)])
def test_option_matches_quantlibs_hull_white_engine(market, correlation, strike, year):
    share = qlx.EquityBlackScholes("ACME", USD, 100.0, flat(0.015), volatility=0.22)
    model = qlx.CrossAssetModel([market.usd, share], correlations={(market.usd, share): correlation})
    option = european(strike, date(year))
    process = ql.BlackScholesMertonProcess(ql.makeQuoteHandle(100.0), flat(0.015), market.usd_curve, constant(0.22))
    rates = ql.HullWhite(market.usd_curve, 0.03, 0.01)
    option.setPricingEngine(ql.AnalyticBSMHullWhiteEngine(correlation, process, rates))
    assert qlx.AnalyticEngine(model, underlying=share).price(option).npv == pytest.approx(option.NPV(), rel=1e-10)


@pytest.mark.parametrize("side", [CALL, PUT])
def test_quanto_and_composite_options_under_deterministic_rates(side):
    market, expiry = Market(volatilities=(0.0, 0.0, 0.10)), date(2030)
    share = qlx.EquityBlackScholes("ACME", EUR, 100.0, flat(0.015), volatility=0.22)
    model = qlx.CrossAssetModel([market.usd, market.eur, market.fx, share], correlations={(share, market.fx): -0.4})
    engine = qlx.AnalyticEngine(model, underlying=share)
    stock = ql.QuantoVanillaOption(ql.PlainVanillaPayoff(side, 105.0), ql.EuropeanExercise(expiry))
    # QuantLib's process takes the payment currency's curve, and the asset's currency comes second.
    process = ql.BlackScholesMertonProcess(ql.makeQuoteHandle(100.0), flat(0.015), market.usd_curve, constant(0.22))
    stock.setPricingEngine(ql.QuantoEuropeanEngine(process, market.eur_curve, constant(0.10), ql.makeQuoteHandle(-0.4)))
    assert engine.price(stock).npv == pytest.approx(stock.NPV(), rel=1e-10)
    quanto = qlx.QuantoOption(side, share, 105.0, expiry, USD, fx_rate=1.2, quantity=3)
    assert engine.price(quanto).npv == pytest.approx(3.6 * stock.NPV(), rel=1e-10)
    deviation = math.sqrt((0.22**2 + 0.10**2 - 2 * 0.4 * 0.22 * 0.10) * years(expiry))
    discount = market.usd_curve.discount(expiry)
    expected = ql.blackFormula(side, 120.0, 110.0 * flat(0.015).discount(expiry) / discount, deviation, discount)
    assert engine.price(qlx.CompositeOption(side, share, 120.0, expiry, USD)).npv == pytest.approx(expected, rel=1e-10)


def test_cash_dividends_match_quantlibs_escrowed_formula():
    market = Market(volatilities=(0.0, 0.0, 0.1))
    dividends = ql.DividendVector([date(year, 6) for year in range(2024, 2032)], [2.0] * 8)
    share = qlx.EquityBlackScholes("ACME", USD, 100.0, flat(0.005), volatility=0.22, dividends=dividends)
    engine = qlx.AnalyticEngine(qlx.CrossAssetModel([market.usd, share]), underlying=share)
    process = ql.BlackScholesMertonProcess(ql.makeQuoteHandle(100.0), flat(0.005), market.usd_curve, constant(0.22))
    for expiry in (date(2025, 3), date(2028, 6, 14), date(2028, 6, 15)):
        option = european(95.0, expiry)
        option.setPricingEngine(ql.AnalyticDividendEuropeanEngine(process, dividends))
        assert engine.price(option).npv == pytest.approx(option.NPV(), rel=1e-10)


@pytest.mark.parametrize("start", [2024, 2025, 2027])
def test_total_return_swap_matches_quantlib_at_zero_volatility(start):
    market = Market(volatilities=(0.01, 0.0, 0.1))
    stock = ql.EquityIndex("ACME", CALENDAR, EUR, market.eur_curve, flat(0.015), ql.makeQuoteHandle(100.0))
    ibor = index(EUR, market.eur_curve)
    stock.addFixing(date(2024), 90.0)
    ibor.addFixing(date(2024), 0.02)
    swap = ql.EquityTotalReturnSwap(
        ql.Swap.Receiver, NOTIONAL, schedule(2030, start=start), stock, ibor, DAY_COUNT, 0.002
    )
    swap.setPricingEngine(ql.DiscountingSwapEngine(market.eur_curve))
    share = qlx.EquityBlackScholes("ACME", EUR, 100.0, flat(0.015), volatility=0.0)
    engine = qlx.AnalyticEngine(qlx.CrossAssetModel([market.usd, market.eur, market.fx, share]))
    assert engine.price(swap).npv == pytest.approx(1.10 * swap.NPV(), abs=1e-6)
    with pytest.raises(qlx.UnsupportedError, match="takes ACME to be in USD"):
        engine.price(ql.Swap([swap.equityLeg()], [False]))


def test_an_equity_return_belongs_to_the_period_that_it_measures(market):
    stock, days = ql.EquityIndex("ACME", CALENDAR, USD), list(schedule(2029))
    flows = [ql.EquityCashFlow(NOTIONAL, stock, start, end, end) for start, end in pairwise(days)]
    share = qlx.EquityBlackScholes("ACME", USD, 100.0, volatility=0.2)
    engine = qlx.AnalyticEngine(qlx.CrossAssetModel([market.usd, share]))
    option = qlx.SwapOption(ql.Swap([flows], [False]), ql.EuropeanExercise(days[1]))
    # With no dividends, a share's return is worth what a floating leg is.
    expected = NOTIONAL * (market.usd_curve.discount(days[1]) - market.usd_curve.discount(days[-1]))
    assert engine.price(option).underlying_npv == pytest.approx(expected, rel=1e-10)


def certain_rates():
    """A share under rates with no volatility, and QuantLib's process for it."""
    rates = qlx.LinearGaussMarkov(USD, flat(0.05), reversion=0.0, volatility=0.0)
    share = qlx.EquityBlackScholes("ACME", USD, 100.0, flat(0.01), volatility=0.22)
    process = ql.BlackScholesMertonProcess(ql.makeQuoteHandle(100.0), flat(0.01), flat(0.05), constant(0.22))
    return qlx.CrossAssetModel([rates, share]), share, process


@pytest.mark.parametrize("kind", [qlx.RollbackEngine, qlx.FdEngine])
@pytest.mark.parametrize("strike", [100.0, 180.0])
def test_american_and_bermudan_puts_match_quantlib(kind, strike):
    (model, share, process), payoff = certain_rates(), ql.PlainVanillaPayoff(PUT, strike)
    american = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, date(2026)))
    american.setPricingEngine(ql.QdFpAmericanEngine(process))
    assert kind(model, underlying=share).price(american).npv == pytest.approx(american.NPV(), rel=4e-4)
    bermudan = ql.VanillaOption(payoff, ql.BermudanExercise([date(2025, 7), date(2026), date(2027)]))
    bermudan.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, 400, 800))
    assert kind(model, underlying=share).price(bermudan).npv == pytest.approx(bermudan.NPV(), rel=1e-4)
    with pytest.raises(qlx.UnsupportedError):
        qlx.AnalyticEngine(model, underlying=share).price(bermudan)


@pytest.mark.parametrize("side", [CALL, PUT])
def test_digital_payoffs_match_quantlib(side):
    model, share, process = certain_rates()
    engine, expiry = qlx.AnalyticEngine(model, underlying=share), ql.EuropeanExercise(date(2027))
    for payoff in (
        ql.CashOrNothingPayoff(side, 105, 7),
        ql.AssetOrNothingPayoff(side, 90),
        ql.GapPayoff(side, 95, 110),
    ):
        option = ql.VanillaOption(payoff, expiry)
        option.setPricingEngine(ql.AnalyticEuropeanEngine(process))
        assert engine.price(option).npv == pytest.approx(option.NPV(), rel=1e-10)
    for payoff in (ql.SuperSharePayoff(95, 110, 5), ql.PercentageStrikePayoff(side, 0.9)):
        with pytest.raises(qlx.UnsupportedError, match="no other"):
            engine.price(ql.VanillaOption(payoff, expiry))


def test_an_american_call_is_exercised_on_the_eve_of_a_dividend(market):
    ex_date, payoff = date(2028, 5), ql.PlainVanillaPayoff(ql.Option.Call, 90.0)
    share = qlx.EquityBlackScholes("Acme", USD, 100.0, volatility=0.2, dividends=[(ex_date, 30.0)])
    still = qlx.LinearGaussMarkov(USD, market.usd_curve, reversion=0.0, volatility=0.0)
    engine = qlx.RollbackEngine(qlx.CrossAssetModel([still, share]), underlying=share)
    exercises = ql.AmericanExercise(TODAY, date(2030)), ql.BermudanExercise([ex_date - 1, date(2030)])
    american, eve = (engine.price(ql.VanillaOption(payoff, exercise)).npv for exercise in exercises)
    assert american == pytest.approx(eve, rel=1e-6)


def test_an_exercise_sees_the_return_since_a_base_that_was_fixed_days_before(market):
    still = qlx.LinearGaussMarkov(USD, market.usd_curve, reversion=0.0, volatility=0.0)
    share = qlx.EquityBlackScholes("Acme", USD, 100.0, volatility=0.3)
    model, start, end = qlx.CrossAssetModel([still, share]), date(2026), date(2027)
    periods = ql.MakeSchedule(start, end, ql.Period("1Y"))

    def option(**terms):
        leg = qlx.AssetLinkedLeg(periods, 1.0, USD, share, day_counter=DAY_COUNT, fixing_days=4, **terms)
        swap = qlx.StructuredSwap(receive=leg, pay=ql.FixedRateLeg(periods, DAY_COUNT, [1.0], [0.03]))
        return qlx.SwapOption(swap, ql.EuropeanExercise(start))

    discount = market.usd_curve.discount
    growth = discount(start - 4) / discount(end - 4)
    expected = ql.blackFormula(ql.Option.Call, 1.03, growth, 0.3 * (4 / 365) ** 0.5, discount(end))
    assert qlx.AnalyticEngine(model).price(option()).npv == pytest.approx(expected, rel=1e-7)
    for trade in (option(), option(reference_level=100.0, in_arrears=False, floor=0.0)):
        with pytest.raises(qlx.UnsupportedError, match="give notice"):
            qlx.RollbackEngine(model).price(trade)
