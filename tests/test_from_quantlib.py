"""The models through QuantLib's interfaces: zero bonds, numeraire, state process and implied term structures."""

import itertools
import math

import numpy as np
import pytest
import QuantLib as ql

import qlx
from tests import libor, markov
from tests.reference import DAY_COUNT, EUR, TODAY, USD, Market, date, flat, index, schedule

DATE = date(2030)
TIME = DAY_COUNT.yearFraction(TODAY, DATE)


def matrix(value):
    return np.array([list(value[row]) for row in range(value.rows())])


def quadrature(process, start, state, length, points):
    """The states after one step at Gauss-Hermite nodes, and their weights."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(points)
    for picks in itertools.product(range(points), repeat=process.size()):
        picks = list(picks)
        yield process.evolve(start, state, length, nodes[picks]), np.prod(weights[picks] / weights.sum())


def test_zero_bonds_are_hull_whites(market):
    theirs, ours = ql.HullWhite(market.usd_curve, 0.03, 0.01), market.usd
    for y in (-2.0, 0.0, 1.5):
        rate = ql.Brent().solve(lambda r, y=y: theirs.discountBond(5, 6, r) - ours.zerobond(6, 5, y), 1e-14, 0.03, 0.01)
        assert ours.zerobond(30.0, 5.0, y) == pytest.approx(theirs.discountBond(5, 30, rate), rel=1e-9)
    gsr = ql.Gsr(market.usd_curve, [], [ql.makeQuoteHandle(0.01)], [ql.makeQuoteHandle(0.03)])
    for y in (-1.0, 0.0, 2.0):
        assert ours.zerobond(date(2040), DATE, y) == pytest.approx(gsr.zerobond(date(2040), DATE, y), rel=1e-9)
        assert ours.numeraire(DATE, y) == pytest.approx(gsr.numeraire(DATE, y) / gsr.numeraire(0.0), rel=1e-9)
    assert ours.zerobond(DATE) == pytest.approx(market.usd_curve.discount(DATE), rel=1e-14)
    ratio = ours.zerobond(7.0, 5.0, 1.0, flat(0.04)) / ours.zerobond(7.0, 5.0, 1.0)
    assert ratio == pytest.approx(math.exp(-0.02), rel=1e-12)


def test_deflated_bonds_of_both_currencies_are_martingales_of_the_process(market):
    model, start = market.model, [0.01, -0.02, 0.2]
    process = model.stateProcess()
    assert isinstance(process, ql.StochasticProcess)
    assert process.labels() == ["z USD", "z EUR", "log EUR"]
    assert list(process.initialValues()) == pytest.approx([0, 0, math.log(1.1)])

    def deflated(time, state):
        bonds = [model.zerobond(9.0, time, state=state, currency=currency) for currency in (USD, EUR)]
        return np.array([bonds[0], bonds[1] * math.exp(state[2])]) / model.numeraire(time, state=state)

    assert deflated(0.0, process.initialValues()) == pytest.approx([math.exp(-0.27), 1.1 * math.exp(-0.18)], rel=1e-12)
    mean = sum(weight * deflated(4.2, state) for state, weight in quadrature(process, 1.7, start, 2.5, 6))
    assert mean == pytest.approx(deflated(1.7, start), rel=1e-8)


def test_drift_and_diffusion_are_the_models_equations(market):
    model, state, time = market.model, [0.01, -0.02, 0.2], 3.3
    process = model.stateProcess()
    scales = np.array([0.01 * math.exp(0.03 * time), 0.008 * math.exp(0.02 * time), 0.1])
    covariance = np.array([[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]]) * np.outer(scales, scales)
    assert matrix(process.diffusion(time, state)) == pytest.approx(np.linalg.cholesky(covariance), abs=1e-7)
    usd, eur = (-math.log(model.zerobond(time + 1e-5, time, state=state, currency=c)) / 1e-5 for c in (USD, EUR))
    to_measure = (math.exp(-0.03 * 60) - math.exp(-0.03 * time)) / 0.03 * covariance[0, 2]
    assert list(process.drift(time, state)) == pytest.approx([0, 0, usd - eur - 0.005 + to_measure], abs=1e-7)
    root = matrix(process.stdDeviation(time, state, 2.0))
    assert root @ root.T == pytest.approx(matrix(process.covariance(time, state, 2.0)), abs=1e-15)
    assert list(process.evolve(time, state, 2.0, [0, 0, 0])) == list(process.expectation(time, state, 2.0))


def test_cpp_refuses_the_process(market):
    process = market.usd.stateProcess()
    normals = ql.GaussianRandomSequenceGenerator(ql.UniformRandomSequenceGenerator(2, ql.UniformRandomGenerator(1)))
    for use in (
        lambda: ql.GaussianMultiPathGenerator(process, [0.5, 1.0], normals, False),
        lambda: ql.GaussianPathGenerator(process, 1.0, 2, normals, False),
        lambda: ql.StochasticProcessArray([process], ql.Matrix([[1.0]])),
        lambda: ql.StochasticProcess.size(process),
    ):
        with pytest.raises(TypeError):
            use()


def test_native_engines_on_implied_curves_give_the_swaptions_value(market):
    """The mean, over the state, of what QuantLib says that the swap is worth then."""
    start, forecast = date(2030), flat(0.034)

    def swap(curve):
        periods = schedule(2033, start=2030)
        return ql.VanillaSwap(ql.Swap.Payer, 1e6, periods, 0.03, DAY_COUNT, periods, index(USD, curve), 0, DAY_COUNT)

    def deflated(y):
        curves = [
            qlx.ImpliedYieldCurve(market.usd, start, y, forecast_curve=b, end=date(2033)) for b in (None, forecast)
        ]
        discount, projection = map(ql.YieldTermStructureHandle, curves)
        trade = swap(projection)
        trade.setPricingEngine(ql.DiscountingSwapEngine(discount))
        return trade.NPV() / market.usd.numeraire(start, y)

    nodes, weights = np.polynomial.legendre.leggauss(20)
    root = ql.Brent().solve(deflated, 1e-7, 0.0, -1.0, 1.0)
    states = root + 3.5 * (nodes + 1)
    value = 3.5 * sum(w * deflated(y) * ql.NormalDistribution()(y) for y, w in zip(states, weights, strict=True))
    option = qlx.SwapOption(swap(forecast), ql.EuropeanExercise(start))
    assert value == pytest.approx(qlx.AnalyticEngine(market.usd).price(option).npv, rel=1e-7)


def test_implied_fx_structures_price_an_option_in_a_native_engine():
    steps = qlx.PiecewiseConstant([date(2032, 3, 3)], [0.08, 0.14])
    market, expiry, y = Market(volatilities=(0.01, 0.008, steps)), date(2034, 5, 7), [0.5, -1.0, 0.7]
    model, terms = market.model, {"end": date(2035)}
    usd, eur = (qlx.ImpliedYieldCurve(model, DATE, y, currency=currency, **terms) for currency in (USD, EUR))
    forwards = qlx.ImpliedForwardCurve(model, market.fx, DATE, y, **terms)
    assert forwards.forward(expiry) == pytest.approx(forwards.spot() * eur.discount(expiry) / usd.discount(expiry))
    volatility = qlx.ImpliedBlackVolatility(model, market.fx, DATE, **terms)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 1.3), ql.EuropeanExercise(expiry))
    ql.Settings.instance().evaluationDate = DATE
    handles = ql.YieldTermStructureHandle(eur), ql.YieldTermStructureHandle(usd)
    spot, surface = ql.makeQuoteHandle(forwards.spot()), ql.BlackVolTermStructureHandle(volatility)
    option.setPricingEngine(ql.AnalyticEuropeanEngine(ql.GarmanKohlagenProcess(spot, *handles, surface)))
    # The same model, restarted from that date and state.
    later = Market(usd_rate=0.0, volatilities=(0.01, 0.008, steps), spot=forwards.spot())
    rates = [
        qlx.LinearGaussMarkov(currency, curve, reversion=reversion, volatility=sigma)
        for currency, curve, reversion, sigma in ((USD, usd, 0.03, 0.01), (EUR, eur, 0.02, 0.008))
    ]
    pairs = {(rates[0], rates[1]): 0.5, (rates[0], later.fx): -0.2, (rates[1], later.fx): 0.3}
    restarted = qlx.CrossAssetModel([*rates, later.fx], correlations=pairs)
    assert option.NPV() == pytest.approx(qlx.AnalyticEngine(restarted, underlying=later.fx).price(option).npv, rel=1e-6)


def test_an_implied_curve_ends_with_the_models():
    curve = ql.DiscountCurve([TODAY, date(2027, 3, 9), date(2031)], [1.0, 0.95, 0.8], DAY_COUNT)
    implied = qlx.ImpliedYieldCurve(qlx.LinearGaussMarkov(USD, curve, reversion=0.0, volatility=0.0), date(2026))
    assert implied.maxDate() == date(2031)
    assert implied.discount(date(2027, 3, 9)) == pytest.approx(0.95 / curve.discount(date(2026)), rel=1e-13)


def test_other_gaussian_families_have_a_state_too():
    rates = qlx.MultiFactorHullWhite(
        USD, flat(0.03), reversions=[0.02, 0.4], volatilities=[0.01, 0.008], correlation=-0.6
    )
    share = qlx.EquityBlackScholes("ACME", USD, 50.0, flat(0.01), volatility=0.2)
    model = qlx.CrossAssetModel([rates, share], correlations={(rates[0], share): 0.3})
    process = model.stateProcess()
    states = quadrature(process, 0.0, process.initialValues(), 1.0, 6)
    mean = sum(weight * math.exp(state[2]) / model.numeraire(1.0, state=state) for state, weight in states)
    assert mean == pytest.approx(50 * math.exp(-0.01), rel=1e-8)


def test_a_markov_functional_model_has_a_process_and_curves(market):
    model = qlx.MarkovFunctional(index(USD, market.usd_curve), schedule(2028), markov.flat_caplets(), reversion=0.05)
    assert model.stateProcess().diffusion(1.6, [0.0])[0][0] == pytest.approx(math.exp(0.05 * 1.6), rel=1e-3)
    curve = qlx.ImpliedYieldCurve(model, date(2027), 1.0)
    assert curve.discount(date(2028)) == pytest.approx(model.zerobond(date(2028), date(2027), 1.0), rel=1e-12)


def test_a_markov_functional_hybrids_curves_price_its_fx_option():
    """Two steps of the process, discounted and paid on the implied curves, against the Gaussian twin's closed form."""
    twins = markov.Twins(end=2028)
    (model, fx), (gaussian, gaussian_fx) = twins.markov(form="exponential"), twins.gaussian
    process, (first, second) = model.stateProcess(), (date(2026), date(2027))
    assert process.labels() == ["x USD", "x EUR", "y EUR"]
    strike, value = 1.12, 0.0
    for state, weight in quadrature(process, 0.0, process.initialValues(), 1.0, 5):
        curve = qlx.ImpliedForwardCurve(model, fx, first, state=state, end=second)
        mean, spread = process.expectation(1.0, state, 1.0), math.sqrt(process.covariance(1.0, state, 1.0)[2][2])
        spots = [
            qlx.ImpliedForwardCurve(model, fx, second, state=[mean[0], mean[1], mean[2] + shift], end=second + 1).spot()
            for shift in (0.0, spread)
        ]
        deviation = math.log(spots[1] / spots[0])
        assert spots[0] * math.exp(deviation**2 / 2) == pytest.approx(curve.forward(second), rel=2e-6)
        call = ql.blackFormula(ql.Option.Call, strike, curve.forward(second), deviation)
        value += weight * model.zerobond(first) * model.zerobond(second, first, state=state) * call
    expected = qlx.AnalyticEngine(gaussian, underlying=gaussian_fx).price(markov.option(ql.Option.Call, strike, second))
    assert value == pytest.approx(expected.npv, rel=2e-3)
    high, low = (qlx.ImpliedForwardCurve(model, fx, second, [0, 0, y], end=second + 1).spot() for y in (1, -1))
    assert math.log(high / low) / 2 == pytest.approx(twins.fx_volatility.blackVol(second, 1) * 2**0.5, rel=5e-3)


