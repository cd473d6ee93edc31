import numpy as np
import pytest
import QuantLib as ql
from numpy.polynomial.hermite_e import hermegauss
from scipy.optimize import brentq
from scipy.special import ndtr

import qlx
from qlx.calibration.helpers import rate_targets
from tests.hybrids import BENCHMARKS, CALL, PUT, REVERSIONS, duration, integral, note, swap_index, usd_surface, years
from tests.reference import DAY_COUNT, NOTIONAL, TODAY, USD, date, flat, index, schedule

G2_TERMS = (0.5, 0.012, 0.04, 0.009, -0.7)


def two_factors(curve, terms=G2_TERMS):
    a, sigma, b, eta, rho = terms
    return qlx.MultiFactorHullWhite(USD, curve, reversions=[a, b], volatilities=[sigma, eta], correlation=rho)


@pytest.mark.parametrize("side", [ql.Swap.Payer, ql.Swap.Receiver])
@pytest.mark.parametrize("rate", [0.015, 0.03, 0.05])
def test_swaption_matches_g2(market, side, rate):
    swaption = ql.Swaption(market.swap(side, rate=rate), ql.EuropeanExercise(date(2026)))
    ours = qlx.AnalyticEngine(two_factors(market.usd_curve)).price(swaption).npv
    swaption.setPricingEngine(ql.G2SwaptionEngine(ql.G2(market.usd_curve, *G2_TERMS), 9.0, 600))
    assert ours == pytest.approx(swaption.NPV(), abs=1e-10 * NOTIONAL)


def test_bond_options_and_caplets_match_g2(market):
    g2, engine = ql.G2(market.usd_curve, *G2_TERMS), qlx.AnalyticEngine(two_factors(market.usd_curve))
    start, end = date(2030), date(2031)
    for side, strike in ((CALL, 0.96), (PUT, 0.98)):
        expected = g2.discountBondOption(side, strike, years(start), years(end))
        assert engine.price(qlx.ZeroBondOption(side, USD, strike, start, end)).npv == pytest.approx(expected, rel=1e-10)
    # With a basis, the index's growth is a constant times the discount curve's.
    basis = np.exp(0.006)
    leg = ql.IborLeg([1.0], schedule(2031, start=2030), index(USD, flat(0.036)))
    expected = 1.04 * g2.discountBondOption(PUT, basis / 1.04, years(start), years(end))
    assert engine.price(ql.Cap(leg, [0.04])).npv == pytest.approx(expected, rel=1e-10)


def test_piecewise_volatilities_and_correlations_give_the_integrated_variance(market):
    reversions, switch, start, end = np.array([0.02, 0.3, 1.0]), date(2027), date(2030), date(2035)
    early, late = np.array([[1, -0.6, 0.2], [-0.6, 1, -0.5], [0.2, -0.5, 1]]), np.eye(3)
    volatilities = [qlx.PiecewiseConstant([date(2028)], [0.008, 0.012]), 0.01, 0.015]
    correlation = qlx.PiecewiseConstant([switch], [early, late])
    model = qlx.MultiFactorHullWhite(
        USD, market.usd_curve, reversions=reversions, volatilities=volatilities, correlation=correlation
    )

    def variance_rate(t):
        sizes = np.array([0.008 if t < years(date(2028)) else 0.012, 0.01, 0.015])
        loading = sizes * (duration(reversions, years(end) - t) - duration(reversions, years(start) - t))
        return loading @ (early if t < years(switch) else late) @ loading

    deviation = integral(variance_rate, 0, years(start), [years(switch), years(date(2028))]) ** 0.5
    discount = market.usd_curve.discount
    expected = ql.blackFormula(CALL, 0.85, discount(end) / discount(start), deviation, discount(start))
    assert qlx.AnalyticEngine(model).price(qlx.ZeroBondOption(CALL, USD, 0.85, start, end)).npv == pytest.approx(
        expected, rel=1e-10
    )
    assert np.array(model.correlation().values) == pytest.approx(np.array([early, late]))


