"""The expectation of a function on one tensor grid, given a Gaussian step from the nodes of another."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from qlx.core.numerics.arrays import Array

# Values grow exponentially towards the edges. Times exp(-TAPER |y|^2 / 2) they vanish there and have a Fourier
# series. Less leaves a jump at the edge that rings; more magnifies the noise in the tails when it is divided out.
TAPER = 0.7
_NEGLIGIBLE_DEVIATIONS = 6.5


def tilt(transition: Array, taper: float = TAPER) -> Array:
    """K = (1 - taper S)^-1, by which the taper stretches the step y' = transition y + N(0, S)."""
    identity = np.eye(len(transition))
    return np.linalg.inv(identity - taper * (identity - transition @ transition.T))


def along(axis: int, vector: "np.ndarray", dimensions: int) -> "np.ndarray":
    """`vector`, shaped to broadcast along one axis."""
    return vector.reshape([-1 if position == axis else 1 for position in range(dimensions)])


def _quadratic_form(matrix: Array, axes: Sequence[Array]) -> Array:
    """x matrix x on the tensor grid of `axes`."""
    total = np.zeros([1] * len(axes))
    for a, axis in enumerate(axes):
        x = along(a, axis, len(axes))
        cross = sum(2 * matrix[a, b] * along(b, axes[b], len(axes)) for b in range(a))
        total = total + (cross + matrix[a, a] * x) * x
    return total


def transform(matrix: "np.ndarray", values: "np.ndarray", axis: int) -> "np.ndarray":
    """`matrix` applied along one axis of `values`."""
    shape = values.shape
    if axis == values.ndim - 1:
        return _last_axis(values, matrix.T)
    flat = values.reshape(math.prod(shape[:axis]), shape[axis], -1)
    result: np.ndarray = (matrix @ flat).reshape(*shape[:axis], -1, *shape[axis + 1 :])
    return result


def _waves(points: Array, frequencies: Array) -> "np.ndarray":
    """exp(i x w) for evenly spaced frequencies, by products: far cheaper than that many sines."""
    table = np.empty((points.size, frequencies.size), dtype=complex)
    table[:, 0] = np.exp(1j * frequencies[0] * points)
    if frequencies.size > 1:
        table[:, 1:] = np.exp(1j * (frequencies[1] - frequencies[0]) * points)[:, None]
    return np.cumprod(table, axis=1)


class GaussianStep:
    """E[f(y') | y] for standard normal y and y' = transition y + noise, from f on the `later` grid to the `earlier`.

    f is read as its trigonometric interpolant, so the step is exact for smooth functions however small the noise,
    and regridding costs nothing more. `tilt(transition) @ transition` must be lower triangular: the sum over
    frequencies then goes one axis at a time, each a matrix product.
    """

    def __init__(self, transition: Array, earlier: Sequence[Array], later: Sequence[Array]) -> None:
        dimensions = len(later)
        stretch = tilt(transition)
        shear = stretch @ transition
        noise = (np.eye(dimensions) - transition @ transition.T) @ stretch
        narrowest = 1 / np.sqrt(np.diag(np.linalg.inv(noise + 1e-12 * np.eye(dimensions))))

        frequencies, self._analysis = [], []
        for a, nodes in enumerate(later):
            spacing, last = nodes[1] - nodes[0], a == dimensions - 1
            count = (nodes.size + int(3 * math.sqrt(max(noise[a, a], 0.0)) / spacing)) | 1
            unit = 2 * math.pi / (count * spacing)
            top = min(count // 2, int(_NEGLIGIBLE_DEVIATIONS / (narrowest[a] * unit)) + 1)
            frequencies.append(unit * np.arange(0 if last else -top, top + 1))
            matrix = _waves(-nodes, frequencies[a]) * (np.exp(-TAPER / 2 * nodes**2) / count)[:, None]
            if last:
                matrix[:, 1:] *= 2  # the function is real, so half of the spectrum stands for all of it
            self._analysis.append(matrix.view(float) if last else np.ascontiguousarray(matrix.T))

        self._damping = np.exp(-0.5 * _quadratic_form(noise, frequencies))
        self._synthesis = [_waves(shear[a, a] * earlier[a], frequencies[a]) for a in range(dimensions)]
        self._synthesis[-1] = np.ascontiguousarray(self._synthesis[-1].conj().view(float).T)
        self._phases = []
        for a in range(dimensions - 1):
            pairs = []
            for b in range(a + 1, dimensions):
                shape = [1] * dimensions
                shape[a], shape[b] = earlier[a].size, frequencies[b].size
                pairs.append(_waves(shear[b, a] * earlier[a], frequencies[b]).reshape(shape))
            self._phases.append(reduce(np.multiply, pairs))
        exponent = _quadratic_form(TAPER / 2 * transition.T @ shear, earlier)
        exponent += 0.5 * math.log(np.linalg.det(stretch))
        self._untaper = np.exp(exponent, out=exponent)

    @property
    def nbytes(self) -> int:
        parts = (*self._analysis, *self._synthesis, *self._phases, self._damping, self._untaper)
        return sum(part.nbytes for part in parts)

    def expect(self, values: Array) -> Array:
        spectrum = _last_axis(values, self._analysis[-1]).view(complex)
        for a in reversed(range(values.ndim - 1)):
            spectrum = transform(self._analysis[a], spectrum, a)
        spectrum *= self._damping
        for a, phase in enumerate(self._phases):
            spectrum = transform(self._synthesis[a], spectrum, a)
            spectrum *= phase
        result = _last_axis(spectrum.view(float), self._synthesis[-1])
        result *= self._untaper
        return result

    def spread(self, weights: Array) -> Array:
        """The transpose of `expect`: it carries state prices forward."""
        spectrum = _last_axis(weights * self._untaper, self._synthesis[-1].T).view(complex)
        for a in reversed(range(weights.ndim - 1)):
            spectrum = transform(self._synthesis[a].conj().T, spectrum * self._phases[a].conj(), a)
        spectrum *= self._damping
        for a in range(weights.ndim - 1):
            spectrum = transform(self._analysis[a].conj().T, spectrum, a)
        return _last_axis(spectrum.view(float), self._analysis[-1].T)


def _last_axis(values: Array, matrix: Array) -> Array:
    if values.ndim == 1:
        return values @ matrix
    return (values.reshape(-1, values.shape[-1]) @ matrix).reshape(*values.shape[:-1], -1)
