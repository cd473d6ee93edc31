"""Bootstraps recover known parameters, reprice through the public engines, and name what they cannot reach."""

import numpy as np
import pytest
import QuantLib as ql

import qlx
from tests import reference as ref
from tests.reference import DAY_COUNT, EUR, TODAY, USD, Market, bermudan, date, flat, index, schedule

VOLATILITIES = [0.0070, 0.0085, 0.0095, 0.0080]
YEARS = [2026, 2028, 2030, 2032]


def lgm(curve, volatility=0.01, reversion=0.03, currency=USD):
    return qlx.LinearGaussMarkov(currency, curve, reversion=reversion, volatility=volatility)


def helper(curve, year, volatility, *, end=2035, forecast=None, strike=None, kind=ql.Normal, shift=0.0):
    conventions = index(USD, forecast or curve, 6), ql.Period("1Y"), DAY_COUNT, DAY_COUNT, curve
    quote, strike = ql.makeQuoteHandle(volatility), ql.nullDouble() if strike is None else strike
    return ql.SwaptionHelper(date(year), date(end), quote, *conventions, 0, strike, 1.0, kind, shift)


def helper_at_price(price, curve, year, **terms):
    guess = 0.01 if terms.get("kind", ql.Normal) == ql.Normal else 0.2
    return helper(
        curve, year, helper(curve, year, guess, **terms).impliedVolatility(price, 1e-14, 500, 1e-6, 3), **terms
    )


def made_by(model, curve, year, scale=1.0, **terms):
    price = qlx.AnalyticEngine(model).price(helper(curve, year, 0.01, **terms).swaption()).npv
    return helper_at_price(scale * price, curve, year, **terms)


def truth(curve, reversion=0.03):
    return lgm(curve, qlx.PiecewiseConstant([date(year) for year in YEARS[:-1]], VOLATILITIES), reversion)


def test_known_volatilities_come_back_with_two_curves():
    discount, forecast = flat(0.02), flat(0.026)
    helpers, model = [made_by(truth(discount), discount, year, forecast=forecast) for year in YEARS], lgm(discount)
    report = model.calibrate(helpers)
    assert model.volatility().values == pytest.approx(VOLATILITIES, abs=1e-10)
    assert report.max_error < 1e-10
    assert "swaption 2028-01-15 to 2035-01-15" in str(report)
    gsr = ql.Gsr(
        discount, model.volatility().dates, [*map(ql.makeQuoteHandle, VOLATILITIES)], [ql.makeQuoteHandle(0.03)], 11
    )
    for item in helpers:
        assert qlx.RollbackEngine(model).price(item.swaption()).npv == pytest.approx(item.marketValue(), abs=1e-8)
        item.setPricingEngine(ql.Gaussian1dSwaptionEngine(gsr, 512, 8.0, True, False, discount))
        assert item.modelValue() == pytest.approx(item.marketValue(), abs=2e-6)


def test_an_unattainable_quote_is_named_and_remedies_are_opt_in(market):
    curve, model = market.usd_curve, market.usd
    helpers = [made_by(truth(curve), curve, year, 0.5 if year == 2030 else 1.0) for year in YEARS]
    with pytest.raises(qlx.CalibrationError, match=r"swaption 2030-01-15.*unattainable"):
        model.calibrate(helpers)
    assert model.params() == [0.03, 0.01]

    report = model.calibrate(helpers, unattainable="skip")
    assert [fit.status for fit in report.fits] == ["fitted", "fitted", "skipped", "fitted"]
    assert len(model.volatility().values) == 3
    report = model.calibrate(helpers, unattainable="floor", floor=0.001)
    assert model.volatility().values[2] == 0.001
    assert "floored" in str(report)
    assert report.fits[2].error > 0.001 > 1e-10 > abs(report.fits[3].error)


