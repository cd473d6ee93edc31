"""A swap's legs as periods and notional flows."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import singledispatch
from typing import Any

import QuantLib as ql

from qlx.bridge.coupons import describe, index_currency, read_amount
from qlx.bridge.market_data import currency_code
from qlx.bridge.reading import Reader, from_quantlib
from qlx.core.contracts.contract import CashFlow
from qlx.core.contracts.expressions import Expression, expression
from qlx.core.errors import InputError, UnsupportedError

MAX_FLOWS = 20_000
_NOTIONAL_DAYS = 10  # how far from a period's end or payment date its notional flow may be paid
_ROUNDING = 1e-4  # by how much of itself such a flow may differ from the change of the nominal


@dataclass(frozen=True)
class Payment:
    """A flow that qlx writes itself. A coupon has the start, end and day counter of its `accrual`."""

    paid: ql.Date
    amount: Expression
    label: str
    accrual: tuple[ql.Date, ql.Date, ql.DayCounter] | None = None
    unit: str | None = None  # if not the leg's currency
    source: Any = None  # the QuantLib coupon that it stands for

    def date(self) -> ql.Date:
        return self.paid

    def hasOccurred(self) -> bool:
        return bool(ql.SimpleCashFlow(0.0, self.paid).hasOccurred())


@dataclass(frozen=True)
class Entry:
    """A QuantLib flow or a `Payment`, +1 if received or -1 if paid, and the start of the period that it belongs to.

    One that `survives` is not subject to its leg's knock-outs.
    """

    flow: Any
    sign: float
    start: float
    survives: bool = False


@dataclass(frozen=True)
class Period:
    """`nominal` has the sign of the coupons. `dates` are the serial numbers of the period's end and payment.

    If the notional resets, it is `nominal` times `reset()`.
    """

    start: float
    nominal: float
    dates: tuple[int, int]
    reset: Callable[[], Expression] | None = None


@dataclass
class Leg:
    """`entries` is all but the `opening` notional exchange. `repays` says whether the notional is paid back.

    Each of `knock_outs` has the time of a test, the start of the first period that it can end, and an expression
    that is 1 if the trade has passed this test and all earlier ones, and otherwise 0.
    """

    currency: str
    entries: list[Entry] = field(default_factory=list)
    periods: list[Period] = field(default_factory=list)
    opening: Entry | None = None
    repays: bool = False
    doubt: str | None = None  # a flow that is nearly the notional's repayment, but not quite
    knock_outs: Sequence[tuple[float, float, Expression]] = ()

    def flows(self, reader: Reader, *, starting: float | None = None) -> list[CashFlow]:
        """The flows still to be paid or, given `starting`, those of the periods from then on."""
        if starting is None:
            entries = [e for e in (self.opening, *self.entries) if e and not e.flow.hasOccurred()]
        else:
            entries = [entry for entry in self.entries if entry.start >= starting]
        return [self.read(entry, reader) for entry in entries]

    def exchange(self, cutoff: float, reader: Reader) -> list[CashFlow]:
        """The notional paid out at the start of the first period from `cutoff` on, if the leg repays it."""
        position = bisect_left(self.periods, cutoff, key=lambda period: period.start)
        self.require_clear_notional()
        if not self.repays or position == len(self.periods):
            return []
        period = self.periods[position]
        time = max(reader.time(self.opening.flow.date()), cutoff) if position == 0 and self.opening else period.start
        return [self.principal(period, time)]

    def require_clear_notional(self) -> None:
        if self.doubt:
            raise UnsupportedError(
                f"{self.doubt} is about the {self.currency} leg's nominal but not equal to it, so what an exercise "
                "exchanges is unclear; split it into the nominal and the rest, or pass exchange_notional=False"
            )

    def principal(self, period: Period, time: float) -> CashFlow:
        """The notional of `period`, paid out at `time`."""
        amount = (period.reset() if period.reset else expression(1.0)) * -period.nominal
        return CashFlow(self.currency, time, self.if_alive(amount, period.start), period.start, "the notional exchange")

    def if_alive(self, amount: Expression, start: float) -> Expression:
        """`amount`, unless a knock-out has ended the period that begins at `start`."""
        position = bisect_right(self.knock_outs, start, key=lambda test: test[1])
        return amount * self.knock_outs[position - 1][2] if position else amount

    def read(self, entry: Entry, reader: Reader) -> CashFlow:
        flow = entry.flow
        if isinstance(flow, Payment):
            unit, amount, label = flow.unit or self.currency, flow.amount, flow.label
        else:
            unit, amount, label = self.currency, read_amount(flow, self.currency, reader), describe(flow)
        amount = amount if entry.survives else self.if_alive(amount, entry.start)
        return CashFlow(unit, reader.time(flow.date()), amount * entry.sign, entry.start, label)


@singledispatch
def read_legs(swap: Any, reader: Reader) -> list[Leg]:
    """The legs of `swap`. A kind of swap that needs more than `stock_legs` registers its own function."""
    return stock_legs(swap, reader)


def stock_legs(
    swap: Any, reader: Reader, currencies: Sequence[str] | None = None, *, complete: bool = True
) -> list[Leg]:
    flows = [list(swap.leg(number)) for number in range(swap.numberOfLegs())]
    signs = [-1.0 if swap.payer(number) else 1.0 for number in range(len(flows))]
    sides = zip(flows, signs, currencies or leg_currencies(swap, flows, reader), strict=True)
    return assemble(list(sides), reader, complete=complete)


def assemble(sides: Sequence[tuple[Sequence[Any], float, str]], reader: Reader, *, complete: bool = True) -> list[Leg]:
    """Legs from QuantLib's flows, each list with its sign and its currency.

    If `complete`, a leg that repays any of its notional must repay every change of it.
    """
    if (count := sum(len(flows) for flows, _, _ in sides)) > MAX_FLOWS:
        raise InputError(f"the swap has {count:,} cash flows, past the limit of {MAX_FLOWS:,}")
    legs, loose = [], []
    for flows, sign, currency in sides:
        leg = Leg(currency)
        for flow in flows:
            if coupon := ql.as_coupon(flow):
                start = reader.time(coupon.accrualStartDate())
                ends = coupon.accrualEndDate().serialNumber(), coupon.date().serialNumber()
                leg.entries.append(Entry(flow, sign, start))
                leg.periods.append(Period(start, sign * coupon.nominal(), ends))
            else:
                loose.append((leg, Entry(flow, sign, reader.time(flow.date()))))
        leg.periods.sort(key=lambda period: period.start)
        legs.append(leg)
    # Notionals may sit in the coupons' leg or in one of their own.
    for leg in legs:
        nearby = [e for owner, e in loose if owner is leg or (not owner.periods and owner.currency == leg.currency)]
        claimed = _claim_notionals(leg, nearby, reader, complete)
        loose = [(owner, entry) for owner, entry in loose if id(entry) not in claimed]
    for leg, entry in loose:
        leg.entries.append(entry)
    return legs


def leg_currencies(swap: Any, flows: list[list[Any]], reader: Reader) -> list[str]:
    """A swap that states no currencies has one: that of its indexes or, without any, the model's."""
    if hasattr(swap, "legCurrency"):
        return [currency_code(swap.legCurrency(number)) for number in range(len(flows))]
    found = {index_currency(leg[end]) for leg in flows if leg for end in (0, len(leg) // 2, -1)}
    known = sorted(currency for currency in found if currency)
    if len(known) > 1:
        raise UnsupportedError(
            f"the swap has {' and '.join(known)} indexes but does not say in which currency each leg pays; build it "
            "as a ql.ConstNotionalCrossCurrencySwap"
        )
    return [known[0] if known else reader.currency] * len(flows)


def _claim_notionals(leg: Leg, loose: list[Entry], reader: Reader, complete: bool) -> set[int]:
    """Move into `leg` the flows that are its notional's changes, if it repays its notional. Returns their ids.

    A repayment belongs to the period that it ends. Other flows, such as fees, belong to their own date.
    """
    if not leg.periods or not loose:
        return set()
    known = [(e, e.flow.date().serialNumber(), e.sign * from_quantlib(e.flow.amount, describe(e.flow))) for e in loose]
    claimed: set[int] = set()

    def claim(amount: float, serials: Sequence[int]) -> list[Entry]:
        near = [
            (entry, value)
            for entry, serial, value in known
            if id(entry) not in claimed and min(serials) - _NOTIONAL_DAYS <= serial <= max(serials) + _NOTIONAL_DAYS
        ]
        # One flow, or the old notional returned and the new one paid.
        for group in (*([item] for item in near), near):
            if group and math.isclose(sum(value for _, value in group), amount, rel_tol=_ROUNDING):
                claimed.update(id(entry) for entry, _ in group)
                return [entry for entry, _ in group]
        return []

    scale = max(abs(period.nominal) for period in leg.periods)
    changes, missing = [], []
    following = 0.0
    for period in reversed(leg.periods):
        change, following = period.nominal - following, period.nominal
        found = claim(change, period.dates) if abs(change) > 1e-9 * scale else None
        if found == []:
            missing.append(period)
        changes += [Entry(entry.flow, entry.sign, period.start) for entry in found or []]
    first = leg.periods[0]
    opening = claim(-first.nominal, [reader.today + round(first.start * 365)])
    if changes and missing and complete:
        raise UnsupportedError(
            f"the {leg.currency} leg repays only part of its notional: no flow matches the change on "
            f"{ql.Date(missing[0].dates[0]).ISO()}; give a notional flow for every change of the nominal"
        )
    if not changes:
        last = leg.periods[-1]
        for entry, serial, value in known:
            if abs(serial - last.dates[1]) <= _NOTIONAL_DAYS and last.nominal and 0.5 <= value / last.nominal <= 2:
                leg.doubt = describe(entry.flow)
        return set()
    leg.entries += changes + opening[1:]
    leg.opening, leg.repays = (opening[0] if opening else None), True
    return claimed
