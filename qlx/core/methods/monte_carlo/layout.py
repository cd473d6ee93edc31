"""A contract laid out for simulation. Nothing here depends on today's curves.

What right k enters is worth c_k + S_k, deflated: c_k in closed form at its date, and S_k as sampled on the path.
With s_k = S_k - S_(k+1), the sampled flows that are lost by waiting for the next right, exercise at right e brings

    c_e + S_0 - (s_0 + ... + s_(e-1)).

In a cancellable trade S_0 cancels against the held flows, so that nothing after the exercise is sampled. Where
the other side forces the exercise, it brings e_k besides.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from qlx.core.contracts.contract import CashFlow, Contract, Counter, Right
from qlx.core.contracts.expressions import Expression, Monomial, claim, monomials, priced, today
from qlx.core.dynamics.simulation import Bond, Request, bond_of, has_closed_form
from qlx.core.errors import InputError, UnsupportedError
from qlx.core.methods.monte_carlo.history import History
from qlx.core.numerics.arrays import Array

MAX_DATES = 20_000
_HISTORY = 4
Term: TypeAlias = tuple[Monomial, float]
Dated: TypeAlias = dict[float, Expression]  # deflated amounts, by the time at which they are known
_Timed: TypeAlias = list[tuple[float, Term]]


class Forcing(NamedTuple):
    """The other side's right: e_k, the value then of e_(k+1) if they have the next right too, and if only they may."""

    extra: Expression
    following: Expression | None
    alone: bool


@dataclass(frozen=True)
class Decision:
    """A right. s_k is `known` at `time` plus `later`; `end` is when the next right, or else the last flow, is known."""

    time: float
    end: float
    known: Expression
    later: Dated
    history: tuple[Expression, ...]
    nothing_follows: bool  # S_(k+1) is zero, and no later exercise can be forced
    forcing: Forcing | None

    @property
    def lost(self) -> Dated:
        """s_k."""
        return {self.time: self.known, **self.later} if self.known.terms else self.later


