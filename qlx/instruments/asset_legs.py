"""Coupons linked to an equity, a commodity, an inflation index or an FX rate."""

from collections.abc import Mapping, Sequence
from typing import Any

import QuantLib as ql

from qlx.bridge import terms
from qlx.bridge.assets import checked_asset
from qlx.bridge.dates import checked_date
from qlx.bridge.observables import CouponPeriod, Observables, clipped
from qlx.core import checks
from qlx.core.contracts.expressions import Expression, expression
from qlx.core.errors import InputError
from qlx.instruments.structured import StructuredLeg


class AssetLinkedLeg(StructuredLeg):
    """Coupons of notional * accrual * (gearing * (S / reference_level - 1) + spread), within `floor` and `cap`.

    S is the level of `asset`, a model's component, `fixing_days` business days before the period's end, or before its
    start if `in_arrears` is False. `reference_level` is by default the level at the start, so that the coupon is the
    period's return. It, `gearing`, `spread`, `floor` and `cap` are each one value or one for each period. For a
    commodity, `deliveries` lists futures expiries, and S is then the price of the first contract still trading on the
    fixing date.

    Paid in a `currency` other than the asset's, the coupon is a quanto. `fixings` maps past dates to levels. Put the
    leg in a `StructuredSwap`; the other terms are those of a `StructuredLeg`.
    """

    def __init__(
        self,
        schedule: ql.Schedule,
        notional: float | Sequence[float],
        currency: ql.Currency,
        asset: Any,
        *,
        day_counter: ql.DayCounter,
        reference_level: float | Sequence[float] | None = None,
        gearing: float | Sequence[float] = 1.0,
        spread: float | Sequence[float] = 0.0,
        floor: float | Sequence[float | None] | None = None,
        cap: float | Sequence[float | None] | None = None,
        in_arrears: bool = True,
        fixing_days: int = 0,
        deliveries: Sequence[ql.Date] | None = None,
        payment_lag: int = 0,
        repays_notional: bool = False,
        fixings: Mapping[ql.Date, float] | None = None,
    ) -> None:
        source, count = checked_asset(asset), len(terms.schedule_dates(schedule)) - 1
        if not checks.flag(in_arrears, "in_arrears") and reference_level is None:
            raise InputError("a period's return is not known in advance; give a reference_level")
        references = None
        if reference_level is not None:
            references = terms.per_period(reference_level, "reference_level", count, checks.positive)
        gearings, spreads = (
            terms.per_period(*item, count, checks.number) for item in ((gearing, "gearing"), (spread, "spread"))
        )
        floors, caps = (
            terms.per_period(*item, count, terms.optional_number) for item in ((floor, "floor"), (cap, "cap"))
        )
        for limits in zip(floors, caps, strict=True):
            clipped(expression(0.0), *limits)
        lag, calendar = checks.integer(fixing_days, "fixing_days", low=0, high=260), terms.calendar(schedule.calendar())
        history = terms.fixing_history({} if fixings is None else fixings, "fixings")
        expiries = None
        if deliveries is not None:
            expiries = sorted(checked_date(d, "each of deliveries") for d in checks.sequence(deliveries, "deliveries"))

        def level(date: ql.Date, market: Observables, *, divisor: bool = False) -> Expression:
            date = calendar.advance(date, -lag, ql.Days) if lag else date
            if expiries is None:
                return source._level(date, market._reader, history, divisor=divisor)
            if not expiries or expiries[-1] < date:
                raise InputError(f"deliveries has no {source.name} futures that still trade on {date.ISO()}; add one")
            return source._futures(date, next(d for d in expiries if d >= date), market._reader, history)

        def payoff(period: CouponPeriod, market: Observables) -> Expression:
            n, observed = period.number, level(period.end if in_arrears else period.start, market)
            base = level(period.start, market, divisor=True) if references is None else references[n]
            return clipped((observed / base - 1.0) * gearings[n] + spreads[n], floors[n], caps[n])

        super().__init__(
            schedule,
            notional,
            currency,
            payoff,
            day_counter=day_counter,
            payment_lag=payment_lag,
            repays_notional=repays_notional,
        )
