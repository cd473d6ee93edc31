"""Snapshots of a model's curves and volatilities at a future date and state."""

from bisect import bisect_left
from typing import Any

import numpy as np
import QuantLib as ql

from qlx.bridge.dates import DAYS_PER_YEAR, checked_date, evaluation_serial, to_date
from qlx.bridge.market_data import currency_code
from qlx.core.errors import InputError, UnsupportedError
from qlx.core.numerics.arrays import Array
from qlx.models.base import Model, checked_model
from qlx.models.states import chosen_state, finite, model_time

_DEFAULT_DAYS = 50 * 366


class _Snapshot:
    """The days from `date` to `end`: by default 50 years, or as far as the model can price `units`."""

    def __init__(self, model: Model, date: ql.Date, end: ql.Date | None, units: tuple[str, ...]) -> None:
        self.today, self.space = evaluation_serial(), model._states()
        self.time = model_time(checked_date(date, "date"), "date", self.today)
        first, centre = date.serialNumber() - self.today, chosen_state(self.space, self.time, 0.0, None)

        def beyond(day: int) -> bool:
            try:
                for unit in units:
                    self.space.deflated(unit, self.time, centre, np.array([day / DAYS_PER_YEAR]))
            except (InputError, UnsupportedError):
                if day == first + 1:
                    raise
                return True
            return False

        if end is None:
            beyond(first + 1)
            days = range(first + 1, min(first + _DEFAULT_DAYS, ql.Date.maxDate().serialNumber() - self.today))
            last = first + bisect_left(days, True, key=beyond)
        else:
            last = round(model_time(checked_date(end, "end"), "end", self.today) * DAYS_PER_YEAR)
        if last <= first:
            raise InputError(f"end must be after {date.ISO()}, the date of the term structure")
        self.times = np.arange(first, last + 1) / DAYS_PER_YEAR

    def dates(self, times: Array) -> list[ql.Date]:
        return [to_date(time, self.today) for time in times.tolist()]

    def prices(self, unit: str, y: Any, state: Any) -> Array:
        with np.errstate(over="ignore"):
            return finite(
                self.space.deflated(unit, self.time, chosen_state(self.space, self.time, y, state), self.times)
            )


class ImpliedYieldCurve(ql.DiscountCurve):  # type: ignore[misc]
    """The discount curve of `currency` (by default the model's) that `model` implies on `date`, in a given state.

    The state is `y` standard deviations from its mean, as in `model.zerobond`, or a `state` of the model's process.
    With a `forecast_curve` as of today, it is that curve instead, at its deterministic basis to the
    model's. It has a node on every day up to `end`, by default 50 years, and is a snapshot: it does not follow later
    changes of the model.
    """

    def __init__(
        self,
        model: Model,
        date: ql.Date,
        y: Any = 0.0,
        *,
        state: Any = None,
        currency: ql.Currency | None = None,
        forecast_curve: ql.YieldTermStructureHandle | None = None,
        end: ql.Date | None = None,
    ) -> None:
        unit = checked_model(model)._currency if currency is None else currency_code(currency)
        snapshot = _Snapshot(checked_model(model), date, end, (unit,))
        prices = snapshot.prices(unit, y, state) * model._basis(unit, forecast_curve, snapshot.times, "forecast_curve")
        super().__init__(snapshot.dates(snapshot.times), (prices / prices[0]).tolist(), ql.Actual365Fixed())


class ImpliedForwardCurve(ql.DiscountCurve):  # type: ignore[misc]
    """The forward prices of the FX rate or asset `underlying` that `model` implies on `date`, in a given state.

    As a yield curve its discount factor is spot / forward, so its rates are the carry: domestic less foreign. The
    other arguments are those of `ImpliedYieldCurve`.
    """

    def __init__(
        self,
        model: Model,
        underlying: Any,
        date: ql.Date,
        y: Any = 0.0,
        *,
        state: Any = None,
        end: ql.Date | None = None,
    ) -> None:
        asset = checked_model(model)._underlying(underlying)
        snapshot = _Snapshot(model, date, end, (asset.unit, asset.currency))
        forwards = snapshot.prices(asset.unit, y, state) / snapshot.prices(asset.currency, y, state)
        super().__init__(snapshot.dates(snapshot.times), (forwards[0] / forwards).tolist(), ql.Actual365Fixed())
        self._spot = float(forwards[0])

    def spot(self) -> float:
        """The price on the curve's date, for value that day."""
        return self._spot

    def forward(self, date: ql.Date) -> float:
        first, last = self.referenceDate(), self.maxDate()
        if not first <= checked_date(date, "date") <= last:
            raise InputError(f"date is {date.ISO()}; the curve runs from {first.ISO()} to {last.ISO()}")
        return float(self._spot / self.discount(date))


class ImpliedBlackVolatility(ql.BlackVarianceCurve):  # type: ignore[misc]
    """The Black volatilities of options on the FX rate or asset `underlying` that `model` implies on `date`.

    They include the rates' volatility. Under Gaussian dynamics they depend on neither the strike nor the state. The
    nodes are daily for a year and weekly from then to `end`, with one on each date on which a parameter changes.
    """

    def __init__(self, model: Model, underlying: Any, date: ql.Date, *, end: ql.Date | None = None) -> None:
        asset = checked_model(model)._underlying(underlying)
        snapshot = _Snapshot(model, date, end, (asset.unit, asset.currency))
        steps = [item for part in model._parts() for item in part._parameters.values()]
        changes = [change - date for item in steps for change in item.dates]
        days = np.arange(snapshot.times.size)
        expiries = snapshot.times[(days > 0) & ((days < 366) | (days % 7 == 0) | np.isin(days, [*changes, days[-1]]))]
        variances = snapshot.space.log_variances(asset.unit, asset.currency, snapshot.time, expiries)
        volatilities = np.sqrt(variances / (expiries - snapshot.time))
        super().__init__(date, snapshot.dates(expiries), volatilities.tolist(), ql.Actual365Fixed(), False)
