"""Quanto and composite options, and commodity futures, forwards and options."""

from abc import abstractmethod
from typing import Any

import QuantLib as ql

from qlx.bridge import asset_flows  # noqa: F401  (it registers QuantLib's own flows on assets)
from qlx.bridge.assets import checked_asset
from qlx.bridge.dates import checked_date, evaluation_serial, has_passed, to_date
from qlx.bridge.lazy import LazyInstrument
from qlx.bridge.market_data import currency_code
from qlx.bridge.options import option_sign
from qlx.bridge.reading import Reader, read
from qlx.core import checks
from qlx.core.contracts.contract import CashFlow, Contract
from qlx.core.contracts.expressions import Expression, positive, price
from qlx.core.errors import InputError


class SinglePayment(LazyInstrument):
    """One amount in `_currency`, paid on `_date`."""

    _currency: str
    _date: ql.Date

    @abstractmethod
    def _amount(self, reader: Reader) -> Expression: ...

    def _payment_time(self, reader: Reader) -> float:
        return reader.time(self._date)

    def isExpired(self) -> bool:
        return has_passed(self._date, evaluation_serial())


@read.register(SinglePayment)
def _single_payment(trade: Any, reader: Reader) -> Contract:
    if trade.isExpired():
        return Contract()
    time, label = trade._payment_time(reader), f"the {type(trade).__name__} of {trade._date.ISO()}"
    return Contract((CashFlow(trade._currency, time, trade._amount(reader), time, label),))


class _AssetOption(SinglePayment):
    def __init__(
        self, option_type: int, asset: Any, strike: float, expiry: ql.Date, currency: str, quantity: float
    ) -> None:
        self._sign, self._underlying = option_sign(option_type), checked_asset(asset)
        self._strike, self._date = checks.number(strike, "strike"), checked_date(expiry, "expiry")
        self._currency, self._quantity = currency, checks.number(quantity, "quantity")
        super().__init__()

    def _level(self, reader: Reader) -> Expression:
        return self._underlying._level(self._date, reader, {})

    def _amount(self, reader: Reader) -> Expression:
        return positive((self._level(reader) - self._strike) * self._sign) * self._quantity


class QuantoOption(_AssetOption):
    """Pays quantity * fx_rate * max(±(S - strike), 0) in `currency` at `expiry`, with S and `strike` as quoted.

    `asset` is the component of an equity, a commodity, an inflation index or an FX rate. In the asset's own currency
    this is a plain European option.
    """

    def __init__(
        self,
        option_type: int,
        asset: Any,
        strike: float,
        expiry: ql.Date,
        currency: ql.Currency,
        *,
        fx_rate: float = 1.0,
        quantity: float = 1.0,
    ) -> None:
        size = checks.positive(fx_rate, "fx_rate") * checks.number(quantity, "quantity")
        super().__init__(option_type, asset, strike, expiry, currency_code(currency), size)


class CompositeOption(_AssetOption):
    """Pays quantity * max(±(X S - strike), 0) in `currency` at `expiry`, where X is that day's FX rate into it."""

    def __init__(
        self,
        option_type: int,
        asset: Any,
        strike: float,
        expiry: ql.Date,
        currency: ql.Currency,
        *,
        quantity: float = 1.0,
    ) -> None:
        super().__init__(option_type, asset, strike, expiry, currency_code(currency), quantity)

    def _level(self, reader: Reader) -> Expression:
        own = self._underlying._asset().currency
        return super()._level(reader) * price(own, self._currency, reader.time(self._date))


class CommodityOption(_AssetOption):
    """Pays quantity * max(±(F - strike), 0) at `expiry`, in the commodity's currency. The premium is paid up front.

    F is the price then of the futures (`on="futures"`) or the forward (`on="forward"`) for `delivery`, by default
    `expiry`. An option on a forward delivers that contract, so its payoff is discounted from `delivery`.
    """

    def __init__(
        self,
        option_type: int,
        asset: Any,
        strike: float,
        expiry: ql.Date,
        *,
        delivery: "ql.Date | None" = None,
        on: str = "futures",
        quantity: float = 1.0,
    ) -> None:
        self._on = checks.choice(on, "on", ("futures", "forward"))
        self._delivery = checked_date(expiry, "expiry") if delivery is None else checked_date(delivery, "delivery")
        if self._delivery < checked_date(expiry, "expiry"):
            raise InputError(f"delivery is on {self._delivery.ISO()}, before the option expires on {expiry.ISO()}")
        super().__init__(option_type, asset, strike, expiry, checked_asset(asset)._asset().currency, quantity)

    def _amount(self, reader: Reader) -> Expression:
        if self._on == "futures":
            value = self._underlying._futures(self._date, self._delivery, reader, {}) - self._strike
        else:
            terms = self._currency, reader.time(self._date), reader.time(self._delivery)
            value = price(self._underlying._asset().unit, *terms) - price(self._currency, *terms) * self._strike
        return positive(value * self._sign) * self._quantity


class _Purchase(SinglePayment):
    def __init__(self, asset: Any, price: float, delivery: ql.Date, *, quantity: float = 1.0) -> None:
        self._underlying, self._date = checked_asset(asset), checked_date(delivery, "delivery")
        self._price, self._quantity = checks.number(price, "price"), checks.number(quantity, "quantity")
        self._currency = self._underlying._asset().currency
        super().__init__()


class CommodityForward(_Purchase):
    """Pays quantity * (S - price) on `delivery`, in the asset's currency. A negative `quantity` is a sale."""

    def _amount(self, reader: Reader) -> Expression:
        return (self._underlying._level(self._date, reader, {}) - self._price) * self._quantity


class CommodityFutures(_Purchase):
    """Futures that expire on `delivery` and were last settled at `price`: worth quantity * (F - price) today."""

    def _payment_time(self, reader: Reader) -> float:
        return 0.0

    def _amount(self, reader: Reader) -> Expression:
        now = self._underlying._futures(to_date(0.0, reader.today), self._date, reader, {})
        return (now - self._price) * self._quantity
