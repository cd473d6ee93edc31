"""Notice, fees, exercise inside a period, American windows, stock swaptions, and laws that every swap option obeys."""

import random
from functools import partial
from itertools import pairwise

import pytest
import QuantLib as ql

import qlx
from qlx.bridge.remembered import remembered
from tests.reference import DAY_COUNT, EUR, TODAY, USD, VALUES, Market, bermudan, date, flat, index, schedule

QUIET = (1e-9, 1e-9, 1e-9)


def value(model, trade):
    return qlx.RollbackEngine(model).price(trade).npv


def discounted(swap, curve):
    swap.setPricingEngine(ql.DiscountingSwapEngine(curve))
    return swap.NPV()


def gsr(curve):
    return ql.Gsr(curve, [], [ql.makeQuoteHandle(0.01)], [ql.makeQuoteHandle(0.03)], 15.0)


def test_notice_changes_nothing_without_volatility_and_otherwise_costs(market):
    def values(market):
        swap = market.swap(rate=0.025)
        notices = [ql.Period(days, ql.Days) for days in (0, 2, 30, 200)]
        return [value(market.usd, qlx.SwapOption(swap, bermudan(), notice=notice)) for notice in notices]

    quiet, moving = values(Market(volatilities=QUIET)), values(market)
    assert quiet == pytest.approx([quiet[0]] * 4, abs=1e-6)
    assert moving == sorted(set(moving), reverse=True)


def test_a_right_with_notice_is_an_earlier_option_on_the_same_periods(market):
    calendar, call = ql.TARGET(), ql.EuropeanExercise(date(2030))
    option = qlx.SwapOption(market.swap(), call, notice=ql.Period("10D"), calendar=calendar)
    swaption = ql.Swaption(market.swap(), ql.EuropeanExercise(calendar.advance(date(2030), -10, ql.Days)))
    assert value(market.usd, option) == pytest.approx(value(market.usd, swaption), rel=1e-12)
    option = qlx.SwapOption(market.swap(), bermudan(), notice=ql.Period("1M"))
    ql.Settings.instance().evaluationDate = date(2026, 1, 2)
    assert qlx.RollbackEngine(market.usd).price(option).exercise_dates[0] == date(2026, 12)


def test_fees_are_paid_by_whoever_exercises_in_their_own_currency():
    market, exercise = Market(volatilities=QUIET), ql.EuropeanExercise(date(2026))
    swap = market.cross_currency_swap(usd_rate=0.05)
    free = value(market.model, qlx.SwapOption(swap, exercise))
    for currency, price in ((USD, market.usd_curve.discount(1.0)), (EUR, 1.1 * market.eur_curve.discount(1.0))):
        terms = {"fee": 500.0, "fee_currency": currency}
        assert value(market.model, qlx.SwapOption(swap, exercise, **terms)) == pytest.approx(free - 500 * price)
        short = qlx.SwapOption(swap, exercise, position=ql.Position.Short, **terms)
        assert value(market.model, short) == pytest.approx(500 * price - free)
        cancelled = qlx.CancellableSwap(swap, exercise, position=ql.Position.Short, **terms)
        assert value(market.model, cancelled) == pytest.approx(value(market.model, swap) - free + 500 * price)
    with pytest.raises(qlx.UnsupportedError, match="fee_currency"):
        value(market.model, qlx.SwapOption(swap, exercise, fee=1.0))


def amortising(market, notionals, end=2032, exchanges=(False, False)):
    periods, count = schedule(end), end - 2026
    fixed = periods, [0.025 + 0.002 * k for k in range(count)], DAY_COUNT
    floating = periods, index(USD, market.usd_curve), [1.1] * count, [0.001] * count, DAY_COUNT
    return ql.NonstandardSwap(ql.Swap.Receiver, notionals, notionals, *fixed, *floating, *exchanges)


@pytest.mark.parametrize("exchanges", [(False, False), (True, False), (True, True)])
def test_a_nonstandard_swaption_with_rebates_agrees_with_quantlib(market, exchanges):
    swap, rebates = amortising(market, [1.0, 1.2, 1.0, 0.8, 0.5, 0.3], exchanges=exchanges), [-0.004, 0, 0.002] * 2
    with qlx.install():
        swaption = ql.NonstandardSwaption(swap, ql.RebatedExercise(bermudan(2032), rebates, 30))
    swaption.setPricingEngine(ql.Gaussian1dNonstandardSwaptionEngine(gsr(market.usd_curve), 192))
    assert value(market.usd, swaption) == pytest.approx(swaption.NPV(), abs=2e-6)


