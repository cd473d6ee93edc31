"""Market quotes, in the one form that every calibration takes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import QuantLib as ql
from scipy.optimize import brentq

from qlx.bridge.dates import checked_date, evaluation_serial, to_date, to_time
from qlx.bridge.market_data import MarketNumber
from qlx.bridge.reading import Underlying
from qlx.calibration.report import Fit
from qlx.core import checks
from qlx.core.errors import InputError

Prices = Callable[[str, list[float], int], list[float]]


@dataclass(frozen=True, eq=False)
class Target:
    """An instrument and its quoted volatility. `black` gives its price at a volatility of that convention.

    `expiry` is the last date on which the model's volatility affects it.
    """

    label: str
    expiry: ql.Date
    instrument: Any
    volatility: float
    black: Callable[[float], float]
    underlying: Underlying | None = None

    @cached_property
    def price(self) -> float:
        return self.black(self.volatility)

    @cached_property
    def vega(self) -> float:
        bump = 1e-3 * self.volatility + 1e-8
        return max((self.black(self.volatility + bump) - self.price) / bump, 1e-300)

    def implied(self, price: float) -> float:
        """The volatility that gives `price`, or NaN."""
        low, high = 1e-12, 4 * self.volatility + 1e-3
        for _ in range(4):
            if self.black(low) <= price <= self.black(high):
                return float(brentq(lambda volatility: self.black(volatility) - price, low, high, xtol=1e-14))
            high *= 4
        return 0.0 if math.isclose(price, self.black(low), abs_tol=1e-10 * self.black(high)) else math.nan

    def fit(self, component: str, price: float, status: str) -> Fit:
        return Fit(component, self.label, self.price, price, self.volatility, self.implied(price), status)


class OptionQuote:
    """The Black volatility of a European option on an asset such as an FX rate, as a decimal on Act/365F time.

    `expiry` is a date, or a period from the evaluation date. The option settles at expiry. `strike` is in the asset's
    own quotation; by default it is the forward.
    """

    def __init__(
        self, expiry: "ql.Date | ql.Period", volatility: "float | ql.QuoteHandle", *, strike: float | None = None
    ) -> None:
        self._expiry = expiry if isinstance(expiry, ql.Period) else checked_date(expiry, "expiry")
        label = f"the volatility for {expiry} (as a decimal: 0.1 is 10%)"
        self._volatility = MarketNumber(volatility, label, low=0.0, high=3.0)
        self._strike = None if strike is None else checks.positive(strike, "strike")


def option_target(quote: Any, asset: Underlying, prices: Prices) -> Target:
    """The out-of-the-money option of `quote`, valued in the model's currency with the model's `prices`."""
    checks.instance(quote, f"each quote for {asset.unit}", OptionQuote, "a qlx.OptionQuote")
    today = evaluation_serial()
    expiry = to_date(0.0, today) + quote._expiry if isinstance(quote._expiry, ql.Period) else quote._expiry
    time = to_time(expiry, today)
    if time <= 0:
        raise InputError(f"the {asset.unit} option quote expired on {expiry.ISO()}; leave it out")
    discount = prices(asset.currency, [time], today)[0]
    forward = prices(asset.unit, [time], today)[0] / discount
    strike = forward if quote._strike is None else quote._strike
    side = ql.Option.Call if strike >= forward else ql.Option.Put
    option = ql.VanillaOption(ql.PlainVanillaPayoff(side, strike), ql.EuropeanExercise(expiry))

    def black(volatility: float) -> float:
        return float(ql.blackFormula(side, strike, forward, volatility * math.sqrt(time), discount))

    return Target(f"option {expiry.ISO()} at {strike:.5g}", expiry, option, quote._volatility.value(), black, asset)
