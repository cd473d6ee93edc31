"""Hagan's one-factor rollback as published, for reconciling with systems that use it."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from qlx.core import checks
from qlx.core.contracts.evaluation import sharp_indicator
from qlx.core.errors import InputError, UnsupportedError
from qlx.core.methods.rollback.exposure import GaussianExposure
from qlx.core.methods.rollback.gaussian import GaussianGrids, GaussianLattice
from qlx.core.methods.rollback.layout import SPECTRAL, Layout, structural_layout
from qlx.core.numerics.arrays import Array

_MAX_PRODUCT = 20_000_000


@dataclass(frozen=True, kw_only=True)
class HaganScheme:
    """The grids of Hagan's rollback ("Methodology for callable swaps and Bermudan 'exercise into' swaptions", 2004).

    Under the LGM measure, the state z has `state_density` nodes per standard deviation out to `state_width` standard
    deviations. A step is a weighted sum over a standard normal y, gridded likewise by `step_density` and
    `step_width`, of linearly interpolated values. The weights integrate hat functions, and are scaled by A + B y^2 so
    that they sum to one and have unit variance. The exercise kink is not treated, so the error is of second order.
    """

    state_width: float = 5.5
    state_density: float = 32.0
    step_width: float = 5.5
    step_density: float = 16.0

    def __post_init__(self) -> None:
        for name in ("state_width", "step_width"):
            checks.number(getattr(self, name), name, low=2.0, high=20.0)
        for name in ("state_density", "step_density"):
            checks.number(getattr(self, name), name, low=1.0, high=10_000.0)


def _nodes(width: float, density: float) -> Array:
    half = round(width * density)
    return np.arange(-half, half + 1) / density


def _hat_weights(y: Array) -> Array:
    # A hat is a second difference of max(x - y, 0), whose expectation is known.
    slopes = np.diff(y * scipy.special.ndtr(y) + np.exp(-(y**2) / 2) / math.sqrt(2 * math.pi)) / (y[1] - y[0])
    weights = np.diff(slopes, prepend=0.0, append=1.0)
    m0, m2, m4 = (weights @ y**power for power in (0, 2, 4))
    result: Array = weights * ((m4 - m2) - (m2 - m0) * y**2) / (m0 * m4 - m2**2)
    return result


class HaganLattice(GaussianLattice):
    def __init__(self, exposure: GaussianExposure, weights: Array, scheme: HaganScheme, refinement: float) -> None:
        layout = structural_layout(exposure, SPECTRAL, 1.0, None)
        if layout is None:
            raise UnsupportedError("Hagan's scheme has one factor and this trade has more; use the default scheme")
        self._z = _nodes(scheme.state_width, scheme.state_density * refinement)
        self._y = _nodes(scheme.step_width, scheme.step_density * refinement)
        if self._z.size * self._y.size > _MAX_PRODUCT:
            raise InputError(f"Hagan's two grids may have {_MAX_PRODUCT:,} pairs of nodes; lower the densities")
        self._hats = _hat_weights(self._y)
        grids = GaussianGrids(exposure, Layout(layout.frames, ((self._z,),) * len(layout.axes)))
        super().__init__(grids, weights)

    def indicator(self, level: Array) -> Array:
        return sharp_indicator(level)

    def expect(self, stop: int, values: Array) -> Array:
        return np.interp(self._targets(stop, self._z), self._z, values) @ self._hats

    def integrate(self, stop: int, values: Array) -> float:
        return float(np.interp(self._y, self._z, values) @ self._hats)

    def _targets(self, stop: int, starts: Array) -> Array:
        kept = float(self._frames.transitions[stop][0, 0])
        return kept * starts[:, None] + math.sqrt(max(1 - kept**2, 0.0)) * self._y
