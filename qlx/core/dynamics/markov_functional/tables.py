"""Smooth functions of one variable, held as values on a grid."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import scipy
from numpy.polynomial import hermite_e

from qlx.core.numerics.arrays import Array

_ORDER = 6
_NARROWEST = 1.3  # in spacings: the trapezoidal rule cannot resolve a narrower bell
# Row k: the Hermite polynomial He(2k) over k!, in powers of the square of its argument.
_EVEN_HERMITE = np.array(
    [
        np.pad(hermite_e.herme2poly([0] * 2 * k + [1])[::2], (0, _ORDER - k)) / math.factorial(k)
        for k in range(_ORDER + 1)
    ]
)


def bell(distances: Array, spacing: float, deviation: float) -> Array:
    """Weights of nodes at `distances` from the mean of a normal variable, whose `deviation` may even be zero.

    A density that is too narrow for the grid is replaced by a wider one times the Hermite series that undoes the
    widening, which for no deviation is an interpolation.
    """
    width = max(deviation, _NARROWEST * spacing)
    squares = np.minimum(np.square(distances / width), 200.0)
    weights: Array = np.exp(-0.5 * squares)
    weights *= (squares < 200.0) * (spacing / (width * math.sqrt(2 * math.pi)))
    if width > deviation:
        coefficients = (0.5 * (deviation / width) ** 2 - 0.5) ** np.arange(_ORDER + 1) @ _EVEN_HERMITE
        series = np.full_like(squares, coefficients[-1])
        for coefficient in coefficients[-2::-1]:
            series *= squares
            series += coefficient
        weights *= series
    return weights


def kernel(means: Array, nodes: Array, deviation: float) -> Array:
    """(*means.shape, nodes): from values on even `nodes` to their expectation around each mean. Rows sum to one."""
    weights = bell(np.clip(means, nodes[0], nodes[-1])[..., None] - nodes, nodes[1] - nodes[0], deviation)
    weights /= weights.sum(axis=-1, keepdims=True)
    return weights


def cumulative(values: Array, spacing: float) -> Array:
    """The integral from the first node to each node, along the first axis, to fourth order."""
    cells = (values[1:] + values[:-1]) / 2
    cells[1:-1] += (2 * cells[1:-1] - values[3:] - values[:-3]) / 24
    result = np.zeros_like(values)
    np.cumsum(cells * spacing, axis=0, out=result[1:])
    return result


def hermite(points: Any, nodes: Array, values: Array, slopes: Array | None = None) -> Array:
    """Cubic interpolation between increasing `nodes`, continued as a straight line beyond them."""
    slopes = np.gradient(values, nodes) if slopes is None else slopes
    inside = np.clip(points, nodes[0], nodes[-1])
    left = np.clip(np.searchsorted(nodes, inside) - 1, 0, nodes.size - 2)
    width = np.maximum(nodes[left + 1] - nodes[left], 1e-300)
    t, rise = (inside - nodes[left]) / width, values[left + 1] - values[left]
    bulge = (1 - t) * (slopes[left] * width - rise) - t * (slopes[left + 1] * width - rise)
    beyond = (points - inside) * np.where(points < inside, slopes[0], slopes[-1])
    return values[left] + t * (rise + (1 - t) * bulge) + beyond


def normal_scores(points: Array, nodes: Array, weights: Array, reach: float) -> Array:
    """At `points`, the normal quantile of the distribution that has `weights` on even `nodes`.

    Past `reach` deviations the weights show the grid's edge, so the scores go on in a straight line.
    """
    shares = weights / weights.sum()
    below, above = cumulative(shares, 1.0), cumulative(shares[::-1], 1.0)[::-1]
    scores = np.where(below < above, 1.0, -1.0) * scipy.special.ndtri(np.clip(np.minimum(below, above), 1e-300, 1.0))
    middle = int(np.argmax(below >= above))
    bad = np.flatnonzero((np.abs(scores) > reach) | (shares <= 0))
    kept = slice(bad[bad < middle].max(initial=1) + 1, bad[bad > middle].min(initial=nodes.size - 2))
    scores, nodes = scores[kept], nodes[kept]
    if scores.size < 4:
        return np.full(points.shape, np.nan)
    slopes = shares[kept] * np.exp(scores**2 / 2) * (math.sqrt(2 * math.pi) / (nodes[1] - nodes[0]))
    return hermite(points, nodes, scores, slopes)


def cubic_weights(fractions: Array) -> list[Array]:
    """The weights of nodes -1, 0, 1 and 2 in the cubic through them, at `fractions` of the way from 0 to 1."""
    inner = fractions * (fractions - 1)
    outer = inner * 0.5 - 1
    inner /= 6
    return [inner * (2 - fractions), outer * (fractions - 1), outer * -fractions, inner * (fractions + 1)]


def locate(points: Array, nodes: Array) -> tuple[Any, Array]:
    """For each point, the first of the four even `nodes` around it, and its fraction for `cubic_weights`."""
    positions = (points - nodes[1]) / (nodes[1] - nodes[0])
    np.clip(positions, 0.0, nodes.size - 3 - 1e-9, out=positions)
    first = positions.astype(np.intp)
    positions -= first
    return first, positions


def deposit(first: Any, fractions: Array, weights: Array, size: int) -> Array:
    """The transpose of cubic interpolation: `weights` at located points, moved to `size` nodes."""
    total = np.zeros(size + 3)
    for offset, share in enumerate(cubic_weights(fractions)):
        share *= weights
        total[offset : size + offset] += np.bincount(first.ravel(), share.ravel(), size)
    return total[:size]


@cache
def _cardinal_splines(count: int) -> Any:
    return scipy.interpolate.CubicSpline(np.linspace(0.0, 1.0, count), np.eye(count), bc_type="natural")


def spline_basis(points: Array, low: float, high: float, count: int) -> Array:
    """(points, count): from values at even knots between `low` and `high` to their spline, flat outside."""
    return _cardinal_splines(count)(np.clip((points - low) / (high - low), 0.0, 1.0))


def fit_spline(errors: Callable[[Array], tuple[Array, Array]], start: Array, stiffness: float) -> Array:
    """The knot values that minimise the squares of `errors` (which also gives their Jacobian) and of the bending."""
    bending = stiffness * np.diff(np.eye(start.size), 2, axis=0)
    known: dict[bytes, tuple[Array, Array]] = {}

    def both(values: Array) -> tuple[Array, Array]:
        key = values.tobytes()
        if key not in known:
            residuals, jacobian = errors(np.clip(values, -30.0, 10.0))
            known[key] = np.concatenate([residuals, bending @ values]), np.vstack([jacobian, bending])
        return known[key]

    def cost(values: Array) -> float:
        return float(np.nan_to_num(np.sum(both(values)[0] ** 2), nan=np.inf))

    values, damping = start, 0.0
    for _ in range(40):
        residuals, jacobian = both(values)
        normal = jacobian.T @ jacobian
        move = -np.linalg.solve(normal + (damping + 1e-14) * np.eye(start.size), jacobian.T @ residuals)
        move /= max(1.0, np.abs(move).max())
        if np.abs(jacobian @ move).max() < 1e-6:
            break
        if cost(values + move) < cost(values):
            values, damping = values + move, damping / 10
        else:
            damping = max(10 * damping, 1e-4 * float(np.trace(normal)) / start.size)
    return np.clip(values, -30.0, 10.0)
