"""Components of the Gaussian system, and the model that any set of them forms."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qlx.bridge.reading import Underlying
from qlx.core.dynamics.gaussian.system import Factor, GaussianSystem, Spot, Unit
from qlx.core.errors import InputError
from qlx.core.numerics.arrays import Array
from qlx.models.base import Model, Parametrised
from qlx.models.parameters import Parameter


class Component(Parametrised):
    """A part of a Gaussian model. It adds drivers to the system, and `name` is its name in messages and labels."""

    name: str

    @abstractmethod
    def _drivers(self, today: int, parameters: Mapping[str, Parameter]) -> Sequence[Factor | Spot]:
        """Its Brownian drivers under `parameters`, which are its own or a calibration's trial."""

    def _driver_names(self) -> Sequence[str]:
        return [self.name]

    def _correlation(self) -> Array:
        """The correlations among its own drivers."""
        return np.eye(len(self._driver_names()))

    def _asset(self) -> Underlying:
        raise InputError(f"underlying must be the component of an asset, such as an FxBlackScholes, not {self.name}")


class RateComponent(Component):
    """The interest rates of the currency whose code is `_currency`."""

    _currency: str

    @abstractmethod
    def _discounts(self, times: Sequence[float], today: int) -> list[float]:
        """Today's discount factors."""

    def _factors(self) -> tuple[tuple[str, float], ...]:
        return tuple((name, 1.0) for name in self._driver_names())


@dataclass(frozen=True)
class Trial:
    """Parameters to try in place of a component's own."""

    component: Component
    parameters: Mapping[str, Parameter]


class GaussianModel(Model):
    """A model made of `_components`."""

    _components: Sequence[Component]
    _frozen: GaussianSystem | None = None

    @abstractmethod
    def _units(self) -> tuple[Unit, ...]: ...

    @abstractmethod
    def _correlations(self) -> Array:
        """The correlation matrix of all the components' drivers."""

    def _system(self, today: int, trial: Trial | None = None) -> GaussianSystem:
        drivers = [
            driver
            for part in self._components
            for driver in part._drivers(today, trial.parameters if trial and trial.component is part else part._parameters)
        ]
        return GaussianSystem(tuple(drivers), self._units(), (tuple(map(tuple, self._correlations().tolist())),))

    def _freeze(self, today: int) -> GaussianSystem:
        system = self._system(today)
        if self._frozen is None or system != self._frozen:
            self._frozen = system
        return self._frozen

    def _unknown_unit(self, unit: str) -> InputError:
        known = ", ".join(item.name for item in self._units())
        return InputError(
            f"the trade needs {unit}, but the model has only {known}; use a CrossAssetModel with components for {unit}"
        )


class SingleCurrencyModel(RateComponent, GaussianModel):
    """A rate component, which is also a model by itself."""

    @property
    def _components(self) -> Sequence[Component]:  # type: ignore[override]
        return [self]

    def _units(self) -> tuple[Unit, ...]:
        return (Unit(self._currency, factors=self._factors()),)

    def _correlations(self) -> Array:
        return self._correlation()

    def _prices(self, unit: str, times: Sequence[float], today: int) -> list[float]:
        if unit != self._currency:
            raise self._unknown_unit(unit)
        return self._discounts(times, today)
