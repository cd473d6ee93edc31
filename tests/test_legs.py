"""Every kind of leg: QuantLib's value at no volatility, and independent convexity and option values with it."""

import math

import numpy as np
import pytest
import QuantLib as ql

import qlx
from tests.reference import DAY_COUNT, EUR, TODAY, USD, Market, date, flat, index, schedule

TARGET, ACT360 = ql.TARGET(), ql.Actual360()
NOTIONALS = [1.0, 1.2, 0.9, 0.7, 0.4]


def sloped(level):
    dates, rates = [TODAY, date(2027), date(2030), date(2060)], [level - 0.01, level, level + 0.004, level + 0.006]
    return ql.YieldTermStructureHandle(ql.ZeroCurve(dates, rates, DAY_COUNT))


class Desk:
    """Seasoned EUR legs with a front stub, on curves at a basis to the discount curve."""

    def __init__(self, first=None):
        self.discount, forecast = sloped(0.025), sloped(0.03)
        self.ibor, self.estr = ql.Euribor6M(forecast), ql.Estr(sloped(0.026))
        self.cms = ql.EuriborSwapIsdaFixA(ql.Period("5Y"), forecast, self.discount)
        self.short_cms = ql.EuriborSwapIsdaFixA(ql.Period("2Y"), forecast, self.discount)
        self.periods = ql.MakeSchedule(first or date(2024, 11, 6), date(2027, 8, 31), ql.Period("6M"), calendar=TARGET)
        past = TARGET.businessDayList(date(2024, 3), TODAY - 1)
        for item in (self.ibor, self.estr, self.cms, self.short_cms):
            item.addFixings(past, [0.02 + 1e-5 * day for day in range(len(past))], True)

    def ibor_leg(self, **terms):
        leg = ql.IborLeg(NOTIONALS, self.periods, self.ibor, ACT360, **terms)
        volatility = ql.ConstantOptionletVolatility(TODAY, TARGET, ql.Following, 1e-9, DAY_COUNT, ql.Normal)
        ql.setCouponPricer(leg, ql.BlackIborCouponPricer(ql.OptionletVolatilityStructureHandle(volatility)))
        return leg

    def overnight_leg(self, **terms):
        leg = ql.OvernightLeg(NOTIONALS, self.periods, self.estr, ACT360, paymentCalendar=TARGET, **terms)
        if "caps" in terms or "floors" in terms:
            volatility = ql.ConstantOptionletVolatility(TODAY, TARGET, ql.Following, 1e-9, DAY_COUNT, ql.Normal)
            averaged = terms.get("averagingMethod") == ql.RateAveraging.Simple
            kinds = ql.BlackCompoundingOvernightIndexedCouponPricer, ql.BlackAveragingOvernightIndexedCouponPricer
            ql.setCouponPricer(leg, kinds[averaged](ql.OptionletVolatilityStructureHandle(volatility)))
        return leg

    def cms_leg(self, **terms):
        leg = ql.CmsLeg(NOTIONALS, self.periods, self.cms, ACT360, **terms)
        volatility = ql.ConstantSwaptionVolatility(TODAY, TARGET, ql.Following, 1e-9, DAY_COUNT, ql.Normal)
        volatility = ql.SwaptionVolatilityStructureHandle(volatility)
        ql.setCouponPricer(leg, ql.AnalyticHaganPricer(volatility, ql.GFunctionFactory.Standard, ql.makeQuoteHandle(0)))
        return leg

    def resets_leg(self, pricer):
        coupon = ql.MultipleResetsCoupon(self.periods.endDate(), 1.0, self.periods, 2, self.ibor, 1.3, 0.001, 0.002)
        coupon.setPricer(pricer)
        return [coupon]

    def stub_leg(self):
        indexes = [ql.Euribor3M(sloped(0.027)), self.ibor]
        selection = ql.StubIndexSelection(ql.StubIndexSelection.Interpolated, indexes)
        coupon = ql.StubIborCoupon(date(2026, 5), 1.0, date(2026), date(2026, 5), 2, selection)
        coupon.setPricer(ql.BlackIborCouponPricer())
        return [coupon]


