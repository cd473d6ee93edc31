"""Zero-coupon and year-on-year inflation caps and floors."""

from collections.abc import Sequence
from typing import Any

import QuantLib as ql

from qlx.bridge import terms
from qlx.bridge.asset_flows import yoy_rate
from qlx.bridge.coupons import describe
from qlx.bridge.dates import checked_date
from qlx.bridge.inflation import Lagged, index_asset
from qlx.bridge.lazy import LazyInstrument
from qlx.bridge.options import option_sign
from qlx.bridge.reading import Reader, read
from qlx.core import checks
from qlx.core.contracts.contract import CashFlow, Contract
from qlx.core.contracts.expressions import Expression, positive
from qlx.core.errors import InputError
from qlx.instruments.asset_options import SinglePayment


class CPICapFloor(SinglePayment):
    """Pays notional * max(±(I(maturity) / I(start) - (1 + strike)^years), 0) at `maturity`, in the index's currency.

    A cap is a `ql.Option.Call`. Both fixings have `observation_lag` and `interpolation` (`ql.CPI.Flat` or `Linear`);
    `base_cpi` replaces I(start). `day_counter` gives the years, by default whole ones between anniversaries.
    """

    def __init__(
        self,
        option_type: int,
        index: ql.ZeroInflationIndex,
        strike: float,
        start: ql.Date,
        maturity: ql.Date,
        *,
        observation_lag: ql.Period,
        interpolation: int = ql.CPI.Flat,
        base_cpi: float | None = None,
        day_counter: "ql.DayCounter | None" = None,
        notional: float = 1.0,
    ) -> None:
        lag = terms.period(observation_lag, "observation_lag", most=terms.MAX_LAG)
        self._sign, self._lagged = option_sign(option_type), Lagged.checked(index, lag, interpolation)
        self._start, self._date = checked_date(start, "start"), checked_date(maturity, "maturity")
        if maturity <= start or self._lagged.weights(maturity)[-1][0] > maturity:
            raise InputError(
                f"the maturity {maturity.ISO()} must follow the start and the fixings; check them and the lag"
            )
        years = terms.day_count(ql.SimpleDayCounter() if day_counter is None else day_counter).yearFraction(
            start, maturity
        )
        self._strike = (1 + checks.number(strike, "strike (an annual rate, as a decimal)", low=-0.5, high=1.0)) ** years
        self._base = None if base_cpi is None else checks.positive(base_cpi, "base_cpi")
        self._currency, self._notional = index_asset(index).currency, checks.number(notional, "notional")
        super().__init__()

    def _amount(self, reader: Reader) -> Expression:
        base = self._lagged.level(self._start, reader, divisor=True) if self._base is None else self._base
        return positive((self._lagged.level(self._date, reader) / base - self._strike) * self._sign) * self._notional


class YoYCapFloor(LazyInstrument):
    """For each coupon of `leg`, a `ql.yoyInflationLeg`, pays nominal * accrual * max(±(its rate - strike), 0).

    A cap is a `ql.Option.Call`. `strike` is one number or one for each coupon. Payments are in the index's currency.
    """

    def __init__(self, option_type: int, leg: Sequence[ql.CashFlow], strike: float | Sequence[float]) -> None:
        flows = [checks.instance(flow, "each flow of leg", ql.CashFlow) for flow in checks.sequence(leg, "leg")]
        self._sign, self._coupons = option_sign(option_type), [ql.as_yoy_inflation_coupon(flow) for flow in flows]
        if not flows or not all(self._coupons):
            raise InputError("leg must hold year-on-year coupons and nothing else; build it with ql.yoyInflationLeg")
        self._strikes = terms.per_period(strike, "strike", len(flows), checks.number)
        super().__init__()

    def isExpired(self) -> bool:
        return all(coupon.hasOccurred() for coupon in self._coupons)


@read.register(YoYCapFloor)
def _yoy_cap_floor(cap: Any, reader: Reader) -> Contract:
    flows = []
    for coupon, strike in zip(cap._coupons, cap._strikes, strict=True):
        if not coupon.hasOccurred():
            amount = positive((yoy_rate(coupon, reader) - strike) * cap._sign) * (
                coupon.nominal() * coupon.accrualPeriod()
            )
            paid, start = reader.time(coupon.date()), reader.time(coupon.accrualStartDate())
            flows.append(CashFlow(index_asset(coupon.yoyIndex()).currency, paid, amount, start, describe(coupon)))
    return Contract(tuple(flows))
