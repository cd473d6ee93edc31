"""From a component's time series to the moves of its Brownian drivers."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from qlx.bridge.dates import DAYS_PER_YEAR
from qlx.core import checks
from qlx.core.dynamics.gaussian.curve_moves import SAME_TENOR, Curves, factor_moves, loadings
from qlx.core.dynamics.gaussian.log_hazard_moves import log_hazard_moves
from qlx.core.dynamics.gaussian.system import Factor, Spot
from qlx.core.errors import InputError, QlxWarning
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.covariation import Moves
from qlx.models.commodity import CommodityBlackScholes
from qlx.models.components import Component
from qlx.models.credit import BlackKarasinskiCredit, CreditName
from qlx.models.historical.series import FUTURES, PRICES, SURVIVAL, ZERO_RATES, History, iso, years_of

MIN_MOVES = 20
_BOND_TENOR = 10.0


@dataclass(frozen=True, eq=False)
class Block:
    """Drivers of `part` that are observed together. `benchmarks` are in years."""

    part: Component
    drivers: Sequence[Factor | Spot]
    moves: Moves
    benchmarks: Array | None = None
    notes: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self.drivers[0].name if len(self.drivers) == 1 else self.part.name

    @property
    def reversions(self) -> Array:
        return _reversions(self.drivers)


def observed_blocks(part: Component, given: Any, benchmarks: Any, today: int, *, bonds: bool) -> list[Block]:
    """What the histories show of the component's drivers. With `bonds`, a curve is seen through one bond's price."""
    drivers = part._drivers(today, part._parameters)
    spots = [item for item in drivers if isinstance(item, Spot)]
    factors = [item for item in drivers if isinstance(item, Factor)]
    prices, curve = _histories(part, given, bool(spots), bool(factors))
    blocks = []
    if prices is not None:
        blocks.append(Block(part, spots, Moves(prices._times(today, part.name), np.diff(prices._levels(), axis=0))))
    if curve is not None:
        tenors = _benchmarks(part, benchmarks, len(factors))
        if len(factors) > 1 and (bonds or any(factor.reversion.times for factor in factors)):
            need = 'estimator="bond-prices" is for one factor' if bonds else "several need constant reversions"
            raise InputError(f"{part.name} has {len(factors)} factors, but {need}")
        seen: Sequence[Factor | Spot] = [*spots, *factors] if curve._kind == FUTURES else factors
        block = _curve_block(part, seen, curve, tenors, today, bonds=bonds)
        if prices is not None and curve._kind == FUTURES:
            block = replace(block, drivers=factors, moves=Moves(block.moves.times, block.moves.changes[:, 1:]))
        blocks.append(block)
    elif benchmarks is not None:
        raise InputError(f"{part.name} has benchmarks but no history of a curve; leave it out of benchmarks")
    for block in blocks:
        _check_moves(block, today)
    return blocks if bonds else _without_carry(blocks)


def enough(moves: Moves, what: str, remedy: str) -> None:
    """Refuse a sample that is too small, or in which a series stands still."""
    if (count := int(moves.known.sum())) < MIN_MOVES:
        raise InputError(f"{what} {count} usable moves, and an estimate needs {MIN_MOVES}; {remedy}")
    if (np.abs(moves.deviations()[0]).max(axis=0) < 1e-13).any():
        raise InputError(f"{what} a series that never moves, or only at a constant rate; check for stale data")


def _histories(part: Component, given: Any, spot: bool, curved: bool) -> tuple[History | None, History | None]:
    """Its history of prices and its history of a curve."""
    description = "a qlx.History, such as History.prices(series), or a list of them"
    listed = given if isinstance(given, list | tuple) and given else [given]
    listed = [checks.instance(item, f"the history of {part.name}", History, description) for item in listed]
    kinds = [PRICES] * spot
    if isinstance(part, CommodityBlackScholes):
        kinds.append(FUTURES)
    elif curved:
        kinds += [SURVIVAL, ZERO_RATES] if isinstance(part, CreditName) else [ZERO_RATES]
    for item in listed:
        if item._kind not in kinds:
            known = " or ".join(f"History.{kind}" for kind in kinds)
            raise InputError(f"{part.name} cannot use History.{item._kind}; it takes {known or 'no history'}")
    prices, curves = ([item for item in listed if (item._kind == PRICES) == wanted] for wanted in (True, False))
    if len(prices) > 1 or len(curves) > 1 or (prices and curves and not curved):
        raise InputError(f"{part.name} has two histories of the same thing; give one")
    return next(iter(prices), None), next(iter(curves), None)


def _benchmarks(part: Component, given: Any, count: int) -> Array | None:
    if given is None:
        return None
    name = f"the {part.name} benchmarks"
    tenors = np.array([years_of(tenor, f"each of {name}") for tenor in checks.sequence(given, name)])
    if tenors.size != count or np.unique(tenors).size != count:
        raise InputError(f"{name} must be distinct tenors, as many as its {count} factors")
    return tenors


def _reversions(drivers: Sequence[Factor | Spot]) -> Array:
    return np.array([item.reversion(np.zeros(1))[0] for item in drivers if isinstance(item, Factor)])


def _curve_block(
    part: Component,
    drivers: Sequence[Factor | Spot],
    history: History,
    benchmarks: Array | None,
    today: int,
    *,
    bonds: bool,
) -> Block:
    futures, reversions, levels = history._kind == FUTURES, _reversions(drivers), history._levels()
    # A day with too few quotes is a gap to step over, which loses nothing.
    kept = (~np.isnan(levels)).sum(axis=1) >= len(drivers)
    times, tenors, levels = history._times(today, part.name)[kept], history._tenors[kept], levels[kept]
    rolled = np.abs(np.diff(tenors, axis=0)) > np.diff(times)[:, None] + SAME_TENOR
    middle, notes = np.where(rolled, np.nan, (tenors[1:] + tenors[:-1]) / 2), []
    moved = np.where(np.isnan(middle), np.nan, np.diff(levels, axis=0))
    if isinstance(part, BlackKarasinskiCredit):
        if (levels <= 0).any():
            raise InputError(f"{part.name} has a lognormal hazard rate, so those in its history must be positive")
        tenor = 0.0 if benchmarks is None else benchmarks[0]
        changes = log_hazard_moves(middle, levels[:-1], levels[1:], reversions[0], tenor, np.diff(times))
        notes.append(f"{part.name}: a lognormal volatility comes out low if the tenor is long; prefer a year or less.")
    elif not futures and bonds:
        tenor = _BOND_TENOR if benchmarks is None else benchmarks[0]
        before, after = (np.exp(-side * middle) for side in (levels[:-1], levels[1:]))
        # A bond falls as its driver rises. Dividing by B matters only on days when another bond has to stand in.
        changes = _best((before - after) / loadings(middle, reversions)[..., 0], np.abs(middle - tenor))
    else:
        curves = Curves.of(middle, moved if futures else moved * middle, from_zero=not futures)
        changes = factor_moves(curves, reversions, benchmarks, futures=futures)
        fitted = np.einsum("dck,dk->dc", loadings(middle, reversions), changes[:, int(futures) :])
        residuals = moved - (fitted + changes[:, :1] if futures else fitted / middle)
        if (total := np.nansum((moved + 0 * residuals) ** 2)) > 0:
            share = 1 - np.nansum(residuals**2) / total
            notes.append(f"{part.name}: the drivers explain {share:.1%} of the variance of the curve's moves.")
    moves = Moves(times, changes)
    if lost := int((~moves.known).sum()):
        notes.append(f"{part.name}: {lost:,} of {len(changes):,} moves are left out, for want of common tenors.")
    return Block(part, drivers, moves, benchmarks, tuple(notes))


def _best(changes: Array, distances: Array) -> Array:
    """In each row, the known change at the least distance."""
    column = np.where(np.isnan(changes), np.inf, distances).argmin(axis=1)
    return np.take_along_axis(changes, column[:, None], axis=1)


def _check_moves(block: Block, today: int) -> None:
    remedy = "give a longer one"
    if block.reversions.size:
        remedy += ", with tenors that tell the factors apart: distinct reversions, and each benchmark in its own "
        remedy += "interval between quotes"
    enough(block.moves, f"the {block.name} history has", remedy)
    changes, lengths = block.moves.deviations()
    shares = (changes**2 / (changes**2).sum(axis=0)).max(axis=1)
    # A bad print moves the series twice, so each move has up to half of the variance.
    worst = int((excess := shares - 20 * lengths / lengths.sum()).argmax())
    if excess[worst] > 0.2:
        day = iso(today + round(block.moves.times[1:][block.moves.known][worst] * DAYS_PER_YEAR))
        message = (
            f"the move to {day} makes {shares[worst]:.0%} of the variance of {block.name}; "
            "check for a bad print, a split or a change of units"
        )
        warnings.warn(message, QlxWarning, stacklevel=2)


def _without_carry(blocks: list[Block]) -> list[Block]:
    """An index or a commodity drifts at its spread. Over a month that is no longer small beside an index's noise."""
    first, last = blocks[0], blocks[-1]
    if not isinstance(first.drivers[0], Spot) or not last.reversions.size:
        return blocks
    spread = last.moves.levels()[:, -last.reversions.size :].sum(axis=1)
    carry = scipy.integrate.cumulative_trapezoid(spread - spread.mean(), last.moves.times, initial=0.0)
    changes = first.moves.changes.copy()
    changes[:, 0] -= np.diff(np.interp(first.moves.times, last.moves.times, carry))
    return [replace(first, moves=Moves(first.moves.times, changes)), *blocks[1:]]
