"""A Markov-functional model's prices as functions of its drivers."""

from functools import cache, lru_cache

import numpy as np

from qlx.core.contracts.expressions import Claim
from qlx.core.dynamics.markov_functional.layers import Layer, calibrated
from qlx.core.dynamics.markov_functional.steps import Grid
from qlx.core.dynamics.markov_functional.system import MarkovSystem
from qlx.core.dynamics.markov_functional.tables import cubic_weights, locate
from qlx.core.errors import InputError, UnsupportedError
from qlx.core.methods.rollback.markov_functional import MarkovLattice, place_of, portfolio
from qlx.core.numerics.arrays import Array
from qlx.models.states import Prices, state_space


@state_space.register(MarkovSystem)
class MarkovStates:
    """The state is the drivers. Times are rounded to whole days, and follow the lattice's rule for dates.

    The rates' drivers have no drift. The asset's takes its whole drift for a period on leaving a fixing.
    """

    def __init__(self, system: MarkovSystem, prices: Prices) -> None:
        self._system, self._prices = system, prices
        rates = [f"x {item.currency}" for item in (system.domestic, system.foreign) if item]
        self.labels = (*rates, f"y {system.asset.unit}") if system.asset else tuple(rates)
        self._lattices = lru_cache(4)(lambda place: MarkovLattice(system, [place], 1.0))
        self._laws: dict[float, tuple[float, float]] = {}

    def initial(self) -> Array:
        return np.zeros(len(self.labels))

    def moments(self, time: float) -> tuple[Array, Array]:
        mean, variances = self.initial(), np.diag(self._covariance(0.0, self._place(time))).copy()
        if self._system.asset and self._place(time):
            mean[-1], variances[-1] = self._asset_moments(self._place(time))
        return mean, variances

    def step(self, start: float, state: Array, end: float) -> tuple[Array, Array]:
        system, first, last = self._system, self._place(start), self._place(end)
        mean = state.copy()
        if system.asset and first < last:
            following = next(layer for layer in calibrated(system, 1.0) if layer.time > first)
            assert following.form
            if last > following.time:
                raise UnsupportedError(
                    f"a step from {start:g} to {end:g} years passes the fixing at {following.time:.6g}, where the "
                    f"drift of {system.asset.unit} changes with the state; end a step on each fixing date"
                )
            if following.form.bend:
                raise UnsupportedError('the steps of the "linear" form are not Gaussian; use another form')
            if not first or first in system.fixings:
                layer = self._layer(start)
                mean[-1] = following.form.mean(np.array(_read(layer.grid, layer.log_forward(), state)))
        return mean, self._covariance(first, last)

    def deflated(self, unit: str, time: float, state: Array, maturities: Array) -> Array:
        """Under the spot measure, in units of the numeraire at `time`."""
        time, dates = _whole_days(time), [_whole_days(maturity) for maturity in maturities.tolist()]
        today = np.array(self._prices(unit, dates))
        if time == 0:
            return today
        lattice, grid = self._lattice(time), self._layer(time).grid
        node = cache(lambda date: _read(grid, lattice.bond(0, unit, date), state))
        holdings = (portfolio(self._system, Claim(unit, time, date)) for date in dates)
        return today * [sum(share * node(date) for date, share in held) for held in holdings]

    def log_variances(self, unit: str, currency: str, time: float, expiries: Array) -> Array:
        raise UnsupportedError("a Markov-functional model's prices are not lognormal; value options with an engine")

    def _asset_moments(self, time: float) -> tuple[float, float]:
        if time not in self._laws:
            probabilities: Array = np.ones([1] * len(self.labels))
            for layer in self._lattice(time).layers:
                if layer.step and layer.time <= time:
                    probabilities = layer.step.spread(probabilities)
            driver = self._layer(time).grid.drivers()[-1]
            mean = float((probabilities * driver).sum())
            self._laws[time] = mean, float((probabilities * (driver - mean) ** 2).sum())
        return self._laws[time]

    def _place(self, time: float) -> float:
        return place_of(self._system, _whole_days(time)).time

    def _covariance(self, first: float, last: float) -> Array:
        times = sorted({first, last, *(time for time in self._system.fixings if first < time < last)})
        return sum(map(self._system.covariance, times, times[1:]), np.zeros((len(self.labels),) * 2))

    def _lattice(self, time: float) -> MarkovLattice:
        return self._lattices(place_of(self._system, _whole_days(time)))

    def _layer(self, time: float) -> Layer:
        return next(layer for layer in self._lattice(time).layers if layer.time == self._place(time))


def _read(grid: Grid, values: Array, state: Array) -> float:
    """`values` on the nodes of `grid`, at a state of the drivers, by cubic interpolation."""
    for nodes, point in zip(grid.axes, np.linalg.solve(grid.shear, state), strict=True):
        if nodes.size > 1 and not nodes[1] <= point <= nodes[-2]:
            raise InputError(
                f"the state {state.tolist()} is beyond the lattice; check that y is in standard deviations"
            )
        if len(values) == 1:
            values = values[0]
        else:
            first, fraction = locate(np.array([point]), nodes)
            values = np.tensordot(np.ravel(cubic_weights(fraction)), values[first[0] : first[0] + 4], 1)
    return float(values)


def _whole_days(time: float) -> float:
    return round(time * 365) / 365
