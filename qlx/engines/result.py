"""What an engine returns."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import QuantLib as ql

from qlx.bridge.dates import to_date
from qlx.core.errors import InputError, UnsupportedError
from qlx.core.methods.valuation import Valuation
from qlx.core.numerics.arrays import Array
from qlx.presentation import Column, Table, Tabular, plot_axes

_COLUMNS = Column("date", "Date"), Column("exercise", "Exercise", ".2%"), Column("survival", "Survival", ".2%")


class Result(Tabular):
    """A price and its parts, in `currency` and as of `valuation_date`.

    `npv` is the trade's value. For a cancellable trade it is `underlying_npv + option_npv`, the latter negative if
    the other side may cancel. For an option it is `option_npv`, and `underlying_npv` is today's value of what the
    first remaining exercise date enters. A result does not change with the market. Print it for a table;
    `to_frame` has a row for each exercise date.
    """

    def __init__(self, valuation: Valuation, currency: str, today: int, exercise_times: tuple[float, ...]) -> None:
        self.npv = valuation.npv
        self.underlying_npv = valuation.underlying
        self.option_npv = valuation.option
        self.currency = currency
        self._valuation = valuation
        self._today = today
        self._exercise_times = exercise_times

    @property
    def valuation_date(self) -> ql.Date:
        return to_date(0.0, self._today)

    @property
    def exercise_dates(self) -> list[ql.Date]:
        """The remaining dates on which there is something to exercise."""
        return [to_date(time, self._today) for time in self._exercise_times]

    @cached_property
    def error_estimate(self) -> float:
        """The numerical error of `npv`: a simulation's standard error, or a lattice's change on a finer grid.

        A lattice works it out on first use.
        """
        error = self._valuation.error
        if math.isnan(estimate := float(error() if callable(error) else error)):
            raise UnsupportedError("this engine is an approximation with no error estimate; compare it with another")
        return estimate

    @cached_property
    def exercise_probabilities(self) -> Array:
        """The probability of exercise on each of `exercise_dates`, under the risk-neutral measure of `currency`."""
        probabilities = self._valuation.probabilities
        return probabilities() if callable(probabilities) else probabilities

    @property
    def survival_probabilities(self) -> Array:
        """The probability of no exercise up to and including each of `exercise_dates`."""
        return np.maximum(1.0 - np.cumsum(self.exercise_probabilities), 0.0)

    @property
    def paths(self) -> int | None:
        """The number of pricing paths, if the engine simulates."""
        return self._valuation.details.get("paths")

    @property
    def duality_gap(self) -> float | None:
        """A bound on what the exercise rule loses. It is None, as the bounds are, without `upper_bound=True`."""
        return self._valuation.gap and self._valuation.gap.size

    @property
    def duality_gap_error(self) -> float | None:
        """The standard error of `duality_gap`."""
        return self._valuation.gap and self._valuation.gap.error

    @property
    def lower_bound(self) -> float | None:
        """`npv`, less the gap if the other side holds the option."""
        gap = self._valuation.gap
        return gap and self.npv - gap.size * (gap.position < 0)

    @property
    def upper_bound(self) -> float | None:
        """`npv`, plus the gap if we hold the option."""
        gap = self._valuation.gap
        return gap and self.npv + gap.size * (gap.position > 0)

    @property
    def upper_bound_error(self) -> float | None:
        """The standard error of `upper_bound`."""
        gap = self._valuation.gap
        return gap and math.hypot(self.error_estimate, gap.error * (gap.position > 0))

    def __repr__(self) -> str:
        return f"<qlx.Result npv={self.npv:.10g} {self.currency}>"

    def plot(self, *, ax: Any = None) -> Any:
        """Plot the exercise and survival probabilities by date. Returns the matplotlib axes."""
        if not self._exercise_times:
            raise InputError("the trade has no exercise date left, so it has no probabilities to plot")
        ax = plot_axes(ax, "Exercise probabilities", "Exercise date", "Risk-neutral probability, %")
        dates = [date.to_date() for date in self.exercise_dates]
        width = 0.6 * 365 * np.diff(self._exercise_times).min() if len(dates) > 1 else 30
        ax.bar(dates, 100 * self.exercise_probabilities, width, label="Exercised on the date")
        ax.step(
            dates, 100 * self.survival_probabilities, where="post", color="C1", marker=".", label="Not yet exercised"
        )
        ax.legend()
        return ax

    def _table(self) -> Table:
        figures = {f"NPV, {self.currency}": self.npv}
        if self.paths:
            figures[f"Standard error, {self.paths:,} paths"] = self.error_estimate
        if self.lower_bound is not None and self.upper_bound is not None:
            figures |= {"Lower bound": self.lower_bound, "Upper bound": self.upper_bound}
        if self._exercise_times:
            figures |= {"Underlying": self.underlying_npv, "Option": self.option_npv}
        digits = 2 if max(map(abs, figures.values())) >= 1000 else 6
        summary = [(label, f"{value:z,.{digits}f}") for label, value in figures.items()]
        dates = [date.to_date() for date in self.exercise_dates]
        rows = zip(dates, self.exercise_probabilities.tolist(), self.survival_probabilities.tolist(), strict=True)
        return Table(_COLUMNS, list(rows), summary)
