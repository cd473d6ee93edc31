"""Volatilities and correlations of blocks of drivers, each pair on the dates that it shares."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations_with_replacement

import numpy as np

from qlx.core.dynamics.gaussian.system import Factor, Spot
from qlx.core.errors import InputError
from qlx.core.numerics import covariation
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.covariation import Moves
from qlx.models.historical.drivers import Block, enough
from qlx.models.historical.report import Estimate

_NOTED_BIAS = 0.01


@dataclass(frozen=True)
class Sampling:
    """Every `step`th date, of those that all the series have if `common_dates`."""

    blocks: Sequence[Block]
    step: int
    common_dates: bool

    def moves(self, first: Block, second: Block) -> Moves:
        """The drivers of `first` and then of `second`."""
        blocks = self.blocks if self.common_dates else (first, second)
        times = reduce(np.intersect1d, (block.moves.times for block in blocks))
        moves = covariation.joined(first.moves, second.moves, times[:: -self.step][::-1])
        what = f"the {first.name} history has" if first is second else f"{first.name} and {second.name} share"
        enough(moves, what, "give longer histories with more dates in common")
        return moves


def estimate_volatilities(sampling: Sampling) -> tuple[list[Estimate], list[str]]:
    """The estimates, and notes on them."""
    estimates, notes = [], []
    for block in sampling.blocks:
        moves = sampling.moves(block, block)
        for driver, value, error in zip(block.drivers, *covariation.volatilities(moves), strict=False):
            estimates.append(Estimate("volatility", (driver.name,), float(value), float(error), int(moves.known.sum())))
        lengths = moves.deviations()[1]
        if (bias := block.reversions.max(initial=0.0) * (lengths @ lengths) / lengths.sum() / 4) > _NOTED_BIAS:
            notes.append(
                f"{block.name}: reversion between dates this far apart hides about {bias:.0%} of a volatility."
            )
    return estimates, notes


def estimate_correlations(sampling: Sampling, *, bonds: bool) -> list[Estimate]:
    """An estimate for each pair of drivers. With `bonds`, it is not centred, and allows for changing volatilities."""
    estimates = []
    for first, second in combinations_with_replacement(sampling.blocks, 2):
        moves, count = sampling.moves(first, second), len(first.drivers)
        values, errors = (item[:count, count:] for item in covariation.correlations(moves, centred=not bonds))
        for i, j in np.ndindex(values.shape):
            if first is not second or i < j:
                pair = first.drivers[i], second.drivers[j]
                overlap = _overlap(*pair, moves) if bonds else 1.0
                value, error = float(values[i, j] / overlap), float(errors[i, j] / overlap)
                estimates.append(
                    Estimate("correlation", (pair[0].name, pair[1].name), value, error, int(moves.known.sum()))
                )
    return estimates


def _overlap(first: Factor | Spot, second: Factor | Spot, moves: Moves) -> float:
    """The realised correlation that the model's volatilities would give over these dates if the drivers were one."""
    changes = [time for driver in (first, second) for time in driver.volatility.times]
    times = np.union1d(moves.times, np.clip(changes, moves.times[0], moves.times[-1]))
    lengths = np.diff(times) * moves.known[np.searchsorted(moves.times, times[1:]) - 1]
    left, right = (_volatility(driver, times) for driver in (first, second))
    if not (together := float(left * right @ lengths)):
        raise InputError(
            f"{first.name} and {second.name} never both have a volatility during their histories, "
            'which estimator="bond-prices" needs; give the components their volatilities first'
        )
    return together / float(np.sqrt((left**2 @ lengths) * (right**2 @ lengths)))


def _volatility(driver: Factor | Spot, times: Array) -> Array:
    """The volatility of a spot or a short rate in each interval, up to a constant factor."""
    middles = (times[1:] + times[:-1]) / 2
    if isinstance(driver, Spot) or driver.hull_white:
        return driver.volatility(middles)
    decay = np.exp(-np.cumsum(driver.reversion(middles) * np.diff(times)))
    return driver.volatility(middles) * driver.slope(middles) * decay
