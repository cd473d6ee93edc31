"""The single-currency model's bonds as functions of its driver, for `zerobond` and `numeraire`."""

import numpy as np

from qlx.core.contracts.expressions import Claim
from qlx.core.dynamics.markov_functional.system import MarkovSystem
from qlx.core.dynamics.markov_functional.tables import hermite
from qlx.core.errors import InputError, UnsupportedError
from qlx.core.methods.rollback.markov_functional import MarkovLattice, place_of
from qlx.core.numerics.arrays import Array
from qlx.models.states import Prices, state_space


@state_space.register(MarkovSystem)
class MarkovStates:
    """The state is the driver x. Times are rounded to whole days, and follow the lattice's rule for dates."""

    def __init__(self, system: MarkovSystem, prices: Prices) -> None:
        if system.asset:
            raise UnsupportedError(
                "a Markov-functional hybrid has no prices in closed form at a future state; value its trades with "
                "RollbackEngine, or ask its domestic rate model"
            )
        self._system, self._prices = system, prices
        self.labels = (f"x {system.domestic.currency}",)

    def initial(self) -> Array:
        return np.zeros(1)

    def step(self, start: float, state: Array, end: float) -> tuple[Array, Array]:
        first, last = (place_of(self._system, _whole_days(time)).time for time in (start, end))
        times = sorted({first, last, *(time for time in self._system.fixings if first < time < last)})
        return state, sum(map(self._system.covariance, times, times[1:]), np.zeros((1, 1)))

    def deflated(self, unit: str, time: float, state: Array, maturities: Array) -> Array:
        """Under the spot measure, in units of the numeraire at `time`."""
        time, dates = _whole_days(time), [_whole_days(maturity) for maturity in maturities.tolist()]
        today = np.array(self._prices(unit, dates))
        if time == 0:
            return today
        lattice = MarkovLattice(self._system, [place_of(self._system, time)], 1.0)
        nodes = lattice.nodes(0)
        if not nodes[0] <= state[0] <= nodes[-1]:
            raise InputError(f"the state {state[0]:g} lies beyond the lattice; check that y is in standard deviations")
        claims = (lattice.observe(0, Claim(unit, time, date)) for date in dates)
        return today * [hermite(state[0], nodes, values) for values in claims]

    def log_variances(self, unit: str, currency: str, time: float, expiries: Array) -> Array:
        raise UnsupportedError("a Markov-functional model's prices are not lognormal; value options with an engine")


def _whole_days(time: float) -> float:
    return round(time * 365) / 365
