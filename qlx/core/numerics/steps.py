"""Piecewise constant functions of time."""

from dataclasses import dataclass

import numpy as np

from qlx.core.numerics.arrays import Array


@dataclass(frozen=True)
class Steps:
    """values[i] between times[i - 1] and times[i]. The first and last values extend without limit."""

    times: tuple[float, ...]
    values: tuple[float, ...]

    @classmethod
    def constant(cls, value: float) -> "Steps":
        return cls((), (value,))

    def __call__(self, times: Array) -> Array:
        return np.asarray(self.values)[np.searchsorted(self.times, times, side="right")]
