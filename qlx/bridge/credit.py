"""QuantLib's default curves and credit default swaps."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import QuantLib as ql

from qlx.bridge.dates import DAYS_PER_YEAR, to_date
from qlx.bridge.reading import Reader, Underlying, from_quantlib, read
from qlx.core import checks
from qlx.core.contracts.contract import CashFlow, Contract
from qlx.core.contracts.expressions import Expression, expression, today
from qlx.core.dynamics.credit.system import MARK, Risky
from qlx.core.errors import InputError, UnsupportedError

MAX_YEARS = 100
_CELL_DAYS, _TOLERANCE = 91, 1e-8


class DefaultCurve:
    """A default curve or a handle to one. It is asked for dates, so its day counter does not matter."""

    def __init__(self, source: Any, name: str) -> None:
        self.name = name
        if isinstance(source, ql.DefaultProbabilityTermStructure):
            source = ql.DefaultProbabilityTermStructureHandle(source)
        self.handle = checks.instance(source, name, ql.DefaultProbabilityTermStructureHandle)

    def sampled(self, now: int) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """Times, and minus the logarithm of survival from today, which is linear between them to within 1e-8."""
        if not self.handle:
            raise InputError(f"{self.name} is an empty handle; link it to a curve")
        curve = self.handle.currentLink()
        first = round(from_quantlib(lambda: curve.referenceDate().serialNumber(), self.name)) - now
        end = ql.Date.maxDate() if curve.allowsExtrapolation() else curve.maxDate()
        last = min(end.serialNumber() - now, 365 * MAX_YEARS)
        if first > 10 or last <= max(first, 0):
            raise InputError(f"{self.name} does not cover the evaluation date; set that date or rebuild the curve")

        def hazard(day: int) -> float:
            date = to_date(max(day, first) / DAYS_PER_YEAR, now)
            return -math.log(max(from_quantlib(lambda: curve.survivalProbability(date), self.name), 1e-300))

        days = [*range(0, last, _CELL_DAYS), last]
        known = {day: hazard(day) for day in days}
        cells = list(pairwise(days))
        while cells:
            start, stop = cells.pop()
            if start < (middle := (start + stop) // 2):
                value = hazard(middle)
                line = known[start] + (known[stop] - known[start]) * (middle - start) / (stop - start)
                if abs(value - line) > _TOLERANCE:
                    known[middle] = value
                    cells += [(start, middle), (middle, stop)]
        days = sorted(known)
        rising = next((day for earlier, day in pairwise(days) if known[day] < known[earlier] - 1e-12), 0)
        if 0 < rising <= curve.maxDate().serialNumber() - now:
            date = to_date(rising / DAYS_PER_YEAR, now).ISO()
            raise InputError(f"{self.name} has a negative hazard rate before {date}; check its quotes")
        days = [day for day in days if not rising or day < rising]
        return tuple(day / DAYS_PER_YEAR for day in days), tuple(known[day] - known[0] for day in days)


@dataclass(frozen=True)
class Reference(Underlying):
    """The name `unit`, whose curve is in `home`, as the subject of default swaps in `currency`."""

    home: str = ""


def recovery_source(name: str) -> str:
    return f"{name}{MARK}recovery"


@read.register(ql.CreditDefaultSwap)
def _default_swap(swap: Any, reader: Reader) -> Contract:
    """As in `ql.MidPointCdsEngine`, a default is taken to happen in the middle of its coupon period."""
    name = reader.underlying
    if not isinstance(name, Reference):
        raise InputError(
            "a ql.CreditDefaultSwap does not say whose default it covers; give underlying=credit component"
        )
    if swap.isExpired():
        return Contract()
    side, now = 1.0 if swap.side() == ql.Protection.Buyer else -1.0, to_date(0.0, reader.today)
    loss = (1 - today(recovery_source(name.unit)) / today(name.home)) * swap.notional()
    flows = []

    def add(amount: Expression, paid: ql.Date, tested: ql.Date, due: ql.Date) -> None:
        unit, time = Risky(name.unit, name.currency, due - paid, due - max(tested, now)).unit, reader.time(due)
        flows.append(CashFlow(unit, time, amount * side, time, f"the default swap's period to {due.ISO()}"))

    for number, coupon in enumerate(map(ql.as_fixed_rate_coupon, swap.coupons())):
        if coupon.hasOccurred():
            continue
        start, end, paid = coupon.accrualStartDate(), coupon.accrualEndDate(), coupon.date()
        start = max(start if number else swap.protectionStartDate(), now)
        add(expression(-coupon.amount()), paid, paid, paid)
        if end > start:
            middle = start + (end - start) // 2
            when, accrued = (
                (middle, coupon.accruedAmount(middle)) if swap.paysAtDefaultTime() else (paid, coupon.amount())
            )
            claim = loss - (accrued if swap.settlesAccrual() else 0.0)
            add(claim, when, start, max(end, when))
            add(-claim, when, end, max(end, when))
    for payment, sign in ((swap.upfrontPayment(), -side), (swap.accrualRebate(), side)):
        if payment and payment.amount() and not payment.hasOccurred():
            time = reader.time(payment.date())
            flows.append(CashFlow(name.currency, time, expression(sign * payment.amount()), time, "the upfront amount"))
    _check_claim(swap, flows, now)
    return Contract(tuple(flows))


def _check_claim(swap: Any, flows: list[CashFlow], now: ql.Date) -> None:
    """The bindings hide a swap's claim, but its implied hazard rate shows whether this reading has its value."""
    hazard, recovery, counter = 0.05, 0.4, ql.Actual365Fixed()
    # QuantLib's trial curve starts on a weekday, and has no defaults before then.
    value, lag = 0.0, (ql.WeekendsOnly().adjust(now) - now) / DAYS_PER_YEAR
    for flow in flows:
        risky = Risky.of(flow.unit)
        amount = sum(size * (recovery if term.quotes else 1.0) for term, size in flow.amount.terms)
        value += amount * (math.exp(-hazard * max(risky.times(flow.time)[1] - lag, 0.0)) if risky else 1.0)
    if not any(Risky.of(flow.unit) and len(flow.amount.terms) > 1 for flow in flows):
        return
    flat = ql.YieldTermStructureHandle(ql.FlatForward(now, 0.0, counter))
    try:
        implied = swap.impliedHazardRate(value, flat, counter, recovery, 1e-10)
    except RuntimeError:
        return  # its search cannot start from a running spread of zero, or look back from a weekend
    if abs(implied - hazard) > 1e-6:
        raise UnsupportedError("qlx prices a ql.CreditDefaultSwap whose claim is its face value, and this one's is not")
