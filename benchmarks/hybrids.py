"""Accuracy and speed of the multi-factor and hybrid models: python -m benchmarks.hybrids [quotes file].

The surface fit needs a quotes file with a USD swaption surface, as in docs/quotes-file.md.
"""

import sys
from functools import partial
from itertools import product

import numpy as np
import QuantLib as ql
from scipy.optimize import minimize_scalar

import qlx
from benchmarks.harness import best_time, finish, target
from qlx.core.dynamics.simulation import Request, build_simulator
from qlx.core.methods.monte_carlo.method import MonteCarlo
from tests.hybrids import BENCHMARKS, CALL, FUTURES, REVERSIONS, Hybrid, european, price_index, usd_surface, years
from tests.reference import CALENDAR, DAY_COUNT, EUR, GBP, JPY, TODAY, USD, date, flat, index, schedule


def swaption(curve, expiry, tenor, offset):
    """A payer swaption `offset` from the money, its annuity and its forward."""
    periods = schedule(2025 + expiry + tenor, start=2025 + expiry)
    times, bonds = np.array([(years(day), curve.discount(day)) for day in periods]).T
    annuity = np.diff(times) @ bonds[1:]
    forward, ibor = (bonds[0] - bonds[-1]) / annuity, index(USD, curve)
    swap = ql.VanillaSwap(ql.Swap.Payer, 1.0, periods, forward + offset, DAY_COUNT, periods, ibor, 0.0, DAY_COUNT)
    return ql.Swaption(swap, ql.EuropeanExercise(periods[0])), annuity, forward


def against_quantlib():
    curve, errors = flat(0.03), []
    g2 = ql.G2(curve, 0.5, 0.012, 0.04, 0.009, -0.7)
    model = qlx.MultiFactorHullWhite(USD, curve, reversions=[0.5, 0.04], volatilities=[0.012, 0.009], correlation=-0.7)
    for terms in product((1, 5, 20), (1, 10, 30), (-0.01, 0.0, 0.01)):
        option = swaption(curve, *terms)[0]
        option.setPricingEngine(ql.G2SwaptionEngine(g2, 9.0, 2000))
        errors.append(qlx.AnalyticEngine(model).price(option).npv - option.NPV())
    target("swaptions against ql.G2SwaptionEngine, per unit notional", np.abs(errors).max(), at_most=1e-8)

    rates, errors = qlx.LinearGaussMarkov(USD, curve, reversion=0.03, volatility=0.01), []
    share = qlx.EquityBlackScholes("ACME", USD, 100.0, flat(0.015), volatility=0.22)
    volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, CALENDAR, 0.22, DAY_COUNT))
    process = ql.BlackScholesMertonProcess(ql.makeQuoteHandle(100.0), flat(0.015), curve, volatility)
    for correlation, strike, year in product((-0.6, 0.0, 0.9), (70.0, 100.0, 180.0), (2026, 2035, 2055)):
        option, model = (
            european(strike, date(year)),
            qlx.CrossAssetModel([rates, share], correlations={(rates, share): correlation}),
        )
        option.setPricingEngine(ql.AnalyticBSMHullWhiteEngine(correlation, process, ql.HullWhite(curve, 0.03, 0.01)))
        errors.append(qlx.AnalyticEngine(model, underlying=share).price(option).npv - option.NPV())
    target("options against ql.AnalyticBSMHullWhiteEngine, spot 100", np.abs(errors).max(), at_most=1e-8)


def schrager_pelsser():
    curve, correlation = flat(0.03), [[1, -0.5, 0.2], [-0.5, 1, -0.5], [0.2, -0.5, 1]]
    model = qlx.MultiFactorHullWhite(
        USD, curve, reversions=REVERSIONS, volatilities=[0.011, 0.012, 0.010], correlation=correlation
    )
    for offset in (0.0, 0.01, 0.02):
        errors = []
        for expiry, tenor, sign in product((1, 5, 10, 20), (1, 5, 10, 30), (-1, 1)):
            option, annuity, forward = swaption(curve, expiry, tenor, sign * offset)
            terms = CALL, forward + sign * offset, forward, years(date(2025 + expiry))
            prices = (engine(model).price(option).npv for engine in (qlx.SchragerPelsserEngine, qlx.AnalyticEngine))
            errors.append(np.subtract(*(ql.bachelierBlackFormulaImpliedVol(*terms, p / annuity) for p in prices)) * 1e4)
        rms, worst = np.sqrt(np.mean(np.square(errors))), np.abs(errors).max()
        print(f"     Schrager-Pelsser, {offset * 1e4:.0f} bp from the money: {rms:.2f} bp rms, {worst:.2f} bp at most")