@pytest.mark.parametrize("rebates", [[5.0] * 9, [-5.0] + [0.0] * 8, [0.0] * 8 + [1e4]])
def test_a_hidden_rebate_is_refused(market, rebates):
    exercise = ql.RebatedExercise(bermudan(), rebates)
    stock = ql.Swaption(market.swap(), exercise)
    for trade in (stock, qlx.SwapOption(market.swap(), exercise), qlx.SwapOption(market.swap(), stock.exercise())):
        with pytest.raises(qlx.UnsupportedError, match=r"rebate.*install.*fee="):
            value(market.usd, trade)


def test_install_remembers_a_cap_helpers_index(market):
    ibor, before = index(USD, market.usd_curve), ql.CapHelper.__init__
    with qlx.install():
        helper = ql.CapHelper(ql.Period("5Y"), ql.makeQuoteHandle(0.3), ibor, ql.Annual, DAY_COUNT, False, flat(0.03))
    assert remembered(helper)["index"] is ibor
    assert ql.CapHelper.__init__ is before


def test_dead_periods_do_not_count(market):
    long, short = amortising(market, [12.0, 9, 6, 3, 0, 0]), amortising(market, [12.0, 9, 6, 3], end=2030)
    expected = value(market.usd, qlx.SwapOption(short, bermudan(2030)))
    assert value(market.usd, qlx.SwapOption(long, bermudan(2032))) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("side", [ql.Swap.Payer, ql.Swap.Receiver])
def test_cash_settlement_by_the_par_yield_curve(side):
    """Without volatility this is QuantLib's Black value. With it, Black's formula ignores the annuity's convexity."""
    market, periods = Market(volatilities=QUIET), schedule(2035, months=6, start=2030)
    strike, ibor = 0.03 - side * 0.01, index(USD, flat(0.033), 6)
    swap = ql.VanillaSwap(side, 1.0, periods, strike, DAY_COUNT, periods, ibor, 0.002, DAY_COUNT)
    exercise = ql.EuropeanExercise(date(2030, 1, 13))
    swaption = ql.Swaption(swap, exercise, ql.Settlement.Cash, ql.Settlement.ParYieldCurve)
    swaption.setPricingEngine(ql.BachelierSwaptionEngine(market.usd_curve, ql.makeQuoteHandle(1e-9)))
    assert value(market.usd, swaption) == pytest.approx(swaption.NPV(), abs=1e-10)
    physical, model = ql.Swaption(swap, exercise), Market().usd
    assert 0.98 < value(model, swaption) / value(model, physical) < 0.999


def test_an_ois_swaption_agrees_with_quantlibs_black_value_without_volatility():
    market = Market(volatilities=QUIET)
    terms = {"effectiveDate": date(2027), "paymentLag": 2, "lookbackDays": 3}
    swap = ql.MakeOIS(ql.Period("4Y"), ql.Sofr(flat(0.032)), 0.02, **terms)
    swaption = ql.Swaption(swap, ql.EuropeanExercise(date(2027, 1, 13)))
    swaption.setPricingEngine(ql.BachelierSwaptionEngine(market.usd_curve, ql.makeQuoteHandle(1e-9)))
    assert value(market.usd, swaption) == pytest.approx(swaption.NPV(), abs=1e-10)


def test_a_stub_is_the_swap_that_starts_on_the_exercise_date(market):
    day = date(2028, 6, 2)
    periods = ql.Schedule([day, *schedule(start=2029)])
    ibor = index(USD, market.usd_curve)
    fresh = ql.VanillaSwap(ql.Swap.Payer, 1e6, periods, 0.03, DAY_COUNT, periods, ibor, 0.0, DAY_COUNT)
    option, engine = qlx.SwapOption(market.swap(), ql.EuropeanExercise(day), inside_period="stub"), qlx.AnalyticEngine
    expected = engine(market.usd).price(qlx.SwapOption(fresh, ql.EuropeanExercise(day))).npv
    assert value(market.usd, option) == pytest.approx(expected, abs=0.05)


def test_accrued_interest_is_settled_on_the_exercise_date():
    market, day = Market(volatilities=QUIET), date(2028, 6, 2)
    overnight = ql.OvernightIndex("Daily", 0, USD, ql.NullCalendar(), DAY_COUNT, market.usd_curve)
    legs = [
        ql.FixedRateLeg(schedule(), DAY_COUNT, [1e6], [0.02]),
        ql.IborLeg([1e6], schedule(), index(USD, market.usd_curve), spreads=[0.01]),
        ql.OvernightLeg([1e6], schedule(), overnight, spreads=[0.01]),
    ]
    for leg, engine in zip(legs, (qlx.RollbackEngine, qlx.LsmEngine, qlx.RollbackEngine), strict=True):
        rest = sum(flow.amount() * market.usd_curve.discount(flow.date()) for flow in leg[2:])
        expected = rest - ql.as_coupon(leg[2]).accruedAmount(day) * market.usd_curve.discount(day)
        option = qlx.SwapOption(ql.Swap([leg], [False]), ql.EuropeanExercise(day), inside_period="accrued")
        terms = {"paths": 1024} if engine is qlx.LsmEngine else {}
        assert engine(market.usd, **terms).price(option).npv == pytest.approx(expected, abs=0.01)
    with pytest.raises(qlx.UnsupportedError, match=r"fixed long before.*LsmEngine"):
        value(market.usd, qlx.SwapOption(market.swap(), ql.EuropeanExercise(day), inside_period="accrued"))


