"""The model that a set of components forms, and its calibration."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import starmap
from typing import Any

import numpy as np
import QuantLib as ql

from qlx.bridge.assets import SEPARATOR
from qlx.bridge.dates import evaluation_serial
from qlx.bridge.terms import copied
from qlx.bridge.trades import Trade, read_trade
from qlx.calibration.baskets import coterminal_helpers
from qlx.calibration.bootstrap import Pricer, Remedy, bootstrap
from qlx.calibration.report import CalibrationReport, combined
from qlx.calibration.targets import Shifted, Target
from qlx.core import checks
from qlx.core.contracts.expressions import Today
from qlx.core.dynamics.gaussian.correlations import Entry, assemble
from qlx.core.dynamics.gaussian.system import GaussianSystem, Unit
from qlx.core.errors import InputError
from qlx.core.methods.analytic.method import Analytic
from qlx.core.numerics.arrays import Array
from qlx.models.base import Model
from qlx.models.components import Component, Parameters, RateComponent, Trial
from qlx.models.parameters import PiecewiseConstant


@dataclass(frozen=True)
class Recipe:
    """What a component is calibrated to: its `_fit` takes the quotes, the remedy and the options as keywords."""

    quotes: tuple[Any, ...]
    remedy: Remedy
    options: Mapping[str, Any]

    def __post_init__(self) -> None:
        # A risk report repeats the calibration, by when the user's lists may have changed.
        object.__setattr__(self, "options", copied(self.options))


class GaussianModel(Model):
    """A model made of `_components`."""

    _components: Sequence[Component]
    _frozen: Any = None

    @abstractmethod
    def _units(self) -> tuple[Unit, ...]: ...

    def _cross_correlations(self, today: int) -> Sequence[Entry]:
        """The correlations that no component fixes by itself."""
        return ()

    def _system(self, today: int, trial: Trial | None = None) -> GaussianSystem:
        parts = [(part, (trial or {}).get(part, part._parameters)) for part in self._components]
        drivers = [item for part, parameters in parts for item in part._drivers(today, parameters)]
        own = [
            Entry(*pair, parameters[name].steps(today))
            for part, parameters in parts
            for pair, name in part._own_pairs().items()
        ]
        matrices, times = assemble(drivers, [*own, *self._cross_correlations(today)])
        return GaussianSystem(tuple(drivers), self._units(), matrices, times)

    def _dynamics(self, today: int, trial: Trial | None = None) -> Any:
        dynamics: Any = self._system(today, trial)
        for part in self._components:
            dynamics = part._wrap(dynamics, self, today, (trial or {}).get(part, part._parameters))
        return dynamics

    def _freeze(self, today: int) -> Any:
        dynamics = self._dynamics(today)
        if self._frozen is None or dynamics != self._frozen:
            self._frozen = dynamics
        return self._frozen

    def _trial_prices(self, trade: Trade, trial: Trial) -> dict[Today, float]:
        """Those of the trade's numbers that depend on parameters, under `trial`."""
        return {}

    def _calibrate(self, recipes: Mapping[Component, Recipe]) -> CalibrationReport:
        """Fit the components, and only if all succeed keep their parameters and remember their recipes."""
        trial, report = self._fit_all(recipes)
        for component, parameters in trial.items():
            component._calibrated = recipes[component], parameters
            component._set_parameters(parameters)
        return report

    def _refit(self, shifts: Mapping[Component, Sequence[float]]) -> Trial:
        """The parameters from repeating each component's last calibration on today's market. Nothing is changed.

        `shifts` are added to the volatilities of a component's quotes, in the order in which those were given.
        """
        recipes = self._recipes()
        for part, amounts in shifts.items():
            recipes[part] = replace(
                recipes[part], quotes=tuple(starmap(Shifted, zip(recipes[part].quotes, amounts, strict=True)))
            )
        return self._fit_all(recipes)[0]

    def _fit_all(self, recipes: Mapping[Component, Recipe]) -> tuple[Trial, CalibrationReport]:
        trial: dict[Component, Parameters] = {}
        reports = []
        for part, recipe in sorted(recipes.items(), key=lambda item: item[0]._stage):
            trial[part], report = part._fit(recipe.quotes, self, trial, recipe.remedy, **recipe.options)
            reports.append(report)
            self._system(evaluation_serial(), trial)  # new factor correlations must still agree with the others
        return trial, combined(reports)

    def _target_pricer(self, targets: Sequence[Target]) -> Callable[[Sequence[Target], Trial], Array]:
        """Prices of some of `targets` under trial parameters, by the public closed forms."""
        today = evaluation_serial()
        trades = {target: read_trade(target.instrument, self._currency, target.underlying) for target in targets}
        markets = {target: self._market(trade) for target, trade in trades.items()}

        def price(group: Sequence[Target], trial: Trial) -> Array:
            system = self._dynamics(today, trial)
            current = [(trades[t].contract, {**markets[t], **self._trial_prices(trades[t], trial)}) for t in group]
            return np.array([Analytic()(contract, system, market).npv for contract, market in current])

        return price

    def _pricer(self, component: Component, targets: Sequence[Target], trial: Trial) -> Pricer:
        """Prices of `targets` as a function of the component's volatility."""
        parameters, price = trial.get(component, component._parameters), self._target_pricer(targets)
        return lambda group, dates, values: price(
            group, {**trial, component: component._with_volatility(parameters, PiecewiseConstant(dates, values))}
        )

    def _bootstrap(
        self, component: Component, targets: Sequence[Target], trial: Trial, remedy: Remedy, guess: float
    ) -> tuple[Parameters, CalibrationReport]:
        """The component's parameters with its volatility bootstrapped. Nothing is changed."""
        parameters, pricer = trial.get(component, component._parameters), self._pricer(component, targets, trial)
        highest = min(component._volatility_limit(parameters), 1e3 * guess)
        solved = bootstrap(component.name, targets, pricer, guess=guess, highest=highest, remedy=remedy)
        return component._with_volatility(parameters, PiecewiseConstant(solved.dates, solved.values)), solved.report

    def _unknown_unit(self, unit: str) -> InputError:
        unit, known = unit.partition(SEPARATOR)[0], ", ".join(item.name for item in self._units())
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
        instrument: ql.Instrument,
        volatility: "ql.SwaptionVolatilityStructureHandle | float | ql.QuoteHandle",
        *,
        strike: str = "atm",
        index: "ql.IborIndex | None" = None,
        fixed_tenor: "ql.Period | None" = None,
        fixed_day_counter: "ql.DayCounter | None" = None,
    ) -> list[ql.SwaptionHelper]:
        """A `ql.SwaptionHelper` in this currency from each remaining exercise date of `instrument` to its end.

        `volatility` is a swaption volatility structure, read now, or one normal volatility. `strike` is "atm", or
        "trade" for the level rate that is worth the rest of the fixed leg, net of spreads and gearing, within four
        standard deviations of the forward; a currency in which the trade has no fixed coupon stays at the money. The
        index and the fixed leg's conventions default to those of the trade's legs in this currency, or else to annual
        payments on the index's day counter.
        """
        return coterminal_helpers(
            instrument,
            self._currency,
            self._curve,
            volatility,
            index=index,
            strike=strike,
            fixed_tenor=fixed_tenor,
            fixed_day_counter=fixed_day_counter,
        )

    def _calibrate_alone(self, helpers: Any, remedy: Remedy, **options: Any) -> CalibrationReport:
        return self._calibrate({self: Recipe(tuple(checks.sequence(helpers, "helpers")), remedy, options)})

    def _units(self) -> tuple[Unit, ...]:
        return (Unit(self._currency, factors=self._factors()),)

    def _prices(self, unit: str, times: Sequence[float], today: int) -> list[float]:
        if unit != self._currency:
            raise self._unknown_unit(unit)
        return self._discounts(times, today)
