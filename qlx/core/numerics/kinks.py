"""Integration across a kink or a jump that falls between the nodes of a grid."""

import numpy as np
from numpy.polynomial import polynomial

from qlx.core.numerics.arrays import Array

_HALF = 3
_OFFSETS = np.arange(1 - _HALF, _HALF + 1)
_POWERS = np.arange(2 * _HALF + 1)
_TO_POLYNOMIAL = np.linalg.inv(np.vander(_OFFSETS.astype(float), increasing=True))  # (power, node)
_TO_VALUE_AND_SLOPE = np.zeros((2 * _HALF, 2, _POWERS.size))
_TO_VALUE_AND_SLOPE[:, 0, :-1] = _TO_POLYNOMIAL.T
_TO_VALUE_AND_SLOPE[:, 1, :-2] = polynomial.polyder(_TO_POLYNOMIAL).T


def _corrections() -> Array:
    """(power, node): the weight of each node in the integral from a root onwards, less its plain 0 or 1."""
    table = -polynomial.polyint(_TO_POLYNOMIAL)
    cell = -table.sum(axis=0)
    table[0] = np.cumsum(cell) - (_OFFSETS > 0)
    return table


_CORRECTIONS = _corrections()


def indicator(level: Array) -> Array:
    """Weights w such that sum(w f) integrates a smooth f over {level > 0} to sixth order in the spacing.

    Away from the boundary they are 0 or 1. On each grid line that crosses it, the root is located and the six nodes
    around it take the weights that integrate f's local polynomial from that root on. So `level * indicator(level)`
    is max(level, 0) with its kink integrated. The weights move continuously as the boundary passes a node.
    """
    inside = level > 0
    weights = inside.astype(float)
    if level.ndim == 0 or max(level.shape) < 2 * _HALF:
        return weights
    axis = _steepest_axis(inside) if level.ndim > 1 else 0
    size = level.shape[axis]
    lines = inside.swapaxes(0, axis)
    crossings = lines[_HALF - 1 : size - _HALF] != lines[_HALF : size - _HALF + 1]
    if level.ndim == 1:
        first, stride = crossings.nonzero()[0], 1
    else:
        first = np.ravel_multi_index(crossings.swapaxes(0, axis).nonzero(), level.shape)
        stride = int(np.prod(level.shape[axis + 1 :]))
    if not first.size:
        return weights
    nodes = first[:, None] + stride * _POWERS[:-1]
    values = level.take(nodes)
    left, right = values[:, _HALF - 1], values[:, _HALF]
    rise = right - left
    root = -left / rise
    # Scaled so that every crossing rises by one; the floor on the slope then keeps Newton's step bounded.
    curves = ((values / rise[:, None]) @ _TO_VALUE_AND_SLOPE.reshape(2 * _HALF, -1)).reshape(-1, 2, _POWERS.size)
    for _ in range(2):
        at_root = curves @ (root[:, None] ** _POWERS)[:, :, None]
        root = np.minimum(np.maximum(root - at_root[:, 0, 0] / np.maximum(at_root[:, 1, 0], 0.25), 0.0), 1.0)
    corrections = (root[:, None] ** _POWERS @ _CORRECTIONS) * np.sign(rise)[:, None]
    weights = np.ascontiguousarray(weights)
    np.add.at(weights.reshape(-1), nodes.ravel(), corrections.ravel())
    return weights


def _steepest_axis(inside: "np.ndarray") -> int:
    """The axis that crosses the boundary most often in the middle of the grid, where the probability is."""
    middle = inside[tuple(slice(size // 5, size - size // 5) for size in inside.shape)]
    counts = [
        np.count_nonzero(np.diff(middle, axis=axis)) + 0.5 if size >= 2 * _HALF else 0.0
        for axis, size in enumerate(inside.shape)
    ]
    return int(np.argmax(counts))
