"""The drivers' correlation matrices, from correlations given pair by pair against drivers or benchmark rates."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from qlx.core import checks
from qlx.core.dynamics.gaussian.system import Factor, Matrix, Spot
from qlx.core.errors import InputError
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.steps import Steps


@dataclass(frozen=True)
class Benchmark:
    """The instantaneous forward rate `tenor` years ahead, on a curve of Hull-White `factors` of constant reversion."""

    curve: str
    factors: tuple[str, ...]
    tenor: float

    def __str__(self) -> str:
        return f"the {self.tenor:g}-year {self.curve} rate"


Key: TypeAlias = str | Benchmark


class Entry(NamedTuple):
    first: Key
    second: Key
    value: Steps


def assemble(
    drivers: Sequence[Factor | Spot], entries: Sequence[Entry]
) -> tuple[tuple[Matrix, ...], tuple[float, ...]]:
    """The matrices, and the times at which they change."""
    rows = {driver.name: row for row, driver in enumerate(drivers)}
    benchmarks = [key for entry in entries for key in entry[:2] if isinstance(key, Benchmark)]
    moving = [entry.value for entry in entries] + [drivers[rows[n]].volatility for b in benchmarks for n in b.factors]
    times = sorted({time for steps in moving for time in steps.times if time > 0})
    starts = np.array([0.0, *times])
    matrices = np.tile(np.eye(len(rows)), (starts.size, 1, 1))
    for first, second, value in entries:
        if isinstance(first, str) and isinstance(second, str):
            matrices[:, rows[first], rows[second]] = matrices[:, rows[second], rows[first]] = value(starts)
    if benchmarks:
        _add_benchmarks(matrices, drivers, entries, starts)
    worst = int(np.linalg.eigvalsh(matrices)[:, 0].argmin())
    when = f" from {starts[worst]:.2f} years" if times else ""
    checks.correlation_matrix(matrices[worst], f"the correlation matrix of {', '.join(rows)}{when}")
    return tuple(tuple(map(tuple, matrix)) for matrix in matrices.tolist()), tuple(times)


def _add_benchmarks(matrices: Array, drivers: Sequence[Factor | Spot], entries: Sequence[Entry], starts: Array) -> None:
    """Fill each block between a curve and something else, so that the named benchmarks have their correlations.

    With fewer benchmarks than factors, what the benchmarks leave unexplained is uncorrelated with the other side.
    """
    rows = {driver.name: row for row, driver in enumerate(drivers)}
    blocks: dict[tuple[tuple[str, ...], ...], dict[tuple[Key, Key], Array]] = defaultdict(dict)
    for entry in entries:
        first, second = sorted(entry[:2], key=_names)
        blocks[_names(first), _names(second)][first, second] = entry.value(starts)
    filled = np.eye(len(rows), dtype=bool)
    for names, given in sorted(blocks.items(), key=lambda item: _has_benchmark(item[1])):
        left, right = (np.array([rows[name] for name in side]) for side in names)
        cell, mirror = (left[:, None], right), (right[:, None], left)
        if _has_benchmark(given):
            keys = [list(dict.fromkeys(pair[side] for pair in given)) for side in (0, 1)]
            if filled[cell].any():
                raise InputError(
                    f"the correlation of {keys[0][0]} and {keys[1][0]} overlaps another that is given; between two "
                    "components, use either factors or benchmark rates throughout"
                )
            wanted = np.array([[given.get((a, b), 0.0 * starts) for b in keys[1]] for a in keys[0]]).transpose(2, 0, 1)
            first_side, second_side = (
                _regression(side, [drivers[row] for row in own], matrices[:, own[:, None], own], starts)
                for side, own in zip(keys, (left, right), strict=True)
            )
            block = first_side @ wanted @ second_side.transpose(0, 2, 1)
            matrices[:, *cell], matrices[:, *mirror] = block, block.transpose(0, 2, 1)
        filled[cell] = filled[mirror] = True


def _names(key: Key) -> tuple[str, ...]:
    return key.factors if isinstance(key, Benchmark) else (key,)


def _has_benchmark(given: dict[tuple[Key, Key], Array]) -> bool:
    return any(isinstance(key, Benchmark) for pair in given for key in pair)


def _regression(keys: Sequence[Key], drivers: Sequence[Factor | Spot], own: Array, starts: Array) -> Array:
    """The coefficients of each driver's motion on the standardised motions of `keys`: (times, drivers, keys)."""
    tenors = np.array([key.tenor for key in keys if isinstance(key, Benchmark)])
    factors = [driver for driver in drivers if isinstance(driver, Factor)]
    if not tenors.size:
        return np.ones((starts.size, 1, 1))
    volatilities = np.array([factor.volatility(starts) for factor in factors]).T
    weights = volatilities[:, None] * np.exp(-np.outer(tenors, [factor.reversion.values[0] for factor in factors]))
    sizes = np.sqrt(np.maximum(np.einsum("tki,tij,tkj->tk", weights, own, weights), 0.0))
    weights = weights / np.where(sizes > 0, sizes, np.inf)[..., None]
    covariance = own @ weights.transpose(0, 2, 1)
    among = weights @ covariance + np.eye(tenors.size) * (sizes == 0)[..., None]
    if np.linalg.eigvalsh(among)[:, 0].min() < 1e-12:
        raise InputError(
            f"{' and '.join(map(str, keys))} do not move independently, so they cannot each have a correlation; "
            "name no more benchmark rates than there are factors with distinct reversions and some volatility"
        )
    result: Array = covariance @ np.linalg.inv(among)
    return result
