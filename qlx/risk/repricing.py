"""Prices under bumps, with the numerical method held still."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cached_property
from typing import Any

from qlx.core.contracts.expressions import Today
from qlx.core.errors import InputError, UnsupportedError
from qlx.core.methods.monte_carlo.method import MonteCarlo
from qlx.core.methods.rollback.method import Rollback
from qlx.engines.base import Engine, PricingJob
from qlx.risk import bumps

Bump = Callable[[float], AbstractContextManager[None]]
# A number, plus a weighted sum of changes in value that are yet to be worked out.
Change = tuple[float, Sequence[tuple[float, PricingJob]]]

_LINEAR_FRACTION = 0.01  # of a bump, when only the market's own numbers are differenced
_SCENARIOS_AT_ONCE = 64


class Repricer:
    """Changes in the value of `instrument`, on the grids, paths and exercise decisions of the base case.

    With `recalibrate`, each follows a repeat of the model's last calibration.
    """

    def __init__(self, instrument: Any, engine: Engine, *, recalibrate: bool) -> None:
        self._instrument, self._engine, self._recalibrate = instrument, engine, recalibrate
        self.model = engine._model
        self.recipes = self.model._recipes()
        if recalibrate and not self.recipes and not self.model._calibrates_itself:
            raise InputError(
                "recalibrate=True, but the model's volatilities come from no calibration; call calibrate, or leave "
                "recalibrate out. Credit scales and FX jump sizes are always held"
            )
        self.job = self.scenario()
        self._inputs = self.job._contract, self.job._dynamics, self.job._market
        self.simulates = isinstance(self.job._method, MonteCarlo)

    @cached_property
    def _method(self) -> Any:
        method = self.job._method
        return method.anchored(*self._inputs) if isinstance(method, Rollback) else method

    @cached_property
    def _gradient(self) -> tuple[float, Mapping[Today, float]] | None:
        method = self.job._method
        return method.gradient(*self._inputs) if isinstance(method, Rollback) and not self._recalibrate else None

    @cached_property
    def base(self) -> float:
        gradient = self.__dict__.get("_gradient")
        return gradient[0] if gradient else self.job.price().npv

    def scenario(self, shifts: Mapping[Any, Sequence[float]] | None = None) -> PricingJob:
        """The market as it now stands. `shifts`, to the volatilities of calibration quotes, ask for a recalibration."""
        refit = self.recipes and (self._recalibrate or shifts is not None)
        with bumps.parameters(self.model._refit(shifts or {})) if refit else nullcontext():
            return self._engine.freeze(self._instrument)

    def slope(self, bump: Bump, size: float, sides: Sequence[int] = (-1, 1), *, refit: bool = False) -> Change:
        """The change over `size` along `bump`, by a central difference or on one side."""
        jobs = []
        for side in sides:
            with bump(side * size):
                jobs.append((side / len(sides), self.scenario({} if refit else None)))
        return 0.0, jobs

    def market_slope(self, bump: Bump, size: float) -> Change:
        """The same, for a bump that may move only today's prices: state prices then give it without repricing."""
        if self._gradient:
            with bump(size * _LINEAR_FRACTION):
                job = self.scenario()
            if job._contract is self.job._contract and job._dynamics == self.job._dynamics:
                base = self.job._market
                change = sum(slope * (job._market[key] - base[key]) for key, slope in self._gradient[1].items())
                return change / _LINEAR_FRACTION, ()
        return self.slope(bump, size)

    def afresh(self, job: PricingJob) -> float:
        """The change under `job` with exercise decided anew, as second derivatives need."""
        return (
            replace(job, _method=self._method) if job._contract is self.job._contract else job
        ).price().npv - self.base

    def settle(self, changes: Sequence[Change]) -> list[tuple[float, float | None]]:
        """Each change and, if it is simulated on common paths, its standard error.

        They are worked out together, so that a simulation trains its exercise rule and draws its paths only once.
        """
        jobs = [job for _, terms in changes for _, job in terms]
        batches = (jobs[start : start + _SCENARIOS_AT_ONCE] for start in range(0, len(jobs), _SCENARIOS_AT_ONCE))
        differences = (item for batch in batches for item in self._differences(batch))
        result = []
        for known, terms in changes:
            parts = [(weight, *next(differences)) for weight, _ in terms]
            # The two sides of a difference move together, so their errors add.
            errors = [abs(weight) * error for weight, _, error in parts if error is not None]
            result.append((known + sum(weight * value for weight, value, _ in parts), sum(errors) if errors else None))
        return result

    def _differences(self, jobs: Sequence[PricingJob]) -> Sequence[tuple[float, float | None]]:
        if self.simulates and all(job._contract is self.job._contract for job in jobs):
            try:
                values, errors = self._method.changes(*self._inputs, [(job._dynamics, job._market) for job in jobs])
                return list(zip(values.tolist(), errors.tolist(), strict=True))
            except UnsupportedError:  # a bump brought in another factor
                if len(jobs) > 1:
                    return [item for job in jobs for item in self._differences([job])]
        return [(self.afresh(job), None) for job in jobs]
