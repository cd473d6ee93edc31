"""What a backward induction does on each of its dates.

A lattice can follow a term that is a product of factors which each observe one date. The term is sampled on the last
of those dates and rolled back with the other factors *pending*, each to be multiplied in on its own date.

Two kinds of factor may still be pending on an exercise date. A *gate* is an indicator that multiplies everything
still to be entered, as a knock-out does, so the decision does not depend on it. Any other must have been fixed only
days before: the decision then uses a *proxy*, the same factor observed on the exercise date, and pays the true one.
That prices a feasible rule exactly, and loses only to second order in what the market moves in those days.
"""

from bisect import bisect_right
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import NamedTuple

from qlx.core.contracts.contract import FIXING_LAG, CashFlow, Contract, Counter
from qlx.core.contracts.expressions import Call, Expression, Monomial, call, claim
from qlx.core.errors import UnsupportedError


class Factor(NamedTuple):
    """The part of a term that is observed at `time`."""

    time: float
    monomial: Monomial

    @property
    def amount(self) -> Expression:
        return Expression([(self.monomial, 1.0)])


Pending = frozenset[Factor]
NOTHING: Pending = frozenset()


class Owner(NamedTuple):
    """Who receives a flow: right number `right` and, if `shared`, every earlier one. `HELD` is no right at all.

    A sample whose `role` is "factor" or "proxy" is no flow, but the value of the one factor in `pending`. A "counter"
    is the amount of a right's `Counter`.
    """

    right: int
    shared: bool
    pending: Pending = NOTHING
    role: str = "flow"


HELD = Owner(-1, False)


@dataclass(frozen=True)
class Stop:
    """A date of the induction: the deflated amounts that are sampled on it, and the right decided on it, if any."""

    time: float
    samples: dict[Owner, Expression]
    right: int | None


@dataclass(frozen=True)
class Schedule:
    """The stops in order, and the deflated call-free amounts that the lattice values in closed form.

    `gates` has each right's gates. `counters` maps each right that the other side may force to whether only they may.
    """

    stops: tuple[Stop, ...]
    closed: dict[Owner, Expression]
    rights: int
    gates: tuple[Pending, ...]
    counters: dict[int, bool]
    position: float

    @property
    def times(self) -> list[float]:
        return [stop.time for stop in self.stops]


def build_schedule(contract: Contract, *, closed_form: bool) -> Schedule:
    """Lay out `contract`. Without `closed_form`, every flow is sampled on a date of the lattice."""
    closed: dict[Owner, list[Expression]] = defaultdict(list)
    samples: dict[float, dict[Owner, list[Expression]]] = defaultdict(lambda: defaultdict(list))
    owned, counters = _owned(contract)
    splitter = _Splitter()
    gates = _gates(contract, owned, splitter)
    labels: dict[Factor, str] = {}
    waiting: dict[int, set[Factor]] = defaultdict(set)
    for owner, flow in owned:
        decision = 0.0 if owner == HELD else contract.rights[owner.right].time
        for part in _by_observation(flow):
            observed = part.observations
            if (
                closed_form
                and part.amount.is_linear
                and owner.role == "flow"
                and min(observed, default=1e9) >= decision
            ):
                closed[owner].append(part.deflated(observed[-1] if observed else decision))
                continue
            part, pending = splitter.split(part, decision, NOTHING if owner == HELD else gates[owner.right])
            time, amount = _sample(part, max((decision, *(factor.time for factor in pending))))
            samples[time][owner._replace(pending=pending)].append(amount)
            labels.update(dict.fromkeys(pending, flow.label))
            waiting[owner.right] |= pending
    # Wrapped in a call, a factor is never taken for a lone claim.
    for factor in labels:
        samples[factor.time][Owner(-2, False, frozenset([factor]), "factor")].append(call("identity", factor.amount))
    carried: set[Factor] = set()
    for number, right in reversed(list(enumerate(contract.rights))):
        carried = {factor for factor in carried | waiting[number] if factor.time < right.time}
        for factor in carried - gates[number]:
            if right.time - factor.time > FIXING_LAG:
                raise _path_dependent(labels[factor], "is fixed long before an exercise date that enters it")
            proxy = call("identity", factor.amount.delayed(right.time))
            samples[right.time][Owner(number, False, frozenset([factor]), "proxy")].append(proxy)
    rights = {right.time: number for number, right in enumerate(contract.rights)}
    stops = tuple(
        Stop(time, {owner: _total(parts) for owner, parts in samples.get(time, {}).items()}, rights.get(time))
        for time in sorted({*samples, *rights})
    )
    totals = {owner: _total(parts) for owner, parts in closed.items()}
    return Schedule(stops, totals, len(contract.rights), gates, counters, contract.position)


