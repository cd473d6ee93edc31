"""Exact simulation of a Gaussian system on any dates, under any measure.

The state is that of `state.py`, taken driftless under the measure n of `central_numeraire`, less the rows on which
nothing asked for depends. Under another measure, with loading m_k during step k, that step has the drift
C_k (m_k - n), and every claim is divided by the density Z = prod exp((m_k - n) dY_k - (m_k - n) C_k (m_k - n) / 2).
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from qlx.core.contracts.expressions import Claim, Market, Monomial
from qlx.core.dynamics.gaussian.lognormals import Lognormals
from qlx.core.dynamics.gaussian.state import GaussianState
from qlx.core.dynamics.gaussian.system import BANK_ACCOUNT, GaussianSystem
from qlx.core.dynamics.simulation import (
    Bond,
    Paths,
    Request,
    Restart,
    Simulator,
    build_simulator,
    has_closed_form,
    units_of,
)
from qlx.core.errors import InputError, UnsupportedError
from qlx.core.numerics.arrays import Array

MEASURES = ("forward", "lgm", "risk-neutral", "spot")
_REGRESSORS, _CANDIDATES, _CURVED = 5, 8, 3
_WIDEST = 2.5


class GaussianSimulator(Simulator):
    block_paths = 32_768

    def __init__(self, system: GaussianSystem, request: Request) -> None:
        self.request, self.times = request, np.array(request.times)
        self.state = state = GaussianState(system, request.horizon)
        self._numeraire = state.central_numeraire(request.unit)
        measures = self._measures(system.currency) - self._numeraire
        units, maturities = zip(*request.deliveries, (request.unit, request.horizon), strict=True)
        loadings = state.loadings(units, maturities) - self._numeraire
        self._rows = rows = np.flatnonzero(loadings.any(axis=0) | measures.any(axis=0))
        self.factors = len(rows)
        self._loadings = dict(zip(zip(units, maturities, strict=True), loadings[:, rows], strict=True))
        self._maturities, self._table = np.array(maturities), loadings[:, rows]
        self.position = {time: k for k, time in enumerate((0.0, *request.times))}

        whole = state.covariance([0.0, *request.times])
        self.covariances = whole[:, rows][:, :, rows]
        steps = np.diff(self.covariances, axis=0)
        if request.measure and not request.natural:
            self._check_tails(np.array(units) == request.unit, measures[:, rows], steps)
        self._roots, inverses = _symmetric_roots(steps)
        self._tilts = measures[:, rows] if measures.any() else None
        self._drifts = np.einsum("kij,kj->ki", steps, measures[:, rows])
        self.mean = np.cumsum(np.concatenate([np.zeros((1, self.factors)), self._drifts]), axis=0)
        # The risk-neutral density, given these normals, needs only the part of the bank account that they explain.
        to_account = state.loading(BANK_ACCOUNT) - self._numeraire - measures
        self.neutral = np.einsum("kij,kjl,kl->ki", inverses, np.diff(whole, axis=0)[:, rows], to_account)

    def simulate(self, normals: Array, start: Restart | None = None) -> "GaussianPaths":
        first, size = (self.position[start.time] if start else 0), normals.shape[-1]
        states = np.empty((len(normals) + 1, self.factors, size))
        density = np.zeros((len(normals) + 1, 1 if self._tilts is None else size))
        states[0] = 0.0
        if start:
            parent: Any = start.paths
            states[0] = parent.states[first - parent.first][:, start.parents]
            density[0] = 0.0 if self._tilts is None else parent.density[first - parent.first][start.parents]
        np.matmul(self._roots[first:], normals, out=states[1:])
        if self._tilts is not None:
            tilts, drifts = self._tilts[first:], self._drifts[first:]
            density[1:] = (tilts[:, None] @ states[1:])[:, 0] + (tilts * drifts).sum(axis=1)[:, None] / 2
            np.cumsum(density, axis=0, out=density)
            states[1:] += drifts[..., None]
        for k in range(len(normals)):
            states[k + 1] += states[k]
        return GaussianPaths(self, first, normals, states, density)

    def means(self, terms: Sequence[tuple[Monomial, float]], market: Market) -> Array:
        return Lognormals(terms, self.state, self._numeraire).means(market) if terms else np.zeros(0)

    def basket(self, bonds: Sequence[Bond]) -> Array:
        result = np.zeros((len(bonds), self.factors))
        for row, bond in zip(result, bonds, strict=True):
            for unit, maturity, power in bond:
                row += power * self.loading(unit, maturity)
        return result

    def loading(self, unit: str, maturity: float) -> Array:
        if (unit, maturity) in self._loadings:
            return self._loadings[unit, maturity]
        whole = self.state.loading(unit, maturity) - self._numeraire
        if maturity > self.state.horizon or np.delete(whole, self._rows).any():
            raise InputError(f"{unit} in {maturity:.2f} years is outside the currencies or the life of the trade")
        return whole[self._rows]

    @cached_property
    def directions(self) -> list[Array]:
        """At each time, the principal components of the logarithms of the claims that are still to be delivered."""
        result = []
        for time, root, inverse in zip(self.position, *_symmetric_roots(self.covariances), strict=True):
            exposures = self._table[self._maturities >= time] @ root
            variances, vectors = np.linalg.eigh(exposures.T @ exposures)
            kept = variances > 1e-12 * variances.max(initial=0.0)
            result.append((vectors.T[kept] @ inverse)[::-1][: _REGRESSORS + _CANDIDATES])
        return result

    def _check_tails(self, bonds: "np.ndarray", measures: Array, steps: Array) -> None:
        """A deflated bond whose value lies in paths too rare to be drawn would bias the price and hide its error."""
        loadings, maturities = self._table[bonds], self._maturities[bonds]
        variances = np.zeros(len(loadings))
        for time, measure, step in zip(self.times, measures, steps, strict=True):
            variances += (((loadings - measure) @ step) * (loadings - measure)).sum(axis=1) * (maturities >= time)
        if (deviation := np.sqrt(variances.max())) > _WIDEST:
            raise UnsupportedError(
                f'under measure="{self.request.measure}" the logarithm of a deflated bond has a standard deviation of '
                f"{deviation:.3g}, too wide to sample (the limit is {_WIDEST}); leave measure out"
            )

    def _measures(self, currency: str) -> Array:
        """The numeraire's loading during each step."""
        state, measure = self.state, self.request.measure or ("risk-neutral" if self.request.natural else None)
        if measure == "spot":
            return state.loadings([currency] * len(self.times), self.times)
        loading = {
            None: self._numeraire,
            "forward": state.loading(currency, self.request.horizon),
            "lgm": state.lgm_numeraire(currency),
            "risk-neutral": state.loading(BANK_ACCOUNT),
        }[measure]
        return np.tile(loading, (len(self.times), 1))


