"""Reading QuantLib's swaps: values against its discounting engines, and refusals."""

import pytest
import QuantLib as ql

import qlx
from tests import reference as ref
from tests.reference import DAY_COUNT, EUR, TODAY, USD, bermudan, date, flat, index, schedule


def quiet(currency, curve):
    return qlx.LinearGaussMarkov(currency, curve, reversion=0.03, volatility=1e-9)


def discounted(swap, curve):
    swap.setPricingEngine(ql.DiscountingSwapEngine(curve))
    return swap.NPV()


def value(model, trade):
    return qlx.RollbackEngine(model).price(trade).npv


def euribor_swap(forecast, start=TODAY + 2):
    terms = {"effectiveDate": start, "nominal": 1e6, "floatingLegSpread": 0.002}
    return ql.MakeVanillaSwap(ql.Period("7Y"), ql.Euribor6M(forecast), 0.025, ql.Period("0D"), **terms)


@pytest.mark.parametrize("indexed", [False, True])
def test_ibor_swap_with_basis(indexed):
    if indexed:
        ql.IborCoupon.createIndexedCoupons()
    discount, swap = flat(0.02), euribor_swap(flat(0.026))
    assert value(quiet(EUR, discount), swap) == pytest.approx(discounted(swap, discount), abs=1e-6)


def test_a_seasoned_swap_needs_only_its_running_fixing():
    curve = flat(0.02)
    swap, model = euribor_swap(curve, ql.Date(15, 3, 2023)), quiet(EUR, curve)
    with pytest.raises(qlx.MissingFixingError, match=r"Euribor6M.*September 12th, 2024.*addFixing"):
        value(model, swap)
    assert value(model, qlx.SwapOption(swap, ql.BermudanExercise([date(2024), date(2027)]))) >= 0
    for fixing in (0.031, -0.002):
        ql.Euribor6M().addFixing(ql.Date(12, 9, 2024), fixing, True)
        assert value(model, swap) == pytest.approx(discounted(swap, curve), abs=1e-6)


def test_a_seasoned_overnight_swap():
    discount, sofr = flat(0.03), ql.Sofr(flat(0.035))
    swap = ql.MakeOIS(ql.Period("5Y"), sofr, 0.03, effectiveDate=ql.Date(2, 12, 2024), nominal=1e6, paymentLag=2)
    with pytest.raises(qlx.MissingFixingError, match="SOFR"):
        value(quiet(USD, discount), swap)
    for day in sofr.fixingCalendar().businessDayList(ql.Date(2, 12, 2024), TODAY - 1):
        sofr.addFixing(day, 0.045)
    assert value(quiet(USD, discount), swap) == pytest.approx(discounted(swap, discount), abs=1e-6)


def test_an_overnight_swaption_equals_the_term_rate_one(market):
    overnight = ql.OvernightIndex("Flat", 0, USD, ref.CALENDAR, DAY_COUNT, market.usd_curve)
    swap = ql.OvernightIndexedSwap(ql.Swap.Payer, 1e6, schedule(), 0.03, DAY_COUNT, overnight)
    assert value(market.usd, ql.Swaption(swap, bermudan())) == pytest.approx(ref.VALUES["S1"], abs=0.2)


def test_exercise_on_the_period_start_after_the_fixing_agrees_with_quantlib():
    curve = flat(0.025)
    swap = euribor_swap(curve, date(2026))
    starts = [ql.as_coupon(flow).accrualStartDate() for flow in swap.fixedLeg()]
    swaption = ql.Swaption(swap, ql.BermudanExercise(starts))
    swaption.setPricingEngine(ql.FdHullWhiteSwaptionEngine(ql.HullWhite(curve, 0.03, 0.01), 400, 400))
    model = qlx.LinearGaussMarkov(EUR, curve, reversion=0.03, volatility=0.01)
    assert value(model, swaption) == pytest.approx(swaption.NPV(), abs=1.0)


