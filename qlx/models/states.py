"""A model seen through its state variables: their law, and the prices that they imply."""

import math
from collections.abc import Callable, Sequence
from functools import singledispatch
from typing import Any, Protocol

import numpy as np
import QuantLib as ql

from qlx.bridge.dates import DAYS_PER_YEAR, checked_date, to_time
from qlx.core import checks
from qlx.core.dynamics.credit.system import MARK
from qlx.core.dynamics.gaussian.state import MAX_TOTAL_REVERSION, GaussianState
from qlx.core.dynamics.gaussian.system import BANK_ACCOUNT, GaussianSystem
from qlx.core.errors import InputError, UnsupportedError
from qlx.core.numerics.arrays import Array

MAX_YEARS = 150.0
_DISTANT = 60  # years
# Today's prices, in the model's currency, of a unit delivered at whole days.
Prices = Callable[[str, Sequence[float]], list[float]]


class StateSpace(Protocol):
    """A state x whose steps are Gaussian, under the measure of the model's numeraire. Times are in years."""

    labels: tuple[str, ...]

    def initial(self) -> Array: ...

    def moments(self, time: float) -> tuple[Array, Array]:
        """Each variable's mean and variance, as seen from today."""

    def step(self, start: float, state: Array, end: float) -> tuple[Array, Array]:
        """The mean and covariance of the state at `end`. A step that is too long to be Gaussian is refused."""

    def deflated(self, unit: str, time: float, state: Array, maturities: Array) -> Array:
        """The price at `time` of `unit` delivered at each maturity, over the numeraire."""

    def log_variances(self, unit: str, currency: str, time: float, expiries: Array) -> Array:
        """The variance, from `time` to each expiry, of the logarithm of the forward price of `unit` in `currency`."""


@singledispatch
def state_space(dynamics: Any, prices: Prices) -> StateSpace:
    """The state space of frozen dynamics. Each family that has one registers here."""
    raise UnsupportedError(
        "this model has no state process and no prices at a future state; use simulate_paths, or value its trades "
        "with an engine"
    )


