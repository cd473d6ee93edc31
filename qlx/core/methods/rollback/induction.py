"""The one backward induction. It sees a model only as a `Lattice`."""

import math
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from qlx.core.contracts.evaluation import Evaluator, sharp_indicator
from qlx.core.contracts.expressions import Claim, Market
from qlx.core.methods.rollback.schedule import HELD, NOTHING, Factor, Owner, Pending, Schedule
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

    def crowded(self, stop: int) -> bool:
        """Whether the steps to and from `stop` are too short for its grid to resolve.

        Exercise is then decided node by node. Its kink is weak there, and integration weights, some of them negative,
        would grow from date to date with no diffusion to damp them.
        """

    def expect(self, stop: int, values: Array) -> Array:
        """The conditional expectation, on the grid of stop - 1, of values at `stop`."""

    def integrate(self, stop: int, values: Array) -> float:
        """The expectation today of values at `stop`."""

    def advance(self, stop: int, probabilities: Array | None) -> Array:
        """The risk-neutral probabilities of the nodes at `stop`, from those at stop - 1 (None before the first)."""


class Regions(NamedTuple):
    """By stop, the weights of the nodes at which a right is used, and of those that survive a knock-out."""

    exercise: dict[int, Any]
    survival: dict[int, Any]


@dataclass(frozen=True)
class Induction:
    """Today's values of the held flows, of what the first right enters, and of the option.

    The other side's rights, if it has any, count among the held flows. `exercised` is empty unless it was asked for.
    """

    held: float
    entered: float
    option: float
    exercised: Regions


Parts = dict[Pending, Any]  # a value as a sum of arrays, each still to be multiplied by its pending factors
_ENTERED, _OPTION = Owner(-1, False, role="entered"), Owner(-1, False, role="option")


def roll_back(schedule: Schedule, lattice: Lattice, market: Market, *, keep_regions: bool = False) -> Induction:
    """option(k) = max(what right k enters, E[option(k + 1)]), from the last stop to the first."""
    result = _Sweep(schedule, lattice, market, keep_regions).run()
    if not schedule.counters:
        return result
    theirs = _Sweep(schedule, lattice, market, False, passive=True).run().option
    return replace(result, held=result.held + schedule.position * theirs, option=result.option - theirs)


