"""Checks of the terms that instruments and models share.

They return copies. A calendar, day counter or period from a QuantLib getter, such as `schedule.calendar()`, can point
into its owner, and reading it crashes the interpreter once that is gone.
"""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import QuantLib as ql

from qlx.bridge.dates import checked_date
from qlx.core import checks
from qlx.core.errors import InputError

T = TypeVar("T")

MAX_TENOR = 100.0  # years
MAX_LAG = 10.0
_YEARS = {ql.Days: 1 / 365, ql.Weeks: 7 / 365, ql.Months: 1 / 12, ql.Years: 1.0}


def schedule_dates(schedule: Any, name: str = "schedule") -> list[ql.Date]:
    dates = checks.sequence(checks.instance(schedule, name, ql.Schedule), name)
    if len(dates) < 2 or not dates[0] or dates != sorted(set(dates)):
        raise InputError(f"{name} must have two or more increasing dates, none of them null")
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


def tenor_years(tenor: Any, name: str, *, most: float = MAX_TENOR) -> float:
    """A `ql.Period` in years, twelve months to the year."""
    if checks.instance(tenor, name, ql.Period).units() not in _YEARS:
        raise InputError(f"{name} is {tenor}; give it in days, weeks, months or years")
    if not 0 <= (years := tenor.length() * _YEARS[tenor.units()]) <= most:
        raise InputError(f"{name} is {tenor}; it must not be negative, and must be at most {most:g}Y")
    return years


def period(value: Any, name: str, *, most: float = MAX_TENOR, positive: bool = False) -> ql.Period:
    if not tenor_years(value, name, most=most) and positive:
        raise InputError(f"{name} is {value}; it must be positive")
    return copied(value)


def notice_period(notice: Any) -> ql.Period:
    return ql.Period(0, ql.Days) if notice is None else period(notice, "notice", most=MAX_LAG)


def calendar(value: Any) -> ql.Calendar:
    if checks.instance(value, "calendar", ql.Calendar).empty():
        raise InputError("calendar is empty; give a real one, such as ql.TARGET() or ql.NullCalendar()")
    # The bindings have no copy constructor, but this getter returns by value.
    return ql.BlackConstantVol(ql.Date.minDate(), value, 0.0, ql.Actual365Fixed()).calendar()


def day_count(value: Any, name: str = "day_counter") -> ql.DayCounter:
    if checks.instance(value, name, ql.DayCounter).empty():
        raise InputError(f"{name} is empty; give a real one, such as ql.Actual360()")
    return ql.InterestRate(0.0, value, ql.Continuous, ql.Annual).dayCounter()


def copied(value: Any) -> Any:
    """`value`, with a copy of each container, date and period in it, for what is kept now and checked later."""
    if isinstance(value, Mapping):
        return {key: copied(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(copied, value)) if isinstance(value, list) else tuple(map(copied, value))
    if isinstance(value, ql.Date):
        return ql.Date(value.serialNumber()) if value else ql.Date()
    if isinstance(value, ql.Period):
        return ql.Period(value.length(), value.units())
    return (
        ql.Matrix(value) if isinstance(value, ql.Matrix) else value.copy() if isinstance(value, np.ndarray) else value
    )