LEGS = {
    "step-up": lambda d: ql.FixedRateLeg(d.periods, ACT360, NOTIONALS, [0.01, 0.02, 0.035], paymentLag=2),
    "geared": lambda d: d.ibor_leg(gearings=[1.0, 0.0, -1.5, 2.0], spreads=[0.001, 0.02], paymentLag=3),
    "indexed": lambda d: ql.IborLeg(NOTIONALS, d.periods, d.ibor, withIndexedCoupons=True),
    "in arrears": lambda d: d.ibor_leg(isInArrears=True),
    "capped": lambda d: d.ibor_leg(caps=[0.015, 0.025, 0.03, 0.2]),
    "floored": lambda d: d.ibor_leg(floors=[0.03, 0.0, 0.035], spreads=[0.001]),
    "collared in arrears": lambda d: d.ibor_leg(floors=[0.025], caps=[0.034], isInArrears=True),
    "inverse floater": lambda d: d.ibor_leg(gearings=[-2.0], spreads=[0.07], floors=[0.0], caps=[0.02]),
    "interpolated stub": Desk.stub_leg,
    "compounded resets": lambda d: d.resets_leg(ql.CompoundingMultipleResetsPricer()),
    "averaged resets": lambda d: d.resets_leg(ql.AveragingMultipleResetsPricer()),
    "overnight": lambda d: d.overnight_leg(paymentLag=2, spreads=[0.002], gearings=[1.5]),
    "lookback": lambda d: d.overnight_leg(lookbackDays=5),
    "lockout": lambda d: d.overnight_leg(lockoutDays=3),
    "observation shift": lambda d: d.overnight_leg(lookbackDays=2, applyObservationShift=True),
    "averaged": lambda d: d.overnight_leg(averagingMethod=ql.RateAveraging.Simple),
    "compounded spread": lambda d: d.overnight_leg(compoundSpreadDaily=True, spreads=[0.01]),
    "overnight in advance": lambda d: d.overnight_leg(inArrears=False),
    "collared overnight": lambda d: d.overnight_leg(floors=[0.022], caps=[0.029], spreads=[0.001]),
    "inverse overnight": lambda d: d.overnight_leg(gearings=[-1.0], spreads=[0.03], floors=[0.004]),
    "naked overnight cap": lambda d: d.overnight_leg(caps=[0.024], nakedOption=True),
    "naked overnight collar": lambda d: d.overnight_leg(caps=[0.027], floors=[0.024], nakedOption=True),
    "CMS": lambda d: d.cms_leg(gearings=[0.8], spreads=[0.001]),
    "collared CMS": lambda d: d.cms_leg(floors=[0.0365], caps=[0.038], isInArrears=True),
}


def discounted(swap, curve):
    swap.setPricingEngine(ql.DiscountingSwapEngine(curve))
    return swap.NPV()


def lgm(curve, volatility, currency=EUR, reversion=0.03):
    return qlx.LinearGaussMarkov(currency, curve, reversion=reversion, volatility=volatility)


def value(model, leg):
    return qlx.RollbackEngine(model).price(leg if isinstance(leg, ql.Instrument) else ql.Swap([leg], [False])).npv


@pytest.mark.parametrize("name", LEGS)
def test_at_no_volatility_a_leg_has_quantlibs_value(name):
    desk = Desk()
    swap = ql.Swap([LEGS[name](desk)], [False])
    before = discounted(swap, desk.discount)
    assert value(lgm(desk.discount, 1e-9), swap) == pytest.approx(before, abs=1e-9)
    assert swap.NPV() == before


@pytest.mark.parametrize("payment", [(0.03, DAY_COUNT), (0.1,)])
def test_a_zero_coupon_swap_is_entered_whole_or_not_at_all(payment):
    desk = Desk()
    swap = ql.ZeroCouponSwap(ql.Swap.Payer, 1.0, date(2026), date(2029), *payment, desk.ibor, TARGET)
    theirs, model = discounted(swap, desk.discount), lgm(desk.discount, 1e-9)
    assert value(model, swap) == pytest.approx(theirs, abs=1e-12)
    with pytest.warns(qlx.QlxWarning, match="worthless"):
        assert value(model, qlx.CancellableSwap(swap, ql.EuropeanExercise(date(2027)))) == pytest.approx(
            theirs, abs=1e-12
        )
    assert value(model, qlx.SwapOption(swap, ql.EuropeanExercise(date(2026)))) == pytest.approx(max(theirs, 0))


