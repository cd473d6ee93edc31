"""Integration across a kink or a jump that falls between the nodes of a grid."""

import math

import numpy as np
from numpy.polynomial import polynomial

from qlx.core.numerics.arrays import Array

_HALF = 8  # nodes on each side of a root whose weights change
_ROOT_HALF = 3  # and those that locate it
_OFFSETS = np.arange(1 - _HALF, _HALF + 1)
_POWERS = np.arange(2 * _HALF + 1)


def _lagrange(half: int) -> Array:
    """(power, node): the interpolating polynomials of the nodes 1 - half, ..., half."""
    nodes = np.arange(1.0 - half, half + 1)
    others = [nodes[nodes != node] for node in nodes]
    return np.array([polynomial.polyfromroots(r) / np.prod(node - r) for node, r in zip(nodes, others, strict=True)]).T


def _value_and_slope() -> Array:
    """From the values at the nodes to the coefficients of the level's polynomial and of its derivative."""
    table = np.zeros((2 * _HALF, 2, 2 * _ROOT_HALF))
    middle = table[_HALF - _ROOT_HALF : _HALF + _ROOT_HALF]
    middle[:, 0] = _lagrange(_ROOT_HALF).T
    middle[:, 1, :-1] = polynomial.polyder(_lagrange(_ROOT_HALF)).T
    return table.reshape(2 * _HALF, -1)


def _corrections() -> Array:
    """(power, node): the weight of each node in the integral from a root onwards, less its plain 0 or 1."""
    table = -polynomial.polyint(_lagrange(_HALF))
    table[0] = np.cumsum(-table.sum(axis=0)) - (_OFFSETS > 0)
    return table


_VALUE_AND_SLOPE, _CORRECTIONS = _value_and_slope(), _corrections()


def indicator(level: Array) -> Array:
    """Weights w such that sum(w f) integrates a smooth f over {level > 0} to high order in the spacing.

    Away from the boundary they are 0 or 1. On each grid line that crosses it, the root is located and the nodes
    around it take the weights that integrate f's local polynomial from that root on. So `level * indicator(level)`
    is max(level, 0) with its kink integrated. The weights move continuously as the boundary passes a node. Crossings
    in the outermost cells are left as they are.
    """
    inside = np.ascontiguousarray(level > 0) if level.ndim else level > 0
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
        stride = math.prod(level.shape[axis + 1 :])
    if not first.size:
        return weights
    nodes = first[:, None] + stride * _POWERS[:-1]
    values = level.take(nodes)
    rise = values[:, _HALF] - values[:, _HALF - 1]
    # Scaled so that every crossing rises by one; the floor on the slope then keeps Newton's step bounded.
    values /= rise[:, None]
    root = -values[:, _HALF - 1]
    curves = (values @ _VALUE_AND_SLOPE).reshape(-1, 2, 2 * _ROOT_HALF)
    for _ in range(2):
        at_root = curves @ _powers(root, 2 * _ROOT_HALF)[:, :, None]
        root = np.minimum(np.maximum(root - at_root[:, 0, 0] / np.maximum(at_root[:, 1, 0], 0.25), 0.0), 1.0)
    corrections = (_powers(root, _POWERS.size) @ _CORRECTIONS) * np.sign(rise)[:, None]
    np.add.at(weights.reshape(-1), nodes.ravel(), corrections.ravel())
    return weights


def _powers(x: Array, count: int) -> Array:
    # Many roots are cheaper by products, a few by one call.
    return np.vander(x, count, increasing=True) if x.size > 8 else x[:, None] ** _POWERS[:count]


def _steepest_axis(inside: "np.ndarray") -> int:
    """The axis that crosses the boundary most often in the middle of the grid, where the probability is."""
    middle = inside[tuple(slice(size // 5, size - size // 5) for size in inside.shape)]
    counts = [
        np.count_nonzero(np.diff(middle, axis=axis)) + 0.5 if size >= 2 * _HALF else 0.0
        for axis, size in enumerate(inside.shape)
    ]
    return int(np.argmax(counts))
