"""The moves of the Gaussian logarithm x of a hazard rate, behind the moves of a survival curve.

With L = -ln S(tenor), d ln L / dx is the product of two terms. One is the mean of exp(-a s) over the tenor, weighted by
the forward hazard rate. The other, just below one, is there because the paths that survive are those on which the
hazard rate was low. It takes the integrated hazard rate to be lognormal, which is exact as the tenor goes to zero.
"""

import numpy as np

from qlx.core.dynamics.gaussian.curve_moves import Curves, loadings
from qlx.core.numerics.arrays import Array

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(16)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_MAX_DEVIATION = 3.0


def log_hazard_moves(
    tenors: Array, before: Array, after: Array, reversion: float, tenor: float, lengths: Array
) -> Array:
    """The move of x between each two rows of positive average hazard rates, from the quote nearest to `tenor`."""
    curves = Curves.of(tenors, np.sqrt(before * after) * tenors, from_zero=True)
    moves = Curves.of(tenors, np.log(after / before) + 0 * tenors, from_zero=False)
    column = np.nan_to_num(np.abs(moves.tenors - tenor), nan=np.inf).argmin(axis=1)
    cell, a = (np.arange(column.size), column), np.array([reversion])
    forwards = np.diff(curves.logs, axis=1) / np.diff(curves.tenors, axis=1)
    weighted = np.cumsum(forwards * np.diff(loadings(curves.tenors, a)[..., 0], axis=1), axis=1)[cell]
    years, total = moves.tenors[cell], curves.logs[:, 1:][cell]
    result = first = moves.logs[cell] * total / weighted
    known = ~np.isnan(first)
    # The variance of the average of x over the tenor, for a unit volatility, by Simpson's rule.
    variance = (4 * loadings(years / 2, a) ** 2 + loadings(years, a) ** 2)[:, 0] / (6 * years)
    for _ in range(4 if known.any() else 0):
        deviation = np.sqrt(variance * (result[known] ** 2).sum() / lengths[known].sum())
        result = first / _elasticity(total, np.minimum(deviation, _MAX_DEVIATION))
    return result[:, None]


def _elasticity(total: Array, deviation: Array) -> Array:
    """d ln total / d ln m, where exp(-total) is the mean of exp(-m exp(deviation Z)) for a standard normal Z."""
    values = np.exp(np.outer(deviation, _NODES) - deviation[:, None] ** 2 / 2) * total[:, None]
    for _ in range(6):
        reached = -np.log1p(np.expm1(-values) @ _WEIGHTS)
        elasticity: Array = (values * np.exp(-values)) @ _WEIGHTS * np.exp(reached) / reached
        values = values * ((total / reached) ** (1 / elasticity))[:, None]
    return elasticity