class Layout:
    """`held` and `entered` (S_0) are the sampled flows, and `static` is held + position * entered.

    Without `closed_held`, held flows are sampled even if they have a closed form.
    """

    def __init__(self, contract: Contract, dynamics: Any, *, closed_held: bool = True) -> None:
        self.contract = contract
        self._dynamics, self.history = dynamics, History()
        self.terms: list[Term] = []
        self._owners: list[int] = []  # rows: each right's shared flows, each right's own flows, the held flows
        rights, count = contract.rights, len(contract.rights)
        cutoffs, times = [right.cutoff for right in rights], [right.time for right in rights]
        held: _Timed = []
        shared: list[_Timed] = [[] for _ in rights]
        for flow in contract.held:
            last = bisect_right(cutoffs, flow.start) - 1
            held += self._split(flow, times[last] if last >= 0 else 0.0, 2 * count if closed_held else None)
        for flow in contract.optional:
            if (last := bisect_right(cutoffs, flow.start) - 1) >= 0:
                shared[last] += self._split(flow, times[last], last)
        own: list[_Timed] = [[] for _ in range(count + 1)]
        for k, right in enumerate(rights):
            for flow in right.flows:
                own[k] += [] if isinstance(flow, Counter) else self._split(flow, right.time, count + k)
        entered = [*(item for part in shared for item in part), *own[0]]
        self.held, self.entered = _dated(held), _dated(entered)
        self.static = _dated(held + _scaled(entered, contract.position))
        lost = [_dated(shared[k] + own[k] + _scaled(own[k + 1], -1.0)) for k in range(count)]
        forcings = [_forcing(*pair) for pair in zip(rights, [*rights[1:], None], strict=False)]
        self.two_sided = any(forcings)
        amounts = [amount for part in (self.held, self.entered, *lost) for amount in part.values()]
        amounts += [amount for item in forcings if item for amount in item[:2] if isinstance(amount, Expression)]
        terms = list(monomials(amounts))
        self.observed = {item for term in terms for item, _ in term.claims}
        self._priced = {unit for term in (*terms, *(term for term, _ in self.terms)) for unit, _ in priced(term)}
        self.times = tuple(sorted({*times, *(item.time for item in self.observed)} - {0.0}))
        if len(self.times) > MAX_DATES:
            raise InputError(f"the trade has {len(self.times):,} fixing and exercise dates; the limit is {MAX_DATES:,}")
        self.decisions = self._decisions(times, lost, forcings)

        keys: dict[Bond, int] = {}
        self._bond = np.array([keys.setdefault(bond_of(term), len(keys)) for term, _ in self.terms], dtype=np.intp)
        self.bonds = tuple(keys)

    def request(self, measure: str | None = None) -> Request:
        contract = self.contract
        deliveries = {(item.unit, item.maturity) for item in self.observed}
        deliveries |= {(unit, maturity) for bond in self.bonds for unit, maturity, _ in bond}
        paid = [flow.unit for flow in contract.flows]
        currency = getattr(self._dynamics, "currency", None)
        unit = currency if currency is not None and (currency in paid or not paid) else paid[0]
        alone = self._priced <= {unit}
        return Request(self.times, tuple(sorted(deliveries)), unit, contract.horizon, measure, one_numeraire=alone)

    def weights(self, means: Array) -> Array:
        """From today's values of `terms`, that of each bond in each c_k, then a row of zeros, then the held flows."""
        count, bonds = len(self.decisions), len(self.bonds)
        cells = np.array(self._owners, dtype=np.intp) * bonds + self._bond
        table = np.bincount(cells, means, (2 * count + 1) * bonds).reshape(2 * count + 1, bonds).astype(float)
        entered = table[count:-1] + np.cumsum(table[:count][::-1], axis=0)[::-1]
        return np.concatenate([entered, np.zeros((1, bonds)), table[-1:]])

    def _split(self, flow: CashFlow, decision: float, owner: int | None) -> _Timed:
        """Book the terms that have a closed form under `owner`, and return the others with their times.

        The terms of a floating coupon are each as large as its notional and nearly cancel. So if one call-free term is
        sampled they all are, the constant one on the same date as the last of the others. But if the others are known
        at the decision, as the old notional of a reset is, the terms that are wholly to come keep their closed form.
        """
        if type(flow) is not CashFlow:
            _ = flow.observations  # a special kind of flow refuses here the methods that do not know it

        def deflated(monomial: Monomial, time: float) -> Monomial:
            return monomial.times((today(flow.unit, flow.time) * claim(flow.unit, time, flow.time)).terms[0][0])

        spans = [self.history.span(monomial) for monomial, _ in flow.amount.terms]
        linear = [(term, *span) for (term, _), span in zip(flow.amount.terms, spans, strict=True) if not term.calls]
        closed = {
            term
            for term, first, last in linear
            if owner is not None
            and first >= decision
            and has_closed_form(self._dynamics, deflated(term, max(last, decision)))
        }
        if others := [last for term, _, last in linear if term not in closed]:
            closed = {term for term in closed if term.claims and max(others) <= decision}
        latest, sampled = max((last for term, _, last in linear if term not in closed), default=0.0), []
        for (monomial, coefficient), (_, last) in zip(flow.amount.terms, spans, strict=True):
            last = last or latest
            time = max(last, decision) if owner is not None or last else max(flow.time, 0.0)
            if owner is not None and monomial in closed:
                self.terms.append((deflated(monomial, time), coefficient))
                self._owners.append(owner)
            else:
                sampled.append((time, (deflated(monomial, time), coefficient)))
        return sampled

    def _decisions(self, times: list[float], lost: list[Dated], forcings: list[Forcing | None]) -> tuple[Decision, ...]:
        result = []
        following: list[Expression] = []
        for k in reversed(range(len(times))):
            time, later = times[k], dict(lost[k])
            known = later.pop(time, Expression())
            end = times[k + 1] if k + 1 < len(times) else max(later, default=time)
            nothing_follows = not following and not any(forcings[k + 1 :])
            following = [amount for amount in later.values() if amount.terms] + following
            history = self.history.state(following, time)[:_HISTORY]
            result.append(Decision(time, end, known, later, tuple(history), nothing_follows, forcings[k]))
            following = [known, *following] if known.terms else following
        return tuple(result[::-1])


def _counter(right: Right) -> Counter | None:
    return next((flow for flow in right.flows if isinstance(flow, Counter)), None)


def _forcing(right: Right, following: Right | None) -> Forcing | None:
    counter, ahead = _counter(right), _counter(following) if following else None
    if counter is None:
        return None
    if counter.plain().observations:
        raise UnsupportedError(f"in {counter.label}, a simulation needs strikes that are known today")
    return Forcing(
        counter.plain().deflated(right.time), ahead.plain().deflated(right.time) if ahead else None, counter.alone
    )


def other_sides(contract: Contract) -> Contract:
    """The contract with only the other side's rights, as their option."""

    def theirs(flows: Iterable[CashFlow]) -> tuple[CashFlow, ...]:
        return tuple((flow.plain() if isinstance(flow, Counter) else flow).scaled(-1.0) for flow in flows)

    rights = tuple(replace(right, flows=theirs(right.flows)) for right in contract.rights if _counter(right))
    return Contract(contract.held, theirs(contract.optional), rights, -contract.position)


def _scaled(terms: _Timed, factor: float) -> _Timed:
    return [(time, (term, factor * coefficient)) for time, (term, coefficient) in terms]


def _dated(terms: Iterable[tuple[float, Term]]) -> Dated:
    grouped = defaultdict(list)
    for time, term in terms:
        grouped[time].append(term)
    amounts = {time: Expression(grouped[time]) for time in sorted(grouped)}
    return {time: amount for time, amount in amounts.items() if amount.terms}
