"""Lagged inflation fixings as expressions.

The index of a month (or quarter) is the model's level on its first day. Each fixing is QuantLib's own forecast, with
its lag, interpolation and seasonality, times the model's growth. So a period that has begun is known, published or not.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import QuantLib as ql

from qlx.bridge.assets import Scale, days_between, growth
from qlx.bridge.market_data import currency_code
from qlx.bridge.reading import Reader, Underlying
from qlx.core import checks
from qlx.core.contracts.expressions import Expression, expression

_YEAR = ql.Period(1, ql.Years)
Weights = list[tuple[ql.Date, float]]


def period_weights(index: Any, lagged: ql.Date, interpolation: int, date: "ql.Date | None" = None) -> Weights:
    """The first days of the periods that a fixing mixes. As in QuantLib, the unlagged `date` gives their weights."""
    first, last = ql.inflationPeriod(lagged, index.frequency())
    start, end = ql.inflationPeriod(date or lagged, index.frequency())
    share = ((date or lagged) - start) / (end + 1 - start) if interpolation == ql.CPI.Linear else 0.0
    return [(first, 1 - share), (last + 1, share)] if share else [(first, 1.0)]


@dataclass(frozen=True)
class Lagged:
    """An index as observed with a lag and an interpolation."""

    index: Any
    lag: ql.Period
    interpolation: int

    @classmethod
    def checked(cls, index: Any, lag: Any, interpolation: Any) -> "Lagged":
        checks.instance(index, "index", ql.ZeroInflationIndex)
        name = "interpolation (ql.CPI.Flat or ql.CPI.Linear)"
        return cls(index, lag, checks.choice(interpolation, name, (ql.CPI.Flat, ql.CPI.Linear)))

    def weights(self, date: ql.Date) -> Weights:
        return period_weights(self.index, date - self.lag, self.interpolation, date)

    def forecast(self, date: ql.Date) -> float:
        return float(ql.CPI.laggedFixing(self.index, date, self.lag, self.interpolation))

    def level(self, date: ql.Date, reader: Reader, *, divisor: bool = False) -> Expression:
        return index_level(self.index, lambda: self.forecast(date), self.weights(date), reader, divisor=divisor)


def index_asset(index: Any) -> Underlying:
    return Underlying(index.name(), currency_code(index.currency(), f"the currency of {index.name()}"))


def index_level(
    index: Any, forecast: Callable[[], float], weights: Weights, reader: Reader, *, divisor: bool = False
) -> Expression:
    """The fixing whose forecast is `forecast()`. A `divisor` mixes the periods' growths geometrically."""
    reader.observables.append(index)
    asset = index_asset(index)
    parts = [(_growth(asset, reader.time(start)), weight) for start, weight in weights]
    forward = reader.figure(forecast, f"{index.name()} for {weights[0][0].ISO()}")
    if divisor:
        return math.prod((part**weight for part, weight in parts), start=forward)
    return forward * sum((part * weight for part, weight in parts), Expression())


def _growth(asset: Underlying, time: float) -> Expression:
    return growth(asset, time) * Scale(asset.unit, asset.currency, "index").at(time) if time > 0 else expression(1.0)


def year_on_year(coupon: Any, reader: Reader) -> Expression:
    """The index rate of a `ql.YoYInflationCoupon`.

    A year-on-year curve holds market rates, convexity included, so the model keeps them as the rate's mean. A ratio
    index with no curve of its own is forecast from its underlying index, and gets the model's convexity.
    """
    index, end = coupon.yoyIndex(), coupon.accrualEndDate()
    lagged = Lagged(
        index.underlyingIndex() if index.ratio() else index, coupon.observationLag(), coupon.interpolation()
    )
    asset, paid, label = index_asset(lagged.index), reader.time(coupon.date()), f"{index.name()} for {end.ISO()}"
    reader.observables += [index, lagged.index]
    curve = index.yoyInflationTermStructure()

    def quoted() -> float:
        return 1 + coupon.indexFixing() if curve or not index.ratio() else 0.0

    def implied() -> float:
        return 0.0 if curve else lagged.forecast(end) / lagged.forecast(end - _YEAR)

    by_curve, by_index = reader.figure(quoted, label), reader.figure(implied, label) if index.ratio() else Expression()
    ratio = Expression()
    for start, weight in lagged.weights(end):
        time, base = reader.time(start), reader.time(start - _YEAR)
        scale = Scale(asset.unit, asset.currency, "ratio", (days_between(time, base), days_between(time, paid)))
        moved = growth(asset, time) / growth(asset, base) * scale.at(time) if time > 0 else expression(1.0)
        ratio += (by_curve * moved + by_index * _growth(asset, time) / _growth(asset, base)) * weight
    return ratio - 1.0