def test_any_order_any_tenor_any_strike(market):
    curve = market.usd_curve
    terms = [(2030, 2032, 0.05), (2026, 2040, 0.015), (2032, 2033, 0.03), (2028, 2035, 0.06)]
    market.usd.calibrate([made_by(truth(curve), curve, year, end=end, strike=k) for year, end, k in terms])
    assert market.usd.volatility().values == pytest.approx(VOLATILITIES, abs=1e-9)


def test_two_quotes_on_one_expiry_get_a_stated_least_squares_fit(market):
    report = market.usd.calibrate([helper(market.usd_curve, 2028, volatility) for volatility in (0.008, 0.009)])
    assert "least squares" in report.notes[0]
    assert [fit.model_volatility for fit in report.fits] == pytest.approx([0.0085] * 2, abs=1e-8)


def test_reversion_is_recovered(market):
    curve = market.usd_curve
    two_tenors = [made_by(truth(curve, 0.07), curve, year, end=end) for year in YEARS for end in (2033, 2045)]
    assert market.usd.calibrate(two_tenors, fit_reversion=True).max_error < 1e-7
    assert market.usd.params() == pytest.approx([0.07, *VOLATILITIES], abs=1e-6)
    report = market.usd.calibrate(
        [made_by(lgm(curve, 0.009, -0.01), curve, year) for year in YEARS], fit_reversion=True
    )
    assert market.usd.params() == pytest.approx([-0.01, *[0.009] * 4], abs=1e-6)
    assert "constant volatility" in report.notes[0]


def test_negative_rates():
    curve = flat(-0.006)
    assert lgm(curve).calibrate([helper(curve, year, 0.005) for year in YEARS]).max_error < 1e-10
    with pytest.raises(qlx.InputError, match="lognormal quote needs a positive forward"):
        lgm(curve).calibrate([helper(curve, 2026, 0.3, kind=ql.ShiftedLognormal)])


def test_one_premium_in_three_conventions_gives_one_model(market):
    results = []
    for terms in ({}, {"kind": ql.ShiftedLognormal}, {"kind": ql.ShiftedLognormal, "shift": 0.02}):
        market.usd.calibrate([helper_at_price(0.025, market.usd_curve, 2028, **terms)])
        results.append(market.usd.params()[1])
    assert results == pytest.approx([results[0]] * 3, rel=1e-9)


def test_likely_mix_ups_are_flagged(market):
    with pytest.raises(qlx.InputError, match=r"0.24.*mix-up"):
        market.usd.calibrate([helper(market.usd_curve, 2028, 0.24)])
    with pytest.warns(qlx.QlxWarning, match="ql.Normal"):
        market.usd.calibrate([helper(market.usd_curve, 2028, 0.008, kind=ql.ShiftedLognormal)])
    with pytest.raises(qlx.InputError, match="does not discount on the USD curve"):
        market.usd.calibrate([helper(flat(0.02), 2028, 0.008)])


def test_overnight_helpers_reprice_through_the_public_engine(market):
    conventions = ql.Sofr(flat(0.034)), ql.Period("1Y"), ql.Actual360(), ql.Actual360(), market.usd_curve
    quote = ql.makeQuoteHandle(0.009)
    item = ql.SwaptionHelper(ql.Period("1Y"), ql.Period("2Y"), quote, *conventions, 0, 0.03, 1.0, ql.Normal)
    market.usd.calibrate([item])
    price = qlx.AnalyticEngine(market.usd).price(item.swaption()).npv
    assert item.impliedVolatility(price, 1e-12, 100, 1e-4, 0.1) == pytest.approx(0.009, abs=0.01e-4)


