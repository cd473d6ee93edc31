"""E[payoff 1{level > 0}] when both are sums of jointly lognormal terms.

Along the direction in which the level moves most, the integral is exact: a sum of normal probabilities between the
level's roots. With one factor that is all, and it is Jamshidian's formula (Black's, for two terms). Further factors
are integrated by Gauss-Hermite quadrature, where the integrand is smooth.
"""

import math
from functools import reduce

import numpy as np
import scipy

from qlx.core.errors import InputError, UnsupportedError
from qlx.core.numerics.arrays import Array

_SCAN = np.linspace(-1.0, 1.0, 81)
_ORDERS = (4, 8, 16, 32, 64, 128)
_MAX_POINTS = 70_000
_TARGET, _ACCEPTABLE = 1e-12, 2e-7


def expect_where_positive(level: Array, payoffs: Array, root: Array) -> tuple[Array, float]:
    """The expectation of each row of `payoffs` over the region, and the largest quadrature error.

    `level` and `payoffs` hold the terms' means, and `root` their logarithms' loadings on independent normals.
    """
    loadings = _loadings(level, root)
    if not loadings.shape[1]:
        return payoffs.sum(axis=1) * (level.sum() > 0), 0.0
    strengths = np.linalg.norm((np.abs(level) / np.abs(level).sum())[:, None] * loadings[:, 1:], axis=0)
    if not strengths.size:
        return _integrate(level, payoffs, loadings, []), 0.0
    scale = float(np.abs(payoffs).sum(axis=1).max())
    steepness = max(abs(level @ loadings[:, 0]) / np.abs(level).sum(), 1e-300)
    previous, error = None, math.inf
    for order in _ORDERS:
        # A direction that barely bends the boundary needs few points.
        orders = [max(2, round(order * min(1.0, 2 * (s / steepness) ** 0.4))) for s in strengths]
        if math.prod(orders) > _MAX_POINTS:
            break
        current = _integrate(level, payoffs, loadings, orders)
        error = math.inf if previous is None else float(np.abs(current - previous).max())
        previous = current
        if error <= _TARGET * scale:
            break
    if previous is None or error > _ACCEPTABLE * scale:
        raise UnsupportedError(
            f"the integral over {loadings.shape[1]} factors does not converge for this payoff; "
            "price it with RollbackEngine or LsmEngine"
        )
    return previous, error


def _loadings(level: Array, root: Array) -> Array:
    """The terms' loadings on independent normals that span the level, its gradient at the centre first."""
    if not np.isfinite(root).all() or not np.isfinite(level).all():
        raise InputError("the value overflows; check the size of the volatilities, reversions and notionals")
    weighted = (level / max(np.abs(level).sum(), 1e-300))[:, None] * root
    _, strength, directions = np.linalg.svd(weighted, full_matrices=False)
    loadings = root @ directions[strength > max(1e-7 * strength.max(initial=0.0), 1e-14)].T
    if loadings.shape[1] < 2:
        return loadings
    gradient = (level * np.exp(-(loadings**2).sum(axis=1) / 2)) @ loadings
    rotated = loadings @ np.linalg.qr(np.column_stack([gradient, np.eye(gradient.size)]))[0]
    others = np.linalg.svd(level[:, None] * rotated[:, 1:], full_matrices=False)[2]
    return np.column_stack([rotated[:, 0], rotated[:, 1:] @ others.T])


def _integrate(level: Array, payoffs: Array, loadings: Array, orders: list[int]) -> Array:
    rules = [scipy.special.roots_hermitenorm(order) for order in orders]
    weights = reduce(np.multiply.outer, [w / w.sum() for _, w in rules], np.ones(1)).ravel()
    grids = np.meshgrid(*(nodes for nodes, _ in rules), indexing="ij")
    points = np.reshape(grids, (len(orders), weights.size)).T
    slope, outer = loadings[:, 0], loadings[:, 1:]
    shifts = np.exp(points @ outer.T - (outer**2).sum(axis=1) / 2)
    result: Array = payoffs @ (weights @ (shifts * _line_probabilities(level * shifts, slope)))
    return result


def _line_probabilities(levels: Array, slope: Array) -> Array:
    """For each row of term means, the probability of {level > 0} under each term's own measure."""
    scan = _SCAN * (9.0 + np.abs(slope).max())
    inside = levels @ np.exp((scan - slope[:, None] / 2) * slope[:, None]) > 0
    row, cell = np.nonzero(inside[:, 1:] != inside[:, :-1])
    rising, crossing = inside[row, cell + 1], levels[row]
    low, high = scan[cell], scan[cell + 1]
    root = (low + high) / 2
    for _ in range(60):
        terms = crossing * np.exp((root[:, None] - slope / 2) * slope)
        value, derivative = terms.sum(axis=1), terms @ slope
        above = (value > 0) == rising
        low, high = np.where(above, low, root), np.where(above, root, high)
        newton = root - value / np.where(derivative == 0, 1e-300, derivative)
        moved = np.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
        done = np.abs(moved - root).max(initial=0.0) < 1e-10
        root = moved
        if done:
            break
    # Each tail is summed from its own side, so that a remote option keeps its relative accuracy.
    right = root > 0
    sign = np.where(rising == right, 1.0, -1.0)
    result = np.repeat(inside[:, _SCAN.size // 2, None], slope.size, axis=1).astype(float)
    np.add.at(
        result, row, sign[:, None] * scipy.special.ndtr(np.where(right, 1.0, -1.0)[:, None] * (slope - root[:, None]))
    )
    return result
