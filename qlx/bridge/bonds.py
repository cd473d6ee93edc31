"""Bonds, with calls and puts, and their prices at a spread."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import QuantLib as ql
import scipy

from qlx.bridge.coupons import index_currency, inflation_index
from qlx.bridge.dates import has_passed, trade_date
from qlx.bridge.early_fixings import fixed_on, fixed_on_exercise
from qlx.bridge.exercises import ExerciseTerms
from qlx.bridge.fixings import index_code
from qlx.bridge.lazy import PythonEngine
from qlx.bridge.legs import MAX_FLOWS, Entry, Leg
from qlx.bridge.market_data import MarketNumber
from qlx.bridge.reading import Readable, Reader, from_quantlib, read
from qlx.bridge.running import rest_of_coupon
from qlx.core import checks
from qlx.core.contracts.contract import CashFlow, Contract, Counter, Right
from qlx.core.contracts.expressions import expression
from qlx.core.errors import InputError, UnsupportedError

_HALF_DAY = 0.5 / 365
_SPREADS = (-0.5, 2.0)


@dataclass(frozen=True, eq=False)
class BondTerms(Readable):
    """See `CallableBond`. With `unit`, it stands for one unit paid on the bond's settlement date.

    A bond has the flows after that date, as in QuantLib's engines for callable bonds. One that is `held` has all that
    are still to be paid, as in `ql.DiscountingBondEngine`.
    """

    bond: Any
    callability: Sequence[Any] = ()
    spread: MarketNumber | None = None
    currency: str | None = None
    notice: ExerciseTerms = field(default_factory=lambda: ExerciseTerms(None))
    unit: bool = False
    held: bool = False

    def clean_price(self, engine: PythonEngine, npv: float | None = None) -> float:
        return self.dirty_price(engine, npv) - from_quantlib(self.bond.accruedAmount, "the bond's accrued interest")

    def dirty_price(self, engine: PythonEngine, npv: float | None = None) -> float:
        notional = self.bond.notional(self.bond.settlementDate())
        return 100 * self.settlement_value(engine, npv) / notional if notional else 0.0

    def settlement_value(self, engine: PythonEngine, npv: float | None = None) -> float:
        """The value in the bond's currency on its settlement date. `npv` is today's, if it is already known."""
        if npv is None or self.held:
            npv = engine.price(replace(self, held=False) if self.held else self).npv
        return float(npv / engine.price(replace(self, unit=True)).npv)

    def at_spread(self, spread: Any) -> "BondTerms":
        return replace(self, spread=MarketNumber(spread, "the spread", low=_SPREADS[0], high=_SPREADS[1]))

    def implied_spread(self, engine: PythonEngine, clean_price: float) -> float:
        target, quote = checks.positive(clean_price, "the clean price"), ql.SimpleQuote(0.0)
        trial = self.at_spread(quote)

        def miss(spread: float) -> float:
            quote.setValue(spread)
            return trial.clean_price(engine) - target

        for low, high in ((-0.02, 0.05), (-0.1, 0.3), _SPREADS):
            if miss(low) * miss(high) < 0:
                return float(scipy.optimize.brentq(miss, low, high, xtol=1e-12))
        raise InputError(f"no spread from {_SPREADS[0]:.0%} to {_SPREADS[1]:.0%} gives a clean price of {target:g}")


def stock_terms(bond: Any) -> BondTerms:
    if "Convertible" in type(bond).__name__:
        raise UnsupportedError(f"qlx cannot price a {type(bond).__name__}; docs/trades.md lists what it can")
    return (
        BondTerms(bond, tuple(bond.callability())) if isinstance(bond, ql.CallableBond) else BondTerms(bond, held=True)
    )


@read.register(ql.Bond)
def _stock_bond(bond: Any, reader: Reader) -> Contract:
    return read(stock_terms(bond), reader)


@read.register(BondTerms)
def _bond(terms: BondTerms, reader: Reader) -> Contract:
    flows, settlement = list(terms.bond.cashflows()), terms.bond.settlementDate(trade_date())
    if len(flows) > MAX_FLOWS:
        raise InputError(f"the bond has {len(flows):,} cash flows, past the limit of {MAX_FLOWS:,}")
    linked = map(index_code, filter(None, map(inflation_index, flows)))
    leg = Leg(terms.currency or next(filter(None, chain(map(index_currency, flows), linked)), reader.currency))
    if terms.unit:
        time = reader.time(terms.bond.settlementDate())
        contract = Contract((CashFlow(leg.currency, time, expression(1.0), time, "the bond's settlement"),))
    else:
        maturity = flows[-1].date() if flows else settlement
        owned = (flow for flow in flows if _is_owned(flow, None if terms.held else settlement))
        leg.entries = [Entry(flow, 1.0, _start(flow, maturity, reader)) for flow in owned]
        sold = [flow for flow in flows if flow.date() > settlement and not _is_owned(flow, settlement)]
        contract = _with_rights(terms, leg, [Entry(f, 1.0, _start(f, maturity, reader)) for f in sold], reader)
    return contract if terms.spread is None else _spreaded(contract, terms.spread, reader)


def _is_owned(flow: Any, settlement: ql.Date | None) -> bool:
    coupon = ql.as_coupon(flow)
    if coupon and 0 < coupon.exCouponDate().serialNumber() <= (settlement or trade_date()).serialNumber():
        return False
    return bool(not flow.hasOccurred() and (settlement is None or flow.date() > settlement))


def _start(flow: Any, maturity: ql.Date, reader: Reader) -> float:
    """The last time at which a call takes the whole flow away. A call at maturity replaces the redemption."""
    if coupon := ql.as_coupon(flow):
        return reader.time(coupon.accrualStartDate())
    return reader.time(flow.date()) - (0.0 if flow.date() == maturity else _HALF_DAY)


def _with_rights(terms: BondTerms, leg: Leg, sold: Sequence[Entry], reader: Reader) -> Contract:
    """A call is the issuer's right to take the bond for its strike. A put forces that on the issuer."""
    held, bond = tuple(leg.read(entry, reader) for entry in leg.entries), terms.bond
    last = max((entry.flow.date() for entry in leg.entries), default=ql.Date())
    dates: dict[int, dict[int, Any]] = {}
    for item in terms.callability:
        if bond.settlementDate(trade_date()) < item.date() <= last and not has_passed(
            terms.notice.notice_date(item.date()), reader.today
        ):
            if item.type() in (kinds := dates.setdefault(item.date().serialNumber(), {})):
                raise InputError(f"the bond has two calls or two puts on {item.date().ISO()}; give one")
            kinds[item.type()] = item.price()
    if not dates:
        return Contract(held)
    sign = 1.0 if any(ql.Callability.Call in kinds for kinds in dates.values()) else -1.0
    rights: list[Right] = []
    for serial, kinds in sorted(dates.items()):
        date = ql.Date(serial)
        time, cutoff = reader.time(terms.notice.notice_date(date)), reader.time(date)
        if rights and time <= rights[-1].time:
            raise InputError(f"the call or put of {date.ISO()} has the notice date of the one before; leave one out")
        face = bond.notional(date if date < last else last - 1) / 100
        call, put = kinds.get(ql.Callability.Call), kinds.get(ql.Callability.Put)
        strike, label = kinds.get(ql.Callability.Call, put), f"the call or put of {date.ISO()}"
        assert strike is not None
        amount = expression(-face * checks.positive(strike.amount(), f"the price of {label}"))
        own = [CashFlow(leg.currency, cutoff, amount, cutoff, label), *_running(leg, sold, date, strike, reader)]
        own = [fixed_on(flow.scaled(sign), time) for flow in own]
        if put is not None and sign > 0:
            if put.type() != strike.type() or put.amount() > strike.amount():
                raise InputError(f"on {date.ISO()} the put must be quoted as the call is, and at no higher a price")
            extra = expression(face * (strike.amount() - put.amount()))
            own.append(Counter(leg.currency, cutoff, extra, cutoff, "a bond with calls and puts", alone=call is None))
        rights.append(Right(time, cutoff, tuple(own)))
    optional = [flow.scaled(sign) for flow in held if flow.start >= rights[0].cutoff]
    return Contract(held, fixed_on_exercise(optional, rights), tuple(rights), -sign)


