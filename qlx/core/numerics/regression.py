"""Polynomial bases, and least squares that survives collinear columns."""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np
from numpy.polynomial import hermite_e, laguerre

from qlx.core.errors import InputError
from qlx.core.numerics.arrays import Array

BASES = ("monomial", "hermite", "laguerre")
MAX_FUNCTIONS = 500
_RIDGE, _SINGLE_RIDGE = 1e-11, 1e-5
_REACH = 4.5  # standard deviations; a polynomial is not to be trusted far from its data


def basis_size(variables: int, degree: int) -> int:
    return math.comb(variables + degree, degree)


@dataclass(frozen=True, eq=False)
class Basis:
    """Products of polynomials in the standardised variables `rows`, up to a total degree, lowest degrees first."""

    family: str
    degree: int
    rows: "np.ndarray"
    centres: Array
    scales: Array

    @classmethod
    def fitted(cls, variables: Array, family: str, degree: int | None, room: int = 60) -> "Basis":
        """For a sample (variables, points), less constants and copies. By default, as high as `room` columns allow."""
        centres, scales = variables.mean(axis=1), variables.std(axis=1)
        rows = np.flatnonzero(scales > 1e-10 * np.abs(centres) + 1e-300)
        standard = (variables[rows] - centres[rows, None]) / scales[rows, None]
        rows = rows[~np.triu(np.abs(standard @ standard.T) > (1 - 1e-9) * variables.shape[1], 1).any(axis=0)]
        if degree is None:
            degree = next((d for d in (6, 5, 4, 3) if basis_size(len(rows), d) <= room), 2)
        if (size := basis_size(len(rows), degree)) > MAX_FUNCTIONS:
            raise InputError(
                f"degree {degree} in {len(rows)} regressors gives {size:,} basis functions, past the limit of "
                f"{MAX_FUNCTIONS}; lower the degree"
            )
        return cls(family, degree, rows, centres[rows, None], scales[rows, None])

    def size(self, degree: int | None = None) -> int:
        """The number of functions up to `degree`."""
        return basis_size(len(self.rows), self.degree if degree is None else min(degree, self.degree))

    def __call__(self, variables: Array, out: Array | None = None) -> Array:
        """(functions, points)."""
        x = (variables[self.rows] - self.centres) / self.scales
        np.clip(x, -_REACH, _REACH, out=x)
        out = np.empty((self.size(), x.shape[1])) if out is None else out
        out[0] = 1.0
        if self.family == "monomial":
            starts, end = [0] * len(x), 1
            for _ in range(self.degree):
                last = end
                for i, start in enumerate(starts):
                    np.multiply(out[start:last], x[i], out=out[end : end + last - start])
                    starts[i], end = end, end + last - start
            return out
        if self.family == "hermite":
            tables = hermite_e.hermevander(x, self.degree)
        else:
            # Longstaff and Schwartz's weighted functions, on a positive variable.
            shifted = (x + _REACH) / 2
            tables = laguerre.lagvander(shifted, self.degree)
            tables[..., 1:] = tables[..., :-1] * np.exp(-shifted / 2)[..., None]
        out[1:] = 1.0
        for table, powers in zip(tables, _powers(len(x), self.degree).T, strict=True):
            out *= table.T[powers]
        return out


@lru_cache(maxsize=64)
def _powers(variables: int, degree: int) -> "np.ndarray":
    products = [item for d in range(degree + 1) for item in combinations_with_replacement(range(variables), d)]
    return np.array([[item.count(i) for i in range(variables)] for item in products], dtype=np.intp)


def least_squares(columns: Array, target: Array) -> Array:
    """The c that brings c @ columns nearest to `target`. A tiny ridge shares the weight among collinear columns."""
    gram = (columns @ columns.T).astype(float)
    norms = np.sqrt(np.diag(gram))
    norms = np.where(norms > 0, norms, 1.0)
    gram /= np.outer(norms, norms)
    gram[np.diag_indices_from(gram)] += _RIDGE if columns.dtype == float else _SINGLE_RIDGE
    return np.linalg.solve(gram, columns @ target.astype(columns.dtype) / norms) / norms
