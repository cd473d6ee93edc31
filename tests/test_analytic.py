"""Closed forms against QuantLib's engines and quadrature. The rollback must agree on the same trades."""

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad

import qlx
from tests import reference as ref
from tests.reference import DAY_COUNT, EUR, TODAY, USD, Market, date, flat, index, schedule

ENGINES = [qlx.AnalyticEngine, qlx.RollbackEngine]


def native(instrument, engine):
    instrument.setPricingEngine(engine)
    return instrument.NPV()


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("side", [ql.Option.Call, ql.Option.Put])
def test_zero_bond_option(market, engine, side):
    option = qlx.ZeroBondOption(side, USD, 0.85, TODAY + 730, TODAY + 2555, notional=100)
    expected = 100 * ql.HullWhite(market.usd_curve, 0.03, 0.01).discountBondOption(side, 0.85, 2.0, 7.0)
    assert engine(market.usd).price(option).npv == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("side", [ql.Swap.Payer, ql.Swap.Receiver])
@pytest.mark.parametrize("rate", [0.005, 0.03, 0.06])
def test_swaption_against_jamshidian(market, side, rate):
    swaption = ql.Swaption(market.swap(side, rate=rate), ql.EuropeanExercise(date(2026)))
    expected = native(swaption, ql.JamshidianSwaptionEngine(ql.HullWhite(market.usd_curve, 0.03, 0.01)))
    assert qlx.AnalyticEngine(market.usd).price(swaption).npv == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("engine", ENGINES)
def test_caps_floors_and_collars(market, engine):
    leg = ql.IborLeg([1e6], schedule(months=6), index(USD, market.usd_curve, 6))
    theirs = ql.AnalyticCapFloorEngine(ql.HullWhite(market.usd_curve, 0.03, 0.01))
    for instrument in (ql.Cap(leg, [0.035]), ql.Floor(leg, [0.01, 0.02]), ql.Collar(leg, [0.04], [0.02])):
        assert engine(market.usd).price(instrument).npv == pytest.approx(native(instrument, theirs), abs=0.01)


def test_caplets_with_basis_gearing_and_spread_are_shifted_black(market):
    ibor = index(USD, flat(0.036))
    (flow,) = leg = ql.IborLeg([1e6], schedule(2031, start=2030), ibor, gearings=[2.0], spreads=[0.001])
    coupon, expiry = ql.as_floating_rate_coupon(flow), (date(2030) - TODAY) / 365
    deviation = 0.01 * np.sqrt(-np.expm1(-0.06 * expiry) / 0.06) * -np.expm1(-0.03) / 0.03
    strike, discount = (0.07 - 0.001) / 2, market.usd_curve.discount(date(2031))
    expected = 2e6 * ql.blackFormula(ql.Option.Call, strike, coupon.indexFixing(), deviation, discount, 1.0)
    assert qlx.AnalyticEngine(market.usd).price(ql.Cap(leg, [0.07])).npv == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("engine", ENGINES)
def test_digitals_are_the_strike_derivative_of_caps(market, engine):
    leg = ql.IborLeg([1e6], schedule(), index(USD, market.usd_curve))
    theirs = ql.AnalyticCapFloorEngine(ql.HullWhite(market.usd_curve, 0.03, 0.01))
    for side, kind in ((ql.Option.Call, ql.Cap), (ql.Option.Put, ql.Floor)):
        slope = (native(kind(leg, [0.035 + 1e-6]), theirs) - native(kind(leg, [0.035 - 1e-6]), theirs)) / 2e-6
        digital = qlx.DigitalCapFloor(side, leg, 0.035, payout=0.01)
        assert engine(market.usd).price(digital).npv == pytest.approx(0.01 * abs(slope), rel=1e-7)
    strikes = np.linspace(0.02, 0.04, len(leg))
    slope = (native(ql.Cap(leg, strikes - 1e-6), theirs) - native(ql.Cap(leg, strikes + 1e-6), theirs)) / 2e-6
    assert engine(market.usd).price(qlx.DigitalCapFloor(ql.Option.Call, leg, strikes)).npv == pytest.approx(slope)


@pytest.mark.parametrize("engine", ENGINES)
def test_swaption_with_basis_against_quantlibs_gaussian_model(engine):
    discount, forecast = flat(0.02), flat(0.026)
    swap = ql.VanillaSwap(
        ql.Swap.Payer, 1e6, schedule(), 0.025, DAY_COUNT, schedule(months=6), index(USD, forecast, 6), 0.001, DAY_COUNT
    )
    swaption = ql.Swaption(swap, ql.EuropeanExercise(date(2029)))
    gsr = ql.Gsr(discount, [], [ql.makeQuoteHandle(0.01)], [ql.makeQuoteHandle(0.03)], 11.0)
    expected = native(swaption, ql.Gaussian1dSwaptionEngine(gsr, 1024, 9.0, True, False, discount))
    model = qlx.LinearGaussMarkov(USD, discount, reversion=0.03, volatility=0.01)
    assert engine(model).price(swaption).npv == pytest.approx(expected, abs=0.5)