def test_an_annual_overnight_coupon_compounds():
    curve = flat(0.035)
    leg = ql.OvernightLeg([1.0], schedule(2027), ql.Sofr(curve))
    assert value(lgm(curve, 0.01, USD), leg) / curve.discount(date(2027)) == pytest.approx(0.03562, abs=1e-6)


@pytest.mark.parametrize(("floor", "cap"), [(None, 0.04), (0.0, None), (0.02, 0.04), (-0.01, 0.15), (0.03, 0.0301)])
def test_a_hidden_cap_and_floor_are_recovered(floor, cap):
    """Against QuantLib's closed-form Hull-White caps. The forward is near 3%, and the leg has no pricer."""
    curve = flat(math.log(1.03))
    ibor, periods, model = index(USD, curve), schedule(2031), lgm(curve, 0.03, USD)
    plain = ql.IborLeg([1.0], periods, ibor)
    expected = discounted(ql.Swap([plain], [False]), curve)
    for kind, strike, sign in ((ql.Floor, floor, 1), (ql.Cap, cap, -1)):
        if strike is not None:
            option = kind(plain, [strike])
            option.setPricingEngine(ql.AnalyticCapFloorEngine(ql.HullWhite(curve, 0.03, 0.03)))
            expected += sign * option.NPV()
    leg = ql.IborLeg([1.0], periods, ibor, floors=[] if floor is None else [floor], caps=[] if cap is None else [cap])
    assert value(model, leg) == pytest.approx(expected, abs=1e-8)
    assert ql.as_floating_rate_coupon(leg[0]).pricer() is None


def test_cms_coupons_agree_with_quantlibs_gaussian_engine():
    curve, periods = flat(0.03), ql.MakeSchedule(date(2026), date(2030), ql.Period("1Y"), calendar=TARGET)
    cms, ibor, ones = ql.EuriborSwapIsdaFixA(ql.Period("10Y"), curve), ql.Euribor1Y(curve), [1.0] * 4
    sides = ones, ones, periods, cms, ACT360, periods, ibor, ACT360, False, False
    swap = ql.FloatFloatSwap(ql.Swap.Receiver, *sides, ones, [0.0] * 4, [0.05] * 4, [0.02] * 4)
    swaption = ql.FloatFloatSwaption(swap, ql.BermudanExercise([TARGET.advance(d, -2, ql.Days) for d in periods][:-1]))
    ours = qlx.RollbackEngine(lgm(curve, 0.01)).price(swaption)
    gsr = ql.Gsr(curve, [], [ql.makeQuoteHandle(0.01)], [ql.makeQuoteHandle(0.03)], 20.0)
    swaption.setPricingEngine(ql.Gaussian1dFloatFloatSwaptionEngine(gsr, 128))
    assert ours.npv == pytest.approx(swaption.NPV(), abs=1e-5)
    assert ours.underlying_npv == pytest.approx(swaption.underlyingValue(), abs=1e-5)


def test_in_arrears_and_quanto_convexity_match_their_formulas():
    market = Market(reversions=(0.0, 0.0), correlations=(0.0, 0.0, 0.3))
    periods, paid = schedule(2031, start=2030), date(2031)
    fixing, end = (DAY_COUNT.yearFraction(TODAY, day) for day in (date(2030), paid))
    arrears = ql.IborLeg([1.0], schedule(2030, start=2029), index(USD, market.usd_curve), isInArrears=True)
    expected = math.exp(0.03 + 0.01**2 * fixing) - 1
    assert value(market.usd, arrears) / market.usd_curve.discount(date(2030)) == pytest.approx(expected, rel=1e-10)
    # The forward FX rate for the payment date covaries with the rate through the spot and through the EUR bond.
    covariance = 0.3 * 0.008 * 0.1 * fixing - 0.008**2 * (end * fixing - fixing**2 / 2)
    leg = ql.IborLeg([1.0], periods, index(EUR, market.eur_curve))
    quanto = ql.ConstNotionalCrossCurrencySwap([leg], [False], [USD])
    expected = math.exp(0.02 - covariance) - 1
    assert value(market.model, quanto) / market.usd_curve.discount(paid) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("reversion", [0.0, 0.1])