def many_factors(curve, count):
    """Each of the two factors of `G2_TERMS`, split into perfectly correlated parts."""
    a, sigma, b, eta, rho = G2_TERMS
    correlation = np.kron([[1, rho], [rho, 1]], np.ones((count, count)))
    terms = {"reversions": np.repeat([a, b], count), "volatilities": np.repeat([sigma, eta], count) / count}
    return qlx.MultiFactorHullWhite(USD, curve, correlation=correlation, **terms)


def test_split_factors_change_nothing(market):
    swaption = ql.Swaption(market.swap(), ql.EuropeanExercise(date(2026)))
    for engine in (qlx.AnalyticEngine, qlx.SchragerPelsserEngine):
        two, ten = (engine(many_factors(market.usd_curve, count)).price(swaption).npv for count in (1, 5))
        assert ten == pytest.approx(two, rel=1e-9)


def test_schrager_pelsser_is_the_published_formula_and_near_the_exact_value(market):
    a, sigma, b, eta, rho = G2_TERMS
    periods, discount = schedule(2040, start=2030), market.usd_curve.discount
    times, bonds = np.array([(years(day), discount(day)) for day in periods]).T
    annuity = np.diff(times) @ bonds[1:]
    rate, reversions = (bonds[0] - bonds[-1]) / annuity, np.array([a, b])
    decayed = np.exp(-np.outer(reversions, times)) * bonds
    slopes = (
        (decayed[:, 0] - decayed[:, -1] - rate * decayed[:, 1:] @ np.diff(times)) / annuity * [sigma, eta] / reversions
    )
    sums = reversions[:, None] + reversions
    deviation = (slopes @ (np.array([[1, rho], [rho, 1]]) * np.expm1(sums * times[0]) / sums) @ slopes) ** 0.5
    model = two_factors(market.usd_curve)
    for strike in (0.0, 0.03, 0.04):
        swap = ql.VanillaSwap(
            ql.Swap.Payer, 1.0, periods, strike, DAY_COUNT, periods, index(USD, market.usd_curve), 0.0, DAY_COUNT
        )
        swaption = ql.Swaption(swap, ql.EuropeanExercise(date(2030)))
        value = qlx.SchragerPelsserEngine(model).price(swaption).npv
        assert value == pytest.approx(ql.bachelierBlackFormula(CALL, strike, rate, deviation, annuity), rel=1e-10)
        assert value == pytest.approx(qlx.AnalyticEngine(model).price(swaption).npv, abs=3e-4)
    with pytest.raises(qlx.UnsupportedError, match="European swaptions"):
        qlx.SchragerPelsserEngine(model).price(market.trade("S1"))


def test_cms_spread_payoffs_match_integration_over_quantlibs_g2_bonds(market):
    a, sigma, b, eta, rho = G2_TERMS
    g2, expiry, paid = ql.G2(market.usd_curve, *G2_TERMS), date(2030), date(2031)
    t, end = years(expiry), years(paid)
    sizes, reversions = np.array([[sigma**2, rho * sigma * eta], [rho * sigma * eta, eta**2]]), np.array([a, b])
    covariance = sizes * duration(reversions[:, None] + reversions, t)
    mean = [
        -integral(lambda s, i=i: np.exp(-reversions[i] * (t - s)) * sizes[i] @ duration(reversions, end - s), 0, t)
        for i in (0, 1)
    ]
    times = np.array([years(date(year)) for year in range(2030, 2041)])
    levels = np.array([g2.discountBond(t, maturity, ql.Array([0.0, 0.0])) for maturity in times])
    exposures = duration(reversions[:, None], times - t)

    def spread(first, second):
        bonds = levels * np.exp(-(mean + np.linalg.cholesky(covariance) @ [first, second]) @ exposures)
        return sum(sign * (1 - bonds[n]) / (np.diff(times)[:n] @ bonds[1 : n + 1]) for sign, n in ((1, 10), (-1, 2)))

    option = digital = 0.0
    for second, weight in zip(*hermegauss(16), strict=True):
        root = brentq(lambda x, y=second: spread(x, y) - 0.001, -30, 30)  # the spread falls as the fast factor rises
        option += (
            weight * integral(lambda x, y=second: (spread(x, y) - 0.001) * np.exp(-x * x / 2), -12, root) / (2 * np.pi)
        )
        digital += weight * ndtr(root) / (2 * np.pi) ** 0.5
    spread_index = ql.SwapSpreadIndex(
        "Spread", swap_index(10, USD, market.usd_curve), swap_index(2, USD, market.usd_curve)
    )
    engine = qlx.AnalyticEngine(two_factors(market.usd_curve))
    for expected, payoff in ((option, lambda m, s: m.maximum(s - 0.001, 0)), (digital, lambda m, s: m.above(s, 0.001))):
        trade = note(USD, lambda m, f=payoff: f(m, m.rate(spread_index, expiry)), expiry, paid)
        assert engine.price(trade).npv == pytest.approx(expected * market.usd_curve.discount(paid), rel=1e-8)


