"""Swaps, and the right to enter one."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import QuantLib as ql

from qlx.bridge.dates import has_passed
from qlx.bridge.legs import Leg, read_legs
from qlx.bridge.reading import Reader, read
from qlx.core.contracts.contract import CashFlow, Contract, Right
from qlx.core.errors import InputError, UnsupportedError

MAX_EXERCISE_DATES = 20_000
# A rate that is fixed this shortly before an exercise date that enters it is taken as fixed on that date.
FIXING_LAG = 10.5 / 365


def exercise_dates(exercise: Any) -> list[ql.Date]:
    """The dates of a European or Bermudan exercise, in order and each once."""
    if isinstance(exercise, ql.RebatedExercise) or exercise.type() == ql.Exercise.American:
        kind = "a rebated" if isinstance(exercise, ql.RebatedExercise) else "an American"
        raise UnsupportedError(f"qlx cannot price {kind} exercise; use a European or Bermudan one")
    dates = {date.serialNumber(): date for date in exercise.dates()}
    if len(dates) > MAX_EXERCISE_DATES:
        raise InputError(f"the exercise has {len(dates):,} dates, past the limit of {MAX_EXERCISE_DATES:,}")
    return [dates[serial] for serial in sorted(dates)]


def held_flows(legs: Sequence[Leg], reader: Reader) -> tuple[CashFlow, ...]:
    return tuple(flow for leg in legs for flow in leg.flows(reader))


def option_to_enter(legs: Sequence[Leg], exercise: Any, reader: Reader, *, exchange_notional: bool) -> Contract:
    """The right to enter the periods that start on or after the exercise date."""
    last_start = max((entry.start for leg in legs for entry in leg.entries), default=-1.0)
    live = [reader.time(date) for date in exercise_dates(exercise) if not has_passed(date, reader.today)]
    times = [time for time in live if time <= last_start]
    if not times:
        return Contract()
    flows = [_fixed_after_exercise(flow, times) for leg in legs for flow in leg.flows(reader, starting=times[0])]
    exchanging = legs if exchange_notional else ()
    rights = [Right(t, t, tuple(flow for leg in exchanging for flow in leg.exchange(t, reader))) for t in times]
    return Contract(optional=tuple(flows), rights=tuple(rights))


def _fixed_after_exercise(flow: CashFlow, times: Sequence[float]) -> CashFlow:
    decision = times[bisect_right(times, flow.start) - 1]
    if flow.observations and 0 < decision - flow.observations[0] < FIXING_LAG and flow.amount.is_linear:
        return replace(flow, amount=flow.amount.delayed(decision))
    return flow


def cancellable(held: tuple[CashFlow, ...], option: Contract, position: float) -> Contract:
    """`held`, with the option to cancel it (position +1) or the other side's option to do so (-1).

    The other side cancels by entering the flows as we hold them, so a short position is minus that option.
    """
    sign = -position
    rights = tuple(replace(right, flows=tuple(flow.scaled(sign) for flow in right.flows)) for right in option.rights)
    return Contract(held, tuple(flow.scaled(sign) for flow in option.optional), rights, position)


@read.register(ql.Swap)
def _swap(swap: Any, reader: Reader) -> Contract:
    return Contract(held_flows(read_legs(swap, reader), reader))


@read.register(ql.Swaption)
def _swaption(swaption: Any, reader: Reader) -> Contract:
    if swaption.settlementMethod() == ql.Settlement.ParYieldCurve:
        raise UnsupportedError(
            "qlx cannot price a swaption settled in cash by the par yield curve method; use physical settlement or "
            "ql.Settlement.CollateralizedCashPrice"
        )
    return option_to_enter(
        read_legs(swaption.underlying(), reader), swaption.exercise(), reader, exchange_notional=True
    )
