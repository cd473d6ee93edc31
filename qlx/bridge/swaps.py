"""Swaps, and the right to enter one."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import QuantLib as ql

from qlx.bridge import stock_swaps  # noqa: F401  (it registers swaps with `read_legs`)
from qlx.bridge.early_fixings import check_early_prices, fixed_on, fixed_on_exercise
from qlx.bridge.exercises import ExerciseTerms, Occasion, stock_exercise
from qlx.bridge.legs import Leg, read_legs
from qlx.bridge.reading import Reader, read
from qlx.bridge.remembered import remembered
from qlx.bridge.running import running_period
from qlx.core.contracts.contract import CashFlow, Contract, Right
from qlx.core.contracts.expressions import Expression, expression, price
from qlx.core.errors import InputError, QlxWarning, UnsupportedError


def held_flows(legs: Sequence[Leg], reader: Reader) -> tuple[CashFlow, ...]:
    return tuple(flow for leg in legs for flow in leg.flows(reader))


def live_occasions(legs: Sequence[Leg], terms: ExerciseTerms, reader: Reader) -> list[Occasion]:
    """The occasions on which there is still something to enter."""
    starts = {reader.today + round(entry.start * 365) for leg in legs for entry in leg.entries}
    last = max(starts, default=reader.today)
    if terms.inside_period != "next":
        last = max([last, *(min(period.dates) - 1 for leg in legs for period in leg.periods)])
    occasions = terms.occasions(starts)
    if occasions and min(date.serialNumber() for date in terms.exercise.dates()) > last:
        message = (
            f"every exercise date is after {ql.Date(last).ISO()}, the last on which anything can be entered, so the "
            "right is worthless; to end a period that has begun, see inside_period"
        )
        warnings.warn(message, QlxWarning, stacklevel=2)
    return [item for item in occasions if item.date.serialNumber() <= last]


def option_to_enter(legs: Sequence[Leg], terms: ExerciseTerms, reader: Reader, *, sign: float = 1.0) -> Contract:
    """The right to enter `sign` times the periods that start on or after the exercise date."""
    occasions = live_occasions(legs, terms, reader)
    if not occasions:
        return Contract()
    # A reset notional that is paid out on entry comes back, so the FX rate that set it hardly matters.
    rights, prices = [], terms.exchange_notional and any(period.reset for leg in legs for period in leg.periods)
    for occasion in occasions:
        time, cutoff = reader.time(occasion.notice), reader.time(occasion.date)
        own = [flow.scaled(sign) for leg in legs for flow in _on_entry(leg, occasion.date, terms, reader)]
        own += _fees(legs, occasion, reader)
        rights.append(Right(time, cutoff, tuple(fixed_on(flow, time, prices=prices) for flow in own)))
    flows = [flow for leg in legs for flow in leg.flows(reader, starting=rights[0].cutoff)]
    flows = [flow if sign > 0 else flow.scaled(sign) for flow in flows]
    contract = Contract(optional=fixed_on_exercise(flows, rights, prices=prices), rights=tuple(rights))
    if reader.lattice_times is not None:
        check_early_prices(contract, reader.currencies)
    return contract


def _on_entry(leg: Leg, date: ql.Date, terms: ExerciseTerms, reader: Reader) -> list[CashFlow]:
    if terms.inside_period != "next":
        flows = running_period(leg, date, reader, stub=terms.inside_period == "stub", exchange=terms.exchange_notional)
        if flows is not None:
            return flows
    return leg.exchange(reader.time(date), reader) if terms.exchange_notional else []


def _fees(legs: Sequence[Leg], occasion: Occasion, reader: Reader) -> list[CashFlow]:
    """A trade that has been knocked out has no exercise left, and so no fee or rebate."""
    currencies, flows = {leg.currency for leg in legs}, []
    tests = [alive for time, _, alive in legs[0].knock_outs if time <= reader.time(occasion.notice)]
    for amount, currency, date in occasion.fees:
        if currency is None and len(currencies) > 1:
            raise UnsupportedError(f"the swap pays {' and '.join(sorted(currencies))}; give fee= with fee_currency=")
        paid = (tests[-1] if tests else expression(1.0)) * -amount
        label = f"the exercise fee paid on {date.ISO()}"
        flows.append(CashFlow(currency or legs[0].currency, reader.time(date), paid, reader.time(occasion.date), label))
    return flows


@read.register(ql.Swap)
def _swap(swap: Any, reader: Reader) -> Contract:
    return Contract(held_flows(read_legs(swap, reader), reader))


@read.register(ql.Swaption)
def _swaption(swaption: Any, reader: Reader) -> Contract:
    swap, by_cash = swaption.underlying(), (ql.Settlement.CollateralizedCashPrice, ql.Settlement.ParYieldCurve)
    if (swaption.settlementType() == ql.Settlement.Cash) != (swaption.settlementMethod() in by_cash):
        raise InputError("the swaption's settlement type and method disagree; give a cash method with cash, only")
    legs = read_legs(swap, reader)
    contract = option_to_enter(legs, ExerciseTerms(stock_exercise(swaption)), reader)
    if swaption.settlementMethod() != ql.Settlement.ParYieldCurve or not contract.rights:
        return contract
    return Contract(rights=tuple(_par_yield_cash(swap, legs, contract, right, reader) for right in contract.rights))


@read.register(ql.NonstandardSwaption)
@read.register(ql.FloatFloatSwaption)
def _exotic_swaption(swaption: Any, reader: Reader) -> Contract:
    """As in QuantLib's engines, exercise enters the swap's own flows and exchanges no notional."""
    if (remembered(swaption) or {}).get("method") == ql.Settlement.ParYieldCurve:
        raise UnsupportedError(f"qlx cannot price a {type(swaption).__name__} settled by the par yield curve method")
    terms = ExerciseTerms(stock_exercise(swaption), exchange_notional=False)
    return option_to_enter(read_legs(swaption.underlyingSwap(), reader), terms, reader)


def _par_yield_cash(swap: Any, legs: Sequence[Leg], contract: Contract, right: Right, reader: Reader) -> Right:
    """The swap's value, with its annuity discounted at the swap rate instead of the curve, paid when it would start."""
    currency, time = legs[0].currency, right.time

    def value(flows: Sequence[CashFlow]) -> Expression:
        terms = (f.amount.retimed(lambda _: time) * price(currency, currency, time, f.time) for f in flows)
        return sum(terms, Expression())

    def annuity(coupons: Sequence[Any]) -> Expression:
        bonds = (
            price(currency, currency, time, reader.time(c.date())) * c.nominal() * c.accrualPeriod() for c in coupons
        )
        return sum(bonds, Expression())

    fixed, floating = (
        [coupon for coupon in map(ql.as_coupon, leg) if reader.time(coupon.accrualStartDate()) >= right.cutoff]
        for leg in (swap.fixedLeg(), swap.floatingLeg())
    )
    if not fixed:
        return right
    side, level = 1.0 if swap.type() == ql.Swap.Payer else -1.0, annuity(fixed).as_one()
    margin = (value([flow for flow in contract.optional if flow.start >= right.cutoff]).as_one() / level).as_one()
    rate = side * margin + swap.fixedRate() - (annuity(floating) * swap.spread()).as_one() / level
    frequency = swap.fixedSchedule().tenor().frequency() if swap.fixedSchedule().hasTenor() else 1
    frequency = frequency if 1 <= frequency <= 12 else 1
    growth, cash, years = (1 + rate / frequency).as_one(), Expression(), 0.0
    for coupon in fixed:
        years += coupon.accrualPeriod()
        cash += growth ** (-frequency * years) * (coupon.nominal() * coupon.accrualPeriod())
    start = reader.time(fixed[0].accrualStartDate())
    settlement = CashFlow(currency, start, cash.as_one() * margin, right.cutoff, "the cash settlement")
    return replace(right, flows=(*right.flows, settlement))
