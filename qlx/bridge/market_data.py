"""Checked access to users' quotes, curves and currencies."""

import math
from collections.abc import Iterable
from typing import Any

import QuantLib as ql

from qlx.bridge.dates import to_date
from qlx.core import checks
from qlx.core.errors import InputError

_MAX_SETTLEMENT_LAG = 10 / 365.0


def currency_code(currency: Any, name: str = "currency") -> str:
    checks.instance(currency, name, ql.Currency, "a ql.Currency, such as ql.USDCurrency()")
    if currency.empty():
        raise InputError(f"{name} is an empty ql.Currency(); give a real one, such as ql.USDCurrency()")
    code: str = currency.code()
    return code


class MarketNumber:
    """A float, a `ql.Quote` or a `ql.QuoteHandle`, read and checked whenever it is used."""

    def __init__(self, source: Any, name: str, *, low: float = -math.inf, high: float = math.inf) -> None:
        self.name = name
        self._bounds = {"low": low, "high": high}
        self._source = ql.QuoteHandle(source) if isinstance(source, ql.Quote) else source
        self.observables = [self._source] if isinstance(self._source, ql.QuoteHandle) else []
        if self.is_set():
            self.value()

    def is_set(self) -> bool:
        """False for a handle that is yet to be linked to a valid quote, which is an error only when it is read."""
        return not self.observables or bool(self._source and self._source.isValid())

    def value(self) -> float:
        if not self.observables:
            return checks.number(self._source, self.name, **self._bounds)
        try:
            value = self._source.value()
        except RuntimeError as error:
            raise InputError(f"{self.name} has no value ({error}); link its handle to a valid quote") from None
        return checks.number(value, self.name, **self._bounds)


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
