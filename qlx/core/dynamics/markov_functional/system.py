"""What a Markov-functional model is frozen into."""

from bisect import bisect_left
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from qlx.core.dynamics.markov_functional.smile import Quotes, Smile
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.steps import Steps

_DAYS = 365


@dataclass(frozen=True, eq=False)
class Period:
    """A period, and the smile of the rate that starts with it.

    With C the claims on its start and end, its floating coupons are worth `opening` C(start) + `closing` C(end), and
    a unit fixed coupon `annuity` C(end). `forward` is the rate's.
    """

    opening: float
    closing: float
    annuity: float
    forward: float
    smile: Smile

    @property
    def gearing(self) -> float:
        """The period's growth, relative to today's forward growth, is 1 + gearing (rate - forward)."""
        return self.annuity / self.opening


@dataclass(frozen=True, eq=False)
class Rates:
    """One currency. With `coterminal` each period's rate is the swap rate to the last date."""

    currency: str
    reversion: Steps
    periods: tuple[Period, ...]
    terminal: bool
    coterminal: bool


@dataclass(frozen=True, eq=False)
class Asset:
    """An FX rate or a share. `quotes` has options on its price over its forward, one set for each fixing time.

    `tolerances` are the relative errors of volatility that a fit may leave; with `repair` it may leave any.
    """

    unit: str
    form: str
    quotes: tuple[Quotes, ...]
    tolerances: tuple[float, ...]
    repair: bool


@dataclass(frozen=True, eq=False)
class MarkovSystem:
    """Period k runs from `dates[k]` to `dates[k + 1]`, and is fixed at `fixings[k]`. The last date has a fixing too.

    The drivers are the domestic rate's, the foreign rate's and the asset's, as far as they exist and in that order.
    `today` is a serial number, for messages.
    """

    today: int
    fixings: tuple[float, ...]
    dates: tuple[float, ...]
    domestic: Rates
    foreign: Rates | None = None
    asset: Asset | None = None
    correlations: tuple[tuple[float, ...], ...] = ((1.0,),)
    approximate: bool = False
    foreign_fixings: tuple[float, ...] = ()  # by the foreign index's own lag and calendar
    calibrated: dict[float, Any] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def single_currency(self) -> "MarkovSystem":
        return MarkovSystem(self.today, self.fixings, self.dates, self.domestic) if self.asset else self

    @cached_property
    def _volatilities(self) -> Array:
        """(driver, day). A rate's is exp(integral of the reversion), and the asset's gives each step unit variance."""
        ends = np.rint(np.array((0.0, *self.fixings)) * _DAYS).astype(int)
        middles = (np.arange(ends[-1]) + 0.5) / _DAYS
        rows = []
        for rates in filter(None, (self.domestic, self.foreign)):
            daily = rates.reversion(middles) / _DAYS
            rows.append(np.exp(np.cumsum(daily) - daily / 2) / np.sqrt(_DAYS))
        if self.asset:
            rows.append(np.repeat(np.diff(ends) ** -0.5, np.diff(ends)))
        return np.array(rows)

    def covariance(self, start: float, end: float) -> Array:
        """Of the drivers' increments, between two times with no fixing between them.

        Within a period it all accrues as the domestic driver's variance does, so that the period has one shear.
        """
        following = bisect_left(self.fixings, end)
        first, last = (0.0, *self.fixings)[following : following + 2]
        daily = self._volatilities[:, round(first * _DAYS) : round(last * _DAYS)]
        variances = daily[0] ** 2
        share = variances[round((start - first) * _DAYS) : round((end - first) * _DAYS)].sum() / variances.sum()
        return share * (daily @ daily.T) * np.array(self.correlations)

    def __reduce__(self) -> tuple[Any, ...]:
        return MarkovSystem, tuple(getattr(self, item.name) for item in fields(self) if item.init)
