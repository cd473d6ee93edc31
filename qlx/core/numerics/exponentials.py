"""Integrals of products of exponentials, free of cancellation as a rate goes to zero.

The textbook forms divide by the rates. Here each function is its power series in u on [0, 1], and the integral of a
product is a quadratic form in the coefficients. For |rate| <= 1 that is exact to rounding.
"""

import numpy as np

from qlx.core.numerics.arrays import Array

MAX_RATE = 1.0
_POWERS = np.arange(19)
_FACTORIALS = np.cumprod(np.maximum(_POWERS, 1.0))
_MOMENTS = 1.0 / (_POWERS[:, None] + _POWERS + 1.0)


def exponential(rate: Array) -> Array:
    """The series of exp(rate u), on a new last axis."""
    series = np.ones((*rate.shape, _POWERS.size))
    series[..., 1:] = rate[..., None]
    return np.cumprod(series, axis=-1) / _FACTORIALS


def integrated_exponential(rate: Array) -> Array:
    """The series of (exp(rate u) - 1) / rate."""
    series = np.zeros((*rate.shape, _POWERS.size))
    series[..., 1:] = exponential(rate)[..., :-1] / _POWERS[1:]
    return series


def product_integrals(series: Array) -> Array:
    """The integrals over [0, 1] of all pairs of functions: (..., n, terms) to (..., n, n)."""
    return series @ _MOMENTS @ np.swapaxes(series, -1, -2)


def mean_exponential(rate: Array) -> Array:
    """(exp(rate) - 1) / rate, for any rate."""
    safe = np.where(rate == 0, 1.0, rate)
    return np.where(rate == 0, 1.0, np.expm1(safe) / safe)
