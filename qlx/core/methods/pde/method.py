"""The pricing PDE of a Gaussian system.

Deflated values solve the heat equation in the system's state, whose increments are independent. Between two dates it
is solved on the later date's grid, whose axes are uncorrelated normals however correlated the drivers are; the result
is then interpolated to the earlier date's grid. Time runs in units of variance, so parameters that change between the
dates cost nothing.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from qlx.core.contracts.contract import Contract
from qlx.core.contracts.expressions import Market
from qlx.core.dynamics.gaussian.system import GaussianSystem
from qlx.core.errors import UnsupportedError
from qlx.core.methods.rollback.gaussian import GaussianGrids, GaussianLattice
from qlx.core.methods.rollback.induction import Lattice
from qlx.core.methods.rollback.layout import GridStyle, Resolution
from qlx.core.methods.rollback.method import Rollback, gaussian_grids
from qlx.core.methods.rollback.schedule import Schedule
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.diffusion import Diffusion
from qlx.core.numerics.regridding import Regridding

_STYLE = GridStyle(
    "FdEngine",
    (
        Resolution(reach=6.0, smooth=0.06, across=0.06, per_step=0.25, finest=0.008, shortest_step=0.25, dense=1.0),
        Resolution(reach=5.2, smooth=0.25, across=0.1, per_step=0.4, finest=0.05, shortest_step=0.5, dense=1.4),
        Resolution(reach=4.6, smooth=0.5, across=0.16, per_step=0.55, finest=0.08, shortest_step=1.0, dense=1.6),
        Resolution(reach=4.3, smooth=0.7, across=0.24, per_step=0.8, finest=0.16, shortest_step=1.0, dense=1.6),
    ),
    0.0,
    "LsmEngine",
)
_STEPS_PER_ROOT_YEAR = (32, 12, 7, 4)  # by the number of factors


@dataclass(frozen=True)
class FiniteDifferences(Rollback):
    """`accuracy` multiplies both the nodes on each axis and the time steps."""

    def lattice(self, contract: Contract, dynamics: Any, market: Market) -> tuple[Schedule, Lattice]:
        if not isinstance(dynamics, GaussianSystem):
            raise UnsupportedError("FdEngine solves the PDE of Gaussian models only; use RollbackEngine or LsmEngine")
        grids, weights = gaussian_grids(dynamics, contract, market, self, _STYLE)
        return grids.exposure.schedule, _PdeLattice(grids, weights, self.accuracy)


class _PdeLattice(GaussianLattice):
    def __init__(self, grids: GaussianGrids, weights: Array, accuracy: float) -> None:
        super().__init__(grids, weights)
        # The count depends on the dates alone, so that it does not jump when a volatility is bumped.
        lengths = np.diff(grids.exposure.schedule.times, prepend=0.0)
        density = _STEPS_PER_ROOT_YEAR[self._frames.dimensions - 1]
        self._steps = [math.ceil(accuracy * max(round(density * math.sqrt(length)), 1)) for length in lengths]

    def expect(self, stop: int, values: Array) -> Array:
        return self._regridding(stop, np.zeros(values.ndim))(self._diffusion(stop)(values))

    def advance(self, stop: int, probabilities: Array | None) -> Array:
        if probabilities is None:
            return super().advance(stop, None)
        before, after = (self.exposure.to_risk_neutral @ self._frames.projections[k] for k in (stop - 1, stop))
        drift = after - self._frames.transitions[stop] @ before
        return self._diffusion(stop)(self._regridding(stop, drift).transposed(probabilities))

    def _diffusion(self, stop: int) -> Diffusion:
        transition = self._frames.transitions[stop]
        return Diffusion(np.eye(len(transition)) - transition @ transition.T, self._axes[stop], self._steps[stop])

    def _regridding(self, stop: int, drift: Array) -> Regridding:
        return Regridding(self._frames.transitions[stop], drift, self._axes[stop], self._axes[stop - 1])
