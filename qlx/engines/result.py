"""What an engine returns."""

import math
from functools import cached_property

import numpy as np
import QuantLib as ql

from qlx.bridge.dates import to_date
from qlx.core.methods.valuation import Valuation
from qlx.core.numerics.arrays import Array


class Result:
    """A price and its parts, in `currency` and as of `valuation_date`.

    `npv` is the trade's value. For a cancellable trade it is `underlying_npv + option_npv`, the latter negative if
    the other side may cancel. For an option it is `option_npv`, and `underlying_npv` is today's value of what the
    first remaining exercise date enters. A result does not change with the market.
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
        return float(error() if callable(error) else error)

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

    def __str__(self) -> str:
        lines = [f"NPV         {self.npv:>16,.2f} {self.currency}"]
        if self.paths:
            lines.append(f"Std. error  {self.error_estimate:>16,.2f} ({self.paths:,} paths)")
        if self._valuation.gap:
            lines += [f"Lower bound {self.lower_bound:>16,.2f}", f"Upper bound {self.upper_bound:>16,.2f}"]
        if self._exercise_times:
            lines += [f"Underlying  {self.underlying_npv:>16,.2f}", f"Option      {self.option_npv:>16,.2f}", ""]
            lines.append("Date        Exercise  Survival")
            rows = zip(self.exercise_dates, self.exercise_probabilities, self.survival_probabilities, strict=True)
            lines += [f"{date.ISO()}  {exercise:>8.2%}  {survival:>8.2%}" for date, exercise, survival in rows]
        return "\n".join(lines)
