"""A stock bond's own results, from the qlx engine that has taken it over. None leaves the call to QuantLib."""

from collections.abc import Callable
from functools import partial
from typing import Any

import QuantLib as ql

from qlx.bridge.bonds import BondTerms, stock_terms
from qlx.core.errors import UnsupportedError


def _price(method: Callable[..., float], bond: Any, lazy: Any, *at_yield: Any, **named: Any) -> float | None:
    return None if at_yield or named else method(stock_terms(bond), lazy.engine, lazy.get(bond).npv)


def _yield(bond: Any, lazy: Any, first: Any, *rest: Any) -> float | None:
    if not isinstance(first, ql.DayCounter):
        return None
    price = ql.BondPrice(stock_terms(bond).clean_price(lazy.engine, lazy.get(bond).npv), ql.BondPrice.Clean)
    return float(bond.bondYield(price, first, *rest[:2], ql.Date(), *rest[2:]))


def _converted(bond: Any, spread: float, curve: Any, day_counter: Any, source: Any, target: Any) -> float:
    """A spread over the zero rate to maturity, from one (compounding, frequency) to another."""
    dates = curve.referenceDate(), bond.maturityDate()
    zero = curve.zeroRate(dates[1], day_counter, *source).rate()
    low, high = (
        ql.InterestRate(rate, day_counter, *source).equivalentRate(day_counter, *target, *dates).rate()
        for rate in (zero, zero + spread)
    )
    return float(high - low)


def _on_own_settlement(bond: Any, date: Any) -> None:
    if date is not None and date not in (ql.Date(), bond.settlementDate()):
        raise UnsupportedError("a qlx engine gives a bond's spread on its own settlement date only; leave the date out")


_CONTINUOUS = ql.Continuous, ql.NoFrequency


def _oas(
    bond: Any, lazy: Any, price: float, curve: Any, day_counter: Any, compounding: int, frequency: int, *rest: Any
) -> float:
    _on_own_settlement(bond, rest[0] if rest else None)
    spread = stock_terms(bond).implied_spread(lazy.engine, price)
    return _converted(bond, spread, curve, day_counter, _CONTINUOUS, (compounding, frequency))


def _price_at_oas(
    bond: Any, lazy: Any, oas: float, curve: Any, day_counter: Any, compounding: int, frequency: int, date: Any = None
) -> float:
    _on_own_settlement(bond, date)
    spread = _converted(bond, oas, curve, day_counter, (compounding, frequency), _CONTINUOUS)
    return stock_terms(bond).at_spread(spread).clean_price(lazy.engine)


def _sensitivity(
    weights: tuple[float, float, float],
    order: int,
    bond: Any,
    lazy: Any,
    oas: float,
    engineTS: Any,
    dayCounter: Any,
    compounding: int,
    frequency: int,
    bump: float = 2e-4,
) -> float:
    """A difference quotient of the clean price in the spread, over that price, as QuantLib defines it."""
    conventions = engineTS, dayCounter, compounding, frequency  # under QuantLib's own keywords
    prices = [_price_at_oas(bond, lazy, oas + k * bump, *conventions) for k in (-1, 0, 1)]
    return sum(w * p for w, p in zip(weights, prices, strict=True)) / (prices[1] * bump**order) if prices[1] else 0.0


ANSWERS: dict[tuple[type, str], Callable[..., float | None]] = {
    (ql.Bond, "cleanPrice"): partial(_price, BondTerms.clean_price),
    (ql.Bond, "dirtyPrice"): partial(_price, BondTerms.dirty_price),
    (ql.Bond, "settlementValue"): partial(_price, BondTerms.settlement_value),
    (ql.Bond, "bondYield"): _yield,
    (ql.CallableBond, "OAS"): _oas,
    (ql.CallableBond, "cleanPriceOAS"): _price_at_oas,
    (ql.CallableBond, "effectiveDuration"): partial(_sensitivity, (0.5, 0.0, -0.5), 1),
    (ql.CallableBond, "effectiveConvexity"): partial(_sensitivity, (1.0, -2.0, 1.0), 2),
}
