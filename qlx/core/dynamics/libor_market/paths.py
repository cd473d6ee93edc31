"""Simulation of a `LiborSystem`, on the ends of its periods and on every time at which the trade looks."""

from bisect import bisect_right
from collections import defaultdict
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
from qlx.core.numerics.wide import aligned, product

MAX_CELLS = 250_000  # steps times live rates
_BLOCK_CELLS, _BLOCK_PATHS = 3 * 2**22, 8192
_CURVED = 3


class Basket(NamedTuple):
    """Bonds as `constants` plus, for each unit, weights on some of its nodes. `plain` ones are the nodes."""

    parts: Sequence[tuple[str, list[int], Array]]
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
        parts = [(unit, nodes.tolist(), weights[unit][:, nodes]) for unit, nodes in used.items()]
        plain = len(parts) == 1 and np.array_equal(parts[0][2], np.eye(len(bonds)))
        return Basket(parts, np.array([not bond for bond in bonds], dtype=float), plain)

    def hedges(self, start: int, end: int) -> tuple[Array, Array]:
        """The main moves between two levels as weights on the normals, FX and levels first, and their covariance."""
        if (start, end) not in self._hedges:
            roots, levels, fronts = self.roots[start:end], [], []
            for track in self.tracks.values():
                first = track.first[end]
                own = roots[:, track.offset + first : track.offset + track.count]
                own = own * track.curve.shares[first : track.count, None]
                front, (level, slope, _) = own[:, :1].sum(axis=1), (track.summary(first) @ own[:, 1:]).swapaxes(0, 1)
                levels.append(level + front / max(track.count - first, 1))
                fronts += [front, slope] if self.request.one_numeraire else [front]
            fx = [] if self.fx_roots is None or self.request.one_numeraire else [self.fx_roots[start:end]]
            moves = np.reshape([*fx, *levels, *fronts], (len(fx + levels + fronts), -1))
            sizes = np.linalg.norm(moves, axis=1)
            moves = moves[sizes > 0] / sizes[sizes > 0, None]
            self._hedges[start, end] = moves, moves @ moves.T
        return self._hedges[start, end]


