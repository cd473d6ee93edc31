"""The Gaussian state on a block of paths, at the simulator's times and at fixings between them.

A large book fixes a rate on nearly every day, but each fixing needs only one or two rows of the state. So fixings stay
out of the simulator's grid: given the state at both ends of a step, the rows wanted inside it are jointly Gaussian, and
are drawn from that law. The state is the one that is driftless under the risk-neutral measure.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from qlx.core.dynamics.credit.paths import CreditPaths, CreditSimulator
from qlx.core.dynamics.gaussian.paths import GaussianSimulator
from qlx.core.dynamics.gaussian.real_world import RealWorldSystem
from qlx.core.dynamics.gaussian.state import GaussianState
from qlx.core.dynamics.simulation import Paths, Simulator
from qlx.core.numerics.arrays import Array, square_root
from qlx.core.numerics.normals import REPLICATIONS


class _Bridge(NamedTuple):
    """Entries `targets` are `weights` times the state at both ends of `step`, plus `offsets`, plus `root` noise."""

    step: int
    targets: "np.ndarray"
    weights: Array
    offsets: Array
    root: Array


class Grid:
    """Numbers the values of the state that anything needs: the simulator's, and then those asked for by `entry`."""

    def __init__(self, state: GaussianState, simulator: Simulator, real_world: RealWorldSystem | None = None) -> None:
        self.gaussian, self._real_world = state, real_world
        self.times = np.array([0.0, *simulator.times])
        self.position = {time: k for k, time in enumerate(self.times.tolist())}
        self.rows = (
            simulator.rows if isinstance(simulator, CreditSimulator) else cast(GaussianSimulator, simulator)._rows
        )
        self.covariances = self._covariances(self.times)
        self.drifts = self._drifts(self.times)
        self.size = len(self.times) * len(self.rows)
        self._between: dict[tuple[float, int], int] = {}
        self._bridges: list[_Bridge] = []

    def entry(self, time: float, row: int) -> int:
        """The number of one of `rows` at any time up to the last."""
        if time in self.position:
            return self.position[time] * len(self.rows) + row
        if (time, row) not in self._between:
            self._between[time, row] = self.size
            self.size += 1
        return self._between[time, row]

    def close(self) -> None:
        """Work out the bridges, once every entry is known."""
        table = np.array(sorted((*key, entry) for key, entry in self._between.items())).reshape(-1, 3)
        times, rows, entries = table[:, 0], table[:, 1].astype(np.intp), table[:, 2].astype(np.intp)
        steps, count = np.searchsorted(self.times, times) - 1, np.arange(len(times))
        if not len(times):
            return
        distinct, which = np.unique(times, return_inverse=True)
        gained = self._covariances(distinct)[which, rows] - self.covariances[steps, rows]
        drifts = self._drifts(distinct)[which, rows]
        for step in np.unique(steps).tolist():
            part = count[steps == step]
            whole = self.covariances[step + 1] - self.covariances[step]
            scale = np.sqrt(np.where(np.diag(whole) > 0, np.diag(whole), 1.0))
            inverse = np.linalg.pinv(whole / np.outer(scale, scale), 1e-10, hermitian=True) / np.outer(scale, scale)
            pull = gained[part] @ inverse
            shared = np.triu(gained[part][:, rows[part]])
            residual = shared + np.triu(shared, 1).T - pull @ gained[part].T
            weights = np.hstack([np.eye(len(whole))[rows[part]] - pull, pull])
            offsets = drifts[part] - weights @ self.drifts[step : step + 2].ravel()
            # Single precision is ample for noise, and halves the cost.
            root = square_root((residual + residual.T) / 2).astype(np.float32)
            self._bridges.append(_Bridge(step, entries[part], weights, offsets[:, None], root))
        self._between = {}

    def sample(self, paths: Paths, generator: np.random.Generator | None = None) -> Array:
        """Every entry on every path. Without a `generator` the paths are risk-neutral, and have no fixings."""
        count = len(self.rows)
        values = np.empty((self.size if generator else len(self.times) * count, paths.size))
        for k, time in enumerate(self.position):
            values[k * count : (k + 1) * count] = paths.state(time) + (self.drifts[k][:, None] if generator else 0.0)
        for step, targets, weights, offsets, root in self._bridges if generator else ():
            assert generator is not None
            noise = root @ generator.standard_normal((len(root), paths.size // 2), dtype=np.float32)
            inside = weights @ values[step * count : (step + 2) * count]
            if self._real_world:
                inside += offsets
            # Each draw serves two paths of one replication, with opposite signs.
            pairs = inside.reshape(len(root), REPLICATIONS, 2, -1)
            pairs[:, :, 0] += noise.reshape(len(root), REPLICATIONS, -1)
            pairs[:, :, 1] -= noise.reshape(len(root), REPLICATIONS, -1)
            values[targets] = inside
        return values

    def _covariances(self, times: Array) -> Array:
        return self.gaussian.covariance(times)[:, self.rows][:, :, self.rows]

    def _drifts(self, times: Array) -> Array:
        if self._real_world is None:
            return np.zeros((len(times), len(self.rows)))
        return self._real_world.state_drift(times, self.gaussian.horizon)[:, self.rows]


@dataclass
class Scene:
    """`entries` are those of the `grid`. `stops` has, for each callable trade, the right used on each path."""

    grid: Grid
    paths: Paths
    entries: Array
    stops: dict[int, "np.ndarray"] = field(default_factory=dict)

    def state(self, time: float) -> Array:
        k, count = self.grid.position[time], len(self.grid.rows)
        return self.entries[k * count : (k + 1) * count]

    def jumped_state(self, time: float) -> Array:
        return self.state(time) + self.paths.shifts(time) if isinstance(self.paths, CreditPaths) else self.state(time)

    def jump(self, currency: str | None, time: float) -> "Array | float":
        return self.paths.jump(currency, time) if isinstance(self.paths, CreditPaths) else 1.0


# A part of a deflated value on one date. It must be picklable.
Piece: TypeAlias = Callable[[Scene], "Array | float"]


def total(pieces: list[Piece], scene: Scene) -> Array:
    result = np.zeros(scene.paths.size)
    for piece in pieces:
        result += piece(scene)
    return result


def principal(loadings: Array, covariance: Array) -> tuple[Array, Array]:
    """L and P with loadings Y = L (P Y), where P Y are independent standard normals, the most important first."""
    left, strengths, _ = np.linalg.svd(loadings @ square_root(covariance), full_matrices=False)
    kept = strengths > max(1e-10 * strengths.max(initial=0.0), 1e-14)
    return left[:, kept] * strengths[kept], left[:, kept].T @ loadings / strengths[kept, None]