def test_overnight_caps_and_averages_have_the_variance_of_the_periods_integral(reversion):
    curve, start, end = flat(0.03), date(2026), date(2027)
    times = (np.arange(20_000) + 0.5) / 10_000
    first, last = (np.maximum(t - times, 0) for t in (1.0, 2.0))
    exposure = (np.exp(-reversion * first) - np.exp(-reversion * last)) / reversion if reversion else last - first
    variance, model = 0.01**2 * (exposure**2).sum() / 10_000, lgm(curve, 0.01, USD, reversion)
    overnight = ql.OvernightIndex("Daily", 0, USD, ql.NullCalendar(), DAY_COUNT, curve)
    leg = ql.OvernightLeg([1.0], ql.Schedule([start, end]), overnight)
    caplet = ql.blackFormula(ql.Option.Call, 1.03, math.exp(0.03), math.sqrt(variance), curve.discount(end))
    for engine in (qlx.AnalyticEngine(model), qlx.RollbackEngine(model)):
        assert engine.price(ql.Cap(leg, [0.03])).npv == pytest.approx(caplet, rel=1e-4)
    averaged = ql.OvernightLeg([1.0], ql.Schedule([start, end]), overnight, averagingMethod=ql.RateAveraging.Simple)
    convexity = value(model, averaged) / curve.discount(end) - averaged[0].amount()
    assert convexity == pytest.approx(-variance / 2, rel=0.01)


def test_coupons_that_are_not_understood_are_refused():
    desk = Desk(date(2026))
    model = lgm(desk.discount, 0.01)
    with pytest.raises(qlx.UnsupportedError, match="each day's fixing"):
        value(model, desk.overnight_leg(floors=[0.0], dailyCapFloor=True))
    for first in (date(2026), date(2024, 11)):
        periods = ql.MakeSchedule(first, first + ql.Period("1Y"), ql.Period("1Y"), calendar=TARGET)
        days = ql.MakeSchedule(periods[0], periods[1], ql.Period("1M"), calendar=TARGET)
        dates = periods[1], 1.0, desk.ibor, periods[0], periods[1], 2, ACT360, 1.0, 0.0, periods[0], periods[1]
        with pytest.raises(qlx.UnsupportedError, match="StructuredLeg"):
            value(model, [ql.RangeAccrualFloatersCoupon(*dates, days, 0.01, 0.04)])


def resetting_swap(market, first, resets_base=False):
    periods = ql.MakeSchedule(first, date(2028, 4), ql.Period("6M"), calendar=TARGET)
    euribor, term = ql.Euribor6M(flat(0.023)), index(USD, flat(0.032), 6)
    sides = 1e6, EUR, periods, euribor, 0.001, 1.0, 1.1e6, USD, periods, term, 0.0, 1.0
    swap = ql.MtMCrossCurrencyBasisSwap(0, *sides, resets_base, 2, TARGET)
    if first < TODAY:
        euribor.addFixing(date(2024, 10, 11), 0.03)
        term.addFixing(date(2024, 10, 15), 0.045)
    return swap


@pytest.fixture
def exchange_rates():
    yield ql.ExchangeRateManager.instance()
    ql.ExchangeRateManager.instance().clear()


