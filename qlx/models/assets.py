"""What equities, inflation indices and commodities share: a lognormal spot, and the bootstrap of its volatility."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import QuantLib as ql

from qlx.bridge.assets import SEPARATOR, Scale
from qlx.bridge.dates import checked_date
from qlx.bridge.market_data import currency_code
from qlx.bridge.observables import Observables
from qlx.bridge.reading import Underlying
from qlx.calibration.bootstrap import Remedy
from qlx.calibration.report import CalibrationReport
from qlx.calibration.targets import Target, option_target
from qlx.core import checks
from qlx.core.dynamics.gaussian.system import Factor, Spot, Unit
from qlx.core.errors import InputError, UnsupportedError
from qlx.core.numerics.arrays import Array
from qlx.models.components import AssetComponent, Parameters, Setting, Signed, Trial
from qlx.models.factors import Factored
from qlx.models.fx import MAX_ASSET_VOLATILITY
from qlx.models.gaussian import GaussianModel
from qlx.models.parameters import Parameter, PiecewiseConstant, Term


class LognormalAsset(AssetComponent):
    """An asset whose unit and whose spot driver both bear its name."""

    _typical_volatility = 0.2

    def _spot_parameters(self, name: str, currency: ql.Currency, volatility: Term) -> dict[str, Parameter]:
        if not isinstance(name, str) or not name.strip() or "#" in name or SEPARATOR in name:
            raise InputError(f"name must be a string that is not empty and has no # or {SEPARATOR}, not {name!r}")
        self.name, self._currency, self._ql_currency = name, currency_code(currency), currency
        label = f"the {name} volatility (as a decimal: 0.1 is 10%)"
        return {"volatility": Parameter(volatility, label, low=0.0, high=MAX_ASSET_VOLATILITY, kind="volatility")}

    def volatility(self) -> PiecewiseConstant:
        """The current instantaneous volatility of the spot."""
        return self._parameters["volatility"].current()

    def observe(self, market: Any, date: ql.Date, *, delivery: "ql.Date | None" = None) -> Any:
        """Its level on `date`, for the payoff of a `StructuredLeg`, which passes on its `market`.

        An inflation index has its observation lag and interpolation. For a commodity, `delivery` picks the futures
        that expire then. The leg's `fixings` hold past levels under the asset's name, or for futures under
        the name and the expiry, as in "Brent 2026-03-31".
        """
        checks.instance(market, "market", Observables, "the second argument of a StructuredLeg's payoff")
        date, history = checked_date(date, "date"), market._fixings.get(self.name, {})
        if delivery is None:
            return self._level(date, market._reader, history)
        delivery = checked_date(delivery, "delivery")
        return self._futures(date, delivery, market._reader, market._fixings.get(f"{self.name} {delivery.ISO()}", {}))

    def _supplies(self, source: str) -> bool:
        return super()._supplies(source.partition(SEPARATOR)[0])

    def _asset_prices(self, source: str, times: Sequence[float], setting: Setting) -> Sequence[float]:
        if not times:
            return []
        if SEPARATOR not in source:
            return list(self._forwards(source, np.array(times), setting) * setting.discounts(times))
        scale = Scale.parse(source)
        if scale.currency != self._currency:
            raise UnsupportedError(
                f"the trade takes {scale.unit} to be in {scale.currency}, but the model has it in {self._currency}; "
                "state the legs' currencies, or for a quanto use a qlx.AssetLinkedLeg"
            )
        return [1.0] * len(times) if scale.kind == "one" else list(self._scales(scale, np.array(times), setting))

    @abstractmethod
    def _forwards(self, unit: str, times: Array, setting: Setting) -> Array:
        """The forward price of `unit` for each of `times`."""

    def _scales(self, scale: Scale, times: Array, setting: Setting) -> Array:
        """The numbers that `scale` stands for."""
        raise InputError(f"the trade takes {scale.unit} for another kind of asset than a {type(self).__name__}")

    def _asset(self) -> Underlying:
        return Underlying(self.name, self._currency)

    def _drivers(self, today: int, parameters: Parameters) -> Sequence[Factor | Spot]:
        return [Spot(self.name, parameters["volatility"].steps(today))]

    def _target(self, quote: Any, model: GaussianModel) -> Target:
        return option_target(quote, self._asset(), model._prices)

    def _fit(
        self, quotes: Any, model: GaussianModel, trial: Trial, remedy: Remedy
    ) -> tuple[Parameters, CalibrationReport]:
        targets = [self._target(quote, model) for quote in checks.sequence(quotes, f"the quotes for {self.name}")]
        return model._bootstrap(self, targets, trial, remedy, guess=self._typical_volatility)


class SpreadAsset(LognormalAsset, Factored):
    """An asset whose drift, its currency's rate less the yield that it earns, has Hull-White factors of its own."""

    def _spread_parameters(self, reversions: Any, volatilities: Any, correlation: Any) -> dict[str, Parameter]:
        return self._factor_parameters(
            reversions, volatilities, correlation, highest=MAX_ASSET_VOLATILITY, prefix="spread_"
        )

    def _unit_names(self) -> Sequence[str]:
        return [self.name]

    def _asset_units(self, rate_factors: Signed) -> Sequence[Unit]:
        earns = (*rate_factors, *((name, -1.0) for name in self._factor_names()))
        return [Unit(name, self._currency, ((self.name, 1.0),), earns) for name in self._unit_names()]

    def _depends_on_parameters(self, source: str) -> bool:
        return True

    def _driver_names(self) -> Sequence[str]:
        return [self.name, *self._factor_names()]

    def _drivers(self, today: int, parameters: Parameters) -> Sequence[Factor | Spot]:
        return [*super()._drivers(today, parameters), *self._factor_drivers(today, parameters)]