@state_space.register(GaussianSystem)
class GaussianStates:
    """x holds each factor's z, and the logarithm of each other unit's price in the model's currency.

    Every z is taken driftless under the numeraire: that currency's distant zero bond, as in `ql.Gsr`, or the LGM one
    for an H that the user gave. x is an affine function of the system's state Y, whatever horizon that is built for.
    """

    def __init__(self, system: GaussianSystem, prices: Prices) -> None:
        self._system, self._prices = system, prices
        fastest = max(abs(value) for factor in system.factors for value in factor.reversion.values)
        self._distant = min(_DISTANT, math.floor(MAX_TOTAL_REVERSION / max(fastest, 1.0)))
        self._states: dict[int, GaussianState] = {}
        names, self._factors = self._state(1.0).labels, len(system.factors)
        self._rows = [row for row, name in enumerate(names) if name != BANK_ACCOUNT]
        self._units = [names[row] for row in self._rows[self._factors :]]
        self.labels = (
            *(f"z {name}" for name in names[: self._factors]),
            *(f"log {name.replace(MARK, ' ')}" for name in self._units),
        )

    def initial(self) -> Array:
        return self._affine(self._state(1.0), 0.0)[1]

    def moments(self, time: float) -> tuple[Array, Array]:
        mean, covariance = self.step(0.0, self.initial(), time)
        return mean, np.diag(covariance)

    def step(self, start: float, state: Array, end: float) -> tuple[Array, Array]:
        gaussian = self._state(end)
        matrix, offset = self._affine(gaussian, end)
        before, after = gaussian.covariance([start, end])
        return matrix @ self._driftless(gaussian, start, state) + offset, matrix @ (after - before) @ matrix.T

    def deflated(self, unit: str, time: float, state: Array, maturities: Array) -> Array:
        gaussian = self._state(float(maturities.max()))
        loadings, levels = self._logarithms(gaussian, unit, time, maturities)
        result: Array = np.exp(loadings @ self._driftless(gaussian, time, state) + levels)
        return result

    def log_variances(self, unit: str, currency: str, time: float, expiries: Array) -> Array:
        gaussian, count = self._state(float(expiries.max())), len(expiries)
        loadings = gaussian.loadings([unit] * count, expiries) - gaussian.loadings([currency] * count, expiries)
        covariances = gaussian.covariance(expiries) - gaussian.covariance(time)
        result: Array = np.maximum(np.einsum("ti,tij,tj->t", loadings, covariances, loadings), 0.0)
        return result

    def _state(self, time: float) -> GaussianState:
        horizon = max(math.ceil(time), self._distant, 1)
        if horizon not in self._states:
            self._states[horizon] = GaussianState(self._system, horizon)
        return self._states[horizon]

    def _logarithms(self, gaussian: GaussianState, unit: str, time: float, maturities: Array) -> tuple[Array, Array]:
        """The deflated prices' logarithms, as loadings on Y and constants."""
        loadings = gaussian.loadings([unit] * len(maturities), maturities)
        currency, given = self._system.currency, np.flatnonzero([not f.hull_white for f in self._system.factors])
        numeraire = gaussian.loading(currency, self._distant)
        numeraire[given] = gaussian.lgm_numeraire(currency)[given]
        loadings = loadings - numeraire
        # Curves are asked for dates, so a time within a day lies between two of them.
        days = np.round(maturities * DAYS_PER_YEAR, 9)
        nodes = np.unique([np.floor(days), np.ceil(days)])
        today = np.interp(days, nodes, np.log(self._prices(unit, (nodes / DAYS_PER_YEAR).tolist())))
        return loadings, today - np.einsum("ti,ij,tj->t", loadings, gaussian.covariance(time)[0], loadings) / 2

    def _affine(self, gaussian: GaussianState, time: float) -> tuple[Array, Array]:
        """The matrix and the offset that turn Y into x."""
        matrix, offset = np.eye(gaussian.size)[self._rows], np.zeros(len(self._rows))
        now = np.array([time])
        home = self._logarithms(gaussian, self._system.currency, time, now) if self._units else None
        for row, unit in enumerate(self._units, self._factors):
            assert home
            loading, level = self._logarithms(gaussian, unit, time, now)
            matrix[row], offset[row] = (loading - home[0])[0], (level - home[1])[0]
        return matrix, offset

    def _driftless(self, gaussian: GaussianState, time: float, state: Array) -> Array:
        matrix, offset = self._affine(gaussian, time)
        result = np.zeros(gaussian.size)
        result[self._rows] = np.linalg.solve(matrix[:, self._rows], state - offset)
        return result


def model_time(value: Any, name: str, today: int) -> float:
    """A date, or a time in Act/365F years, that has not passed."""
    time = to_time(checked_date(value, name), today) if isinstance(value, ql.Date) else checks.number(value, name)
    if not 0 <= time <= MAX_YEARS:
        raise InputError(f"{name} is {time:g} years from the evaluation date; it must be from 0 to {MAX_YEARS:g}")
    return time


def state_vector(space: StateSpace, values: Any, name: str) -> Array:
    listed = [values] if isinstance(values, int | float) else checks.sequence(values, name)
    if len(listed) != len(space.labels):
        raise InputError(f"{name} has {len(listed)} values; give one for each of {', '.join(space.labels)}")
    return np.array([checks.number(value, f"each of {name}") for value in listed])


def chosen_state(space: StateSpace, time: float, y: Any, state: Any) -> Array:
    """`state` as it is, or the state that lies `y` standard deviations from its mean."""
    central = isinstance(y, int | float) and y == 0
    if state is not None:
        if not central:
            raise InputError("give y, in standard deviations, or state, but not both")
        return state_vector(space, state, "state")
    mean, variances = space.moments(time)
    return mean if central else mean + np.sqrt(np.maximum(variances, 0.0)) * state_vector(space, y, "y")


def finite(values: Array) -> Array:
    if not (np.isfinite(values).all() and (values > 0).all()):
        raise InputError("a price overflows in this state; check that y is in standard deviations")
    return values