def test_quantlibs_cross_currency_swaps():
    market = ref.Market(volatilities=(1e-9, 1e-9, 1e-9))
    periods = ql.MakeSchedule(date(2026), date(2031), ql.Period("3M"), calendar=ql.TARGET())
    estr, sofr, euribor = ql.Estr(flat(0.021)), ql.Sofr(market.usd_curve), ql.Euribor3M(flat(0.023))
    fixed = 1.1e6, USD, periods, 0.03, ql.Actual360(), ql.Following, 2, ql.TARGET()
    swaps = [
        ql.ConstNotionalCrossCurrencyBasisSwap(
            1e6, EUR, periods, euribor, -0.001, 1.0, 1.1e6, USD, periods, sofr, 0, 1
        ),
        ql.ConstNotionalCrossCurrencyFixedVsFloatingSwap(
            ql.Swap.Payer, *fixed, 1e6, EUR, periods, estr, 0.001, ql.Following, 2, ql.TARGET()
        ),
    ]
    for swap in swaps:
        curves = USD, market.usd_curve, EUR, market.eur_curve
        swap.setPricingEngine(ql.DiscountingConstNotionalCrossCurrencySwapEngine(*curves, ql.makeQuoteHandle(1.1)))
        assert value(market.model, swap) == pytest.approx(swap.NPV(), abs=1e-6)
        # Entering before the start is the whole swap, with its opening exchange counted once.
        result = qlx.RollbackEngine(market.model).price(qlx.SwapOption(swap, ql.EuropeanExercise(date(2025, 12))))
        assert result.underlying_npv == pytest.approx(swap.NPV(), abs=1e-6)
        assert result.npv == pytest.approx(max(swap.NPV(), 0), abs=0.01)


def test_notionals_may_sit_in_legs_of_their_own(market):
    usd = ql.FixedRateLeg(schedule(), DAY_COUNT, [1.1e6], [0.03])
    eur = ql.FixedRateLeg(schedule(), DAY_COUNT, [1e6], [0.02])
    finals = [[ql.SimpleCashFlow(-n, date(2026)), ql.SimpleCashFlow(n, date(2035))] for n in (1.1e6, 1e6)]
    swap = ql.ConstNotionalCrossCurrencySwap([usd, eur, *finals], [False, True, False, True], [USD, EUR, USD, EUR])
    assert value(market.model, qlx.SwapOption(swap, bermudan())) == pytest.approx(ref.VALUES["X3"], abs=2)


def test_an_amortising_floater_with_its_notional_flows_is_at_par_on_every_date(market):
    nominals = [900.0 - 100 * year for year in range(9)]
    leg = list(ql.IborLeg(nominals, schedule(), index(USD, market.usd_curve), DAY_COUNT))
    leg += [ql.SimpleCashFlow(100.0, date(year)) for year in range(2027, 2036)]
    for payer in (True, False):
        assert value(market.usd, qlx.SwapOption(ql.Swap([leg], [payer]), bermudan())) == pytest.approx(0, abs=1e-9)
    with pytest.raises(qlx.UnsupportedError, match="repays only part"):
        value(market.usd, qlx.SwapOption(ql.Swap([leg[:-2]], [False]), bermudan()))


def test_an_exercise_on_the_evaluation_date_follows_quantlibs_setting(market):
    swap = market.swap(rate=0.02)
    option = qlx.SwapOption(swap, ql.EuropeanExercise(TODAY))
    option.setPricingEngine(qlx.RollbackEngine(market.usd))
    assert option.isExpired()
    assert option.NPV() == 0
    ql.Settings.instance().includeReferenceDateEvents = True
    assert not option.isExpired()
    assert option.NPV() == pytest.approx(discounted(swap, market.usd_curve), rel=1e-9)


def test_the_curves_day_counter_and_reference_date_do_not_matter(market):
    curve = ql.FlatForward(TODAY - 40, 0.03 * 360 / 365, ql.Actual360())
    model = qlx.LinearGaussMarkov(USD, curve, reversion=0.03, volatility=0.01)
    assert value(model, market.trade("S1")) == pytest.approx(ref.VALUES["S1"], abs=0.2)


def test_a_coupon_that_is_not_understood_is_refused(market):
    leg = [ql.IndexedCashFlow(1.0, index(USD, market.usd_curve), date(2026), date(2027), date(2028))]
    with pytest.raises(qlx.UnsupportedError, match="2028-01-15"):
        value(market.usd, ql.Swap([leg], [False]))


def test_a_plain_swap_in_two_currencies_is_refused(market):
    legs = [ql.IborLeg([1e6], schedule(), index(currency, market.usd_curve)) for currency in (USD, EUR)]
    with pytest.raises(qlx.UnsupportedError, match=r"EUR and USD.*ConstNotionalCrossCurrencySwap"):
        value(market.model, ql.Swap(*legs))
