"""Hedge ratios as functions of the state, fitted to leave the least variance.

An option's delta is an S-shaped function of its moneyness and its gamma a bump, which polynomials follow badly. So the
ratios are built from bounded functions: of the state variables, and of a linear estimate of the chance of exercise.
"""

from dataclasses import dataclass

import numpy as np

from qlx.core.numerics.arrays import Array
from qlx.core.numerics.regression import least_squares

_COLUMNS = 110
_REACH = 4.0  # the square of the size at which squashing sets in
_POINTS_PER_COLUMN = 40


@dataclass(frozen=True, eq=False)
class Hedge:
    """`moneyness` weighs the linear columns: the `known` values, a constant, then the standardised variables."""

    known: int
    moneyness: Array
    ratios: Array  # (gains, features)

    def __call__(self, columns: Array, gains: Array) -> Array:
        """The hedge's gain on each path."""
        features = _features(columns, self.known, self.moneyness, self.ratios.shape[1])
        return np.einsum("jp,jp->p", self.ratios @ features.astype(float), gains)


def fit_hedge(
    columns: Array, known: int, variables: int, gains: Array, target: Array, exercised: Array, weights: Array
) -> tuple[Array, Hedge]:
    """One regression of `target` on the columns and on the hedge's gain: the columns' coefficients, and the hedge.

    `exercised` is one on the paths that go on to exercise, and minus one where they are forced to. Single precision is
    enough, as no error here is a bias.
    """
    moneyness = least_squares(columns[: known + 1 + variables], 6 * exercised - 3)
    room = min(_COLUMNS, target.size // _POINTS_PER_COLUMN) // max(len(gains), 1)
    features = _features(columns, known, moneyness, room)
    # In units of their own size, so that squares of notionals cannot overflow.
    sizes = np.abs(gains).max(axis=1, initial=1e-300)[:, None]
    lengths, unit = np.abs(columns).max(axis=1, initial=1e-300), np.abs(target).max(initial=1e-300)
    design = np.empty((len(columns) + len(gains) * len(features), target.size), dtype=np.float32)
    np.multiply(columns / lengths[:, None], weights, out=design[: len(columns)])
    products = design[len(columns) :].reshape(len(gains), len(features), target.size)
    np.multiply((gains / sizes * weights).astype(np.float32)[:, None], features, out=products)
    fit = least_squares(design, target / unit * weights) * unit
    ratios = fit[len(columns) :].reshape(products.shape[:2]) / sizes
    return fit[: len(columns)] / lengths, Hedge(known, moneyness, ratios)


def without_drifts(controls: Array) -> Array:
    """`controls`, with zeros for any row whose mean is plainly not zero.

    Without volatility a gain is a constant rounding error, which a regression would scale up into part of the value.
    """
    return controls * (4 * controls.mean(axis=1) ** 2 < (controls**2).mean(axis=1))[:, None]


def _features(columns: Array, known: int, moneyness: Array, count: int) -> Array:
    """The first `count` of 1, p, p², the variables x, p³ and p x, where p and x are squashed."""
    linear, size = columns[: len(moneyness)], len(moneyness) - known - 1
    result = np.empty((4 + 2 * size, columns.shape[1]), dtype=np.float32)
    result[0], result[2], result[3 : 3 + size] = 1.0, moneyness @ linear, linear[known + 1 :]
    squashed = result[2 : 3 + size]
    squashed /= np.sqrt(_REACH + squashed * squashed)
    result[1] = result[2]
    result[2] *= result[1]
    np.multiply(result[2 : 3 + size], result[1], out=result[3 + size :])
    return result[:count]
