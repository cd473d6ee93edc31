"""Gaussian paths with defaults.

A name defaults when its integrated hazard rate first reaches an independent exponential threshold. A `Risky` claim
holds either that event or, with less variance, its probability given the Gaussian path. A name that makes a currency
jump always has the event.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from qlx.core.contracts.expressions import Claim, Market, Monomial
from qlx.core.dynamics.credit.hazards import Hazard, LognormalHazard, NormalHazard, Test, default_times
from qlx.core.dynamics.credit.jumps import pools_of
from qlx.core.dynamics.credit.system import MARK, CreditSystem, Risky, hazard_unit
from qlx.core.dynamics.gaussian.paths import GaussianPaths, GaussianSimulator
from qlx.core.dynamics.gaussian.state import GaussianState
from qlx.core.dynamics.gaussian.system import BANK_ACCOUNT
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
from qlx.core.errors import UnsupportedError
from qlx.core.numerics.arrays import Array

_INSTANT = 1e-9


class CreditSimulator(Simulator):
    """The thresholds come from further factors, of which only the first step is used."""

    def __init__(self, system: CreditSystem, request: Request) -> None:
        self.system, self.request = system, request
        tests: dict[str, list[Test]] = {}
        self.risky, deliveries = {item for item in request.deliveries if MARK in item[0]}, set()
        for unit, maturity in request.deliveries:
            if risky := Risky.of(unit):
                tests.setdefault(risky.name, []).append((risky.currency, *risky.times(maturity)))
            deliveries.add((risky.currency, risky.times(maturity)[0]) if risky else (unit, maturity))
        unit = main.currency if (main := Risky.of(request.unit)) else request.unit
        moved = {system.jumping.get(name) for name, _ in (*deliveries, (unit, 0.0))}
        self.pools = {jump.currency: pools_of(system, jump) for jump in system.jumps if jump.currency in moved}
        self.jumpers = {name for pools in self.pools.values() for pool in pools for name in pool.names}

        state, times = GaussianState(system.gaussian, request.horizon), set(request.times)
        self.hazards: dict[str, Hazard] = {}
        for name in (name for name in system.names if name.name in tests or name.name in self.jumpers):
            tested = {test[2] for test in tests.get(name.name, ())}
            if not name.random:
                hazard = Hazard(name, min(request.horizon, name.times[-1]))
            elif name.resets:
                hazard = LognormalHazard(system, name, state, tests[name.name])
            else:
                hazard = NormalHazard(
                    name, state, sorted({*tested, *(t for t in request.times if t < max(tested))} - {0})
                )
            if name.random:
                deliveries |= {(hazard_unit(name.name), 0.0), (name.currency, 0.0)}
            self.hazards[name.name] = hazard
            times.update(hazard.needed)
        inner = replace(request, times=tuple(sorted(times)), deliveries=tuple(sorted(deliveries)), unit=unit)
        self.gaussian = gaussian = GaussianSimulator(system.gaussian, inner)
        self.times, self.factors = gaussian.times, gaussian.factors + len(self.hazards)
        self.rows = gaussian._rows
        # A currency's factor has the label of its unit, but does not jump.
        self.row_jumps = [
            system.jumping.get(state.labels[row]) if row >= len(system.factors) else None for row in self.rows
        ]
        to_account = state.loading(BANK_ACCOUNT) - state.central_numeraire(unit)
        self.neutral_means = (state.covariance([0.0, *inner.times]) @ to_account)[:, self.rows]

    def simulate(self, normals: Array, start: Restart | None = None) -> "CreditPaths":
        if start:
            raise UnsupportedError("paths with defaults cannot branch, so there is no upper bound; leave that out")
        count = self.gaussian.factors
        thresholds = (
            -scipy.special.log_ndtr(normals[0, count:])
            if len(normals)
            else np.ones((len(self.hazards), normals.shape[-1]))
        )
        return CreditPaths(self, self.gaussian.simulate(normals[:, :count]), thresholds)

    def means(self, terms: Sequence[tuple[Monomial, float]], market: Market) -> Array:
        # A risky claim stands alone, and has a mean of one.
        kept = [(t._replace(claims=tuple(c for c in t.claims if MARK not in c[0].unit)), size) for t, size in terms]
        return self.gaussian.means(kept, market)

    def basket(self, bonds: Sequence[Bond]) -> Any:
        risky = {row: bond[0][:2] for row, bond in enumerate(bonds) if bond and MARK in bond[0][0]}
        powers = {
            currency: np.array([sum(p for u, _, p in bond if self.system.jumping.get(u) == currency) for bond in bonds])
            for currency in self.pools
        }
        return self.gaussian.basket([() if row in risky else bond for row, bond in enumerate(bonds)]), powers, risky


class CreditPaths(Paths):
    """With `explicit`, every risky claim holds the default event."""

    simulator: CreditSimulator
    explicit = False

    def __init__(self, simulator: CreditSimulator, gaussian: GaussianPaths, thresholds: Array) -> None:
        self.simulator, self.gaussian, self.size = simulator, gaussian, gaussian.size
        self.integrated = {name: hazard.integrated(self._neutral) for name, hazard in simulator.hazards.items()}
        self.defaults = {
            name: default_times(hazard.times, self.integrated[name], threshold)
            for (name, hazard), threshold in zip(simulator.hazards.items(), thresholds, strict=True)
        }
        self._factors: dict[tuple[str, float], Array] = {}

    def given(self, name: str, time: float) -> "CreditPaths":
        """The same paths, but `name` defaults at `time` on all of them."""
        result = copy(self)
        result.defaults, result._factors = {**self.defaults, name: np.full(self.size, time)}, {}
        return result

    def survival(self, name: str, time: float) -> Array:
        """exp(-integrated hazard rate)."""
        return np.broadcast_to(np.exp(-self.simulator.hazards[name].at(self.integrated[name], time)), self.size)

    def revival(self, name: str) -> float:
        """The share of simulated defaults that negative hazard rates should have undone."""
        integrated = self.integrated[name]
        highest = np.exp(-integrated.max(axis=0))
        return float((np.exp(-integrated[-1]) - highest).mean() / max(1 - highest.mean(), 1e-300))

    def jump(self, currency: str | None, time: float) -> "Array | float":
        """The currency's jump factor."""
        if currency is None or currency not in self.simulator.pools:
            return 1.0
        if (currency, time) not in self._factors:
            pools = self.simulator.pools[currency]
            factors = [pool.factor(np.array([self.defaults[name] for name in pool.names]), time) for pool in pools]
            self._factors[currency, time] = np.prod(factors, axis=0)
        return self._factors[currency, time]

    def observe(self, claim: Claim) -> Array:
        if not (risky := Risky.of(claim.unit)):
            return self.gaussian.observe(claim) * self.jump(self.simulator.system.jumping.get(claim.unit), claim.time)
        if claim[::2] not in self.simulator.risky:
            raise UnsupportedError(
                f"the survival of {risky.name} is known only on the trade's dates; leave out moment_matching"
            )
        (paid, tested), name = risky.times(claim.maturity), risky.name
        time, hazard = min(claim.time, tested), self.simulator.hazards[name]
        result = self.observe(Claim(risky.currency, claim.time, paid))
        result *= hazard.ratio((risky.currency, paid, tested), time, self.integrated[name], self._neutral)
        if self.explicit or name in self.simulator.jumpers:
            # A default placed on a date comes after that date's test, so the next period's protection covers it.
            alive = self.defaults[name] > time - _INSTANT * (tested < claim.time + _INSTANT)
            result *= alive / np.maximum(self.survival(name, time), 1e-300)
        for pool in self.simulator.pools.get(risky.currency, ()):
            if name in pool.names:
                intact = np.min([self.defaults[other] for other in pool.names], axis=0) > time
                result *= np.where(intact, pool.given_survival(name, time, [tested]), 1.0)
                result /= pool.given_survival(name, 0.0, [tested])
        return result

    def bonds(self, time: float, basket: Any) -> Array:
        loadings, powers, risky = basket
        result = self.gaussian.bonds(time, loadings)
        for currency, power in powers.items():
            result[power != 0] *= self.jump(currency, time)
        for row, (unit, maturity) in risky.items():
            result[row] = self.observe(Claim(unit, time, maturity))
        return result

    def state(self, time: float) -> Array:
        return self.gaussian.state(time)

    def regressors(self, time: float) -> Array:
        return self.gaussian.simulator.directions[self._position(time)][:5] @ (self.state(time) + self.shifts(time))

    def shifts(self, time: float) -> Array:
        """The move of the state that does to claims what the jumps have done."""
        currencies = self.simulator.row_jumps
        return np.array([np.broadcast_to(np.log(self.jump(currency, time)), self.size) for currency in currencies])

    def deflator(self, time: float) -> Array:
        return self.gaussian.deflator(time) * self.jump(self.simulator.system.jumping.get(self._unit), time)

    def risk_neutral(self, time: float) -> Array:
        return self.gaussian.risk_neutral(time)

    @property
    def _unit(self) -> str:
        return self.gaussian.simulator.request.unit

    def _position(self, time: float) -> int:
        return self.gaussian.simulator.position[time]

    def _neutral(self, time: float) -> Array:
        k, result = self._position(time), np.zeros((self.gaussian.simulator.state.size, self.size))
        result[self.simulator.rows] = self.gaussian.states[k] - self.simulator.neutral_means[k][:, None]
        return result


@build_simulator.register
def _simulator(system: CreditSystem, request: Request) -> Simulator:
    units = {request.unit, *(unit for unit, _ in request.deliveries)}
    if any(MARK in unit or unit in system.jumping for unit in units):
        return CreditSimulator(system, request)
    return GaussianSimulator(system.gaussian, request)


units_of.register(CreditSystem, lambda system: tuple(unit.name for unit in system.units if MARK not in unit.name))
has_closed_form.register(
    CreditSystem, lambda system, term: system.is_lognormal(term) or [power for _, power in term.claims] == [1]
)
