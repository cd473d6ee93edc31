"""The Markov-functional models against QuantLib's and against the LGM. Run `python -m benchmarks.markov_functional`."""

from functools import partial

import numpy as np
import QuantLib as ql

import qlx
from benchmarks.harness import best_time, finish, peak_megabytes, target
from tests.markov import Twins, flat_caplets, gaussian_twin, prdc_twins, quantlib_bermudan, sabr_sections
from tests.prdc import P1, PrdcMarket
from tests.reference import BP, DAY_COUNT, TODAY, USD, VALUES, Market, bermudan, flat, index, schedule


def worst(report, text):
    return max(abs(fit.error) for fit in report.fits if text in fit.instrument)


def repricing():
    curve, periods = flat(0.015), schedule(2045, 6)
    ibor = index(USD, curve, 6)
    sections, leg = sabr_sections(ibor, periods), ql.IborLeg([1e4], periods, ibor)
    annuities = [1e4 * ql.as_coupon(flow).accrualPeriod() * curve.discount(flow.date()) for flow in leg]
    for measure in ("spot", "terminal"):
        model = qlx.MarkovFunctional(ibor, periods, sections, reversion=0.02, measure=measure)
        errors = [
            qlx.RollbackEngine(model).price(ql.Cap(leg, [strike])).npv
            - np.dot(annuities, [section.optionPrice(strike) for section in sections])
            for strike in np.linspace(-0.01, 0.04, 11)
        ]
        target(f"20-year SABR cap from -1% to 4%, {measure}, bp", np.abs(errors).max(), at_most=0.2)
        target(
            f"its caplets within 2 deviations, {measure}, bp", model.calibration_report().max_error * 1e4, at_most=0.1
        )


def gaussian_smiles():
    market = Market()
    model = gaussian_twin(USD, market.usd_curve, 0.03, 0.01, measure="terminal")
    error = max(abs(qlx.RollbackEngine(model).price(market.trade(name)).npv - VALUES[name]) for name in ("S1", "S2"))
    target("Hull-White's Bermudans from its smiles, bp", error / 100, at_most=0.2)
    for matched in (False, True):
        npv = qlx.RollbackEngine(Twins().markov(matched=matched)[0]).price(market.trade("X1")).npv
        kind = "per-period" if matched else "instantaneous"
        print(
            f"     X1 with the LGM's {kind} correlations: {npv:,.1f}, {(npv - VALUES['X1']) / BP:+.3f} bp from the LGM"
        )
    for approximate in (False, True):
        report = Twins().markov(skew=True, approximate=approximate)[0].calibration_report()
        print(f"     approximate={approximate}: EUR caplets within {worst(report, 'EUR caplet') * 1e4:.3f} bp")


def against_quantlib():
    """Each calibrates and prices a Bermudan. The error is the largest on three caps, in bp of notional."""
    market, surface = Market(), flat_caplets(0.25, ql.ShiftedLognormal)
    ibor = index(USD, market.usd_curve)
    caps = [ql.Cap(ql.IborLeg([1e4], schedule(), ibor, DAY_COUNT), [strike]) for strike in (0.01, 0.03, 0.05)]

    def values(engine):
        for cap in caps:
            cap.setPricingEngine(engine)
        return np.array([cap.NPV() for cap in caps])

    def ours():
        model = qlx.MarkovFunctional(ibor, schedule(), surface, reversion=0.03, measure="terminal")
        engine = qlx.RollbackEngine(model)
        return engine, engine.price(qlx.SwapOption(market.swap(), bermudan())).npv

    def theirs(points):
        model, swaption = quantlib_bermudan(market, surface, points)
        return model, swaption.NPV()

    exact = values(ql.BlackCapFloorEngine(market.usd_curve, surface))
    seconds, (engine, npv) = best_time(ours)
    error = np.abs([engine.price(cap).npv for cap in caps] - exact).max()
    print(f"     qlx: {npv:,.2f} in {seconds * 1e3:.0f} ms, cap error {error:.4f} bp")
    # QuantLib is timed on its last grid that is still less accurate, which favours it.
    for points in (32, 64, 128, 256):
        their_seconds, (model, their_npv) = best_time(partial(theirs, points), 3)
        their_error = np.abs(values(ql.Gaussian1dCapFloorEngine(model, points, 7.0)) - exact).max()
        print(
            f"     QuantLib, {points} points: {their_npv:,.2f} in {their_seconds * 1e3:.0f} ms, "
            f"cap error {their_error:.4f} bp"
        )
        if their_error > error:
            ratio = their_seconds / seconds
    target("times faster than ql.MarkovFunctional at equal repricing error", ratio, at_least=5)
    target("Bermudan against ql.MarkovFunctional, bp", abs(npv - their_npv) / 100, at_most=0.01)


def callable_prdc(twins=None, **options):
    """From new models and a new trade."""
    ql.Settings.instance().evaluationDate = TODAY
    model = (twins or prdc_twins()).markov(matched=True, **options)[0]
    return model, qlx.RollbackEngine(model).price(PrdcMarket().cancellable())


def three_factors():
    twins, market = prdc_twins(), PrdcMarket()
    gaussian = best_time(lambda: qlx.RollbackEngine(PrdcMarket().model).price(market.cancellable()), 3)[0]
    npv = callable_prdc(twins)[1].npv
    target("30-year callable PRDC without skew against the LGM's, bp", abs(npv - P1["cancellable"]), at_most=1)
    seconds, (model, result) = best_time(lambda: callable_prdc(twins, skew=True), 3)
    print(f"     with skew: {result.npv:.2f} bp in {seconds:.2f} s; the LGM takes {gaussian:.2f} s")
    target("its time over the LGM's", seconds / gaussian, at_most=10)
    target("its FX smile from 10 to 90 delta, points", worst(model.calibration_report(), "USDJPY") * 100, at_most=0.05)
    target("its error estimate, bp", result.error_estimate, at_most=1)
    code = "from benchmarks.markov_functional import callable_prdc; callable_prdc(skew=True)"
    target("its memory, MB", peak_megabytes(code), at_most=2000)


if __name__ == "__main__":
    ql.Settings.instance().evaluationDate = TODAY
    repricing()
    gaussian_smiles()
    against_quantlib()
    three_factors()
    finish()