def test_payoffs_that_quadrature_cannot_see_are_refused(market):
    engine, rate = qlx.AnalyticEngine(market.usd), index(USD, market.usd_curve)
    with pytest.raises(qlx.UnsupportedError, match="kinks cannot be seen"):
        engine.price(note(USD, lambda m: m.apply(np.sign, m.rate(rate, date(2030))), date(2030)))
    with pytest.raises(qlx.UnsupportedError, match="not finite"):
        engine.price(note(USD, lambda m: m.log(m.rate(rate, date(2030))), date(2030)))
    with pytest.raises(qlx.UnsupportedError, match="does not converge"):
        engine.price(note(USD, lambda m: 1 / m.rate(rate, date(2030)), date(2030)))


def test_benchmark_correlations_hold_on_every_piece(market):
    volatilities = [qlx.PiecewiseConstant([date(2028)], [0.008, 0.015]), 0.01]
    usd = qlx.MultiFactorHullWhite(
        USD, market.usd_curve, reversions=[0.5, 0.04], volatilities=volatilities, correlation=-0.7
    )
    share = qlx.EquityBlackScholes("ACME", USD, 100.0, volatility=0.2)
    for wanted in ({2: 0.3}, {0: -0.1, 10: 0.3}):
        correlations = {(usd.benchmark(ql.Period(tenor, ql.Years)), share): value for tenor, value in wanted.items()}
        system = qlx.CrossAssetModel([usd, share], correlations=correlations)._freeze(TODAY.serialNumber())
        for first, matrix in zip((0.008, 0.015), np.array(system.correlations), strict=True):
            for tenor, value in wanted.items():
                weights = np.array([first * np.exp(-0.5 * tenor), 0.01 * np.exp(-0.04 * tenor), 0.0])
                assert weights @ matrix[2] / (weights @ matrix @ weights) ** 0.5 == pytest.approx(value)


def quoted_by(model, curve, expiry, end, *, forecast=None, kind=ql.Normal):
    """A swaption helper at the model's own price."""
    quote, ibor = ql.SimpleQuote(0.01 if kind == ql.Normal else 0.3), index(USD, forecast or curve)
    terms = ibor, ql.Period("1Y"), DAY_COUNT, DAY_COUNT, curve, 0, ql.nullDouble(), 1.0, kind
    helper = ql.SwaptionHelper(date(expiry), date(end), ql.QuoteHandle(quote), *terms)
    quote.setValue(
        helper.impliedVolatility(qlx.AnalyticEngine(model).price(helper.swaption()).npv, 1e-14, 200, 1e-4, 2.0)
    )
    return helper


