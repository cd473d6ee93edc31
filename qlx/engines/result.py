"""What an engine returns."""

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
        """The numerical error of `npv`. A lattice works it out on first use, by pricing again on a finer grid."""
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

    def __repr__(self) -> str:
        return f"<qlx.Result npv={self.npv:.10g} {self.currency}>"

    def __str__(self) -> str:
        lines = [f"NPV         {self.npv:>16,.2f} {self.currency}"]
        if self._exercise_times:
            lines += [f"Underlying  {self.underlying_npv:>16,.2f}", f"Option      {self.option_npv:>16,.2f}", ""]
            lines.append("Date        Exercise  Survival")
            rows = zip(self.exercise_dates, self.exercise_probabilities, self.survival_probabilities, strict=True)
            lines += [f"{date.ISO()}  {exercise:>8.2%}  {survival:>8.2%}" for date, exercise, survival in rows]
        return "\n".join(lines)
