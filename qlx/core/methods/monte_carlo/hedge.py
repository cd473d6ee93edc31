"""Hedge ratios as functions of the state, fitted to leave the least variance.

An option's delta is an S-shaped function of its moneyness and its gamma a bump, which polynomials follow badly. So the
ratios are built from bounded functions: of the state variables, and of a linear estimate of the chance of exercise.
"""

from dataclasses import dataclass

import numpy as np

from qlx.core.numerics.arrays import Array
from qlx.core.numerics.regression import Basis, least_squares
from qlx.core.numerics.wide import product

_COLUMNS = 110
_REACH = 4.0  # the square of the size at which squashing sets in
_FARTHEST = 4.5  # standard deviations
_POINTS_PER_COLUMN = 40


@dataclass(frozen=True, eq=False)
class Hedge:
    """`moneyness` weighs the known values, a constant, then the variables as `basis` standardises them.

    `ratios` are (gains, features), in units of `size`. They and the features have single precision, which is enough,
    as no error in a hedge ratio is a bias.
    """

    basis: Basis
    moneyness: Array
    ratios: Array
    size: float

    def __call__(self, known: Array, variables: Array, gains: Array) -> Array:
        """The hedge's gain on each path."""
        features = _features(known, _standardised(self.basis, variables), self.moneyness, self.ratios.shape[1])
        held = product(self.ratios, features, np.empty(gains.shape, dtype=np.float32))
        return self.size * np.einsum("jp,jp->p", held, gains)


def fit_hedge(
    basis: Basis,
    variables: Array,
    columns: Array,
    known: int,
    gains: Array,
    target: Array,
    exercised: Array,
    weights: Array,
) -> tuple[Array, Hedge]:
    """One regression of `target` on the columns and on the hedge's gain: the columns' coefficients, and the hedge.

    The columns start with the `known` values and a constant. `exercised` is one on the paths that go on to exercise,
    and minus one on those that are forced to.
    """
    standard = _standardised(basis, variables)
    moneyness = least_squares(np.vstack([columns[: known + 1], standard]), 6 * exercised - 3)
    room = min(_COLUMNS, target.size // _POINTS_PER_COLUMN) // max(len(gains), 1)
    features = _features(columns[:known], standard, moneyness, room)
    # In units of their own size, so that squares of notionals cannot overflow.
    sizes = np.abs(gains).max(axis=1, initial=1e-300)[:, None]
    lengths, unit = np.abs(columns).max(axis=1, initial=1e-300), np.abs(target).max(initial=1e-300)
    design = np.empty((len(columns) + len(gains) * len(features), target.size), dtype=np.float32)
    np.multiply(columns / lengths[:, None], weights, out=design[: len(columns)])
    products = design[len(columns) :].reshape(len(gains), len(features), target.size)
    np.multiply((gains / sizes * weights).astype(np.float32)[:, None], features, out=products)
    fit = least_squares(design, target / unit * weights) * unit
    ratios = fit[len(columns) :].reshape(products.shape[:2]) / sizes
    size = float(np.abs(ratios).max(initial=0.0)) or 1.0
    return fit[: len(columns)] / lengths, Hedge(basis, moneyness, (ratios / size).astype(np.float32), size)


def without_drifts(controls: Array) -> Array:
    """`controls`, with zeros for any row whose mean is plainly not zero.

    Without volatility a gain is a constant rounding error, which a regression would scale up into part of the value.
    """
    return controls * (4 * controls.mean(axis=1) ** 2 < (controls**2).mean(axis=1))[:, None]


def _standardised(basis: Basis, variables: Array) -> Array:
    result, scratch = np.empty((len(basis.rows), variables.shape[1]), dtype=np.float32), np.empty(variables.shape[1])
    for out, row, centre, scale in zip(result, basis.rows, basis.centres[:, 0], basis.scales[:, 0], strict=True):
        out[:] = np.multiply(np.subtract(variables[row], centre, out=scratch), 1 / scale, out=scratch)
    return np.clip(result, -_FARTHEST, _FARTHEST, out=result)


def _features(known: Array, standard: Array, moneyness: Array, count: int) -> Array:
    """The first `count` of 1, p, p², the variables x, p³ and p x, where p and x are squashed."""
    size, edge = len(standard), len(known)
    result = np.empty((4 + 2 * size, known.shape[1]), dtype=np.float32)
    result[0], result[2], result[3 : 3 + size] = 1.0, moneyness[:edge] @ known + moneyness[edge], standard
    result[2] += moneyness[edge + 1 :].astype(np.float32) @ standard
    squashed = result[2 : 3 + size]
    squashed /= np.sqrt(_REACH + squashed * squashed)
    result[1] = result[2]
    result[2] *= result[1]
    np.multiply(result[2 : 3 + size], result[1], out=result[3 + size :])
    return result[:count]
