"""The LIBOR market models' dynamics and prices."""

import pickle

import numpy as np
import pytest
import QuantLib as ql

import qlx
from qlx.core.contracts.expressions import Claim
from qlx.core.dynamics.libor_market.covariance import reduced_root
from qlx.core.dynamics.libor_market.steps import Drift
from qlx.core.dynamics.simulation import Request, Restart, build_simulator
from qlx.core.numerics.correlations import nearest_correlation
from qlx.core.numerics.normals import Normals, mean_and_error
from tests import libor
from tests.libor import NOTIONAL, Desk, caplet_volatility, day_index, tenor_dates
from tests.reference import DAY_COUNT, EUR, GBP, TODAY, USD, flat


def system_of(model):
    return model._freeze(TODAY.serialNumber())


def single(years=5, **terms):
    terms = {"volatility": 0.2, "correlation_decay": 0.1, **terms}
    return qlx.LiborMarketModel(day_index(USD, flat(0.03)), ql.Schedule(tenor_dates(years)), **terms)


@pytest.mark.parametrize(("count", "factors"), [(10, 3), (10, 10), (110, 4)])
def test_drifts_agree_with_quantlib(count, factors):
    random = np.random.default_rng(count)
    root, forwards = 0.1 * random.normal(size=(count, factors)), random.uniform(0.01, 0.06, count)
    shifts, accruals = random.uniform(0, 0.03, count), random.uniform(0.2, 0.6, count)
    calculator = ql.LMMDriftCalculator(ql.Matrix(root.tolist()), shifts.tolist(), accruals.tolist(), 0, 0)
    theirs = ql.DoubleVector(count)
    calculator.compute(forwards.tolist(), theirs)
    weights = (accruals * (forwards + shifts) / (1 + accruals * forwards))[:, None]
    assert Drift(root)(weights)[:, 0] == pytest.approx(list(theirs), abs=1e-15)
    assert Drift(root)(weights, transposed=True) == pytest.approx(np.triu(root @ root.T) @ weights, abs=1e-15)


@pytest.mark.parametrize("scheme", ["log-euler", "predictor-corrector"])
def test_deflated_bonds_are_martingales_on_and_off_the_grid(scheme):
    system = system_of(Desk(volatility=0.3, scheme=scheme).model)
    times, maturities = (0.1, 1.37, 3.0, 4.6), (1.36, 2.0, 3.77, 5.0)
    deliveries = tuple((unit, maturity) for unit in ("EUR", "USD") for maturity in maturities)
    simulator = build_simulator(system, Request(times, deliveries, "USD", 5.0))
    normals = Normals(simulator.times, simulator.factors, 8192, "sobol", (3,))
    blocks = [simulator.simulate(normals.block(number)) for number in range(normals.blocks)]
    for claim in (Claim(unit, time, maturity) for time in times for unit, maturity in deliveries):
        mean, error = mean_and_error(np.hstack([paths.observe(claim).reshape(32, -1) for paths in blocks]).mean(axis=1))
        assert abs(mean - 1) <= 4 * error + 1e-12
        assert error < 4e-4


def test_the_corrector_removes_most_of_the_bias_of_long_steps():
    biases = []
    for scheme in ("log-euler", "predictor-corrector"):
        system = system_of(single(12, volatility=0.5, correlation_decay=0.0, factors=1, scheme=scheme))
        simulator = build_simulator(system, Request((6.0,), (("USD", 13.0),), "USD", 13.0))
        paths = simulator.simulate(Normals(simulator.times, 1, 8192, "sobol", (0,)).block(0))
        biases.append(abs(paths.observe(Claim("USD", 6.0, 13.0)).mean() - 1))
    assert biases[1] < 1e-3
    assert biases[0] > 5 * biases[1]


def test_a_restart_with_the_same_normals_gives_the_same_paths():
    deliveries = (("EUR", 1.0), ("EUR", 4.2), ("USD", 1.9), ("USD", 4.9))
    simulator = build_simulator(system_of(Desk().model), Request((2.1, 3.3), deliveries, "USD", 4.9))
    normals, parents = np.random.default_rng(1).normal(size=(len(simulator.times), 7, 8)), np.array([5, 2, 2])
    paths = simulator.simulate(normals)
    branch = simulator.simulate(normals[simulator.steps_until(2.1) :, :, parents], Restart(paths, 2.1, parents))
    for claim in (Claim(unit, 3.3, maturity) for unit, maturity in deliveries):
        assert branch.observe(claim) == pytest.approx(paths.observe(claim)[parents], rel=1e-13)


