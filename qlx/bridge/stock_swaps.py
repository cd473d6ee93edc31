"""QuantLib's swaps whose legs do not explain themselves."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import QuantLib as ql

from qlx.bridge.coupons import describe, read_floating
from qlx.bridge.fixings import known_or
from qlx.bridge.legs import Entry, Leg, Payment, Period, assemble, leg_currencies, read_legs, stock_legs
from qlx.bridge.market_data import currency_code
from qlx.bridge.reading import Reader
from qlx.core.contracts.expressions import Expression, price


@read_legs.register(ql.NonstandardSwap)
@read_legs.register(ql.FloatFloatSwap)
def _with_capital_exchanges(swap: Any, reader: Reader) -> list[Leg]:
    """These may exchange only the intermediate notionals, or only the final ones."""
    return stock_legs(swap, reader, complete=False)


@read_legs.register(ql.ZeroCouponSwap)
def _zero_coupon(swap: Any, reader: Reader) -> list[Leg]:
    """The fixed payment is a plain cash flow, but belongs to the swap's one period."""
    sign, currency = -1.0 if swap.payer(0) else 1.0, leg_currencies(swap, [list(swap.leg(1))], reader)[0]
    legs = assemble([(swap.leg(1), -sign, currency)], reader)
    period = legs[0].periods[0]
    entry = Entry(swap.leg(0)[0], sign, period.start)
    return [Leg(currency, [entry], [replace(period, nominal=-period.nominal)]), *legs]


@read_legs.register(ql.MtMCrossCurrencyBasisSwap)
def _mark_to_market(swap: Any, reader: Reader) -> list[Leg]:
    numbers = swap.constantLegIndex(), swap.resettingLegIndex()
    signs = [-1.0 if swap.payer(number) else 1.0 for number in numbers]
    currencies = [swap.legCurrency(number) for number in numbers]
    constant = assemble([(swap.constantLeg(), signs[0], currency_code(currencies[0]))], reader)
    return [*constant, _resetting_leg(swap.resettingLeg(), signs[1], currencies, reader)]


def _resetting_leg(flows: Sequence[Any], sign: float, currencies: Sequence[Any], reader: Reader) -> Leg:
    """Each exchange but the first belongs to the period that it ends, as an amortising leg's repayments do."""
    leg = Leg(currency_code(currencies[1]), repays=True)
    starts = {}
    for coupon in filter(None, map(ql.as_fx_reset_coupon, flows)):
        start, notional = reader.time(coupon.accrualStartDate()), coupon.constantLegNotional()
        starts[coupon.fxResetDate().serialNumber()] = start
        reset = partial(_reset, coupon.fxReset(), currencies, reader)
        dates = coupon.accrualEndDate().serialNumber(), coupon.date().serialNumber()
        leg.periods.append(Period(start, sign * notional, dates, reset))
        if not coupon.hasOccurred():
            rate = read_floating(coupon.underlying(), leg.currency, reader).rate
            amount = rate * reset() * (notional * coupon.accrualPeriod())
            accrual = coupon.accrualStartDate(), coupon.accrualEndDate(), coupon.dayCounter()
            payment = Payment(coupon.date(), amount, describe(coupon), accrual, source=coupon)
            leg.entries.append(Entry(payment, sign, start))
    for exchange in filter(None, map(ql.as_fx_reset_notional_exchange, flows)):
        amount = Expression()
        if exchange.hasPreviousReset():
            amount += _reset(exchange.previousReset(), currencies, reader)
        if exchange.hasCurrentReset():
            amount -= _reset(exchange.currentReset(), currencies, reader)
        label = f"the notional reset on {exchange.date().ISO()}"
        payment = Payment(exchange.date(), amount * exchange.constantLegNotional(), label)
        if exchange.hasPreviousReset():
            leg.entries.append(Entry(payment, sign, starts[exchange.previousReset().fixingDate().serialNumber()]))
        else:
            leg.opening = Entry(payment, sign, reader.time(exchange.date()))
    return leg


def _reset(reset: Any, currencies: Sequence[Any], reader: Reader) -> Expression:
    """The FX rate of a reset: on its fixing date, for its value date. QuantLib keeps past ones as exchange rates."""
    source, target = map(currency_code, currencies)
    date = reset.fixingDate()
    time, value = max(reader.time(date), 0.0), max(reader.time(reset.valueDate()), 0.0)
    forward = price(source, target, time, value) / price(target, target, time, value)
    if time > 0:
        return forward

    def stored() -> float | None:
        try:
            rate = ql.ExchangeRateManager.instance().lookup(*currencies, date)
        except RuntimeError:
            return None
        return float(rate.rate() if rate.source() == currencies[0] else 1 / rate.rate())

    remedy = "store it with ql.ExchangeRateManager.instance().add(ql.ExchangeRate(source, target, rate), date, date)"
    return known_or(stored, forward, source + target, date, reader, remedy)
