"""LsmEngine against closed forms, the rollback and independent reference values."""

import pickle
import runpy
import threading
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql

import qlx
from qlx.core.methods.monte_carlo.blocks import run_blocks
from qlx.core.methods.monte_carlo.pricing import PricingTask
from qlx.core.methods.monte_carlo.rule import Regression, train
from qlx.core.methods.monte_carlo.stages import Stage
from tests.monte_carlo_trades import three_currencies
from tests.prdc import PrdcMarket
from tests.reference import BP, DAY_COUNT, EUROPEAN_VALUES, TODAY, USD, VALUES, Market, bermudan, date, schedule

QUICK = {"paths": 8192, "threads": 1}
BOUNDED = {**QUICK, "upper_bound": True, "outer_paths": 256, "inner_paths": 64}


def lsm(model, trade, **options):
    return qlx.LsmEngine(model, **{**QUICK, **options}).price(trade)


def assert_agrees(result, value, loss=0.0):
    """Within four standard errors, or below by no more than the rule's `loss`."""
    assert -loss - 4 * result.error_estimate <= result.npv - value <= 4 * result.error_estimate


@pytest.mark.parametrize("name", ["S1", "X1", "X3"])
def test_reference_bermudans(market, name):
    result = lsm(market.model, market.trade(name), paths=65_536)
    assert result.error_estimate < 0.4 * BP
    assert_agrees(result, VALUES[name])
    lattice = qlx.RollbackEngine(market.model).price(market.trade(name))
    assert result.exercise_probabilities == pytest.approx(lattice.exercise_probabilities, abs=0.01)
    assert result.survival_probabilities[-1] == pytest.approx(lattice.survival_probabilities[-1], abs=0.005)
    assert result.underlying_npv == pytest.approx(lattice.underlying_npv)
    assert result.upper_bound is None


@pytest.mark.parametrize("sampling", ["sobol", "pseudo-random", "antithetic"])
def test_the_error_estimate_covers_the_closed_form(market, sampling):
    option = market.option(exercise=ql.EuropeanExercise(date(2030)))
    options = {"paths": 2048, "training_paths": 512, "sampling": sampling, "importance_sampling": False}
    results = [lsm(market.model, option, seed=seed, **options) for seed in range(100)]
    assert 88 <= sum(abs(r.npv - EUROPEAN_VALUES[2030]) < 1.96 * r.error_estimate for r in results) <= 99


@pytest.mark.parametrize("measure", ["forward", "lgm", "risk-neutral", "spot"])
def test_all_measures_agree(market, measure):
    european = market.option(exercise=ql.EuropeanExercise(date(2034)))
    result, exact = lsm(market.model, european, measure=measure), qlx.AnalyticEngine(market.model).price(european)
    assert_agrees(result, EUROPEAN_VALUES[2034])
    assert result.exercise_probabilities == pytest.approx(exact.exercise_probabilities, abs=0.008)
    assert_agrees(lsm(market.model, market.trade("X1"), measure=measure), VALUES["X1"], loss=2 * BP)


def bonds_and_fx(state):
    pairs = [("USD", "USD", 1.0), ("EUR", "EUR", 1.0), ("EUR", "USD", 0.0)]
    return [np.log(state.relative_price(*pair)) for pair in pairs]


@pytest.mark.parametrize(
    "options",
    [
        {"basis": "hermite"},
        {"basis": "laguerre", "degree": 3},
        {"regressors": bonds_and_fx},
        {"regressors": lambda state: [*state.default, state.default.sum(axis=0), 0 * state.default[0]], "degree": 3},
        {"exclude_suboptimal": False, "double_regression": False},
        {"control_variate": False, "moment_matching": True},
        {"importance_sampling": True, "sampling": "antithetic"},
    ],
    ids=lambda options: "-".join(options),
)
def test_every_switch_prices_x1(market, options):
    assert_agrees(lsm(market.model, market.trade("X1"), **options), VALUES["X1"], loss=3 * BP)


