"""A lognormal FX rate."""

from collections.abc import Sequence
from typing import Any
from weakref import WeakSet

import QuantLib as ql

from qlx.bridge import terms
from qlx.bridge.dates import to_time
from qlx.bridge.market_data import MarketNumber, currency_code
from qlx.bridge.reading import Underlying
from qlx.calibration.bootstrap import Remedy
from qlx.calibration.report import CalibrationReport
from qlx.calibration.targets import option_target
from qlx.core import checks
from qlx.core.dynamics.gaussian.system import Spot
from qlx.core.errors import InputError
from qlx.models.base import Model, Parametrised
from qlx.models.components import Component, Parameters, Trial
from qlx.models.gaussian import GaussianModel
from qlx.models.parameters import Number, Parameter, PiecewiseConstant, Term

MAX_ASSET_VOLATILITY = 3.0


class SpotLag:
    """The business days from the evaluation date to the value date of an FX spot."""

    def __init__(self, days: int, calendar: ql.Calendar | None) -> None:
        self._days = checks.integer(days, "settlement_days", low=0, high=10)
        self._calendar = ql.WeekendsOnly() if calendar is None else terms.calendar(calendar)

    def time(self, today: int) -> float:
        return to_time(self._calendar.advance(ql.Date(today), self._days, ql.Days), today) if self._days else 0.0


class FxBlackScholes(Component):
    """The price X of one `foreign` in `domestic`:  dX / X = (r_domestic - r_foreign) dt + volatility(t) dW.

    `spot` is for value `settlement_days` business days of `calendar` after the evaluation date (2 for a market quote
    of most pairs), and is brought back to today on the curves of the model that holds this component.

    `volatility` is the instantaneous one, as a decimal; with stochastic rates it differs
    from an option's implied volatility. It is a number, a quote or a `PiecewiseConstant`, and `params()` lists its
    values. There is no smile.
    """

    def __init__(
        self,
        foreign: ql.Currency,
        domestic: ql.Currency,
        spot: Number,
        *,
        volatility: Term,
        settlement_days: int = 0,
        calendar: ql.Calendar | None = None,
    ) -> None:
        self._foreign, self._domestic = currency_code(foreign, "foreign"), currency_code(domestic, "domestic")
        if self._foreign == self._domestic:
            raise InputError(f"an FX rate needs two currencies, but both are {self._foreign}")
        self.name = self._foreign + self._domestic
        self._spot = MarketNumber(spot, f"the {self.name} spot", low=1e-12, kind="spot")
        self._lag = SpotLag(settlement_days, calendar)
        self._holders: WeakSet[Parametrised] = WeakSet()
        label = f"the {self.name} volatility (as a decimal: 0.1 is 10%)"
        parameter = Parameter(volatility, label, low=0.0, high=MAX_ASSET_VOLATILITY, kind="volatility")
        super().__init__({"volatility": parameter}, self._spot.observables)

    def volatility(self) -> PiecewiseConstant:
        """The current instantaneous volatility."""
        return self._parameters["volatility"].current()

    def _join(self, whole: Parametrised) -> None:
        if whole is not self:
            self._holders.add(whole)

    def _spot_today(self, today: int) -> float:
        if not (time := self._lag.time(today)):
            return self._spot.value()
        carries = []
        for holder in self._holders:
            rates = {part._currency: part for part in holder._parts() if isinstance(part, Model)}
            if self._domestic in rates and self._foreign in rates:
                domestic, foreign = (rates[c]._prices(c, [time], today)[0] for c in (self._domestic, self._foreign))
                carries.append(domestic / foreign)
        if not carries or max(carries) - min(carries) > 1e-12:
            raise InputError(
                f"the {self.name} spot settles after today, so the component must belong to models with one pair of "
                "curves; give each model its own FxBlackScholes"
            )
        return self._spot.value() * carries[0]

    def _asset(self) -> Underlying:
        return Underlying(self._foreign, self._domestic)

    def _drivers(self, today: int, parameters: Parameters) -> Sequence[Spot]:
        return [Spot(self.name, parameters["volatility"].steps(today))]

    def _fit(
        self, quotes: Any, model: GaussianModel, trial: Trial, remedy: Remedy
    ) -> tuple[Parameters, CalibrationReport]:
        listed = checks.sequence(quotes, f"the quotes for {self.name}")
        targets = [option_target(quote, self._asset(), model._prices) for quote in listed]
        return model._bootstrap(self, targets, trial, remedy, guess=0.1)
