"""A model's state variables as a `ql.StochasticProcess`."""

from typing import Any

import numpy as np
import QuantLib as ql

from qlx.bridge.dates import DAYS_PER_YEAR, evaluation_serial
from qlx.core import checks
from qlx.core.errors import InputError
from qlx.core.numerics.arrays import Array, square_root
from qlx.models.base import Model, checked_model
from qlx.models.states import MAX_YEARS, model_time, state_vector

_INSTANT = 1e-6  # years


class _Matrix(ql.Matrix):  # type: ignore[misc]
    """A row keeps its matrix alive. A stock row does not, so `matrix()[0][0]` would read freed memory."""

    def __getitem__(self, position: int) -> Any:
        row = super().__getitem__(position)
        row._matrix = self
        return row


class StateProcess(ql.StochasticProcess):  # type: ignore[misc]
    """The state x of `model`, under the measure of `model.numeraire`. Times are Act/365F years from today.

    In a Gaussian model x holds each curve factor's z, which is driftless, and the logarithm of each currency's and
    asset's price in the model's currency; `labels()` names them. Steps are exact, however long. A Markov-functional
    model's x is its drivers, and with an asset a step may not pass a fixing date. A LIBOR market model's is the
    logarithm of each displaced rate over today's, and its steps are log-Euler. The process follows its model's changes.

    QuantLib's C++ cannot call Python processes, so there is no C++ object behind this one: a native path generator or
    engine refuses it with a `TypeError`. Drive `evolve` from Python, or use `simulate_paths`.
    """

    def __init__(self, model: Model) -> None:
        self._model = checked_model(model)
        model._states()

    def labels(self) -> list[str]:
        return list(self._model._states().labels)

    def size(self) -> int:
        return len(self.labels())

    def factors(self) -> int:
        return self.size()

    def initialValues(self) -> ql.Array:
        return ql.Array(self._model._states().initial().tolist())

    def drift(self, t: float, x: Any) -> ql.Array:
        """The drift just after `t`."""
        return ql.Array(self._rates(t, x)[0].tolist())

    def diffusion(self, t: float, x: Any) -> ql.Matrix:
        """The lower-triangular volatility matrix just after `t`."""
        return _Matrix(_lower_root(self._rates(t, x)[1]).tolist())

    def expectation(self, t0: float, x0: Any, dt: float) -> ql.Array:
        return ql.Array(self._step(t0, x0, dt)[0].tolist())

    def covariance(self, t0: float, x0: Any, dt: float) -> ql.Matrix:
        return _Matrix(self._step(t0, x0, dt)[1].tolist())

    def stdDeviation(self, t0: float, x0: Any, dt: float) -> ql.Matrix:
        return _Matrix(_lower_root(self._step(t0, x0, dt)[1]).tolist())

    def evolve(self, t0: float, x0: Any, dt: float, dw: Any) -> ql.Array:
        """The state at t0 + dt, for independent standard normals `dw`."""
        mean, covariance = self._step(t0, x0, dt)
        return ql.Array((mean + _lower_root(covariance) @ state_vector(self._model._states(), dw, "dw")).tolist())

    def asObservable(self) -> Any:
        return self._model.asObservable()

    def _rates(self, time: float, state: Any) -> tuple[Array, Array]:
        """The drift and the covariance per year. A model that counts whole days shows them only over a day."""
        start = state_vector(self._model._states(), state, "the state")
        for length in (_INSTANT, 1 / DAYS_PER_YEAR):
            mean, covariance = self._step(time, state, length)
            if covariance.any() or (mean != start).any():
                break
        return (mean - start) / length, covariance / length

    def _step(self, start: float, state: Any, length: float) -> tuple[Array, Array]:
        space, start = self._model._states(), model_time(start, "the time", evaluation_serial())
        end = start + checks.number(length, "dt", low=0.0, high=MAX_YEARS)
        return space.step(start, state_vector(space, state, "the state"), end)

    def __repr__(self) -> str:
        return f"<qlx.StateProcess of {', '.join(self.labels())}>"

    def __reduce__(self) -> Any:
        raise InputError("a state process cannot be pickled or copied; pickle engine.freeze(instrument) instead")


def _lower_root(covariance: Array) -> Array:
    """A Cholesky factor, which also exists for a singular matrix."""
    upper = np.linalg.qr(square_root(covariance).T)[1]
    result: Array = upper.T * np.where(np.diag(upper) < 0, -1.0, 1.0)
    return result


Model._process = StateProcess
