"""Market quotes, in the one form that every calibration takes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql
import scipy

from qlx.bridge.dates import checked_date, evaluation_serial, to_date, to_time
from qlx.bridge.market_data import MarketNumber
from qlx.bridge.reading import Underlying
from qlx.bridge.terms import period
from qlx.calibration.report import Fit
from qlx.core import checks
from qlx.core.errors import InputError
from qlx.core.methods.analytic.schrager_pelsser import bachelier

Prices = Callable[[str, list[float], int], list[float]]


@dataclass(frozen=True)
class Shifted:
    """A helper or an option quote, with `shift` added to its volatility in its own convention."""

    quote: Any
    shift: float


def unshifted(quote: Any) -> tuple[Any, float]:
    return (quote.quote, quote.shift) if isinstance(quote, Shifted) else (quote, 0.0)


@dataclass(frozen=True, eq=False)
class Target:
    """An instrument and its quoted volatility. `black` gives its price at a volatility of that convention.

    `expiry` is the last date on which the model's volatility affects it. A rate option also has `periods`: for each
    of its optionlets the annuity, the rate by which it is in the money, and the time to expiry.
    """

    label: str
    expiry: ql.Date
    instrument: Any
    volatility: float
    black: Callable[[float], float]
    underlying: Underlying | None = None
    periods: tuple[tuple[float, float, float], ...] = ()

    @cached_property
    def price(self) -> float:
        return self.black(self.volatility)

    @cached_property
    def vega(self) -> float:
        bump = 1e-3 * self.volatility + 1e-8
        return max((self.black(self.volatility + bump) - self.price) / bump, 1e-300)

    @property
    def is_remote(self) -> bool:
        """Whether it is over seven deviations out of the money: their square is its elasticity in the volatility."""
        return self.volatility > 0 and self.price * 52 < self.vega * self.volatility

    @cached_property
    def normal_vega(self) -> float:
        """The derivative of a rate option's price by its normal volatility, however it is quoted."""
        annuities, moneyness, times = np.array(self.periods).T
        roots = np.sqrt(np.maximum(times, 0.0))

        def excess(volatility: float) -> float:
            return float(annuities @ bachelier(moneyness, volatility * roots)[0]) - self.price

        volatility = scipy.optimize.brentq(excess, 0.0, 1.0) if excess(0.0) < 0 < excess(1.0) else 0.0
        return float(annuities * roots @ bachelier(moneyness, volatility * roots)[1]) if volatility else 0.0

    def implied(self, price: float) -> float:
        """The volatility that gives `price`, or NaN."""
        low, high = 1e-12, 4 * self.volatility + 1e-3
        for _ in range(4):
            if self.black(low) <= price <= self.black(high):
                return float(
                    scipy.optimize.brentq(lambda volatility: self.black(volatility) - price, low, high, xtol=1e-14)
                )
            high *= 4
        return 0.0 if math.isclose(price, self.black(low), abs_tol=1e-10 * self.black(high)) else math.nan

    def fit(self, component: str, price: float, status: str) -> Fit:
        return Fit(component, self.label, self.price, price, self.volatility, self.implied(price), status)


def checked_expiry(expiry: Any) -> "ql.Date | ql.Period":
    return period(expiry, "expiry", positive=True) if isinstance(expiry, ql.Period) else checked_date(expiry, "expiry")


class OptionQuote:
    """The Black volatility of a European option on an asset such as an FX rate, as a decimal on Act/365F time.

    `expiry` is a date, or a period from the evaluation date. The option settles at expiry. `strike` is in the asset's
    own quotation; by default it is the forward. For a commodity the option is on the futures that expire on
    `delivery`, by default the option's own expiry. For an inflation index it is a zero-coupon cap or floor that starts
    today, and `strike` is an annually compounded rate.
    """

    def __init__(
        self,
        expiry: "ql.Date | ql.Period",
        volatility: "float | ql.QuoteHandle",
        *,
        strike: float | None = None,
        delivery: "ql.Date | None" = None,
    ) -> None:
        self._expiry = checked_expiry(expiry)
        label = f"the volatility for {expiry} (as a decimal: 0.1 is 10%)"
        self._volatility = MarketNumber(volatility, label, low=0.0, high=3.0)
        self._strike = None if strike is None else checks.number(strike, "strike", low=-0.5)
        self._delivery = None if delivery is None else checked_date(delivery, "delivery")


class OptionTerms(NamedTuple):
    """An `OptionQuote` as of now."""

    expiry: ql.Date
    time: float
    volatility: float
    strike: float | None
    delivery: "ql.Date | None"


def option_terms(quote: Any, name: str, *, futures: bool = False) -> OptionTerms:
    quote, shift = unshifted(quote)
    checks.instance(quote, f"each quote for {name}", OptionQuote, "a qlx.OptionQuote")
    today = evaluation_serial()
    expiry = to_date(0.0, today) + quote._expiry if isinstance(quote._expiry, ql.Period) else quote._expiry
    if expiry.serialNumber() <= today:
        raise InputError(f"the {name} option quote expired on {expiry.ISO()}; leave it out")
    if quote._delivery is not None and not futures:
        raise InputError(f"{name} has no futures, so its option quotes take no delivery; leave that out")
    return OptionTerms(
        expiry, to_time(expiry, today), quote._volatility.value() + shift, quote._strike, quote._delivery
    )


def black_target(
    terms: OptionTerms,
    forward: float,
    discount: float,
    build: Callable[[int, float], Any],
    underlying: Underlying | None = None,
) -> Target:
    """The out-of-the-money option, which `build` makes from its type and strike."""
    strike = forward if terms.strike is None else checks.positive(terms.strike, f"the strike for {terms.expiry.ISO()}")
    side = ql.Option.Call if strike >= forward else ql.Option.Put

    def black(volatility: float) -> float:
        return float(ql.blackFormula(side, strike, forward, volatility * math.sqrt(terms.time), discount))

    label = f"option {terms.expiry.ISO()} at {strike:.5g}"
    return Target(label, terms.expiry, build(side, strike), terms.volatility, black, underlying)


def option_target(quote: Any, asset: Underlying, prices: Prices) -> Target:
    """The option on the spot of `asset`, valued in the model's currency with the model's `prices`."""
    terms, today = option_terms(quote, asset.unit), evaluation_serial()
    discount = prices(asset.currency, [terms.time], today)[0]
    forward = prices(asset.unit, [terms.time], today)[0] / discount

    def build(side: int, strike: float) -> Any:
        return ql.VanillaOption(ql.PlainVanillaPayoff(side, strike), ql.EuropeanExercise(terms.expiry))

    return black_target(terms, forward, discount, build, asset)
