"""LsmEngine's accuracy, bounds, speed and memory: `python -m benchmarks.monte_carlo [section ...]`.

The sections are accuracy, bounds, switches, speed and factors; by default all run.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import contextlib
import io
import runpy
import sys
from pathlib import Path

import numpy as np
import QuantLib as ql

import qlx
from benchmarks.harness import best_time, finish, ore_x1, peak_megabytes, target
from qlx.core.dynamics.simulation import Request, build_simulator
from qlx.core.methods.monte_carlo.method import MonteCarlo
from tests.monte_carlo_trades import three_currencies
from tests.prdc import P1, PrdcMarket
from tests.reference import BP, EUR, EUROPEAN_VALUES, TODAY, USD, VALUES, Market, date


def over_seeds(model, trade, seeds, **options):
    return [qlx.LsmEngine(model, seed=seed, **options).price(trade) for seed in range(seeds)]


def rms_error(results, value):
    return float(np.sqrt(np.mean([(result.npv - value) ** 2 for result in results])))


def accuracy():
    market, prdc = Market(), PrdcMarket()
    model = market.model
    for name in ("X1", "X3"):
        error = rms_error(over_seeds(model, market.trade(name), 16), VALUES[name])
        target(f"{name}, RMS error over 16 seeds, bp", error / BP, at_most=0.5)
    for name, terms in (("X1", {}), ("X3", {"exchange_notional": True, "eur_rate": 0.02})):
        trade = market.option(end=2041, **terms)
        error = rms_error(over_seeds(model, trade, 8), qlx.RollbackEngine(model).price(trade).npv)
        target(f"{name} over 15 years, RMS error over 8 seeds, bp", error / BP, at_most=1)
    error = rms_error(over_seeds(prdc.model, prdc.cancellable(), 8), P1["cancellable"])
    target("P1, RMS error over 8 seeds, bp", error, at_most=3)

    european = market.option(exercise=ql.EuropeanExercise(date(2030)))
    for sampling in ("sobol", "pseudo-random", "antithetic"):
        results = over_seeds(model, european, 100, sampling=sampling)
        covered = sum(abs(r.npv - EUROPEAN_VALUES[2030]) < 1.96 * r.error_estimate for r in results)
        target(f"{sampling}, 95% intervals that cover, of 100", covered, at_least=88)
        target(f"{sampling}, the same", covered, at_most=99)

    with contextlib.redirect_stdout(io.StringIO()):
        thesis = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "lsm_deep_out_of_the_money.py"))
    exact = thesis["lattice"].npv
    worst, plain = (
        max(abs(r.npv / exact - 1) for r in over_seeds(thesis["model"], thesis["option"], 20, importance_sampling=flag))
        for flag in (None, False)
    )
    target(f"GBP/USD trade, worst of 20 seeds ({plain:.2%} without importance sampling), %", 100 * worst, at_most=2)
    ql.Settings.instance().evaluationDate = TODAY


def bounds():
    market, prdc = Market(), PrdcMarket()
    cases = [
        ("X1", market.model, market.trade("X1"), BP, 1),
        ("P1", prdc.model, prdc.cancellable(), 1, 5),
        ("Three currencies", *three_currencies(market), BP, 1),
    ]
    for name, model, trade, bp, limit in cases:
        seconds, (result,) = best_time(lambda m=model, t=trade: over_seeds(m, t, 1, upper_bound=True), 1)
        label = f"{name}, duality gap (standard error {result.duality_gap_error / bp:.2f}, {seconds:.1f} s), bp"
        target(label, result.duality_gap / bp, at_most=limit)


def switches():
    """What each default is worth. The same seeds give each choice the same pricing paths."""
    market, prdc = Market(), PrdcMarket()
    terms = {"reversions": [0.02, 0.3, 1.0], "volatilities": [0.01, 0.012, 0.008]}
    correlation = [[1, -0.5, 0.2], [-0.5, 1, -0.4], [0.2, -0.4, 1]]
    curves = ((USD, market.usd_curve), (EUR, market.eur_curve))
    rates = [qlx.MultiFactorHullWhite(*curve, correlation=correlation, **terms) for curve in curves]
    cases = {
        "X1": (market.model, market.trade("X1"), BP),
        "P1": (prdc.model, prdc.cancellable(), 1),
        "X3 in 7 factors": (qlx.CrossAssetModel([*rates, market.fx]), market.trade("X3"), BP),
    }
    choices = [
        {},
        {"control_variate": False},
        {"exclude_suboptimal": False},
        {"double_regression": False},
        {"adaptive_basis": True},
        {"moment_matching": True},
        {"sampling": "pseudo-random"},
    ]
    print("Mean change of value from the defaults, and standard error, over 3 seeds, bp")
    for name, (model, trade, bp) in cases.items():
        runs = [np.mean([(r.npv, r.error_estimate) for r in over_seeds(model, trade, 3, **c)], axis=0) for c in choices]
        for choice, (value, error) in zip(choices, runs, strict=True):
            print(f"     {name:16}{choice or 'defaults'!s:32}{(value - runs[0][0]) / bp:+7.2f}{error / bp:7.2f}")


def speed():
    market = Market()
    model, trade, options = market.model, market.trade("X1"), {"paths": 32_768, "threads": 1}
    error = rms_error(over_seeds(model, trade, 16, **options), VALUES["X1"])
    target("X1 on 32,768 paths, RMS error over 16 seeds, bp", error / BP, at_most=0.5)
    seconds, _ = best_time(lambda: qlx.LsmEngine(model, **options).price(market.trade("X1")))
    if ore := ore_x1():
        target(f"ORE's time ({ore[0]:.2f} s) over ours on one thread ({seconds:.2f} s)", ore[0] / seconds, at_least=10)
    engines = [qlx.LsmEngine(model, paths=2**21, training_paths=16_384, threads=count) for count in (1, 2)]
    one, two = np.min([[best_time(lambda e=e: e.price(trade), 1)[0] for e in engines] for _ in range(5)], axis=0)
    target(f"2,097,152 paths, one thread ({one:.1f} s) over two ({two:.1f} s)", one / two, at_least=1.6)
    code = (
        "import QuantLib as ql, qlx; from tests.reference import TODAY, Market;"
        "ql.Settings.instance().evaluationDate = TODAY; market = Market();"
        "qlx.LsmEngine(market.model, paths=10_000_000, threads=2).price(market.trade('X1'))"
    )
    target("10 million paths on two threads, peak MB", peak_megabytes(code), at_most=500)


def factors():
    terms = {"reversions": list(np.linspace(0.01, 1.0, 50)), "volatilities": [0.002] * 50, "correlation": np.eye(50)}
    system = qlx.MultiFactorHullWhite(USD, Market().usd_curve, **terms)._freeze(TODAY.serialNumber())
    request = Request(tuple(np.linspace(0.1, 10.0, 100)), (("USD", 10.0),), "USD", 10.0)
    generator = np.random.default_rng(0)
    drawing, _ = best_time(lambda: sum(generator.standard_normal((5000, 500)).size for _ in range(20)), 3)

    def simulate(method):
        simulator = build_simulator(system, request)
        normals = method.normals(simulator)
        return sum(simulator.simulate(normals.block(number)).size for number in range(normals.blocks))

    for sampling in ("sobol", "pseudo-random"):
        seconds, _ = best_time(lambda s=sampling: simulate(MonteCarlo(10_000, sampling=s)), 3)
        target(f"50 factors, 100 dates, 10,000 paths, {sampling}, over drawing normals", seconds / drawing, at_most=3)


if __name__ == "__main__":
    ql.Settings.instance().evaluationDate = TODAY
    sections = {section.__name__: section for section in (accuracy, bounds, switches, speed, factors)}
    for name in sys.argv[1:] or sections:
        sections[name]()
    finish()
