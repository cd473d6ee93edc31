"""E[payoff 1{level > 0}] on a future date, for sums of lognormal terms: optionlets, digitals and European options.

This is the closed form of `numerics/lognormal_sums.py`, on every path at once. The terms' future moves are the same on
all paths, and so are the directions and the quadrature rule.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import compress
from typing import cast

import numpy as np
import scipy

from qlx.core.dynamics.credit.jumps import joint_law
from qlx.core.dynamics.credit.paths import CreditPaths
from qlx.core.methods.exposure.scene import Grid, Piece, Scene
from qlx.core.methods.exposure.terms import Martingales, Setting, Term, Terms, WeightedSum
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.lognormal_sums import _integrate, _line_probabilities, _loadings

_TOLERANCE = 1e-7  # of the sum of the terms' sizes
_MAX_POINTS = 64
_REACH = 9.0
_SCAN = np.linspace(-3 * _REACH, 3 * _REACH, 55)


@dataclass(frozen=True, eq=False)
class _Value:
    """`slope` is the terms' loading on the direction across the kink. The others give each row of `shifts`."""

    martingales: Martingales
    level: Array
    payoff: Array
    slope: Array | None
    shifts: Array
    weights: Array

    def __call__(self, scene: Scene) -> Array:
        return self.of(self.terms(scene))

    def terms(self, scene: Scene) -> Array:
        terms = self.martingales(scene)
        terms *= self.martingales.scales[:, None]
        return terms

    def of(self, terms: Array) -> Array:
        if self.slope is None:
            return (self.payoff @ terms) * (self.level @ terms > 0)
        result, paid = np.zeros(terms.shape[1]), np.flatnonzero(self.payoff)
        for shift, weight in zip(self.shifts, self.weights, strict=True):
            chances = _chances(self.level * shift, terms, self.slope, paid)
            result += (weight * self.payoff * shift)[paid] @ (terms[paid] * chances)
        return result


@dataclass(frozen=True, eq=False)
class _WithJumps:
    """The mean of `value` over the jumps of `currency` from `time` to `until`, which multiply the terms in `rows`."""

    value: _Value
    rows: "np.ndarray"
    currency: str
    time: float
    until: float

    def __call__(self, scene: Scene) -> Array:
        paths, terms = cast(CreditPaths, scene.paths), self.value.terms(scene)
        pools, result = paths.simulator.pools[self.currency], np.zeros(paths.size)
        whole = [np.min([paths.defaults[name] for name in pool.names], axis=0) > self.time for pool in pools]
        patterns, which = np.unique(whole, axis=1, return_inverse=True)
        for number, pattern in enumerate(patterns.T):
            chosen = np.flatnonzero(which.ravel() == number)
            for factor, weight in zip(*joint_law(list(compress(pools, pattern)), self.time, self.until), strict=True):
                result[chosen] += weight * self.value.of(terms[:, chosen] * np.where(self.rows, factor, 1.0)[:, None])
        return result


