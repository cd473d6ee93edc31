"""A lognormal commodity, with a Gaussian spread between the interest rate and the convenience yield."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import QuantLib as ql

from qlx.bridge.assets import Scale, futures_price, growth
from qlx.bridge.dates import DAYS_PER_YEAR, checked_date, evaluation_serial, to_date, to_time
from qlx.bridge.market_data import MarketNumber
from qlx.bridge.reading import Reader
from qlx.calibration.targets import Target, black_target, option_terms
from qlx.core.contracts.expressions import Expression, claim
from qlx.core.dynamics.gaussian.convexity import ACCOUNT, expectations
from qlx.core.errors import InputError
from qlx.core.numerics.arrays import Array
from qlx.instruments.asset_options import CommodityOption
from qlx.models.assets import SpreadAsset
from qlx.models.components import Setting
from qlx.models.gaussian import GaussianModel
from qlx.models.parameters import Number, Term


class CommodityBlackScholes(SpreadAsset):
    """The spot price S of the commodity `name` in `currency`, and the spread u of the rate over the convenience yield.

        dS / S = u dt + volatility(t) dW,    u = theta(t) + sum_i x_i,    dx_i = -a_i x_i dt + sigma_i(t) dW_i.

    `futures` maps expiry dates to prices, and theta fits them exactly: each is the risk-neutral mean of S. Prices are
    log-linear between those dates and from `spot`; if that is None, they are flat up to the first. Forward prices
    differ from futures prices through the correlation with rates.

    The spread's factors are given as in `MultiFactorHullWhite`, and there may be none. In a model's correlations the
    component stands for dW, and `component[i]` for dW_i; a negative correlation between them makes the spot revert and
    distant futures calmer. `params()` lists `volatility` and then the factors' terms. There is no smile.
    """

    _typical_volatility = 0.3

    def __init__(
        self,
        name: str,
        currency: ql.Currency,
        spot: "Number | None",
        futures: Mapping[ql.Date, Number],
        *,
        volatility: Term,
        spread_reversions: Sequence[Term] = (),
        spread_volatilities: Sequence[Term] = (),
        spread_correlation: Any = None,
    ) -> None:
        parameters = self._spot_parameters(name, currency, volatility)
        parameters |= self._spread_parameters(spread_reversions, spread_volatilities, spread_correlation)
        if not isinstance(futures, Mapping) or not futures:
            raise InputError(f"the {name} futures must be a dict from one or more expiry dates to prices")
        dates = sorted(checked_date(date, "each key of futures") for date in futures)
        self._curve = [
            (d, MarketNumber(futures[d], f"the {name} futures of {d.ISO()}", low=1e-12, kind="spot")) for d in dates
        ]
        self._spot = [] if spot is None else [MarketNumber(spot, f"the {name} spot", low=1e-12, kind="spot")]
        numbers = [*self._spot, *(number for _, number in self._curve)]
        super().__init__(parameters, [source for number in numbers for source in number.observables])

    def futures_price(self, delivery: ql.Date) -> float:
        """Today's price of futures that expire on `delivery`, from the curve."""
        today = evaluation_serial()
        if checked_date(delivery, "delivery").serialNumber() < today:
            raise InputError(f"the {self.name} futures of {delivery.ISO()} have expired")
        return float(self._futures_today(np.array([to_time(delivery, today)]), today)[0])

    def _futures_today(self, times: Array, today: int) -> Array:
        first = today + bool(self._spot)
        live = [(to_time(date, today), number) for date, number in self._curve if date.serialNumber() >= first]
        points = [*((0.0, number) for number in self._spot), *live]
        if not points or times.max() > points[-1][0] + 1e-9:
            raise InputError(
                f"the {self.name} futures end on {self._curve[-1][0].ISO()}, but a price for "
                f"{to_date(times.max(), today).ISO()} is needed; extend the curve"
            )
        return np.exp(np.interp(times, [time for time, _ in points], np.log([number.value() for _, number in points])))

    def _futures(self, date: ql.Date, delivery: ql.Date, reader: Reader, history: Mapping[int, float]) -> Expression:
        return futures_price(self._asset(), date, delivery, reader, history)

    def _forwards(self, unit: str, times: Array, setting: Setting) -> Array:
        return self._scales(Scale(unit, self._currency, "futures", (0,)), times, setting)

    def _scales(self, scale: Scale, times: Array, setting: Setting) -> Array:
        """A later futures price over the forward's growth: what makes it a martingale under the bank account."""
        if scale.kind != "futures":
            return super()._scales(scale, times, setting)
        expiries = times + scale.days[0] / DAYS_PER_YEAR
        products = [
            growth(self._asset(), t, end) * claim(ACCOUNT, t, t) for t, end in zip(times, expiries, strict=True)
        ]
        return self._futures_today(expiries, setting.today) / expectations(products, setting.system(), self._currency)

    def _target(self, quote: Any, model: GaussianModel) -> Target:
        terms = option_terms(quote, self.name, futures=True)
        delivery = terms.delivery or terms.expiry
        target = black_target(
            terms,
            self.futures_price(delivery),
            model._prices(self._currency, [terms.time], evaluation_serial())[0],
            lambda side, strike: CommodityOption(side, self, strike, terms.expiry, delivery=delivery),
        )
        return replace(target, label=f"{target.label} on {delivery.ISO()}") if terms.delivery else target
