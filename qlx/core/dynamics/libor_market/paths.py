"""Simulation of a `LiborSystem`, on the ends of its periods and on every time at which the trade looks."""

from collections.abc import Sequence
from itertools import combinations_with_replacement, pairwise
from typing import Any, NamedTuple

import numpy as np

from qlx.core.contracts.expressions import Claim
from qlx.core.dynamics.libor_market.system import LiborSystem
from qlx.core.dynamics.libor_market.tracks import Track, check_reach
from qlx.core.dynamics.simulation import Bond, Paths, Request, Restart, Simulator, build_simulator, units_of
from qlx.core.errors import InputError, UnsupportedError
from qlx.core.numerics.arrays import Array

MAX_CELLS = 250_000  # steps times live rates
_BLOCK_CELLS, _BLOCK_PATHS = 3 * 2**22, 8192
_CURVED = 3


class Basket(NamedTuple):
    """Bonds as `constants` plus, for each unit, weights on its nodes from some node on. `plain` ones are the nodes."""

    parts: Sequence[tuple[str, int, Array]]
    constants: Array
    plain: bool


class LiborSimulator(Simulator):
    def __init__(self, system: LiborSystem, request: Request) -> None:
        if request.measure not in (None, "spot", "risk-neutral"):
            raise UnsupportedError(f"a LIBOR market model has no {request.measure} measure; leave measure out")
        self.system, self.request, self.factors = system, request, system.roots.shape[2]
        last = max(request.times, default=0.0)
        self.times = np.union1d(system.times[system.times < last], request.times)
        self.position = {time: k for k, time in enumerate([0.0, *self.times.tolist()])}
        self.periods = np.minimum(np.searchsorted(system.times, self.times), len(system.times) - 1)
        self.portions = np.sqrt(np.diff(self.times, prepend=0.0) / np.diff(system.times, prepend=0.0)[self.periods])
        units = {request.unit, *(unit for unit, _ in request.deliveries)}
        used = {c: curve for c, curve in enumerate(system.curves) if curve.unit in units}
        cells = sum(
            int((len(curve.fixings) - np.searchsorted(curve.fixings, self.times)).sum()) for curve in used.values()
        )
        if cells > MAX_CELLS:
            raise InputError(
                f"the trade's {len(self.times):,} dates times the model's live rates come to {cells:,}, past the limit "
                f"of {MAX_CELLS:,}; use fewer dates or a shorter schedule"
            )
        for curve in used.values():
            check_reach(curve, request)
        roots = system.roots[self.periods] * self.portions[:, None, None]
        self.tracks = {curve.unit: Track(system, c, request.horizon, self.times, roots) for c, curve in used.items()}
        self.fx_roots = roots[:, -1] if 1 in used else None
        self.block_paths = min(_BLOCK_PATHS, _BLOCK_CELLS // max(cells, 1))
        self.roots = roots
        self._places: dict[tuple[str, float], list[tuple[int, float]]] = {}
        self._hedges: dict[tuple[int, int], tuple[Array, Array]] = {}

    def simulate(self, normals: Array, start: Restart | None = None) -> "LiborPaths":
        return LiborPaths(self, normals, start)

    def place(self, unit: str, maturity: float) -> list[tuple[int, float]]:
        """The one or two nodes that make up a claim, with their weights."""
        if (unit, maturity) not in self._places:
            track = self.tracks.get(unit)
            weights = track.curve.node_weights([maturity])[0] if track else np.zeros(0)
            if not track or weights[track.count + 1 :].any():
                raise InputError(f"{unit} in {maturity:.2f} years is outside the currencies or the life of the trade")
            self._places[unit, maturity] = [(int(node), float(weights[node])) for node in np.flatnonzero(weights)]
        return self._places[unit, maturity]

    def basket(self, bonds: Sequence[Bond]) -> Basket:
        weights = {unit: np.zeros((len(bonds), track.count + 1)) for unit, track in self.tracks.items()}
        for row, bond in enumerate(bonds):
            for unit, maturity, _ in bond:
                for node, weight in self.place(unit, maturity):
                    weights[unit][row, node] = weight
        used = {unit: np.flatnonzero(table.any(axis=0)) for unit, table in weights.items() if table.any()}
        parts = [(unit, int(nodes[0]), weights[unit][:, nodes[0] : nodes[-1] + 1]) for unit, nodes in used.items()]
        plain = len(parts) == 1 and np.array_equal(parts[0][2], np.eye(len(bonds)))
        return Basket(parts, np.array([not bond for bond in bonds], dtype=float), plain)

    def hedges(self, start: int, end: int) -> tuple[Array, Array]:
        """The main moves between two levels as weights on the normals, FX and levels first, and their covariance."""
        if (start, end) not in self._hedges:
            roots, levels, fronts = self.roots[start:end], [], []
            for track in self.tracks.values():
                first = track.first[end]
                weights = track.summary(first) * track.curve.shares[first : track.count]
                front, level, slope, _ = (
                    weights @ roots[:, track.offset + first : track.offset + track.count]
                ).swapaxes(0, 1)
                levels.append(level + front / max(track.count - first, 1))
                fronts += [front, slope] if self.request.one_numeraire else [front]
            fx = [] if self.fx_roots is None or self.request.one_numeraire else [self.fx_roots[start:end]]
            moves = np.reshape([*fx, *levels, *fronts], (len(fx + levels + fronts), -1))
            sizes = np.linalg.norm(moves, axis=1)
            moves = moves[sizes > 0] / sizes[sizes > 0, None]
            self._hedges[start, end] = moves, moves @ moves.T
        return self._hedges[start, end]


class LiborPaths(Paths):
    """Steps are taken, and claims multiplied out, only as far as they are asked for."""

    simulator: LiborSimulator

    def __init__(self, simulator: LiborSimulator, normals: Array, start: Restart | None) -> None:
        self.simulator, self.size, self._normals, self._start = simulator, normals.shape[-1], normals, start
        self._origin = self._level = origin = simulator.position[start.time] if start else 0
        self._rates: dict[tuple[str, int], Array] = {}
        self._nodes: dict[tuple[str, int], Array] = {}
        self._accounts: dict[int, Array] = {origin: np.ones(self.size)}
        self._summarised: tuple[int, list[Array]] = (-1, [])
        parent: Any = start and start.paths
        for unit, track in simulator.tracks.items():
            today = track.curve.shares[: track.count, None]
            self._rates[unit, origin] = parent.rates(unit, origin)[:, start.parents] if start and origin else today
        if start and simulator.fx_roots is not None:
            self._accounts[origin] = parent.account(origin)[start.parents]

    def normals(self, level: int) -> Array:
        """Those of the step that ends at `level`, and a row of ones."""
        result = np.empty((self.simulator.factors + 1, self.size))
        result[:-1], result[-1] = self._normals[level - 1 - self._origin], 1.0
        return result

    def rates(self, unit: str, level: int) -> Array:
        """x. Today's is a single column."""
        self._advance(level)
        return self._rates[unit, level]

    def account(self, level: int) -> Array:
        """Y."""
        self._advance(level)
        return self._accounts[level]

    def _advance(self, level: int) -> None:
        simulator = self.simulator
        while self._level < level:
            k, normals = self._level, self.normals(self._level + 1)
            self._level += 1
            if simulator.fx_roots is not None:
                root = simulator.fx_roots[k]
                self._accounts[k + 1] = self._accounts[k] * np.exp(root @ normals[:-1] - root @ root / 2)
            for unit, track in simulator.tracks.items():
                live = self._rates[unit, k][track.first[k + 1] - track.first[k] :]
                self._rates[unit, k + 1] = track.steps[k](live, normals)
                self._products(unit, k + 1, track.first[k + 1])

    def _products(self, unit: str, level: int, node: int) -> Array:
        """The products of 1 / g up to each node, from the level's first rate to at least `node`."""
        track, known = self.simulator.tracks[unit], self._nodes.get((unit, level))
        first = track.first[level]
        if known is None or len(known) <= node - first:
            rates = self.rates(unit, level)
            # One row more than is asked for, since the end of a period is usually wanted after its start.
            last = min(node + 1, track.count)
            known = np.empty((last - first + 1, self.size))
            known[0] = self._product(unit, level, first)
            np.add(rates[: last - first], track.floors[first:last, None], out=known[1:])
            for before, growth in pairwise(known):
                np.divide(before, growth, out=growth)
            self._nodes[unit, level] = known
        return known

    def _product(self, unit: str, level: int, node: int) -> Array:
        track = self.simulator.tracks[unit]
        level = min(level, track.fixed_at[node - 1]) if node else 0
        if not level:
            return np.ones(self.size)
        if self._start and level < self._origin:
            parent: Any = self._start.paths
            inherited: Array = parent._product(unit, level, node)[self._start.parents]
            return inherited
        return self._products(unit, level, node)[node - track.first[level]]

    def node(self, unit: str, level: int, node: int) -> Array:
        """The claim on a node. It must be left unchanged."""
        product = self._product(unit, level, node)
        return product * self.account(level) if self.simulator.tracks[unit].foreign else product

    def observe(self, claim: Claim) -> Array:
        level = self.simulator.position[claim.time]
        (node, weight), *other = self.simulator.place(claim.unit, claim.maturity)
        value = self.node(claim.unit, level, node)
        return weight * value + other[0][1] * self.node(claim.unit, level, other[0][0]) if other else value

    def bonds(self, time: float, basket: Basket) -> Array:
        level, result = self.simulator.position[time], []
        for unit, lowest, weights in basket.parts:
            track, highest = self.simulator.tracks[unit], lowest + weights.shape[1] - 1
            first = track.first[level] if level else highest + 1
            rows = [self._product(unit, level, node)[None] for node in range(lowest, min(first, highest + 1))]
            if highest >= first:
                rows.append(self._products(unit, level, highest)[max(lowest - first, 0) : highest - first + 1])
            nodes = rows[0] if len(rows) == 1 else np.concatenate(rows)
            values = nodes if basket.plain else weights @ nodes
            result.append(values * self.account(level) if track.foreign else values)
        if basket.constants.any() or not result:
            result.append(np.repeat(basket.constants[:, None], self.size, axis=1))
        return sum(result[1:], result[0])

    def _summaries(self, time: float) -> list[Array]:
        level = self.simulator.position[time]
        if self._summarised[0] != level:
            found: list[Array] = []
            for unit, track in self.simulator.tracks.items():
                values = track.summary(track.first[level]) @ self.rates(unit, level)
                if track.spread_out:
                    # Lognormal rates have long tails, on which polynomials do far better in these terms.
                    sizes = values[: min(track.count - track.first[level], 2)]
                    values[2:] /= np.maximum(values[1], 1e-300)
                    sizes[:] = -np.log1p(1 / np.maximum(sizes, 1e-300))
                found.append(values if values.shape[1] == self.size else values.repeat(self.size, axis=1))
            self._summarised = level, found
        return self._summarised[1]

    def regressors(self, time: float) -> Array:
        summaries = self._summaries(time)
        if len(summaries) == 1:
            return summaries[0][:3]
        if self.simulator.request.one_numeraire:
            return np.vstack([summaries[0][2] - summaries[1][2], *(item[:2] for item in summaries)])
        domestic, foreign = (self.observe(Claim(unit, time, time)) for unit in self.simulator.tracks)
        return np.vstack([np.log(foreign / domestic), *(item[:2] for item in summaries)])

    def candidates(self, time: float) -> Array:
        summaries = self._summaries(time)
        return summaries[0][3:] if len(summaries) == 1 else np.vstack([item[2:] for item in summaries])

    def gains(self, start: float, end: float) -> Array:
        """Moves of the drivers and their squares. Unlike bonds' gains, they have mean zero whatever the scheme."""
        j, k = self.simulator.position[start], self.simulator.position[end]
        moves, covariance = self.simulator.hedges(j, k)
        pairs = list(combinations_with_replacement(range(min(len(moves), _CURVED)), 2))
        gains, normals = (
            np.empty((len(moves) + len(pairs), self.size)),
            self._normals[j - self._origin : k - self._origin],
        )
        np.matmul(moves, normals.reshape(-1, self.size), out=gains[: len(moves)])
        for row, (left, right) in zip(gains[len(moves) :], pairs, strict=True):
            np.subtract(np.multiply(gains[left], gains[right], out=row), covariance[left, right], out=row)
        return gains


build_simulator.register(LiborSystem, LiborSimulator)
units_of.register(LiborSystem, lambda dynamics: tuple(curve.unit for curve in dynamics.curves))
