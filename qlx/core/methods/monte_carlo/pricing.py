"""A trained strategy, its control variates, and the task that values it on a block of fresh paths."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qlx.core.contracts.contract import Contract
from qlx.core.contracts.expressions import Claim
from qlx.core.errors import InputError, UnsupportedError
from qlx.core.methods.analytic.method import Analytic
from qlx.core.methods.monte_carlo.blocks import Block, run_blocks
from qlx.core.methods.monte_carlo.hedge import without_drifts
from qlx.core.methods.monte_carlo.rule import Outcome, Regression, StageRule, follow, train
from qlx.core.methods.monte_carlo.stages import Payoffs, Stage
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.normals import Normals
from qlx.core.numerics.regression import least_squares

MAX_TRAINING_CELLS = 2**23  # each takes about 150 bytes
_MATCHED_DATES = 12


class Controls:
    """Quantities with mean zero that do not depend on the exercise rule.

    With `hedged`: the gains of hedges up to the first right, and the error of a sampled underlying whose value is
    known. With `matched`: the error of each unit's deflated spot price and longest bond, on a spread of dates.
    """

    def __init__(self, payoffs: Payoffs, dynamics: Any, *, hedged: bool, matched: bool) -> None:
        self._payoffs, layout = payoffs, payoffs.layout
        contract = layout.contract
        self.hedged = hedged and bool(contract.rights)
        self._underlying = layout.held if contract.held else layout.entered
        self._closed = payoffs.closed_held if contract.held else payoffs.closed_entered
        self._exact = None
        if self.hedged and self._underlying:
            try:
                self._exact = Analytic()(Contract(contract.underlying), dynamics, payoffs.market).npv
            except UnsupportedError:
                self._exact = None
        times = layout.times[::-1][:: -(-len(layout.times) // _MATCHED_DATES) or 1] if matched else ()
        lasts = dict(payoffs.simulator.request.deliveries)
        self._claims = sorted({Claim(u, t, at) for t in times for u in lasts for at in (t, lasts[u]) if t <= lasts[u]})

    def __bool__(self) -> bool:
        return self.hedged or bool(self._claims)

    def __call__(self, block: Block) -> tuple[Array, Array]:
        """The controls, and the underlying's value on each path."""
        rows = [(block.paths.observe(claim) - 1) * block.weight(claim.time) for claim in self._claims]
        underlying = np.full(block.size, self._closed if self._exact is None else self._exact)
        if self._exact is None:
            underlying += block.total(self._underlying) if self._payoffs.layout.decisions else 0.0
        elif self._payoffs.layout.static:
            rows.append(self._closed + block.total(self._underlying) - self._exact)
        if self.hedged:
            rows.extend(self._payoffs.first_gains(block))
        return np.array(rows).reshape(-1, block.size), underlying


@dataclass(frozen=True, eq=False)
class Strategy:
    """All that training decides. `weights` are those of the hedges' gain and then of the controls."""

    payoffs: Payoffs
    controls: Controls
    shift: Array | None
    rules: list[StageRule]
    weights: Array | None

    def outcome(self, block: Block) -> Outcome:
        """What the rule does on any block of the same simulator."""
        return follow(self.rules, self.payoffs.stages(block, hedged=self.controls.hedged), block.size)


def _values(payoffs: Payoffs, static: Array, outcome: Outcome) -> Array:
    return payoffs.closed_held + static + payoffs.layout.contract.position * outcome.value


def fit_strategy(
    payoffs: Payoffs,
    controls: Controls,
    normals: Normals,
    shift: Array | None,
    options: Regression,
    threads: int | None,
) -> Strategy:
    decisions = payoffs.layout.decisions
    if not decisions and not controls:
        return Strategy(payoffs, controls, shift, [], None)

    if normals.paths * len(decisions) > MAX_TRAINING_CELLS:
        raise InputError(
            f"{normals.paths:,} training paths on {len(decisions):,} exercise dates pass the limit of "
            f"{MAX_TRAINING_CELLS:,} on their product; lower training_paths"
        )

    def record(number: int) -> tuple[list[Stage], Array]:
        block = payoffs.block(normals.block(number), shift)
        stages = list(payoffs.stages(block))
        return stages, np.vstack([block.total(payoffs.layout.static), controls(block)[0]])

    parts, rows = zip(*run_blocks(record, normals.blocks, threads), strict=True)
    static, *others = np.concatenate(rows, axis=1)
    stages = [Stage.joined([part.pop(0) for part in parts]) for _ in decisions]
    if not all(np.isfinite(stage.known).all() and np.isfinite(stage.lost).all() for stage in stages):
        raise InputError("the value overflows on some paths; check the size of the volatilities and notionals")
    rules: list[StageRule] = []
    outcome = follow([], [], normals.paths)
    if stages:
        rules, outcome = train(stages, options, last_is_known=not decisions[-1].later)
    weights = None
    if controls:
        columns = np.vstack([np.ones(normals.paths), without_drifts(np.vstack([outcome.hedge, *others]))])
        weights = least_squares(columns, _values(payoffs, static, outcome))[1:]
    return Strategy(payoffs, controls, shift, rules, weights)


@dataclass(frozen=True, eq=False)
class PricingTask:
    """A pure, picklable function of a block's number.

    It gives (quantities, replications) sums: the value, the underlying, and the risk-neutral weight of exercise at each
    right and at none.
    """

    strategy: Strategy
    normals: Normals

    def __call__(self, number: int) -> Array:
        block = self.strategy.payoffs.block(self.normals.block(number), self.strategy.shift)
        return self.sums(block, self.strategy.outcome(block))

    def sums(self, block: Block, outcome: Outcome) -> Array:
        strategy, payoffs, groups = self.strategy, self.strategy.payoffs, self.normals.replications
        values = _values(payoffs, block.total(payoffs.layout.static), outcome)
        controls, underlying = strategy.controls(block)
        if strategy.weights is not None:
            values -= strategy.weights[0] * outcome.hedge + strategy.weights[1:] @ controls
        times = [decision.time for decision in payoffs.layout.decisions]
        sums = np.array([values, underlying if times else values]).reshape(2, groups, -1).sum(axis=-1)
        weights = np.ones((len(times) + 1, block.size))
        for row, time in zip(weights, [*times, *times[-1:]], strict=False):
            row[:] = block.paths.risk_neutral(time) * block.weight(time)
        weights *= outcome.stops == np.arange(len(weights))[:, None]
        return np.vstack([sums, weights.reshape(len(weights), groups, -1).sum(axis=-1)])
