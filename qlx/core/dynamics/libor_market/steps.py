"""One time step of one curve's live rates under the spot measure, and its adjoint.

With A the root of the step's covariance, a that of ln Y (zero for the domestic curve) and h = x / (1 - s + x),

    ln x' = ln x + A z - |A|² / 2 - A a + tril(A Aᵀ) h.

Log-Euler takes h at the start. The corrector takes the mean of that and of h at the log-Euler end.
"""

from typing import NamedTuple

import numpy as np

from qlx.core.numerics.arrays import Array
from qlx.core.numerics.wide import aligned, product

_DENSE = 48  # up to this many rates, one triangular product beats the factor-reduced sums


class Drift:
    """The product with tril(A Aᵀ). Between blocks of rates it goes through the factors, in O(rates * factors)."""

    def __init__(self, root: Array) -> None:
        self._root = root
        count = 1 if len(root) <= max(_DENSE, 3 * root.shape[1]) else -(-2 * len(root) // _DENSE)
        parts = [slice(len(root) * n // count, len(root) * (n + 1) // count) for n in range(count)]
        self._blocks = [(part, np.tril(root[part] @ root[part].T)) for part in parts]
        self.dense = self._blocks[0][1] if count == 1 else None

    def __call__(self, values: Array, *, transposed: bool = False) -> Array:
        result, sums = aligned(*values.shape), None
        blocks = self._blocks[::-1] if transposed else self._blocks
        for number, (part, lower) in enumerate(blocks, 1):
            product(lower.T if transposed else lower, values[part], result[part])
            if sums is not None:
                result[part] += product(self._root[part], sums)
            if number < len(blocks):
                sums = product(self._root[part].T, values[part]) + (0.0 if sums is None else sums)
        return result


def drift_weights(rates: Array, floors: Array) -> Array:
    """h."""
    growth = rates + floors
    return np.divide(rates, growth, out=growth)


def _by_group(values: Array, groups: int) -> Array:
    """(groups, rows, paths of the group)."""
    return values.reshape(len(values), groups, values.shape[1] // groups).transpose(1, 0, 2)


class StepAdjoint(NamedTuple):
    """The adjoints of ln x on each path; of A over all paths; and, by group of paths, of each ln |A_i| and of a."""

    rates: Array
    root: Array
    sizes: Array
    quanto: Array


class Step:
    """`floors` are the 1 - s. `normals` have a last row of ones. No x goes above `ceiling`, if there is one."""

    def __init__(self, root: Array, quanto: Array, floors: Array, corrected: bool, ceiling: float | None) -> None:
        self.root, self._quanto, self.floors = root, quanto, floors[:, None]
        self._corrected, self._ceiling = corrected, ceiling
        self._shocks = np.column_stack([root, -(root * (root / 2 + quanto)).sum(axis=1)])
        self._drift = Drift(root)
        # In base two, whose powers are the quickest.
        self._whole = None if self._drift.dense is None else np.hstack([self._shocks, self._drift.dense]) / np.log(2)

    def __call__(self, rates: Array, inputs: Array) -> Array:
        """`inputs` starts with the normals, and then has a row of scratch space for each rate."""
        drivers = self._shocks.shape[1]
        weights = inputs[drivers : drivers + len(rates)]
        np.divide(rates, np.add(rates, self.floors, out=weights), out=weights)
        if self._whole is None:
            result = self._predicted(rates, self._drift(weights), inputs[:drivers])
        else:
            result = product(self._whole, inputs[: drivers + len(rates)])
            np.multiply(np.exp2(result, out=result), rates, out=result)
        if self._corrected:
            change = drift_weights(result, self.floors)
            change -= weights
            change *= 0.5
            change = self._drift(change)
            result *= np.exp(change, out=change)
        return result if self._ceiling is None else np.minimum(result, self._ceiling, out=result)

    def _predicted(self, rates: Array, drift: Array, normals: Array) -> Array:
        result = product(self._shocks, normals)
        result += drift
        np.exp(result, out=result)
        result *= rates
        return result

    def reverse(self, adjoint: Array, rates: Array, result: Array, normals: Array, groups: int) -> StepAdjoint:
        """From the adjoint of ln x' on each path, where x' is the `result` of this step from `rates`."""
        weights = drift_weights(np.broadcast_to(rates, adjoint.shape), self.floors)
        drift, root, sizes = self._drift(weights), np.zeros(self.root.shape), np.zeros((groups, len(self.root)))

        def through_drift(seed: Array, weights: Array, drift: Array) -> Array:
            """For the term seed · tril(A Aᵀ) h: add to the adjoints of A, and return that of the ln x behind h."""
            lower, back = np.tril(seed @ weights.T), self._drift(seed, transposed=True)
            root[:] += (lower + lower.T) @ self.root
            back *= weights
            sizes[:] += np.einsum("gip,gip->gi", _by_group(seed, groups), _by_group(drift, groups))
            sizes[:] += np.einsum("gip->gi", _by_group(back, groups))
            back *= np.subtract(1.0, weights, out=weights)
            return back

        if self._ceiling is not None:
            adjoint = adjoint * (result < self._ceiling)
        seed = adjoint
        if self._corrected:
            ahead, half = drift_weights(self._predicted(rates, drift, normals), self.floors), adjoint / 2
            predicted = through_drift(half, ahead, self._drift(ahead))
            adjoint, seed = adjoint + predicted, half + predicted
        before = through_drift(seed, weights, drift)
        before += adjoint
        shocks = _by_group(adjoint, groups) @ _by_group(normals, groups).transpose(0, 2, 1)
        direct = shocks[..., :-1] - shocks[..., -1:] * (self.root + self._quanto)
        sizes += (direct * self.root).sum(axis=2)
        return StepAdjoint(before, root + direct.sum(axis=0), sizes, -shocks[..., -1] @ self.root)