def test_diagonal_bootstrap_keeps_the_ratios(market):
    curve, dates, levels = market.usd_curve, [date(2026), date(2028)], np.array([0.012, 0.016, 0.009])
    volatilities = [qlx.PiecewiseConstant(dates, levels * ratio) for ratio in (1.0, 0.75)]
    truth = qlx.MultiFactorHullWhite(USD, curve, reversions=[0.5, 0.04], volatilities=volatilities, correlation=-0.7)
    model = two_factors(curve)
    helpers = [quoted_by(truth, curve, year, 2035, forecast=flat(0.036)) for year in (2031, 2026, 2028)]
    for _ in range(2):
        assert model.calibrate(helpers).max_error < 1e-10
        assert model.params() == pytest.approx(truth.params(), rel=1e-8)


@pytest.mark.parametrize("kind", [ql.Normal, ql.ShiftedLognormal])
def test_surface_fit_recovers_benchmark_volatilities_from_swaptions_and_caps(market, kind):
    curve, tenors, switch = market.usd_curve, np.array([1.0, 10.0]), date(2028)
    inverse = np.linalg.inv(np.exp(-np.outer(tenors, [0.5, 0.04])))
    pieces = [inverse @ (np.outer(v, v) * [[1, 0.6], [0.6, 1]]) @ inverse.T for v in ([0.011, 0.008], [0.007, 0.009])]
    sizes = np.sqrt([np.diag(piece) for piece in pieces])
    truth = qlx.MultiFactorHullWhite(
        USD,
        curve,
        reversions=[0.5, 0.04],
        volatilities=[qlx.PiecewiseConstant([switch], column) for column in sizes.T],
        correlation=qlx.PiecewiseConstant([switch], [p[0, 1] / s.prod() for p, s in zip(pieces, sizes, strict=True)]),
    )
    helpers = [quoted_by(truth, curve, year, year + n, kind=kind) for year in (2026, 2028, 2032) for n in (1, 4, 10)]
    ibor, quote = index(USD, curve), ql.SimpleQuote(0.01)
    cap = ql.CapHelper(ql.Period("6Y"), ql.QuoteHandle(quote), ibor, ql.Annual, DAY_COUNT, False, curve, 0, ql.Normal)
    instrument = rate_targets([cap], USD, truth._curve, ibor)[0].instrument
    quote.setValue(cap.impliedVolatility(qlx.AnalyticEngine(truth).price(instrument).npv, 1e-14, 200, 1e-4, 0.1))
    model = two_factors(curve)
    options = {
        "benchmarks": [ql.Period("1Y"), ql.Period("10Y")],
        "benchmark_correlation": 0.6,
        "dates": [switch],
        "index": ibor,
    }
    report = qlx.CrossAssetModel([model]).calibrate(
        {model: [*helpers, cap]}, options={model: {**options, "smoothness": 0}}
    )
    assert all(abs(fit.error) < 1e-4 * fit.market_volatility for fit in report.fits)
    assert model.params() == pytest.approx(truth.params(), rel=1e-3)
    # A heavy penalty leaves one constant volatility, and so a worse fit.
    assert model.calibrate([*helpers, cap], **options, smoothness=1e6).rms_error > 1e-4
    assert np.ptp(model.volatilities()[0].values) < 1e-7


def test_three_factors_fit_the_usd_surface_better_than_one(snapshot):
    market, helpers = usd_surface(
        snapshot, expiries=("6M", "2Y", "5Y", "10Y", "20Y"), tenors=("1Y", "2Y", "5Y", "10Y", "20Y")
    )
    one = qlx.MultiFactorHullWhite(USD, market.usd_curve, reversions=[0.01], volatilities=[0.01])
    three = qlx.MultiFactorHullWhite(
        USD, market.usd_curve, reversions=REVERSIONS, volatilities=[0.01] * 3, correlation=0.0
    )
    single = one.calibrate(helpers, benchmarks=[ql.Period("10Y")], smoothness=0)
    assert three.calibrate(helpers, **BENCHMARKS).rms_error < single.rms_error / 2


