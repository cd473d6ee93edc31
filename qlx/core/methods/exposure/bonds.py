"""The sum of any number of zero bonds, at the cost of a few.

The bonds of one currency differ only in their loadings on its curve's factors. So their sum is one exponential times
sum_i w_i exp(l_i x), with x a few standard normals and l_i small. That is a power series in x, whose coefficients take
one pass over the bonds and none over the paths. It is cut where its terms are below rounding, far out in the tails.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qlx.core.methods.exposure.scene import Grid, Piece, Scene, principal
from qlx.core.methods.exposure.terms import CHUNK
from qlx.core.numerics.arrays import Array

_REACH = 9.0  # standard deviations
_NEGLIGIBLE = 1e-12  # of the sum of the bonds' sizes
_STEPS_PER_BOND = 2  # a step of Horner's rule costs a fraction of an exponential


@dataclass(frozen=True, eq=False)
class _Direct:
    time: float
    jump: str | None
    loadings: Array
    weights: Array

    def __call__(self, scene: Scene) -> Array:
        logs = self.loadings @ scene.state(self.time)
        return self.weights @ np.exp(logs, out=logs) * scene.jump(self.jump, self.time)


@dataclass(frozen=True, eq=False)
class _Series:
    """The first of `directions` gives the exponential's logarithm, and the others x."""

    time: float
    jump: str | None
    directions: Array
    coefficients: Any

    def __call__(self, scene: Scene) -> Array:
        rows = self.directions @ scene.state(self.time)
        return _horner(self.coefficients, rows[1:]) * np.exp(rows[0]) * scene.jump(self.jump, self.time)


def bond_sum(time: float, jump: str | None, loadings: Array, values: Array, grid: Grid) -> list[Piece]:
    """The deflated value at `time` of bonds with today's `values`, and these loadings on the grid's rows."""
    covariance, drift = grid.covariances[grid.position[time]], grid.drifts[grid.position[time]]
    weights = values * np.exp(-((loadings @ covariance) * loadings).sum(axis=1) / 2)
    if len(weights) > 4:
        centre = (loadings.max(axis=0) + loadings.min(axis=0)) / 2
        slopes, directions = principal(loadings - centre, covariance)
        radii = np.abs(slopes).max(axis=0) * (_REACH + np.abs(directions @ (drift - covariance @ centre)))
        room = [_STEPS_PER_BOND * len(weights)]
        coefficients = _expand(weights, np.ascontiguousarray(slopes.T), radii.tolist(), 1.0, room)
        if room[0] > 0:
            return [_Series(time, jump, np.vstack([centre, directions]), coefficients)]
    parts = (slice(start, start + CHUNK) for start in range(0, len(weights), CHUNK))
    return [_Direct(time, jump, loadings[part], weights[part]) for part in parts]


def _expand(weights: Array, slopes: Array, radii: list[float], bound: float, room: list[int]) -> Any:
    """Nested lists of coefficients, one level for each variable. It gives up once `room` is used."""
    if not radii:
        room[0] -= 1
        return float(weights.sum())
    result: list[Any] = []
    while room[0] > 0 and (bound > _NEGLIGIBLE or len(result) < radii[0]):
        result.append(_expand(weights, slopes[1:], radii[1:], bound, room))
        weights, bound = weights * slopes[0] / len(result), bound * radii[0] / len(result)
    return result


def _horner(coefficients: Any, variables: Array) -> Any:
    if not len(variables):
        return coefficients
    value, rest = np.zeros(variables.shape[1]), variables[1:]
    for coefficient in reversed(coefficients):
        value *= variables[0]
        value += _horner(coefficient, rest)
    return value
