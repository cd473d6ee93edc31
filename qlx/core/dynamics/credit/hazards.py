"""A name's integrated hazard rate along Gaussian paths, and its survival from there on."""

from collections.abc import Callable, Sequence

import numpy as np

from qlx.core.dynamics.credit.survival import fitted_lattice, hazard_loadings, mean_integrated_hazard
from qlx.core.dynamics.credit.system import CreditSystem, Name
from qlx.core.dynamics.gaussian.state import GaussianState
from qlx.core.dynamics.gaussian.system import BANK_ACCOUNT
from qlx.core.numerics.arrays import Array

# The whole Gaussian state at a time, driftless under the risk-neutral measure: (rows, paths).
States = Callable[[float], Array]
# A payment's currency and time, and the time until which the name must survive.
Test = tuple[str, float, float]


class Hazard:
    """A hazard rate with no volatility. The paths must have the state at each of `needed`."""

    def __init__(self, name: Name, end: float) -> None:
        self.name = name
        self.times = np.array([*(time for time in name.times if time < end), end])
        self.needed: tuple[float, ...] = ()

    def integrated(self, states: States) -> Array:
        """The integral up to each of `times`: (times, paths or 1)."""
        return self.name.cumulative(self.times)[:, None]

    def at(self, integrated: Array, time: float) -> Array:
        """The integral up to any time. Between `times` it has the shape of the curve."""
        k = min(int(np.searchsorted(self.times, time, side="right")), len(self.times) - 1)
        before, now, after = self.name.cumulative([self.times[k - 1], time, self.times[k]])
        share = (now - before) / (after - before) if after > before else float(time >= self.times[k])
        return (1 - share) * integrated[k - 1] + share * integrated[k]

    def ratio(self, test: Test, time: float, integrated: Array, states: States) -> "Array | float":
        """The mean of exp(-integral to the test) at `time`, which is no later, over its mean today."""
        return 1.0


class NormalHazard(Hazard):
    def __init__(self, name: Name, state: GaussianState, times: Sequence[float]) -> None:
        self.name, self._state = name, state
        self.times, self.needed = np.array([0.0, *times]), tuple(times)
        self._means = mean_integrated_hazard(state, name, self.times)
        self._loadings = hazard_loadings(state, name, self.times)[1]
        self._covariances = state.covariance(self.times)

    def integrated(self, states: States) -> Array:
        moves = [loading @ states(time) for time, loading in zip(self.times.tolist(), self._loadings, strict=True)]
        return self._means[:, None] - np.array(moves)

    def ratio(self, test: Test, time: float, integrated: Array, states: States) -> Array:
        (currency, paid, tested), state = test, self._state
        loading = self._loadings[np.searchsorted(self.times, tested)]
        pull = state.loading(currency, paid) - state.loading(BANK_ACCOUNT) + loading / 2
        return np.exp(loading @ states(time) - loading @ self._covariances[np.searchsorted(self.times, time)] @ pull)


class LognormalHazard(Hazard):
    def __init__(self, system: CreditSystem, name: Name, state: GaussianState, tests: Sequence[Test]) -> None:
        currencies, paid, tested = zip(*tests, strict=True)
        self.name, self._row = name, state.labels.index(name.name)
        self._lattice = lattice = fitted_lattice(system, name, max(tested))
        self.times = lattice.times[: max(np.searchsorted(lattice.times, max(tested)), 1) + 1]
        self.needed = tuple(self.times[1:-1].tolist())
        self._tests = {test: number for number, test in enumerate(tests)}
        self._measures = lattice.measures(currencies, np.array(paid))
        self._series = lattice.roll_back(self._measures, np.array(tested))

    def integrated(self, states: States) -> Array:
        lattice, count = self._lattice, len(self.times) - 1
        factors = np.array([states(time)[self._row] for time in self.times[:-1].tolist()])
        scales = (lattice.levels * np.diff(lattice.hazards))[:count, None]
        steps = scales * np.exp(lattice.slopes[:count, None] * factors)
        return np.vstack([np.zeros_like(steps[0]), np.cumsum(steps, axis=0)])

    def ratio(self, test: Test, time: float, integrated: Array, states: States) -> Array:
        number, reset = self._tests[test], int(np.searchsorted(self.times, time))
        result = np.exp(-self.at(integrated, min(self.times[reset], test[2]))) / self._series[0, number, 0]
        if test[2] > self.times[reset]:
            series, measure = self._series[reset, number], self._measures[number]
            result *= self._lattice.expected(series, reset, time, measure, states(time)[self._row])
        return result


def default_times(times: Array, integrated: Array, thresholds: Array) -> Array:
    """When the integrated hazard rate, linear between `times`, first reaches each threshold; infinite if never."""
    if integrated.shape[1] == 1:
        return np.interp(thresholds, integrated[:, 0], times, right=np.inf)
    after, paths = (integrated >= thresholds).argmax(axis=0), np.arange(thresholds.size)
    low, high = integrated[after - 1, paths], integrated[after, paths]
    share = (thresholds - low) / np.where(after > 0, high - low, 1.0)
    return np.where(after > 0, times[after - 1] + share * (times[after] - times[after - 1]), np.inf)
