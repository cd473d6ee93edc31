"""The expectations of lognormal terms on a future date, given the path until then."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from qlx.core.contracts.expressions import Market, Monomial
from qlx.core.dynamics.credit.system import CreditSystem
from qlx.core.dynamics.gaussian.lognormals import Lognormals
from qlx.core.dynamics.gaussian.state import GaussianState
from qlx.core.dynamics.gaussian.system import BANK_ACCOUNT
from qlx.core.methods.exposure.scene import Grid, Scene
from qlx.core.numerics.arrays import Array, square_root

Term = tuple[Monomial, float]
CHUNK = 128  # terms that are exponentiated together


@dataclass(frozen=True)
class Setting:
    """What values depend on, besides the paths. Each trade has its own `market`."""

    system: CreditSystem
    state: GaussianState
    market: Market


@dataclass(frozen=True, eq=False)
class Martingales:
    """Some terms over today's values: `scales` times the exponentials of sums of the grid's entries, times jumps."""

    scales: Array
    sums: tuple[Array, "np.ndarray", "np.ndarray"]
    jumps: dict[tuple[str, float], list[int]]

    def __call__(self, scene: Scene) -> Array:
        """(terms, paths), without the `scales`."""
        values = scipy.sparse.csr_array(self.sums, shape=(len(self.scales), len(scene.entries))) @ scene.entries
        np.exp(values, out=values)
        for key, rows in self.jumps.items():
            values[rows] *= scene.jump(*key)
        return values


@dataclass(frozen=True, eq=False)
class WeightedSum:
    martingales: Martingales
    weights: Array

    def __call__(self, scene: Scene) -> Array:
        return (self.weights * self.martingales.scales) @ self.martingales(scene)


class Terms(Lognormals):
    """Risk-neutral laws, with today's `values`. `first` is the time of each term's first observation."""

    def __init__(self, terms: Sequence[Term], setting: Setting) -> None:
        super().__init__(terms, setting.state, setting.state.loading(BANK_ACCOUNT))
        self.values = self.means(setting.market)
        self.jumps: list[tuple[str, float] | None] = [None] * self.count
        if setting.system.jumps:
            self.jumps = [next(iter(setting.system.jump_powers(term)), None) for term, _ in terms]
        self._observed = self._times[self._when]
        self.first = np.where(self._observed > 0, self._observed, np.inf).min(axis=1, initial=np.inf)
        # What is observed together mostly cancels, and then needs no fixing.
        for column in range(self._when.shape[1] - 1):
            same = self._when[:, column] == self._when[:, column + 1]
            self._parts[same, column + 1] += self._parts[same, column]
            self._parts[same, column] = 0.0

    def at(self, time: float, chosen: "np.ndarray", grid: Grid) -> Martingales:
        parts, past = self._parts[chosen][..., grid.rows], self._observed[chosen] < time
        ahead = (parts * ~past[..., None]).sum(axis=1)
        later = np.cumsum(parts[:, ::-1], axis=1)[:, ::-1] - parts / 2
        halves = np.einsum("ti,ij,tj->t", ahead, grid.covariances[grid.position[time]], ahead) / 2
        term, column, row = np.nonzero(parts * past[..., None])
        fixed, when = parts[term, column, row], self._when[chosen][term, column]
        pulls = self._covariances[when, grid.rows[row]][:, grid.rows]
        halves += np.bincount(term, fixed * (pulls * later[term, column]).sum(axis=1), len(chosen))

        entries = [grid.entry(*key) for key in zip(self._times[when].tolist(), row.tolist(), strict=True)]
        open_term, open_row = np.nonzero(ahead)
        owners = np.concatenate([term, open_term])
        order = np.argsort(owners, kind="stable")
        sums = (
            np.concatenate([fixed, ahead[open_term, open_row]])[order],
            np.concatenate([entries, grid.entry(time, 0) + open_row]).astype(np.int32)[order],
            np.searchsorted(owners[order], np.arange(len(chosen) + 1)).astype(np.int32),
        )
        jumps: dict[tuple[str, float], list[int]] = {}
        for position, number in enumerate(chosen.tolist()):
            if key := self.jumps[number]:
                jumps.setdefault((key[0], min(key[1], time)), []).append(position)
        return Martingales(np.exp(-halves), sums, jumps)

    def sums(self, time: float, chosen: "np.ndarray", weights: Array, grid: Grid) -> list[WeightedSum]:
        """The weighted sum of `chosen` terms, in parts that fit in the cache."""
        parts = (slice(start, start + CHUNK) for start in range(0, len(chosen), CHUNK))
        return [WeightedSum(self.at(time, chosen[part], grid), weights[part]) for part in parts]

    def remaining_root(self, time: float, until: float) -> Array:
        """The loadings on independent standard normals of what the logarithms gain from `time` to `until`."""
        ends = np.unique(np.clip(np.append(self._times, time), time, max(until, time)))
        roots = square_root(np.diff(self._state.covariance(ends), axis=0))
        blocks = [
            (self._parts * (self._observed > start)[..., None]).sum(axis=1) @ root
            for start, root in zip(ends[:-1], roots, strict=True)
        ]
        return np.hstack([np.zeros((self.count, 1)), *blocks])
