"""Future values by regression, on the variables that one trade depends on.

The fits are made on risk-neutral training paths and used on others, so no value has seen its own path's future.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qlx.core.contracts.expressions import Claim, Expression, Market
from qlx.core.dynamics.simulation import Paths, Request, Restart, Simulator
from qlx.core.methods.exposure.scene import Grid, Piece, Scene, principal, total
from qlx.core.methods.monte_carlo.blocks import Block
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.regression import Basis, least_squares

_VARIABLES = 5
_HISTORY = 3
_KNOTS = (0.02, 0.1, 0.22, 0.36, 0.5, 0.64, 0.78, 0.9, 0.98)
_POINTS_PER_COLUMN = 30
_HEDGE_PERIODS = 4
_HEDGED_COLUMNS, _LATER_COLUMNS = 8, 2  # functions of the state that size the first hedges, and the later ones


class Lens:
    """A trade's own view of paths that serve a whole book: its currency, its hedges and its principal components."""

    def __init__(self, request: Request, grid: Grid, market: Market) -> None:
        self.request, self._grid, self._market = request, grid, market
        units, maturities = zip(*request.deliveries, strict=True)
        self._units, self._maturities = list(dict.fromkeys(units)), np.array(maturities)
        self._loadings = grid.gaussian.loadings(units, maturities)
        self._directions: dict[float, Array] = {}

    def directions(self, time: float) -> Array:
        if time not in self._directions:
            grid = self._grid
            spots = grid.gaussian.loadings(self._units, [time] * len(self._units))
            loadings = np.vstack([spots, self._loadings[self._maturities > time]])
            loadings -= grid.gaussian.loading(self.request.unit, time)
            self._directions[time] = principal(loadings[:, grid.rows], grid.covariances[grid.position[time]])[1]
        return self._directions[time][:_VARIABLES]

    def block(self, scene: Scene) -> Block:
        return Block(_Replay(self, scene), self._market, np.empty((0, 0, scene.paths.size)))


class _Replay(Simulator):
    """Presents a scene, through a lens, to code that expects to simulate its own paths."""

    def __init__(self, lens: Lens, scene: Scene) -> None:
        self.request, self._lens, self._scene = lens.request, lens, scene

    def simulate(self, normals: Array, start: Restart | None = None) -> Paths:
        view = _View(self._lens, self._scene)
        view.simulator = self
        return view


class _View(Paths):
    def __init__(self, lens: Lens, scene: Scene) -> None:
        self._lens, self._scene, self.size = lens, scene, scene.paths.size

    def observe(self, claim: Claim) -> Array:
        return self._scene.paths.observe(claim)

    def bonds(self, time: float, basket: Any) -> Array:
        return self._scene.paths.bonds(time, basket)

    def regressors(self, time: float) -> Array:
        return self._lens.directions(time) @ self._scene.jumped_state(time)


@dataclass(eq=False)
class Fit:
    """A deflated value at `time`, as a polynomial in the state and in the amounts of `history`.

    An option also has a linear spline in the value of what it enters, its `underlying`, and is never negative. Where
    the variable `gate` is zero, as after a knock-out, so is the value.
    """

    lens: Lens
    time: float
    history: Sequence[Expression]
    underlying: list[Piece] | None = None

    def train(self, scene: Scene, block: Block, target: Array, ends: Sequence[float]) -> Array:
        """Fit to the deflated `target`, which is settled by the last of the increasing `ends`.

        Hedges held until some of those take out much of its noise. Returns their gain, whose mean is zero.
        """
        ends = ends[::-1][:: -(-len(ends) // _HEDGE_PERIODS) or 1][::-1]
        variables, scale = self._variables(block), block.paths.deflator(self.time)
        over = [(row == 0) for row in variables]
        gates = (k for k, dead in enumerate(over) if 0 < dead.sum() < dead.size and not target[dead].any())
        self._gate = next(gates, None)
        live = np.arange(target.size) if self._gate is None else np.flatnonzero(~over[self._gate])
        room = live.size // _POINTS_PER_COLUMN
        self._basis = Basis.fitted(variables[:, live], "monomial", None if room > 120 else int(room > 10))
        self._knots = np.empty(0)
        entered = total(self.underlying or [], scene) / scale
        if self.underlying and self.time and room > 120:
            self._knots = np.unique(np.quantile(entered[live], _KNOTS))
        columns = self._columns(variables, entered)[:, live]
        noise = []
        if room > 120 and ends:
            starts = (self.time, *ends[:-1])
            gains = [block.paths.gains(a, b) * block.paths.deflator(a) for a, b in zip(starts, ends, strict=True)]
            sizes = self._basis(variables)[: min(self._basis.size(2), _HEDGED_COLUMNS)]
            counts = (len(sizes), *[min(self._basis.size(1), _LATER_COLUMNS)] * (len(gains) - 1))
            noise = [(g[:, None] * sizes[:n]).reshape(-1, target.size) for g, n in zip(gains, counts, strict=True)]
        rows = np.vstack([columns, *((gain / scale)[:, live] for gain in noise)])
        self._weights, hedges = np.split(least_squares(rows, (target / scale)[live]), [len(columns)])
        hedged = np.zeros(target.size)
        hedged[live] = hedges @ rows[len(columns) :] * scale[live]
        return hedged

    def __call__(self, scene: Scene) -> Array:
        block = self.lens.block(scene)
        variables, scale = self._variables(block), block.paths.deflator(self.time)
        entered = total(self.underlying, scene) / scale if self.underlying and self._knots.size else scale
        value = self._weights @ self._columns(variables, entered) * scale
        if self._gate is not None:
            value *= variables[self._gate] != 0
        return value if self.underlying is None else np.maximum(value, 0.0)

    def _variables(self, block: Block) -> Array:
        past = [np.broadcast_to(block.evaluate(amount), block.size) for amount in self.history[:_HISTORY]]
        return np.vstack([block.paths.regressors(self.time), *past])

    def _columns(self, variables: Array, entered: Array) -> Array:
        spline = [entered[None], np.maximum(entered - self._knots[:, None], 0.0)] if self._knots.size else []
        return np.vstack([self._basis(variables), *spline])
