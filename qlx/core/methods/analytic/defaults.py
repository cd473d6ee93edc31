"""Closed forms with defaults.

A risky flow of a fixed amount is worth today's price of its unit. A jump factor is independent of the Gaussian state,
so an option that depends on it at one time is the Gaussian closed form, averaged over the factor's law.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qlx.core.contracts.contract import CashFlow, Contract
from qlx.core.contracts.evaluation import at_forwards
from qlx.core.contracts.expressions import Call, Expression, Market, monomials
from qlx.core.dynamics.credit.jumps import factor_law
from qlx.core.dynamics.credit.system import CreditSystem, Risky
from qlx.core.errors import UnsupportedError
from qlx.core.methods.valuation import Method, Valuation


def with_jumps(gaussian: Method, contract: Contract, system: CreditSystem, market: Market) -> Valuation:
    """`gaussian` is the closed form without defaults. The contract has at most one right."""
    if not any(Risky.of(unit) or unit in system.jumping for unit in contract.units):
        return gaussian(contract, system.gaussian, market)
    risky = [flow for flow in contract.held if Risky.of(flow.unit)]
    parts = [(Contract(tuple(f for f in contract.held if not Risky.of(f.unit) and not _moves(f, system))), 1.0)]
    for flow in contract.held:
        if moves := _moves(flow, system):
            parts += _flow_cases(flow, moves, system)
    values = [(gaussian(part, system.gaussian, market), weight) for part, weight in parts]
    held = sum(at_forwards(flow.deflated(0.0), market) for flow in risky) + sum(v.npv * w for v, w in values)
    error = sum(_error(value) * weight for value, weight in values)
    if not contract.rights:
        return Valuation(held, held, 0.0, error, np.zeros(0))
    cases = [(gaussian(part, system.gaussian, market), weight) for part, weight in _option_cases(contract, system)]
    option, entered = (sum(getattr(v, field) * w for v, w in cases) for field in ("option", "underlying"))
    chances = [(v.probabilities() if callable(v.probabilities) else v.probabilities) * w for v, w in cases]
    error += sum(_error(value) * weight for value, weight in cases)
    return Valuation(held + option, held if contract.held else entered, option, error, np.sum(chances, axis=0))


def _error(value: Valuation) -> float:
    return value.error() if callable(value.error) else value.error


def _moves(flow: CashFlow, system: CreditSystem) -> set[tuple[str, float]]:
    """The jump factors on which the amount depends."""
    return {key for term in monomials([flow.amount]) for key in system.jump_powers(term)}


def _flow_cases(flow: CashFlow, moves: set[tuple[str, float]], system: CreditSystem) -> list[tuple[Contract, float]]:
    (currency, time), *others = moves
    paid = system.jumping.get(flow.unit)
    if others or paid not in (None, currency):
        raise _refusal(flow.label)
    cases = []
    for factor, weight in zip(*factor_law(system, currency, time), strict=True):
        amount = _scaled(flow.amount, float(factor), system) * (float(factor) if paid else 1.0)
        cases.append((Contract((replace(flow, amount=amount),)), float(weight)))
    return cases


def _option_cases(contract: Contract, system: CreditSystem) -> list[tuple[Contract, float]]:
    right = contract.rights[0]
    flows = contract.entered(right)
    currencies = {system.jumping.get(flow.unit) for flow in flows}
    jumping = [currency for currency in currencies if currency]
    if len(jumping) > 1 or any(_moves(flow, system) for flow in flows):
        raise _refusal("the option")
    if len(currencies) < 2:
        return [(replace(contract, held=()), 1.0)]

    def entering(factor: float) -> Sequence[CashFlow]:
        return [flow.scaled(factor) if flow.unit in system.jumping else flow for flow in flows]

    return [
        (Contract(rights=(replace(right, flows=tuple(entering(float(m)))),), position=contract.position), float(weight))
        for m, weight in zip(*factor_law(system, jumping[0], right.time), strict=True)
    ]


def _scaled(amount: Expression, factor: float, system: CreditSystem) -> Expression:
    """`amount`, if the one jump factor in it turns out at `factor`."""
    terms = []
    for term, size in amount.terms:
        calls = tuple(
            (Call(call.function, tuple(_scaled(item, factor, system) for item in call.arguments)), power)
            for call, power in term.calls
        )
        terms.append((term._replace(calls=calls), size * factor ** sum(system.jump_powers(term).values())))
    return Expression(terms)


def _refusal(label: str) -> UnsupportedError:
    return UnsupportedError(
        f"{label} depends on jumps at default in several currencies or on several dates, and so has no closed form; "
        "price it with LsmEngine"
    )