def test_only_a_plain_coupon_is_cut_to_a_stub(market):
    ibor, exercise = index(USD, market.usd_curve), ql.EuropeanExercise(date(2026, 9))
    ibor.addFixing(date(2026), 0.03)
    averaged = ql.OvernightLeg(
        [1.0], schedule(2028), ql.Sofr(market.usd_curve), averagingMethod=ql.RateAveraging.Simple
    )
    capped = ql.IborLeg([1.0], schedule(2028), ibor, caps=[0.05])
    for leg, today in ((averaged, TODAY), (capped, TODAY), (capped, date(2026, 6))):
        ql.Settings.instance().evaluationDate = today
        with pytest.raises(qlx.UnsupportedError, match="cannot cut it to a stub"):
            value(market.usd, qlx.SwapOption(ql.Swap([leg], [False]), exercise, inside_period="stub"))


def test_an_american_window_converges(market):
    swap, window = market.swap(end=2030), ql.AmericanExercise(date(2026, 6), date(2027, 3))
    options = [qlx.SwapOption(swap, window, inside_period="stub", american_days=days) for days in (32, 16, 8, 4)]
    values = [qlx.RollbackEngine(market.usd, accuracy=2).price(option).npv for option in options]
    steps = [later - earlier for earlier, later in pairwise(values)]
    assert [earlier / later for earlier, later in pairwise(steps)] == pytest.approx([2, 2], abs=0.25)


def test_an_american_right_to_whole_periods_is_used_on_their_start_dates(market):
    window = ql.AmericanExercise(TODAY, date(2034))
    assert value(market.usd, ql.Swaption(market.swap(), window)) == pytest.approx(VALUES["S1"], abs=0.2)
    dense = ql.BermudanExercise([date(2026) + day for day in range(0, 731, 73)])
    short = qlx.SwapOption(market.swap(), ql.AmericanExercise(date(2026), date(2028)))
    assert value(market.usd, short) == pytest.approx(value(market.usd, qlx.SwapOption(market.swap(), dense)), abs=0.5)


def test_a_basket_expires_on_the_notice_dates(market):
    option = qlx.SwapOption(amortising(market, [1.0] * 6), bermudan(2032), notice=ql.Period("1M"))
    expiries = [helper.swaptionExpiryDate() for helper in market.usd.coterminal_basket(option, 0.01)]
    assert expiries == [date(year, 12) for year in range(2025, 2031)]


@pytest.mark.parametrize("seed", range(8))
def test_laws_of_options_on_random_swaps(seed):
    pick = random.Random(seed)
    calendar = pick.choice([ql.TARGET(), ql.UnitedKingdom(), ql.Japan(), ql.WeekendsOnly()])
    counts = [ql.Actual360(), DAY_COUNT, ql.Thirty360(ql.Thirty360.BondBasis), ql.ActualActual(ql.ActualActual.ISDA)]
    start = TODAY + pick.randrange(-300, 300)
    end, rule = start + pick.randrange(1100, 2200), pick.choice([ql.DateGeneration.Forward, ql.DateGeneration.Backward])
    convention = pick.choice([ql.Following, ql.ModifiedFollowing, ql.Preceding])
    fixed, floating = (
        ql.Schedule(start, end, ql.Period(months, ql.Months), calendar, convention, convention, rule, False)
        for months in (12, pick.choice([3, 6, 12]))
    )
    ql.Settings.instance().evaluationDate = today = TODAY + pick.randrange(0, 200)
    curve, forecast = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, DAY_COUNT)) for r in (0.02, 0.024))
    ibor = ql.IborIndex("Random", floating.tenor(), 2, USD, calendar, convention, False, counts[0], forecast)
    past = calendar.businessDayList(TODAY - 400, today - 1)
    ibor.addFixings(past, [0.03] * len(past))
    fixed_leg = ql.FixedRateLeg(fixed, pick.choice(counts), [1.0, 0.9, 1.1], [0.024, 0.026])
    terms = {"caps": pick.choice([[], [0.04]]), "paymentLag": pick.choice([0, 2]), "spreads": [0.001]}
    floating_leg = ql.IborLeg([1.0], floating, ibor, pick.choice(counts), **terms)
    payer, receiver = ql.Swap(fixed_leg, floating_leg), ql.Swap(floating_leg, fixed_leg)
    model = qlx.LinearGaussMarkov(USD, curve, reversion=pick.uniform(-0.02, 0.1), volatility=pick.uniform(0.003, 0.015))
    notice = {"notice": ql.Period(pick.choice([0, 2, 10]), ql.Days), "calendar": calendar}
    dates = [day for day in list(fixed)[:-1] if day > today + 20]

    def option(swap, days):
        return value(model, qlx.SwapOption(swap, ql.BermudanExercise(days), **notice))

    tolerance = 1e-6
    everything = ql.BermudanExercise(list(fixed)[:1] * (fixed[0] < today) + dates)
    cancellable = value(model, qlx.CancellableSwap(payer, everything, **notice))
    assert cancellable == pytest.approx(value(model, payer) + option(receiver, dates), abs=tolerance)
    day = pick.choice(dates)
    legs = [[flow for flow in leg if ql.as_coupon(flow).accrualStartDate() >= day] for leg in (fixed_leg, floating_leg)]
    assert option(payer, [day]) - option(receiver, [day]) == pytest.approx(value(model, ql.Swap(*legs)), abs=tolerance)
    assert option(payer, dates) >= max(option(payer, [day]) for day in dates) - tolerance


