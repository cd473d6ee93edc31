"""What all engines share."""

import math
from dataclasses import dataclass
from typing import Any

from qlx.bridge.lazy import PythonEngine
from qlx.bridge.trades import Trade, read_trade
from qlx.core.contracts.contract import Contract
from qlx.core.contracts.expressions import Market
from qlx.core.errors import InputError
from qlx.core.methods.valuation import Method
from qlx.engines.result import Result
from qlx.models.base import Model, checked_model


@dataclass(frozen=True)
class PricingJob:
    """A trade, a model and a method, frozen. It holds no QuantLib object and ignores QuantLib's settings.

    Pickle it to send it to a worker that has the same version of qlx. A pickle is not a storage format.
    """

    _method: Method
    _contract: Contract
    _dynamics: Any
    _market: Market
    _currency: str
    _today: int

    def price(self) -> Result:
        valuation = self._method(self._contract, self._dynamics, self._market)
        if not math.isfinite(valuation.npv):
            raise InputError("the value overflows; check the size of the volatilities, reversions and notionals")
        return Result(valuation, self._currency, self._today, tuple(right.time for right in self._contract.rights))


class Engine(PythonEngine):
    """Prices with `method` under `model`. `underlying` is the component for a stock option that names no asset."""

    def __init__(self, model: Model, method: Method, underlying: Any = None) -> None:
        self._model = checked_model(model)
        self._method = method
        self._underlying = None if underlying is None else model._underlying(underlying)

    def price(self, instrument: Any) -> Result:
        """Price a qlx or stock instrument now. Its own engine and cached value are left alone."""
        return self.freeze(instrument).price()

    def freeze(self, instrument: Any) -> PricingJob:
        """Take a snapshot of the instrument, the model and the market, to be priced later or elsewhere."""
        model, trade = self._model, self._read(instrument)
        market, today = model._market(trade), trade.reader.today
        return PricingJob(self._method, trade.contract, model._freeze(today), market, model._currency, today)

    def _observables(self, instrument: Any) -> list[Any]:
        return [self._model.asObservable(), *self._read(instrument).reader.observables]

    def _read(self, instrument: Any) -> Trade:
        return read_trade(instrument, self._model._currency, self._underlying)
