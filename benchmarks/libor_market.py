"""The LIBOR market models: the paper's figures, calibration errors, speed and memory.

python -m benchmarks.libor_market [bounds] [hedge] [calibration] [speed] [memory]
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
import warnings
from functools import partial

import numpy as np
import QuantLib as ql

import qlx
from benchmarks.harness import best_time, finish, peak_megabytes, target
from qlx.core.methods.monte_carlo.pricing import PricingTask
from tests import libor
from tests.reference import TODAY

PATHS = 65_536


def bounded(name, model, trade, outer_paths, widest=None, training_paths=PATHS):
    sizes = {"paths": 2 * PATHS, "training_paths": training_paths, "outer_paths": outer_paths}
    result = qlx.LsmEngine(model, upper_bound=True, **sizes).price(trade)
    gap = f"{result.duality_gap:.3f} ± {result.duality_gap_error:.3f}"
    print(f"{name}: {result.npv:.2f} ± {result.error_estimate:.2f} bp, gap {gap}")
    if widest:
        target(f"{name}, duality gap in bp", result.duality_gap, at_most=widest)
    return result


def bounds():
    for years, outer_paths, widest in ((10, 4096, 0.38), (30, 1024, 2.8)):
        result = bounded(f"PRDC, {years} years", *libor.prdc(years), outer_paths, widest)
        outside = abs(result.npv - np.clip(result.npv, *libor.PRDC_BOUNDS[years])) / result.error_estimate
        target(f"PRDC, {years} years, standard errors outside the paper's bounds", outside, at_most=3)
    euler, name = libor.differential(5, scheme="log-euler"), "Differential, 5 years"
    result = bounded(f"{name}, log-Euler", *euler, 4096, 0.2)
    value, error = libor.DIFFERENTIAL
    distance = abs(result.npv - value) / np.hypot(error, result.error_estimate)
    target(f"{name}, standard errors from the independent {value} ± {error}", distance, at_most=3)
    bounded(f"{name}, log-Euler, 4,096 training paths", *euler, 4096, training_paths=4096)
    bounded(f"{name}, predictor-corrector", *libor.differential(5), 4096, 0.2)
    for scheme in ("log-euler", "predictor-corrector"):
        model, trade = libor.differential(5, scheme=scheme, max_step=0.125)
        result = qlx.LsmEngine(model, paths=2 * PATHS, training_paths=PATHS).price(trade)
        print(f"{name}, {scheme}, four steps a period: {result.npv:.2f} ± {result.error_estimate:.2f} bp")
    with warnings.catch_warnings(record=True, action="always") as repairs:
        model, trade = libor.differential(15, repair=True)
    print(f"At 15 years, {repairs[0].message}")
    bounded("Differential, 15 years, repaired", model, trade, 1024, 2.5)


def hedge():
    for years, paper in ((10, 3.0), (30, 1.4)):
        model, trade = libor.prdc(years)
        engines = (
            qlx.LsmEngine(model, paths=16_384, sampling="pseudo-random", control_variate=on) for on in (False, True)
        )
        raw, hedged = (engine.price(trade).error_estimate for engine in engines)
        target(f"PRDC, {years} years, standard error over that with the hedge", raw / hedged, at_least=paper)


def calibration():
    """Simulated less quoted volatilities, after an exact fit with frozen weights."""
    desk = libor.Desk(20)
    helpers = [desk.helper(n, 20 - n, 0.008) for n in (1, 5, 10, 15)]
    desk.eur.calibrate(helpers)
    for helper in helpers:
        result = qlx.LsmEngine(desk.eur, paths=2 * PATHS).price(helper.swaption())
        vega = helper.blackPrice(0.0081) - helper.marketValue()
        error = f"{(result.npv - helper.marketValue()) / vega:.2f} ± {result.error_estimate / vega:.2f}"
        print(f"Swaption of {helper.swaptionExpiryDate().ISO()} at 80 bp: {error} bp of normal volatility")
    for paths in (4096, 0):
        fx_options(desk, paths)


def fx_options(desk, paths):
    dates = [TODAY + 365 * years for years in (1, 5, 10, 20)]
    report = desk.model.calibrate({desk.fx: [qlx.OptionQuote(date, 0.12) for date in dates]}, paths=paths)
    for date, fit in zip(dates, report.fits, strict=True):
        forward = 1.1 * desk.eur_curve.discount(date) / desk.usd_curve.discount(date)
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, forward), ql.EuropeanExercise(date))
        result = qlx.LsmEngine(desk.model, paths=PATHS // 2, underlying=desk.fx).price(option)
        deviation = 0.12 * ((date - TODAY) / 365) ** 0.5
        slope = forward * desk.usd_curve.discount(date) * ql.NormalDistribution()(deviation / 2)
        vega = slope * deviation / 12
        error = f"{(result.npv - fit.market_price) / vega:.3f} ± {result.error_estimate / vega:.3f}"
        print(f"FX option of {date.ISO()} at 12%, paths={paths}: {error} points of volatility")


def bare_numpy():
    """The 30-year PRDC's normals and exponentials, in blocks that fit the cache."""
    generator = np.random.default_rng(0)
    for _ in range(PATHS // 2048):
        normals = generator.standard_normal((210, 2048))
        for live in range(30, 0, -1):
            np.exp(normals[: 2 * live + 1])


def pricing_pass(**options):
    model, trade = libor.prdc(30)
    job = qlx.LsmEngine(model, paths=PATHS, training_paths=8192, threads=1, **options).freeze(trade)
    method, dynamics = job._method, job._dynamics
    strategy = method.train(method.payoffs(job._contract, dynamics, job._market), dynamics)
    return partial(method.run, PricingTask(strategy, method.normals(strategy.payoffs.simulator)))


def speed():
    passes = {
        f"{sampling}, {'hedged' if on else 'no hedge'}": pricing_pass(sampling=sampling, control_variate=on)
        for sampling in ("pseudo-random", "sobol")
        for on in (False, True)
    }
    works = [bare_numpy, *passes.values()]
    bare, *times = np.min([[best_time(work, 1)[0] for work in works] for _ in range(7)], axis=0)
    for name, time in zip(passes, times, strict=True):
        target(f"PRDC, 30 years, {name}, pricing pass over bare numpy ({bare:.3f} s)", time / bare, at_most=3)
    for name, (model, trade) in {
        "PRDC, 30 years": libor.prdc(30),
        "Differential, 5 years": libor.differential(5),
    }.items():
        # Few training paths, so that the time that both share does not flatter the ratio.
        engine = qlx.LsmEngine(model, paths=PATHS, training_paths=4096, threads=1)
        price = best_time(lambda e=engine, t=trade: e.price(t), 2)[0]
        greeks = best_time(lambda e=engine, t=trade: qlx.adjoint_greeks(t, e), 2)[0]
        target(f"{name}, price and all Greeks over the price ({price:.2f} s)", greeks / price, at_most=2.5)


def memory():
    code = (
        "import QuantLib as ql, qlx; from tests import libor; ql.Settings.instance().evaluationDate = libor.TODAY\n"
        "model, trade = libor.prdc(30); engine = qlx.LsmEngine(model, paths={}, training_paths=4096, threads=1)\n"
        "engine.price(trade); qlx.adjoint_greeks(trade, engine)"
    )
    few, many = (peak_megabytes(code.format(paths)) for paths in (16_384, 262_144))
    target(
        f"PRDC, 30 years, peak memory at 16 times the paths ({many:.0f} MB over {few:.0f} MB)", many / few, at_most=1.1
    )


if __name__ == "__main__":
    ql.Settings.instance().evaluationDate = TODAY
    for part in (bounds, hedge, calibration, speed, memory):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
    finish()
