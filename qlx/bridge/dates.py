"""Model time: Act/365F years from QuantLib's evaluation date."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import QuantLib as ql

from qlx.core.errors import InputError

DAYS_PER_YEAR = 365.0
_SETTINGS = ql.Settings.instance()
_bought_on: list[int] = []


def evaluation_serial() -> int:
    serial: int = _SETTINGS.evaluationDate.serialNumber()
    return serial


def settings_key() -> tuple[Any, ...]:
    """The global settings on which the reading of a trade depends."""
    return evaluation_serial(), _SETTINGS.includeReferenceDateEvents, _SETTINGS.includeTodaysCashFlows, *_bought_on


@contextmanager
def bought_on(date: ql.Date) -> Iterator[None]:
    """While time is moved on from `date`, a bond or a share keeps the flows that its buyer on that date got."""
    _bought_on.append(date.serialNumber())
    try:
        yield
    finally:
        _bought_on.pop()


def trade_date() -> ql.Date:
    return _date(_bought_on[-1] if _bought_on else evaluation_serial())


def to_time(date: ql.Date, today: int) -> float:
    days: int = date.serialNumber() - today
    return days / DAYS_PER_YEAR


def to_date(time: float, today: int) -> ql.Date:
    """The date of a model time. It is shared, which is safe, as Python's QuantLib dates are immutable."""
    return _date(today + round(time * DAYS_PER_YEAR))


@lru_cache(maxsize=50_000)
def _date(serial: int) -> ql.Date:
    return ql.Date(serial)


def checked_date(value: Any, name: str) -> ql.Date:
    """A copy: a date from a QuantLib getter can point into its owner, and turns to noise once that is gone."""
    if not isinstance(value, ql.Date) or not value.serialNumber():
        raise InputError(f"{name} must be a ql.Date that is not null, not {value!r}")
    return _date(value.serialNumber())


def has_passed(date: ql.Date, today: int) -> bool:
    """Whether an event such as an exercise is over. One on the evaluation date follows QuantLib's setting."""
    serial: int = date.serialNumber()
    return serial < today or (serial == today and not _SETTINGS.includeReferenceDateEvents)
