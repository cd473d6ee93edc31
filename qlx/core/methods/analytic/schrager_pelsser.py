"""Schrager and Pelsser's approximation: a swap rate whose weights are frozen at today's values is normal."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

from qlx.core.contracts.contract import CashFlow, Contract
from qlx.core.contracts.expressions import Expression, Market, Today
from qlx.core.dynamics.gaussian.lognormals import Lognormals
from qlx.core.dynamics.gaussian.state import GaussianState
from qlx.core.dynamics.gaussian.system import GaussianSystem
from qlx.core.errors import UnsupportedError
from qlx.core.methods.valuation import Valuation
from qlx.core.numerics.arrays import Array


class NormalOption(NamedTuple):
    """The right at `time` to something that is worth `value` today, and moves by `gradient` times the state."""

    time: float
    value: float
    gradient: Array


def bachelier(values: Array, deviations: Array) -> tuple[Array, Array]:
    """E[max(X, 0)] for normal X, and its derivative by the deviation."""
    d = np.clip(values / np.maximum(deviations, 1e-150), -40.0, 40.0)
    density = np.exp(-d * d / 2) / math.sqrt(2 * math.pi)
    return values * scipy.special.ndtr(d) + deviations * density, density


def normal_options(contract: Contract, state: GaussianState, market: Market) -> list[NormalOption]:
    """A European swaption as one such option, or a cap or floor as one for each period."""
    if len(contract.units) > 1 or len(contract.rights) > 1 or (contract.rights and contract.held):
        raise _refusal("this trade")
    if not contract.rights:
        return [_caplet(flow, state, market) for flow in contract.held]
    right = contract.rights[0]
    flows = contract.entered(right)
    for flow in flows:
        if not flow.amount.is_linear or min(flow.observations, default=right.time) < right.time:
            raise _refusal(f"an option to enter {flow.label}")
    values = [flow.deflated(max((right.time, *flow.observations))) for flow in flows]
    # The annuity is the fixed leg; at a strike of zero that has vanished, and the periods of the others stand in.
    coupons = [flow for flow in flows if flow.start < flow.time]
    weights = [0.0 if flow.observations else abs(_known(flow.amount, market)) for flow in coupons]
    weights = weights if any(weights) else [flow.time - flow.start for flow in coupons]
    annuity = [(f.time, w * market[Today(f.unit, f.time)]) for f, w in zip(coupons, weights, strict=True)]
    total = Expression(term for value in values for term in value.terms)
    return (
        [_frozen(right.time, total, contract.units[0], annuity or [(right.time, 1.0)], state, market)] if flows else []
    )


def _known(amount: Expression, market: Market) -> float:
    return sum(c * math.prod(market[quote] ** power for quote, power in m.quotes) for m, c in amount.terms)


def _caplet(flow: CashFlow, state: GaussianState, market: Market) -> NormalOption:
    monomial, coefficient = flow.amount.terms[0] if len(flow.amount.terms) == 1 else (None, 0.0)
    if monomial is None or monomial.claims or [(c.function, p) for c, p in monomial.calls] != [("positive", 1)]:
        raise _refusal(flow.label)
    level, size = monomial.calls[0][0].arguments[0], _known(Expression([(monomial, coefficient)]), market)
    if not level.is_linear or len(flow.observations) > 1 or size < 0:
        raise _refusal(flow.label)
    time = max(flow.observations, default=0.0)
    paid = CashFlow(flow.unit, flow.time, level * size, flow.start, flow.label).deflated(time)
    return _frozen(time, paid, flow.unit, [(flow.time, 1.0)], state, market)


def _frozen(
    time: float, value: Expression, unit: str, annuity: list[tuple[float, float]], state: GaussianState, market: Market
) -> NormalOption:
    """`value` over the annuity, to first order in the state."""
    times, weights = np.array(annuity).T
    numeraire = weights @ state.loadings([unit] * times.size, times) / weights.sum()
    terms = Lognormals(value.terms, state, numeraire)
    means = terms.means(market)
    return NormalOption(time, float(means.sum()), means @ terms.loadings)


def _refusal(what: str) -> UnsupportedError:
    return UnsupportedError(
        f"the Schrager-Pelsser approximation is for European swaptions, caps and floors in one currency, not {what}; "
        "price it with AnalyticEngine, RollbackEngine or LsmEngine"
    )


@dataclass(frozen=True)
class SchragerPelsser:
    def __call__(self, contract: Contract, dynamics: Any, market: Market) -> Valuation:
        if not isinstance(dynamics, GaussianSystem):
            raise _refusal("a model that is not Gaussian")
        state = contract.prepared(GaussianState, dynamics, lambda: GaussianState(dynamics, contract.horizon))
        options = normal_options(contract, state, market)
        if not options:
            return Valuation(0.0, 0.0, 0.0, 0.0, np.zeros(len(contract.rights)))
        times, values, gradients = map(np.array, zip(*options, strict=True))
        variances = np.einsum("oi,oij,oj->o", gradients, state.covariance(times), gradients)
        deviations = np.sqrt(np.maximum(variances, 0.0))
        total = float(bachelier(values, deviations)[0].sum())
        if not contract.rights:
            return Valuation(total, total, 0.0, math.nan, np.zeros(0))
        total *= contract.position
        return Valuation(
            total, float(values[0]), total, math.nan, scipy.special.ndtr(values / np.maximum(deviations, 1e-150))
        )
