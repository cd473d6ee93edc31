"""Realised variances and correlations of series that are observed on different days, with gaps.

Squares are summed and divided by the time elapsed. Dividing each by its own interval would be a little more precise if
markets moved at weekends, and a fifth too high as they do not. Standard errors come from the sample's own fourth
moments, so fat tails widen them. Those are often too low in a short sample, so the error for normal moves is a floor.
"""

from dataclasses import dataclass

import numpy as np

from qlx.core.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Moves:
    """`changes`, (intervals, series), between the increasing `times`. An interval that is unknown has a row of NaN."""

    times: Array
    changes: Array

    @property
    def known(self) -> "np.ndarray":
        return ~np.isnan(self.changes[:, 0])

    def levels(self) -> Array:
        """The sums of the known changes up to each time."""
        return np.cumsum(np.vstack([np.zeros(self.changes.shape[1]), np.nan_to_num(self.changes)]), axis=0)

    def between(self, times: Array) -> "Moves":
        """The changes between some of its times."""
        rows = np.searchsorted(self.times, times)
        changes = np.diff(self.levels()[rows], axis=0)
        changes[np.diff(np.cumsum([0, *~self.known])[rows]) > 0] = np.nan
        return Moves(times, changes)

    def deviations(self, *, centred: bool = True) -> tuple[Array, Array]:
        """The known changes, less a constant drift if `centred`, and the lengths of their intervals."""
        changes, lengths = self.changes[self.known], np.diff(self.times)[self.known]
        return changes - centred * np.outer(lengths, changes.sum(axis=0) / lengths.sum()), lengths


def joined(first: Moves, second: Moves, times: Array) -> Moves:
    """Both sets of series, between times that they share."""
    changes = np.hstack([first.between(times).changes, second.between(times).changes])
    changes[np.isnan(changes).any(axis=1)] = np.nan
    return Moves(times, changes)


def volatilities(moves: Moves) -> tuple[Array, Array]:
    """Each series' volatility, and its standard error."""
    changes, lengths = moves.deviations()
    # Estimating the drift uses up this much of the time.
    time = lengths.sum() - lengths @ lengths / lengths.sum()
    variances = (changes**2).sum(axis=0) / time
    errors = np.linalg.norm(changes**2 - np.outer(lengths, variances), axis=0) / time
    errors = np.maximum(errors, variances * np.sqrt(2 * lengths @ lengths) / time)
    return np.sqrt(variances), errors / (2 * np.sqrt(variances))


def correlations(moves: Moves, *, centred: bool = True) -> tuple[Array, Array]:
    """The correlation matrix, and the standard error of each entry."""
    changes, lengths = moves.deviations(centred=centred)
    changes = changes / np.linalg.norm(changes, axis=0)
    matrix, squares = np.clip(changes.T @ changes, -1.0, 1.0), changes**2
    influence = changes[:, :, None] * changes[:, None] - matrix * (squares[:, :, None] + squares[:, None]) / 2
    normal = (1 - matrix**2) * np.linalg.norm(lengths) / lengths.sum()
    return matrix, np.maximum(np.linalg.norm(influence, axis=0), normal)
