"""How a schedule depends on the state of a Gaussian system."""

from functools import cached_property

import numpy as np

from qlx.core.contracts.contract import Contract
from qlx.core.contracts.expressions import Market, Monomial, monomials
from qlx.core.dynamics.gaussian.lognormals import Lognormals
from qlx.core.dynamics.gaussian.state import GaussianState
from qlx.core.dynamics.gaussian.system import BANK_ACCOUNT, GaussianSystem
from qlx.core.methods.rollback.schedule import HELD, Schedule, build_schedule
from qlx.core.numerics.arrays import Array, square_root


class GaussianExposure:
    """A contract laid out on a Gaussian system. Nothing here depends on today's curves.

    The closed-form amounts are sums of *bonds*, exp(a Y(t) - a C(t) a / 2), one for each distinct loading a.
    The numeraire is in one of the trade's own currencies, so that no other currency's factors enter.
    """

    def __init__(self, contract: Contract, system: GaussianSystem, *, lgm_measure: bool = False) -> None:
        self.schedule: Schedule = build_schedule(contract, closed_form=True)
        self.state = state = GaussianState(system, contract.horizon)
        paid = [flow.unit for flow in contract.flows]
        currency = system.currency if system.currency in paid or not paid else paid[0]
        self.numeraire = state.lgm_numeraire(currency) if lgm_measure else state.central_numeraire(currency)
        self.to_risk_neutral = state.loading(BANK_ACCOUNT) - self.numeraire
        self.covariances = state.covariance(self.schedule.times)
        self.roots = square_root(np.diff(self.covariances, axis=0, prepend=0.0))

        owned = [(owner, term) for owner, amount in self.schedule.closed.items() for term in amount.terms]
        self.terms = Lognormals([term for _, term in owned], state, self.numeraire)
        keys: dict[object, int] = {}
        bond = np.array([keys.setdefault(_bond_key(term[0]), len(keys)) for _, term in owned], dtype=np.intp)
        self.bonds = np.zeros((len(keys), state.size))
        self.bonds[bond] = self.terms.loadings
        # Rows: each right's shared flows, each right's own flows, the held flows.
        rights = self.schedule.rights
        rows = [2 * rights if owner == HELD else owner.right + (0 if owner.shared else rights) for owner, _ in owned]
        self._cells = np.array(rows, dtype=np.intp) * len(keys) + bond
        self.live = self._by_right(np.ones(len(owned)))[:-1] > 0

    def weights(self, market: Market) -> Array:
        """Today's value of each bond in what each right enters, with the held flows as a last row."""
        return self._by_right(self.terms.means(market))

    def _by_right(self, values: Array) -> Array:
        rights, bonds = self.schedule.rights, len(self.bonds)
        table = np.bincount(self._cells, values, (2 * rights + 1) * bonds).reshape(2 * rights + 1, bonds)
        result = table[rights:].astype(float)
        result[:rights] += np.cumsum(table[:rights][::-1], axis=0)[::-1]
        return result

    @cached_property
    def sampled(self) -> list[Array]:
        """For each stop, the loadings of the monomials sampled there, inside calls too."""
        result = []
        for stop in self.schedule.stops:
            found = [(Monomial(claims=item.claims), 1.0) for item in monomials(stop.samples.values()) if item.claims]
            empty = np.zeros((0, self.state.size))
            result.append(Lognormals(found, self.state, self.numeraire).loadings if found else empty)
        return result


def _bond_key(monomial: Monomial) -> object:
    """Equal for monomials with equal loadings, whenever they are observed."""
    powers: dict[tuple[str, float], float] = {}
    for (unit, _, maturity), power in monomial.claims:
        powers[unit, maturity] = powers.get((unit, maturity), 0) + power
    return frozenset(item for item in powers.items() if item[1])
