"""A lognormal inflation index, with a Gaussian spread between nominal and real rates."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import QuantLib as ql

from qlx.bridge.assets import Scale, growth
from qlx.bridge.dates import DAYS_PER_YEAR, evaluation_serial, to_date, to_time, trade_date
from qlx.bridge.inflation import Lagged, index_asset
from qlx.bridge.reading import Reader, Underlying, from_quantlib
from qlx.bridge.terms import MAX_LAG, period
from qlx.calibration.targets import Target, black_target, option_terms
from qlx.core import checks
from qlx.core.contracts.expressions import Expression, claim
from qlx.core.dynamics.gaussian.convexity import expectations
from qlx.core.errors import InputError
from qlx.core.numerics.arrays import Array
from qlx.instruments.inflation_options import CPICapFloor
from qlx.models.assets import SpreadAsset
from qlx.models.components import Setting
from qlx.models.gaussian import GaussianModel
from qlx.models.parameters import Term

_USUAL_LAG = ql.Period(3, ql.Months)


class InflationBlackScholes(SpreadAsset):
    """The inflation `index` I, fitted to its own curve, and the spread u of the nominal over the real short rate.

        dI / I = u dt + volatility(t) dW,    u = theta(t) + sum_i x_i,    dx_i = -a_i x_i dt + sigma_i(t) dW_i.

    The spread's factors are given as in `MultiFactorHullWhite`, and there may be none. In a model's correlations the
    component stands for dW, and `component[i]` for dW_i. `params()` lists `volatility` and then the factors' terms.

    `observation_lag` and `interpolation` are those of the market's zero-coupon swaps and options. Theta is such that
    those swaps keep the curve's values at any volatility; a payment with another delay gets its convexity.

    `derived` lists further `ql.ZeroInflationIndex`es or `ql.YoYInflationIndex`es of the same currency that share all
    these factors and keep their own curves and fixings.
    """

    _typical_volatility = 0.01

    def __init__(
        self,
        index: ql.ZeroInflationIndex,
        *,
        volatility: Term,
        spread_reversions: Sequence[Term] = (),
        spread_volatilities: Sequence[Term] = (),
        spread_correlation: Any = None,
        observation_lag: ql.Period = _USUAL_LAG,
        interpolation: int = ql.CPI.Flat,
        derived: Sequence[ql.InflationIndex] = (),
    ) -> None:
        lag = period(observation_lag, "observation_lag", most=MAX_LAG)
        self._lagged = Lagged.checked(index, lag, interpolation)
        parameters = self._spot_parameters(index.name(), index.currency(), volatility)
        parameters |= self._spread_parameters(spread_reversions, spread_volatilities, spread_correlation)
        self._indexes = {self.name: index}
        for item in checks.sequence(derived, "derived"):
            other = index_asset(checks.instance(item, "each of derived", ql.InflationIndex))
            if other.currency != self._currency or other.unit in self._indexes:
                raise InputError(
                    f"derived must list other {self._currency} indices, each once, so leave out {other.unit}"
                )
            self._indexes[other.unit] = item
        super().__init__(parameters, list(self._indexes.values()))

    def _unit_names(self) -> Sequence[str]:
        return list(self._indexes)

    def _level(
        self, date: ql.Date, reader: Reader, history: Mapping[int, float], *, divisor: bool = False
    ) -> Expression:
        if history:
            raise InputError(f"{self.name} keeps its own history; store it with index.addFixing, not in fixings")
        return self._lagged.level(date, reader, divisor=divisor)

    def _forwards(self, unit: str, times: Array, setting: Setting) -> Array:
        # A year-on-year index has no level of its own, and shows the main one's.
        index = ql.as_zero_inflation_index(self._indexes[unit]) or self._lagged.index
        fixings = [from_quantlib(partial(index.fixing, to_date(time, setting.today)), unit) for time in times]
        return fixings * self._scales(Scale(unit, self._currency, "index"), times, setting)

    def _scales(self, scale: Scale, times: Array, setting: Setting) -> Array:
        """What makes the mean growth one, when paid with the market's delay ("index") or as the coupon is ("ratio")."""
        if scale.kind not in ("index", "ratio"):
            return super()._scales(scale, times, setting)
        asset, products = Underlying(scale.unit, self._currency), []
        for time in times:
            if scale.kind == "ratio":
                base, paid = (time + days / DAYS_PER_YEAR for days in scale.days)
            else:
                base, paid = 0.0, max(self._market_payment(time, setting.today), time)
            products.append(growth(asset, time) / growth(asset, base) * claim(self._currency, time, paid))
        return 1 / expectations(products, setting.system(), self._currency)

    def _market_payment(self, time: float, today: int) -> float:
        """When a swap that starts today pays the fixing of this time; under interpolation, on average."""
        lagged, now = self._lagged, trade_date()
        into_period = 0 if lagged.interpolation == ql.CPI.Linear else now - lagged.lag - lagged.weights(now)[0][0]
        return to_time(to_date(time, today) + into_period + lagged.lag, today)

    def _target(self, quote: Any, model: GaussianModel) -> Target:
        terms, today, lagged = option_terms(quote, self.name), evaluation_serial(), self._lagged
        start, last_fixing = to_date(0.0, today), lagged.weights(terms.expiry)[-1][0]
        if last_fixing <= start:
            raise InputError(f"the {self.name} option for {terms.expiry.ISO()} is already fixed; leave it out")
        forward = from_quantlib(lambda: lagged.forecast(terms.expiry) / lagged.forecast(start), self.name)
        years = ql.SimpleDayCounter().yearFraction(start, terms.expiry)
        rate = forward ** (1 / years) - 1 if terms.strike is None else terms.strike
        conventions: dict[str, Any] = {"observation_lag": lagged.lag, "interpolation": lagged.interpolation}
        target = black_target(
            terms._replace(strike=None if terms.strike is None else float(np.power(1 + rate, years))),
            forward,
            model._prices(self._currency, [terms.time], today)[0],
            lambda side, _: CPICapFloor(side, lagged.index, rate, start, terms.expiry, **conventions),
        )
        return replace(target, label=f"option {terms.expiry.ISO()} at {rate:.3%}", expiry=last_fixing)
