"""European options on zero bonds, and digital caps and floors."""

from collections.abc import Sequence
from typing import Any

import QuantLib as ql

from qlx.bridge.dates import checked_date, evaluation_serial, has_passed
from qlx.bridge.lazy import LazyInstrument
from qlx.bridge.market_data import currency_code
from qlx.bridge.options import option_sign, optionlets
from qlx.bridge.reading import Reader, read
from qlx.bridge.terms import per_period
from qlx.core import checks
from qlx.core.contracts.contract import CashFlow, Contract, Right
from qlx.core.contracts.expressions import expression, step
from qlx.core.errors import InputError


class ZeroBondOption(LazyInstrument):
    """Pays notional max(±(P(expiry, maturity) - strike), 0) at `expiry`, where P is the zero bond of `currency`."""

    def __init__(
        self,
        option_type: int,
        currency: ql.Currency,
        strike: float,
        expiry: ql.Date,
        maturity: ql.Date,
        *,
        notional: float = 1.0,
    ) -> None:
        self._amount = option_sign(option_type) * checks.positive(notional, "notional")
        self._currency = currency_code(currency)
        self._strike = checks.positive(strike, "strike")
        self._expiry, self._maturity = checked_date(expiry, "expiry"), checked_date(maturity, "maturity")
        if maturity < expiry:
            raise InputError(f"the bond matures on {maturity.ISO()}, before the option expires on {expiry.ISO()}")
        super().__init__()

    def isExpired(self) -> bool:
        return has_passed(self._expiry, evaluation_serial())


class DigitalCapFloor(LazyInstrument):
    """For each coupon of `leg`, pays nominal * accrual * `payout` on its payment date if it is in the money.

    That is if the coupon's rate is above `strike` for `ql.Option.Call`, and below it for `ql.Option.Put`. `strike` is
    one number, or one for each coupon.
    """

    def __init__(
        self, option_type: int, leg: Sequence[ql.CashFlow], strike: float | Sequence[float], *, payout: float = 1.0
    ) -> None:
        self._sign = option_sign(option_type)
        flows = checks.sequence(leg, "leg")
        self._leg = [checks.instance(flow, "each flow of leg", ql.CashFlow) for flow in flows]
        if not self._leg:
            raise InputError("leg is empty; give at least one coupon")
        self._strikes = per_period(strike, "strike", len(flows), checks.number, "coupons")
        self._payout = checks.number(payout, "payout")
        super().__init__()

    def isExpired(self) -> bool:
        return all(flow.hasOccurred() for flow in self._leg)


@read.register(ZeroBondOption)
def _zero_bond_option(option: Any, reader: Reader) -> Contract:
    if option.isExpired():
        return Contract()
    expiry, maturity = reader.time(option._expiry), reader.time(option._maturity)
    bond = CashFlow(option._currency, maturity, expression(option._amount), expiry, "the zero bond")
    strike = CashFlow(option._currency, expiry, expression(-option._amount * option._strike), expiry, "the strike")
    return Contract(rights=(Right(expiry, expiry, (bond, strike)),))


@read.register(DigitalCapFloor)
def _digital(digital: Any, reader: Reader) -> Contract:
    sign, strikes, payout = digital._sign, digital._strikes, digital._payout
    return optionlets(digital._leg, reader, lambda number, rate: step(sign * (rate - strikes[number])) * payout)