def test_forgotten_rates_come_back_as_they_were():
    deliveries = (("EUR", 4.2), ("USD", 4.9))
    simulator = build_simulator(system_of(Desk().model), Request((1.2, 3.3), deliveries, "USD", 4.9))
    normals = np.random.default_rng(1).normal(size=(len(simulator.times), 7, 1024))
    paths, forgetful, narrow = (simulator.simulate(item) for item in (normals, normals, normals[..., :10]))
    forgetful.regressors(3.3)
    for claim in (Claim(unit, time, maturity) for time in (1.2, 3.3) for unit, maturity in deliveries):
        assert forgetful.observe(claim) == pytest.approx(paths.observe(claim), rel=1e-14)
        assert narrow.observe(claim) == pytest.approx(paths.observe(claim)[:10], rel=1e-13)
    assert forgetful.keeps_past


@pytest.mark.parametrize("strike", [0.015, 0.04])
def test_caps_of_both_currencies_reprice_with_a_basis_and_few_factors(strike):
    desk = Desk(volatility=0.25, factors=3)
    sides = (
        (desk.usd_index, desk.usd_schedule, desk.usd_curve, 1.0),
        (desk.eur_index, desk.eur_schedule, desk.eur_curve, 1.1),
    )
    for index, schedule, curve, spot in sides:
        cap = ql.Cap(ql.IborLeg([NOTIONAL], schedule, index), [strike])
        cap.setPricingEngine(ql.BlackCapFloorEngine(curve, caplet_volatility(0.25, shift=0.02)))
        result = qlx.LsmEngine(desk.model, paths=8192).price(cap)
        assert abs(result.npv - spot * cap.NPV()) < 4 * result.error_estimate < 4


def test_the_largest_displacement_gives_the_gaussian_model():
    """Each 1 + τL is then lognormal, as under Hull-White with no reversion."""
    dates, curves = tenor_dates(6), (flat(0.03), flat(0.02))
    schedule, indexes = ql.Schedule(dates), (day_index(USD, curves[0]), day_index(EUR, curves[1]))
    terms = {"displacement": 1.0, "correlation_decay": 0.0}
    usd, eur = (
        qlx.LiborMarketModel(i, schedule, volatility=v, **terms) for i, v in zip(indexes, (0.01, 0.008), strict=True)
    )
    model = libor.joined(usd, eur, qlx.FxBlackScholes(EUR, USD, 1.1, volatility=0.1), (0.5, -0.2, 0.3))
    swap = ql.VanillaSwap(ql.Swap.Payer, NOTIONAL, schedule, 0.03, DAY_COUNT, schedule, indexes[0], 0.0, DAY_COUNT)
    option = qlx.SwapOption(swap, ql.BermudanExercise(dates[:-1]))
    gaussian = qlx.LinearGaussMarkov(USD, curves[0], reversion=0.0, volatility=0.01)
    result = qlx.LsmEngine(model, paths=8192).price(option)
    assert abs(result.npv - qlx.RollbackEngine(gaussian).price(option).npv) < 4 * result.error_estimate + 0.1

    leg = qlx.StructuredLeg(schedule, NOTIONAL, USD, lambda p, m: m.rate(indexes[1], p.start), day_counter=DAY_COUNT)
    result, expected = qlx.LsmEngine(model, paths=8192).price(qlx.StructuredSwap(receive=leg)), 0.0
    for n in range(1, 7):
        # Rate n's covariance with the forward FX rate to its payment, which holds each rate j up to n until year j.
        quanto = 0.008 * (0.3 * 0.1 * n + (0.5 * 0.01 - 0.008) * n * (n + 1) / 2)
        expected += NOTIONAL * np.exp(-0.03 * (n + 1)) * np.expm1(0.02 - quanto)
    assert abs(result.npv - expected) < 4 * result.error_estimate < 4  # the quanto effect is 45


def test_ten_year_prdc_is_within_the_published_bounds():
    model, trade = libor.prdc(10)
    result = qlx.LsmEngine(model, paths=32_768, upper_bound=True, outer_paths=256, inner_paths=64).price(trade)
    low, high = libor.PRDC_BOUNDS[10]
    assert low - 3 * result.error_estimate < result.npv < high + 3 * result.error_estimate
    assert result.duality_gap < 0.38 + 2 * result.duality_gap_error


def test_thirty_year_prdc_is_within_the_published_bounds():
    model, trade = libor.prdc(30)
    result, (low, high) = qlx.LsmEngine(model, paths=16_384, training_paths=16_384).price(trade), libor.PRDC_BOUNDS[30]
    assert low - 3 * result.error_estimate < result.npv < high + 3 * result.error_estimate


def test_a_normal_quote_given_as_lognormal_is_warned_about():
    desk = Desk(3)
    with pytest.warns(qlx.QlxWarning, match="if it is a normal one"):
        desk.eur.calibrate(ql.ConstantOptionletVolatility(TODAY, ql.TARGET(), ql.Following, 0.008, DAY_COUNT))


