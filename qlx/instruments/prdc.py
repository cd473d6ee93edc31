"""Power reverse dual-currency swaps and notes."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import QuantLib as ql

from qlx.bridge import terms
from qlx.bridge.legs import Entry, Leg, Payment, assemble
from qlx.bridge.market_data import currency_code
from qlx.bridge.observables import CouponPeriod, Observables
from qlx.bridge.reading import Reader
from qlx.core import checks
from qlx.core.contracts.expressions import Expression, expression, step
from qlx.core.errors import InputError
from qlx.instruments.structured import LazySwap, StructuredLeg

PerPeriod = float | Sequence[float]
Optional = float | Sequence[float | None] | None


class PrdcSwap(LazySwap):
    """Receives `funding_index` plus `funding_spread`, and pays in the index's currency the rate

        min(max(foreign_coupon * FX / reference_fx - domestic_coupon, floor), cap),

    where FX is the price of one `foreign_currency`. The notional, the coupons, `reference_fx`, `floor`, `cap` and
    `knock_out` are each one number or one for each period; None is no floor, cap or barrier.

    FX is fixed `fx_fixing_days` business days of the schedule's calendar before each period starts or, with
    `in_arrears`, before it ends. `fx_fixings` maps past fixing dates to rates. The funding leg has the periods of
    `funding_schedule`, by default `schedule`, and the index's day counter. `side=ql.Swap.Receiver` is the opposite
    trade, which receives the coupons. If FX fixes above `knock_out`, the trade ends: no period that starts on or after
    that fixing date is paid.

    With `note=True` there is no funding leg, and the notional is repaid with the last coupon: in the foreign currency,
    notional / `redemption_fx`, if that is given. A note that is cancelled or knocked out is repaid then, at par.
    """

    def __init__(
        self,
        schedule: ql.Schedule,
        notional: PerPeriod,
        funding_index: ql.IborIndex,
        foreign_currency: ql.Currency,
        *,
        domestic_coupon: PerPeriod,
        foreign_coupon: PerPeriod,
        reference_fx: PerPeriod,
        day_counter: ql.DayCounter,
        floor: Optional = 0.0,
        cap: Optional = None,
        side: int = ql.Swap.Payer,
        in_arrears: bool = False,
        fx_fixing_days: int = 0,
        fx_fixings: Mapping[ql.Date, float] | None = None,
        funding_spread: float = 0.0,
        funding_schedule: ql.Schedule | None = None,
        knock_out: Optional = None,
        note: bool = False,
        redemption_fx: float | None = None,
    ) -> None:
        self._dates = dates = terms.schedule_dates(schedule)
        count = len(dates) - 1
        domestic = checks.instance(funding_index, "funding_index", ql.IborIndex).currency()
        self._currency = currency_code(domestic, "the currency of funding_index")
        self._foreign = currency_code(foreign_currency, "foreign_currency")
        if self._foreign == self._currency:
            raise InputError(f"foreign_currency is {self._foreign}, as is the funding index; give another currency")
        self._pair = foreign_currency, domestic
        self._notionals = terms.per_period(notional, "notional", count, lambda v, n: checks.number(v, n, low=0.0))
        offsets = terms.per_period(domestic_coupon, "domestic_coupon", count, checks.number)
        gearings = terms.per_period(foreign_coupon, "foreign_coupon", count, checks.number)
        references = terms.per_period(reference_fx, "reference_fx", count, checks.positive)
        floors = terms.per_period(floor, "floor", count, terms.optional_number)
        caps = terms.per_period(cap, "cap", count, terms.optional_number)
        for low, high in zip(floors, caps, strict=True):
            if low is not None and high is not None and high < low:
                raise InputError(f"the cap of {high:g} is below the floor of {low:g}")
        barriers = terms.per_period(knock_out, "knock_out", count, terms.optional_number)
        self._barriers = [None if barrier is None else checks.positive(barrier, "knock_out") for barrier in barriers]
        self._sign = -1.0 if checks.choice(side, "side", (ql.Swap.Payer, ql.Swap.Receiver)) == ql.Swap.Payer else 1.0
        self._in_arrears, self._note = checks.flag(in_arrears, "in_arrears"), checks.flag(note, "note")
        self._redemption_fx = None if redemption_fx is None else checks.positive(redemption_fx, "redemption_fx")
        if redemption_fx is not None and not note:
            raise InputError("redemption_fx needs note=True, as a swap repays no notional")

        lag, calendar = checks.integer(fx_fixing_days, "fx_fixing_days", low=0, high=60), schedule.calendar()
        anchors = dates[1:] if in_arrears else dates[:-1]
        self._fixing_dates = fixing_dates = [calendar.advance(date, -lag, ql.Days, ql.Preceding) for date in anchors]

        def rate(period: CouponPeriod, market: Observables) -> Expression:
            k = period.number
            if not gearings[k]:
                fixed = max(-offsets[k], -1e9 if (low := floors[k]) is None else low)
                return expression(fixed if (high := caps[k]) is None else min(fixed, high))
            fx = market.fx(foreign_currency, domestic, fixing_dates[k])
            return market.clip(fx * (gearings[k] / references[k]) - offsets[k], floors[k], caps[k])

        fixings = {self._foreign + self._currency: {} if fx_fixings is None else fx_fixings}
        self._coupons = StructuredLeg(
            schedule, self._notionals, domestic, rate, day_counter=day_counter, repays_notional=note, fixings=fixings
        )
        spread = checks.number(funding_spread, "funding_spread")
        periods = schedule if funding_schedule is None else funding_schedule
        self._funding = [] if note else self._funding_leg(periods, funding_index, spread)
        super().__init__()

    def maturityDate(self) -> ql.Date:
        return max([self._coupons._payments[-1], *(flow.date() for flow in self._funding[-1:])])

    def fixingDates(self) -> list[ql.Date]:
        """The FX fixing date of each period."""
        return list(self._fixing_dates)

    def _funding_leg(self, schedule: ql.Schedule, index: ql.IborIndex, spread: float) -> list[ql.CashFlow]:
        starts = terms.schedule_dates(schedule, "funding_schedule")[:-1]
        notionals = [self._notionals[bisect_right(self._dates, start, 1, len(self._notionals)) - 1] for start in starts]
        if isinstance(index, ql.OvernightIndex):
            return list(ql.OvernightLeg(notionals, schedule, index, index.dayCounter(), spreads=[spread]))
        return list(ql.IborLeg(notionals, schedule, index, index.dayCounter(), spreads=[spread]))

    def _legs(self, reader: Reader) -> list[Leg]:
        coupons = self._coupons._read(self._sign, reader)
        if self._redemption_fx is not None and self._notionals[-1]:
            last = coupons.entries[-1]
            redemption = replace(last.flow, amount=last.flow.amount / self._redemption_fx, unit=self._foreign)
            coupons.entries[-1] = replace(last, flow=redemption)
        legs = [coupons, *assemble([(self._funding, -self._sign, self._currency)], reader)]
        market = Observables(reader, self._currency, self._coupons._fixings)
        alive, tests = expression(1.0), []
        for number, (start, _) in list(enumerate(pairwise(self._dates)))[self._in_arrears :]:
            date, barrier = (item[number - self._in_arrears] for item in (self._fixing_dates, self._barriers))
            if barrier is None:
                continue
            # Strictly above the barrier ends the trade, so a fixing exactly at it must leave it alive.
            survives = step(barrier * (1 + 1e-14) - market.fx(*self._pair, date))
            if self._note:
                amount = alive * (1 - survives) * self._notionals[number]
                early = Payment(start, amount, f"the notional repaid by a knock-out on {start.ISO()}")
                # It belongs to the period before, as a cancellation of this one repays only a note that is alive.
                before = reader.time(self._dates[number - 1]) if number else -1.0
                coupons.entries.append(Entry(early, self._sign, before, survives=True))
            alive = alive * survives
            tests.append((reader.time(date), reader.time(start), alive))
        for leg in legs:
            leg.knock_outs = tests
        return legs
