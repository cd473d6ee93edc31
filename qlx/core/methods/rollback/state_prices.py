"""The derivative of a rollback by every number of the market, from one forward sweep.

Between exercise decisions the rollback is linear, and at an optimal boundary moving the decisions is of second order.
So the derivative is that of each flow, weighted by the state prices of the nodes at which it is received.
"""

from collections import ChainMap, defaultdict
from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import Any

import numpy as np

from qlx.core.contracts.evaluation import Evaluator
from qlx.core.contracts.expressions import Claim, Expression, Market, Today, monomials
from qlx.core.methods.rollback.gaussian import GaussianLattice
from qlx.core.methods.rollback.induction import Regions
from qlx.core.methods.rollback.schedule import HELD, Owner, Schedule
from qlx.core.numerics.arrays import Array


def is_plain(schedule: Schedule) -> bool:
    """Whether it has only our own rights and flows that observe one date, as `market_gradient` needs."""
    owners = (owner for stop in schedule.stops for owner in stop.samples)
    return not schedule.counters and all(owner.role == "flow" and not owner.pending for owner in owners)


def market_gradient(
    schedule: Schedule, lattice: GaussianLattice, market: Market, regions: Regions
) -> dict[Today, float]:
    gradient: dict[Today, float] = defaultdict(float)
    last_sample = {owner: number for number, stop in enumerate(schedule.stops) for owner in stop.samples}
    by_bond = np.zeros((schedule.rights + 1, len(lattice.exposure.bonds)))
    by_bond[HELD.right] = 1.0
    alive: Any = None
    receiving: dict[Owner, Array] = {}  # the state prices at which each owner's flows are received
    entered: Any = 0.0  # those of all exercises so far, which receive the shared flows
    for number, stop in enumerate(schedule.stops):
        alive = lattice.spread(number, alive)
        receiving = {o: lattice.spread(number, p) for o, p in receiving.items() if last_sample.get(o, -1) >= number}
        if np.ndim(entered):
            entered = lattice.spread(number, entered)
        if stop.right is not None:
            leaving = alive * regions.exercise[number]
            alive = alive - leaving
            leaving *= schedule.position
            by_bond[stop.right] = lattice.bond_prices(number, stop.right, leaving)
            if last_sample:
                entered = entered + leaving
                receiving |= {Owner(stop.right, False): leaving, Owner(stop.right, True): entered}
        observe = cache(partial(lattice.observe, number))
        for owner, amount in stop.samples.items():
            prices = lattice.spread(number, None) if owner == HELD else receiving[owner]
            quotes = {quote: None for item in monomials([amount]) for quote, _ in item.quotes}
            _accumulate(gradient, partial(_sampled_value, amount, prices, observe, lattice), market, quotes)
    exposure = lattice.exposure
    _accumulate(gradient, lambda moved: float(np.vdot(by_bond, exposure.weights(moved))), market, exposure.terms.quotes)
    return dict(gradient)


def _sampled_value(
    amount: Expression, prices: Array, observe: Callable[[Claim], Any], lattice: GaussianLattice, market: Market
) -> float:
    return float(np.sum(prices * Evaluator(market, observe, lattice.indicator)(amount)))


def _accumulate(
    gradient: dict[Today, float], value: Callable[[Market], float], market: Market, quotes: Iterable[Today]
) -> None:
    """Add the derivatives of `value`, a cheap function of few of the market's numbers."""
    base = value(market)
    for quote in quotes:
        step = 1e-6 * max(abs(market[quote]), 0.1)
        gradient[quote] += (value(ChainMap({quote: market[quote] + step}, market)) - base) / step  # type: ignore[arg-type]
