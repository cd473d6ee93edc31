"""The lattice of Gaussian dynamics: whitened tensor grids, joined by Gaussian convolutions."""

import math
from functools import cached_property, reduce
from typing import Any

import numpy as np

from qlx.core.contracts.expressions import Claim
from qlx.core.methods.rollback.exposure import GaussianExposure
from qlx.core.methods.rollback.layout import Layout
from qlx.core.numerics import kinks
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.convolution import GaussianStep, along

_KEPT_BYTES = 16_000_000
_CROWDED_SPACING = 1.7  # in deviations of a step


class GaussianGrids:
    """The part of a lattice that no curve affects. In one factor it keeps its matrices, for fast repricing."""

    def __init__(self, exposure: GaussianExposure, layout: Layout) -> None:
        self.exposure = exposure
        self.layout = layout
        self._kept: dict[tuple[str, int], Any] = {}
        self._room = _KEPT_BYTES if layout.frames.dimensions == 1 else 0
        self._latest: tuple[int, GaussianStep] | None = None

    @cached_property
    def crowded(self) -> list[bool]:
        """See `Lattice.crowded`. The first axis is the one across the exercise boundary."""
        deviations = [
            math.sqrt(max(1 - row @ row, 0.0)) for row in (step[0] for step in self.layout.frames.transitions)
        ]
        return [
            axes[0][1] - axes[0][0] > _CROWDED_SPACING * max(before, after)
            for axes, before, after in zip(self.layout.axes, deviations, [*deviations[1:], 1.0], strict=False)
        ]

    def step(self, stop: int) -> GaussianStep:
        latest = self._latest
        step: GaussianStep | None = latest[1] if latest and latest[0] == stop else self._kept.get(("step", stop))
        if step is None:
            step = GaussianStep(self.layout.frames.transitions[stop], *self.layout.axes[stop - 1 : stop + 1])
            self._keep(("step", stop), step, step.nbytes)
            self._latest = stop, step
        return step

    def bond_factors(self, stop: int, right: int) -> list[Array]:
        """For each axis, the (nodes, bonds) factors whose product is the value of each bond that `right` enters."""
        factors: list[Array] | None = self._kept.get(("bonds", stop))
        if factors is None:
            loadings = self.exposure.bonds[self.exposure.live[right]] @ self.layout.frames.projections[stop]
            axes = self.layout.axes[stop]
            factors = [np.exp((nodes[:, None] - a / 2) * a) for nodes, a in zip(axes, loadings.T, strict=True)]
            self._keep(("bonds", stop), factors, sum(factor.nbytes for factor in factors))
        return factors

    def _keep(self, key: tuple[str, int], item: Any, size: int) -> None:
        if size < self._room:
            self._kept[key] = item
            self._room -= size


def normal_weights(nodes: Array) -> Array:
    """The trapezoidal weights of a standard normal."""
    return np.exp(-(nodes**2) / 2) * float((nodes[1] - nodes[0]) / math.sqrt(2 * math.pi))


class GaussianLattice:
    """A `Lattice`: grids, with the weights that today's curves give the bonds."""

    def __init__(self, grids: GaussianGrids, weights: Array) -> None:
        self.layout = grids.layout
        self._grids = grids
        self._weights = weights
        self.exposure = grids.exposure
        self._axes = grids.layout.axes
        self._frames = grids.layout.frames

    def shape(self, stop: int) -> tuple[int, ...]:
        return tuple(nodes.size for nodes in self._axes[stop])

    def observe(self, stop: int, claim: Claim) -> Any:
        exposure, axes = self.exposure, self._axes[stop]
        loading = exposure.state.loading(claim.unit, claim.maturity) - exposure.numeraire
        slopes = loading @ self._frames.projections[stop]
        factors = [along(a, np.exp(slopes[a] * nodes), len(axes)) for a, nodes in enumerate(axes)]
        return math.prod(factors, start=np.exp(-0.5 * loading @ exposure.covariances[stop] @ loading))

    def closed_form(self, stop: int, right: int) -> Any:
        weights = self._weights[right][self.exposure.live[right]]
        if not weights.size:
            return 0.0
        *leading, last = self._grids.bond_factors(stop, right)
        if not leading:
            return last @ weights
        table = reduce(lambda left, factor: left[..., None, :] * factor, leading, weights)
        return (table.reshape(-1, weights.size) @ last.T).reshape(self.shape(stop))

    def closed_form_today(self, right: int) -> float:
        return float(self._weights[right].sum())

    def indicator(self, level: Array) -> Array:
        return kinks.indicator(level)

    def crowded(self, stop: int) -> bool:
        return self._grids.crowded[stop]

    def expect(self, stop: int, values: Array) -> Array:
        return self._grids.step(stop).expect(values)

    def integrate(self, stop: int, values: Array) -> float:
        for nodes in reversed(self._axes[stop]):
            values = values @ normal_weights(nodes)
        return float(values)

    def spread(self, stop: int, prices: Array | None) -> Array:
        """The state prices at `stop` that `prices` at stop - 1 lead to; given None, those of the whole grid."""
        if prices is None:
            return reduce(np.multiply.outer, map(normal_weights, self._axes[stop]))
        return self._grids.step(stop).spread(prices)

    def bond_prices(self, stop: int, right: int, prices: Array) -> Array:
        """The value, at these state prices, of each bond that `right` enters: the transpose of `closed_form`."""
        *leading, last = self._grids.bond_factors(stop, right)
        table = prices @ last
        for factor in reversed(leading):
            table = (table * factor).sum(axis=-2)
        result = np.zeros(len(self.exposure.bonds))
        result[self.exposure.live[right]] = table
        return result

    def advance(self, stop: int, probabilities: Array | None) -> Array:
        centred = self._risk_neutral_axes(stop)
        if probabilities is None:
            return reduce(np.multiply.outer, map(normal_weights, centred))
        step = GaussianStep(self._frames.transitions[stop], self._risk_neutral_axes(stop - 1), centred)
        return step.spread(probabilities)

    def _risk_neutral_axes(self, stop: int) -> list[Array]:
        """The nodes less their risk-neutral mean: the change of measure is only that shift."""
        means = self.exposure.to_risk_neutral @ self._frames.projections[stop]
        return [nodes - mean for nodes, mean in zip(self._axes[stop], means, strict=True)]
