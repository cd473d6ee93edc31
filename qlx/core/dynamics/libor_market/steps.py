"""One time step of one curve's live rates under the spot measure, and its adjoint.

With A the root of the step's covariance, a that of ln Y (zero for the domestic curve) and h = x / (1 - s + x),

    ln x' = ln x + A z - |A|² / 2 - A a + tril(A Aᵀ) h.

Log-Euler takes h at the start. The corrector takes the mean of that and of h at the log-Euler end.
"""

import numpy as np

from qlx.core.numerics.arrays import Array

_DENSE = 48  # up to this many rates, one triangular product beats the factor-reduced sums


class Drift:
    """The product with tril(A Aᵀ). Between blocks of rates it goes through the factors, in O(rates * factors)."""

    def __init__(self, root: Array) -> None:
        self._root = root
        count = 1 if len(root) <= max(_DENSE, 3 * root.shape[1]) else -(-2 * len(root) // _DENSE)
        parts = [slice(len(root) * n // count, len(root) * (n + 1) // count) for n in range(count)]
        self._blocks = [(part, np.tril(root[part] @ root[part].T)) for part in parts]

    def __call__(self, values: Array, *, transposed: bool = False) -> Array:
        result, sums = np.empty(values.shape), None
        blocks = self._blocks[::-1] if transposed else self._blocks
        for number, (part, lower) in enumerate(blocks, 1):
            np.matmul(lower.T if transposed else lower, values[part], out=result[part])
            if sums is not None:
                result[part] += self._root[part] @ sums
            if number < len(blocks):
                sums = self._root[part].T @ values[part] + (0.0 if sums is None else sums)
        return result


def drift_weights(rates: Array, floors: Array) -> Array:
    """h."""
    growth = rates + floors
    return np.divide(rates, growth, out=growth)


def grouped_products(left: Array, right: Array, groups: int) -> Array:
    """left @ rightᵀ over each of the equal runs of paths: (groups, rows of left, rows of right)."""
    first, second = (item.reshape(len(item), groups, left.shape[1] // groups) for item in (left, right))
    return first.transpose(1, 0, 2) @ second.transpose(1, 2, 0)


class Step:
    """`floors` are the 1 - s. `normals` have a last row of ones. No x goes above `ceiling`, if there is one."""

    def __init__(self, root: Array, quanto: Array, floors: Array, corrected: bool, ceiling: float | None) -> None:
        self.root, self._quanto, self.floors = root, quanto, floors[:, None]
        self._corrected, self._ceiling = corrected, ceiling
        self._shocks = np.column_stack([root, -(root * (root / 2 + quanto)).sum(axis=1)])
        self._drift = Drift(root)

    def __call__(self, rates: Array, normals: Array) -> Array:
        weights = drift_weights(rates, self.floors)
        result = self._predicted(rates, weights, normals)
        if self._corrected:
            change = drift_weights(result, self.floors)
            change -= weights
            change *= 0.5
            change = self._drift(change)
            result *= np.exp(change, out=change)
        return result if self._ceiling is None else np.minimum(result, self._ceiling, out=result)

    def _predicted(self, rates: Array, weights: Array, normals: Array) -> Array:
        result = self._shocks @ normals
        result += self._drift(weights)
        np.exp(result, out=result)
        result *= rates
        return result

    def reverse(
        self, adjoint: Array, rates: Array, result: Array, normals: Array, groups: int
    ) -> tuple[Array, Array, Array]:
        """From the adjoint of ln x' on each path: that of ln x, and those of A and a summed over each group."""
        weights = drift_weights(np.broadcast_to(rates, adjoint.shape), self.floors)
        if self._ceiling is not None:
            adjoint = adjoint * (result < self._ceiling)
        through_drift = adjoint
        lower: Array = np.zeros(())
        if self._corrected:
            ahead, half = drift_weights(self._predicted(rates, weights, normals), self.floors), adjoint / 2
            predicted = self._drift(half, transposed=True) * ahead * (1 - ahead)
            adjoint, through_drift, lower = adjoint + predicted, half + predicted, grouped_products(half, ahead, groups)
        lower = np.tril(lower + grouped_products(through_drift, weights, groups))
        shocks = grouped_products(adjoint, normals, groups)
        constant = shocks[..., -1:]
        root = shocks[..., :-1] - constant * (self.root + self._quanto) + (lower + lower.transpose(0, 2, 1)) @ self.root
        before = self._drift(through_drift, transposed=True)
        before *= weights
        before *= np.subtract(1.0, weights, out=weights)
        before += adjoint
        return before, root, -constant[..., 0] @ self.root