def test_a_libor_market_models_process_keeps_bonds_martingales_and_its_rates_displaced_lognormal():
    desk = libor.Desk(2)
    model, process, end = desk.model, desk.model.stateProcess(), list(desk.usd_schedule)[-1]
    start, time = list(process.initialValues()), 7 / 365
    mean, root = np.array(process.expectation(0.0, start, time)), matrix(process.stdDeviation(0.0, start, time))
    # Three Gauss-Hermite points along each column give the expectation, but for cross terms of fourth order.
    columns = [3**0.5 * column for column in root.T if column.any()]

    def expected(function):
        return function(mean) + sum(function(mean + c) + function(mean - c) - 2 * function(mean) for c in columns) / 6

    def deflated(state):
        return model.zerobond(end, time, state=state) / model.numeraire(time, state=state)

    def foreign(state):
        curve = qlx.ImpliedForwardCurve(model, desk.fx, TODAY + 7, state=state, end=TODAY + 8)
        return curve.spot() * model.zerobond(end, time, state=state, currency=EUR) / model.numeraire(time, state=state)

    assert expected(deflated) == pytest.approx(desk.usd_curve.discount(end), rel=5e-9)
    assert expected(foreign) == pytest.approx(1.1 * desk.eur_curve.discount(end), rel=5e-9)

    fixing, last = desk.usd_index.fixingDate(list(desk.usd_schedule)[-2]), process.labels().index("log EUR 1") - 1
    state = np.zeros(process.size())
    state[last] = 0.3
    curve = qlx.ImpliedYieldCurve(model, fixing, state=state, forecast_curve=desk.usd_index.forwardingTermStructure())
    period = list(desk.usd_schedule)[-2], end, ql.Actual360(), ql.Simple
    today = desk.usd_index.forwardingTermStructure().forwardRate(*period).rate()
    assert curve.forwardRate(*period).rate() + 0.02 == pytest.approx((today + 0.02) * math.exp(0.3), rel=1e-4)