def _owned(contract: Contract) -> tuple[list[tuple[Owner, CashFlow]], dict[int, bool]]:
    cutoffs = [right.cutoff for right in contract.rights]
    last = [(bisect_right(cutoffs, flow.start) - 1, flow) for flow in contract.optional]
    owned = [(HELD, flow) for flow in contract.held]
    owned += [(Owner(number, True), flow) for number, flow in last if number >= 0]
    counters = {}
    for number, right in enumerate(contract.rights):
        for flow in right.flows:
            if isinstance(flow, Counter):
                counters[number] = flow.alone
                owned.append((Owner(number, False, role="counter"), flow.plain()))
            else:
                owned.append((Owner(number, False), flow))
    return owned, counters


class _Splitter:
    """Splits terms into factors, looking into each shared call once."""

    def __init__(self) -> None:
        self._times: dict[Call, set[float]] = {}

    def times(self, atom: Call) -> set[float]:
        if atom not in self._times:
            self._times[atom] = {item.time for argument in atom.arguments for item in argument.claims()}
        return self._times[atom]

    def indicator(self, atom: Call, power: float) -> Factor | None:
        """The factor of an indicator on one date; None for any other call."""
        if atom.function != "step" or power < 0 or len(self.times(atom)) != 1:
            return None
        return Factor(min(self.times(atom)), Monomial(calls=((atom, 1),)))

    def split(self, part: CashFlow, decision: float, gates: Pending) -> tuple[CashFlow, Pending]:
        """A term's last factor, unless that is a gate or precedes `decision`, and the others."""
        observed = part.observations
        last = max((decision, *observed))
        if not gates and (not observed or observed[0] == last):
            return part, NOTHING
        monomial, coefficient = part.amount.terms[0]
        groups: dict[float, Monomial] = defaultdict(Monomial)
        pending = set()
        for item in monomial.claims:
            groups[item[0].time] = groups[item[0].time].times(Monomial(claims=(item,)))
        for atom, power in monomial.calls:
            if len(self.times(atom)) > 1:
                raise _path_dependent(part.label, "depends on more than one fixing date")
            time, indicator = min(self.times(atom), default=last), self.indicator(atom, power)
            if indicator and (time < last or indicator in gates):
                pending.add(indicator)
            else:
                groups[time] = groups[time].times(Monomial(calls=((atom, power),)))
        kept = groups.pop(last, Monomial())._replace(quotes=monomial.quotes)
        pending.update(Factor(*group) for group in groups.items())
        return replace(part, amount=Expression([(kept, coefficient)])), frozenset(pending)


def _gates(contract: Contract, owned: list[tuple[Owner, CashFlow]], splitter: _Splitter) -> tuple[Pending, ...]:
    """For each right, the indicators known by then that multiply every term which it or a later right enters."""
    own: dict[int, set[Factor]] = {}
    for owner, flow in owned:
        for monomial, _ in flow.amount.terms if owner != HELD else ():
            if own.get(owner.right, True):
                found = {factor for item in monomial.calls if (factor := splitter.indicator(*item))}
                own[owner.right] = own.get(owner.right, found) & found
    result, common = [], None
    for number, right in reversed(list(enumerate(contract.rights))):
        if number in own:
            common = own[number] if common is None else common & own[number]
        result.append(frozenset(factor for factor in common or () if factor.time <= right.time))
    return tuple(reversed(result))


def _by_observation(flow: CashFlow) -> list[CashFlow]:
    """`flow` split into terms, which may each have a fixing date of their own."""
    if len(flow.amount.terms) == 1:
        return [flow]
    return [replace(flow, amount=Expression([term])) for term in flow.amount.terms]


def _sample(part: CashFlow, time: float) -> tuple[float, Expression]:
    """When to sample a term, `time` at the earliest, and what. A lone claim is a martingale, so it needs no date."""
    own = max((time, *part.observations))
    amount = part.deflated(own)
    monomial, coefficient = amount.terms[0]
    if monomial.calls or len(monomial.claims) != 1 or monomial.claims[0][1] != 1:
        return own, amount
    unit, _, maturity = monomial.claims[0][0]
    return time, Expression([(monomial._replace(claims=()), coefficient)]) * claim(unit, time, maturity)


def _total(parts: list[Expression]) -> Expression:
    return Expression(term for part in parts for term in part.terms)


def _path_dependent(label: str, reason: str) -> UnsupportedError:
    return UnsupportedError(f"{label} {reason}, which a lattice cannot follow; price it with LsmEngine")
