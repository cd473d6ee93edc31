"""Time series of prices and curves, from arrays or pandas."""

import datetime
import re
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import QuantLib as ql

from qlx.bridge.dates import DAYS_PER_YEAR, checked_date
from qlx.bridge.terms import MAX_TENOR, tenor_years
from qlx.core import checks
from qlx.core.errors import InputError
from qlx.core.numerics.arrays import Array

PRICES, ZERO_RATES, SURVIVAL, FUTURES = "prices", "zero_rates", "survival_probabilities", "futures_prices"
MAX_DAYS = 100_000
MAX_VALUES = 10_000_000
_EPOCH = datetime.date(1899, 12, 30).toordinal()  # of QuantLib's serial numbers
_PERIOD = re.compile(r"(\d{1,5}[DWMY])+", re.IGNORECASE)
_ISO = re.compile(r"\d{4}-\d\d-\d\d")


@dataclass(frozen=True, eq=False, repr=False, init=False)
class History:
    """A copy of a time series. Build one with `prices`, `zero_rates`, `survival_probabilities` or `futures_prices`.

    `values` is a pandas series or frame, indexed by date and with tenors as its columns, or else an array with one row
    for each of `dates` and one column for each of `tenors`. Dates are QuantLib's, Python's, numpy's or ISO strings, in
    any order, each once. A tenor is a `ql.Period`, a string such as "6M", a number of years, or a maturity date.
    `tenors` may also be an array of years as large as `values`, for tenors that change from day to day.

    NaN or None is a gap. Never fill one with the day before: that invents a day without a move.
    """

    _kind: str
    _days: "np.ndarray"
    _values: Array
    _tenors: Array

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        raise InputError(
            f"say what the series holds: use History.{PRICES}, .{ZERO_RATES}, .{SURVIVAL} or .{FUTURES} to build it"
        )

    @classmethod
    def prices(cls, values: Any, *, dates: Any = None) -> "History":
        """The levels of an FX rate as its component quotes it, a share, an inflation index or a commodity's spot."""
        return cls._read(PRICES, values, dates, [0.0])

    @classmethod
    def zero_rates(cls, values: Any, *, dates: Any = None, tenors: Any = None) -> "History":
        """Continuously compounded zero rates, as decimals: interest, breakeven inflation, or average hazard rates."""
        return cls._read(ZERO_RATES, values, dates, tenors)

    @classmethod
    def survival_probabilities(cls, values: Any, *, dates: Any = None, tenors: Any = None) -> "History":
        """A name's probabilities of surviving each tenor."""
        return cls._read(SURVIVAL, values, dates, tenors)

    @classmethod
    def futures_prices(cls, values: Any, *, dates: Any = None, tenors: Any = None) -> "History":
        """A commodity's futures prices. With a column for each contract, its tenor is the expiry date."""
        return cls._read(FUTURES, values, dates, tenors)

    def __repr__(self) -> str:
        span = f"{iso(self._days[0])} to {iso(self._days[-1])}"
        return f"<qlx.History of {self._kind.replace('_', ' ')}, {self._days.size:,} dates from {span}>"

    @classmethod
    def _read(cls, kind: str, values: Any, dates: Any, tenors: Any) -> "History":
        if hasattr(values, "to_numpy") and hasattr(values, "index"):
            dates = values.index if dates is None else dates
            columns = getattr(values, "columns", None)
            if tenors is None and type(columns).__name__ == "RangeIndex" and 0 in list(values.columns):
                raise InputError("the frame's columns are only numbered; name them by tenor, or give tenors")
            tenors = columns if tenors is None else tenors
            values = values.astype(object).where(values.notna(), None).to_numpy()
        if dates is None or tenors is None:
            raise InputError(f"{'dates' if dates is None else 'tenors'} are missing; give them, or a pandas frame")
        dates = checks.sequence(dates, "dates", most=MAX_DAYS)
        days = np.array([_serial(date, "each of dates") for date in dates], dtype=int)
        table = _numbers(values, "values")
        table = table[:, None] if table.ndim == 1 else table
        years = _years(tenors, days)
        if table.shape != years.shape:
            raise InputError(f"values must have the shape (dates, columns), here {years.shape}, not {table.shape}")
        order = np.argsort(days)
        days, table, years = days[order], table[order], years[order]
        if (twice := days[1:][np.diff(days) == 0]).size:
            raise InputError(f"the history has {iso(twice[0])} twice; keep one row for each date")
        if kind != PRICES:
            # On its last day a rate is undefined, but a futures price is the spot.
            table[(years < 0) | ((years == 0) & (kind != FUTURES))] = np.nan
        _check(kind, days, table, np.where(np.isnan(table), np.nan, years))
        kept = ~np.isnan(table).all(axis=1)
        if not kept.any():
            raise InputError("the history has no values at a positive tenor; check its values and tenors")
        history = object.__new__(cls)
        vars(history).update(_kind=kind, _days=days[kept], _values=table[kept], _tenors=years[kept])
        return history

    def _times(self, today: int, name: str) -> Array:
        if self._days[-1] > today:
            raise InputError(
                f"the {name} history runs to {iso(self._days[-1])}, after the evaluation date {iso(today)}; "
                "cut it there, or move the evaluation date"
            )
        return (self._days - today) / DAYS_PER_YEAR

    def _levels(self) -> Array:
        """What moves in line with Gaussian drivers: zero rates, or the logarithms of prices."""
        if self._kind == ZERO_RATES:
            return self._values
        return -np.log(self._values) / self._tenors if self._kind == SURVIVAL else np.log(self._values)


