"""Array types and small linear algebra."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]


def square_root(covariance: Array) -> Array:
    """R with R Rᵀ = covariance, for a stack of positive semi-definite matrices of any rank.

    It works on correlations, so that variances many orders of magnitude apart all keep their precision.
    """
    scale = np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 0.0))
    safe = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(covariance / (safe[..., :, None] * safe[..., None, :]))
    return scale[..., :, None] * vectors * np.sqrt(np.where(values > 1e-14, values, 0.0))[..., None, :]
