"""Checks of the terms that several instruments share."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, TypeVar

import QuantLib as ql

from qlx.bridge.dates import checked_date
from qlx.bridge.legs import MAX_FLOWS
from qlx.core import checks
from qlx.core.errors import InputError

T = TypeVar("T")


def schedule_dates(schedule: Any) -> list[ql.Date]:
    dates = list(checks.instance(schedule, "schedule", ql.Schedule))
    if not 2 <= len(dates) <= MAX_FLOWS or dates != sorted(set(dates)):
        raise InputError(f"schedule must have from 2 to {MAX_FLOWS:,} increasing dates")
    return dates


def per_period(value: Any, name: str, count: int, check: Callable[[Any, str], T], what: str = "periods") -> list[T]:
    """One value for all periods, or one for each."""
    values = [value] * count if value is None or isinstance(value, Real | str) else checks.sequence(value, name)
    if len(values) != count:
        raise InputError(f"{name} has {len(values)} values; give one number, or one for each of the {count} {what}")
    return [check(item, name) for item in values]


def optional_number(value: Any, name: str) -> float | None:
    return None if value is None else checks.number(value, name)


def fixing_history(fixings: Any, name: str) -> dict[int, float]:
    """Prices by the serial number of their date."""
    if not isinstance(fixings, Mapping):
        raise InputError(f"{name} must be a dict from ql.Dates to numbers, not {type(fixings).__name__}")
    return {
        checked_date(date, f"each key of {name}").serialNumber(): checks.positive(value, f"each of {name}")
        for date, value in fixings.items()
    }


def notice_period(notice: Any) -> ql.Period:
    if notice is not None and checks.instance(notice, "notice", ql.Period).length() < 0:
        raise InputError(f"notice is {notice}; it must not be negative")
    return ql.Period(0, ql.Days) if notice is None else notice


def day_count(day_counter: Any) -> ql.DayCounter:
    return checks.instance(day_counter, "day_counter", ql.DayCounter)
