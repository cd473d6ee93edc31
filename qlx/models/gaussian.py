"""Components of the Gaussian system, and the model that any set of them forms."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import QuantLib as ql

from qlx.bridge.dates import evaluation_serial
from qlx.bridge.market_data import DiscountCurve, currency_code
from qlx.bridge.reading import Underlying
from qlx.bridge.trades import read_trade
from qlx.calibration.baskets import coterminal_helpers
from qlx.calibration.bootstrap import Pricer, Remedy, bootstrap
from qlx.calibration.report import CalibrationReport
from qlx.calibration.targets import Target
from qlx.core.dynamics.gaussian.system import Factor, GaussianSystem, Spot, Unit
from qlx.core.errors import InputError
from qlx.core.methods.analytic.method import Analytic
from qlx.core.numerics.arrays import Array
from qlx.models.base import Model, Parametrised
from qlx.models.parameters import Parameter, PiecewiseConstant

Parameters: TypeAlias = Mapping[str, Parameter]
# Parameters to use in place of some components' own, while a calibration searches.
Trial: TypeAlias = Mapping["Component", Parameters]


class Component(Parametrised, ABC):
    """A part of a Gaussian model. It adds drivers to the system, and `name` is its name in messages and labels."""

    name: str

    @abstractmethod
    def _drivers(self, today: int, parameters: Parameters) -> Sequence[Factor | Spot]:
        """Its Brownian drivers under `parameters`, which are its own or a calibration's trial."""

    def _driver_names(self) -> Sequence[str]:
        return [self.name]

    def _correlation(self) -> Array:
        """The correlations among its own drivers."""
        return np.eye(len(self._driver_names()))

    @abstractmethod
    def _fit(
        self, quotes: Any, model: "GaussianModel", trial: Trial, remedy: Remedy
    ) -> tuple[Parameters, CalibrationReport]:
        """The parameters that fit `quotes` within `model`, whose other components have the parameters of `trial`."""

    def _asset(self) -> Underlying:
        raise InputError(f"underlying must be the component of an asset, such as an FxBlackScholes, not {self.name}")


class RateComponent(Component):
    """The interest rates of the currency whose code is `_currency`."""

    def _set_curve(self, currency: ql.Currency, curve: ql.YieldTermStructureHandle) -> None:
        self.name = self._currency = currency_code(currency)
        self._ql_currency = currency
        self._curve = DiscountCurve(curve, f"the {self.name} curve")

    def _discounts(self, times: Sequence[float], today: int) -> list[float]:
        return self._curve.discounts(times, today)

    def _factors(self) -> tuple[tuple[str, float], ...]:
        return tuple((name, 1.0) for name in self._driver_names())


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
        tried = trial or {}
        drivers = [
            item for part in self._components for item in part._drivers(today, tried.get(part, part._parameters))
        ]
        return GaussianSystem(tuple(drivers), self._units(), (tuple(map(tuple, self._correlations().tolist())),))

    def _freeze(self, today: int) -> GaussianSystem:
        system = self._system(today)
        if self._frozen is None or system != self._frozen:
            self._frozen = system
        return self._frozen

    def _pricer(self, component: Component, targets: Sequence[Target], trial: Trial) -> Pricer:
        """Prices of `targets` as a function of the component's volatility, by the public closed forms."""
        today, parameters = evaluation_serial(), trial.get(component, component._parameters)
        trades = {target: read_trade(target.instrument, self._currency, target.underlying) for target in targets}
        markets = {target: self._market(trade) for target, trade in trades.items()}

        def price(group: Sequence[Target], dates: Sequence[ql.Date], values: Sequence[float]) -> Array:
            volatility = parameters["volatility"].replaced(PiecewiseConstant(dates, values))
            system = self._system(today, {**trial, component: {**parameters, "volatility": volatility}})
            return np.array([Analytic()(trades[target].contract, system, markets[target]).npv for target in group])

        return price

    def _bootstrap(
        self, component: Component, targets: Sequence[Target], trial: Trial, remedy: Remedy, guess: float
    ) -> tuple[Parameters, CalibrationReport]:
        """The component's parameters with its volatility bootstrapped. Nothing is changed."""
        parameters = trial.get(component, component._parameters)
        volatility, pricer = parameters["volatility"], self._pricer(component, targets, trial)
        highest = min(volatility.high, 1e3 * guess)
        solved = bootstrap(component.name, targets, pricer, guess=guess, highest=highest, remedy=remedy)
        fitted = volatility.replaced(PiecewiseConstant(solved.dates, solved.values))
        return {**parameters, "volatility": fitted}, solved.report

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

    def coterminal_basket(
        self,
        trade: ql.Instrument,
        volatility: "ql.SwaptionVolatilityStructureHandle | float | ql.QuoteHandle",
        *,
        strike: str = "atm",
        index: "ql.IborIndex | None" = None,
        fixed_tenor: "ql.Period | None" = None,
        fixed_day_counter: "ql.DayCounter | None" = None,
    ) -> list[ql.SwaptionHelper]:
        """A `ql.SwaptionHelper` in this currency from each remaining exercise date of `trade` to its end.

        `volatility` is a swaption volatility structure, read now, or one normal volatility. `strike` is "atm", or
        "trade" for the level rate that is worth the remaining fixed coupons net of the floating spreads; a currency
        in which the trade has no fixed leg stays at the money. The index and the fixed leg's conventions default to
        those of the trade's legs in this currency, or else to annual payments on the index's day counter.
        """
        return coterminal_helpers(
            trade,
            self._currency,
            self._curve,
            volatility,
            index=index,
            strike=strike,
            fixed_tenor=fixed_tenor,
            fixed_day_counter=fixed_day_counter,
        )

    def _units(self) -> tuple[Unit, ...]:
        return (Unit(self._currency, factors=self._factors()),)

    def _correlations(self) -> Array:
        return self._correlation()

    def _prices(self, unit: str, times: Sequence[float], today: int) -> list[float]:
        if unit != self._currency:
            raise self._unknown_unit(unit)
        return self._discounts(times, today)