def test_the_controls_cut_the_error(market):
    def error(**options):
        return lsm(market.model, market.trade("X1"), sampling="pseudo-random", **options).error_estimate

    assert error(control_variate=False) > 5 * error()
    swap, plain = market.cross_currency_swap(), {"control_variate": False, "sampling": "pseudo-random"}
    exact = qlx.AnalyticEngine(market.model).price(swap).npv
    raw, matched = (lsm(market.model, swap, moment_matching=flag, **plain) for flag in (False, True))
    assert_agrees(raw, exact)
    assert_agrees(matched, exact)
    assert 0 < matched.error_estimate < raw.error_estimate / 5
    assert lsm(market.model, swap).npv == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize("position", [ql.Position.Long, ql.Position.Short])
def test_the_bounds_enclose_a_cancellable_even_under_a_poor_rule(market, position):
    trade = qlx.CancellableSwap(market.cross_currency_swap(end=2032), bermudan(2032), position=position)
    exact = qlx.RollbackEngine(market.model).price(trade).npv
    blind = {"regressors": lambda state: 0 * state.default[0], "training_paths": 64, "exclude_suboptimal": False}
    good, poor = (lsm(market.model, trade, **BOUNDED | options) for options in ({}, blind | {"paths": 131_072}))
    for result in (good, poor):
        noise = 4 * np.hypot(result.error_estimate, result.duality_gap_error)
        assert result.lower_bound - noise < exact < result.upper_bound + noise
        assert result.npv == (result.lower_bound if position == ql.Position.Long else result.upper_bound)
    assert abs(poor.npv - exact) > 4 * poor.error_estimate
    assert 0 <= good.duality_gap < BP < poor.duality_gap
    assert "Upper bound" in str(good)


def test_a_callable_prdc_agrees_with_the_rollback():
    market = PrdcMarket()
    trade = market.cancellable(end=2036)
    result, lattice = lsm(market.model, trade, **BOUNDED), qlx.RollbackEngine(market.model).price(trade)
    assert_agrees(result, lattice.npv, loss=result.duality_gap)
    assert result.duality_gap < 2
    assert result.underlying_npv == pytest.approx(lattice.underlying_npv, abs=0.05)
    option = qlx.SwapOption(market.swap(end=2036), bermudan(2036))
    assert_agrees(lsm(market.model, option), qlx.RollbackEngine(market.model).price(option).npv, loss=2)


def test_three_currencies_have_both_bounds(market):
    model, option = three_currencies(market, end=2031)
    result = lsm(model, option, **BOUNDED)
    assert 0 <= result.upper_bound - result.lower_bound < 2 * BP
    europeans = [
        qlx.SwapOption(option.underlying(), ql.EuropeanExercise(day), exchange_notional=False)
        for day in result.exercise_dates
    ]
    values = [qlx.AnalyticEngine(model).price(item).npv for item in europeans]
    assert max(values) < result.npv < sum(values)
    assert_agrees(lsm(model, europeans[2]), values[2])


def test_a_deep_out_of_the_money_bermudan_is_steered_to_exercise(market):
    option = market.option(usd_rate=-0.06, eur_rate=0.02, exchange_notional=True)
    lattice = qlx.RollbackEngine(market.model).price(option)
    assert lattice.npv < 0.25 * BP
    result, plain = (lsm(market.model, option, paths=16_384, importance_sampling=flag) for flag in (None, False))
    assert_agrees(result, lattice.npv)
    assert result.error_estimate < min(0.025 * lattice.npv, plain.error_estimate / 4)
    assert result.exercise_probabilities.sum() == pytest.approx(lattice.exercise_probabilities.sum(), rel=0.1)


def test_without_volatility_and_with_a_right_today():
    still = Market(volatilities=(0.0, 0.0, 0.0))
    option = still.option(usd_rate=0.04)
    assert lsm(still.model, option, **BOUNDED).upper_bound == pytest.approx(
        qlx.RollbackEngine(still.model).price(option).npv
    )
    ql.Settings.instance().includeReferenceDateEvents = True
    market = Market()
    for dates in ([TODAY], [TODAY, date(2027), date(2030)]):
        option = market.option(usd_rate=0.05, exercise=ql.BermudanExercise(dates))
        exact = qlx.RollbackEngine(market.model).price(option).npv
        result = lsm(market.model, option, **BOUNDED)
        assert result.npv == pytest.approx(exact, rel=1e-9, abs=4 * result.error_estimate)
    assert lsm(market.model, market.option(exercise=ql.EuropeanExercise(date(2020)))).npv == 0


