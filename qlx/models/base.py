"""What every live model offers the engines."""

import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import QuantLib as ql

from qlx.bridge.dates import evaluation_serial
from qlx.bridge.market_data import DiscountCurve, MarketNumber, currency_code
from qlx.bridge.observing import Signal, evaluation_date_observable
from qlx.bridge.reading import Underlying
from qlx.bridge.trades import Trade
from qlx.core import checks
from qlx.core.contracts.expressions import Today
from qlx.core.dynamics.gaussian.accrual import matching_time
from qlx.core.dynamics.gaussian.state import GaussianState
from qlx.core.dynamics.gaussian.system import GaussianSystem
from qlx.core.errors import InputError, UnsupportedError
from qlx.core.numerics.arrays import Array
from qlx.models.parameters import Parameter, PiecewiseConstant
from qlx.models.states import StateSpace, chosen_state, finite, model_time, state_space
from qlx.presentation import Column, Table, Tabular


class Parametrised(Tabular):
    """Something with named parameters and market inputs, which notifies when any of them changes.

    Print it for a table of its numbers.
    """

    _calibrated: tuple[Any, Mapping[str, Parameter]] | None = None  # a recipe, and the parameters that it gave

    def __init__(self, parameters: Mapping[str, Parameter], inputs: Sequence[Any]) -> None:
        self._inputs = [*inputs, evaluation_date_observable()]
        self._signal = Signal()
        self._set_parameters(parameters)
        for part in self._parts():
            part._join(self)

    def _join(self, whole: "Parametrised") -> None:
        """Learn that this is one of the parts of `whole`."""

    def _set_parameters(self, parameters: Mapping[str, Parameter]) -> None:
        self._parameters = dict(parameters)
        self._signal.follow([*self._inputs, *(item for p in parameters.values() for item in p.observables)])
        self._signal.trigger()

    def __repr__(self) -> str:
        return f"<qlx.{type(self).__name__} {', '.join(str(getattr(part, 'name', '')) for part in self._parts())}>"

    def _table(self) -> Table:
        numbers = [number for part in dict.fromkeys([*self._parts(), self]) for number in part._numbers()]
        rows = [(n.plain_name, n.period, n.value() if n.is_set() else None) for n in dict.fromkeys(numbers)]
        columns = Column("parameter", "Parameter"), Column("period", "Period"), Column("value", "Value", ".6g")
        return Table(columns, rows, [(type(self).__name__, "")])

    def _numbers(self) -> list[MarketNumber]:
        """Its own spot, parameters and correlations."""
        spot = getattr(self, "_spot", None)
        held = [spot, *self._parameters.values(), *getattr(self, "_pairs", {}).values()]
        listed = (item.numbers if isinstance(item, Parameter) else [item] for item in held)
        return [number for numbers in listed for number in numbers if isinstance(number, MarketNumber)]

    def _last_recipe(self) -> Any:
        """The calibration that gave it its present parameters, if one did."""
        return self._calibrated[0] if self._calibrated and self._calibrated[1] == self._parameters else None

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
        values = checks.sequence(values, "values", most=max(len(self.params()), checks.MAX_ITEMS))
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
    _calibrates_itself = False  # whether it fits its smiles anew after every change
    _process: ClassVar[Callable[["Model"], Any]]  # set by the layer above, which holds the processes
    _space: tuple[Any, int, StateSpace] | None = None

    def zerobond(
        self,
        maturity: "ql.Date | float",
        reference: "ql.Date | float" = 0.0,
        y: Any = 0.0,
        yts: ql.YieldTermStructureHandle | None = None,
        *,
        state: Any = None,
        currency: ql.Currency | None = None,
    ) -> float:
        """The price on `reference` of one `currency` (by default the model's) paid at `maturity`, as on `ql.Gsr`.

        Both are dates or Act/365F years from today. `y` is the distance of each state variable from its mean, in its
        own standard deviations: a number for one factor, else one for each of `stateProcess().labels()`. Or give a
        `state` of that process. `yts` replaces the currency's curve, at a deterministic basis.
        """
        today, space = evaluation_serial(), self._states()
        times = np.array([model_time(reference, "reference", today), model_time(maturity, "maturity", today)])
        if times[1] < times[0]:
            raise InputError("the zero bond matures before its reference date; the maturity comes first")
        unit = self._currency if currency is None else currency_code(currency)
        with np.errstate(over="ignore"):
            prices = finite(space.deflated(unit, times[0], chosen_state(space, times[0], y, state), times))
        prices = prices * self._basis(unit, yts, times)
        return float(prices[1] / prices[0])

    def numeraire(
        self,
        reference: "ql.Date | float",
        y: Any = 0.0,
        yts: ql.YieldTermStructureHandle | None = None,
        *,
        state: Any = None,
    ) -> float:
        """The numeraire over its value today, in the model's currency. The arguments are as in `zerobond`.

        In Hull-White terms it is the 60-year zero bond, as in `ql.Gsr`. With alpha and H given, it is
        exp(H z + H² Var(z) / 2) / P(0, t). A LIBOR market model's is its rolling account.
        """
        space, times = self._states(), np.array([model_time(reference, "reference", evaluation_serial())])
        with np.errstate(over="ignore"):
            price = finite(space.deflated(self._currency, times[0], chosen_state(space, times[0], y, state), times))
        return float(1 / (price * self._basis(self._currency, yts, times))[0])

    def stateProcess(self) -> Any:
        """The state variables, as a `qlx.StateProcess`."""
        return type(self)._process(self)

    def _states(self) -> StateSpace:
        today = evaluation_serial()
        dynamics = self._freeze(today)
        if self._space is None or self._space[0] is not dynamics or self._space[1] != today:
            model = weakref.proxy(self)
            self._space = dynamics, today, state_space(dynamics, lambda unit, times: model._prices(unit, times, today))
        return self._space[2]

    def _basis(self, unit: str, curve: Any, times: Array, name: str = "yts") -> Any:
        """The discount factors of `curve` over those of `unit`; one, without a curve."""
        if curve is None or (isinstance(curve, ql.YieldTermStructureHandle) and not curve):
            return 1.0
        today, listed = evaluation_serial(), times.tolist()
        theirs = DiscountCurve(curve, name).discounts(listed, today)
        return np.array(theirs) / self._prices(unit, listed, today)

    @abstractmethod
    def _freeze(self, today: int) -> Any:
        """The dynamics. While nothing in them changes it should be the same object, so that methods can reuse work."""

    @abstractmethod
    def _prices(self, unit: str, times: Sequence[float], today: int) -> list[float]:
        """Today's price, in the model's currency, of `unit` delivered at each of `times`."""

    def _recipes(self) -> dict[Any, Any]:
        """By component, the calibration that gave it its present parameters, if one did."""
        return {part: recipe for part in self._parts() if (recipe := part._last_recipe())}

    def _refit(self, shifts: Mapping[Any, Sequence[float]]) -> Mapping[Any, Mapping[str, Parameter]]:
        """The parameters from repeating those calibrations, with `shifts` on the quotes. Nothing is changed."""
        return {}

    def _underlying(self, component: Any) -> Underlying:
        """The asset that `component` stands for."""
        raise InputError(f"a {type(self).__name__} has no asset to be the underlying; use a CrossAssetModel")

    def _moves_within_periods(self, today: int) -> bool:
        """Whether the short rate has a volatility of its own on every day. Models on a tenor structure have none."""
        return isinstance(self._freeze(today), GaussianSystem)

    def _check_within_periods(self, trade: Trade) -> None:
        if trade.reader.within_periods and not self._moves_within_periods(trade.reader.today):
            raise UnsupportedError(
                f"{trade.reader.within_periods} is an option on an overnight rate, and a {type(self).__name__} holds "
                "each period's rate still from its start; use a Gaussian model"
            )

    def _matching_times(self, trade: Trade) -> tuple[float, ...]:
        """When a lattice should observe each of the trade's optional overnight rates."""
        self._check_within_periods(trade)
        dynamics, periods = self._freeze(trade.reader.today), trade.reader.matched
        state = GaussianState(getattr(dynamics, "gaussian", dynamics), max(end for *_, end in periods))
        return tuple(matching_time(state, *period) for period in periods)

    def _market(self, trade: Trade) -> dict[Today, float]:
        """The numbers that the trade's contract refers to."""
        self._check_within_periods(trade)
        market = trade.reader.current_figures()
        for unit, quotes in trade.model_quotes.items():
            prices = self._prices(unit, [quote.time for quote in quotes], trade.reader.today)
            market.update(zip(quotes, prices, strict=True))
        return market


def checked_model(model: Any) -> Model:
    return checks.instance(model, "model", Model, "a qlx model, such as a LinearGaussMarkov")