class _Sweep:
    """One pass from the last stop to the first. A `passive` owner never exercises, unless forced to."""

    def __init__(
        self, schedule: Schedule, lattice: Lattice, market: Market, keep_regions: bool, *, passive: bool = False
    ) -> None:
        self._schedule, self._lattice, self._market = schedule, lattice, market
        self._keep_regions, self._passive = keep_regions, passive
        self._regions = Regions({}, {})
        first = lattice.closed_form_today(0) if schedule.rights else 0.0
        self._today = {HELD: lattice.closed_form_today(HELD.right), _ENTERED: first, _OPTION: 0.0}
        self._option: Parts = {}
        self._layers: dict[Owner, Any] = {}  # sampled flows on their way back to the right that enters them
        self._factors: dict[Factor, Any] = {}  # those of the present time, which several stops may share

    def run(self) -> Induction:
        stops, lattice = self._schedule.stops, self._lattice
        gates = NOTHING
        for number in reversed(range(len(stops))):
            stop = stops[number]
            ripple, proxies = self._sample(number) if stop.samples else (0.0, {})
            if stop.right is not None:
                gates = self._schedule.gates[stop.right]
                self._multiply(frozenset(self._factors) - gates)
                self._decide(number, stop.right, ripple, proxies)
            if self._factors and (number == 0 or stops[number - 1].time != stop.time):
                self._multiply(frozenset(self._factors))
                if self._keep_regions and (passed := gates & self._factors.keys()):
                    first = next(k for k in range(number + 1) if stops[k].time == stop.time)
                    self._regions.survival[first] = math.prod(self._factors[gate] for gate in passed)
                self._factors = {}
            if self._layers:
                for owner in self._today.keys() & self._layers.keys():
                    self._today[owner] += lattice.integrate(number, self._layers.pop(owner))
                self._layers = {owner: lattice.expect(number, values) for owner, values in self._layers.items()}
            for pending, values in self._option.items():
                self._option[pending] = lattice.expect(number, values)
        return Induction(self._today[HELD], self._today[_ENTERED], self._today[_OPTION], self._regions)

    def _sample(self, number: int) -> tuple[Any, dict[Factor, Any]]:
        """Take in the stop's samples. Returns the ripple of the flows that its right enters, and the proxies."""
        stop, lattice = self._schedule.stops[number], self._lattice
        observe = cache(partial(lattice.observe, number))
        evaluate, pointwise = Evaluator(self._market, observe, lattice.indicator), Evaluator(self._market, observe)
        ripple: Any = 0.0
        proxies = {}
        for owner, amount in stop.samples.items():
            if owner.role == "proxy":
                proxies[min(owner.pending)] = pointwise(amount)
            elif owner.role == "factor":
                self._factors[min(owner.pending)] = evaluate(amount)
            else:
                values = np.broadcast_to(evaluate(amount), lattice.shape(number))
                _add(self._layers, owner, values)
                if owner.right == stop.right and not amount.is_linear:
                    exact = owner.pending <= self._schedule.gates[owner.right]
                    ripple = ripple + values - pointwise(amount) if exact else ripple
        return ripple, proxies

    def _multiply(self, factors: Pending) -> None:
        """Multiply these factors in wherever they are pending."""
        if not factors:
            return

        def product(pending: Pending, values: Any) -> Any:
            return math.prod((self._factors[factor] for factor in pending & factors), start=values)

        layers, option, self._layers, self._option = self._layers, self._option, {}, {}
        for owner, values in layers.items():
            _add(self._layers, owner._replace(pending=owner.pending - factors), product(owner.pending, values))
        for pending, values in option.items():
            _add(self._option, pending - factors, product(pending, values))

    def _decide(self, number: int, right: int, ripple: Any, proxies: dict[Factor, Any]) -> None:
        lattice, gates = self._lattice, self._schedule.gates[right]
        entered, extra = self._take(right) if self._layers else ({}, {})
        gains = dict(entered)
        _add(gains, gates, lattice.closed_form(number, right))
        for pending, values in self._option.items():
            gains[pending] = gains[pending] - values if pending in gains else -values
        level = _estimate(gains, gates, proxies)
        if np.ndim(level) == 0:
            level = np.full(lattice.shape(number), level)
        # A coupon's integrated kink ripples around its true values, and must not sway the decision.
        level = level - ripple if np.ndim(ripple) else level
        alone = self._schedule.counters.get(right)
        indicator = sharp_indicator if lattice.crowded(number) else lattice.indicator
        weights = np.zeros_like(level) if alone or self._passive else indicator(level)
        if alone is not None:
            forced = indicator(-level - _estimate(extra, gates, proxies))
            weights = weights + forced
            for pending, values in extra.items():
                _add(self._option, pending, values * forced)
        for pending, values in gains.items():
            _add(self._option, pending, values * weights)
        if self._keep_regions:
            self._regions.exercise[number] = weights.astype(np.float32)
        if right == 0:
            for owner, parts in ((_OPTION, self._option), (_ENTERED, entered)):
                self._layers.update({owner._replace(pending=pending): values for pending, values in parts.items()})
            self._option = {}

    def _take(self, right: int) -> tuple[Parts, Parts]:
        """The sampled flows that `right` enters, and its counter. The shared ones pass on to the right before it."""
        entered: Parts = {}
        extra: Parts = {}
        for owner in [owner for owner in self._layers if owner.right == right]:
            values = self._layers.pop(owner)
            _add(extra if owner.role == "counter" else entered, owner.pending, values)
            if owner.shared and right > 0:
                _add(self._layers, owner._replace(right=right - 1), values)
        return entered, extra


def _add(parts: dict[Any, Any], key: Any, values: Any) -> None:
    parts[key] = parts[key] + values if key in parts else values


def _estimate(parts: Parts, gates: Pending, proxies: dict[Factor, Any]) -> Any:
    """The value of `parts` for a trade that is alive, with proxies for the factors that are already fixed."""
    total: Any = None
    for pending, values in parts.items():
        term = math.prod((proxies[factor] for factor in pending - gates), start=values) if pending else values
        total = term if total is None else total + term
    return 0.0 if total is None else total


def exercise_probabilities(lattice: Lattice, exercised: Regions) -> Array:
    """The risk-neutral probability of exercising at each right, by one forward sweep."""
    result, alive = [], None
    for number in range(max(exercised.exercise, default=-1) + 1):
        alive = lattice.advance(number, alive)
        if number in exercised.survival:
            alive = alive * exercised.survival[number]
        if number in exercised.exercise:
            leaving = alive * exercised.exercise[number]
            result.append(leaving.sum())
            alive = alive - leaving
    # Integration weights may be slightly negative, and a probability may not.
    total = np.minimum(np.cumsum(np.maximum(result, 0.0)), 1.0)
    return np.diff(total, prepend=0.0)
