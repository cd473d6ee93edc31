"""Legs whose coupons the user writes, and swaps that hold them."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import QuantLib as ql

from qlx.bridge import terms
from qlx.bridge.coupons import index_currency
from qlx.bridge.dates import to_date
from qlx.bridge.lazy import LazyInstrument
from qlx.bridge.legs import Entry, Leg, Payment, Period, assemble, read_legs
from qlx.bridge.market_data import currency_code
from qlx.bridge.observables import CouponPeriod, Observables
from qlx.bridge.reading import Reader, read
from qlx.bridge.swaps import held_flows
from qlx.core import checks
from qlx.core.contracts.contract import Contract
from qlx.core.contracts.expressions import Expression, Operand, expression
from qlx.core.errors import InputError

Payoff = Callable[[CouponPeriod, Observables], Operand]


class StructuredLeg:
    """Coupons of notional * accrual * `payoff(period, market)` in `currency`, one for each period of `schedule`.

    The payoff gives the coupon's rate, from a `CouponPeriod` and the `Observables`. It is called once for each period,
    past ones included and in order, whenever the trade is read: not for each path or node. `notional` is one number
    or one for each period. A coupon is paid `payment_lag` business days of the schedule's calendar after its period
    ends. With `repays_notional`, each fall of the notional is paid with its period's coupon. `fixings` holds past
    prices, as in {"EURUSD": {date: 1.1}}; past rates are stored in their indexes.
    """

    def __init__(
        self,
        schedule: ql.Schedule,
        notional: float | Sequence[float],
        currency: ql.Currency,
        payoff: Payoff,
        *,
        day_counter: ql.DayCounter,
        payment_lag: int = 0,
        repays_notional: bool = False,
        fixings: Mapping[str, Mapping[ql.Date, float]] | None = None,
    ) -> None:
        self._dates = terms.schedule_dates(schedule)
        self._notionals = terms.per_period(notional, "notional", len(self._dates) - 1, checks.number)
        self._currency, self._day_counter = currency_code(currency), terms.day_count(day_counter)
        if not callable(payoff):
            raise InputError(f"payoff must be a function of a period and the market, not {type(payoff).__name__}")
        self._payoff = payoff
        lag, calendar = checks.integer(payment_lag, "payment_lag", low=0, high=260), schedule.calendar()
        self._payments = [calendar.advance(end, lag, ql.Days) for end in self._dates[1:]]
        self._repays = checks.flag(repays_notional, "repays_notional")
        named = checks.instance({} if fixings is None else fixings, "fixings", Mapping, "a dict from names to dicts")
        self._fixings = {name: terms.fixing_history(item, f"the fixings of {name}") for name, item in named.items()}

    def _read(self, sign: float, reader: Reader) -> Leg:
        leg, market = Leg(self._currency, repays=self._repays), Observables(reader, self._currency, self._fixings)
        rate: Expression | None = None
        state: dict[str, Any] = {}
        for number, (start, end) in enumerate(pairwise(self._dates)):
            notional, payment, opens = self._notionals[number], self._payments[number], reader.time(start)
            accrual, label = self._day_counter.yearFraction(start, end), f"the coupon paid on {payment.ISO()}"
            period = CouponPeriod(number, start, end, payment, accrual, notional, rate, state)
            rate = _checked_rate(self._payoff(period, market), label, payment, reader)
            coupon = Payment(payment, rate * (notional * accrual), label, (start, end, self._day_counter))
            leg.entries.append(Entry(coupon, sign, opens))
            leg.periods.append(Period(opens, sign * notional, (end.serialNumber(), payment.serialNumber())))
            if self._repays and (fall := notional - sum(self._notionals[number + 1 : number + 2])):
                label = f"the notional repaid on {payment.ISO()}"
                leg.entries.append(Entry(Payment(payment, expression(fall), label), sign, opens))
        return leg


def _checked_rate(value: Any, label: str, payment: ql.Date, reader: Reader) -> Expression:
    rate = value if isinstance(value, Expression) else expression(checks.number(value, f"the payoff of {label}"))
    last = max((item.time for item in rate.claims()), default=0.0)
    if last > max(reader.time(payment), 0.0):
        raise InputError(f"{label} observes the market on {to_date(last, reader.today).ISO()}, after it is paid")
    return rate


class LazySwap(LazyInstrument):
    """A swap of qlx's own. Subclasses give `_legs` and `maturityDate`, and so work wherever a `ql.Swap` does."""

    def _legs(self, reader: Reader) -> list[Leg]:
        raise NotImplementedError

    def maturityDate(self) -> ql.Date:
        """The last payment date."""
        raise NotImplementedError

    def isExpired(self) -> bool:
        return bool(ql.SimpleCashFlow(0.0, self.maturityDate()).hasOccurred())


class StructuredSwap(LazySwap):
    """Pays one leg and receives the other. Each is a `StructuredLeg`, a QuantLib leg, or None for a note.

    A QuantLib leg is in the currency of the other leg, unless it comes as a pair (leg, currency).
    """

    def __init__(self, *, pay: Any = None, receive: Any = None) -> None:
        sides = [(leg, sign) for leg, sign in ((pay, -1.0), (receive, 1.0)) if leg is not None]
        self._own = [(leg, sign) for leg, sign in sides if isinstance(leg, StructuredLeg)]
        if not self._own:
            raise InputError("pay or receive must be a qlx.StructuredLeg; for QuantLib's legs alone use a ql.Swap")
        default = self._own[0][0]._currency
        self._stock = [_stock_leg(leg, sign, default) for leg, sign in sides if not isinstance(leg, StructuredLeg)]
        super().__init__()

    def maturityDate(self) -> ql.Date:
        stock = (flow.date() for flows, _, _ in self._stock for flow in flows)
        return max(*stock, *(date for leg, _ in self._own for date in leg._payments), ql.Date.minDate())

    def _legs(self, reader: Reader) -> list[Leg]:
        return [*(leg._read(sign, reader) for leg, sign in self._own), *assemble(self._stock, reader)]


def _stock_leg(leg: Any, sign: float, currency: str) -> tuple[list[Any], float, str]:
    name = "receive" if sign > 0 else "pay"
    flows = checks.sequence(leg, name)
    stated = len(flows) == 2 and isinstance(flows[1], ql.Currency)
    if stated:
        flows, currency = checks.sequence(flows[0], name), currency_code(flows[1])
    if not flows:
        raise InputError(f"{name} is an empty leg; give its cash flows, or None")
    flows = [checks.instance(flow, f"each flow of {name}", ql.CashFlow) for flow in flows]
    if not stated and (foreign := {*map(index_currency, flows)} - {None, currency}):
        raise InputError(
            f"{name} is on a {foreign.pop()} index and the other leg in {currency}; give it as (leg, currency), with "
            "the currency that it pays"
        )
    return flows, sign, currency


@read_legs.register(LazySwap)
def _own_legs(swap: Any, reader: Reader) -> list[Leg]:
    legs: list[Leg] = swap._legs(reader)
    return legs


@read.register(LazySwap)
def _swap(swap: Any, reader: Reader) -> Contract:
    return Contract(held_flows(read_legs(swap, reader), reader))
