"""The description of credit names and of the currencies that jump when they default.

Each name adds one factor to the Gaussian system, and one unit that earns it. A Hull-White hazard rate is that factor
plus a function of time, and a Black-Karasinski one is its exponential. Trades see neither: they hold `Risky` units.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qlx.core.contracts.expressions import Monomial
from qlx.core.dynamics.gaussian.system import GaussianSystem, Unit
from qlx.core.errors import InputError, UnsupportedError
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.steps import Steps

MARK = "?"


def hazard_unit(name: str) -> str:
    return f"{name}{MARK}hazard"


class Risky(NamedTuple):
    """Delivered at T, this is one `currency` paid `paid` days before T, if `name` is alive `tested` days before T."""

    name: str
    currency: str
    paid: int = 0
    tested: int = 0

    @property
    def unit(self) -> str:
        return MARK.join(map(str, self))

    @staticmethod
    def of(unit: str) -> "Risky | None":
        parts = unit.split(MARK)
        return Risky(parts[0], parts[1], int(parts[2]), int(parts[3])) if len(parts) == 4 else None

    def times(self, maturity: float) -> tuple[float, float]:
        """The times of the payment and of the test."""
        days = round(maturity * 365)
        return max(days - self.paid, 0) / 365, max(days - self.tested, 0) / 365


@dataclass(frozen=True)
class Name:
    """`hazards` is minus the logarithm of survival under the forward measures of `currency`, linear between `times`.

    With `resets` a year the hazard rate is lognormal, and without it is normal. Unless `random`, it has no volatility.
    """

    name: str
    currency: str
    times: tuple[float, ...]
    hazards: tuple[float, ...]
    random: bool
    resets: int = 0

    def cumulative(self, times: ArrayLike) -> Array:
        if np.max(times, initial=0.0) > self.times[-1] + 1e-9:
            raise InputError(
                f"the {self.name} default curve is needed for {np.max(times):.2f} years, but it ends after "
                f"{self.times[-1]:.2f}; extend it or enable extrapolation"
            )
        return np.interp(np.asarray(times, dtype=float), self.times, self.hazards)


@dataclass(frozen=True)
class Jump:
    """`units`, which are `currency` and the assets priced in it, gain the fraction `sizes[i]` if `names[i]` fails."""

    currency: str
    units: tuple[str, ...]
    names: tuple[str, ...]
    sizes: tuple[Steps, ...]
    first_only: bool


@dataclass(frozen=True)
class CreditSystem(GaussianSystem):
    """Methods that know only Gaussian systems work on it until they meet a unit that is not lognormal."""

    names: tuple[Name, ...] = ()
    jumps: tuple[Jump, ...] = ()

    @staticmethod
    def around(system: GaussianSystem, names: tuple[Name, ...] = (), jumps: tuple[Jump, ...] = ()) -> "CreditSystem":
        """`system`, with these besides any that it has."""
        base = system if isinstance(system, CreditSystem) else CreditSystem(*_gaussian_fields(system))
        return replace(base, names=base.names + names, jumps=base.jumps + jumps)

    @cached_property
    def gaussian(self) -> GaussianSystem:
        """The system without defaults."""
        return GaussianSystem(*_gaussian_fields(self))

    @cached_property
    def jumping(self) -> dict[str, str]:
        """The currency with which each unit jumps, if it does."""
        return {unit: jump.currency for jump in self.jumps for unit in jump.units}

    def name(self, name: str) -> Name:
        return next(item for item in self.names if item.name == name)

    def unit(self, name: str) -> Unit:
        if name in self.jumping or Risky.of(name):
            what = f"{name} jumps at a default" if name in self.jumping else f"{name.partition(MARK)[0]} may default"
            raise UnsupportedError(
                f"{what}, which this method cannot follow; use AnalyticEngine or LsmEngine, with the pricing model"
            )
        return super().unit(name)

    def jump_powers(self, term: Monomial) -> dict[tuple[str, float], float]:
        """The power in `term` of each currency's jump factor at each time."""
        powers: dict[tuple[str, float], float] = {}
        for (unit, time, _), power in term.claims:
            if currency := self.jumping.get(unit):
                powers[currency, time] = powers.get((currency, time), 0) + power
        return {key: power for key, power in powers.items() if power}

    def is_lognormal(self, term: Monomial) -> bool:
        """Whether `term` is lognormal but for at most one jump factor, which is then an independent martingale."""
        if any(MARK in item.unit for item, _ in term.claims):
            return False
        return not self.jumps or list(self.jump_powers(term).values()) in ([], [1])


def _gaussian_fields(system: GaussianSystem) -> list[Any]:
    return [getattr(system, field.name) for field in fields(GaussianSystem)]