@pytest.mark.parametrize("resets_base", [False, True])
@pytest.mark.parametrize("first", [date(2024, 10), date(2025, 1, 17), date(2025, 10)], ids=ql.Date.ISO)
def test_a_resetting_swap_with_a_spot_lag_has_quantlibs_value(first, resets_base, exchange_rates):
    market = Market(volatilities=(1e-9, 1e-9, 1e-9))
    fx = qlx.FxBlackScholes(EUR, USD, 1.1, volatility=1e-9, settlement_days=2, calendar=TARGET)
    model, swap = qlx.CrossAssetModel([market.usd, market.eur, fx]), resetting_swap(market, first, resets_base)
    if first < TODAY:
        with pytest.raises(qlx.MissingFixingError, match=r"2024-10-11.*ExchangeRateManager"):
            value(model, swap)
        exchange_rates.add(ql.ExchangeRate(EUR, USD, 1.3), date(2024, 10, 11), date(2024, 10, 11))
    curves = USD, market.usd_curve, EUR, market.eur_curve, ql.makeQuoteHandle(1.1)
    swap.setPricingEngine(ql.DiscountingMtMCrossCurrencyBasisSwapEngine(*curves, None, TODAY, TODAY, TODAY + 2))
    assert value(model, swap) == pytest.approx(swap.NPV(), abs=1e-4)


def test_an_option_on_a_resetting_swap_counts_each_exchange_once():
    quiet = Market(volatilities=(1e-9, 1e-9, 1e-9))
    remaining = value(quiet.model, resetting_swap(quiet, date(2026, 10)))
    swap, exercise = resetting_swap(quiet, date(2025, 10)), ql.EuropeanExercise(date(2026, 10))
    sides = [qlx.CancellableSwap(swap, exercise, position=side) for side in (ql.Position.Long, ql.Position.Short)]
    assert abs(remaining) > 1000
    assert sum(value(quiet.model, side) for side in sides) == pytest.approx(2 * value(quiet.model, swap) - remaining)
    option, model = qlx.SwapOption(swap, exercise, fee=remaining, fee_currency=USD), Market().model
    assert value(model, option) == pytest.approx(qlx.AnalyticEngine(model).price(option).npv, abs=0.5)


def test_a_lagged_spot_may_not_serve_two_sets_of_curves(market):
    fx = qlx.FxBlackScholes(EUR, USD, 1.1, volatility=0.1, settlement_days=2)
    models = [qlx.CrossAssetModel([usd, market.eur, fx]) for usd in (market.usd, lgm(flat(0.05), 0.01, USD))]
    with pytest.raises(qlx.InputError, match="its own FxBlackScholes"):
        value(models[0], market.cross_currency_swap())


def test_an_option_on_a_seasoned_resetting_swap_needs_no_history(market):
    exercise, terms = ql.EuropeanExercise(date(2026, 10)), {"fee": -5000.0, "fee_currency": USD}
    seasoned, fresh = (resetting_swap(market, first) for first in (date(2024, 10), date(2025, 10)))
    ql.IndexManager.instance().clearHistories()
    values = [value(market.model, qlx.SwapOption(swap, exercise, **terms)) for swap in (seasoned, fresh)]
    assert values[0] == pytest.approx(values[1], rel=1e-9)
    assert values[0] > 100


def test_a_capped_cms_spread_is_recovered():
    desk = Desk(date(2026))
    spread, model = ql.SwapSpreadIndex("Slope", desk.cms, desk.short_cms), lgm(desk.discount, 0.01)
    leg = ql.CmsSpreadLeg([1.0], desk.periods, spread, ACT360, gearings=[4.0], floors=[0.004])

    def payoff(period, market):
        day = TARGET.advance(period.start, -2, ql.Days)
        return market.maximum(4 * (market.rate(desk.cms, day) - market.rate(desk.short_cms, day)), 0.004)

    written = qlx.StructuredSwap(receive=qlx.StructuredLeg(desk.periods, 1.0, EUR, payoff, day_counter=ACT360))
    assert value(model, leg) == pytest.approx(value(model, written), abs=1e-9)


def test_an_fx_forward_has_quantlibs_value(market):
    forward = ql.FxForward(1e6, EUR, 1.2e6, USD, date(2028), True, 0)
    forward.setPricingEngine(ql.DiscountingFxForwardEngine(market.eur_curve, market.usd_curve, ql.makeQuoteHandle(1.1)))
    assert value(market.model, forward) == pytest.approx(forward.npvTargetCurrency(), rel=1e-12)


