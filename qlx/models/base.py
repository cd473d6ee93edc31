"""What every live model offers the engines."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

from qlx.bridge.observing import Signal, evaluation_date_observable
from qlx.bridge.reading import Underlying
from qlx.bridge.trades import Trade
from qlx.core import checks
from qlx.core.contracts.expressions import Today
from qlx.core.errors import InputError
from qlx.models.parameters import Parameter, PiecewiseConstant


class Parametrised:
    """Something with named parameters and market inputs, which notifies when any of them changes."""

    def __init__(self, parameters: Mapping[str, Parameter], inputs: Sequence[Any]) -> None:
        self._inputs = [*inputs, evaluation_date_observable()]
        self._signal = Signal()
        self._set_parameters(parameters)

    def _set_parameters(self, parameters: Mapping[str, Parameter]) -> None:
        self._parameters = dict(parameters)
        self._signal.follow([*self._inputs, *(item for p in parameters.values() for item in p.observables)])
        self._signal.trigger()

    def _parts(self) -> Sequence["Parametrised"]:
        """The objects that hold the parameters."""
        return [self]

    def asObservable(self) -> Any:
        """The QuantLib observable that notifies when a handle, a parameter or the evaluation date changes."""
        return self._signal.quote

    def params(self) -> list[float]:
        """The current values of all parameters, in the order that the class documents."""
        return [value for part in self._parts() for item in part._parameters.values() for value in item.values()]

    def setParams(self, values: Sequence[float]) -> None:
        """Replace the values that `params` gives. The dates stay; a parameter that was a quote becomes a number."""
        values = checks.sequence(values, "values")
        if len(values) != len(self.params()):
            raise InputError(f"the model has {len(self.params())} parameters, but {len(values)} values were given")
        remaining = iter(values)
        replacements = [
            {
                name: item.replaced(
                    PiecewiseConstant(item.dates, [next(remaining) for _ in range(len(item.dates) + 1)])
                )
                for name, item in part._parameters.items()
            }
            for part in self._parts()
        ]
        for part, parameters in zip(self._parts(), replacements, strict=True):
            part._set_parameters(parameters)


class Model(Parametrised, ABC):
    """A model that engines can price with. Values are in the currency whose code is `_currency`."""

    _currency: str

    @abstractmethod
    def _freeze(self, today: int) -> Any:
        """The dynamics. While nothing in them changes it should be the same object, so that methods can reuse work."""

    @abstractmethod
    def _prices(self, unit: str, times: Sequence[float], today: int) -> list[float]:
        """Today's price, in the model's currency, of `unit` delivered at each of `times`."""

    def _underlying(self, component: Any) -> Underlying:
        """The asset that `component` stands for."""
        raise InputError(f"a {type(self).__name__} has no asset to be the underlying; use a CrossAssetModel")

    def _market(self, trade: Trade) -> dict[Today, float]:
        """The numbers that the trade's contract refers to."""
        market = trade.reader.current_figures()
        for unit, quotes in trade.model_quotes.items():
            prices = self._prices(unit, [quote.time for quote in quotes], trade.reader.today)
            market.update(zip(quotes, prices, strict=True))
        return market
