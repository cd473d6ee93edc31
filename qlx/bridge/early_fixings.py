"""Flows that are fixed a few days before the decision that enters them."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from qlx.core.contracts.contract import FIXING_LAG, CashFlow, Contract, Right
from qlx.core.contracts.expressions import monomials, priced
from qlx.core.errors import UnsupportedError


def fixed_on_exercise(
    flows: Sequence[CashFlow], rights: Sequence[Right], *, prices: bool = False
) -> tuple[CashFlow, ...]:
    """`flows`, each with `fixed_on` the last right that enters it."""
    cutoffs = [right.cutoff for right in rights]
    return tuple(fixed_on(flow, rights[bisect_right(cutoffs, flow.start) - 1].time, prices=prices) for flow in flows)


def fixed_on(flow: CashFlow, decision: float, *, prices: bool = False) -> CashFlow:
    """A linear amount that is fixed just before `decision` is taken as fixed then, as QuantLib's engines take it.

    Without `prices`, only interest rates are: an FX rate or a share moves enough in those days to gain by it.
    """
    recent = flow.amount.is_linear and flow.observations and 0 < decision - flow.observations[0] < FIXING_LAG
    if recent and (prices or all(time >= decision for term, _ in flow.amount.terms for _, time in priced(term))):
        return replace(flow, amount=flow.amount.delayed(decision))
    return flow


def check_early_prices(contract: Contract, currencies: set[str]) -> None:
    """A lattice decides on the day's market alone. That is close for an FX coupon, whose gearing is small.

    It is not for another asset, nor for an FX rate that sets a notional or is the base of a return.
    """
    currencies = currencies | {flow.unit for flow in contract.flows}
    for right in contract.rights:
        payments: dict[float, set[float]] = defaultdict(set)
        for flow in contract.entered(right):
            if not flow.observations or flow.observations[0] >= right.time:
                continue
            seen = {key for term in monomials([flow.amount]) for key in priced(term)}
            early = {unit for unit, time in seen if 0 < right.time - time <= FIXING_LAG}
            times = sorted({time for term, _ in flow.amount.terms for _, time in priced(term)})
            is_base = False
            if times and 0 < right.time - times[0] <= FIXING_LAG:
                payments[times[0]].add(flow.time)
                is_base = len(times) > 1 or len(payments[times[0]]) > 1  # of a later price, or of two payments
            if early - currencies or is_base:
                raise UnsupportedError(
                    f"{flow.label} depends on a price that is fixed before the decision to enter it, and a lattice "
                    "cannot see the move since; give notice of at least the fixing lag, or use LsmEngine"
                )
