"""The one backward induction. It sees a model only as a `Lattice`."""

from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Protocol

import numpy as np

from qlx.core.contracts.evaluation import Evaluator
from qlx.core.contracts.expressions import Claim, Market
from qlx.core.methods.rollback.schedule import HELD, Owner, Schedule
from qlx.core.numerics.arrays import Array


class Lattice(Protocol):
    """A tensor grid of states for each stop of a schedule. All values are deflated."""

    def shape(self, stop: int) -> tuple[int, ...]: ...

    def observe(self, stop: int, claim: Claim) -> Any:
        """The values of a claim observed at this stop, on the whole grid."""

    def closed_form(self, stop: int, right: int) -> Any:
        """The value of the schedule's closed-form amounts that `right` enters; 0.0 if there are none."""

    def closed_form_today(self, right: int) -> float:
        """The same today, or for `HELD.right` the value of the held ones."""

    def indicator(self, level: Array) -> Array:
        """Integration weights of {level > 0}."""

    def expect(self, stop: int, values: Array) -> Array:
        """The conditional expectation, on the grid of stop - 1, of values at `stop`."""

    def integrate(self, stop: int, values: Array) -> float:
        """The expectation today of values at `stop`."""

    def advance(self, stop: int, probabilities: Array | None) -> Array:
        """The risk-neutral probabilities of the nodes at `stop`, from those at stop - 1 (None before the first)."""


@dataclass(frozen=True)
class Induction:
    """Today's values of the held flows, of what the first right enters, and of the option.

    `exercised` has, if it was asked for, the exercise region's weights at each stop with a right.
    """

    held: float
    entered: float
    option: float
    exercised: dict[int, "np.ndarray"]


def roll_back(schedule: Schedule, lattice: Lattice, market: Market, *, keep_regions: bool = False) -> Induction:
    """option(k) = max(what right k enters, E[option(k + 1)]), from the last stop to the first."""
    held = lattice.closed_form_today(HELD.right)
    entered = lattice.closed_form_today(0) if schedule.rights else 0.0
    option_today = 0.0
    option: Array | None = None
    layers: dict[Owner, Array] = {}  # sampled flows on their way back to the right that enters them
    exercised = {}
    for number in reversed(range(len(schedule.stops))):
        stop = schedule.stops[number]
        ripple: Any = 0.0
        if stop.samples:
            observe = cache(partial(lattice.observe, number))
            evaluate, pointwise = Evaluator(market, observe, lattice.indicator), Evaluator(market, observe)
            for owner, amount in stop.samples.items():
                values = np.broadcast_to(evaluate(amount), lattice.shape(number))
                if owner == HELD:
                    held += lattice.integrate(number, values)
                else:
                    layers[owner] = layers.get(owner, 0.0) + values
                    if owner.right == stop.right and not amount.is_linear:
                        ripple = ripple + values - pointwise(amount)
        if stop.right is not None:
            sampled = _take(layers, stop.right)
            gain = lattice.closed_form(number, stop.right) + sampled
            if np.ndim(gain) == 0:
                gain = np.full(lattice.shape(number), gain)
            if option is not None:
                gain -= option
            # A coupon's integrated kink ripples around its true values, and must not sway the decision.
            weights = lattice.indicator(gain - ripple if np.ndim(ripple) else gain)
            gain *= weights
            option = gain if option is None else option + gain
            if keep_regions:
                exercised[number] = weights.astype(np.float32)
            if stop.right == 0:
                option_today, option = lattice.integrate(number, option), None
                entered += lattice.integrate(number, sampled) if np.ndim(sampled) else 0.0
        if option is not None:
            option = lattice.expect(number, option)
        if layers:
            layers = {owner: lattice.expect(number, values) for owner, values in layers.items()}
    return Induction(held, entered, option_today, exercised)


def _take(layers: dict[Owner, Array], right: int) -> Any:
    """The sampled flows that `right` enters. The shared ones pass on to the right before it."""
    if not layers:
        return 0.0
    own, shared = layers.pop(Owner(right, False), 0.0), layers.pop(Owner(right, True), None)
    if shared is None:
        return own
    if right > 0:
        earlier = Owner(right - 1, True)
        layers[earlier] = layers.get(earlier, 0.0) + shared
    return own + shared


def exercise_probabilities(lattice: Lattice, exercised: dict[int, "np.ndarray"]) -> Array:
    """The risk-neutral probability of exercising at each right, by one forward sweep."""
    result, alive = [], None
    for number in range(max(exercised, default=-1) + 1):
        alive = lattice.advance(number, alive)
        if number in exercised:
            leaving = alive * exercised[number]
            result.append(leaving.sum())
            alive = alive - leaving
    # Integration weights may be slightly negative, and a probability may not.
    total = np.minimum(np.cumsum(np.maximum(result, 0.0)), 1.0)
    return np.diff(total, prepend=0.0)
