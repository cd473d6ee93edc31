"""Where a lattice's exercise boundary lies, in terms of one observable."""

from collections.abc import Callable
from functools import partial

import numpy as np

from qlx.core.contracts.evaluation import Evaluator
from qlx.core.contracts.expressions import Expression, Market
from qlx.core.methods.rollback.induction import Lattice, roll_back
from qlx.core.methods.rollback.schedule import Schedule
from qlx.core.numerics.arrays import Array

QUANTILES = (0.1, 0.5, 0.9)
_NEGLIGIBLE = 1e-7


def boundary_quantiles(
    schedule: Schedule, lattice: Lattice, market: Market, observable: Callable[[float], Expression]
) -> dict[float, Array]:
    """By exercise time, the `QUANTILES` of `observable(time)` along the boundary, under risk-neutral probabilities.

    With one factor they coincide. Times with no boundary within the states' reach are left out.
    """
    regions = roll_back(schedule, lattice, market, keep_regions=True).exercised.exercise
    result, probabilities = {}, None
    for number in range(max(regions, default=-1) + 1):
        probabilities = lattice.advance(number, probabilities)
        if number in regions:
            time = schedule.stops[number].time
            values = Evaluator(market, partial(lattice.observe, number))(observable(time))
            levels, masses = _crossings(*np.broadcast_arrays(regions[number] - 0.5, values, probabilities))
            if masses.sum() > _NEGLIGIBLE:
                order = np.argsort(levels)
                positions = np.searchsorted(np.cumsum(masses[order]), masses.sum() * np.array(QUANTILES))
                result[time] = levels[order[positions]]
    return result


def _crossings(level: Array, values: Array, probabilities: Array) -> tuple[Array, Array]:
    """The values and probabilities at the points between neighbouring nodes where `level` is zero."""
    found, masses = [], []
    for axis in range(level.ndim):
        lines, line_values, weights = (np.moveaxis(item, axis, 0) for item in (level, values, probabilities))
        where = (lines[:-1] > 0) != (lines[1:] > 0)
        share = lines[:-1][where] / (lines[:-1][where] - lines[1:][where])
        found.append(line_values[:-1][where] * (1 - share) + line_values[1:][where] * share)
        masses.append(np.maximum(weights[:-1][where] + weights[1:][where], 0.0))
    return np.concatenate(found), np.concatenate(masses)
