"""The backward sweep through a block of LIBOR paths: from the adjoints of claims to those of the model's inputs."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from qlx.core.contracts.expressions import Claim
from qlx.core.dynamics.libor_market.paths import LiborPaths
from qlx.core.dynamics.libor_market.steps import drift_weights
from qlx.core.dynamics.libor_market.tracks import Track
from qlx.core.numerics.arrays import Array


class Derivatives(NamedTuple):
    """Sums over paths. All but `roots` have a last axis for the groups of paths.

    `growths` are by each variable's g today and `sizes` by the logarithm of its volatility in all periods at once; both
    are zero for FX. `fx` are by the FX rate's loading on its own factor in each period.
    """

    growths: Array
    sizes: Array
    fx: Array
    roots: Array


class Sweep:
    """Collects the adjoints of the logarithms of claims on nodes, and then runs back through the steps once."""

    def __init__(self, paths: LiborPaths) -> None:
        self._paths, self._simulator = paths, paths.simulator
        self._seeds: dict[tuple[str, int], dict[int, Any]] = defaultdict(lambda: defaultdict(float))

    def add_nodes(self, unit: str, time: float, weights: Array, scale: Array | float) -> None:
        """Put `scale` times a portfolio of the claims on the nodes into the sum."""
        level = self._simulator.position[time]
        seeds = self._seeds[unit, level]
        for node in np.flatnonzero(weights).tolist():
            seeds[node] = seeds[node] + weights[node] * scale * self._paths.node(unit, level, node)

    def add_claim(self, claim: Claim, adjoint: Array | float) -> None:
        """`adjoint` is by the claim's logarithm."""
        level, parts = self._simulator.position[claim.time], self._simulator.place(claim.unit, claim.maturity)
        seeds, whole = self._seeds[claim.unit, level], self._paths.observe(claim)
        for node, weight in parts:
            share = weight * self._paths.node(claim.unit, level, node) / whole if len(parts) > 1 else 1.0
            seeds[node] = seeds[node] + adjoint * share

    def run(self, groups: int) -> Derivatives:
        periods, variables, _ = shape = self._simulator.system.roots.shape
        growths, sizes = np.zeros((2, variables, groups))
        result = Derivatives(growths, sizes, np.zeros((periods, groups)), np.zeros(shape))
        for unit, track in self._simulator.tracks.items():
            self._curve(unit, track, result, groups)
        return result

    def _curve(self, unit: str, track: Track, result: Derivatives, groups: int) -> None:
        paths, simulator, size = self._paths, self._simulator, self._paths.size
        adjoint, account = np.zeros((track.count, size)), np.zeros(size)
        waiting: dict[int, Any] = defaultdict(float)
        for level in range(max((k for u, k in self._seeds if u == unit), default=0), -1, -1):
            first, rates = track.first[level], paths.rates(unit, level)
            for node, seed in self._seeds[unit, level].items():
                waiting[node] = waiting[node] + seed
                account += seed
            # A node's claim is that of the node before over g. What reaches the first node belongs to earlier levels.
            if (last := max(waiting, default=0)) > first:
                weights = drift_weights(rates[: last - first], track.floors[first:last, None])
                running = np.zeros(size)
                for node in range(last, first, -1):
                    if node in waiting:
                        running += waiting.pop(node)
                    adjoint[node - 1] -= weights[node - 1 - first] * running
                waiting[first] = waiting[first] + running
            if not level:
                break
            period, portion, normals = simulator.periods[level - 1], simulator.portions[level - 1], paths.normals(level)
            before = paths.rates(unit, level - 1)[first - track.first[level - 1] :]
            step = track.steps[level - 1].reverse(adjoint[first:], before, rates, normals, groups)
            rows = slice(track.offset + first, track.offset + track.count)
            adjoint[first:] = step.rates
            result.roots[period, rows] += portion * step.root
            result.sizes[rows] += step.sizes.T
            if track.foreign and simulator.fx_roots is not None:
                moves = (normals[:-1] - simulator.fx_roots[level - 1][:, None]) * account
                root = portion * (moves.reshape(len(moves), groups, -1).sum(axis=2) + step.quanto.T)
                result.roots[period, -1] += root.sum(axis=1)
                result.fx[period] += root[0]
        sums = adjoint.reshape(track.count, groups, -1).sum(axis=2)
        result.growths[track.offset : track.offset + track.count] = sums / track.curve.shares[: track.count, None]