CASES = {
    "y has 1 values.*z USD, z EUR, log EUR": lambda m: m.model.zerobond(5.0, 1.0, 1.0),
    "matures before": lambda m: m.usd.zerobond(1.0, 5.0),
    "reference is -1": lambda m: m.usd.numeraire(-1.0),
    "each of y is nan": lambda m: m.usd.numeraire(1.0, math.nan),
    "not both": lambda m: m.usd.numeraire(1.0, 1.0, state=[0.0]),
    "overflows": lambda m: m.usd.zerobond(30.0, 5.0, -1e6),
    "needs EUR": lambda m: m.usd.zerobond(5.0, currency=EUR),
    "dt is -1": lambda m: m.usd.stateProcess().expectation(0.0, [0.0], -1.0),
    "end must be after": lambda m: qlx.ImpliedYieldCurve(m.usd, DATE, end=DATE),
    "underlying must be the component of an asset": lambda m: qlx.ImpliedBlackVolatility(m.model, m.eur, DATE),
    "steps of at most 1 years": lambda m: (p := libor.prdc(3)[0].stateProcess()).expectation(0, p.initialValues(), 2),
    "passes the fixing": lambda m: markov.Twins(end=2028).markov()[0].stateProcess().expectation(0, [0] * 3, 2),
    "whole path": lambda m: markov.Twins(end=2028).markov()[0].numeraire(1.0),
}


@pytest.mark.parametrize("message", CASES)
def test_bad_input_is_named(market, message):
    with pytest.raises(qlx.QlxError, match=message):
        CASES[message](market)
