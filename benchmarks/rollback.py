"""The rollback against ORE and QuantLib. Run `python -m benchmarks.rollback` from the top of the checkout."""

import subprocess
import sys
from itertools import cycle, product

import QuantLib as ql

import qlx
from benchmarks.harness import best_time, finish, ore_x1, peak_megabytes, target
from tests.reference import BP, TODAY, VALUES, Market, bermudan


def from_scratch(name="X1"):
    ql.Settings.instance().evaluationDate = TODAY
    market = Market()
    return qlx.RollbackEngine(market.model).price(market.trade(name)).npv


def reference_trades():
    for name, value in VALUES.items():
        seconds, npv = best_time(lambda name=name: from_scratch(name), 3)
        print(f"     {name}: {npv:,.2f} against {value:,.2f}, in {seconds * 1e3:.0f} ms from a new model and trade")


def against_ore():
    if peer := ore_x1():
        print(f"     ORE: {peer[0]:.2f} s, error {(peer[1] - VALUES['X1']) / BP:.2f} bp")
        target("X1, times faster than ORE", peer[0] / best_time(from_scratch)[0], at_least=50)
    target("X1, MB", peak_megabytes("from benchmarks.rollback import from_scratch; from_scratch()"), at_most=300)


def linear_in_dates():
    market, per_date = Market(), {}
    for months in (12, 6, 3, 1):
        job = qlx.RollbackEngine(market.model).freeze(market.option(months=months))
        per_date[months] = best_time(job.price, 3)[0] / (9 * 12 / months)
    target("time per date, 108 dates over 9", per_date[1] / per_date[12], at_most=1.5)
    target("time per date, 36 dates over 9", per_date[3] / per_date[12], at_most=1.5)


def quantlib_engines(curve):
    """QuantLib's Bermudan engines, over a range of settings."""
    hull_white = ql.HullWhite(curve, 0.03, 0.01)
    for steps, nodes in product((25, 50, 100, 200, 400), (50, 75, 100, 150, 200, 300)):
        yield f"FdHullWhiteSwaptionEngine {steps} x {nodes}", ql.FdHullWhiteSwaptionEngine(hull_white, steps, nodes)
    gsr = ql.Gsr(curve, [], [ql.makeQuoteHandle(0.01)], [ql.makeQuoteHandle(0.03)], 11.0)
    for points in (32, 64, 128):
        yield f"Gaussian1dSwaptionEngine {points}", ql.Gaussian1dSwaptionEngine(gsr, points)
    for steps in (100, 400):
        yield f"TreeSwaptionEngine {steps}", ql.TreeSwaptionEngine(hull_white, steps)


def repricing():
    """A setting counts as good to 0.01 bp if it is so on each of three curves, and not by luck on one."""
    rate = ql.SimpleQuote(0.03)
    market, levels = Market(usd_rate=rate), (0.028, 0.03, 0.032)
    swap = market.swap(floating_months=6)
    ours, theirs = qlx.SwapOption(swap, bermudan()), ql.Swaption(swap, bermudan())

    def reprice(instrument, engine, rounds):
        instrument.setPricingEngine(engine)
        values, moves = {}, cycle(levels)

        def move():
            rate.setValue(next(moves))
            values[rate.value()] = instrument.NPV()

        return best_time(move, 3 * rounds)[0], [values[level] for level in levels]

    exact = reprice(ours, qlx.RollbackEngine(market.usd, accuracy=4), 1)[1]

    def error(values):
        return max(abs(a - b) for a, b in zip(values, exact, strict=True)) / 100

    runs = [(*reprice(theirs, engine, 1), name) for name, engine in quantlib_engines(market.usd_curve)]
    their_time, their_values, name = min(run for run in runs if error(run[1]) <= 0.01)
    our_time, our_values = reprice(ours, qlx.RollbackEngine(market.usd), 30)
    print(f"     {name}: {their_time * 1e3:.1f} ms, {error(their_values):.4f} bp")
    print(f"     RollbackEngine: {our_time * 1e3:.2f} ms, {error(our_values):.1e} bp")
    target("repricing, times faster than QuantLib", their_time / our_time, at_least=10)


def main_job():
    seconds = best_time(lambda: subprocess.run([sys.executable, "-m", "qlx"], capture_output=True, check=True), 3)[0]
    target("python -m qlx, seconds", seconds, at_most=3)


if __name__ == "__main__":
    for benchmark in (reference_trades, against_ore, linear_in_dates, repricing, main_job):
        benchmark()
    finish()