def whole_hybrid():
    hybrid = Hybrid()
    seconds, report = best_time(lambda: hybrid.model.calibrate(hybrid.quotes()), 2)
    target(
        f"{len(report.fits)} quotes on 8 components in {seconds:.2f} s, largest error", report.max_error, at_most=1e-9
    )


def simulation():
    """Four currencies of five factors, three FX rates, and 15 shares, two inflation indices and two commodities."""
    currencies, terms = (USD, EUR, GBP, JPY), {"reversions": [0.01, 0.1, 0.3, 0.7, 1.5], "volatilities": [0.004] * 5}
    spread = {"spread_reversions": [0.1, 1.0], "spread_volatilities": [0.005, 0.01], "spread_correlation": -0.3}
    rates = [qlx.MultiFactorHullWhite(currency, flat(0.03), correlation=0.1, **terms) for currency in currencies]
    assets = [
        *(qlx.FxBlackScholes(currency, USD, 1.0, volatility=0.1) for currency in currencies[1:]),
        *(qlx.EquityBlackScholes(f"S{n}", currencies[n % 4], 100.0, volatility=0.2) for n in range(15)),
        *(qlx.InflationBlackScholes(price_index(c.code(), c), volatility=0.01, **spread) for c in (EUR, GBP)),
        *(qlx.CommodityBlackScholes(name, USD, 80.0, FUTURES, volatility=0.3, **spread) for name in ("Oil", "Gas")),
    ]
    model = qlx.CrossAssetModel([*rates, *assets], correlations={(rates[0][0], asset): 0.1 for asset in assets})
    days, generator = [TODAY + 30 * (n + 1) for n in range(100)], np.random.default_rng(0)
    drawing, _ = best_time(lambda: sum(generator.standard_normal((5000, 500)).size for _ in range(20)), 3)
    system = model._freeze(TODAY.serialNumber())
    request = Request(tuple(map(years, days)), tuple((unit.name, 1.0) for unit in system.units), "USD", years(days[-1]))

    def states(sampling):
        simulator = build_simulator(system, request)
        normals = MonteCarlo(10_000, sampling=sampling).normals(simulator)
        return sum(simulator.simulate(normals.block(number)).size for number in range(normals.blocks))

    def stored(sampling):
        return qlx.simulate_paths(model, days, paths=10_000, sampling=sampling, threads=1).times

    for sampling in ("pseudo-random", "sobol"):
        alone, whole = (best_time(partial(work, sampling), 3)[0] / drawing for work in (states, stored))
        target(f"a 50-factor hybrid, 100 dates, 10,000 paths, {sampling}, over drawing normals", alone, at_most=3)
        target("the same by simulate_paths, which also works out and stores 23 prices a date", whole, at_most=3)


def surface(path):
    market, helpers = usd_surface(path)

    def fit(reversions, **options):
        terms = {"reversions": reversions, "volatilities": [0.01] * len(reversions), "correlation": 0.0}
        return qlx.MultiFactorHullWhite(USD, market.usd_curve, **terms).calibrate(helpers, **options)

    def one_factor(reversion):
        return fit([reversion], benchmarks=[ql.Period("10Y")], smoothness=0)

    best = minimize_scalar(lambda a: one_factor(a).rms_error, bounds=(-0.02, 0.08), options={"xatol": 1e-3}).x
    one, (seconds, three) = one_factor(best), best_time(lambda: fit(REVERSIONS, **BENCHMARKS), 1)
    for name, report in ((f"one factor, best reversion {best:.3f}", one), (f"three factors, {seconds:.1f} s", three)):
        errors = f"{report.rms_error * 1e4:.2f} bp rms, {report.max_error * 1e4:.2f} bp at most"
        print(f"     {len(helpers)} swaptions, {name}: {errors}")
    target("the three-factor error over the one-factor error", three.rms_error / one.rms_error, at_most=1)


if __name__ == "__main__":
    ql.Settings.instance().evaluationDate = TODAY
    for section in (against_quantlib, schrager_pelsser, whole_hybrid, simulation):
        section()
    if len(sys.argv) > 1:
        surface(sys.argv[1])
    else:
        print("No quotes file was given, so no surface is fitted")
    finish()
