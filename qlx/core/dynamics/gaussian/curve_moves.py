"""The moves of Hull-White factors behind the moves of a curve, and a curve's forward rates.

A curve is a row of `tenors` and a row of `logs`, NaN where it has no quote. For zero rates z the logs are z tenor, and
they move by sum_i B_i(tenor) dx_i, with B = (1 - exp(-a tenor)) / a. The logarithm of a futures price moves by that
plus the spot's move. Each day is solved on the tenors that it has, so nothing is interpolated.
"""

from typing import NamedTuple

import numpy as np

from qlx.core.numerics.arrays import Array
from qlx.core.numerics.exponentials import mean_exponential

SAME_TENOR = 5 / 365  # what calendars and month lengths do to a tenor
_MAX_CONDITION = 1e7
_MAX_NOISE = 10.0  # times that of the median day


class Curves(NamedTuple):
    """Rows of curves, each sorted by tenor with its NaN last, and the number of quotes in each."""

    tenors: Array
    logs: Array
    counts: "np.ndarray"

    @classmethod
    def of(cls, tenors: Array, logs: Array, *, from_zero: bool) -> "Curves":
        """With `from_zero`, each curve gains a log of zero at a tenor of zero."""
        if from_zero:
            tenors, logs = (np.pad(item, ((0, 0), (1, 0))) for item in (tenors, logs))
        tenors = np.where(np.isnan(logs), np.nan, tenors)
        order = np.argsort(tenors, axis=1)
        return cls(_at(tenors, order), _at(logs, order), (~np.isnan(tenors)).sum(axis=1))

    def intervals(self, wanted: Array) -> tuple["np.ndarray", "np.ndarray"]:
        """The position of the quote that ends the interval holding each wanted tenor, and whether there is one."""
        ends = np.maximum((self.tenors[:, None] < wanted[:, None] - SAME_TENOR).sum(axis=2), 1)
        return np.minimum(ends, self.tenors.shape[1] - 1), ends < self.counts[:, None]

    def forwards(self, ends: "np.ndarray") -> Array:
        """The average forward rates over the intervals that end at these positions."""
        return _across(self.logs, ends) / _across(self.tenors, ends)


def loadings(tenors: Array, reversions: Array) -> Array:
    """B of each factor, on a new last axis."""
    return tenors[..., None] * mean_exponential(-tenors[..., None] * reversions)


def factor_moves(moves: Curves, reversions: Array, benchmarks: Array | None, *, futures: bool) -> Array:
    """The factors' moves for each row of moves of a curve, after the spot's for `futures`; NaN if it cannot tell.

    They reproduce the forward rates over the intervals that hold `benchmarks`, or else fit all the zero rates or
    futures prices by least squares. Unless they are futures, the curves must be `from_zero`.
    """
    design, targets = loadings(moves.tenors, reversions), moves.logs[..., None]
    if futures:
        design = np.concatenate([np.ones_like(targets), design], axis=2)
    rows = np.concatenate([design, targets], axis=2)
    if benchmarks is not None:
        ends, found = moves.intervals(benchmarks)
        slopes = _across(rows, ends[..., None]) / _across(moves.tenors, ends)[..., None]
        rows = np.concatenate([rows[:, : int(futures)], np.where(found[..., None], slopes, np.nan)], axis=1)
    elif not futures:
        rows = rows[:, 1:] / moves.tenors[:, 1:, None]
    rows = np.where(np.isnan(rows).any(axis=2, keepdims=True), 0.0, rows)
    left, sizes, right = np.linalg.svd(rows[..., :-1], full_matrices=False)
    result = np.full((len(rows), design.shape[2]), np.nan)
    usable = (sizes[:, -1] * _MAX_CONDITION > sizes[:, 0]) & (sizes.shape[1] == design.shape[2])
    if usable.any():
        # A day left with a few neighbouring tenors would turn their noise into huge moves of the factors.
        usable &= sizes[:, -1] * _MAX_NOISE > np.median(sizes[usable, -1])
        projected = np.einsum("dck,dc->dk", left[usable], rows[usable, :, -1]) / sizes[usable]
        result[usable] = np.einsum("dkj,dk->dj", right[usable], projected)
    return result


def instantaneous_forwards(curves: Curves, wanted: Array) -> Array:
    """Forward rates at the wanted tenors, (rows, wanted), linear through the middles of the intervals between quotes.

    They are NaN past the last quote. The curves must be `from_zero`.
    """
    middles = (curves.tenors[:, 1:] + curves.tenors[:, :-1]) / 2
    forwards = np.diff(curves.logs, axis=1) / np.diff(curves.tenors, axis=1)
    ends = np.minimum(np.maximum((middles[:, None] < wanted[:, None]).sum(axis=2), 1), curves.counts[:, None] - 2)
    ends = np.maximum(ends, 0)
    slopes = _across(forwards, ends) / np.where(ends > 0, _across(middles, ends), np.nan)
    return np.where(curves.intervals(wanted)[1], _at(forwards, ends) + slopes * (wanted - _at(middles, ends)), np.nan)


def _at(values: Array, positions: "np.ndarray") -> Array:
    return np.take_along_axis(values, positions, axis=1)


def _across(values: Array, ends: "np.ndarray") -> Array:
    return _at(values, ends) - _at(values, ends - 1)
