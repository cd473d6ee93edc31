"""Andersen and Broadie's bound on what an exercise rule loses.

Let a_k be the value of passing over right k and then following the rule, less that of exercising. With the martingale
part of the rule's value as the hedge, the best that foresight can add to the rule on a path is

    max over k of  (sum of a_j over the rights j < k at which the rule exercises) - (a_k if it holds at k),

where k may also be "never". Its mean is the duality gap. Each a_k comes from paths that branch off at right k; their
noise can only raise the mean. Rights at which exercise is provably wrong need no branches.
"""

from dataclasses import dataclass
from itertools import chain

import numpy as np

from qlx.core.methods.monte_carlo.blocks import Block
from qlx.core.methods.monte_carlo.rule import StageRule, follow
from qlx.core.methods.monte_carlo.stages import Payoffs
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.normals import BLOCK_PATHS, Normals

OUTER_BLOCK = 256
_FAR_SAVING = 8  # paths far from the boundary, where noise seldom changes a sign, get this many times fewer branches


@dataclass(frozen=True, eq=False)
class DualTask:
    """The gap on each outer path of a block."""

    payoffs: Payoffs
    rules: list[StageRule]
    outer: Normals
    shift: Array | None
    inner_paths: int
    key: tuple[int, ...]

    def __call__(self, number: int) -> Array:
        block = self.payoffs.block(self.outer.block(number), self.shift)
        best, passed = np.full(block.size, -np.inf), np.zeros(block.size)
        stages = self.payoffs.stages(block, hedged=False)
        for k, (rule, stage) in enumerate(zip(self.rules, stages, strict=True)):
            choice, weight = rule(stage), block.weight(self.payoffs.layout.decisions[k].time)
            # A gate is only an observed pattern, so it proves nothing; paths behind it branch like any others.
            needed = (stage.floor < 0) | choice.exercise
            advantage = stage.floor / weight if rule.exact else np.zeros(block.size)
            if rule.boundary:
                near = np.abs(choice.advantage) <= rule.boundary.width if rule.boundary.width else needed
                few = max(self.inner_paths // _FAR_SAVING, 8)
                for group, (chosen, count) in enumerate([(needed & near, self.inner_paths), (needed & ~near, few)]):
                    parents = np.flatnonzero(chosen)
                    held = self._held(block, k, parents, count, (*self.key, number, k, group))
                    advantage[parents] = held - (stage.exercise / weight)[parents]
            best = np.where(needed, np.maximum(best, passed - advantage * ~choice.exercise), best)
            passed += advantage * choice.exercise
        return np.maximum(best, passed) * block.weight(self.payoffs.layout.contract.horizon)

    def _held(self, block: Block, right: int, parents: "np.ndarray", count: int, key: tuple[int, ...]) -> Array:
        """The mean of W over `count` branches of each of `parents`, if `right` is passed over."""
        payoffs, simulator = self.payoffs, self.payoffs.simulator
        time = payoffs.layout.decisions[right].time
        times = simulator.times[simulator.steps_until(time) :] - time
        together, result = max(min(simulator.block_paths, BLOCK_PATHS) // count, 1), []
        for start in range(0, len(parents), together):
            some = parents[start : start + together]
            normals = Normals(
                times, simulator.factors, count * len(some), "sobol", (*key, start), replications=len(some)
            )
            total = np.zeros(len(some))
            for number in range(normals.blocks):
                origins = np.repeat(some, normals.size(number) // len(some))
                inner = block.branch(time, origins, normals.block(number), payoffs.layout.history)
                outcome = follow(self.rules[right:], payoffs.stages(inner, right), inner.size, hold_first=True)
                total += (outcome.value - outcome.hedge).reshape(len(some), -1).sum(axis=1)
            result.append(total * len(some) / normals.paths)
        return np.fromiter(chain.from_iterable(result), float)
