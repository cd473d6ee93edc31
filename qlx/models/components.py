"""The parts that a Gaussian model is made of."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import QuantLib as ql

from qlx.bridge.assets import Observed
from qlx.bridge.market_data import DiscountCurve, currency_code
from qlx.bridge.reading import Underlying
from qlx.calibration.bootstrap import Remedy
from qlx.calibration.report import CalibrationReport
from qlx.core.dynamics.gaussian.system import Factor, GaussianSystem, Spot, Unit
from qlx.core.errors import InputError
from qlx.core.numerics.arrays import Array
from qlx.models.base import Parametrised
from qlx.models.parameters import Parameter, PiecewiseConstant

if TYPE_CHECKING:
    from qlx.models.gaussian import GaussianModel

Parameters: TypeAlias = Mapping[str, Parameter]
# Parameters to use in place of some components' own, while a calibration searches.
Trial: TypeAlias = Mapping["Component", Parameters]
Signed: TypeAlias = tuple[tuple[str, float], ...]


class Component(Parametrised, Observed):
    """A part of a Gaussian model. It adds drivers to the system, and `name` is its name in messages and labels."""

    name: str
    _stage = 1  # components calibrate in this order: rates, FX, other assets

    @abstractmethod
    def _drivers(self, today: int, parameters: Parameters) -> Sequence[Factor | Spot]:
        """Its Brownian drivers under `parameters`, which are its own or a calibration's trial."""

    def _driver_names(self) -> Sequence[str]:
        return [self.name]

    def _main_driver(self) -> str:
        """The driver that the component stands for as a correlation key."""
        return self._driver_names()[0]

    def _own_pairs(self) -> Mapping[tuple[str, str], str]:
        """The pairs of its own drivers whose correlation it fixes, each with the name of that parameter."""
        return {}

    def _wrap(self, dynamics: Any, model: "GaussianModel", today: int, parameters: Parameters) -> Any:
        """The model's frozen dynamics with whatever this component adds that is not Gaussian.

        The first wrapper receives the `GaussianSystem`. What it returns must compare equal while nothing changes.
        """
        return dynamics

    def _fit(
        self, quotes: Any, model: "GaussianModel", trial: Trial, remedy: Remedy
    ) -> tuple[Parameters, CalibrationReport]:
        """The parameters that fit `quotes` within `model`, whose other components have the parameters of `trial`."""
        raise InputError(f"{self.name} has nothing to calibrate; leave it out of quotes")

    def _volatility_limit(self, parameters: Parameters) -> float:
        return parameters["volatility"].high

    def _with_volatility(self, parameters: Parameters, term: PiecewiseConstant) -> Parameters:
        """`parameters` with the one volatility that a bootstrap solves for."""
        return {**parameters, "volatility": parameters["volatility"].replaced(term)}

    def _check_model(self, model: "GaussianModel") -> None:
        """Refuse a model that lacks what this component needs."""

    def _asset(self) -> Underlying:
        raise InputError(
            f"the underlying must be the component of an asset, such as an FxBlackScholes, not {self.name}"
        )


@dataclass(frozen=True)
class Quoted:
    """An engine's `underlying` that is not simply a component: a credit name in another currency."""

    component: Component
    underlying: Underlying


class AssetComponent(Component):
    """Units that are priced in the currency whose code is `_currency`, and the drivers that move them."""

    _currency: str
    _stage = 2

    @abstractmethod
    def _asset_units(self, rate_factors: Signed) -> Sequence[Unit]:
        """The units that it adds, if any. `rate_factors` are the factors of its currency."""

    def _supplies(self, source: str) -> bool:
        """Whether `_asset_prices` gives the numbers of this name."""
        return any(unit.name == source for unit in self._asset_units(()))

    @abstractmethod
    def _asset_prices(self, source: str, times: Sequence[float], setting: "Setting") -> Sequence[float]:
        """Today's price, in its own currency, of the unit `source` delivered at each of `times`."""

    def _depends_on_parameters(self, source: str) -> bool:
        """Whether those prices hold a convexity term, so that a calibration must refresh them at every trial."""
        return False

    def _requires(self) -> Sequence[Component]:
        """The other components that a model must hold with it."""
        return ()


@dataclass(frozen=True)
class Setting:
    """What an asset's prices may depend on: the day, its currency's rates, and the model's Gaussian system."""

    today: int
    rates: "RateComponent"
    system: Callable[[], GaussianSystem]
    model: "GaussianModel"

    def discounts(self, times: Sequence[float]) -> Array:
        return np.array(self.rates._discounts(times, self.today))


class RateComponent(Component):
    """The interest rates of the currency whose code is `_currency`."""

    _stage = 0

    def _set_curve(self, currency: ql.Currency, curve: ql.YieldTermStructureHandle) -> None:
        self.name = self._currency = currency_code(currency)
        self._ql_currency = currency
        self._curve = DiscountCurve(curve, f"the {self.name} curve")

    def _discounts(self, times: Sequence[float], today: int) -> list[float]:
        return self._curve.discounts(times, today)

    def _factors(self) -> Signed:
        return tuple((name, 1.0) for name in self._driver_names())