def _running(leg: Leg, sold: Sequence[Entry], date: ql.Date, strike: Any, reader: Reader) -> list[CashFlow]:
    """The coupons that have begun and are lost to a call on `date`, less the interest that a clean strike adds.

    Of a coupon that was `sold` ex-coupon, a clean strike takes off the part that has not accrued.
    """
    flows, time = [], reader.time(date)
    for entry in leg.entries if strike.type() == ql.BondPrice.Dirty else [*sold, *leg.entries]:
        if entry.start < time and entry.flow.date() > date:
            floating = ql.as_floating_rate_coupon(entry.flow)
            if strike.type() == ql.BondPrice.Dirty:
                flows.append(leg.read(entry, reader))
            elif not floating or date < floating.accrualEndDate():
                flows += rest_of_coupon(leg, entry, date, reader, stub=False)
    return flows


def _spreaded(contract: Contract, spread: MarketNumber, reader: Reader) -> Contract:
    """Every payment, strikes included, discounted at the spread on top of the model's rates."""
    reader.observables.extend(spread.observables)
    times = {flow.time for flow in contract.flows}
    factors = {t: reader.figure(lambda t=t: math.exp(-spread.value() * t), "the spread") for t in times}  # type: ignore[misc]

    def scaled(flows: Sequence[CashFlow]) -> tuple[CashFlow, ...]:
        return tuple(replace(flow, amount=flow.amount * factors[flow.time]) for flow in flows)

    rights = tuple(replace(right, flows=scaled(right.flows)) for right in contract.rights)
    return Contract(scaled(contract.held), scaled(contract.optional), rights, contract.position)
