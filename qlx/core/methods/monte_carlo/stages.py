"""What each right brings on a block of paths, and what its decision may depend on."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from qlx.core import checks
from qlx.core.contracts.expressions import Claim, Market
from qlx.core.dynamics.simulation import Simulator
from qlx.core.errors import InputError
from qlx.core.methods.monte_carlo.blocks import Block
from qlx.core.methods.monte_carlo.layout import Layout
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.wide import aligned


@dataclass(frozen=True, eq=False)
class PathState:
    """What a user's `regressors` function sees on an exercise date, with the paths along the last axis.

    `time` is in Act/365F years from today. `default` has one row for each regressor that the engine would use.
    """

    time: float
    default: Array
    _block: Block

    def relative_price(self, unit: str, currency: str, years: float = 0.0) -> Array:
        """The price in `currency` of `unit` delivered `years` later, over today's forward for that price.

        `relative_price("USD", "USD", 5.0)` follows the five-year bond, and `relative_price("EUR", "USD")` the FX rate.
        Both must be among the trade's currencies and assets. Delivery is never later than the trade's last date.
        """
        observe, request = self._block.paths.observe, self._block.paths.simulator.request
        units = sorted({request.unit, *(item for item, _ in request.deliveries)})
        unit, currency = checks.choice(unit, "unit", units), checks.choice(currency, "currency", units)
        maturity = min(self.time + checks.number(years, "years", low=0.0), request.horizon)
        return observe(Claim(unit, self.time, maturity)) / observe(Claim(currency, self.time, self.time))


@dataclass(frozen=True, eq=False)
class Stage:
    """Right k on some paths, in the notation of `layout.py`. Values are deflated and weighted.

    Holding on is sure to beat exercise by at least `floor`, which is infinite if the owner may not exercise. Values
    over `scale` are functions of the `variables`. `known` are such functions, which enter a regression linearly.
    `gains` are those of hedges, up to the next right. If the other side may force the exercise, `counter` has two rows:
    e_k, and the most by which holding on can beat exercise.
    """

    exercise: Array  # c_k
    lost: Array  # s_k
    floor: Array
    scale: Array
    variables: Array
    candidates: Array
    known: Array
    gains: Array
    counter: Array

    @staticmethod
    def joined(parts: "list[Stage]") -> "Stage":
        return Stage(*(np.concatenate([getattr(p, f.name) for p in parts], axis=-1) for f in fields(Stage)))


class Payoffs:
    """A layout with its simulator and today's market. Picklable, if `regressors` is.

    Its stages have `candidates` only if it is `adaptive`.
    """

    def __init__(
        self,
        layout: Layout,
        simulator: Simulator,
        market: Market,
        regressors: Callable[[PathState], Any] | None = None,
        *,
        adaptive: bool = False,
    ) -> None:
        self.layout, self.simulator, self.market = layout, simulator, market
        self._regressors, self._adaptive = regressors, adaptive
        weights = layout.weights(simulator.means(layout.terms, market))
        self.closed_held, self.closed_entered = float(weights[-1].sum()), float(weights[0].sum())
        self._baskets = []
        for k in range(len(layout.decisions)):
            sizes = np.abs(weights[k : k + 2]).max(axis=0, initial=0.0)
            # Floating coupons telescope, and leave only rounding errors on the bonds between their ends.
            live = sorted(np.flatnonzero(~(sizes <= 1e-14 * sizes.max(initial=0.0))), key=layout.bonds.__getitem__)
            self._baskets.append((weights[k : k + 2, live], simulator.basket([layout.bonds[i] for i in live])))

    def block(self, normals: Array, shift: Array | None = None) -> Block:
        return Block(self.simulator, self.market, normals, shift)

    def closed(self, block: Block, right: int) -> Array:
        """c_k, and the value of c_(k+1) on the same date: (2, paths), not weighted."""
        weights, basket = self._baskets[right]
        return weights @ block.paths.bonds(self.layout.decisions[right].time, basket)

    def first_gains(self, block: Block) -> Array:
        """The gains of hedges from today to the first right."""
        time = self.layout.decisions[0].time
        if not time:
            return np.empty((0, block.size))
        return np.vstack([block.paths.gains(0.0, time), self.closed(block, 0)[0] - self.closed_entered]) * block.weight(
            time
        )

    def stages(self, block: Block, first: int = 0, *, hedged: bool = True) -> Iterator[Stage]:
        decisions, paths, none = self.layout.decisions, block.paths, np.empty((0, block.size))
        following = self.closed(block, first) if decisions else none
        for k in range(first, len(decisions)):
            decision, (exercise, waited) = decisions[k], following
            following = self.closed(block, k + 1) if k + 1 < len(decisions) else np.zeros((2, block.size))
            time = decision.time
            deflator = np.broadcast_to(paths.deflator(time), block.size)
            carry = waited - exercise
            now = np.broadcast_to(block.evaluate(decision.known), block.size)
            if decision.known.terms:
                carry -= now
            lost = block.weighted(now, time)
            floor, counter = self._limits(block, k, carry, waited)
            gains: Array = none
            if hedged and decision.end > time:
                moves = paths.gains(time, decision.end)
                gains = aligned(len(moves) + 1, block.size)
                np.multiply(moves, deflator, out=gains[:-1])
                np.subtract(following[0], waited, out=gains[-1])
            yield Stage(
                block.weighted(exercise, time),
                lost + block.total(decision.later) if decision.later else lost,
                block.weighted(floor, time),
                block.weighted(deflator, time),
                self._variables(block, k),
                paths.candidates(time) if self._adaptive else none,
                np.array([exercise, carry, *([now] if decision.known.terms else [])]) / deflator,
                block.weighted(gains, decision.end),
                block.weighted(counter, time),
            )

    def _limits(self, block: Block, right: int, carry: Array, waited: Array) -> tuple[Array, Array]:
        """`floor` and `counter`, from what exercise at the next right, or at none, gains over exercise now."""
        decision, *rest = self.layout.decisions[right : right + 2]
        floor, forcing = carry, decision.forcing
        if decision.later or any(item.forcing and item.forcing.alone for item in rest):
            floor = np.full(block.size, -np.inf)
        elif decision.nothing_follows:
            floor = np.maximum(carry, carry - waited)
        if forcing is None:
            return floor, np.empty((0, block.size))
        counter = np.full((2, block.size), np.inf)
        counter[0] = block.evaluate(forcing.extra)
        if not decision.later and (forcing.following is not None or not rest):
            counter[1] = carry if forcing.following is None else carry + block.evaluate(forcing.following)
        return np.full(block.size, np.inf) if forcing.alone else floor, counter

    def _variables(self, block: Block, right: int) -> Array:
        decision = self.layout.decisions[right]
        variables = block.paths.regressors(decision.time)
        if decision.history:
            past = [np.broadcast_to(block.evaluate(amount), block.size) for amount in decision.history]
            variables = np.vstack([variables, *past])
        if self._regressors is None:
            return variables
        given = self._regressors(PathState(decision.time, variables, block))
        try:
            variables = np.atleast_2d(np.asarray(given, dtype=float))
        except (TypeError, ValueError):
            variables = np.empty(0)
        if variables.shape[1:] != (block.size,) or len(variables) > 20 or not np.isfinite(variables).all():
            raise InputError("regressors must return at most 20 arrays, each with one finite number for each path")
        return variables
