"""From volatilities and correlations to the roots of each period's covariance."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

from qlx.core.numerics.arrays import Array

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def exponential_correlation(times: Array, decay: float, floor: float) -> Array:
    return floor + (1 - floor) * np.exp(-decay * np.abs(times[:, None] - times))


def period_ends(dates: Array, longest: float) -> Array:
    """The positive `dates` in order, with equal steps put in wherever two are clearly more than `longest` apart."""
    edges = np.union1d(dates, [0.0])
    parts = [np.linspace(a, b, max(int(np.ceil((b - a) / longest - 0.05)), 1) + 1)[1:] for a, b in pairwise(edges)]
    return np.concatenate(parts)


def abcd(shape: Sequence[float], remaining: Array) -> Array:
    a, b, c, d = shape
    return (a + b * remaining) * np.exp(-c * remaining) + d


def abcd_volatilities(shape: Sequence[float], fixings: Array, ends: Array) -> Array:
    """Each rate's root mean square volatility in each period, zero once it is fixed: (periods, rates)."""
    lengths = np.diff(ends, prepend=0.0)
    times = ends[:, None] - lengths[:, None] * (1 + _POINTS) / 2
    values = abcd(shape, np.maximum(fixings[:, None] - times[:, None], 0.0))
    return np.sqrt(values**2 @ _WEIGHTS / 2) * (ends[:, None] <= fixings)


def factor_loadings(correlation: Array, live: "np.ndarray", factors: int, *, keep_last: bool) -> Array:
    """Unit rows whose products are near the correlations of each period's `live` variables: (periods, variables, F).

    With `keep_last`, the first factor is the last variable's own, so that all of its correlations are exact.
    """
    return _loadings(correlation.tobytes(), live.tobytes(), len(correlation), factors, keep_last)


@lru_cache(maxsize=8)  # curves and volatilities change far more often than correlations
def _loadings(matrix: bytes, mask: bytes, size: int, factors: int, keep_last: bool) -> Array:
    correlation, live = np.frombuffer(matrix).reshape(size, size), np.frombuffer(mask, dtype=bool).reshape(-1, size)
    factors = max(min(factors, int(live[0].sum())), 1)
    result = np.zeros((len(live), size, factors))
    if keep_last:
        result[:, :, 0] = live * correlation[-1]
        correlation = correlation - np.outer(correlation[-1], correlation[-1])
    free = result[:, :, int(keep_last) :]
    # Turning each period's factors towards the last one's keeps their meaning, which the Brownian bridge relies on.
    previous = None
    for period, alive in enumerate(live):
        if period and (alive == live[period - 1]).all():
            free[period] = previous
        elif (rows := np.flatnonzero(alive & (np.diag(correlation) > 1e-14))).size:
            reduced = reduced_root(correlation[np.ix_(rows, rows)], free.shape[2])
            if previous is not None:
                left, _, right = np.linalg.svd(reduced.T @ previous[rows])
                reduced = reduced @ left @ right
            free[period, rows] = reduced
        previous = free[period]
    result.flags.writeable = False
    return result


def reduced_root(covariance: Array, factors: int) -> Array:
    """(variables, factors): the main eigenvectors, with each row rescaled to its full variance."""
    values, vectors = np.linalg.eigh(covariance)
    values, vectors = np.maximum(values[::-1], 0.0), vectors[:, ::-1]
    kept, lengths = min(factors, len(values)), np.sqrt(np.diag(covariance))[:, None]
    generic = np.cos(np.outer(np.arange(1, len(values) + 1), np.arange(kept) / len(values) + 0.01))
    signs = np.where(np.einsum("ij,ij->j", generic, vectors[:, :kept]) < 0, -1.0, 1.0)
    root = vectors[:, :kept] * signs * np.sqrt(values[:kept])
    # A variable that the main eigenvectors miss altogether needs some direction to be scaled along.
    root += 1e-6 * generic * (np.linalg.norm(root, axis=1) < 1e-8)[:, None]
    root *= lengths / np.linalg.norm(root, axis=1, keepdims=True)
    return np.pad(root, ((0, 0), (0, factors - kept)))