def test_five_year_differential_swap_has_the_independent_value():
    model, trade = libor.differential(5, scheme="log-euler")
    engine = qlx.LsmEngine(model, paths=16_384, training_paths=65_536, upper_bound=True)
    result, (value, error) = engine.price(trade), libor.DIFFERENTIAL
    assert abs(result.npv - value) < 3 * np.hypot(error, result.error_estimate)
    assert result.duality_gap < 0.2 + 2 * result.duality_gap_error


def test_a_real_trade_without_volatility_is_worth_its_best_exercise():
    desk = Desk(volatility=0.0)
    desk.fx.setParams([0.0])
    rates = [
        qlx.LinearGaussMarkov(*side, reversion=0.0, volatility=0.0)
        for side in ((USD, desk.usd_curve), (EUR, desk.eur_curve))
    ]
    expected = qlx.RollbackEngine(qlx.CrossAssetModel([*rates, desk.fx])).price(desk.cancellable()).npv
    assert qlx.LsmEngine(desk.model, paths=256).price(desk.cancellable()).npv == pytest.approx(expected, abs=1e-7)


def test_lagged_foreign_coupons_add_no_noise_of_the_size_of_the_notional():
    desk = Desk(3)
    result = qlx.LsmEngine(desk.model, paths=4096, control_variate=False).price(desk.cancellable(3))
    assert result.error_estimate < 3e-4 * NOTIONAL


def test_the_quotation_of_fx_does_not_matter_and_a_job_can_be_pickled():
    desks = Desk(3), Desk(3, inverted=True)
    jobs = [qlx.LsmEngine(desk.model, paths=4096, adaptive_basis=True).freeze(desk.cancellable(3)) for desk in desks]
    first, second = jobs[0].price(), pickle.loads(pickle.dumps(jobs[1])).price()
    assert abs(first.npv - second.npv) < 4 * np.hypot(first.error_estimate, second.error_estimate)
    direct, inverse = (job._dynamics.roots[0] for job in jobs)
    assert direct @ direct.T == pytest.approx(inverse @ inverse.T, abs=1e-14)


def test_the_model_follows_its_quotes_and_the_date():
    volatility = ql.SimpleQuote(0.2)
    model = single(volatility=volatility)
    floor = ql.Floor(ql.IborLeg([NOTIONAL], ql.Schedule(tenor_dates(5)[2:]), model._index), [0.03])
    engine = qlx.LsmEngine(model, paths=4096)
    engine.price(floor)
    volatility.setValue(0.3)
    today = ql.Settings.instance().evaluationDate = TODAY + 500
    floor.setPricingEngine(ql.BlackCapFloorEngine(flat(0.03), ql.QuoteHandle(volatility)))
    result = engine.price(floor)
    assert abs(result.npv - floor.NPV() / flat(0.03).discount(today)) < 4 * result.error_estimate < 2


def test_exploding_rates_leave_the_price_finite():
    model = single(30, volatility=1.0, correlation_decay=0.0, factors=1)
    cap = ql.Cap(ql.IborLeg([NOTIONAL], ql.Schedule(tenor_dates(30)), model._index), [0.03])
    assert 0 < qlx.LsmEngine(model, paths=1024).price(cap).npv < NOTIONAL


def test_factor_reduction_keeps_every_variance_and_the_correlations_with_fx():
    lone = np.block([[np.full((5, 5), 0.9) + 0.1 * np.eye(5), np.zeros((5, 1))], [np.zeros((1, 5)), np.eye(1)]])
    assert np.linalg.norm(reduced_root(lone, 1), axis=1) == pytest.approx(1.0)
    system = system_of(libor.differential(5, factors=3)[0])
    form, fixings = ql.AbcdFunction(0.05, 0.09, 0.44, 0.2), system.curves[0].fixings[1:]
    variances = (system.roots[:, 1:11] ** 2).sum(axis=(0, 2))
    assert variances == pytest.approx([form.variance(0.0, time, time) for time in fixings], rel=1e-12)
    rate, fx = system.roots[0, 4], system.roots[0, -1]
    assert rate @ fx / np.linalg.norm(rate) / np.linalg.norm(fx) == pytest.approx(-0.75)


def test_a_full_matrix_replaces_the_formulas():
    desk = Desk(2)
    matrix, fixed = desk.model.correlation_matrix(), [0, 8]
    whole = np.eye(len(matrix) + 2)
    live = np.delete(np.arange(len(whole)), fixed)
    whole[np.ix_(live, live)] = matrix
    model = qlx.CrossCurrencyLmm(desk.usd, desk.eur, desk.fx, correlations=ql.Matrix(whole.tolist()))
    assert system_of(model).roots == pytest.approx(system_of(desk.model).roots)
    roots = system_of(single(2, correlation_decay=None, correlation=[[1, 0.3], [0.3, 1]])).roots
    assert roots[0, 1] @ roots[0, 2] == pytest.approx(0.3 * 0.2**2)


