"""Interpolation between tensor grids that a triangular map relates."""

import math
from collections.abc import Sequence

import numpy as np

from qlx.core.numerics.arrays import Array
from qlx.core.numerics.convolution import along

_POINTS = 6


class Regridding:
    """f(matrix y + offset) at the `target` nodes y, from f at the `source` nodes, by local quintics.

    `matrix` is lower triangular, so this goes one axis at a time. Points outside take the value at the edge.
    """

    def __init__(self, matrix: Array, offset: Array, source: Sequence[Array], target: Sequence[Array]) -> None:
        self._source = [nodes.size for nodes in source]
        self._target = [nodes.size for nodes in target]
        self._passes = []
        for a, nodes in enumerate(source):
            points = offset[a] + sum(matrix[a, b] * along(b, target[b], a + 1) for b in range(a + 1))
            position = np.clip((points - nodes[0]) / (nodes[1] - nodes[0]), 0, nodes.size - 1).reshape(
                -1, target[a].size
            )
            first = np.clip(position.astype(np.intp) - (_POINTS // 2 - 1), 0, nodes.size - _POINTS)
            rows = first + nodes.size * np.arange(len(first))[:, None]
            self._passes.append((rows.ravel(), (position - first).ravel()))

    def __call__(self, values: Array) -> Array:
        for a, (rows, position) in enumerate(self._passes):
            lines = values.reshape(-1, math.prod(self._source[a + 1 :]))
            values = np.zeros((rows.size, lines.shape[1]))
            for tap, weights in enumerate(_lagrange(position)):
                values += lines[rows + tap] * weights[:, None]
        return values.reshape(self._target)

    def transposed(self, weights: Array) -> Array:
        """The masses on the source nodes that are equivalent to `weights` on the target nodes."""
        for a, (rows, position) in reversed(list(enumerate(self._passes))):
            width = math.prod(self._source[a + 1 :])
            size = math.prod(self._target[:a]) * self._source[a] * width
            lines, cells = weights.reshape(-1, width), rows[:, None] * width + np.arange(width)
            weights = np.zeros(size)
            for tap, shares in enumerate(_lagrange(position)):
                weights += np.bincount((cells + tap * width).ravel(), (lines * shares[:, None]).ravel(), size)
        return weights.reshape(self._source)


def _lagrange(position: Array) -> list[Array]:
    """The weights of the nodes 0, 1, ... at `position`."""
    before, after = [np.ones_like(position)], [np.ones_like(position)]
    for node in range(_POINTS - 1):
        before.append(before[-1] * ((position - node) / (node + 1)))
        after.append(after[-1] * ((_POINTS - 1 - node - position) / (node + 1)))
    return [left * right for left, right in zip(before, reversed(after), strict=True)]
