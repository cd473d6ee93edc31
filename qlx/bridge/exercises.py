"""The dates and terms of an exercise."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import QuantLib as ql

from qlx.bridge.dates import evaluation_serial, has_passed
from qlx.bridge.remembered import remembered
from qlx.core.errors import InputError, UnsupportedError

MAX_EXERCISE_DATES = 20_000
AMERICAN_DAYS = 7
_STATE_IT = "build it while qlx.install() is active, or state the rebate as a negative fee= of a qlx.SwapOption"


class Occasion(NamedTuple):
    """An exercise that is decided on `notice` and takes effect on `date`. Its user pays each fee on its date."""

    notice: ql.Date
    date: ql.Date
    fees: tuple[tuple[float, str | None, ql.Date], ...]


@dataclass(frozen=True)
class ExerciseTerms:
    """See `SwapOption`. `fees` is empty, or has one number for each of the exercise's own dates."""

    exercise: Any
    notice: ql.Period = field(default_factory=lambda: ql.Period(0, ql.Days))
    calendar: ql.Calendar = field(default_factory=ql.NullCalendar)
    fees: Sequence[float] = ()
    fee_currency: str | None = None
    inside_period: str = "next"
    american_days: int = AMERICAN_DAYS
    exchange_notional: bool = True

    def notice_date(self, date: ql.Date) -> ql.Date:
        return self.calendar.advance(date, -self.notice, ql.Preceding) if self.notice.length() else date

    def occasions(self, landmarks: Collection[int]) -> list[Occasion]:
        """Those still to be decided, in order. An American window takes the `landmarks` that fall in it."""
        today, given = evaluation_serial(), list(self.exercise.dates())
        american = self.exercise.type() == ql.Exercise.American
        positions = {date.serialNumber(): position for position, date in enumerate(given)}
        rebates = _rebates(self.exercise)
        result: list[Occasion] = []
        for date in self._window(given, landmarks, today) if american else exercise_dates(self.exercise):
            notice, position = self.notice_date(date), 0 if american else positions[date.serialNumber()]
            if has_passed(notice, today):
                continue
            fees = [(self.fees[position], self.fee_currency, date)] if self.fees else []
            if rebates:
                amounts, days, calendar, convention = rebates
                fees.append((-amounts[position], None, calendar.advance(date, days, ql.Days, convention)))
            occasion = Occasion(notice, date, tuple(fee for fee in fees if fee[0]))
            if not result or notice != result[-1].notice:
                result.append(occasion)
            elif not american and self._differ(result[-1], occasion, landmarks):
                raise InputError(
                    f"the exercises of {result[-1].date.ISO()} and {date.ISO()} have one notice date but different "
                    "terms; leave one out"
                )
        return result

    def _differ(self, first: Occasion, second: Occasion, landmarks: Collection[int]) -> bool:
        fees = [[fee[:2] for fee in item.fees] for item in (first, second)]
        between = any(first.date.serialNumber() <= serial < second.date.serialNumber() for serial in landmarks)
        return between or fees[0] != fees[1] or self.inside_period != "next"

    def _window(self, ends: Sequence[ql.Date], landmarks: Iterable[int], today: int) -> list[ql.Date]:
        first, last = ends[0].serialNumber(), ends[-1].serialNumber()
        soonest = (self.calendar.advance(ql.Date(today + day), self.notice).serialNumber() for day in (0, 1))
        serials = {first, last, *soonest, *landmarks}
        # Entering whole periods for no fee, it never pays to exercise before the last day that enters the same ones.
        if self.inside_period != "next" or any(self.fees):
            serials.update(range(last, max(first, today), -self.american_days))
        return _within_limit([ql.Date(serial) for serial in sorted(serials) if first <= serial <= last])


def exercise_dates(exercise: Any) -> list[ql.Date]:
    """The dates of an exercise, in order and each once. For an American one, the ends of its window."""
    dates = {date.serialNumber(): date for date in exercise.dates()}
    return _within_limit([dates[serial] for serial in sorted(dates)])


def _within_limit(dates: list[ql.Date]) -> list[ql.Date]:
    if len(dates) > MAX_EXERCISE_DATES:
        raise InputError(f"the exercise has {len(dates):,} dates, past the limit of {MAX_EXERCISE_DATES:,}")
    return dates


def _rebates(exercise: Any) -> tuple[Sequence[float], int, Any, int] | None:
    """The amounts, settlement days, calendar and convention of a rebated exercise."""
    # An exercise that has come back from C++ has lost its class. Only a Bermudan one can have rebates.
    disguised = type(exercise) is ql.Exercise and exercise.type() == ql.Exercise.Bermudan
    if not (isinstance(exercise, ql.RebatedExercise) or (disguised and _has_rebates(exercise))):
        return None
    terms = remembered(exercise)
    if terms is None:
        raise UnsupportedError(f"the bindings hide the rebates of a ql.RebatedExercise; {_STATE_IT}")
    return terms["rebates"], terms["days"], terms["calendar"], terms["convention"]


def stock_exercise(option: Any) -> Any:
    """The exercise of a stock option, which the bindings return without its rebates."""
    known = remembered(option)
    exercise = known["exercise"] if known else option.exercise()
    if exercise is None:
        raise InputError(f"the instrument, a ql.{type(option).__name__}, has no exercise; give it one")
    return exercise


def _has_rebates(exercise: Any) -> bool:
    """Whether QuantLib, at zero rates, values the right to one unit on these dates at anything but one."""
    today, day_count = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    live = [date for date in exercise_dates(exercise) if date > today]
    if not live or live[-1] + 366 > ql.Date.maxDate():
        return False
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, day_count))
    # The unit is spread over the dates, so that a fee on the first one shows even if a later one has none.
    dates = list({date.serialNumber(): date for date in (live[0], live[-1], live[-1] + 1)}.values())
    periods, count = ql.Schedule(dates), len(dates) - 1
    index = ql.IborIndex("Probe", ql.Period("1D"), 0, ql.Currency(), ql.NullCalendar(), 0, False, day_count, curve)
    zeros, ones = [0.0] * count, [1.0] * count
    swap = ql.NonstandardSwap(
        ql.Swap.Receiver, ones, ones, periods, ones, day_count, periods, index, ones, zeros, day_count
    )
    quiet = [ql.makeQuoteHandle(1e-8)]
    probe = ql.NonstandardSwaption(swap, exercise)
    horizon = (dates[-1] - today) / 365 + 1
    probe.setPricingEngine(ql.Gaussian1dNonstandardSwaptionEngine(ql.Gsr(curve, [], quiet, quiet, horizon), 4, 7.0))
    return bool(abs(probe.NPV() / sum(flow.amount() for flow in swap.fixedLeg()) - 1) > 1e-9)
