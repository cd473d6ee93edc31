"""The description of a Gaussian model: Brownian drivers, and the units that they move.

Under a measure whose numeraire N has volatility v_N, the deflated price of unit u delivered at T has volatility

    spot_u(t) - sum_i sign_i (H_i(T) - H_i(t)) alpha_i(t) dW_i - v_N(t),

where i runs over the factors of u's curve, spot_u = spot_parent + sigma_u dW_u, and spot is zero for the model's own
currency. Every such price is a martingale, which fixes every drift. `state.py` turns this into a state vector.
"""

from dataclasses import dataclass
from functools import cached_property

from qlx.core.errors import InputError
from qlx.core.numerics.steps import Steps

BANK_ACCOUNT = "bank account"
ZERO, ONE = Steps.constant(0.0), Steps.constant(1.0)


@dataclass(frozen=True)
class Factor:
    """A driver of a curve: dz = alpha dW, with H'(t) = slope(t) exp(-integral of reversion) and H(0) = shift.

    In Hull-White terms `volatility` is the short rate's, alpha H'; otherwise it is alpha itself.
    """

    name: str
    volatility: Steps
    reversion: Steps = ZERO
    hull_white: bool = True
    slope: Steps = ONE
    shift: float = 0.0


@dataclass(frozen=True)
class Spot:
    """A driver of a price: it adds volatility(t) dW to the logarithm."""

    name: str
    volatility: Steps


@dataclass(frozen=True)
class Unit:
    """Something deliverable, priced in `parent` (None for the model's own currency).

    `spots` names the drivers of that price, and `factors` the factors of the yield that holding the unit earns: a
    currency's short rate, or a parent's rate plus a hazard rate or less a spread. Each name comes with its sign.
    """

    name: str
    parent: str | None = None
    spots: tuple[tuple[str, float], ...] = ()
    factors: tuple[tuple[str, float], ...] = ()


Matrix = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class GaussianSystem:
    """Drivers, their correlations (one more matrix than `correlation_times`), and units, the model's currency first."""

    drivers: tuple[Factor | Spot, ...]
    units: tuple[Unit, ...]
    correlations: tuple[Matrix, ...]
    correlation_times: tuple[float, ...] = ()

    @property
    def currency(self) -> str:
        return self.units[0].name

    @cached_property
    def factors(self) -> tuple[Factor, ...]:
        return tuple(driver for driver in self.drivers if isinstance(driver, Factor))

    @cached_property
    def all_units(self) -> dict[str, Unit]:
        """The units by name, with the domestic bank account: a unit that earns no yield and has no driver."""
        return {unit.name: unit for unit in (*self.units, Unit(BANK_ACCOUNT, self.currency))}

    def unit(self, name: str) -> Unit:
        if name not in self.all_units:
            known = ", ".join(unit.name for unit in self.units)
            raise InputError(f"the trade needs {name}, but the model has only {known}; add a component for {name}")
        return self.all_units[name]
