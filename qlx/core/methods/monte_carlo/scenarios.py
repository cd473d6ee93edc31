"""Repricing under bumped markets or dynamics, on the same normals and with the same exercise decisions.

A path's decision depends only on its past normals, so it is a valid rule in every scenario, and since the base rule is
nearly optimal, keeping it loses only at second order. First differences are then smooth in the bump. Second ones miss
the move of the boundary: for those, price each scenario afresh with the same seed.

A path that the bump carries across a barrier is the exception. Its base decisions were made for another trade, such as
one that was knocked out, so it follows the rule anew.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qlx.core.contracts.expressions import Call, Expression, monomials
from qlx.core.errors import UnsupportedError
from qlx.core.methods.monte_carlo.blocks import Block
from qlx.core.methods.monte_carlo.pricing import Strategy
from qlx.core.methods.monte_carlo.rule import Outcome
from qlx.core.methods.monte_carlo.stages import Payoffs
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.normals import Normals


def values_at(payoffs: Payoffs, block: Block, outcome: Outcome) -> Array:
    """The contract's deflated value on each path, with no control variate, if it is exercised as in `outcome`."""
    layout, stops, option = payoffs.layout, outcome.stops, np.zeros(block.size)
    for k, decision in enumerate(layout.decisions):
        option += payoffs.closed(block, k)[0] * block.weight(decision.time) * (stops == k)
        option -= block.total(decision.lost) * (stops > k)
        if decision.forcing:
            option += block.total({decision.time: decision.forcing.extra}) * (outcome.forced & (stops == k))
    return payoffs.closed_held + block.total(layout.static) + layout.contract.position * option


@dataclass(frozen=True, eq=False)
class ScenarioTask:
    """For a block's number, the sums of each scenario's change in value: (scenarios, replications)."""

    strategy: Strategy
    normals: Normals
    scenarios: Sequence[Payoffs]

    def __post_init__(self) -> None:
        rights = len(self.strategy.rules)
        for item in self.scenarios:
            shape = len(item.simulator.times), item.simulator.factors
            if shape != self.normals.shape or len(item.layout.decisions) != rights:
                raise UnsupportedError("a scenario with other dates or factors cannot share the paths; price it afresh")

    def __call__(self, number: int) -> Array:
        strategy, normals = self.strategy, self.normals.block(number)
        block = strategy.payoffs.block(normals, strategy.shift)
        outcome = strategy.outcome(block)
        base, sums = values_at(strategy.payoffs, block, outcome), []
        # The steps that count on a path are those known by its base exercise.
        sides = [(level, block.evaluate(level) > 0, outcome.stops >= first) for first, level in self._barriers]
        for payoffs in self.scenarios:
            bumped, kept = payoffs.block(normals, strategy.shift), outcome
            crossed = np.zeros(block.size, dtype=bool)
            for level, above, counts in sides:
                crossed |= ((bumped.evaluate(level) > 0) != above) & counts
            if crossed.any():
                anew = replace(strategy, payoffs=payoffs).outcome(bumped)
                kept = Outcome(*(np.where(crossed, *pair) for pair in zip(anew, outcome, strict=True)))
            sums.append((values_at(payoffs, bumped, kept) - base).reshape(self.normals.replications, -1).sum(axis=1))
        return np.array(sums)

    @cached_property
    def _barriers(self) -> list[tuple[int, Expression]]:
        """What each step that outlasts an exercise date tests, with the first right at which it is known."""
        layout = self.strategy.payoffs.layout
        found: dict[Call, int] = {}
        for k, decision in enumerate(layout.decisions):
            amounts = decision.lost.values()
            for call in {call for term in monomials(amounts) for call, _ in term.calls if call.function == "step"}:
                first = bisect_left(layout.decisions, layout.history.call_span(call)[1], key=lambda item: item.time)
                if first <= k:
                    found[call] = first
        return [(first, call.arguments[0]) for call, first in found.items()]
