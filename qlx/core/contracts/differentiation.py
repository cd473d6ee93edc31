"""Reverse-mode derivatives of expressions, and the smoothing that gives a discontinuous one a derivative."""

from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np

from qlx.core.contracts.contract import CashFlow, Contract
from qlx.core.contracts.evaluation import Evaluator
from qlx.core.contracts.expressions import Call, Claim, Expression, Market, Monomial, Today, monomials, positive
from qlx.core.errors import UnsupportedError

# Each function's derivative, from its argument and its value.
_SLOPES: dict[Any, Callable[[Any, Any], Any]] = {
    "identity": lambda x, y: 1.0,
    "exp": lambda x, y: y,
    "log": lambda x, y: 1 / x,
    "positive": lambda x, y: x > 0,
}


class Tape(Evaluator):
    """Collects the derivatives of a weighted sum of expressions, on each path.

    After `finish`, `claims` holds those by the logarithm of each claim, and `quotes` those by the logarithm of each
    quote of the `sources`. Steps and users' functions count as constants: see `roughness`.
    """

    def __init__(self, market: Market, observe: Callable[[Claim], Any], sources: Collection[str] = ()) -> None:
        super().__init__(market, observe)
        self._sources = sources
        self._pending: dict[Call, Any] = defaultdict(float)
        self.claims: dict[Claim, Any] = defaultdict(float)
        self.quotes: dict[Today, Any] = defaultdict(float)

    def add(self, amount: Expression, weight: Any) -> None:
        """Put `weight` times `amount` into the sum."""
        for monomial, coefficient in amount.terms:
            value = weight * self(Expression([(monomial._replace(calls=()), coefficient)]))
            # A call may be zero, so its derivative is the product of the others and not a quotient.
            factors, earlier = [self._atom(item) ** power for item, power in monomial.calls], []
            for factor in factors:
                earlier.append(value)
                value = value * factor
            later: Any = 1.0
            for (item, power), factor, before in reversed([*zip(monomial.calls, factors, earlier, strict=True)]):
                own = 1.0 if power == 1 else power * self._atom(item) ** (power - 1)
                self._pending[item] = self._pending[item] + before * (later * own)
                later = later * factor
            for observed, power in monomial.claims:
                self.claims[observed] = self.claims[observed] + power * value
            for quote, power in monomial.quotes:
                if quote.source in self._sources:
                    self.quotes[quote] = self.quotes[quote] + power * value

    def finish(self) -> None:
        # A call is remembered after everything inside it, so this order has each call before its arguments.
        for atom in reversed([*self._known]):
            if isinstance(atom, Call) and atom in self._pending and atom.function in _SLOPES:
                slope = _SLOPES[atom.function](self(atom.arguments[0]), self._known[atom])
                self.add(atom.arguments[0], self._pending.pop(atom) * slope)


def roughness(contract: Contract) -> dict[Call, str]:
    """The steps on something random, each with the label of a flow that has it. A user's function is refused."""
    found: dict[Call, str] = {}
    seen: set[Call] = set()
    for flow in contract.flows:
        for item in {item for term in monomials([flow.amount]) for item, _ in term.calls} - seen:
            seen.add(item)
            if item.function not in _SLOPES and any(argument.claims() for argument in item.arguments):
                if item.function != "step":
                    raise UnsupportedError(
                        f"{flow.label} applies a Python function, which cannot be differentiated; write the payoff "
                        "with the market's own operations, or use bumped sensitivities"
                    )
                found[item] = flow.label
    return found


def smoothed(contract: Contract, widths: dict[Call, float]) -> Contract:
    """The contract with each of these steps replaced by a straight ramp of that width, centred on the jump."""
    done: dict[Call, Call] = {}

    def new_call(item: Call) -> Call:
        if item not in done:
            arguments = tuple(map(new_amount, item.arguments))
            if widths.get(item):
                level = arguments[0].as_one() / widths[item]
                done[item] = Call("identity", (positive(level + 0.5) - positive(level - 0.5),))
            else:
                done[item] = Call(item.function, arguments)
        return done[item]

    def new_term(term: Monomial) -> Monomial:
        return term._replace(calls=tuple((new_call(item), power) for item, power in term.calls))

    def new_amount(amount: Expression) -> Expression:
        return Expression((new_term(term), coefficient) for term, coefficient in amount.terms)

    def new_flows(flows: tuple[CashFlow, ...]) -> tuple[CashFlow, ...]:
        return tuple(replace(flow, amount=new_amount(flow.amount)) for flow in flows)

    held, optional = new_flows(contract.held), new_flows(contract.optional)
    rights = tuple(replace(right, flows=new_flows(right.flows)) for right in contract.rights)
    return replace(contract, held=held, optional=optional, rights=rights)


def spread(values: Any) -> float:
    """The standard deviation of a normal variable with the same quartiles, which outliers cannot inflate."""
    low, high = np.quantile(values, [0.25, 0.75])
    return float((high - low) / 1.349 or np.std(values))