def test_a_seed_gives_one_price_on_any_threads_and_in_any_process(market):
    option = market.option(end=2029)
    engines = [qlx.LsmEngine(market.model, **{**BOUNDED, "paths": 20_000, "threads": n}) for n in (1, 3)]
    one, three = (engine.price(option) for engine in engines)
    assert (one.npv, one.error_estimate, one.upper_bound) == (three.npv, three.error_estimate, three.upper_bound)
    assert lsm(market.model, option, paths=20_000, seed=1).npv != one.npv
    job = pickle.loads(pickle.dumps(engines[0].freeze(option)))
    method = job._method
    payoffs = method.payoffs(job._contract, job._dynamics, job._market)
    task = PricingTask(method.train(payoffs, job._dynamics), method.normals(payoffs.simulator))
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        sums = sum(run_blocks(task, task.normals.blocks, executor=executor))
    assert sums[0].sum() / one.paths == pytest.approx(one.npv, rel=1e-13)


def test_a_tolerance_stops_the_run_or_warns(market, capsys):
    option = market.option(end=2029)
    options = {"paths": None, "training_paths": 4096}
    loose, tight = (lsm(market.model, option, tolerance=tolerance, **options) for tolerance in (100.0, 12.0))
    assert tight.error_estimate <= 12
    assert loose.paths < tight.paths < 2**20
    assert not capsys.readouterr().err
    with pytest.warns(qlx.QlxWarning, match="above the tolerance"):
        lsm(market.model, option, tolerance=0.01, progress=True)
    assert "100%" in capsys.readouterr().err


def test_an_interrupt_leaves_everything_usable(market):
    calls, option, threads = [], market.option(end=2029), threading.active_count()

    def regressors(state):
        calls.append(state.time)
        if len(calls) == 10:
            raise KeyboardInterrupt
        return state.default

    options = {"paths": 2**17, "training_paths": 4096, "threads": 2}
    option.setPricingEngine(qlx.LsmEngine(market.model, regressors=regressors, **options))
    with pytest.raises(KeyboardInterrupt):
        option.NPV()
    assert threading.active_count() == threads
    assert len(calls) < 30
    assert option.NPV() == lsm(market.model, option, **options).npv


def test_scenarios_share_the_paths_and_the_decisions(market):
    def job(engine, **changes):
        moved = Market(**changes)
        return engine(moved.model).freeze(moved.option(end=2031))

    bumps = [{"spot": 1.1001}, {"usd_rate": 0.03001}, {"volatilities": (0.01, 0.008, 0.1001)}]
    base, others = job(qlx.LsmEngine), [job(qlx.LsmEngine, **bump) for bump in bumps]
    scenarios = [(other._dynamics, other._market) for other in others]
    changes, errors = base._method.changes(base._contract, base._dynamics, base._market, scenarios)
    lattice = [job(qlx.RollbackEngine, **bump).price().npv - job(qlx.RollbackEngine).price().npv for bump in bumps]
    assert (errors < 0.01 * np.abs(changes)).all()
    assert changes == pytest.approx(lattice, rel=0.02)


@pytest.mark.parametrize(
    "options",
    [
        {"paths": 10**12},
        {"paths": 1e5},
        {"seed": -1},
        {"tolerance": float("nan")},
        {"sampling": "halton"},
        {"measure": "real"},
        {"basis": None},
        {"threads": 0},
        {"upper_bound": 1},
        {"training_paths": 2**20},
        {"regressors": [1.0]},
        {"regressors": lambda state: [1.0, 2.0]},
        {"regressors": lambda state: state.default * np.nan},
        {"degree": 10, "regressors": lambda state: [*state.default, *state.default**2]},
    ],
    ids=lambda options: next(iter(options)),
)
def test_bad_options_are_named(market, options):
    with pytest.raises(qlx.InputError, match=next(iter(options))):
        lsm(market.model, market.trade("X1"), **options)


