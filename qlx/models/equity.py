"""A lognormal share or equity index."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import QuantLib as ql

from qlx.bridge.dates import checked_date, to_time, trade_date
from qlx.bridge.market_data import DiscountCurve, MarketNumber
from qlx.bridge.reading import Underlying, from_quantlib
from qlx.core import checks
from qlx.core.dynamics.gaussian.system import Unit
from qlx.core.errors import InputError
from qlx.core.numerics.arrays import Array
from qlx.models.assets import LognormalAsset
from qlx.models.components import Setting, Signed
from qlx.models.parameters import Number, Term


class EquityBlackScholes(LognormalAsset):
    """The price S of the share or index `name` in `currency`:  dS / S = (r - q(t)) dt + volatility(t) dW.

    `dividend_curve` gives the yield q, and may be None. `dividends` lists cash dividends, each a `ql.FixedDividend`
    or a pair of ex-date and amount. On its ex-date the price drops by a fixed fraction, chosen so that the dividend
    has today's value of that cash: forwards are exact and the price stays lognormal.

    `volatility` is the instantaneous one, as a decimal; with stochastic rates it differs from an option's implied
    volatility. It is a number, a quote or a `PiecewiseConstant`, and `params()` lists its values. There is no smile.
    """

    def __init__(
        self,
        name: str,
        currency: ql.Currency,
        spot: Number,
        dividend_curve: "ql.YieldTermStructureHandle | None" = None,
        *,
        volatility: Term,
        dividends: Sequence[Any] = (),
    ) -> None:
        parameters = self._spot_parameters(name, currency, volatility)
        self._spot = MarketNumber(spot, f"the {name} spot", low=1e-12, kind="spot")
        self._yield = None if dividend_curve is None else DiscountCurve(dividend_curve, f"the {name} dividend curve")
        self._dividends = [_dividend(item, name) for item in checks.sequence(dividends, "dividends")]
        quotes = [source for _, amount in self._dividends for source in amount.observables]
        super().__init__(parameters, [*self._spot.observables, *quotes, *([self._yield.handle] if self._yield else [])])

    def _asset(self) -> Underlying:
        return Underlying(self.name, self._currency, ex_dates=tuple(date.serialNumber() for date, _ in self._dividends))

    def _asset_units(self, rate_factors: Signed) -> Sequence[Unit]:
        return [Unit(self.name, self._currency, ((self.name, 1.0),))]

    def _forwards(self, unit: str, times: Array, setting: Setting) -> Array:
        today, last = setting.today, times.max()
        coming = [(to_time(date, today), cash) for date, cash in self._dividends if date > trade_date()]
        due = [(time, cash.value()) for time, cash in coming if time <= last]
        ex_times, amounts = [time for time, _ in due], np.array([amount for _, amount in due])
        kept = (
            np.array(self._yield.discounts([*ex_times, *times], today))
            if self._yield
            else np.ones(len(due) + times.size)
        )
        values = amounts * setting.discounts(ex_times) / kept[: len(due)]
        remaining = self._spot.value() - np.greater_equal.outer(times, ex_times) @ values
        if (remaining <= 0).any():
            raise InputError(f"the {self.name} dividends are worth more than its spot; check their amounts")
        return np.asarray(remaining * kept[len(due) :] / setting.discounts(times.tolist()))


def _dividend(item: Any, name: str) -> tuple[ql.Date, MarketNumber]:
    if isinstance(item, ql.Dividend):
        item = item.date(), from_quantlib(item.amount, f"the cash amount of a {name} dividend")
    if not isinstance(item, tuple | list) or len(item) != 2:
        raise InputError(f"each {name} dividend must be a ql.FixedDividend or a pair of date and amount")
    date = checked_date(item[0], f"the date of each {name} dividend")
    return date, MarketNumber(item[1], f"the {name} dividend of {date.ISO()}", low=0.0)
