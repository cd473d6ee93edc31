"""Values of expressions on whole arrays of states."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qlx.core.contracts.expressions import Call, Claim, Expression, Market
from qlx.core.numerics.arrays import Array

_SMOOTH: dict[str, Callable[[Any], Any]] = {"identity": lambda x: x, "exp": np.exp, "log": np.log}


def sharp_indicator(level: Array) -> Array:
    return (level > 0).astype(float)


class Evaluator:
    """Evaluates expressions, remembering each claim and call.

    `observe` gives a claim's values. `indicator` gives the weights of {level > 0}: a lattice passes one that
    integrates across the boundary.
    """

    def __init__(
        self, market: Market, observe: Callable[[Claim], Any], indicator: Callable[[Array], Array] = sharp_indicator
    ) -> None:
        self._market = market
        self._observe = observe
        self._indicator = indicator
        self._known: dict[Claim | Call, Any] = {}

    def __call__(self, amount: Expression) -> Any:
        """An array that broadcasts against the states, or a float if nothing in `amount` is random."""
        total: Any = 0.0
        for monomial, coefficient in amount.terms:
            value: Any = coefficient
            for quote, power in monomial.quotes:
                value *= self._market[quote] ** power
            atoms: tuple[tuple[Claim | Call, float], ...] = monomial.claims + monomial.calls
            for atom, power in atoms:
                factor = self._atom(atom)
                value = value * factor if power == 1 else value / factor if power == -1 else value * factor**power
            total = total + value
        return total

    def _atom(self, atom: Claim | Call) -> Any:
        if atom not in self._known:
            self._known[atom] = self._observe(atom) if isinstance(atom, Claim) else self._call(atom)
        return self._known[atom]

    def _call(self, atom: Call) -> Any:
        arguments = [np.asarray(self(argument), dtype=float) for argument in atom.arguments]
        if not isinstance(atom.function, str):
            return atom.function(*arguments)
        if atom.function in _SMOOTH:
            return _SMOOTH[atom.function](*arguments)
        weights = self._indicator(arguments[0])
        return weights if atom.function == "step" else weights * arguments[0]


def at_forwards(amount: Expression, market: Market) -> float:
    """The amount if every observable turns out at today's forward."""
    return float(Evaluator(market, lambda _: 1.0)(amount))
