"""Options to enter a swap, and swaps that can be cancelled."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import QuantLib as ql

from qlx.bridge import swaps, terms
from qlx.bridge.dates import evaluation_serial, has_passed
from qlx.bridge.exercises import AMERICAN_DAYS, ExerciseTerms, exercise_dates
from qlx.bridge.lazy import LazyInstrument
from qlx.bridge.legs import read_legs
from qlx.bridge.market_data import currency_code
from qlx.bridge.reading import Reader, read
from qlx.core import checks
from qlx.core.contracts.contract import Contract
from qlx.instruments.structured import LazySwap


class _SwapWithExercise(LazyInstrument):
    def __init__(
        self,
        swap: "ql.Swap | LazySwap",
        exercise: ql.Exercise,
        *,
        position: int = ql.Position.Long,
        exchange_notional: bool = True,
        notice: ql.Period | None = None,
        calendar: ql.Calendar | None = None,
        fee: float | Sequence[float] = 0.0,
        fee_currency: ql.Currency | None = None,
        inside_period: str = "next",
        american_days: int = AMERICAN_DAYS,
    ) -> None:
        self._swap = swap if isinstance(swap, LazySwap) else checks.instance(swap, "swap", ql.Swap)
        exercise_dates(checks.instance(exercise, "exercise", ql.Exercise))
        long = checks.choice(position, "position", (ql.Position.Long, ql.Position.Short)) == ql.Position.Long
        self._position = 1.0 if long else -1.0
        count = 1 if exercise.type() == ql.Exercise.American else len(exercise.dates())
        self._terms = ExerciseTerms(
            exercise,
            terms.notice_period(notice),
            ql.NullCalendar() if calendar is None else terms.calendar(calendar),
            terms.per_period(fee, "fee", count, checks.number, "exercise dates"),
            None if fee_currency is None else currency_code(fee_currency, "fee_currency"),
            checks.choice(inside_period, "inside_period", ("next", "stub", "accrued")),
            checks.integer(american_days, "american_days", low=1, high=366),
            checks.flag(exchange_notional, "exchange_notional"),
        )
        super().__init__()

    def underlying(self) -> ql.Swap:
        return self._swap

    def exercise(self) -> ql.Exercise:
        return self._terms.exercise


class SwapOption(_SwapWithExercise):
    """The right to enter `swap` on one of the dates of `exercise`; with `ql.Position.Short`, the other side's right.

    Exercise enters the periods that start on or after the exercise date. A leg that repays its notional also pays it
    out at the start of the first period entered, unless `exchange_notional=False`.

    - `notice`: the decision is taken this long before the exercise date, on `calendar` (by default, calendar days).
    - `fee`: paid on the exercise date by whoever exercises, in `fee_currency` if the swap has several. One number or
      one for each date; a rebate is a negative fee.
    - `inside_period`: what a date inside a period enters of it. "next" is nothing, "stub" a short coupon from that
      date, at a floating rate fixed then, and "accrued" the whole coupon against its accrued interest.
    - `american_days`: an American window is its ends, each period's start, and a date this many days apart.
    """

    def isExpired(self) -> bool:
        return has_passed(self._terms.notice_date(self.exercise().lastDate()), evaluation_serial())


class CancellableSwap(_SwapWithExercise):
    """`swap`, with the right to cancel the periods that start on or after an exercise date.

    With `ql.Position.Long` we hold that right, and the value is the swap's plus the option to enter its opposite.
    With `ql.Position.Short` the other side holds it, and the value is the swap's less their option. Cancelling
    returns the notionals of the legs that repay them, unless `exchange_notional=False`. The other terms are those of
    `SwapOption`; with `inside_period="accrued"`, cancelling settles the accrued interest.
    """

    def isExpired(self) -> bool:
        return bool(self._swap.isExpired())


@read.register(SwapOption)
def _option(option: Any, reader: Reader) -> Contract:
    contract = swaps.option_to_enter(read_legs(option._swap, reader), option._terms, reader)
    return replace(contract, position=option._position)


@read.register(CancellableSwap)
def _cancellable(swap: Any, reader: Reader) -> Contract:
    """The other side cancels by entering the flows as we hold them, so a short position is minus that option."""
    legs = read_legs(swap._swap, reader)
    option = swaps.option_to_enter(legs, swap._terms, reader, sign=-swap._position)
    return replace(option, held=swaps.held_flows(legs, reader), position=swap._position)