def test_a_rounded_repayment_is_the_notional_and_a_near_miss_is_refused(market):
    def option(repayment):
        eur = [
            *ql.FixedRateLeg(schedule(2029), DAY_COUNT, [1e6 / 1.13], [0.02]),
            ql.SimpleCashFlow(repayment, date(2029)),
        ]
        usd = [*ql.FixedRateLeg(schedule(2029), DAY_COUNT, [1e6], [0.03]), ql.SimpleCashFlow(1e6, date(2029))]
        trade = qlx.SwapOption(ql.ConstNotionalCrossCurrencySwap(usd, USD, eur, EUR), ql.EuropeanExercise(date(2027)))
        return qlx.AnalyticEngine(market.model).price(trade).npv

    assert option(884_956.0) == pytest.approx(option(1e6 / 1.13), abs=0.3)
    with pytest.raises(qlx.UnsupportedError, match="about the EUR leg's nominal"):
        option(1.005e6 / 1.13)


def test_two_dates_with_one_notice_date_must_have_the_same_terms(market):
    exercise, engine = ql.BermudanExercise([date(2027, 3, 30), date(2027, 3, 31)]), qlx.RollbackEngine(market.usd)
    option = partial(qlx.SwapOption, market.swap(), notice=ql.Period("1M"))
    assert engine.price(option(exercise)).npv == engine.price(option(ql.EuropeanExercise(date(2027, 3, 31)))).npv
    with pytest.raises(qlx.InputError, match="one notice date"):
        engine.price(option(exercise, fee=[100, 0]))


def test_a_date_just_before_another_that_enters_the_same_adds_nothing(market):
    dates, engine = list(schedule())[:-1], qlx.RollbackEngine(market.usd)
    doubled = qlx.SwapOption(market.swap(), ql.BermudanExercise(sorted([*dates, *(day - 1 for day in dates)])))
    assert engine.price(doubled).npv == pytest.approx(VALUES["S1"], abs=0.2)


def test_a_stub_may_start_before_its_curve(market):
    values = []
    for start in (TODAY, TODAY + 2):
        ibor = index(USD, ql.YieldTermStructureHandle(ql.FlatForward(start, 0.03, DAY_COUNT)))
        ibor.addFixing(date(2024, 7), 0.03, True)
        periods = ql.MakeSchedule(date(2024, 7), date(2027, 7), ql.Period("1Y"))
        swap = ql.VanillaSwap(ql.Swap.Payer, 1e4, periods, 0.03, DAY_COUNT, periods, ibor, 0.0, DAY_COUNT)
        option = qlx.SwapOption(swap, ql.AmericanExercise(TODAY, TODAY + 60), inside_period="stub")
        values.append(qlx.RollbackEngine(market.usd).price(option).npv)
    assert values[1] == pytest.approx(values[0], abs=1e-3)


def test_cash_settlement_needs_a_cash_method(market):
    swaption = ql.Swaption(market.swap(), ql.EuropeanExercise(date(2026)), ql.Settlement.Cash)
    with pytest.raises(qlx.InputError, match="type and method disagree"):
        qlx.AnalyticEngine(market.usd).price(swaption)
