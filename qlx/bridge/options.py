"""QuantLib's caps, floors and FX forwards."""

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any

import QuantLib as ql

from qlx.bridge.coupons import describe, index_currency, read_floating
from qlx.bridge.market_data import currency_code
from qlx.bridge.reading import Reader, read
from qlx.core.contracts.contract import CashFlow, Contract
from qlx.core.contracts.expressions import Expression, expression, positive
from qlx.core.errors import InputError


def optionlets(leg: Sequence[Any], reader: Reader, payoff: Callable[[int, Expression], Expression]) -> Contract:
    """For each live floating coupon, nominal times accrual times `payoff(position in the leg, coupon rate)`."""
    flows = []
    for number, flow in enumerate(leg):
        if not flow.hasOccurred():
            currency = index_currency(flow) or reader.currency
            floating = read_floating(flow, currency, reader, optional=True)
            amount = payoff(number, floating.rate) * floating.accrued_nominal
            start = reader.time(ql.as_coupon(flow).accrualStartDate())
            flows.append(CashFlow(currency, reader.time(flow.date()), amount, start, describe(flow)))
    return Contract(tuple(flows))


@read.register(ql.CapFloor)
def _cap_floor(instrument: Any, reader: Reader) -> Contract:
    kind, caps, floors = instrument.type(), instrument.capRates(), instrument.floorRates()
    leg = instrument.floatingLeg()

    def payoff(number: int, rate: Expression) -> Expression:
        if kind == ql.CapFloor.Floor:
            return positive(floors[number] - rate)
        cap = positive(rate - caps[number])
        return cap if kind == ql.CapFloor.Cap else cap - positive(floors[number] - rate)

    return optionlets(leg, reader, payoff)


@read.register(ql.FxForward)
def _fx_forward(forward: Any, reader: Reader) -> Contract:
    if forward.isExpired():
        return Contract()
    time, sign = reader.time(forward.maturityDate()), -1.0 if forward.paySourceCurrency() else 1.0
    sides = (
        (forward.sourceCurrency(), sign * forward.sourceNominal()),
        (forward.targetCurrency(), -sign * forward.targetNominal()),
    )
    label = "the FX forward"
    return Contract(tuple(CashFlow(currency_code(c), time, expression(amount), time, label) for c, amount in sides))


def option_sign(option_type: Any) -> float:
    """+1 for ql.Option.Call and -1 for ql.Option.Put."""
    if (
        isinstance(option_type, bool)
        or not isinstance(option_type, Integral)
        or option_type not in (ql.Option.Call, ql.Option.Put)
    ):
        raise InputError(f"option_type must be ql.Option.Call or ql.Option.Put, not {option_type!r}")
    return 1.0 if option_type == ql.Option.Call else -1.0