def test_piecewise_volatility_and_reversion_against_gsr(market):
    dates, volatilities, reversions = [date(2027), date(2030)], [0.012, 0.006, 0.009], [0.05, -0.01, 0.02]
    gsr = ql.Gsr(
        market.usd_curve, dates, *([ql.makeQuoteHandle(x) for x in xs] for xs in (volatilities, reversions)), 11
    )
    terms = {
        "reversion": qlx.PiecewiseConstant(dates, reversions),
        "volatility": qlx.PiecewiseConstant(dates, volatilities),
    }
    swaption = ql.Swaption(market.swap(), ql.EuropeanExercise(date(2031)))
    expected = native(swaption, ql.Gaussian1dSwaptionEngine(gsr, 1024, 9.0))
    model = qlx.LinearGaussMarkov(USD, market.usd_curve, **terms)
    assert qlx.AnalyticEngine(model).price(swaption).npv == pytest.approx(expected, abs=0.5)


def test_direct_parameters_give_the_textbook_bond_option(market):
    option = qlx.ZeroBondOption(ql.Option.Call, USD, 0.85, TODAY + 730, TODAY + 2555)
    by_reversion = qlx.LinearGaussMarkov(USD, market.usd_curve, reversion=0.1, alpha=0.01)
    by_h = qlx.LinearGaussMarkov(USD, market.usd_curve, H={TODAY: 5, TODAY + 1095: 8, TODAY + 1460: 8.5}, alpha=0.01)
    for model, rise in ((by_reversion, (np.exp(-0.2) - np.exp(-0.7)) / 0.1), (by_h, 1 + 4 * 0.5)):
        expected = ql.blackFormula(ql.Option.Call, 0.85, np.exp(-0.15), rise * 0.01 * np.sqrt(2), np.exp(-0.06))
        assert qlx.AnalyticEngine(model).price(option).npv == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("strike", [0.8, 1.3, 2.0])
def test_fx_option_is_black_with_the_forwards_variance(market, engine, strike):
    def variance(t):
        loadings = np.array([0.01 * -np.expm1(-0.03 * (10 - t)) / 0.03, 0.008 * np.expm1(-0.02 * (10 - t)) / 0.02, 0.1])
        return loadings @ [[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]] @ loadings

    expected = ql.blackFormula(ql.Option.Put, strike, 1.1 * np.exp(0.1), quad(variance, 0, 10)[0] ** 0.5, np.exp(-0.3))
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.EuropeanExercise(TODAY + 3650))
    assert engine(market.model, underlying=market.fx).price(option).npv == pytest.approx(expected, abs=1e-6)


def test_an_fx_option_on_the_inverse_rate_is_valued_in_the_models_currency(market):
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 1.2), ql.EuropeanExercise(date(2030)))
    in_euros = qlx.CrossAssetModel([market.eur, market.usd, market.fx], correlations=market.correlations)
    values = [qlx.AnalyticEngine(model, underlying=market.fx).price(option).npv for model in (market.model, in_euros)]
    assert values[0] == pytest.approx(1.1 * values[1], rel=1e-12)


@pytest.mark.parametrize("engine", ENGINES)
def test_fx_forward(market, engine):
    forward = ql.FxForward(1.2e6, USD, 1e6, EUR, date(2030), True, 0)
    expected = native(
        forward, ql.DiscountingFxForwardEngine(market.usd_curve, market.eur_curve, ql.makeQuoteHandle(1 / 1.1))
    )
    assert engine(market.model).price(forward).npv == pytest.approx(expected, abs=1e-6)


def test_payer_less_receiver_is_the_swap_in_three_factors():
    rng = np.random.default_rng(5)
    for _ in range(5):
        market = Market(volatilities=rng.uniform(0, [0.015, 0.015, 0.2]), reversions=rng.uniform(-0.02, 0.2, 2))
        swap = market.cross_currency_swap(eur_rate=rng.uniform(0, 0.04))
        exercise, engine = ql.EuropeanExercise(date(int(rng.integers(2026, 2035)))), qlx.AnalyticEngine(market.model)
        enter, cancel = (engine.price(kind(swap, exercise)) for kind in (qlx.SwapOption, qlx.CancellableSwap))
        assert enter.npv - cancel.option_npv == pytest.approx(enter.underlying_npv, abs=1e-3)


def test_a_bermudan_is_refused(market):
    with pytest.raises(qlx.UnsupportedError, match=r"one exercise date.*has 9.*RollbackEngine"):
        qlx.AnalyticEngine(market.usd).price(qlx.SwapOption(market.swap(), ref.bermudan()))