def iso(serial: Any) -> str:
    return datetime.date.fromordinal(int(serial) + _EPOCH).isoformat()


def years_of(tenor: Any, name: str) -> float:
    """A `ql.Period`, a string such as "6M" or a number, in years."""
    if isinstance(tenor, str) and re.fullmatch(r"\d+(\.\d*)?", tenor):
        tenor = float(tenor)  # the heading of a column in a file
    if isinstance(tenor, str):
        if not _PERIOD.fullmatch(tenor.strip()):
            raise InputError(f'{name} must be a period such as "6M" or "10Y", or a number of years, not {tenor!r}')
        return sum(tenor_years(ql.Period(part), name) for part in re.findall(r"\d+[DWMY]", tenor.upper()))
    if isinstance(tenor, Real):
        return checks.number(tenor, f"{name}, in years,", low=0.0, high=MAX_TENOR)
    return tenor_years(tenor, name)


def _is_date(value: Any) -> bool:
    return isinstance(value, ql.Date | datetime.date | np.datetime64) or bool(_ISO.fullmatch(str(value)))


def _serial(value: Any, name: str) -> int:
    if isinstance(value, ql.Date):
        return int(checked_date(value, name).serialNumber())
    try:
        if _is_date(value):
            return datetime.date.fromisoformat(str(value)[:10]).toordinal() - _EPOCH
    except ValueError:
        pass
    raise InputError(f'{name} must be a date or a string such as "2024-01-31", not {value!r}')


def _numbers(values: Any, name: str) -> Array:
    if isinstance(values, range | list | tuple):
        checks.sequence(values, name, most=MAX_DAYS)
    try:
        table: Array = np.ma.filled(np.ma.array(values, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a table of numbers, with NaN or None for a gap") from None
    return np.asarray(table)


def _years(tenors: Any, days: "np.ndarray") -> Array:
    """The tenor of each column on each day."""
    listed = tenors if getattr(tenors, "ndim", 1) == 2 else checks.sequence(tenors, "tenors", most=MAX_DAYS)
    if len(listed) and (listed is tenors or isinstance(listed[0], list | tuple | np.ndarray)):
        table = _numbers(listed, "tenors")
        if table.ndim != 2 or len(table) != days.size:
            raise InputError(f"a table of tenors must have one row for each of the {days.size:,} dates")
        return table
    if len(listed) * days.size > MAX_VALUES:
        raise InputError(f"{days.size:,} dates of {len(listed):,} tenors are past the limit of {MAX_VALUES:,} values")
    name = "each tenor"
    columns = [
        (_serial(item, name) - days) / DAYS_PER_YEAR if _is_date(item) else np.full(days.size, years_of(item, name))
        for item in listed
    ]
    return np.array(columns).reshape(len(columns), days.size).T


def _check(kind: str, days: "np.ndarray", table: Array, years: Array) -> None:
    def refuse(wrong: Any, shown: Array, what: str, remedy: str) -> None:
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            raise InputError(f"on {iso(days[row])} the history has {what} {shown[row, column]:g}; {remedy}")

    refuse(np.isinf(table), table, "a value of", "use NaN for a gap")
    refuse(~np.isnan(table) & ~(years <= MAX_TENOR), years, "a tenor of", f"give years, up to {MAX_TENOR:g}")
    order = np.argsort(years, axis=1)
    years, table = np.take_along_axis(years, order, 1), np.take_along_axis(table, order, 1)
    refuse(np.diff(years, axis=1) == 0, years, "two values at the tenor", "keep one")
    if kind == ZERO_RATES:
        refuse(np.abs(table) > 1, table, "a zero rate of", "give decimals, such as 0.03 for 3%")
        blank = (np.nan_to_num(table) == 0).all(axis=1) & ((table == 0).sum(axis=1) > 1)
        refuse(
            blank[:, None] & (table == 0), table, "at every tenor a zero rate of", "use NaN for a day without quotes"
        )
    elif kind == SURVIVAL:
        refuse((table <= 0) | (table > 1), table, "a survival probability of", "give decimals above 0 and up to 1")
        rising = np.diff(table, axis=1) > 0
        refuse(rising, table[:, 1:], "a survival probability that rises with the tenor, to", "check that day's curve")
    else:
        refuse(table <= 0, table, "a price of", "give positive levels, not returns, and NaN for a gap")
