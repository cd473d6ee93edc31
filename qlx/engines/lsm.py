"""The Monte Carlo engine."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from qlx.core import checks
from qlx.core.dynamics.gaussian.paths import MEASURES
from qlx.core.errors import InputError
from qlx.core.methods.monte_carlo.method import MonteCarlo
from qlx.core.methods.monte_carlo.rule import Regression
from qlx.core.methods.monte_carlo.stages import PathState
from qlx.core.numerics.normals import SAMPLINGS
from qlx.core.numerics.regression import BASES
from qlx.engines.base import Engine
from qlx.models.base import Model
from qlx.presentation import plot_axes

MAX_PATHS = 2**28
MAX_SEED = 2**64 - 1
_TOLERANCE_PATHS = 2**24


class LsmEngine(Engine):
    """Monte Carlo with Longstaff and Schwartz's exercise rule, for any number of factors and any path dependence.

    The rule is trained on `training_paths` (by default a quarter of `paths`, from 4,096 to 65,536) and followed on
    `paths` others (65,536 by default, rounded up to a multiple of 64), so an option's value is biased only downwards.
    `error_estimate` is the standard error over 32 independent replications. With a `tolerance`, in the model's
    currency, the run stops once that error is below it, and `paths` (then 2^24 by default) is the limit. A `seed` gives
    the same price on any number of `threads` (by default, all cores).

    - `sampling`: "sobol" (scrambled, with a Brownian bridge), "pseudo-random" or "antithetic".
    - `measure`, for Gaussian models: "forward", "lgm", "risk-neutral" or "spot"; by default that of a late zero bond.
    - `basis`: "monomial", "hermite" or "laguerre", up to a total `degree` that by default suits the regressors.
    - `regressors`: a function from a `PathState` to a list of arrays, to use in place of the default ones.
    - `exclude_suboptimal`: never exercise, or regress, where waiting is provably better.
    - `double_regression`: regress again on the paths nearest to the exercise boundary.
    - `adaptive_basis`: on each date, add the spare variable of the model that best improves the fit.
    - `control_variate`: subtract the gains of a delta hedge, and value plain flows in closed form.
    - `moment_matching`: correct for the sample's errors in domestic bonds, foreign bonds and FX forwards.
    - `importance_sampling`: steer the paths towards exercise; by default, if under a tenth get into the money.
    - `upper_bound`: also find Andersen and Broadie's bound, on `outer_paths` with up to `inner_paths` branches a date.
    - `progress`: show a counter on stderr; by default in a terminal or notebook, after two seconds.

    `underlying` is the model's component for a stock option that names no asset.
    """

    _method: MonteCarlo

    def __init__(
        self,
        model: Model,
        *,
        paths: int | None = None,
        seed: int = 0,
        tolerance: float | None = None,
        training_paths: int | None = None,
        sampling: str = "sobol",
        measure: str | None = None,
        basis: str = "monomial",
        degree: int | None = None,
        regressors: Callable[[PathState], Any] | None = None,
        exclude_suboptimal: bool = True,
        double_regression: bool = True,
        adaptive_basis: bool = False,
        control_variate: bool = True,
        moment_matching: bool = False,
        importance_sampling: bool | None = None,
        upper_bound: bool = False,
        outer_paths: int = 1024,
        inner_paths: int = 128,
        threads: int | None = None,
        progress: bool | None = None,
        underlying: Any = None,
    ) -> None:
        if regressors is not None and not callable(regressors):
            raise InputError(f"regressors must be a function of a PathState, not {type(regressors).__name__}")
        regression = Regression(
            checks.choice(basis, "basis", BASES),
            _optional(checks.integer, degree, "degree", low=1, high=10),
            checks.flag(exclude_suboptimal, "exclude_suboptimal"),
            checks.flag(double_regression, "double_regression"),
            checks.flag(adaptive_basis, "adaptive_basis"),
        )
        usual = MonteCarlo.paths if tolerance is None else _TOLERANCE_PATHS
        method = MonteCarlo(
            paths=_optional(checks.integer, paths, "paths", low=64, high=MAX_PATHS) or usual,
            seed=checks.integer(seed, "seed", low=0, high=MAX_SEED),
            sampling=checks.choice(sampling, "sampling", SAMPLINGS),
            training_paths=_optional(checks.integer, training_paths, "training_paths", low=64, high=2**20),
            tolerance=_optional(checks.positive, tolerance, "tolerance"),
            measure=checks.choice(measure, "measure", (None, *MEASURES)),
            regression=regression,
            regressors=regressors,
            control_variate=checks.flag(control_variate, "control_variate"),
            moment_matching=checks.flag(moment_matching, "moment_matching"),
            importance_sampling=_optional(checks.flag, importance_sampling, "importance_sampling"),
            upper_bound=checks.flag(upper_bound, "upper_bound"),
            outer_paths=checks.integer(outer_paths, "outer_paths", low=64, high=2**20),
            inner_paths=checks.integer(inner_paths, "inner_paths", low=8, high=2**16),
            threads=_optional(checks.integer, threads, "threads", low=1, high=1024),
            progress=_optional(checks.flag, progress, "progress"),
        )
        if method.upper_bound and method.outer_paths * method.inner_paths > MAX_PATHS:
            raise InputError(f"outer_paths times inner_paths must be at most {MAX_PATHS:,}; lower one of them")
        super().__init__(model, method, underlying)

    def plot_convergence(self, instrument: Any, *, ax: Any = None) -> Any:
        """Plot the value and its 95% interval against the pricing paths, up to this engine's. Returns the axes."""
        job = self.freeze(instrument)
        method = replace(self._method, tolerance=None, upper_bound=False)
        most = job.price().paths if self._method.tolerance else method.paths
        counts = sorted({max((most or 0) >> halvings, 64) for halvings in range(7)})
        results = [replace(job, _method=replace(method, paths=count)).price() for count in counts]
        ax = plot_axes(ax, "Convergence", "Pricing paths", f"Value, {job._currency}")
        intervals = [2 * result.error_estimate for result in results]
        ax.errorbar(counts, [result.npv for result in results], intervals, marker="o", capsize=3)
        ax.set_xscale("log", base=2)
        return ax


def _optional(check: Callable[..., Any], value: Any, name: str, **limits: int) -> Any:
    return None if value is None else check(value, name, **limits)
