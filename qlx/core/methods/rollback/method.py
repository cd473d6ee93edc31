"""The rollback method: it chooses a lattice for the dynamics and runs the backward induction on it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, singledispatch
from typing import Any

import numpy as np

from qlx.core.contracts.contract import Contract
from qlx.core.contracts.expressions import Market, Today
from qlx.core.dynamics.gaussian.system import GaussianSystem
from qlx.core.errors import UnsupportedError
from qlx.core.methods.rollback.exposure import GaussianExposure
from qlx.core.methods.rollback.gaussian import GaussianGrids, GaussianLattice
from qlx.core.methods.rollback.hagan import HaganLattice, HaganScheme
from qlx.core.methods.rollback.induction import Lattice, exercise_probabilities, roll_back
from qlx.core.methods.rollback.layout import SPECTRAL, GridStyle, Layout, market_layout, structural_layout
from qlx.core.methods.rollback.schedule import Schedule
from qlx.core.methods.rollback.state_prices import is_plain, market_gradient
from qlx.core.methods.valuation import Valuation
from qlx.core.numerics.arrays import Array

_REFINEMENT = 1.5


@dataclass(frozen=True)
class Rollback:
    """`accuracy` multiplies the number of nodes on each axis. `like` is a layout whose node counts are kept."""

    accuracy: float = 1.0
    hagan: HaganScheme | None = None
    like: Layout | None = None

    def __call__(self, contract: Contract, dynamics: Any, market: Market) -> Valuation:
        result = roll_back(*self.lattice(contract, dynamics, market), market)
        option = contract.position * max(result.option, 0.0)
        npv = result.held + option
        underlying = result.held if contract.held else result.entered
        error: Callable[[], float] = partial(self._error, contract, dynamics, market, npv)
        return Valuation(npv, underlying, option, error, partial(self._probabilities, contract, dynamics, market))

    def lattice(self, contract: Contract, dynamics: Any, market: Market) -> tuple[Schedule, Lattice]:
        return build_lattice(dynamics, contract, market, self)

    def anchored(self, contract: Contract, dynamics: Any, market: Market) -> "Rollback":
        """This method with the grids that it has here, for smooth prices under small bumps."""
        lattice = self.lattice(contract, dynamics, market)[1]
        return replace(self, like=lattice.layout) if isinstance(lattice, GaussianLattice) and not self.hagan else self

    def gradient(self, contract: Contract, dynamics: Any, market: Market) -> tuple[float, dict[Today, float]] | None:
        """The value and its derivative by each number of the market, or None where only bumping gives that."""
        schedule, lattice = self.lattice(contract, dynamics, market)
        if type(lattice) is not GaussianLattice or not is_plain(schedule):
            return None
        result = roll_back(schedule, lattice, market, keep_regions=True)
        npv = result.held + contract.position * max(result.option, 0.0)
        return npv, market_gradient(schedule, lattice, market, result.exercised)

    def _error(self, contract: Contract, dynamics: Any, market: Market, npv: float) -> float:
        """The change on a finer and wider grid, scaled up as if the error fell only with the square of the spacing."""
        finer = replace(self, accuracy=self.accuracy * _REFINEMENT, like=None)(contract, dynamics, market)
        return abs(finer.npv - npv) / (1 - _REFINEMENT**-2)

    def _probabilities(self, contract: Contract, dynamics: Any, market: Market) -> Array:
        if not contract.rights:
            return np.zeros(0)
        schedule, lattice = self.lattice(contract, dynamics, market)
        return exercise_probabilities(lattice, roll_back(schedule, lattice, market, keep_regions=True).exercised)


@singledispatch
def build_lattice(dynamics: Any, contract: Contract, market: Market, method: Rollback) -> tuple[Schedule, Lattice]:
    """The schedule and lattice of `contract`. Each kind of dynamics that has a lattice registers here."""
    raise UnsupportedError("this kind of model has no lattice; use LsmEngine")


@build_lattice.register
def _gaussian(
    dynamics: GaussianSystem, contract: Contract, market: Market, method: Rollback
) -> tuple[Schedule, Lattice]:
    if method.hagan and (contract.rights or not all(flow.amount.is_linear for flow in contract.held)):
        exposure = contract.prepared(
            HaganScheme, dynamics, lambda: GaussianExposure(contract, dynamics, lgm_measure=True)
        )
        return exposure.schedule, HaganLattice(exposure, exposure.weights(market), method.hagan, method.accuracy)
    grids, weights = gaussian_grids(dynamics, contract, market, method, SPECTRAL)
    return grids.exposure.schedule, GaussianLattice(grids, weights)


def gaussian_grids(
    system: GaussianSystem, contract: Contract, market: Market, method: Rollback, style: GridStyle
) -> tuple[GaussianGrids, Array]:
    """The grids, which in one factor are kept while only the curves change, and the bonds' weights."""
    exposure = contract.prepared(GaussianExposure, system, lambda: GaussianExposure(contract, system))
    weights = exposure.weights(market)

    def one_factor() -> GaussianGrids | None:
        layout = structural_layout(exposure, style, method.accuracy, method.like)
        return GaussianGrids(exposure, layout) if layout else None

    kept = one_factor() if method.like else contract.prepared((style.engine, method.accuracy), system, one_factor)
    return kept or GaussianGrids(
        exposure, market_layout(exposure, weights, style, method.accuracy, method.like)
    ), weights
