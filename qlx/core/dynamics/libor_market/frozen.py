"""European options with the weights of the rates frozen at today's.

What an option is written on, over its annuity, moves by the sum of w_j (x_j / s_j - 1). With the w_j frozen, that is
taken for `level` (M - 1), where `level` is their sum and M a lognormal martingale. This is exact for a caplet.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from qlx.core.contracts.evaluation import at_forwards
from qlx.core.contracts.expressions import Expression, Market
from qlx.core.dynamics.libor_market.system import Curve, LiborSystem
from qlx.core.numerics.arrays import Array


class FrozenOption(NamedTuple):
    """Worth the mean of max(value + level (M - 1), 0) at `time`; ln M has `weights` on the variables' logarithms."""

    value: float
    level: float
    weights: Array
    time: float


def rate_option(
    system: LiborSystem, number: int, amount: Expression, market: Market, time: float, payment: float | None = None
) -> FrozenOption:
    """The right to a deflated linear `amount` of one curve: a swap or, with its `payment` time, a caplet's coupon."""
    curve = system.curves[number]
    values = [at_forwards(Expression([term]), market) for term in amount.terms]
    claims = [
        (c.maturity, p * value) for (term, _), value in zip(amount.terms, values, strict=True) for c, p in term.claims
    ]
    value, weights = sum(values), np.zeros(system.roots.shape[1])
    if claims:
        maturities, sizes = np.array(claims).T
        annuity = (
            _annuity(curve, maturities.min(), maturities.max()) if payment is None else curve.exposures([payment])[0]
        )
        moves = value * annuity - sizes @ curve.exposures(maturities)
        weights[system.rows(number)] = moves * curve.shares * (curve.fixings > 0)
    level = float(weights.sum())
    return FrozenOption(value, level, weights / (level or 1.0), time)


def _annuity(curve: Curve, start: float, end: float) -> Array:
    """How the logarithm of a level stream of payments falls with each g. Only options off the money feel it."""
    dates = np.clip(curve.nodes, start, end)
    lengths = np.diff(dates) * curve.discounts[1:]
    return lengths @ curve.exposures(dates[1:]) / (lengths.sum() or 1.0)


def fx_option(system: LiborSystem, asset: float, strike: float, sign: float, time: float) -> FrozenOption:
    """A call (`sign` 1) or a put (-1), from today's values of the `asset` and the `strike` that it exchanges."""
    domestic, foreign = (curve.exposures([time])[0] * curve.shares for curve in system.curves)
    return FrozenOption(sign * (asset - strike), sign * asset, np.concatenate([domestic, -foreign, [1.0]]), time)


def frozen_price(
    system: LiborSystem, options: Sequence[FrozenOption], scales: Array | float = 1.0
) -> tuple[float, Array]:
    """The options' total value if each variable's volatility is multiplied by its scale.

    Also its derivatives by the logarithm of each volatility in each period: (periods, variables).
    """
    values, levels, weights, times = (np.array(column) for column in zip(*options, strict=True))
    weights, elapsed = weights * scales, system.elapsed(times).T
    moves = weights @ system.roots
    deviations = np.sqrt(np.einsum("po,pof,pof->o", elapsed, moves, moves))
    strikes, sides = levels - values, np.sign(levels)
    optional = (deviations > 0) & (levels * strikes > 0)
    safe = np.where(optional, deviations, 1.0)
    upper = np.log(np.where(optional, levels, 1.0) / np.where(optional, strikes, 1.0)) / safe + safe / 2
    black = levels * scipy.special.ndtr(sides * upper) - strikes * scipy.special.ndtr(sides * (upper - safe))
    by_variance = optional * np.abs(levels) * np.exp(-(upper**2) / 2) / np.sqrt(2 * np.pi) / safe
    slopes = np.einsum("pjf,pjf->pj", weights.T @ (moves * (elapsed * by_variance)[..., None]), system.roots)
    return float(np.where(optional, black, np.maximum(values, 0.0)).sum()), slopes