@pytest.mark.parametrize(("kind", "volatility", "shift"), [(ql.Normal, 0.008, 0), (ql.ShiftedLognormal, 0.2, 0.02)])
def test_cap_helpers(kind, volatility, shift):
    def caps(ibor):
        terms = ibor, ql.Annual, ql.Actual360(), False, curve, 0, kind, shift
        return [ql.CapHelper(ql.Period(years, ql.Years), ql.makeQuoteHandle(volatility), *terms) for years in (4, 2)]

    curve = flat(0.02)
    model, euribor = lgm(curve, currency=EUR), ql.Euribor6M(flat(0.026))
    with pytest.raises(qlx.InputError, match="index="):
        model.calibrate(caps(euribor))
    assert model.calibrate(caps(euribor), index=euribor).max_error < 1e-10

    helpers = caps(index(EUR, curve, 6))
    model.calibrate(helpers[:1])
    helpers[0].setPricingEngine(ql.AnalyticCapFloorEngine(ql.HullWhite(curve, *model.params())))
    assert helpers[0].modelValue() == pytest.approx(helpers[0].marketValue(), rel=1e-8)


def test_the_basket_follows_the_trade(market):
    def option(first_spread):
        floating = ql.IborLeg([1e6], schedule(), index(USD, market.usd_curve), spreads=[first_spread, 0.002])
        swap = ql.Swap(ql.FixedRateLeg(schedule(), DAY_COUNT, [1e6], [0.04]), floating)
        return qlx.SwapOption(swap, bermudan(start=2027))

    baskets = [market.usd.coterminal_basket(option(spread), 0.009, strike="trade") for spread in (0.0, 0.05)]
    assert [item.swaptionExpiryDate() for item in baskets[0]] == [date(year) for year in range(2027, 2035)]
    assert {item.swaptionMaturityDate() for item in baskets[0]} == {date(2035)}
    assert [item.swaptionStrike() for basket in baskets for item in basket] == pytest.approx([0.038] * 16)
    engine = qlx.RollbackEngine(market.usd)
    assert engine.price(option(0.0)).npv == engine.price(option(0.05)).npv

    # Calibrated at its strike, the trade's own Europeans have their Bachelier prices.
    market.usd.calibrate(baskets[0])
    european = ql.Swaption(market.swap(rate=0.038), ql.EuropeanExercise(date(2030)))
    assert engine.price(european).npv == pytest.approx(1e6 * baskets[0][3].marketValue(), abs=0.01)


def test_a_cross_currency_basket_reads_a_volatility_structure(market):
    surface = ql.ConstantSwaptionVolatility(
        TODAY, ref.CALENDAR, ql.Following, 0.2, DAY_COUNT, ql.ShiftedLognormal, 0.01
    )
    basket = market.eur.coterminal_basket(market.trade("X1"), surface, strike="trade")
    forward = basket[0].swaptionStrike()
    assert forward == pytest.approx(np.expm1(0.02), abs=1e-6)
    annuity = abs(basket[0].underlying().fixedLegBPS()) * 1e4
    assert basket[0].marketValue() == pytest.approx(ql.blackFormula(1, forward, forward, 0.2, annuity, 0.01))
    with pytest.raises(qlx.InputError, match="index="):
        market.usd.coterminal_basket(market.trade("X1"), surface)


def test_fx_volatilities_come_back_at_any_strike(market):
    known = [0.08, 0.12, 0.09, 0.11]
    source = Market(volatilities=(0.01, 0.008, qlx.PiecewiseConstant([date(year) for year in YEARS[:-1]], known)))
    quotes = []
    for year, strike in zip(YEARS, (1.0, 1.5, 0.8, 1.2), strict=True):
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(date(year)))
        price, time = (
            qlx.AnalyticEngine(source.model, underlying=source.fx).price(option).npv,
            (date(year) - TODAY) / 365,
        )
        forward, discount = 1.1 * np.exp(0.01 * time), np.exp(-0.03 * time)
        deviation = ql.blackFormulaImpliedStdDev(ql.Option.Call, strike, forward, price, discount, 0, 0.2, 1e-14)
        quotes.append(qlx.OptionQuote(date(year), deviation / np.sqrt(time), strike=strike))
    assert market.model.calibrate({market.fx: quotes[::-1]}).max_error < 1e-10
    assert market.fx.volatility().values == pytest.approx(known, abs=1e-9)


