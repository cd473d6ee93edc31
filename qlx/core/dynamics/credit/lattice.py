"""The one-dimensional lattice of a Black-Karasinski hazard rate.

From reset k to the next, the hazard rate is the curve's times exp(theta_k + x(t_k)), with x = H' z the name's factor.
Under the measure of any zero bond, in any currency, z is a driftless Gaussian w plus a drift that the Gaussian system
gives. So correlation with rates and FX needs no second dimension: each measure is one more row of the same lattice.

The nodes are Gauss-Hermite points of w over its deviation. A step multiplies the coefficient of the Hermite polynomial
of degree m by (deviation before / deviation after) ** m, which is exact for any volatility, zero included.
"""

import math
from collections.abc import Sequence

import numpy as np

from qlx.core.dynamics.credit.system import Name
from qlx.core.dynamics.gaussian.state import GaussianState
from qlx.core.dynamics.gaussian.system import BANK_ACCOUNT, GaussianSystem
from qlx.core.errors import CalibrationError, InputError
from qlx.core.numerics.arrays import Array

MAX_DEVIATION = 3.0  # of the logarithm of the hazard rate
_DEGREES = np.arange(64)
_REACH = 5.0
_INSTANT = 1e-6


def hermite(points: Array) -> Array:
    """The orthonormal Hermite polynomials: (degrees, points)."""
    values = np.empty((_DEGREES.size, points.size))
    values[0], values[1] = 1.0, points
    for m in range(1, _DEGREES.size - 1):
        values[m + 1] = (points * values[m] - math.sqrt(m) * values[m - 1]) / math.sqrt(m + 1)
    return values


_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(_DEGREES.size)
_TO_NODES = hermite(_NODES) * np.sqrt(_WEIGHTS / _WEIGHTS.sum())  # orthogonal, so rounding errors cannot grow


class HazardLattice:
    """Fitted to the name's curve up to `horizon`. `times` are the resets, from today on, and the end of the last."""

    def __init__(self, system: GaussianSystem, name: Name, horizon: float) -> None:
        name.cumulative(horizon)
        days = np.round(np.arange(math.ceil(horizon * name.resets) + 2) * 365 / name.resets) / 365
        self.times = np.unique(np.minimum(days, name.times[-1]))
        self.name = name
        self._state = state = GaussianState(system, self.times[-1])
        self._row = state.labels.index(name.name)
        self._covariances = state.covariance(self.times)[:, self._row]
        self.deviations = np.sqrt(self._covariances[:, self._row])
        self.slopes = (state.h(self.times + _INSTANT) - state.h(self.times - _INSTANT))[:, self._row] / (2 * _INSTANT)
        if (largest := (self.slopes * self.deviations).max()) > MAX_DEVIATION:
            raise InputError(
                f"the logarithm of the {name.name} hazard rate reaches a standard deviation of {largest:.2f}, past the "
                f"limit of {MAX_DEVIATION:g}; lower its volatility or raise its reversion"
            )
        self._kept = [self._decay(self.deviations[k], k + 1) for k in range(len(self.times) - 1)]
        self.hazards = name.cumulative(self.times)
        self.levels = self._fit()

    def measures(self, currencies: Sequence[str], paid: Array) -> Array:
        """The loadings of zero bonds, relative to the bank account."""
        return self._state.loadings(currencies, paid) - self._state.loading(BANK_ACCOUNT)

    def roll_back(self, measures: Array, tested: Array) -> Array:
        """The probability of surviving from each reset to each of `tested`, as a series: (resets, tests, degrees)."""
        result = np.zeros((len(self.times), len(tested), _DEGREES.size))
        result[..., 0] = 1.0
        ends = self.name.cumulative(tested)
        for k in reversed(range(int(np.searchsorted(self.times, tested.max())))):
            live = np.flatnonzero(tested > self.times[k])
            spans = np.minimum(ends[live], self.hazards[k + 1]) - self.hazards[k]
            survival = np.exp(-self.levels[k] * spans[:, None] * self._growth(k, measures[live]))
            result[k, live] = ((result[k + 1, live] * self._kept[k]) @ _TO_NODES * survival) @ _TO_NODES.T
        return result

    def expected(self, series: Array, reset: int, time: float, measure: Array, factor: Array) -> Array:
        """The mean of a `series` of a later `reset`, given the risk-neutral z at `time` on each path."""
        covariance = self._state.covariance(time)[0, self._row]
        deviation = math.sqrt(covariance[self._row])
        points = np.clip((factor - covariance @ measure) / (deviation or 1.0), -_REACH, _REACH)
        series = series * self._decay(deviation, reset)
        # Clenshaw's recurrence, without the degrees that add nothing.
        later, value = np.zeros(points.size), np.zeros(points.size)
        for m in range(np.flatnonzero(np.abs(series) > 1e-11).max(initial=0), -1, -1):
            later, value = value, series[m] + points * value / math.sqrt(m + 1) - math.sqrt((m + 1) / (m + 2)) * later
        return np.clip(value, 0.0, 1.0)

    def _decay(self, deviation: float, reset: int) -> Array:
        return (deviation / (self.deviations[reset] or 1.0)) ** _DEGREES

    def _growth(self, k: int, measures: Array) -> Array:
        """exp(x) at reset k: (measures, nodes)."""
        drifts = measures @ self._covariances[k]
        return np.outer(np.exp(self.slopes[k] * drifts), np.exp(self.slopes[k] * self.deviations[k] * _NODES))

    def _fit(self) -> Array:
        """exp(theta), by one forward pass. Row k holds the surviving density under the measure of reset k + 1."""
        count = len(self.times) - 1
        measures = self.measures([self.name.currency] * count, self.times[1:])
        density, levels = np.tile(_TO_NODES[0], (count, 1)), np.ones(count)
        for k in range(count):
            exposures = (self.hazards[k + 1] - self.hazards[k]) * self._growth(k, measures[k:])
            if exposures.any():
                levels[k] = self._level(density[0] * _TO_NODES[0], exposures[0], math.exp(-self.hazards[k + 1]))
            density = ((density * np.exp(-levels[k] * exposures))[1:] @ _TO_NODES.T * self._kept[k]) @ _TO_NODES
        return levels

    def _level(self, masses: Array, exposures: Array, target: float) -> float:
        """Newton's method from zero, which cannot overshoot a convex, falling function."""
        level = 0.0
        for _ in range(100):
            kept = masses * np.exp(-level * exposures)
            if (excess := kept.sum() - target) < 1e-14 * target:
                return level
            level += excess / (kept @ exposures)
        raise CalibrationError(f"no lognormal hazard rate fits the {self.name.name} default curve; check its quotes")
