"""A Gaussian system under the real-world measure: each driver gains a deterministic drift.

Prices as functions of the state do not change, only the law of the state. So real-world paths are risk-neutral paths
of shifted normals, and every claim on them is deflated by the bank account.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from qlx.core.dynamics.gaussian.paths import GaussianPaths, GaussianSimulator
from qlx.core.dynamics.gaussian.state import GaussianState
from qlx.core.dynamics.gaussian.system import BANK_ACCOUNT, GaussianSystem, Spot, Unit
from qlx.core.dynamics.simulation import Request, Restart, has_closed_form, units_of
from qlx.core.errors import InputError
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.steps import Steps

_DRIFT = "#drift"
_INSTANT = 1e-7
_UNREACHED = 1e-4  # of a step's standard deviation


@dataclass(frozen=True)
class RealWorldSystem:
    """`system`, whose risk-neutral Brownian motions have the real-world `drifts`, one for each driver."""

    system: GaussianSystem
    drifts: tuple[Steps, ...]

    @classmethod
    def of(cls, system: GaussianSystem, prices: Sequence[Steps], currencies: Sequence[str]) -> "RealWorldSystem":
        """From each driver's market price of risk against the risk-neutral measure of its own currency."""
        parts = [*prices, *(driver.volatility for driver in system.drivers)]
        changes = {*system.correlation_times, *(time for part in parts for time in part.times)}
        times = tuple(sorted(time for time in changes if time > 0))
        starts, rows = np.array([0.0, *times]), {driver.name: row for row, driver in enumerate(system.drivers)}
        correlations = np.array(system.correlations)[np.searchsorted(system.correlation_times, starts, side="right")]
        drifts = np.array([price(starts) for price in prices])
        for row, currency in enumerate(currencies):
            unit = system.unit(currency)
            while unit.parent is not None:
                for name, sign in unit.spots:
                    quanto = correlations[:, row, rows[name]] * system.drivers[rows[name]].volatility(starts)
                    drifts[row] += sign * quanto
                unit = system.unit(unit.parent)
        return cls(system, tuple(Steps(times, tuple(row)) for row in drifts.tolist()))

    def state_drift(self, times: ArrayLike, horizon: float) -> Array:
        """The real-world less the risk-neutral mean of `GaussianState(system, horizon)`: (times, rows).

        That is the state's covariance with the integral of the drifts against twins of the drivers, each of which
        covaries with its own driver alone.
        """
        system = self.system
        twins = tuple(Spot(f"{_DRIFT}{row}", drift) for row, drift in enumerate(self.drifts))
        same = np.eye(len(twins))
        extended = replace(
            system,
            drivers=(*system.drivers, *twins),
            units=(*system.units, Unit(_DRIFT, system.currency, tuple((twin.name, 1.0) for twin in twins))),
            correlations=(tuple(map(tuple, np.block([[0 * same, same], [same, 0 * same]]).tolist())),),
            correlation_times=(),
        )
        state = GaussianState(extended, horizon)
        drift = state.covariance(times) @ (state.loading(_DRIFT) - state.loading(BANK_ACCOUNT))
        return np.delete(drift, state.labels.index(_DRIFT), axis=1)

    def term_premia(self, times: Array) -> Array:
        """Today's instantaneous forward rate of the model's currency, less the real-world mean of its short rate."""
        system, horizon = self.system, float(times.max()) + 1.0
        state, units = GaussianState(system, horizon), [system.currency] * times.size
        bonds = state.loadings(units, times)
        slopes = (state.loadings(units, times + _INSTANT) - bonds) / _INSTANT
        # The state's mean, less what it is under the forward measure, in which a forward rate is a martingale.
        forward = np.einsum("tij,tj->ti", state.covariance(times), bonds - state.loading(BANK_ACCOUNT))
        return np.einsum("ti,ti->t", slopes, self.state_drift(times, horizon) - forward)


class RealWorldSimulator(GaussianSimulator):
    """`Paths.risk_neutral` gives the weights that undo the drift. `means` are still today's values."""

    def __init__(self, dynamics: RealWorldSystem, request: Request) -> None:
        if request.measure is not None:
            raise InputError(f"a RealWorldModel has its own measure, so it cannot take measure={request.measure!r}")
        super().__init__(dynamics.system, replace(request, measure="risk-neutral"))
        self.drift = drift = dynamics.state_drift([0.0, *request.times], request.horizon)[:, self._rows]
        sizes = np.linalg.norm(self._roots, axis=2, keepdims=True)
        sizes[sizes == 0] = 1.0
        roots, steps = self._roots / sizes, np.diff(drift, axis=0)[..., None] / sizes
        self._shifts = np.linalg.pinv(roots, 1e-9) @ steps
        if np.abs(roots @ self._shifts - steps).max(initial=0.0) > _UNREACHED:
            raise InputError(
                "perfectly correlated drivers have different market prices of risk, which is an arbitrage; "
                "give them consistent ones, or move their correlation away from one"
            )
        self.mean = self.mean + drift
        self.neutral = -self._shifts[..., 0]

    def simulate(self, normals: Array, start: Restart | None = None) -> GaussianPaths:
        paths = super().simulate(normals + self._shifts[self.position[start.time] if start else 0 :], start)
        paths.normals = normals
        return paths


units_of.register(RealWorldSystem, lambda dynamics: units_of(dynamics.system))
has_closed_form.register(RealWorldSystem, lambda dynamics, term: has_closed_form(dynamics.system, term))
