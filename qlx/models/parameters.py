"""Model parameters that may change with time and may be quotes."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import QuantLib as ql

from qlx.bridge.dates import checked_date, to_time
from qlx.bridge.market_data import MarketNumber
from qlx.bridge.terms import copied
from qlx.core import checks
from qlx.core.errors import InputError
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.steps import Steps

Number: TypeAlias = "float | ql.Quote | ql.QuoteHandle"
Term: TypeAlias = "Number | PiecewiseConstant"


def is_matrix(value: Any) -> bool:
    """Whether `value` is laid out in rows."""
    if isinstance(value, np.ndarray):
        return value.ndim == 2
    rows = isinstance(value, list | tuple) and all(isinstance(row, list | tuple | np.ndarray) for row in value)
    return rows or isinstance(value, ql.Matrix)


class PiecewiseConstant:
    """values[0] up to dates[0], values[i] from dates[i - 1] to dates[i], and the last value from then on.

    There is one more value than dates, as in `ql.Gsr`. Each value is a float, a quote or a quote handle, or for
    the correlations of several factors a matrix.
    """

    def __init__(self, dates: Sequence[ql.Date], values: Sequence[Any]) -> None:
        self.dates = tuple(checked_date(date, "each of dates") for date in checks.sequence(dates, "dates"))
        self.values = tuple(copied(checks.sequence(values, "values", most=checks.MAX_ITEMS + 1)))
        if len(self.values) != len(self.dates) + 1:
            raise InputError(f"{len(self.dates)} dates need {len(self.dates) + 1} values, not {len(self.values)}")
        for earlier, later in pairwise(self.dates):
            if later <= earlier:
                raise InputError(f"dates must increase, but {later.ISO()} follows {earlier.ISO()}; sort them")
        for position, value in enumerate(self.values):
            if not is_matrix(value):
                MarketNumber(value, f"values[{position}]")

    def __repr__(self) -> str:
        return f"PiecewiseConstant({[date.ISO() for date in self.dates]}, {list(self.values)})"


class Parameter:
    """A named, bounded term of a model. Immutable: calibration replaces it."""

    def __init__(
        self, term: Term, name: str, *, low: float = -math.inf, high: float = math.inf, kind: Any = None
    ) -> None:
        self.name, self.low, self.high, self.kind = name, low, high, kind
        self.dates, values = (term.dates, term.values) if isinstance(term, PiecewiseConstant) else ((), (term,))
        periods = [*(f"to {date.ISO()}" for date in self.dates), f"from {self.dates[-1].ISO()}" if self.dates else ""]
        self.numbers = [
            MarketNumber(value, name, low=low, high=high, kind=kind, period=period)
            for value, period in zip(values, periods, strict=True)
        ]
        self.observables: list[Any] = [source for number in self.numbers for source in number.observables]

    def values(self) -> list[float]:
        return [number.value() for number in self.numbers]

    def is_set(self) -> bool:
        return all(number.is_set() for number in self.numbers)

    def largest_known(self) -> float:
        """The largest of the values that are already set."""
        return max((number.value() for number in self.numbers if number.is_set()), default=0.0)

    def steps(self, today: int) -> Steps:
        return Steps(tuple(to_time(date, today) for date in self.dates), tuple(self.values()))

    def current(self) -> PiecewiseConstant:
        return PiecewiseConstant(self.dates, self.values())

    def replaced(self, term: Term) -> "Parameter":
        return Parameter(term, self.name, low=self.low, high=self.high, kind=self.kind)


def tabulated(parameters: Sequence[Parameter]) -> tuple[list[ql.Date], Array]:
    """All the dates on which any of `parameters` changes, and their values on each piece: (pieces, parameters)."""
    dates = sorted({date.serialNumber(): date for item in parameters for date in item.dates}.values())
    starts = np.array([0.0, *(to_time(date, 0) for date in dates)])
    return dates, np.reshape([item.steps(0)(starts) for item in parameters], (len(parameters), starts.size)).T
