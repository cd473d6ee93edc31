"""The balance of a margin account along paths."""

from dataclasses import dataclass

import numpy as np

from qlx.core.numerics.arrays import Array


@dataclass(frozen=True)
class Margin:
    """`calls` has, for each exposure date, the time of the last margin call that is honoured by then."""

    threshold: float
    own_threshold: float
    minimum_transfer: float
    independent_amount: float
    calls: tuple[float, ...]

    def balances(self, today: Array, values: Array) -> Array:
        """The collateral that we hold after each call, from the values today and at the `calls`: (dates, paths)."""
        balance, result = self._required(today), self._required(values)
        for required in result:
            required[:] = balance = np.where(np.abs(required - balance) >= self.minimum_transfer, required, balance)
        return result + self.independent_amount

    def _required(self, values: Array) -> Array:
        return np.maximum(values - self.threshold, 0.0) - np.maximum(-values - self.own_threshold, 0.0)
