"""A LIBOR market model's prices as functions of its forward rates."""

import numpy as np

from qlx.core.dynamics.libor_market.system import GRACE, LiborSystem
from qlx.core.errors import InputError, UnsupportedError
from qlx.core.numerics.arrays import Array
from qlx.models.states import Prices, state_space


@state_space.register(LiborSystem)
class LiborStates:
    """The state is ln((L + α) / (L(0) + α)) of each rate that is not fixed today and then, with two currencies, ln Y.

    A rate stays in the state after its fixing, so the spot numeraire is a function of the state.
    """

    def __init__(self, system: LiborSystem, prices: Prices) -> None:
        self._system, self._prices = system, prices
        names = [f"{curve.unit} {j}" if j else "" for curve in system.curves for j in range(len(curve.shares))]
        names += [f"{curve.unit} account" for curve in system.curves[1:]]
        self._rows = [row for row, name in enumerate(names) if name]
        self.labels = tuple(f"log {name}" for name in names if name)

    def initial(self) -> Array:
        return np.zeros(len(self.labels))

    def moments(self, time: float) -> tuple[Array, Array]:
        """With today's rates in the drift."""
        mean, covariance = self._log_euler(0.0, self.initial(), time)
        return mean, np.diag(covariance)

    def step(self, start: float, state: Array, end: float) -> tuple[Array, Array]:
        longest = float(np.diff(self._system.times, prepend=0.0).max())
        if end - start > longest + GRACE:
            raise InputError(
                f"dt is {end - start:g}, but a LIBOR market model's drift changes with its rates; take steps of at "
                f"most {longest:.4g} years, its longest own"
            )
        return self._log_euler(start, state, end)

    def deflated(self, unit: str, time: float, state: Array, maturities: Array) -> Array:
        today = np.array(self._prices(unit, (np.round(maturities * 365) / 365).tolist()))
        number = [curve.unit for curve in self._system.curves].index(unit)
        curve, moves = self._system.curves[number], np.exp(self._all(state))
        growths = 1 + curve.shares * (moves[self._system.rows(number)] - 1)
        claims: Array = curve.node_weights(maturities) @ np.cumprod(np.append(1.0, 1 / growths))
        return today * claims * (moves[-1] if number else 1.0)

    def log_variances(self, unit: str, currency: str, time: float, expiries: Array) -> Array:
        raise UnsupportedError("a LIBOR market model's forward FX is not lognormal; value options with LsmEngine")

    def _all(self, state: Array) -> Array:
        """The state with the stubs, which never move."""
        values = np.zeros(self._system.roots.shape[1])
        values[self._rows] = state
        return values

    def _log_euler(self, start: float, state: Array, end: float) -> tuple[Array, Array]:
        system, values = self._system, self._all(state)
        system.curves[0].exposures([end])
        portions = np.diff(system.elapsed([start, end]), axis=0)[0]
        root = np.hstack([np.zeros((len(values), 0)), *(system.roots * np.sqrt(portions)[:, None, None])[portions > 0]])
        covariance = root @ root.T
        mean = values - np.diag(covariance) / 2
        for number, curve in enumerate(system.curves):
            rows = system.rows(number)
            rates = curve.shares * np.exp(values[rows])
            mean[rows] += np.tril(covariance[rows, rows]) @ (rates / (1 - curve.shares + rates))
            mean[rows] -= covariance[rows, -1] * (number > 0)
        return mean[self._rows], covariance[np.ix_(self._rows, self._rows)]
