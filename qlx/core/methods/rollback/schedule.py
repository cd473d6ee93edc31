"""What a backward induction does on each of its dates."""

from bisect import bisect_right
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import NamedTuple

from qlx.core.contracts.contract import CashFlow, Contract
from qlx.core.contracts.expressions import Expression, claim
from qlx.core.errors import UnsupportedError


class Owner(NamedTuple):
    """Who receives a flow: right number `right` and, if `shared`, every earlier one. `HELD` is no right at all."""

    right: int
    shared: bool


HELD = Owner(-1, False)


@dataclass(frozen=True)
class Stop:
    """A date of the induction: the deflated amounts that are sampled on it, and the right decided on it, if any."""

    time: float
    samples: dict[Owner, Expression]
    right: int | None


@dataclass(frozen=True)
class Schedule:
    """The stops in order, and the deflated call-free amounts that the lattice values in closed form."""

    stops: tuple[Stop, ...]
    closed: dict[Owner, Expression]
    rights: int

    @property
    def times(self) -> list[float]:
        return [stop.time for stop in self.stops]


def build_schedule(contract: Contract, *, closed_form: bool) -> Schedule:
    """Lay out `contract`. Without `closed_form`, every flow is sampled on a date of the lattice."""
    closed: dict[Owner, list[Expression]] = defaultdict(list)
    samples: dict[float, dict[Owner, list[Expression]]] = defaultdict(lambda: defaultdict(list))
    for owner, flow in _owned(contract):
        decision = 0.0 if owner == HELD else contract.rights[owner.right].time
        if flow.observations and flow.observations[0] < decision:
            raise _path_dependent(flow, "is fixed before an exercise date that enters it")
        for part in _by_observation(flow):
            observed = part.observations
            if closed_form and part.amount.is_linear:
                closed[owner].append(part.deflated(observed[-1] if observed else decision))
            elif len(observed) > 1:
                raise _path_dependent(flow, "depends on more than one fixing date")
            else:
                time, amount = _sample(part, decision)
                samples[time][owner].append(amount)
    rights = {right.time: number for number, right in enumerate(contract.rights)}
    stops = tuple(
        Stop(time, {owner: _total(parts) for owner, parts in samples.get(time, {}).items()}, rights.get(time))
        for time in sorted({*samples, *rights})
    )
    return Schedule(stops, {owner: _total(parts) for owner, parts in closed.items()}, len(contract.rights))


def _owned(contract: Contract) -> list[tuple[Owner, CashFlow]]:
    cutoffs = [right.cutoff for right in contract.rights]
    last = [(bisect_right(cutoffs, flow.start) - 1, flow) for flow in contract.optional]
    return [
        *((HELD, flow) for flow in contract.held),
        *((Owner(number, True), flow) for number, flow in last if number >= 0),
        *((Owner(number, False), flow) for number, right in enumerate(contract.rights) for flow in right.flows),
    ]


def _by_observation(flow: CashFlow) -> list[CashFlow]:
    """`flow` split into terms, which may each have a fixing date of their own."""
    if len(flow.amount.terms) == 1:
        return [flow]
    return [replace(flow, amount=Expression([term])) for term in flow.amount.terms]


def _sample(part: CashFlow, decision: float) -> tuple[float, Expression]:
    """When to sample a term and what. A lone claim is a martingale, so it needs no date of its own."""
    time = part.observations[0] if part.observations else decision
    amount = part.deflated(time)
    monomial, coefficient = amount.terms[0]
    if monomial.calls or len(monomial.claims) != 1 or monomial.claims[0][1] != 1:
        return time, amount
    unit, _, maturity = monomial.claims[0][0]
    return decision, Expression([(monomial._replace(claims=()), coefficient)]) * claim(unit, decision, maturity)


def _total(parts: list[Expression]) -> Expression:
    return Expression(term for part in parts for term in part.terms)


def _path_dependent(flow: CashFlow, reason: str) -> UnsupportedError:
    return UnsupportedError(f"{flow.label} {reason}, which a lattice cannot follow; price it with LsmEngine")