@pytest.mark.parametrize("kind", [qlx.AnalyticEngine, qlx.RollbackEngine, qlx.FdEngine])
def test_an_overnight_caplet_sees_a_step_of_the_volatility_inside_its_period(kind):
    curve, step = flat(0.03), 120 / 365
    model = lgm(curve, qlx.PiecewiseConstant([TODAY + 120], [0.005, 0.015]), USD, 0.0)
    variance = (0.005**2 * (1 - (1 - step) ** 3) + 0.015**2 * (1 - step) ** 3) / 3
    overnight = ql.OvernightIndex("Daily", 0, USD, ql.NullCalendar(), DAY_COUNT, curve)
    cap = ql.Cap(ql.OvernightLeg([1.0], ql.Schedule([TODAY, date(2026)]), overnight), [0.03])
    caplet = ql.blackFormula(ql.Option.Call, 1.03, math.exp(0.03), math.sqrt(variance), curve.discount(date(2026)))
    assert kind(model).price(cap).npv == pytest.approx(caplet, rel=1e-3)


def test_an_overnight_pricer_adds_no_convexity():
    desk, values = Desk(date(2026)), []
    engine = qlx.AnalyticEngine(qlx.LinearGaussMarkov(EUR, desk.discount, reversion=0.03, volatility=0.01))
    for volatility in (0.0, 0.02):
        leg = desk.overnight_leg(averagingMethod=ql.RateAveraging.Simple)
        ql.setCouponPricer(leg, ql.ArithmeticAveragedOvernightIndexedCouponPricer(0.03, volatility, True))
        values.append(engine.price(ql.Swap([], leg)).npv)
    plain = engine.price(ql.Swap([], desk.overnight_leg(averagingMethod=ql.RateAveraging.Simple))).npv
    assert values == pytest.approx([plain] * 2, rel=1e-12)


def test_libor_coupons_around_a_holiday_of_the_other_centre_and_a_cap_that_means_none(market):
    ibor, engine = ql.USDLibor(ql.Period("3M"), sloped(0.03)), qlx.AnalyticEngine(market.usd)
    periods = ql.MakeSchedule(date(2027, 3, 24), date(2029, 3, 24), ibor.tenor(), calendar=ibor.fixingCalendar())
    expected = ql.CashFlows.npv(ql.IborLeg([1.0], periods, ibor), market.usd_curve, False)
    for terms in ({}, {"caps": [1.0]}):
        assert engine.price(ql.Swap([], ql.IborLeg([1.0], periods, ibor, **terms))).npv == pytest.approx(expected)


def test_a_new_pricer_turns_an_average_into_a_compounded_rate():
    desk = Desk(date(2026))
    leg, rates = desk.resets_leg(ql.AveragingMultipleResetsPricer()), desk.discount
    swap, engine = ql.Swap([], leg), qlx.AnalyticEngine(qlx.LinearGaussMarkov(EUR, rates, reversion=0, volatility=0))
    engine.price(swap)
    ql.setCouponPricer(leg, ql.CompoundingMultipleResetsPricer())
    assert engine.price(swap).npv == pytest.approx(ql.CashFlows.npv(leg, rates, False), rel=1e-12)


@pytest.mark.parametrize("kind", [qlx.RollbackEngine, qlx.FdEngine])
def test_an_overnight_cap_that_never_binds_leaves_an_option_unchanged(kind):
    curve, periods = flat(0.03), ql.MakeSchedule(date(2025, 4), date(2027, 4), ql.Period("1Y"))
    overnight = ql.OvernightIndex("Daily", 0, USD, ql.NullCalendar(), DAY_COUNT, curve)
    stepped = qlx.PiecewiseConstant([date(2025, 9)], [0.003, 0.015])
    model = qlx.LinearGaussMarkov(USD, curve, reversion=0.3, volatility=stepped)

    def option(**terms):
        legs = ql.FixedRateLeg(periods, DAY_COUNT, [1.0], [0.03]), ql.OvernightLeg([1.0], periods, overnight, **terms)
        return qlx.SwapOption(ql.Swap(*legs), ql.EuropeanExercise(periods[0]))

    assert kind(model).price(option(caps=[1.0])).npv == pytest.approx(value(model, option()), rel=2e-4)


