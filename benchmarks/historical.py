"""Calibration to simulated histories. Run `python -m benchmarks.historical` from the top of the checkout."""

import numpy as np
import QuantLib as ql

import qlx
from benchmarks.harness import best_time, finish, target
from tests.histories import World, lognormal_survival, reverting, truth
from tests.reference import EUR, TODAY, flat

WORLDS = 100


def recovery():
    scores, relative, repaired = [], [], 0
    for seed in range(WORLDS):
        world = World(seed)
        histories = world.histories()
        report = qlx.calibrate_to_history(world.model, histories, repair=True)
        scores.append([(item.value - truth(item.names)) / item.error for item in report.estimates])
        relative.append([item.value / truth(item.names) - 1 for item in report.estimates if len(item.names) == 1])
        repaired += "Repaired" in str(report)
    seconds = best_time(lambda: qlx.calibrate_to_history(world.model, histories, repair=True), 3)[0]
    print(
        f"     {np.size(scores):,} estimates, {repaired} of {WORLDS} matrices repaired, {seconds:.2f} s a calibration"
    )
    print(f"     root mean square error, in standard errors: {np.sqrt(np.mean(np.square(scores))):.3f}")
    target("share of errors within 1.96 standard errors", np.mean(np.abs(scores) < 1.96), at_least=0.94)
    target("largest mean error of a parameter, in standard errors", np.abs(np.mean(scores, axis=0)).max(), at_most=0.5)
    print(f"     largest mean relative error of a volatility: {np.abs(np.mean(relative, axis=0)).max():.2%}")


def lognormal_hazard():
    """The estimate against the volatility of the very path that made the curves."""
    world = World(0)
    eur, curve = qlx.LinearGaussMarkov(EUR, flat(0.02), reversion=0.0, volatility=0.01), world.lognormal._curve.handle
    for hazard, reversion, volatility in [(0.02, 0.1, 0.5), (0.08, 0.3, 1.0)]:
        x = reverting(volatility * np.random.default_rng(0).standard_normal(world.days.size) / np.sqrt(365), reversion)
        name = qlx.BlackKarasinskiCredit("Name", EUR, curve, recovery_rate=0.4, reversion=reversion, volatility=0.1)
        for tenors, benchmark in [([1, 3, 5], 1), ([1, 3, 5], 5), ([5], 5)]:
            survival = lognormal_survival(x, reversion, volatility, hazard, tenors)
            histories = {name: qlx.History.survival_probabilities(survival, dates=world.days, tenors=tenors)}
            qlx.calibrate_to_history(qlx.CrossAssetModel([eur, name]), histories, benchmarks={name: [benchmark]})
            error = name.volatility().values[0] / (np.diff(x).std(ddof=1) * np.sqrt(365)) - 1
            print(f"     hazard {hazard:.0%}, volatility {volatility:.0%}, {benchmark}Y of {tenors}: {error:+.2%}")


if __name__ == "__main__":
    ql.Settings.instance().evaluationDate = TODAY
    recovery()
    lognormal_hazard()
    finish()
