"""Credit, exposure and CVA: `python -m benchmarks.exposure [section ...]`.

The sections are swaptions, default_swaps, jumps and speed; by default all run.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import math
import sys

import numpy as np
import QuantLib as ql

import qlx
from benchmarks.harness import best_time, finish, peak_megabytes, target
from tests.credit import (
    default_swap,
    every,
    flat_hazard,
    hazard_curve,
    lognormal_name,
    normal_name,
    swap_book,
    swaption_strip,
    with_credit,
)
from tests.reference import EUR, TODAY, Market, schedule

PATHS, DATES = 10_000, 40


def book(times):
    """The benchmark's book, `times` over, and the call that simulates its exposure."""
    ql.Settings.instance().evaluationDate = TODAY
    model, trades = swap_book(Market(), 100 * times, 5 * times)
    return len(trades), lambda: qlx.simulate_exposure(model, trades, every(3, DATES), paths=PATHS, threads=1)


def speed():
    (trades, small), (_, large) = book(1), book(10)
    # As with the engines, an instrument is read on its first use, and only its numbers are refreshed later.
    first, first_large = best_time(small, 1)[0], best_time(large, 1)[0]
    seconds, larger = best_time(small, 3)[0], best_time(large, 1)[0]
    print(f"     with the reading of the instruments: {first:.2f} s and {first_large:.2f} s")
    print(f"     {trades} trades: {seconds:.2f} s; ten times as many: {larger:.2f} s")
    target("microseconds per trade, path and date", 1e6 * seconds / (trades * PATHS * DATES), at_most=0.05)
    target("time for ten times the trades, as a ratio", larger / seconds, at_most=10)
    target(
        "peak megabytes with ten times the trades",
        peak_megabytes("from benchmarks.exposure import book; book(10)[1]()"),
        at_most=1024,
    )


def swaptions():
    market, resets, curve = Market(), list(schedule())[:-1], hazard_curve()
    result = qlx.simulate_exposure(market.model, [market.swap()], resets, paths=65_536, counterparty=(curve, 0.4))
    prices = swaption_strip(market)
    target(
        "largest gap to QuantLib's swaptions, %",
        100 * np.abs(result.discounted_expected_exposure / prices - 1).max(),
        at_most=1,
    )
    strip = -0.6 * np.diff([curve.survivalProbability(day) for day in (TODAY, *resets)]) @ prices
    print(f"     CVA {result.cva:.2f} +/- {result.error_estimate('cva'):.2f}; swaption strip {strip:.2f}")
    target("gap to the strip, in standard errors", abs(result.cva - strip) / result.error_estimate("cva"), at_most=4)


def default_swaps():
    market, swaps = Market(), []
    for years in (1, 3, 5, 7, 10):
        swap = default_swap(years)
        swap.setPricingEngine(ql.MidPointCdsEngine(hazard_curve(), 0.4, market.usd_curve))
        swaps.append(default_swap(years, swap.fairSpread()))
    for kind, volatility in ((normal_name, 0.01), (lognormal_name, 0.6)):
        for correlation in (-0.5, 0.5):
            name = kind(volatility=volatility)
            model = with_credit(market, name, rates=correlation)
            curve = max(
                abs(name.survivalProbability(model, d) - hazard_curve().survivalProbability(d)) for d in every(7, 17)
            )
            report = name.calibrate(model, swaps)
            before = 1e4 * max(abs(fit.error_before) for fit in report.fits)
            label = f"{type(name).__name__} at correlation {correlation:+}"
            print(
                f"     {label}: survival within {curve:.1e}; spreads {before:.2f} bp off before {report.rounds} rounds"
            )
            target(f"{label}, spread error in bp", 1e4 * report.max_error, at_most=0.1)


def jumps():
    market, name = Market(), normal_name(curve=flat_hazard(0.02), volatility=0.0)
    model = with_credit(market, name, qlx.FxJumps(EUR, {name: -0.3}))
    drawn = qlx.simulate_defaults(model, every(12, 10), paths=65_536)
    forwards = [1.1 * market.eur_curve.discount(day) for day in drawn.dates]
    mean, error = drawn.estimate(drawn.prices["EUR"] / drawn.numeraire / forwards)
    target("deflated FX with jumps, gap in standard errors", np.abs((mean - 1) / error).max(), at_most=4)
    terms = model, [market.cross_currency_swap()], every(3, DATES)
    for sampling in ("sobol", "pseudo-random"):
        options = {"paths": 65_536, "counterparty": name, "sampling": sampling}
        results = [qlx.simulate_exposure(*terms, defaults=way, **options) for way in ("hazard", "times")]
        errors = [result.error_estimate("cva") for result in results]
        shown = [f"{result.cva:.1f} +/- {error:.1f}" for result, error in zip(results, errors, strict=True)]
        print(f"     {sampling}: CVA {shown[0]}; with default times {shown[1]}")
        target("gap in standard errors", abs(results[0].cva - results[1].cva) / math.hypot(*errors), at_most=4)
        target("variance gain", (errors[1] / errors[0]) ** 2, at_least=1)


if __name__ == "__main__":
    ql.Settings.instance().evaluationDate = TODAY
    for part in (swaptions, default_swaps, jumps, speed):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
    finish()
