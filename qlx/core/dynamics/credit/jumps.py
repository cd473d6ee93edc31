"""The jump factor M of a currency: a martingale, independent of the Gaussian state, that multiplies its claims.

In a pool of names only the first default counts. With tau its time and J the size for the name that failed,

    M(t) = (1 + J(tau) 1{tau <= t}) exp(-integral to min(t, tau) of sum_i J_i h_i).

A currency that jumps at every default has one pool for each name, and the product of their factors.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from qlx.core.dynamics.credit.system import CreditSystem, Jump, Name
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.exponentials import mean_exponential
from qlx.core.numerics.steps import Steps

_NODES = 20
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(4)


class Pool:
    """Hazard rates and jump sizes are constant between `_times`."""

    def __init__(self, names: Sequence[Name], sizes: Sequence[Steps]) -> None:
        self.names = [name.name for name in names]
        self._shortest = min(names, key=lambda name: name.times[-1])
        times = np.unique(np.concatenate([*(name.times for name in names), *(size.times for size in sizes)]))
        self._times = times[(times >= 0) & (times <= self._shortest.times[-1])]
        self._hazards = np.array([np.diff(name.cumulative(self._times)) for name in names])
        self._sizes = np.array([size(self._times[:-1]) for size in sizes])
        self._compensator = _summed((self._sizes * self._hazards).sum(axis=0))

    def factor(self, defaults: Array, time: float) -> Array:
        """M(time), from each name's default time on each path."""
        self._shortest.cumulative(time)
        first = defaults.min(axis=0)
        stop = np.minimum(first, time)
        sizes = self._sizes[defaults.argmin(axis=0), self._cell(stop)]
        return (1 + sizes * (first <= time)) * np.exp(-np.interp(stop, self._times, self._compensator))

    def given_survival(self, name: str, start: float, ends: ArrayLike) -> Array:
        """The mean of M(end) / M(start), if the whole pool is alive at `start`, and `name` still is at the end."""
        self._shortest.cumulative(ends)
        own = self.names.index(name)
        others = np.delete((1 + self._sizes) * self._hazards, own, axis=0).sum(axis=0)
        decays = others + self._sizes[own] * self._hazards[own]
        decayed = _summed(decays)
        stopped = _summed(np.exp(-decayed[:-1]) * others * mean_exponential(-decays))
        times = np.append(np.asarray(ends, dtype=float), start)
        cell = self._cell(times)
        share = (times - self._times[cell]) / np.diff(self._times)[cell]
        alive = np.exp(-decayed[cell] - share * decays[cell])
        gone = stopped[cell] + np.exp(-decayed[cell]) * share * others[cell] * mean_exponential(-share * decays[cell])
        return (alive[:-1] + gone[:-1] - gone[-1]) / alive[-1]

    def law(self, start: float, time: float) -> tuple[Array, Array]:
        """Values of log(M(time) / M(start)) and their probabilities, if the whole pool is alive at `start`."""
        self._shortest.cumulative(time)
        edges = np.array([start, *self._times[(self._times > start) & (self._times < time)], time])
        lengths, cells = np.diff(edges), self._cell(edges[1:])
        points = edges[:-1] + lengths * (_POINTS[:, None] + 1) / 2
        total, compensator = (
            summed - np.interp(start, self._times, summed)
            for summed in (_summed(self._hazards.sum(axis=0)), self._compensator)
        )
        rates = (self._hazards / np.diff(self._times))[:, None, cells]
        weights = rates * _WEIGHTS[:, None] / 2 * lengths * np.exp(-np.interp(points, self._times, total))
        logs = np.log1p(self._sizes[:, None, cells]) - np.interp(points, self._times, compensator)
        return (
            np.append(logs, -np.interp(time, self._times, compensator)),
            np.append(weights, np.exp(-np.interp(time, self._times, total))),
        )

    def _cell(self, times: Array) -> "np.ndarray":
        return np.searchsorted(self._times[1:-1], times, side="left")


def pools_of(system: CreditSystem, jump: Jump) -> list[Pool]:
    names = [system.name(name) for name in jump.names]
    if jump.first_only:
        return [Pool(names, jump.sizes)]
    return [Pool([name], [size]) for name, size in zip(names, jump.sizes, strict=True)]


def factor_law(system: CreditSystem, currency: str, time: float) -> tuple[Array, Array]:
    """A Gauss rule for the currency's M(time): its values and their weights."""
    return joint_law(pools_of(system, next(item for item in system.jumps if item.currency == currency)), 0.0, time)


def joint_law(pools: Sequence[Pool], start: float, time: float) -> tuple[Array, Array]:
    """The same for M(time) / M(start), if just these `pools` are whole at `start`."""

    def joined(left: tuple[Array, Array], right: tuple[Array, Array]) -> tuple[Array, Array]:
        return _gauss_rule(np.add.outer(left[0], right[0]).ravel(), np.outer(left[1], right[1]).ravel())

    logs, weights = reduce(
        joined, [_gauss_rule(*pool.law(start, time)) for pool in pools] or [(np.zeros(1), np.ones(1))]
    )
    return np.exp(logs), weights


def _gauss_rule(values: Array, weights: Array) -> tuple[Array, Array]:
    """The few nodes that keep the first moments of a discrete law, by Lanczos's iteration."""
    basis = np.sqrt(weights / weights.sum())[None]
    while len(basis) < _NODES:
        following = values * basis[-1]
        for _ in range(2):
            following -= (basis @ following) @ basis
        if (size := np.linalg.norm(following)) < 1e-9:
            break
        basis = np.vstack([basis, following / size])
    nodes, vectors = np.linalg.eigh((basis * values) @ basis.T)
    return nodes, vectors[0] ** 2


def _summed(increments: Array) -> Array:
    return np.concatenate([[0.0], np.cumsum(increments)])
