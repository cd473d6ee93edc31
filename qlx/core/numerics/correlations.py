"""The repair of an invalid correlation matrix."""

import numpy as np

from qlx.core.numerics.arrays import Array


def nearest_correlation(matrix: Array) -> Array:
    """The correlation matrix nearest in the Frobenius norm, by alternating projections with Dykstra's correction."""
    result, correction = matrix, np.zeros_like(matrix)
    for _ in range(500):
        values, vectors = np.linalg.eigh(result - correction)
        valid = vectors * np.maximum(values, 0.0) @ vectors.T
        correction = valid - (result - correction)
        result = valid + np.diag(1 - np.diag(valid))
        if np.abs(np.diag(valid) - 1).max() < 1e-11:
            break
    scale = np.sqrt(np.diag(valid))
    return valid / np.outer(scale, scale)
