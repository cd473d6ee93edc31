"""Linear flows, optionlets, digitals, other payoffs in few dimensions, and options with one exercise date."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from qlx.core.contracts.contract import CashFlow, Contract, Right
from qlx.core.contracts.expressions import Call, Expression, Market, Monomial, claim, positive, step
from qlx.core.dynamics.credit.system import CreditSystem
from qlx.core.dynamics.gaussian.lognormals import Lognormals
from qlx.core.dynamics.gaussian.state import GaussianState
from qlx.core.dynamics.gaussian.system import BANK_ACCOUNT, GaussianSystem
from qlx.core.errors import UnsupportedError
from qlx.core.methods.analytic.defaults import with_jumps
from qlx.core.methods.analytic.quadrature import Product
from qlx.core.methods.valuation import Valuation
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.lognormal_sums import expect_where_positive

_ELSEWHERE = "price it with RollbackEngine or LsmEngine"


@dataclass(frozen=True)
class Analytic:
    def __call__(self, contract: Contract, dynamics: Any, market: Market) -> Valuation:
        if not isinstance(dynamics, GaussianSystem):
            raise UnsupportedError(f"AnalyticEngine has closed forms for Gaussian models only; {_ELSEWHERE}")
        if len(contract.rights) > 1:
            raise UnsupportedError(
                f"AnalyticEngine prices one exercise date, and this trade has {len(contract.rights)}; {_ELSEWHERE}"
            )
        if isinstance(dynamics, CreditSystem):
            return with_jumps(self, contract, dynamics, market)
        pricer = _Pricer(contract, dynamics, market)
        held = pricer.flows(contract.held)
        if not contract.rights:
            return Valuation(held, held, 0.0, pricer.error, np.zeros(0))
        entered, option = pricer.option(contract.rights[0])
        option *= contract.position
        probability = partial(_probability, contract, dynamics, market)
        return Valuation(held + option, held if contract.held else entered, option, pricer.error, probability)


def _probability(contract: Contract, dynamics: GaussianSystem, market: Market) -> Array:
    return _Pricer(contract, dynamics, market).exercise_probability(contract.rights[0])


def _at_last_fixing(flow: CashFlow, earliest: float = 0.0) -> Expression:
    return flow.deflated(max((earliest, *flow.observations)))


class _Pricer:
    def __init__(self, contract: Contract, system: GaussianSystem, market: Market) -> None:
        self._contract = contract
        self._market = market
        self._state = contract.prepared(GaussianState, system, lambda: GaussianState(system, contract.horizon))
        self._unit = contract.flows[0].unit if contract.flows else system.currency
        self.error = 0.0

    def flows(self, flows: Iterable[CashFlow]) -> float:
        linear, total = [], 0.0
        for flow in flows:
            for monomial, coefficient in _at_last_fixing(flow).terms:
                if monomial.calls:
                    total += self._optionlet(flow, monomial, coefficient)
                else:
                    linear.append((monomial, coefficient))
        if linear:
            total += float(self._lognormals(linear, self._contract.horizon).means(self._market).sum())
        return total

    def option(self, right: Right) -> tuple[float, float]:
        """The value of what `right` enters, and of the right."""
        entered = self._entered(right)
        if not entered.is_linear:
            value = self._product(positive(entered), "the option", self._contract.horizon, right.time)
            return self.flows(self._contract.entered(right)), value
        means, root = self._netted(self._lognormals(entered.terms, right.time), right.time)
        return float(means.sum()), max(self._where_positive(means, means, root), 0.0)

    def exercise_probability(self, right: Right) -> Array:
        """The value of the bank account, paid if the right is used."""
        entered, account = self._entered(right), claim(BANK_ACCOUNT, right.time, 0.0)
        if not entered.is_linear:
            value = self._product(step(entered) * account, "the option", self._contract.horizon, right.time)
        else:
            terms = self._lognormals(entered.terms + account.terms, right.time)
            means, is_level = terms.means(self._market), np.arange(terms.count) < len(entered.terms)
            value = self._where_positive(means * is_level, means * ~is_level, terms.root(right.time))
        return np.clip([value], 0.0, 1.0)

    def _entered(self, right: Right) -> Expression:
        """What `right` enters, deflated. Its calls must be known on exercise; the rest has a closed form then."""

        def build() -> Expression:
            flows = self._contract.entered(right)
            for flow in flows:
                inner = (a for monomial, _ in flow.amount.terms for item, _ in monomial.calls for a in item.arguments)
                if any(item.time > right.time for argument in inner for item in argument.claims()):
                    raise UnsupportedError(f"an option to enter {flow.label} has no closed form; {_ELSEWHERE}")
            return Expression(term for flow in flows for term in _at_last_fixing(flow, right.time).terms)

        return self._contract.prepared((Analytic, right), None, build)

    def _netted(self, terms: Lognormals, time: float) -> tuple[Array, Array]:
        """The terms' means and root at `time`, with equal bonds netted."""
        root, bond = np.unique(terms.root(time), axis=0, return_inverse=True)
        return np.bincount(bond.ravel(), terms.means(self._market), len(root)).astype(float), root

    def _product(self, amount: Expression, label: str, maturity: float, until: float = math.inf) -> float:
        (monomial, coefficient), numeraire = amount.terms[0], self._state.loading(self._unit, maturity)
        try:
            product = Product(monomial, self._state, numeraire, self._market, until)
            value, error = product.expectation()
        except UnsupportedError as reason:
            raise UnsupportedError(f"{label} has no closed form, as {reason}; {_ELSEWHERE}") from None
        self.error += abs(coefficient * product.weight) * error
        return coefficient * product.weight * value

    def _optionlet(self, flow: CashFlow, monomial: Monomial, coefficient: float) -> float:
        call, power = monomial.calls[0]
        if len(monomial.calls) > 1 or power != 1 or not _is_plain_kink(call):
            return self._product(Expression([(monomial, coefficient)]), flow.label, flow.time)
        level = call.arguments[0]
        payoff = Expression([(monomial._replace(calls=()), coefficient)])
        payoff = payoff * level if call.function == "positive" else payoff
        terms = self._lognormals(level.terms + payoff.terms, flow.time)
        means, is_level = terms.means(self._market), np.arange(terms.count) < len(level.terms)
        return self._where_positive(means * is_level, means * ~is_level, terms.root())

    def _lognormals(self, terms: Any, maturity: float) -> Lognormals:
        return Lognormals(terms, self._state, self._state.loading(self._unit, maturity))

    def _where_positive(self, level: Array, payoff: Array, root: Array) -> float:
        if not level.size:
            return 0.0
        value, error = expect_where_positive(level, payoff[None], root)
        self.error += error
        return float(value[0])


def _is_plain_kink(call: Call) -> bool:
    return call.function in ("positive", "step") and call.arguments[0].is_linear