def test_stock_cms_trades_agree_with_the_rollback(market):
    curve, model = market.usd_curve, two_factors(market.usd_curve)
    long, periods = swap_index(10, USD, curve, flat(0.034)), schedule(2030, start=2027)
    spread = ql.CmsSpreadLeg([1.0], periods, ql.SwapSpreadIndex("Spread", long, swap_index(2, USD, curve)), DAY_COUNT)
    cash = ql.Settlement.Cash, ql.Settlement.ParYieldCurve
    for trade, notional in (
        (ql.Swap(ql.CmsLeg([1.0], periods, long, DAY_COUNT, caps=[0.04], floors=[0.02]), spread), 1.0),
        (ql.Cap(spread, [0.005]), 1.0),
        (qlx.DigitalCapFloor(PUT, spread, 0.003, payout=0.05), 1.0),
        (ql.Swaption(market.swap(), ql.EuropeanExercise(date(2026)), *cash), NOTIONAL),
    ):
        exact, lattice = (engine(model).price(trade) for engine in (qlx.AnalyticEngine, qlx.RollbackEngine))
        assert exact.npv == pytest.approx(lattice.npv, abs=1e-6 * notional)
        assert exact.exercise_probabilities == pytest.approx(lattice.exercise_probabilities, abs=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_quadrature_agrees_with_the_lognormal_formulas(market, seed):
    """A payoff hidden inside exp(log(...)) takes the general route, and must keep its value."""
    random = np.random.default_rng(seed)
    reversions, loadings = random.choice([-0.02, 0.0, 1e-9, 0.1, 0.8], 3, replace=False), random.normal(size=(3, 4))
    terms = {"volatilities": random.uniform(0, 0.012, 3), "correlation": np.corrcoef(loadings)}
    engine = qlx.AnalyticEngine(qlx.MultiFactorHullWhite(USD, market.usd_curve, reversions=reversions, **terms))
    expiry, strike = date(2026 + 3 * seed), random.uniform(1.5, 1.8)

    def payoff(m, wrap):
        bonds = wrap(m, m.zerobond(USD, expiry, expiry + 700) + m.zerobond(USD, expiry, expiry + 4000))
        return m.maximum(bonds - strike, 0) + m.above(strike, bonds) * m.zerobond(USD, expiry, expiry + 2000)

    plain, hidden = (
        engine.price(note(USD, lambda m, w=wrap: payoff(m, w), expiry, expiry + 365)).npv
        for wrap in (lambda _, x: x, lambda m, x: m.exp(m.log(x)))
    )
    assert hidden == pytest.approx(plain, abs=1e-7)


def test_schrager_pelsser_caps_are_close_and_keep_parity(market):
    model, leg = two_factors(market.usd_curve), ql.IborLeg([1.0], schedule(2035, 6), index(USD, flat(0.034), 6))
    cap, floor = (qlx.SchragerPelsserEngine(model).price(kind(leg, [0.035])).npv for kind in (ql.Cap, ql.Floor))
    exact_cap, exact_floor = (qlx.AnalyticEngine(model).price(kind(leg, [0.035])).npv for kind in (ql.Cap, ql.Floor))
    assert cap == pytest.approx(exact_cap, rel=1e-3)
    assert cap - floor == pytest.approx(exact_cap - exact_floor, abs=1e-12)


def test_a_fast_factor_on_a_long_trade(market):
    """Past the numeraire's own date, a fast factor's bonds would explode."""
    model = qlx.MultiFactorHullWhite(
        USD, flat(0.03), reversions=[0.03, 1.5], volatilities=[0.008, 0.02], correlation=-0.5
    )
    cap = ql.Cap(ql.IborLeg([1e4], schedule(2055), index(USD, flat(0.03))), [0.03])
    exact = qlx.AnalyticEngine(model).price(cap).npv
    assert qlx.RollbackEngine(model).price(cap).npv == pytest.approx(exact, abs=0.05)
    for measure in (None, "risk-neutral"):
        sampled = qlx.LsmEngine(model, paths=4096, measure=measure).price(cap)
        assert sampled.npv == pytest.approx(exact, abs=4 * sampled.error_estimate)
