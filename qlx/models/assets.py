"""What equities, inflation indices and commodities share: a lognormal spot, and the bootstrap of its volatility."""

from collections.abc import Sequence
from typing import Any

import QuantLib as ql

from qlx.bridge.market_data import currency_code
from qlx.bridge.reading import Underlying
from qlx.calibration.bootstrap import Remedy
from qlx.calibration.report import CalibrationReport
from qlx.calibration.targets import Target, option_target
from qlx.core import checks
from qlx.core.dynamics.gaussian.system import Factor, Spot
from qlx.core.errors import InputError
from qlx.models.fx import MAX_ASSET_VOLATILITY
from qlx.models.gaussian import AssetComponent, GaussianModel, Parameters, Trial
from qlx.models.parameters import Parameter, PiecewiseConstant, Term


class LognormalAsset(AssetComponent):
    """An asset whose unit and whose spot driver both bear its name."""

    _typical_volatility = 0.2

    def _spot_parameters(self, name: str, currency: ql.Currency, volatility: Term) -> dict[str, Parameter]:
        if not isinstance(name, str) or not name.strip() or name.startswith("#"):
            raise InputError(f"name must be a string that is not empty and does not start with #, not {name!r}")
        self.name, self._currency, self._ql_currency = name, currency_code(currency), currency
        label = f"the {name} volatility (as a decimal: 0.1 is 10%)"
        return {"volatility": Parameter(volatility, label, low=0.0, high=MAX_ASSET_VOLATILITY)}

    def volatility(self) -> PiecewiseConstant:
        """The current instantaneous volatility of the spot."""
        return self._parameters["volatility"].current()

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