class Kink:
    """The sign of `level` is settled at `until`. Without a `payoff`, the level itself is paid."""

    def __init__(self, level: Sequence[Term], payoff: Sequence[Term] | None, until: float, setting: Setting) -> None:
        self._terms = terms = Terms([*level, *(payoff or ())], setting)
        self._until, self._chosen = until, np.arange(terms.count)
        self._level = terms.values * (self._chosen < len(level))
        self._payoff = terms.values - self._level
        jumps = [key and (key[0], min(key[1], until)) for key in terms.jumps]
        self._jumping = np.array([key is not None for key in jumps])
        if payoff is None:
            root = np.column_stack([np.round(terms.remaining_root(0.0, until), 12), self._jumping])
            _, self._chosen, bond = np.unique(root, axis=0, return_index=True, return_inverse=True)
            netted = np.bincount(bond.ravel(), terms.values).astype(float)
            self._level = self._payoff = np.where(np.abs(netted) > 1e-14 * np.abs(terms.values).max(), netted, 0.0)
        # A jump that moves the whole level leaves its sign alone. One that moves a part is integrated over.
        self._jump = next(filter(None, jumps), None) if len(set(jumps[: len(level)])) > 1 else None
        self.is_exact = self._jump is None or set(jumps) == {None, (self._jump[0], until)}
        self.is_exact &= math.prod(self._rule(0.0)[1]) <= _MAX_POINTS

    def level_at(self, time: float, grid: Grid) -> Piece:
        return WeightedSum(self._terms.at(time, self._chosen, grid), self._level)

    def at(self, time: float, weight: float, grid: Grid) -> Piece:
        loadings, orders = self._rule(time)
        rules = [scipy.special.roots_hermitenorm(order) for order in orders]
        weights = reduce(np.multiply.outer, [w / w.sum() for _, w in rules], np.ones(1)).ravel()
        points = np.reshape(np.meshgrid(*(nodes for nodes, _ in rules), indexing="ij"), (len(rules), weights.size))
        shifts = np.exp(points.T @ loadings[:, 1:].T)
        martingales, slope = self._terms.at(time, self._chosen, grid), loadings[:, 0] if loadings.size else None
        value = _Value(martingales, self._level, weight * self._payoff, slope, shifts / (weights @ shifts), weights)
        if self._jump is None or time >= self._until:
            return value
        return _WithJumps(value, self._jumping[self._chosen], self._jump[0], time, self._until)

    def _rule(self, time: float) -> tuple[Array, list[int]]:
        """The directions, and the points that all but the first need when the option is at the money."""
        gains, losses = np.maximum(self._level, 0.0), np.maximum(-self._level, 0.0)
        if time >= self._until or not gains.any() or not losses.any():
            return np.empty((len(gains), 0)), []
        level = gains / gains.sum() - losses / losses.sum()
        loadings = _loadings(level, self._terms.remaining_root(time, self._until)[self._chosen])
        orders = [1] * max(loadings.shape[1] - 1, 0)
        value = _integrate(level, level[None], loadings, orders)[0] if orders else 0.0
        for axis in range(len(orders)):
            while math.prod(orders) <= _MAX_POINTS:
                finer = [order + (other == axis) for other, order in enumerate(orders)]
                refined = _integrate(level, level[None], loadings, finer)[0]
                if abs(refined - value) < _TOLERANCE:
                    break
                orders, value = finer, refined
        return loadings, orders


def _chances(level: Array, terms: Array, slope: Array, paid: "np.ndarray") -> Array:
    """The probability of {level > 0} under the measure of each of the terms `paid`: (terms, paths).

    The logarithm of gains over losses is nearly linear across the kink, and for two terms exactly so. Newton's method
    finds its root on all paths together. Where that is in doubt, the level is scanned for all its roots.
    """
    used = np.flatnonzero(level)
    speeds, sizes = slope[used], level[used] * np.exp(-(slope[used] ** 2) / 2)
    gains, losses = np.maximum(sizes, 0.0), np.maximum(-sizes, 0.0)
    sides = np.array([gains, losses, gains * speeds, losses * speeds])
    scanned = sides @ np.exp(np.outer(speeds, _SCAN))
    rises = scanned[2] / scanned[0] - scanned[3] / scanned[1]
    doubtful, result = np.arange(terms.shape[1]), np.empty((len(paid), terms.shape[1]))
    if (rises > 0).all() or (rises < 0).all():
        root, start, reach = np.zeros(terms.shape[1]), terms[used], _REACH + np.abs(slope).max()
        for attempt in range(8):
            up, down, up_slope, down_slope = sides @ (start * np.exp(np.outer(speeds, root)) if attempt else start)
            rise = up_slope / up - down_slope / down
            moved = np.clip(root - np.log(up / down) / np.where(rise == 0, rises[0], rise), -reach, reach)
            doubtful = np.flatnonzero(((np.abs(moved - root) > 1e-4) & (len(used) > 2)) | (rise * rises[0] <= 0))
            root = moved
            if not doubtful.size:
                break
        result = scipy.special.ndtr(np.sign(rises[0]) * (slope[paid, None] - root))
    if doubtful.size:
        result[:, doubtful] = _line_probabilities(terms[:, doubtful].T * level, slope).T[paid]
    return result
