"""Target redemptions and range accruals."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import QuantLib as ql

from qlx.bridge import terms
from qlx.bridge.legs import Entry, Leg, Payment
from qlx.bridge.market_data import currency_code
from qlx.bridge.observables import CouponPeriod, Observables
from qlx.bridge.reading import Reader
from qlx.core import checks
from qlx.core.contracts.expressions import Expression, Monomial, call, expression, positive, step
from qlx.core.errors import InputError, UnsupportedError
from qlx.instruments.structured import LazySwap, StructuredLeg

MAX_OBSERVATIONS = 20_000
MAX_TARGET_PERIODS = 1_000
_REACHED = 1e-12  # coupons that add up to the target but for rounding have reached it


class TargetRedemptionSwap(LazySwap):
    """`swap`, ended by the coupon with which the sum of rate * accrual over its structured leg reaches `target`.

    `swap` is a `PrdcSwap`, which makes this an FX target redemption, or a `StructuredSwap` with one `StructuredLeg`.
    `target` is a fraction of the notional, and counts from the first coupon, past ones included. No period of any leg
    that starts on or after the end of that coupon's period is paid. A leg that repays its notional does so at par, with
    that coupon.

    `last_coupon` is "capped", so that the sum stops at the target, "full", or "guaranteed": capped, and with any
    shortfall added to the coupon at maturity.
    """

    def __init__(self, swap: LazySwap, target: float, *, last_coupon: str = "capped") -> None:
        self._swap = checks.instance(swap, "swap", LazySwap, "a qlx.PrdcSwap or a qlx.StructuredSwap")
        self._target = checks.positive(target, "target")
        self._last_coupon = checks.choice(last_coupon, "last_coupon", ("capped", "full", "guaranteed"))
        super().__init__()

    def maturityDate(self) -> ql.Date:
        return self._swap.maturityDate()

    def _legs(self, reader: Reader) -> list[Leg]:
        legs = self._swap._legs(reader)
        structured = [leg for leg in legs if any(map(_is_coupon, leg.entries))]
        if len(structured) != 1:
            raise UnsupportedError(f"a target needs one StructuredLeg to count, and the swap has {len(structured)}")
        if any(leg.knock_outs for leg in legs):
            raise UnsupportedError("qlx cannot add a target to a swap that has a knock-out or another target")
        leg = structured[0]
        coupons = [number for number, entry in enumerate(leg.entries) if _is_coupon(entry)]
        if len(coupons) > MAX_TARGET_PERIODS:
            raise InputError(f"the target counts {len(coupons):,} coupons, past the limit of {MAX_TARGET_PERIODS:,}")
        left, alive, tests = expression(self._target), expression(1.0), []
        for number, period in zip(coupons, leg.periods, strict=True):
            entry, notional, final = leg.entries[number], abs(period.nominal), number == coupons[-1]
            coupon = entry.flow
            if not notional:
                continue
            # As a call, the running sum is evaluated once for all the coupons that follow.
            left = call("identity", left - coupon.amount / notional)
            if self._last_coupon != "full":
                change = left if final and self._last_coupon == "guaranteed" else -positive(-left)
                leg.entries[number] = replace(entry, flow=replace(coupon, amount=coupon.amount + change * notional))
            if not final:
                goes_on, end = step(left - _REACHED), reader.time(coupon.accrual[1])
                for repaid in legs:
                    _repay_early(repaid, end, coupon.paid, alive * (1 - goes_on), entry.start)
                alive = call("identity", alive * goes_on)
                tests.append((end, end, alive))
        for each in legs:
            each.knock_outs = tests
        return legs


def _is_coupon(entry: Entry) -> bool:
    return isinstance(entry.flow, Payment) and entry.flow.accrual is not None


def _repay_early(leg: Leg, end: float, paid: ql.Date, reached: Expression, start: float) -> None:
    """Return the notional of the periods from `end` on, where the target has just been `reached`."""
    following = bisect_right(leg.periods, end - 1e-9, key=lambda period: period.start)
    if leg.repays and following < len(leg.periods):
        payment = Payment(paid, reached * leg.periods[following].nominal, f"the early redemption on {paid.ISO()}")
        leg.entries.append(Entry(payment, 1.0, start, survives=True))


class RangeAccrualLeg(StructuredLeg):
    """Pays `rate` times the share of a period's observations at which `underlying` is in (`lower`, `upper`].

    `underlying` is an interest-rate index, or a pair of currencies (foreign, domestic) for an FX rate. It is observed
    on each business day from the period's start up to, but not including, its end: by the index's fixing calendar, or
    the schedule's for FX. With `every`, a `ql.Period`, it is observed at that interval from the start, moved to the
    following business day. `rate`, `lower` and `upper` are each one number or one for each period; None is no bound.
    The other arguments are those of `StructuredLeg`.
    """

    def __init__(
        self,
        schedule: ql.Schedule,
        notional: float | Sequence[float],
        currency: ql.Currency,
        underlying: Any,
        *,
        rate: float | Sequence[float],
        day_counter: ql.DayCounter,
        lower: float | Sequence[float | None] | None = None,
        upper: float | Sequence[float | None] | None = None,
        every: ql.Period | None = None,
        payment_lag: int = 0,
        repays_notional: bool = False,
        fixings: Mapping[str, Mapping[ql.Date, float]] | None = None,
    ) -> None:
        dates = terms.schedule_dates(schedule)
        count = len(dates) - 1
        rates = terms.per_period(rate, "rate", count, checks.number)
        lowers = terms.per_period(lower, "lower", count, terms.optional_number)
        uppers = terms.per_period(upper, "upper", count, terms.optional_number)
        if any(a is not None and b is not None and a >= b for a, b in zip(lowers, uppers, strict=True)):
            raise InputError("lower must be below upper in every period")
        is_rate = isinstance(underlying, ql.InterestRateIndex)
        if not is_rate:
            if not isinstance(underlying, tuple | list) or len(underlying) != 2:
                raise InputError(
                    "underlying must be an interest-rate index, or a pair (foreign, domestic) of currencies"
                )
            for item in underlying:
                currency_code(item, "each currency of underlying")
            underlying = tuple(underlying)
        calendar = underlying.fixingCalendar() if is_rate else schedule.calendar()
        interval = ql.Period(1, ql.Days) if every is None else terms.period(every, "every", positive=True)
        observed = _observation_dates(dates, calendar, interval)

        def payoff(period: CouponPeriod, market: Observables) -> Expression:
            k = period.number
            inside: list[tuple[Monomial, float]] = []
            for date in observed[k]:
                level = market.rate(underlying, date) if is_rate else market.fx(underlying[0], underlying[1], date)
                above = expression(1.0) if (low := lowers[k]) is None else market.above(level, low)
                inside += (above if (high := uppers[k]) is None else above - market.above(level, high)).terms
            return Expression(inside) * (rates[k] / len(observed[k]))

        options: dict[str, Any] = {"payment_lag": payment_lag, "repays_notional": repays_notional, "fixings": fixings}
        super().__init__(schedule, notional, currency, payoff, day_counter=day_counter, **options)


def _observation_dates(dates: list[ql.Date], calendar: ql.Calendar, interval: ql.Period) -> list[list[ql.Date]]:
    result, room = [], MAX_OBSERVATIONS
    for start, end in pairwise(dates):
        found: dict[int, ql.Date] = {}
        steps = 0
        while (date := calendar.adjust(start + interval * steps)) < end and len(found) <= room:
            found[date.serialNumber()] = date
            steps += 1
        room -= len(found)
        if room < 0:
            raise InputError(f"the leg has over {MAX_OBSERVATIONS:,} observations; give a longer `every`")
        if not found:
            raise InputError(f"the period from {start.ISO()} has no business day to observe")
        result.append(list(found.values()))
    return result
