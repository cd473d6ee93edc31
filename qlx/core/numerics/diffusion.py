"""The heat equation with constant coefficients on a tensor grid, by alternating directions."""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce

import numpy as np
import scipy

from qlx.core.numerics.arrays import Array
from qlx.core.numerics.convolution import transform

_FIRST = np.array([1.0, -8.0, 0.0, 8.0, -1.0]) / 12
_SECOND = np.array([-1.0, 16.0, -30.0, 16.0, -1.0]) / 12
_THETA = 0.5 + math.sqrt(3) / 6  # makes Hundsdorfer-Verwer stable with mixed terms in up to five dimensions
_DAMPING_STEPS = 4

Operator = Callable[[Array], Array]


def _difference(stencil: Array, size: int, axis: int, dimensions: int) -> Operator:
    """The five-point `stencil` along `axis`; zero on the two outermost nodes, which therefore keep their values."""
    if dimensions == 1:

        def apply(values: Array) -> Array:
            result = scipy.ndimage.correlate1d(values, stencil)
            result[:2] = result[-2:] = 0.0
            return result

        return apply
    return partial(transform, _dense(stencil, size), axis=axis)


def _dense(stencil: Array, size: int) -> Array:
    matrix, rows = np.zeros((size, size)), np.arange(2, size - 2)[:, None]
    matrix[rows, rows + np.arange(-2, 3)] = stencil
    return matrix


def _solver(stencil: Array, size: int, axis: int, dimensions: int) -> Operator:
    """(1 - stencil)^-1 along `axis`. Every line has the same matrix, so for many lines its inverse is fastest."""
    if dimensions > 1:
        return partial(transform, np.linalg.inv(np.eye(size) - _dense(stencil, size)), axis=axis)
    bands = np.zeros((7, size))
    for offset in range(-2, 3):
        bands[4 - offset, 2 + offset : size - 2 + offset] = -stencil[2 + offset]
    bands[4] += 1.0
    factors, pivots, _ = scipy.linalg.lapack.dgbtrf(bands, 2, 2)
    return lambda values: scipy.linalg.lapack.dgbtrs(factors, 2, 2, values, pivots)[0]


class Diffusion:
    """u(1) from u(0), where du/ds = sum of covariance[a, b] d2u/dx_a dx_b / 2: that is, E[u(x + N(0, covariance))].

    It takes `steps` steps of the Hundsdorfer-Verwer scheme, which is of second order, with the mixed terms explicit
    and differences of fourth order in space. If the steps are long for the grid, the first is made of fully implicit
    ones instead (Rannacher's start), which damp what a kink leaves on the scale of the grid.
    """

    def __init__(self, covariance: Array, axes: Sequence[Array], steps: int) -> None:
        spacings = np.array([nodes[1] - nodes[0] for nodes in axes])
        self._rates = covariance / np.outer(spacings, spacings) / steps  # per step, in units of the grid
        self._sizes = [nodes.size for nodes in axes]
        self._steps = steps
        self._damped = bool(np.diag(self._rates).max() > 1.0)
        self._seconds = self._per_axis(_difference, 0.5)
        self._firsts = [_difference(_FIRST, size, a, len(axes)) for a, size in enumerate(self._sizes) if len(axes) > 1]

    def __call__(self, values: Array) -> Array:
        if self._damped:
            solvers = self._per_axis(_solver, 0.5 / _DAMPING_STEPS)
            for _ in range(_DAMPING_STEPS):
                values = _solve(solvers, values + self._mixed(values) / _DAMPING_STEPS)
        solvers = self._per_axis(_solver, 0.5 * _THETA)
        for _ in range(self._steps - self._damped):
            change = self._change(values)
            predicted = values + _solve(solvers, change)
            values = predicted + _solve(solvers, values - predicted + (change + self._change(predicted)) / 2)
        return values

    def _per_axis(self, build: Callable[[Array, int, int, int], Operator], scale: float) -> list[Operator]:
        sizes = self._sizes
        return [build(_SECOND * scale * self._rates[a, a], size, a, len(sizes)) for a, size in enumerate(sizes)]

    def _change(self, values: Array) -> Array:
        total = self._seconds[0](values)
        for second in self._seconds[1:]:
            total += second(values)
        if self._firsts:
            total += self._mixed(values)
        return total

    def _mixed(self, values: Array) -> Array:
        total = np.zeros_like(values)
        slopes = [first(values) for first in self._firsts[:-1]]
        for b in range(1, len(self._firsts)):
            total += self._firsts[b](reduce(np.add, (self._rates[a, b] * slopes[a] for a in range(b))))
        return total


def _solve(solvers: Sequence[Operator], values: Array) -> Array:
    for solver in solvers:
        values = solver(values)
    return values
