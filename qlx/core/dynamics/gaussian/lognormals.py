"""Monomials in claims, which under Gaussian dynamics are lognormal."""

import math
from collections.abc import Sequence

import numpy as np

from qlx.core.contracts.expressions import Market, Monomial, Today
from qlx.core.dynamics.gaussian.state import GaussianState
from qlx.core.numerics.arrays import Array, square_root


class Lognormals:
    """The laws of call-free terms, under the measure whose numeraire has loading `numeraire`.

    Up to its first observation, the conditional expectation of term i is
    means[i] exp(loadings[i] Y(t) - loadings[i] C(t) loadings[i] / 2). For a deflated flow, the mean is its value.
    """

    def __init__(self, terms: Sequence[tuple[Monomial, float]], state: GaussianState, numeraire: Array) -> None:
        self.count = len(terms)
        claims = {item: None for monomial, _ in terms for item, _ in monomial.claims}
        quotes = {item: None for monomial, _ in terms for item, _ in monomial.quotes}
        self.quotes: tuple[Today, ...] = tuple(quotes)
        self._quote_index, self._quote_power = _padded([monomial.quotes for monomial, _ in terms], self.quotes)
        index, power = _padded([monomial.claims for monomial, _ in terms], list(claims))

        # Padding points at a last, empty claim.
        single = state.loadings([item.unit for item in claims], [item.maturity for item in claims]) - numeraire
        single = np.concatenate([single, np.zeros((1, state.size))])
        times, when = np.unique([*(item.time for item in claims), 0.0], return_inverse=True)
        self._state, self._times, self._covariances = state, times, state.covariance(times)
        order = np.argsort(when[index], axis=1, kind="stable")
        index, power = np.take_along_axis(index, order, 1), np.take_along_axis(power, order, 1)
        self._when = when[index]
        self._parts = power[..., None] * single[index]
        self.loadings: Array = self._parts.sum(axis=1)

        # In order of time, each part covaries with all the later ones through its own C(t).
        pulled = np.einsum("cij,cj->ci", self._covariances[when], single)
        later = np.cumsum(self._parts[:, ::-1], axis=1)[:, ::-1] - self._parts / 2
        convexity = np.einsum("tp,tpi,tpi->t", power, pulled[index], later - single[index] / 2)
        self._scales = np.array([coefficient for _, coefficient in terms]) * np.exp(convexity)

    def means(self, market: Market) -> Array:
        values = np.array([*(market[quote] for quote in self.quotes), 1.0])
        result: Array = self._scales * (values[self._quote_index] ** self._quote_power).prod(axis=1)
        return result

    def root(self, until: float = math.inf) -> Array:
        """The loadings on independent standard normals of the logarithms of the terms' expectations at `until`."""
        covariances = self._covariances
        if until < self._times[-1]:
            covariances = np.where((self._times > until)[:, None, None], self._state.covariance(until), covariances)
        steps = square_root(np.diff(covariances, axis=0))[: np.searchsorted(self._times, until)]
        blocks = [(self._parts * (self._when > k)[..., None]).sum(axis=1) @ step for k, step in enumerate(steps)]
        return np.concatenate([np.zeros((self.count, 1)), *blocks], axis=1)


def _padded(rows: Sequence[Sequence[tuple[object, float]]], atoms: Sequence[object]) -> tuple["np.ndarray", Array]:
    """Each row's atoms as positions in `atoms`, and their powers; padding is position len(atoms), power zero."""
    positions = {atom: position for position, atom in enumerate(atoms)}
    width = max(map(len, rows), default=0)
    index = [[positions[atom] for atom, _ in row] + [len(atoms)] * (width - len(row)) for row in rows]
    power = [[p for _, p in row] + [0.0] * (width - len(row)) for row in rows]
    shape = (len(rows), width)
    return np.array(index, dtype=np.intp).reshape(shape), np.array(power, dtype=float).reshape(shape)