class LiborPaths(Paths):
    """Steps are taken, and claims multiplied out, only as far as they are asked for.

    Unless it `keeps_past`, it forgets the rates before an exercise date, and steps again if they are wanted after all.
    """

    simulator: LiborSimulator
    keeps_past = False

    def __init__(self, simulator: LiborSimulator, normals: Array, start: Restart | None) -> None:
        self.simulator, self.size, self._normals, self._start = simulator, normals.shape[-1], normals, start
        self._origin = self._level = origin = simulator.position[start.time] if start else 0
        self._rates: dict[tuple[str, int], Array] = {}
        self._nodes: dict[tuple[str, int], dict[int, Array]] = defaultdict(dict)
        self._accounts: dict[int, Array] = {origin: np.ones(self.size)}
        # A step's normals, a row of ones, and scratch space for a curve's rates.
        self._inputs = aligned(simulator.factors + 1 + max(t.count for t in simulator.tracks.values()), self.size)
        self._inputs[simulator.factors] = 1.0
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
        if (unit, level) not in self._rates:
            self.keeps_past, self._level = True, self._origin
            self._advance(level)
        return self._rates[unit, level]

    def account(self, level: int) -> Array:
        """Y."""
        self._advance(level)
        return self._accounts[level]

    def _advance(self, level: int) -> None:
        simulator = self.simulator
        while self._level < level:
            k, normals = self._level, self._inputs[: simulator.factors]
            normals[:] = self._normals[k - self._origin]
            self._level += 1
            if simulator.fx_roots is not None:
                root = simulator.fx_roots[k]
                self._accounts[k + 1] = self._accounts[k] * np.exp(root @ normals - root @ root / 2)
            for unit, track in simulator.tracks.items():
                live = self._rates[unit, k][track.first[k + 1] - track.first[k] :]
                self._rates[unit, k + 1] = track.steps[k](live, self._inputs)
                self._product(unit, k + 1, track.first[k + 1])  # now, so that no later call recurses far

    def _products(self, unit: str, level: int, nodes: Sequence[int], out: Array) -> None:
        """Fill `out` with the products of 1 / g up to increasing `nodes` past the first live rate, and keep them."""
        track, known = self.simulator.tracks[unit], self._nodes[unit, level]
        first, rates = track.first[level], self.rates(unit, level)
        start = max((node for node in known if node < nodes[0]), default=first)
        before, growths = self._product(unit, level, start), self._inputs[start - nodes[-1] :]
        np.add(rates[start - first : nodes[-1] - first], track.floors[start : nodes[-1], None], out=growths)
        for row, (left, right) in zip(out, pairwise([start, *nodes]), strict=True):
            between = growths[left - start : right - start]
            growth = between[0] if len(between) == 1 else np.multiply.reduce(between, out=row)
            before = known[right] = np.divide(before, growth, out=row)

    def _product(self, unit: str, level: int, node: int) -> Array:
        level = min(level, self.simulator.tracks[unit].fixed_at[node - 1]) if node else 0
        if not level:
            return np.ones(self.size)
        known = self._nodes[unit, level]
        if node in known:
            return known[node]
        if self._start and level < self._origin:
            parent: Any = self._start.paths
            known[node] = parent._product(unit, level, node)[self._start.parents]
        else:
            self._products(unit, level, [node], np.empty((1, self.size)))
        return known[node]

    def node(self, unit: str, level: int, node: int) -> Array:
        """The claim on a node. It must be left unchanged."""
        value = self._product(unit, level, node)
        return value * self.account(level) if self.simulator.tracks[unit].foreign else value

    def observe(self, claim: Claim) -> Array:
        level = self.simulator.position[claim.time]
        (node, weight), *other = self.simulator.place(claim.unit, claim.maturity)
        value = self.node(claim.unit, level, node)
        return weight * value + other[0][1] * self.node(claim.unit, level, other[0][0]) if other else value

    def bonds(self, time: float, basket: Basket) -> Array:
        level, result = self.simulator.position[time], []
        for unit, numbers, weights in basket.parts:
            track, nodes = self.simulator.tracks[unit], aligned(len(numbers), self.size)
            ready = bisect_right(numbers, track.first[level]) if level else len(numbers)
            if all(number in self._nodes[unit, level] for number in numbers[ready:]):
                ready = len(numbers)
            else:
                self._products(unit, level, numbers[ready:], nodes[ready:])
            for row, number in zip(nodes, numbers[:ready], strict=False):
                row[:] = self._product(unit, level, number)
            values = nodes if basket.plain else product(weights, nodes)
            result.append(values * self.account(level) if track.foreign else values)
        if basket.constants.any() or not result:
            result.append(np.repeat(basket.constants[:, None], self.size, axis=1))
        return sum(result[1:], result[0])

    def _summaries(self, level: int, count: int) -> Array:
        """A spare row, then the first `count` of the next rate and `Track.summary`, each for every curve in turn."""
        tracks = self.simulator.tracks
        table = aligned(1 + count * len(tracks), self.size)
        for number, (unit, track) in enumerate(tracks.items()):
            values = table[1 + number :: len(tracks)]
            rates = self.rates(unit, level) if level else self.rates(unit, 0).repeat(self.size, axis=1)
            values[0] = rates[0] if len(rates) else 0.0
            product(track.summary(track.first[level])[: count - 1], rates[1:], values[1:])
            if track.spread_out:
                # Lognormal rates have long tails, on which polynomials do far better in these terms.
                sizes = values[: min(len(rates), 2)]
                values[2:] /= np.maximum(values[1], 1e-300)
                sizes[:] = -np.log1p(1 / np.maximum(sizes, 1e-300))
        return table

    def regressors(self, time: float) -> Array:
        level, tracks = self.simulator.position[time], self.simulator.tracks
        self._advance(level)
        if not self.keeps_past:
            # Exercise dates come in order, and memory that is reused is still in the cache.
            self._rates = {key: x for key, x in self._rates.items() if not self._origin < key[1] < level}
        if len(tracks) == 1:
            return self._summaries(level, 3)[1:]
        if self.simulator.request.one_numeraire:
            table = self._summaries(level, 3)
            np.subtract(table[5], table[6], out=table[0])  # the slopes
            return table[:5]
        table = self._summaries(level, 2)
        domestic, foreign = (self.observe(Claim(unit, time, time)) for unit in tracks)
        np.log(foreign / domestic, out=table[0])
        return table

    def candidates(self, time: float) -> Array:
        return self._summaries(self.simulator.position[time], 4)[3 + len(self.simulator.tracks) :]

    def gains(self, start: float, end: float) -> Array:
        """Moves of the drivers and their squares. Unlike bonds' gains, they have mean zero whatever the scheme."""
        j, k = self.simulator.position[start], self.simulator.position[end]
        moves, covariance = self.simulator.hedges(j, k)
        pairs = list(combinations_with_replacement(range(min(len(moves), _CURVED)), 2))
        gains = aligned(len(moves) + len(pairs), self.size)
        product(moves, self._normals[j - self._origin : k - self._origin].reshape(-1, self.size), gains[: len(moves)])
        for row, (left, right) in zip(gains[len(moves) :], pairs, strict=True):
            np.subtract(np.multiply(gains[left], gains[right], out=row), covariance[left, right], out=row)
        return gains


build_simulator.register(LiborSystem, LiborSimulator)
units_of.register(LiborSystem, lambda dynamics: tuple(curve.unit for curve in dynamics.curves))
