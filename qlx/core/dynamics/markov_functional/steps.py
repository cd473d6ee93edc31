"""Grids of the drivers, and the transitions between them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qlx.core.dynamics.markov_functional.tables import cubic_weights, deposit, kernel, locate
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.convolution import along

# By the number of factors: the nodes on each axis at an accuracy of one, and the deviations that they span.
_NODES = {1: (141,), 2: (61, 121), 3: (43, 43, 56)}
_REACH = {1: 7.5, 2: 6.0, 3: 5.0}
_UPSAMPLING = 3


@dataclass(frozen=True)
class Resolution:
    nodes: tuple[int, ...]
    reach: float

    @staticmethod
    def of(factors: int, accuracy: float) -> "Resolution":
        return Resolution(tuple(round(n * accuracy) for n in _NODES[factors]), _REACH[factors] * accuracy**0.25)


@dataclass(frozen=True, eq=False)
class Grid:
    """The drivers are `shear` times the coordinates on `axes`. It makes the step into this grid uncorrelated."""

    axes: Sequence[Array]
    shear: Array

    @staticmethod
    def origin(factors: int) -> "Grid":
        return Grid([np.zeros(1)] * factors, np.eye(factors))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(nodes.size for nodes in self.axes)

    def driver(self, number: int) -> Any:
        """Its values, which vary along the axes up to its own."""
        return sum(along(a, self.shear[number, a] * self.axes[a], len(self.axes)) for a in range(number + 1))

    def drivers(self) -> list[Array]:
        return [self.driver(number) for number in range(len(self.axes))]


class Step:
    """A Gaussian step from each node of one grid to a new `grid`, one axis at a time.

    `means` are those of the drivers, and the last may be any function of the node if there are several. The grid is
    `cover`, or covers where the step takes each of its measures, which are weights of the nodes. With a `bend` b, the
    noise e that is the last driver's own becomes log(1 + b e) / b.
    """

    def __init__(
        self,
        means: Sequence[Array],
        covariance: Array,
        cover: "tuple[Sequence[Array], Resolution] | Grid",
        *,
        bend: float = 0.0,
    ) -> None:
        root = np.linalg.cholesky(covariance)
        deviations = np.diag(root)
        shear = cover.shear if isinstance(cover, Grid) else root / deviations
        centres: list[Array] = []
        for a, mean in enumerate(means):
            centres.append(mean - sum(shear[a, b] * centres[b] for b in range(a)))
        if not isinstance(cover, Grid):
            measures, resolution = cover
            spans = [_span(c, d, measures, resolution.reach) for c, d in zip(centres, deviations, strict=True)]
            if bend:  # which lengthens the lower tail
                reach = resolution.reach * deviations[-1]
                spans[-1] = spans[-1][0] + reach + math.log(max(1 - bend * reach, 0.1)) / bend, spans[-1][1]
            cover = Grid([np.linspace(*span, size) for span, size in zip(spans, resolution.nodes, strict=True)], shear)
        self.grid, axes = cover, cover.axes
        self._first = kernel(centres[0].ravel(), axes[0], deviations[0])
        self._second = kernel(centres[1][..., 0], axes[1], deviations[1]) if len(axes) == 3 else None
        if len(axes) > 1:
            # The last axis is smoothed on a finer grid, which is then read at each node's own mean.
            self._fine = np.linspace(axes[-1][0], axes[-1][-1], _UPSAMPLING * axes[-1].size)
            self._centres = centres[-1]
            noise = _bent_kernel if bend else lambda means, nodes, deviation, _: kernel(means, nodes, deviation)
            self._last = noise(self._fine, axes[-1], deviations[-1], bend)

    def shift(self, change: Array) -> None:
        """Add to the last driver's mean."""
        self._centres = self._centres + change

    def _located(self) -> tuple[Any, Array]:
        first, fractions = locate(self._centres, self._fine)
        first += (np.arange(first[..., 0].size) * self._fine.size).reshape(*first.shape[:-1], 1)
        return first, fractions

    def expect(self, values: Array) -> Array:
        """The expectation from each earlier node. Values that vary along the first axis alone stay so."""
        if values.size > len(values):
            values = np.broadcast_to(values, self.grid.shape)
        result = (self._first @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])
        if values.size == len(values):
            return result
        if self._second is not None:
            result = self._second @ result
        smooth = (result.reshape(-1, result.shape[-1]) @ self._last.T).ravel()
        first, fractions = self._located()
        total = np.zeros(first.shape)
        for offset, share in enumerate(cubic_weights(fractions)):
            share *= smooth[offset:].take(first)
            total += share
        return total

    def spread(self, weights: Array) -> Array:
        """The transpose of `expect`: it carries state prices forward."""
        if weights.ndim > 1:
            fine = deposit(*self._located(), weights, weights[..., 0].size * self._fine.size)
            weights = (fine.reshape(-1, self._fine.size) @ self._last).reshape(*weights.shape[:-1], -1)
        if self._second is not None:
            weights = self._second.swapaxes(1, 2) @ weights
        return (self._first.T @ weights.reshape(len(weights), -1)).reshape(self.grid.shape)


def marginal(weights: Array, shape: tuple[int, ...]) -> Array:
    """`weights`, summed along the axes on which `shape` is one."""
    return weights.sum(axis=tuple(a for a, size in enumerate(shape) if size == 1), keepdims=True)


def _span(centres: Array, deviation: float, measures: Sequence[Array], reach: float) -> tuple[float, float]:
    ends = []
    for measure in measures:
        weights = marginal(measure, centres.shape)
        total = weights.sum()
        mean = np.vdot(weights, centres) / total
        spread = math.sqrt(max(np.vdot(weights * centres, centres) / total - mean**2, 0.0) + deviation**2)
        ends += [mean - reach * spread, mean + reach * spread]
    return min(ends), max(ends)


def _bent_kernel(means: Array, nodes: Array, deviation: float, bend: float) -> Array:
    count = math.ceil((nodes[-1] - nodes[0]) / (min(nodes[1] - nodes[0], deviation) / 2))
    points = np.linspace(nodes[0], nodes[-1], min(count, 4000))
    growth = np.exp(np.clip(bend * (points - means[:, None]), -30.0, 30.0))
    weights = np.exp(-0.5 * np.minimum(((growth - 1) / (bend * deviation)) ** 2, 400.0)) * growth
    return weights / weights.sum(axis=1, keepdims=True) @ kernel(points, nodes, 0.0)