def test_a_reset_that_is_fixed_before_the_decision_is_an_option_on_fx():
    quiet = Market(volatilities=(1e-9, 1e-9, 0.1))
    swap, exercise = resetting_swap(quiet, date(2025, 10)), ql.EuropeanExercise(date(2026, 10))
    exact = qlx.AnalyticEngine(quiet.model)
    entered = exact.price(qlx.SwapOption(swap, exercise, exchange_notional=False)).underlying_npv
    fee = entered / quiet.usd_curve.discount(date(2026, 10))
    option = qlx.SwapOption(swap, exercise, exchange_notional=False, fee=fee, fee_currency=USD)
    # At the money, on two days' move of the notional.
    expected = 1.1e6 * quiet.eur_curve.discount(date(2026, 10)) * 0.1 * math.sqrt(2 / 365 / (2 * math.pi))
    assert exact.price(option).npv == pytest.approx(expected, rel=0.03)
    with pytest.raises(qlx.UnsupportedError, match="give notice"):
        value(quiet.model, option)


def test_a_simulated_bermudan_inside_resetting_periods_is_worth_its_europeans(market):
    swap, dates = resetting_swap(market, date(2025, 10)), [date(2026, 7), date(2027, 7)]
    terms = {"inside_period": "accrued", "fee": 5000.0, "fee_currency": USD}
    for side in (ql.Position.Long, ql.Position.Short):
        exercises = [*map(ql.EuropeanExercise, dates), ql.BermudanExercise(dates)]
        *europeans, bermudan = (qlx.CancellableSwap(swap, item, position=side, **terms) for item in exercises)
        best = max(abs(qlx.AnalyticEngine(market.model).price(item).option_npv) for item in europeans)
        result = qlx.LsmEngine(market.model, paths=16_384).price(bermudan)
        assert result.option_npv * (1 if side == ql.Position.Long else -1) > best - 4 * result.error_estimate - 10
        assert result.error_estimate < 10


def test_an_option_on_a_rate_compounded_in_advance_is_blacks():
    curve, sigma, periods = flat(0.03), 0.01, ql.MakeSchedule(date(2026, 2), date(2027, 2), ql.Period("1Y"))
    overnight = ql.OvernightIndex("Daily", 0, USD, ql.NullCalendar(), DAY_COUNT, curve)
    legs = (
        ql.FixedRateLeg(periods, DAY_COUNT, [1.0], [0.03]),
        ql.OvernightLeg([1.0], periods, overnight, inArrears=False),
    )
    start = (date(2025, 2) - TODAY) / 365
    growth = math.exp(0.03 - sigma**2 * (start + 1 / 2))  # paid a year late
    expected = ql.blackFormula(1, 1.03, growth, sigma * math.sqrt(start + 1 / 3), curve.discount(periods[1]))
    model = qlx.LinearGaussMarkov(USD, curve, reversion=0.0, volatility=sigma)
    option = qlx.SwapOption(ql.Swap(*legs), ql.EuropeanExercise(periods[0]))
    assert qlx.AnalyticEngine(model).price(option).npv == pytest.approx(expected, rel=1e-3)


def test_a_remote_option_on_cms_coupons_is_not_steered(market):
    cms = ql.EuriborSwapIsdaFixA(ql.Period("5Y"), market.eur_curve)
    periods = ql.MakeSchedule(date(2026), date(2030), ql.Period("6M"), calendar=TARGET)
    swap = ql.Swap(ql.FixedRateLeg(periods, ACT360, [1e4], [0.08]), ql.CmsLeg([1e4], periods, cms, ACT360))
    option = qlx.SwapOption(swap, ql.BermudanExercise(list(periods)[:-1:2]))
    model = qlx.LinearGaussMarkov(EUR, market.eur_curve, reversion=0.3, volatility=0.01)
    assert qlx.LsmEngine(model, paths=8192).price(option).npv == pytest.approx(value(model, option), abs=0.05)
    with pytest.raises(qlx.UnsupportedError, match="leave importance_sampling out"):
        qlx.LsmEngine(model, importance_sampling=True).price(option)