def test_an_invalid_matrix_is_refused_or_repaired_on_request():
    with pytest.raises(qlx.InputError, match=r"smallest eigenvalue -0\.[45].*repair=True"):
        libor.differential(15)
    with pytest.warns(qlx.QlxWarning, match="no entry moved by more than"):
        model = libor.differential(15, repair=True)[0]
    assert np.linalg.eigvalsh(model.correlation_matrix())[0] > -1e-12
    assert 0.5 < model.repair_distance() < 0.7
    assert libor.differential(5, repair=True)[0].repair_distance() == 0


def test_no_valid_matrix_is_nearer_than_the_repair():
    random = np.random.default_rng(2)
    given = np.array([[1, 0.9, -0.6], [0.9, 1, 0.8], [-0.6, 0.8, 1]])
    repaired = nearest_correlation(given)
    root = reduced_root(repaired, 3)
    for other in root + 0.02 * random.normal(size=(200, 3, 3)):
        other /= np.linalg.norm(other, axis=1, keepdims=True)
        assert np.linalg.norm(other @ other.T - given) > np.linalg.norm(repaired - given)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"volatility": -0.1}, "at least 0"),
        ({"volatility": 20}, "as a decimal"),
        ({"volatility": float("nan")}, "finite"),
        ({"volatility": (0.1, 0.2)}, "use scaling"),
        ({"volatility": (-0.5, 0.0, 0.5, 0.1)}, "keep it from 0"),
        ({"volatility": qlx.PiecewiseConstant([TODAY + 9], [0.1, 0.2])}, "cannot change with time"),
        ({"scaling": [1.0, 1.0]}, "5 periods"),
        ({"scaling": range(10**9)}, "must be a number"),
        ({"correlation_decay": None, "correlation": 2 - np.eye(5)}, "from -1 to 1"),
        ({"correlation_decay": None, "correlation": np.eye(5), "correlation_floor": np.zeros(5)}, "give either"),
        ({"displacement": -0.04}, "displacement must be above"),
        ({"displacement": 1.5}, "at most 1"),
        ({"correlation_decay": None}, "give either"),
        ({"correlation_decay": None, "correlation": np.eye(3)}, "5 by 5"),
        ({"correlation_decay": 5.0, "correlation_floor": -0.9}, "smallest eigenvalue"),
        ({"factors": 0}, "between 1"),
        ({"scheme": "milstein"}, "choose one of"),
        ({"discount_curve": ql.YieldTermStructureHandle()}, "empty handle"),
    ],
)
def test_bad_terms_are_refused(terms, message):
    with pytest.raises(qlx.InputError, match=message):
        system_of(single(**terms))


def test_what_the_model_cannot_price_is_refused():
    desk, model = Desk(2), single(3)
    index = model._index

    def cap(dates, index=index):
        return ql.Cap(ql.IborLeg([1.0], ql.Schedule(dates), index), [0.03])

    late = qlx.LiborMarketModel(index, ql.Schedule(tenor_dates(6)[3:]), volatility=0.2, correlation_decay=0.1)
    cases = [
        (lambda: qlx.LsmEngine(model).price(cap(tenor_dates(4))), "extend the schedule"),
        (lambda: qlx.LsmEngine(late).price(cap(tenor_dates(4))), "before the model's schedule starts"),
        (lambda: qlx.LsmEngine(desk.model).price(cap(tenor_dates(1), day_index(GBP, flat(0.03)))), "needs GBP"),
        (lambda: qlx.LsmEngine(model, measure="forward").price(cap(tenor_dates(2))), "no forward measure"),
        (lambda: qlx.LsmEngine(single(100, max_step=0.02, factors=100)).price(cap(tenor_dates(2))), "lower factors"),
        (lambda: qlx.RollbackEngine(desk.model).price(desk.cancellable(2)), "LsmEngine"),
        (lambda: qlx.CrossCurrencyLmm(desk.usd, model, desk.fx, correlations={}), "make them agree"),
        (lambda: qlx.CrossCurrencyLmm(desk.usd, desk.eur, desk.fx, correlations={(model, desk.fx): 0.1}), "own three"),
        (
            lambda: qlx.LiborMarketModel(index, desk.usd_schedule, volatility=0.2, correlation_decay=0.1),
            "index's tenor",
        ),
    ]
    for action, message in cases:
        with pytest.raises(qlx.QlxError, match=message):
            action()
