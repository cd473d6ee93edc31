"""Cash flows, sorted by how they are valued on a future date."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from qlx.core.contracts.contract import CashFlow
from qlx.core.contracts.evaluation import Evaluator
from qlx.core.contracts.expressions import Claim, Expression, Market, Monomial, Today
from qlx.core.dynamics.credit.system import Risky
from qlx.core.methods.exposure.bonds import bond_sum
from qlx.core.methods.exposure.kinks import Kink
from qlx.core.methods.exposure.scene import Grid, Piece, Scene
from qlx.core.methods.exposure.terms import Setting, Term, Terms
from qlx.core.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Known:
    """A deflated amount that the path has settled."""

    amount: Expression
    market: Market

    def __call__(self, scene: Scene) -> "Array | float":
        return Evaluator(self.market, scene.paths.observe)(self.amount)


def payment(flow: CashFlow) -> Monomial:
    """The deflated value of the flow's unit when it is paid."""
    claims = ((Claim(flow.unit, flow.time, flow.time), 1),) if flow.time > 0 else ()
    return Monomial(((Today(flow.unit, flow.time), 1),), claims)


class Book:
    """Values what has a closed form. The flows come in trades, each with its market, and are numbered throughout.

    The `rests` of each trade's flows are left to regression.
    """

    def __init__(self, trades: Sequence[tuple[Sequence[CashFlow], Market]], setting: Setting) -> None:
        self.paid = np.array([flow.time for flows, _ in trades for flow in flows])
        self.rests: list[dict[int, CashFlow]] = []
        self._risky: list[tuple[int, CashFlow, Market]] = []
        self._kinks: list[tuple[int, Kink]] = []
        linear: list[Term] = []
        owners, system, numbers = [], setting.system, count()
        for flows, market in trades:
            self.rests.append({})
            for flow, number in zip(flows, numbers, strict=False):
                found = self._sort(number, flow, market, setting)
                linear += found
                owners += [number] * len(found)
        self._owners = np.array(owners, dtype=np.intp)
        self._terms = terms = Terms(linear, setting)

        # Until its first fixing a term is a bond. Equal bonds are netted, and those of one unit form a family.
        self._jumps = [None, *(jump.currency for jump in system.jumps)]
        jumps = np.array([self._jumps.index(key and key[0]) for key in terms.jumps], dtype=float)
        keys = np.column_stack([np.round(terms.loadings, 13), jumps]) + 0.0
        distinct, first, bond = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        families, family = np.unique(distinct[:, len(system.factors) :], axis=0, return_inverse=True)
        self._bond, self._loadings = bond.ravel(), terms.loadings[first]
        self._families = [(int(key[-1]), np.flatnonzero(family.ravel() == k)) for k, key in enumerate(families)]

    def at(self, time: float, weights: Array, grid: Grid) -> list[Piece]:
        """The weighted sum of the flows that are paid after `time`."""
        weights, terms = weights * (self.paid > time), self._terms
        values = weights[self._owners] * terms.values
        running = np.flatnonzero((values != 0) & (terms.first < time))
        pieces: list[Piece] = [*terms.sums(time, running, values[running], grid)]
        values[running] = 0.0
        bonds = np.bincount(self._bond, values, len(self._loadings)).astype(float)
        for jump, members in self._families:
            if (live := members[bonds[members] != 0]).size:
                pieces += bond_sum(time, self._jumps[jump], self._loadings[live][:, grid.rows], bonds[live], grid)
        pieces += [kink.at(time, weights[number], grid) for number, kink in self._kinks if weights[number]]
        return pieces + [
            Known(flow.deflated(time) * weights[n], market) for n, flow, market in self._risky if weights[n]
        ]

    def _sort(self, number: int, flow: CashFlow, market: Market, setting: Setting) -> list[Term]:
        """File the flow's other parts, and return its lognormal terms, with today's numbers in their coefficients."""
        system = setting.system
        if system.names and Risky.of(flow.unit):
            self._risky.append((number, flow, market))
            return []
        unit, rest = payment(flow), []
        linear: dict[tuple[tuple[Claim, float], ...], float] = {}
        for monomial, size in flow.amount.terms:
            if not monomial.calls and (not system.names or system.is_lognormal(monomial.times(unit))):
                for quote, power in monomial.quotes + unit.quotes:
                    size *= market[quote] ** power
                linear[monomial.claims] = linear.get(monomial.claims, 0.0) + size
            elif kink := _optionlet((monomial.times(unit), size), replace(setting, market=market)):
                self._kinks.append((number, kink))
            else:
                rest.append((monomial, size))
        if rest:
            self.rests[-1][number] = replace(flow, amount=Expression(rest))
        return [(Monomial((), claims + unit.claims), size) for claims, size in linear.items()]


def _optionlet(term: Term, setting: Setting) -> Kink | None:
    monomial, coefficient = term
    if len(monomial.calls) != 1:
        return None
    (call, power), outer = monomial.calls[0], Expression([(monomial._replace(calls=()), coefficient)])
    level = call.arguments[0]
    if power != 1 or call.function not in ("positive", "step") or not level.is_linear or not level.terms:
        return None
    payoff = outer * level if call.function == "positive" else outer
    if not all(setting.system.is_lognormal(item) for item, _ in level.terms + payoff.terms):
        return None
    kink = Kink(level.terms, payoff.terms, max((item.time for item in level.claims()), default=0.0), setting)
    return kink if kink.is_exact else None
