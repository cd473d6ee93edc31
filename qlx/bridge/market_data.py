"""Checked access to users' quotes, curves and currencies."""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal

import QuantLib as ql

from qlx.bridge.dates import to_date
from qlx.core import checks
from qlx.core.errors import InputError

Kind = Literal["spot", "volatility", "correlation", "reversion"] | None
_MAX_SETTLEMENT_LAG = 10 / 365.0


def currency_code(currency: Any, name: str = "currency") -> str:
    checks.instance(currency, name, ql.Currency, "a ql.Currency, such as ql.USDCurrency()")
    if currency.empty():
        raise InputError(f"{name} is an empty ql.Currency(); give a real one, such as ql.USDCurrency()")
    code: str = currency.code()
    return code


class MarketNumber:
    """A float, a `ql.Quote` or a `ql.QuoteHandle`, read and checked whenever it is used.

    The risk report bumps those that have a `kind`, by setting `shift`. `period` tells a parameter's pieces apart.
    """

    def __init__(
        self,
        source: Any,
        name: str,
        *,
        low: float = -math.inf,
        high: float = math.inf,
        kind: Kind = None,
        period: str = "",
    ) -> None:
        self.name, self.kind, self.period, self.shift = name, kind, period, 0.0
        self._bounds = {"low": low, "high": high}
        self._source = ql.QuoteHandle(source) if isinstance(source, ql.Quote) else source
        self.observables = [self._source] if isinstance(self._source, ql.QuoteHandle) else []
        if self.is_set():
            self.value()

    @property
    def plain_name(self) -> str:
        """Its name for a table: without the article and the advice that error messages want."""
        return re.sub(r"^the | \(.*?\)|, if .*", "", self.name)

    def is_set(self) -> bool:
        """False for a handle that is yet to be linked to a valid quote, which is an error only when it is read."""
        return not self.observables or bool(self._source and self._source.isValid())

    def value(self) -> float:
        if (read := _recorded.get()) is not None:
            read[self] = None
        try:
            value = self._source.value() if self.observables else self._source
        except RuntimeError as error:
            raise InputError(f"{self.name} has no value ({error}); link its handle to a valid quote") from None
        return checks.number(value + self.shift if self.shift else value, self.name, **self._bounds)


_recorded: ContextVar[dict[MarketNumber, None] | None] = ContextVar("recorded", default=None)


@contextmanager
def recording() -> Iterator[dict[MarketNumber, None]]:
    """Collects, in order, the numbers that are read within its block."""
    numbers: dict[MarketNumber, None] = {}
    token = _recorded.set(numbers)
    try:
        yield numbers
    finally:
        _recorded.reset(token)


class DiscountCurve:
    """A yield curve or a handle to one. It is asked for dates, so its day counter and reference date do not matter."""

    def __init__(self, source: Any, name: str) -> None:
        self.name = name
        if isinstance(source, ql.YieldTermStructure):
            source = ql.YieldTermStructureHandle(source)
        self.handle = checks.instance(source, name, ql.YieldTermStructureHandle)

    def discounts(self, times: Iterable[float], today: int) -> list[float]:
        """Discount factors to the evaluation date, or to the curve's reference date if that is later."""
        if not self.handle:
            raise InputError(f"{self.name} is an empty handle; link it to a curve")
        try:
            curve = self.handle.currentLink()
            discount, first = curve.discount, curve.referenceDate().serialNumber()
            start = (first - today) / 365.0
            base = discount(to_date(max(start, 0.0), today))
            values = [discount(to_date(time, today)) / base if time > max(start, 0.0) else 1.0 for time in times]
        except (RuntimeError, ZeroDivisionError) as error:
            raise InputError(
                f"{self.name} cannot give a discount factor that the trade needs ({error}); extend it or enable "
                "extrapolation"
            ) from None
        if start > _MAX_SETTLEMENT_LAG:
            raise InputError(
                f"{self.name} starts on {curve.referenceDate().ISO()}, long after the evaluation date "
                f"{to_date(0.0, today).ISO()}; set ql.Settings.instance().evaluationDate or rebuild the curve"
            )
        if not all(0 < value < math.inf for value in values):
            raise InputError(f"{self.name} gives a discount factor that is not finite and positive; check its quotes")
        return values
