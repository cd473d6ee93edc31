"""The expectation of a product of calls, such as an option on a CMS spread, by quadrature in few dimensions.

Only the directions on which the calls depend are integrated. Along the one that crosses their kinks, Gauss-Legendre
panels end exactly at the kinks. That leaves a smooth function of the others, whose rules are refined one at a time.
"""

import math
from collections.abc import Sequence
from functools import cache, reduce

import numpy as np
import scipy

from qlx.core.contracts.expressions import Call, Market, Monomial
from qlx.core.dynamics.gaussian.lognormals import Lognormals
from qlx.core.dynamics.gaussian.state import GaussianState
from qlx.core.errors import UnsupportedError
from qlx.core.numerics.arrays import Array

Calls = tuple[tuple[Call, float], ...]

_SMOOTH = {"identity": np.asarray, "exp": np.exp, "log": np.log}
_KINKS = ("positive", "step")
_MAX_CALLS, _MAX_TIMES, _MAX_LINES, _MAX_PANELS = 40, 4, 4096, 128
_TARGET, _COSTLY_TARGET, _ACCEPTABLE = 1e-10, 5e-8, 1e-6  # relative to the payoff's typical size
_CHEAP_LINES = 64
_BLOCK = 500_000
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(7)


class Product:
    """`monomial` as a function of independent normals, under the measure that its own claims define.

    Claims later than `until` are replaced by their expectations then. What cannot be integrated raises
    `UnsupportedError`, whose text is the reason.
    """

    def __init__(
        self, monomial: Monomial, state: GaussianState, numeraire: Array, market: Market, until: float = math.inf
    ) -> None:
        self._calls = monomial.calls
        self._groups: dict[Call, list[tuple[int, Calls]]] = {}
        terms, columns = [(monomial._replace(calls=()), 1.0)], [0]
        pending = [item for item, _ in monomial.calls]
        while pending:
            if (item := pending.pop()) in self._groups:
                continue
            if item.function not in (*_SMOOTH, *_KINKS):
                raise UnsupportedError("it holds a function whose kinks cannot be seen")
            first, found = max(columns) + 1, dict.fromkeys(part.calls for part, _ in item.arguments[0].terms)
            groups = {calls: first + offset for offset, calls in enumerate(found)}
            self._groups[item] = [(column, calls) for calls, column in groups.items()]
            terms += [(part._replace(calls=()), size) for part, size in item.arguments[0].terms]
            columns += [groups[part.calls] for part, _ in item.arguments[0].terms]
            pending += [inner for calls in groups for inner, _ in calls]
            if len(self._groups) > _MAX_CALLS:
                raise UnsupportedError("it depends on the path")
        if len({min(item.time, until) for part, _ in terms[1:] for item, _ in part.claims}) > _MAX_TIMES:
            raise UnsupportedError("it depends on the path")
        self._kinks = [item for item in self._groups if item.function in _KINKS]
        laws = Lognormals(terms, state, numeraire)
        means, root = laws.means(market), laws.root(until)
        self.weight = float(means[0])
        self._sums = np.zeros((len(terms) - 1, max(columns) + 1))
        self._sums[np.arange(len(terms) - 1), columns[1:]] = means[1:]
        self._offsets = root[1:] @ root[0] - (root[1:] ** 2).sum(axis=1) / 2
        _, strength, directions = np.linalg.svd(root[1:], full_matrices=False)
        self._loadings = root[1:] @ directions[strength > 1e-12].T

    def expectation(self) -> tuple[float, float]:
        """The expectation of the calls' product, and its error. The monomial's is `weight` times that."""
        with np.errstate(all="ignore"):
            if not self._loadings.shape[1]:
                return float(self._evaluate(np.zeros((1, 0)))[0][0]), 0.0
            strengths, scale = self._orient()
            return self._refine([16, *(4 if strength > 3e-2 else 1 for strength in strengths)], scale)

    def _evaluate(self, points: Array, indicator: float | None = None) -> tuple[Array, dict[Call, Array]]:
        """The product at each point, and every call's argument. `indicator` stands in for each 1{level > 0}."""
        sums = np.exp(points @ self._loadings.T + self._offsets) @ self._sums
        levels: dict[Call, Array] = {}

        @cache
        def value(item: Call) -> Array:
            parts = (sums[:, column] * product(calls) for column, calls in self._groups[item])
            level = levels[item] = sum(parts, np.zeros(len(points)))
            if item.function in _SMOOTH:
                return np.asarray(_SMOOTH[item.function](level))  # type: ignore[operator]
            inside = np.heaviside(level, 0.0) if indicator is None else np.full_like(level, indicator)
            return inside if item.function == "step" else inside * level

        def product(calls: Calls) -> Array:
            return math.prod((value(item) ** power for item, power in calls), start=np.ones(len(points)))

        return product(self._calls), levels

    def _orient(self) -> tuple[Array, float]:
        """Keep the directions that matter, the line's first. Returns the others' strengths, and the payoff's size."""
        rank = self._loadings.shape[1]
        probes = np.random.default_rng(0).standard_normal((2 * rank + 8, 1, 1, rank))
        points = (probes + 1e-5 * np.array([1.0, -1.0])[:, None, None] * np.eye(rank)).reshape(-1, rank)
        # With a fractional indicator every branch shows what it depends on.
        values, levels = self._evaluate(points, 0.4)
        if not np.isfinite(values).all():
            raise UnsupportedError("it is not finite for all values of the market")
        moved = np.array([*(levels[item] for item in self._kinks), values]).reshape(-1, len(probes), 2, rank)
        slopes = moved[:, :, 0] - moved[:, :, 1]
        sizes = np.sqrt((slopes**2).sum(axis=2).mean(axis=1))
        slopes /= np.where(sizes > 1e-13 * np.abs(moved).max(axis=(1, 2, 3)), sizes, np.inf)[:, None, None]
        leading = np.linalg.svd(slopes[: max(len(self._kinks), 1)], full_matrices=False)[2][:, 0]
        line = np.where(leading @ leading[0] < 0, -1.0, 1.0) @ leading
        line /= np.linalg.norm(line)
        rest = slopes.reshape(-1, rank) @ (np.eye(rank) - np.outer(line, line)) / math.sqrt(len(probes))
        _, strengths, directions = np.linalg.svd(rest, full_matrices=False)
        self._loadings = self._loadings @ np.vstack([line, directions[strengths > 1e-7]]).T
        return strengths[strengths > 1e-7], math.sqrt((values**2).mean())

    def _refine(self, sizes: list[int], scale: float) -> tuple[float, float]:
        """Double each rule until that changes nothing. `sizes` are the line's panels and the others' points."""
        integral = cache(self._integrate)
        changes = np.full(len(sizes), np.inf)
        value, unsettled = integral(tuple(sizes)), list(range(len(sizes)))
        while unsettled:
            for axis in [*unsettled]:
                finer = [size * 2 if place == axis else size for place, size in enumerate(sizes)]
                if finer[0] > _MAX_PANELS or math.prod(finer[1:]) > _MAX_LINES:
                    unsettled.remove(axis)
                    continue
                # A kink between two points can make one change small by luck, so the one before it counts too.
                change = abs(integral(tuple(finer)) - value)
                changes[axis] = max(change, changes[axis] / 8) if axis and sizes[axis] > 32 else change
                if changes[axis] > (_TARGET if math.prod(finer[1:]) <= _CHEAP_LINES else _COSTLY_TARGET) * scale:
                    sizes, value = finer, integral(tuple(finer))
                else:
                    unsettled.remove(axis)
        if not changes.sum() <= _ACCEPTABLE * scale:
            raise UnsupportedError(f"its integral over {len(sizes)} dimensions does not converge")
        return value, float(changes.sum())

    def _integrate(self, sizes: Sequence[int]) -> float:
        rules = [_rule(size) for size in sizes[1:]]
        weights = reduce(np.multiply.outer, [w for _, w in rules], np.ones(1)).ravel()
        lines = np.reshape(np.meshgrid(*(x for x, _ in rules), indexing="ij"), (len(rules), weights.size)).T
        reach = 8.0 + np.abs(self._loadings[:, 0]).max()
        blocks = np.array_split(lines, 1 + len(lines) * sizes[0] * 8 * len(self._sums) // _BLOCK)
        total = weights @ np.concatenate([self._along(block, reach, sizes[0]) for block in blocks if len(block)])
        if not math.isfinite(total):
            raise UnsupportedError("it is not finite for all values of the market")
        return float(total)

    def _along(self, lines: Array, reach: float, panels: int) -> Array:
        """The integral along the line through each row of `lines`."""
        edges = np.tile(np.linspace(-reach, reach, panels + 1), (len(lines), 1))
        if self._kinks:
            edges = np.sort(np.hstack([edges, self._roots(lines, np.linspace(-reach, reach, 4 * panels + 1))]))
        halves = np.diff(edges)[..., None] / 2
        nodes = (edges[:, :-1, None] + halves * (_NODES + 1)).reshape(len(lines), -1)
        weights = (halves * _WEIGHTS).reshape(nodes.shape) * np.exp(-(nodes**2) / 2) / math.sqrt(2 * math.pi)
        return np.asarray((self._evaluate(_on(lines, nodes))[0].reshape(nodes.shape) * weights).sum(axis=1))

    def _roots(self, lines: Array, scan: Array) -> Array:
        """Where any kink lies on each line, padded with the end of the scan."""

        def levels(points: Array) -> Array:
            found = self._evaluate(points)[1]
            return np.array([found[item] for item in self._kinks]).T

        table = levels(_on(lines, np.tile(scan, (len(lines), 1)))).reshape(len(lines), scan.size, -1)
        row, cell, kink = np.nonzero((table[:, 1:] > 0) != (table[:, :-1] > 0))
        old, new, at_old, at_new = scan[cell], scan[cell + 1], table[row, cell, kink], table[row, cell + 1, kink]
        for _ in range(50):  # the Illinois method
            step = at_new * (new - old) / np.where(at_new == at_old, np.inf, at_new - at_old)
            if np.abs(step).max(initial=0.0) < 1e-12:
                break
            level = levels(_on(lines[row], (new - step)[:, None]))[np.arange(row.size), kink]
            crossed = (level > 0) != (at_new > 0)
            old, at_old = np.where(crossed, new, old), np.where(crossed, at_new, at_old / 2)
            new, at_new = new - step, level
        place = np.arange(row.size) - np.searchsorted(row, row)
        roots = np.full((len(lines), place.max(initial=0) + 1), scan[-1])
        roots[row, place] = new
        return roots


def _on(lines: Array, nodes: Array) -> Array:
    """The points at each row of `nodes` on the line through the same row of `lines`."""
    return np.column_stack([nodes.ravel(), np.repeat(lines, nodes.shape[1], axis=0)])


@cache
def _rule(size: int) -> tuple[Array, Array]:
    """Gauss-Hermite or, where that has not sufficed and so a kink remains, evenly spaced points."""
    nodes, weights = (
        scipy.special.roots_hermitenorm(size) if size <= 32 else (x := np.linspace(-9, 9, size), np.exp(-x * x / 2))
    )
    return nodes, weights / weights.sum()