class GaussianPaths(Paths):
    """`states` and the logarithm `density` of Z, from position `first` of the grid on."""

    simulator: GaussianSimulator

    def __init__(self, simulator: GaussianSimulator, first: int, normals: Array, states: Array, density: Array) -> None:
        self.simulator, self.size = simulator, normals.shape[-1]
        self.first, self.normals, self.states, self.density = first, normals, states, density

    def observe(self, claim: Claim) -> Array:
        k, loading = self.simulator.position[claim.time], self.simulator.loading(claim.unit, claim.maturity)
        logs = loading.dot(self.states[k - self.first])
        logs -= loading.dot(self.simulator.covariances[k]).dot(loading) / 2
        if self.density.shape[1] > 1:
            logs -= self.density[k - self.first]
        return np.exp(logs, out=logs)

    def bonds(self, time: float, basket: Array) -> Array:
        k = self.simulator.position[time]
        logs = basket @ self.states[k - self.first]
        logs -= ((basket @ self.simulator.covariances[k]) * basket).sum(axis=1)[:, None] / 2
        if self.density.shape[1] > 1:
            logs -= self.density[k - self.first]
        return np.exp(logs, out=logs)

    def state(self, time: float) -> Array:
        k = self.simulator.position[time]
        return self.states[k - self.first] - self.simulator.mean[k][:, None]

    def regressors(self, time: float) -> Array:
        k = self.simulator.position[time]
        return self.simulator.directions[k][:_REGRESSORS] @ self.states[k - self.first]

    def candidates(self, time: float) -> Array:
        k = self.simulator.position[time]
        return self.simulator.directions[k][_REGRESSORS:] @ self.states[k - self.first]

    def deflator(self, time: float) -> Array:
        return np.exp(-self.density[self.simulator.position[time] - self.first])

    def gains(self, start: float, end: float) -> Array:
        simulator = self.simulator
        j, k = simulator.position[start], simulator.position[end]
        directions = simulator.directions[k][:_REGRESSORS]
        count, curved = len(directions), min(len(directions), _CURVED)
        gains = np.empty((count + curved * (curved + 1) // 2, self.size))
        np.matmul(directions, self.states[k - self.first] - self.states[j - self.first], out=gains[:count])
        gains[:count] -= (directions @ (simulator.mean[k] - simulator.mean[j]))[:, None]
        # The squares and products of the main moves, less their means, hedge gamma as options would.
        covariance = directions @ (simulator.covariances[k] - simulator.covariances[j]) @ directions.T
        for i in range(curved):
            products = gains[count : count + curved - i]
            np.multiply(gains[i], gains[i:curved], out=products)
            products -= covariance[i, i:curved, None]
            count += curved - i
        return gains

    def risk_neutral(self, time: float) -> Array:
        return self._neutral_weights[self.simulator.position[time]]

    @cached_property
    def _neutral_weights(self) -> Array:
        shifts = self.simulator.neutral
        logs = np.zeros((len(shifts) + 1, self.size))
        logs[1:] = (shifts[:, None] @ self.normals)[:, 0] - (shifts**2).sum(axis=1)[:, None] / 2
        for k in range(len(shifts)):
            logs[k + 1] += logs[k]
        return np.exp(logs, out=logs)


def _symmetric_roots(covariances: Array) -> tuple[Array, Array]:
    """Roots R that, unlike eigenvectors, are continuous in the covariances, and left inverses on their ranges."""
    scale = np.sqrt(np.maximum(np.diagonal(covariances, axis1=-2, axis2=-1), 0.0))
    safe = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(covariances / (safe[..., :, None] * safe[..., None, :]))
    kept = values > 1e-13
    roots = np.sqrt(np.where(kept, values, 1.0))[..., None, :]
    back = np.swapaxes(vectors * kept[..., None, :], -1, -2)
    return scale[..., :, None] * (vectors * roots @ back), (vectors / roots @ back) / safe[..., None, :]


build_simulator.register(GaussianSystem, GaussianSimulator)
units_of.register(GaussianSystem, lambda dynamics: tuple(unit.name for unit in dynamics.units))
has_closed_form.register(GaussianSystem, lambda dynamics, term: True)
