"""What an exercise inside a period brings of that period."""

from dataclasses import replace
from functools import partial
from typing import Any

import QuantLib as ql

from qlx.bridge.compounding import LONGEST_LOOKBACK
from qlx.bridge.coupons import read_amount, simple_forward
from qlx.bridge.fixings import index_code, term_rate
from qlx.bridge.legs import Entry, Leg, Payment
from qlx.bridge.reading import Reader
from qlx.core.contracts.contract import CashFlow
from qlx.core.contracts.expressions import expression
from qlx.core.errors import UnsupportedError


def running_period(leg: Leg, date: ql.Date, reader: Reader, *, stub: bool, exchange: bool) -> list[CashFlow] | None:
    """The flows of the period of `leg` that has begun but not ended on `date`; None if there is none."""
    time, serial = reader.time(date), date.serialNumber()
    periods = [period for period in leg.periods if period.start < time and serial < min(period.dates)]
    if not periods:
        return None
    if exchange:
        leg.require_clear_notional()
    starts = {period.start for period in periods}
    flows = [leg.principal(period, time) for period in periods if exchange and leg.repays]
    for entry in leg.entries:
        if entry.start in starts and entry.flow.date() > date:
            flows += rest_of_coupon(leg, entry, date, reader, stub=stub)
    return flows


def accrued_share(flow: Any, date: ql.Date, *, stub: bool = False) -> float | None:
    """The share of a coupon that has accrued by `date`, whatever its ex-coupon date. None for other flows.

    With `stub`, it is the share that a new coupon from `date` lacks. The two differ if a fixed rate compounds.
    """
    if isinstance(flow, Payment):
        if flow.accrual is None:
            return None
        start, end, day_count = flow.accrual
        reference = start, end
    elif coupon := ql.as_coupon(flow):
        start, end, day_count = coupon.accrualStartDate(), coupon.accrualEndDate(), coupon.dayCounter()
        reference = coupon.referencePeriodStart(), coupon.referencePeriodEnd()
        rate = (fixed := ql.as_fixed_rate_coupon(flow)) and fixed.interestRate()
        if rate and rate.compounding() != ql.Simple and (interest := rate.compoundFactor(start, end, *reference) - 1):
            if stub:
                return float(1 - (rate.compoundFactor(min(date, end), end, *reference) - 1) / interest)
            return float((rate.compoundFactor(start, min(date, end), *reference) - 1) / interest)
    else:
        return None
    whole = day_count.yearFraction(start, end, *reference)
    return float(day_count.yearFraction(start, min(date, end), *reference) / whole) if whole else 1.0


def rest_of_coupon(leg: Leg, entry: Entry, date: ql.Date, reader: Reader, *, stub: bool) -> list[CashFlow]:
    """The whole coupon less its accrued interest on `date` or, as a `stub`, a new short coupon from `date`."""
    time, share = reader.time(date), accrued_share(entry.flow, date, stub=stub)
    stock = not isinstance(entry.flow, Payment)
    floating = ql.as_floating_rate_coupon(entry.flow) if stock else None
    overnight = ql.as_overnight_indexed_coupon(entry.flow) if stock else None
    whole = leg.read(entry, reader)
    if share is None:
        return [whole]
    if floating and (stub or overnight):
        rest = _stub(leg, entry, floating, whole, date, 1 - share, reader)
        if stub:
            return [rest]
        # Reinvested, the accrued overnight interest is the rest of the whole coupon. Only its spread earns nothing.
        spread = floating.spread() * floating.nominal() * floating.accrualPeriod() * share * entry.sign
        early = replace(whole, amount=leg.if_alive(expression(spread), entry.start))
        return [rest, early, replace(early.scaled(-1.0), time=time)]
    if stub and not (stock and ql.as_fixed_rate_coupon(entry.flow)):
        raise _no_stub(whole)
    if stub:
        return [whole.scaled(1 - share)]
    if max(whole.observations, default=0.0) > time:
        raise UnsupportedError(
            f"{whole.label} is not yet fixed on {date.ISO()}, so it has no accrued interest then; exercise on the "
            "periods' start dates"
        )
    return [whole, replace(whole.scaled(-share), time=time, label=f"the accrued interest of {whole.label}")]


def _stub(
    leg: Leg, entry: Entry, coupon: Any, whole: CashFlow, date: ql.Date, share: float, reader: Reader
) -> CashFlow:
    index, end = ql.as_iborindex(coupon.index()), coupon.accrualEndDate()
    if not index or not _is_plain(leg, entry, coupon, whole, reader):
        raise _no_stub(whole)
    accrual, time = index.dayCounter().yearFraction(date, end), reader.time(date)
    if accrual <= 0:
        return whole.scaled(0.0)
    forward = reader.figure(partial(_stub_forward, index, date, end), whole.label)
    rate = term_rate(forward, accrual, index_code(index) or leg.currency, time, time, reader.time(end))
    amount = (rate * coupon.gearing() + coupon.spread()) * (coupon.nominal() * coupon.accrualPeriod() * share)
    return replace(whole, amount=leg.if_alive(amount * entry.sign, entry.start))


def _stub_forward(index: Any, start: ql.Date, end: ql.Date) -> float:
    """The curve may start a few days after the evaluation date."""
    start = max(start, min(index.forwardingTermStructure().referenceDate(), end - 1))
    return simple_forward(index, start, end, index.dayCounter().yearFraction(start, end))()


def _is_plain(leg: Leg, entry: Entry, coupon: Any, whole: CashFlow, reader: Reader) -> bool:
    """Whether the rest of the coupon is the term rate of the rest of its period."""
    if overnight := ql.as_overnight_indexed_coupon(coupon):
        in_advance = coupon.accrualEndDate() - overnight.valueDates()[-1] > LONGEST_LOOKBACK
        return overnight.averagingMethod() == ql.RateAveraging.Compound and not in_advance
    if coupon.isInArrears() or ql.as_multiple_resets_coupon(coupon):
        return False
    if not whole.observations:
        # A coupon that is already fixed no longer shows its cap, so the next one speaks for it.
        later = (e for e in leg.entries if e.start > entry.start and not isinstance(e.flow, Payment))
        entry = next((e for e in later if ql.as_floating_rate_coupon(e.flow)), entry)
    return read_amount(entry.flow, leg.currency, reader).is_linear


def _no_stub(whole: CashFlow) -> UnsupportedError:
    return UnsupportedError(
        f"{whole.label} is neither fixed nor a plain floating rate, so qlx cannot cut it to a stub; exercise on the "
        "periods' start dates"
    )
