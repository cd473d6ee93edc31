"""The Monte Carlo method: train on one set of paths, price on another, and bound the loss on a third."""

import math
import warnings
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qlx.core.contracts.contract import Contract
from qlx.core.contracts.expressions import Market
from qlx.core.dynamics.simulation import Simulator, build_simulator
from qlx.core.errors import QlxWarning, UnsupportedError
from qlx.core.methods.monte_carlo.blocks import run_blocks
from qlx.core.methods.monte_carlo.dual import OUTER_BLOCK, DualTask
from qlx.core.methods.monte_carlo.importance import find_shift
from qlx.core.methods.monte_carlo.layout import Layout, other_sides
from qlx.core.methods.monte_carlo.pricing import MAX_TRAINING_CELLS, Controls, PricingTask, Strategy, fit_strategy
from qlx.core.methods.monte_carlo.rule import Regression
from qlx.core.methods.monte_carlo.scenarios import ScenarioTask
from qlx.core.methods.monte_carlo.stages import PathState, Payoffs
from qlx.core.methods.valuation import Gap, Valuation
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.normals import Normals, mean_and_error

_PRICING, _TRAINING, _PILOT, _OUTER, _INNER = range(5)


@dataclass(frozen=True)
class MonteCarlo:
    """`LsmEngine` documents the fields."""

    paths: int = 65_536
    seed: int = 0
    sampling: str = "sobol"
    training_paths: int | None = None
    tolerance: float | None = None
    measure: str | None = None
    regression: Regression = field(default_factory=Regression)
    regressors: Callable[[PathState], Any] | None = None
    control_variate: bool = True
    moment_matching: bool = False
    importance_sampling: bool | None = None
    upper_bound: bool = False
    outer_paths: int = 1024
    inner_paths: int = 128
    threads: int | None = None
    progress: bool | None = None

    def __call__(self, contract: Contract, dynamics: Any, market: Market) -> Valuation:
        if not contract.flows:
            gap = Gap(0.0, 0.0, contract.position) if self.upper_bound else None
            return Valuation(0.0, 0.0, 0.0, 0.0, np.zeros(len(contract.rights)), {"paths": 0}, gap)
        payoffs = self.payoffs(contract, dynamics, market)
        if self.upper_bound and payoffs.layout.two_sided:
            raise UnsupportedError(
                "both sides have rights, so the price is neither a lower nor an upper bound; leave upper_bound out"
            )
        strategy = self.train(payoffs, dynamics)
        means, paths = self.run(PricingTask(strategy, self.normals(strategy.payoffs.simulator)))
        (npv, underlying, *probabilities), (error, *_) = mean_and_error(means)
        if payoffs.layout.two_sided:
            underlying = self(other_sides(contract), dynamics, market).npv
        gap = Gap(*self._gap(strategy), contract.position) if self.upper_bound else None
        option = (npv - underlying if contract.held else npv) if contract.rights else 0.0
        exercised = np.array(probabilities[:-1]) / sum(probabilities)
        return Valuation(float(npv), float(underlying), float(option), float(error), exercised, {"paths": paths}, gap)

    def changes(
        self, contract: Contract, dynamics: Any, market: Market, scenarios: Sequence[tuple[Any, Market]]
    ) -> tuple[Array, Array]:
        """The change in value under each (dynamics, market), and its standard error; see `scenarios.py`."""
        if not contract.flows or not scenarios:
            return np.zeros(len(scenarios)), np.zeros(len(scenarios))
        strategy = self.train(self.payoffs(contract, dynamics, market), dynamics)
        bumped = [self.payoffs(contract, *scenario) for scenario in scenarios]
        task = ScenarioTask(strategy, self.normals(strategy.payoffs.simulator), bumped)
        return mean_and_error(self.run(task)[0])

    def payoffs(self, contract: Contract, dynamics: Any, market: Market) -> Payoffs:
        closed_held = self.control_variate or bool(contract.rights)

        def build() -> tuple[Layout, Simulator]:
            layout = Layout(contract, dynamics, closed_held=closed_held)
            return layout, build_simulator(dynamics, layout.request(self.measure))

        prepared = contract.prepared((Layout, closed_held, self.measure), dynamics, build)
        return Payoffs(*prepared, market, self.regressors, adaptive=self.regression.adaptive_basis)

    def normals(self, simulator: Simulator, paths: int | None = None, use: int = _PRICING) -> Normals:
        """By default, those of the pricing paths."""
        most = OUTER_BLOCK if use == _OUTER else simulator.block_paths
        sampling, key = self.sampling, (self.seed, use)
        return Normals(simulator.times, simulator.factors, paths or self.paths, sampling, key, block_paths=most)

    def train(self, payoffs: Payoffs, dynamics: Any) -> Strategy:
        rights, shift = len(payoffs.layout.decisions), None
        # Sampled flows carry the weights of their own later dates, whose heavy tails would wreck the regressions.
        if self.importance_sampling and any(decision.later for decision in payoffs.layout.decisions):
            raise UnsupportedError(
                "importance sampling needs exercise values that are known on their dates; leave importance_sampling out"
            )
        # The two sides of a game exercise in opposite tails, so a drift towards one is taken only on request.
        suits = not payoffs.layout.two_sided and not any(decision.lost for decision in payoffs.layout.decisions)
        if rights and (suits if self.importance_sampling is None else self.importance_sampling):
            shift = find_shift(payoffs, (self.seed, _PILOT), always=bool(self.importance_sampling))
        paths = self.training_paths or min(max(self.paths // 4, 4096), 65_536, MAX_TRAINING_CELLS // (2 * rights + 1))
        controls = Controls(payoffs, dynamics, hedged=self.control_variate, matched=self.moment_matching)
        normals = self.normals(payoffs.simulator, paths, _TRAINING)
        return fit_strategy(payoffs, controls, normals, shift, self.regression, self.threads)

    def run(self, task: PricingTask | ScenarioTask) -> tuple[Array, int]:
        """Each replication's mean of what `task` sums, the value first, and the number of paths that it took."""
        normals, sums, paths = task.normals, np.zeros(()), 0
        with closing(run_blocks(task, normals.blocks, self.threads, progress=self.progress)) as results:
            for number, result in enumerate(results):
                sums, paths = sums + result, paths + normals.size(number)
                means = sums * (normals.replications / paths)
                # Sobol points are best in powers of two, and looking seldom keeps the error estimate honest.
                if self.tolerance and not number & (number + 1) and mean_and_error(means[0])[1] <= self.tolerance:
                    return means, paths
        error = float(mean_and_error(means[0])[1])
        if self.tolerance and math.isfinite(error) and error > self.tolerance:
            message = f"the standard error is {error:.3g} after {paths:,} paths, above the tolerance; allow more paths"
            warnings.warn(message, QlxWarning, stacklevel=2)
        return means, paths

    def _gap(self, strategy: Strategy) -> tuple[float, float]:
        if not strategy.rules:
            return 0.0, 0.0
        outer = self.normals(strategy.payoffs.simulator, self.outer_paths, _OUTER)
        task = DualTask(strategy.payoffs, strategy.rules, outer, strategy.shift, self.inner_paths, (self.seed, _INNER))
        gaps = run_blocks(task, outer.blocks, self.threads, progress=self.progress)
        sums = sum((gap.reshape(outer.replications, -1).sum(axis=1) for gap in gaps), np.zeros(outer.replications))
        gap, error = mean_and_error(sums * (outer.replications / outer.paths))
        return float(gap), float(error)
