"""What the payoff of a user's coupon is written with."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import QuantLib as ql

from qlx.bridge.dates import checked_date
from qlx.bridge.fixings import index_fixing, price_fixing
from qlx.bridge.market_data import currency_code
from qlx.bridge.reading import Reader
from qlx.core import checks
from qlx.core.contracts.expressions import Expression, Operand, call, expression, positive, price, step
from qlx.core.errors import InputError


@dataclass(frozen=True)
class CouponPeriod:
    """One period of a `StructuredLeg`, counted from zero.

    `previous` is the rate of the period before, None in the first. `state` is one dict for the whole leg, in which a
    payoff may keep whatever later periods need.
    """

    number: int
    start: ql.Date
    end: ql.Date
    payment: ql.Date
    accrual: float
    notional: float
    previous: Expression | None
    state: dict[str, Any]


class Observables:
    """The market as a payoff sees it. Results are symbolic, and combine with numbers by + - * / and **.

    Python's `if`, `max` and comparisons cannot act on them: use `where`, `maximum` and `above`.
    """

    def __init__(self, reader: Reader, currency: str, fixings: Mapping[str, Mapping[int, float]]) -> None:
        self._reader, self._currency, self._fixings = reader, currency, fixings

    def rate(self, index: ql.InterestRateIndex, date: ql.Date) -> Expression:
        """The fixing on `date` of an Ibor, overnight or swap index, of any currency."""
        checks.instance(index, "index", ql.InterestRateIndex)
        return index_fixing(index, checked_date(date, "the fixing date"), self._currency, self._reader)

    def fx(self, foreign: ql.Currency, domestic: ql.Currency, date: ql.Date) -> Expression:
        """The price of one `foreign` in `domestic` on `date`. Its past fixings go by a name such as "EURUSD"."""
        unit, currency = currency_code(foreign, "foreign"), currency_code(domestic, "domestic")
        self._reader.currencies |= {unit, currency}
        return expression(1.0) if unit == currency else self._price(unit + currency, unit, currency, date)

    def asset(self, name: str, currency: ql.Currency, date: ql.Date) -> Expression:
        """The price in `currency` on `date` of the model's asset called `name`."""
        return self._price(checks.instance(name, "name", str, "a string"), name, currency_code(currency), date)

    def zerobond(self, currency: ql.Currency, date: ql.Date, maturity: ql.Date) -> Expression:
        """The price on `date`, which must not have passed, of one `currency` paid at `maturity`."""
        code, time = currency_code(currency), self._reader.time(checked_date(date, "date"))
        if time < 0 or checked_date(maturity, "maturity") < date:
            raise InputError(f"a zero bond on {date.ISO()} must not be in the past, nor mature before then")
        return price(code, code, time, self._reader.time(maturity))

    def maximum(self, first: Operand, second: Operand) -> Expression:
        return positive(expression(first) - second) + second

    def minimum(self, first: Operand, second: Operand) -> Expression:
        return first - positive(expression(first) - second)

    def clip(self, value: Operand, floor: float | None = None, cap: float | None = None) -> Expression:
        """`value` kept within `floor` and `cap`, either of which may be None."""
        return clipped(expression(value), floor, cap)

    def above(self, first: Operand, second: Operand) -> Expression:
        """1 if `first` is strictly above `second`, else 0."""
        return step(expression(first) - second)

    def where(self, condition: Operand, if_true: Operand, if_false: Operand) -> Expression:
        """`if_true` where `condition`, made of `above`, is 1, and `if_false` where it is 0."""
        return expression(condition) * (expression(if_true) - if_false) + if_false

    def exp(self, value: Operand) -> Expression:
        return call("exp", value)

    def log(self, value: Operand) -> Expression:
        return call("log", value)

    def apply(self, function: Callable[..., Any], *arguments: Operand) -> Expression:
        """`function` of the arguments, called on whole numpy arrays. A lattice cannot see the kinks inside it."""
        if not callable(function):
            raise InputError(f"function must be callable, not {type(function).__name__}")
        return call(function, *arguments)

    def _price(self, name: str, unit: str, currency: str, date: ql.Date) -> Expression:
        date = checked_date(date, "the fixing date")
        return price_fixing(name, unit, currency, date, self._reader, self._fixings.get(name, {}))


def clipped(value: Expression, floor: float | None, cap: float | None) -> Expression:
    """A sum of options on `value`, each of which has a closed form if `value` is linear."""
    if floor is not None and cap is not None and checks.number(cap, "cap") < checks.number(floor, "floor"):
        raise InputError(f"the cap of {cap:g} is below the floor of {floor:g}")
    floored = value if floor is None else positive(value - floor) + floor
    return floored if cap is None else floored - positive(value - cap)
