"""The Brownian bridge, as a rotation of standard normals that puts the large moves of a path first."""

from collections import deque

import numpy as np

from qlx.core.numerics.arrays import Array
from qlx.core.numerics.wide import product

_DENSE_STEPS = 160  # up to here one matrix product beats filling in the dates one by one


class BrownianBridge:
    """The bridge on increasing positive `times`."""

    def __init__(self, times: Array) -> None:
        self._times = np.concatenate([[0.0], times])
        self._matrix = self._fill(np.eye(len(times))) if 0 < len(times) <= _DENSE_STEPS else None

    def __call__(self, normals: Array) -> Array:
        """Standardised increments in order of time, from normals in order of importance, along the first axis."""
        if not normals.size:
            return normals
        flat = normals.reshape(len(normals), -1)
        return (self._fill(flat) if self._matrix is None else product(self._matrix, flat)).reshape(normals.shape)

    def _fill(self, normals: Array) -> Array:
        times, steps = self._times, len(normals)
        path = np.zeros((steps + 1, normals.shape[1]))
        path[steps] = np.sqrt(times[steps]) * normals[0]
        spans, rows = deque([(0, steps)]), iter(normals[1:])
        while spans:
            left, right = spans.popleft()
            if right - left > 1:
                middle = (left + right) // 2
                share = (times[middle] - times[left]) / (times[right] - times[left])
                spread = np.sqrt(share * (times[right] - times[middle]))
                path[middle] = (1 - share) * path[left] + share * path[right] + spread * next(rows)
                spans += [(left, middle), (middle, right)]
        return np.diff(path, axis=0) / np.sqrt(np.diff(times))[:, None]
