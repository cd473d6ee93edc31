"""Today's survival probabilities under the measure of any zero bond.

With b the loading of a Hull-White name's unit less that of its currency, both delivered at s, the survival factor
S(s) = exp(-integral of the hazard rate) has the logarithm b Y(s) plus a number. That number is such that S(s) has the
curve's mean under the s-forward measure of the curve's currency.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from qlx.core.dynamics.credit.jumps import Pool, pools_of
from qlx.core.dynamics.credit.lattice import HazardLattice
from qlx.core.dynamics.credit.system import CreditSystem, Name, hazard_unit
from qlx.core.dynamics.gaussian.state import GaussianState
from qlx.core.dynamics.gaussian.system import BANK_ACCOUNT, GaussianSystem
from qlx.core.numerics.arrays import Array

_DAY = 1 / 365


def survival(system: CreditSystem, name: Name, currency: str, paid: Array, tested: Array) -> Array:
    """The probability that `name` is alive at each of `tested`, under the measure of `currency` paid at `paid`."""
    currencies, horizon = [currency] * len(paid), max(paid.max(), tested.max())
    if name.random and name.resets:
        lattice = fitted_lattice(system, name, tested.max())
        return lattice.roll_back(lattice.measures(currencies, paid), tested)[0, :, 0]
    result = np.exp(-name.cumulative(tested))
    if name.random:
        state = GaussianState(system.gaussian, horizon)
        own, hazard = hazard_loadings(state, name, tested)
        result *= np.exp(_products(hazard, state.covariance(tested), state.loadings(currencies, paid) - own))
    if pool := jump_pool(system, name.name, currency):
        result *= pool.given_survival(name.name, 0.0, tested)
    return result


def hazard_loadings(state: GaussianState, name: Name, times: "Array | Sequence[float]") -> tuple[Array, Array]:
    """The loadings of the zero bonds of the name's currency, and b."""
    own = state.loadings([name.currency] * len(times), times)
    return own, state.loadings([hazard_unit(name.name)] * len(times), times) - own


def mean_integrated_hazard(state: GaussianState, name: Name, times: Array) -> Array:
    """For a Hull-White name, under the risk-neutral measure of the model's currency."""
    own, hazard = hazard_loadings(state, name, times)
    pull = own - state.loading(BANK_ACCOUNT) + hazard / 2
    return name.cumulative(times) + _products(hazard, state.covariance(times), pull)


def hazard_moments(system: GaussianSystem, name: Name, times: Array) -> tuple[Array, Array]:
    """The risk-neutral mean and variance of a Hull-White hazard rate over the day that ends at each of `times`."""
    state = GaussianState(system, times.max())
    mean = (mean_integrated_hazard(state, name, times) - mean_integrated_hazard(state, name, times - _DAY)) / _DAY
    slopes = (hazard_loadings(state, name, times)[1] - hazard_loadings(state, name, times - _DAY)[1]) / _DAY
    return mean, _products(slopes, state.covariance(times), slopes)


def jump_pool(system: CreditSystem, name: str, currency: str) -> Pool | None:
    """The pool through which the default of `name` moves `currency`, if it does."""
    pools = (pool for jump in system.jumps if jump.currency == currency for pool in pools_of(system, jump))
    return next((pool for pool in pools if name in pool.names), None)


def fitted_lattice(system: CreditSystem, name: Name, horizon: float) -> HazardLattice:
    """A lattice that reaches `horizon`. Requests that end in the same year share one."""
    name.cumulative(horizon)
    return _lattice(system.gaussian, name, min(math.floor(horizon) + 1.0, name.times[-1]))


_lattice = lru_cache(maxsize=32)(HazardLattice)


def _products(left: Array, covariances: Array, right: Array) -> Array:
    return np.einsum("ti,tij,tj->t", left, covariances, right)
