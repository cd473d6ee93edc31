"""Options to enter a swap, and swaps that can be cancelled."""

from typing import Any

import QuantLib as ql

from qlx.bridge import swaps
from qlx.bridge.dates import evaluation_serial, has_passed
from qlx.bridge.lazy import LazyInstrument
from qlx.bridge.legs import read_legs
from qlx.bridge.reading import Reader, read
from qlx.core import checks
from qlx.core.contracts.contract import Contract
from qlx.instruments.structured import LazySwap


class _SwapWithExercise(LazyInstrument):
    def __init__(self, swap: ql.Swap, exercise: ql.Exercise, exchange_notional: bool) -> None:
        self._swap = swap if isinstance(swap, LazySwap) else checks.instance(swap, "swap", ql.Swap)
        self._exercise = checks.instance(exercise, "exercise", ql.Exercise)
        self._exchange_notional = checks.flag(exchange_notional, "exchange_notional")
        swaps.exercise_dates(exercise)
        super().__init__()

    def underlying(self) -> ql.Swap:
        return self._swap

    def exercise(self) -> ql.Exercise:
        return self._exercise


class SwapOption(_SwapWithExercise):
    """The right to enter `swap` on one of the dates of `exercise`.

    Exercise enters the periods that start on or after the exercise date. A leg that repays its notional also pays it
    out at the start of the first period entered, unless `exchange_notional=False`.
    """

    def __init__(self, swap: ql.Swap, exercise: ql.Exercise, *, exchange_notional: bool = True) -> None:
        super().__init__(swap, exercise, exchange_notional)

    def isExpired(self) -> bool:
        return has_passed(self._exercise.lastDate(), evaluation_serial())


class CancellableSwap(_SwapWithExercise):
    """`swap`, with the right to cancel the periods that start on or after an exercise date.

    With `ql.Position.Long` we hold that right, and the value is the swap's plus the option to enter its opposite.
    With `ql.Position.Short` the other side holds it, and the value is the swap's less their option. Cancelling
    returns the notionals of the legs that repay them, unless `exchange_notional=False`.
    """

    def __init__(
        self, swap: ql.Swap, exercise: ql.Exercise, *, position: int = ql.Position.Long, exchange_notional: bool = True
    ) -> None:
        self._position = checks.choice(position, "position", (ql.Position.Long, ql.Position.Short))
        super().__init__(swap, exercise, exchange_notional)

    def isExpired(self) -> bool:
        return bool(self._swap.isExpired())


@read.register(SwapOption)
def _option(option: Any, reader: Reader) -> Contract:
    legs = read_legs(option._swap, reader)
    return swaps.option_to_enter(legs, option._exercise, reader, exchange_notional=option._exchange_notional)


@read.register(CancellableSwap)
def _cancellable(swap: Any, reader: Reader) -> Contract:
    legs = read_legs(swap._swap, reader)
    option = swaps.option_to_enter(legs, swap._exercise, reader, exchange_notional=swap._exchange_notional)
    return swaps.cancellable(
        swaps.held_flows(legs, reader), option, 1.0 if swap._position == ql.Position.Long else -1.0
    )