def test_the_thesis_trade_is_within_two_percent():
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "lsm_deep_out_of_the_money.py"))
    exact = example["lattice"].npv
    assert 0 < exact < 5000
    for seed in range(5):
        assert lsm(example["model"], example["option"], paths=65_536, seed=seed).npv == pytest.approx(exact, rel=0.02)


def test_adaptive_selection_finds_the_variable_that_matters():
    generator = np.random.default_rng(1)
    variables, candidates = generator.standard_normal((2, 3, 4000))
    zero, hold = np.zeros(4000), candidates[1] + 0.3 * generator.standard_normal(4000)
    stage = Stage(
        zero, -hold, zero - np.inf, zero + 1, variables, candidates, np.zeros((2, 4000)), *np.empty((2, 0, 4000))
    )
    plain, adaptive = (
        train([stage], Regression(adaptive_basis=flag), last_is_known=False)[1] for flag in (False, True)
    )
    assert adaptive.value.mean() == pytest.approx(1 / np.sqrt(2 * np.pi), abs=0.04)  # E[max(Z, 0)]
    assert plain.value.mean() < 0.15


def test_notice_fees_american_exercise_and_knock_outs_agree_with_the_rollback(market):
    prdc, terms = PrdcMarket(), {"notice": ql.Period("3M"), "fee": 2000.0, "fee_currency": USD}
    window = ql.AmericanExercise(date(2026), date(2027))
    for model, trade, loss in [
        (market.model, qlx.CancellableSwap(market.cross_currency_swap(end=2031), bermudan(2031), **terms), BP),
        (market.usd, qlx.SwapOption(market.swap(end=2029), window, inside_period="stub"), BP / 2),
        (prdc.model, prdc.cancellable(end=2032, knock_out=105.0), 1),
        (prdc.model, prdc.cancellable(end=2032, in_arrears=True, cap=0.05), 1),
    ]:
        result = lsm(model, trade, paths=16_384, training_paths=32_768)
        lattice = qlx.RollbackEngine(model).price(trade)
        assert_agrees(result, lattice.npv, loss)
        assert result.survival_probabilities == pytest.approx(lattice.survival_probabilities, abs=0.025)


@pytest.mark.parametrize("volatility", [0.0, 0.01])
def test_the_value_and_its_error_scale_with_the_notional(market, volatility):
    model = qlx.LinearGaussMarkov(USD, market.usd_curve, reversion=0.03, volatility=volatility)
    calls = [
        ql.Callability(ql.BondPrice(100.0, ql.BondPrice.Clean), ql.Callability.Call, date(y)) for y in (2027, 2028)
    ]
    small, large = (
        lsm(model, qlx.CallableBond(ql.FixedRateBond(0, size, schedule(2030), [0.035], DAY_COUNT), calls))
        for size in (1.0, 1e15)
    )
    assert large.npv == pytest.approx(1e15 * small.npv, rel=1e-7)
    assert large.error_estimate / 1e15 == pytest.approx(small.error_estimate, rel=0.01, abs=1e-12)


def test_a_measure_too_wide_to_sample_is_refused(market):
    model = qlx.LinearGaussMarkov(USD, market.usd_curve, reversion=0.3, volatility=0.01)
    trade = qlx.SwapOption(market.swap(end=2050), bermudan(2050))
    with pytest.raises(qlx.UnsupportedError, match="leave measure out"):
        lsm(model, trade, measure="lgm")
    assert_agrees(lsm(model, trade, measure="risk-neutral"), qlx.RollbackEngine(model).price(trade).npv, BP)
    with pytest.raises(qlx.InputError, match="outer_paths times inner_paths"):
        qlx.LsmEngine(model, upper_bound=True, outer_paths=2**20, inner_paths=2**16)