def test_rates_come_before_fx_and_a_failure_changes_nothing(market):
    helpers, before = [helper(market.usd_curve, year, 0.012) for year in YEARS], market.model.params()
    with pytest.raises(qlx.CalibrationError, match=r"EURUSD option 2055-01-15.*unattainable"):
        market.model.calibrate({market.fx: [qlx.OptionQuote(ql.Period("30Y"), 0.03)], market.usd: helpers})
    assert market.model.params() == before

    quotes = [qlx.OptionQuote(ql.Period("10Y"), 0.11)]
    report = market.model.calibrate({market.fx: quotes, market.usd: helpers})
    assert [fit.component for fit in report.fits] == ["USD"] * 4 + ["EURUSD"]
    together = market.model.params()
    market.model.calibrate({market.fx: quotes})
    assert market.model.params() == pytest.approx(together)


def test_a_curve_may_start_before_the_evaluation_date(market):
    ql.Settings.instance().evaluationDate = today = date(2025, 7)
    results = []
    for curve in (market.usd_curve, ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, DAY_COUNT))):
        model = lgm(curve)
        model.calibrate([helper(curve, year, 0.009) for year in YEARS])
        results.append(model.params())
    assert results[0] == pytest.approx(results[1], rel=1e-9)


def test_a_quote_with_no_value_is_named_and_a_basket_stays_within_reach(market):
    curve = market.usd_curve
    with pytest.raises(qlx.CalibrationError, match="next to no value"):
        market.usd.calibrate([helper(curve, 2026, 0.008, strike=0.12)])
    swap = ql.VanillaSwap(1, 1e6, schedule(), 0.12, DAY_COUNT, schedule(), index(USD, curve), 0.0, DAY_COUNT)
    basket = market.usd.coterminal_basket(qlx.SwapOption(swap, bermudan()), 0.008, strike="trade")
    assert basket[0].swaptionStrike() == pytest.approx(0.0305 + 4 * 0.008, abs=1e-4)
    assert basket[-1].swaptionStrike() == pytest.approx(0.12)
    assert market.usd.calibrate(basket).max_error < 1e-8


def test_the_trades_strike_is_its_break_even(market):
    ibor, periods = index(USD, market.usd_curve), schedule()
    forward = ibor.fixing(date(2026))

    def strike(trade):
        return market.usd.coterminal_basket(trade, 0.02, strike="trade", index=ibor)[0].swaptionStrike()

    fixed = ql.FixedRateLeg(periods, DAY_COUNT, [1.0], [forward + 0.01])
    switching = [*fixed[:3], *ql.IborLeg([1.0], periods, ibor, spreads=[0.01])[3:]]
    assert strike(qlx.SwapOption(ql.Swap(switching, ql.IborLeg([1.0], periods, ibor)), bermudan())) == pytest.approx(
        forward + 0.01, abs=1e-5
    )
    geared = ql.Swap(fixed, ql.IborLeg([1.0], periods, ibor, gearings=[1.5]))
    assert strike(qlx.SwapOption(geared, bermudan())) == pytest.approx(forward / 2 + 0.01, abs=1e-5)
    prices = [ql.BondPrice(100 / 1.04 ** (2035 - year), ql.BondPrice.Clean) for year in range(2026, 2035)]
    calls = [ql.Callability(price, ql.Callability.Call, day) for price, day in zip(prices, periods, strict=False)]
    zero = ql.CallableZeroCouponBond(0, 100.0, ql.NullCalendar(), date(2035), DAY_COUNT, 0, 100.0, TODAY, calls)
    assert strike(zero) == pytest.approx(0.04, abs=1e-4)
    assert strike(qlx.CallableBond(zero, spread=0.015)) == pytest.approx(0.025, abs=1e-4)
