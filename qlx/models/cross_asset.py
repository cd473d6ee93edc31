"""Components joined by correlations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from inspect import getfullargspec
from typing import Any

import QuantLib as ql

from qlx.bridge.dates import checked_date, evaluation_serial, to_time
from qlx.bridge.reading import Underlying
from qlx.bridge.trades import Trade
from qlx.calibration.bootstrap import Remedy
from qlx.calibration.report import CalibrationReport
from qlx.core import checks
from qlx.core.contracts.expressions import Today
from qlx.core.dynamics.gaussian.correlations import Entry, Key
from qlx.core.dynamics.gaussian.system import BANK_ACCOUNT, Unit
from qlx.core.errors import InputError
from qlx.models.base import Parametrised
from qlx.models.components import AssetComponent, Component, Quoted, RateComponent, Setting, Trial
from qlx.models.factors import CorrelationKey
from qlx.models.fx import FxBlackScholes
from qlx.models.gaussian import GaussianModel, Recipe
from qlx.models.parameters import Parameter, Term

MAX_COMPONENTS = 500


@dataclass(frozen=True)
class _Link:
    """A currency's price in `parent`: the rate of `fx` raised to `power`, which is 1 or -1."""

    parent: str
    fx: FxBlackScholes
    power: float


class CrossAssetModel(GaussianModel):
    """Rate components for any number of currencies, joined by FX components, and assets in any of those currencies.

    The first component is the rate model of the currency in which values are given. The FX components must link
    every currency to it in exactly one way, in either direction and directly or through other currencies.

    `correlations` maps pairs of components to the correlation of their Brownian motions, a number, a quote or a
    `PiecewiseConstant`; pairs left out are zero. A rate's motion raises that rate, and an asset's or an FX rate's
    raises it as quoted. For a component with factors, a key is `component[i]` or `component.benchmark(tenor)`.

    The model shares its components: recalibrating one changes every model that holds it. `params()` lists theirs in
    order.
    """

    def __init__(
        self, components: Sequence[Component], *, correlations: Mapping[tuple[Any, Any], Term] | None = None
    ) -> None:
        description = "a model component, such as a LinearGaussMarkov"
        listed = checks.sequence(components, "components", most=MAX_COMPONENTS)
        self._components = tuple(checks.instance(item, "each component", Component, description) for item in listed)
        if not listed or not isinstance(listed[0], RateComponent):
            raise InputError("the first component must be the rate model of the currency in which values are given")
        names = [item.name for item in self._components]
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"the model has two components for {name}; give one")
        self._currency = listed[0]._currency
        self._rates = {item._currency: item for item in self._components if isinstance(item, RateComponent)}
        self._links = self._link_currencies()
        self._assets = [item for item in self._components if isinstance(item, AssetComponent)]
        self._check_assets()
        self._pairs = self._read_correlations({} if correlations is None else correlations)
        quotes = [source for value in self._pairs.values() for source in value.observables]
        parameters = [*self._pairs.values(), *(p for item in self._components for p in item._parameters.values())]
        if all(item.is_set() for item in parameters):
            self._system(evaluation_serial())
        super().__init__({}, [*(item.asObservable() for item in self._components), *quotes])

    def calibrate(
        self,
        quotes: Mapping[Component, Sequence[Any]],
        *,
        options: Mapping[Component, Mapping[str, Any]] | None = None,
        unattainable: str = "raise",
        floor: float = 0.0,
    ) -> CalibrationReport:
        """Calibrate each component in `quotes`, in the order rates, FX, other assets, and return one report.

        A rate component takes QuantLib's swaption and cap helpers. FX, equity, inflation and commodity components
        take `OptionQuote`s, which are repriced exactly with the rates stochastic. `options` gives a rate component
        the keywords of its own `calibrate`, such as `benchmarks` or `index`. `unattainable` and `floor` are as in
        `LinearGaussMarkov.calibrate`, and may be in `options` too. After an error every component is as it was.
        """
        if not isinstance(quotes, Mapping) or not quotes:
            raise InputError("quotes must be a dict from components to their lists of quotes")
        options = {} if options is None else options
        if not isinstance(options, Mapping) or any(key not in quotes for key in options):
            raise InputError("options must be a dict from components in quotes to their keywords")
        recipes, usual = {}, Remedy(unattainable, floor)
        for key, listed in quotes.items():
            component = self._member(key, "each key of quotes")
            given = options.get(component, {})
            if not isinstance(given, Mapping):
                raise InputError(f"the options for {component.name} must be a dict of keywords")
            own = dict(given)
            remedy = Remedy(own.pop("unattainable", usual.unattainable), own.pop("floor", usual.floor))
            known = [*getfullargspec(component._fit).kwonlyargs, "unattainable", "floor"]
            for name in own:
                checks.choice(name, f"an option for {component.name}", known)
            recipes[component] = Recipe(tuple(checks.sequence(listed, f"the quotes for {component.name}")), remedy, own)
        return self._calibrate(recipes)

    def forward(self, underlying: Component, date: ql.Date) -> float:
        """The forward price for `date` of one of the model's assets or FX rates, in its own quotation."""
        terms, today = self._member(underlying, "underlying")._asset(), evaluation_serial()
        if (time := to_time(checked_date(date, "date"), today)) < 0:
            raise InputError(f"{date.ISO()} has passed, so it has no forward price")
        return self._prices(terms.unit, [time], today)[0] / self._prices(terms.currency, [time], today)[0]

    def _parts(self) -> Sequence[Parametrised]:
        return self._components

    def _check_assets(self) -> None:
        for item in self._assets:
            if item._currency not in self._rates:
                raise InputError(f"{item.name} needs a rate component for {item._currency}; add one")
            for needed in item._requires():
                self._member(needed, f"the component that {item.name} builds on")
        for part in self._components:
            part._check_model(self)
        units = [*(unit.name for unit in self._units()), BANK_ACCOUNT]
        for names in (units, [name for item in self._components for name in item._driver_names()]):
            if twice := [name for name in names if names.count(name) > 1]:
                raise InputError(f"the model has two things named {twice[0]}; rename one")

    def _link_currencies(self) -> dict[str, _Link]:
        pending = [item for item in self._components if isinstance(item, FxBlackScholes)]
        for item in pending:
            for code in (item._foreign, item._domestic):
                if code not in self._rates:
                    raise InputError(f"{item.name} needs a rate component for {code}; add one")
        links: dict[str, _Link] = {}
        reached = {self._currency}
        while fx := next((fx for fx in pending if {fx._foreign, fx._domestic} & reached), None):
            pending.remove(fx)
            if {fx._foreign, fx._domestic} <= reached:
                raise InputError(f"{fx.name} already follows from the other FX components; leave it out")
            if fx._domestic in reached:
                links[fx._foreign] = _Link(fx._domestic, fx, 1.0)
            else:
                links[fx._domestic] = _Link(fx._foreign, fx, -1.0)
            reached.update(links)
        for code in self._rates:
            if code not in reached:
                raise InputError(f"no FX component links {code} to {self._currency}; add an FxBlackScholes")
        return links

    def _read_correlations(self, given: Mapping[tuple[Any, Any], Term]) -> dict[tuple[Key, Key], Parameter]:
        if not isinstance(given, Mapping):
            raise InputError("correlations must be a dict from pairs of components to numbers")
        taken: set[frozenset[Key]] = {frozenset(pair) for part in self._components for pair in part._own_pairs()}
        pairs: dict[tuple[Key, Key], Parameter] = {}
        for key, value in given.items():
            if not isinstance(key, tuple) or len(key) != 2:
                raise InputError(f"each key of correlations must be a pair of components, not {key!r}")
            first, second = map(self._key, key)
            label = f"the correlation of {first} and {second}"
            if first == second or frozenset((first, second)) in taken:
                raise InputError(f"{label} is already given; leave it out")
            taken.add(frozenset((first, second)))
            pairs[first, second] = Parameter(value, label, low=-1.0, high=1.0, kind="correlation")
        return pairs

    def _key(self, key: Any) -> Key:
        if isinstance(key, CorrelationKey):
            self._member(key.component, "each correlation key")
            return key.driver
        return self._member(key, "each correlation key")._main_driver()

    def _member(self, component: Any, role: str) -> Component:
        for item in self._components:
            if item is component:
                return item
        shown = getattr(component, "name", type(component).__name__)
        raise InputError(f"{role} must be one of the model's own components, and this {shown} is not")

    def _cross_correlations(self, today: int) -> Sequence[Entry]:
        return [Entry(*pair, value.steps(today)) for pair, value in self._pairs.items()]

    def _units(self) -> tuple[Unit, ...]:
        foreign = (
            Unit(code, link.parent, ((link.fx.name, link.power),), self._rates[code]._factors())
            for code, link in self._links.items()
        )
        assets = (unit for item in self._assets for unit in item._asset_units(self._rates[item._currency]._factors()))
        return (Unit(self._currency, factors=self._rates[self._currency]._factors()), *foreign, *assets)

    def _spot(self, currency: str, today: int) -> float:
        """One unit of `currency` in the model's currency."""
        link = self._links.get(currency)
        return float(link.fx._spot_today(today) ** link.power) * self._spot(link.parent, today) if link else 1.0

    def _prices(self, unit: str, times: Sequence[float], today: int, trial: Trial | None = None) -> list[float]:
        if unit in self._rates:
            spot = self._spot(unit, today)
            return [spot * discount for discount in self._rates[unit]._discounts(times, today)]
        asset = next((item for item in self._assets if item._supplies(unit)), None)
        if asset is None:
            raise self._unknown_unit(unit)
        setting = Setting(today, self._rates[asset._currency], lambda: self._system(today, trial), self)
        spot = self._spot(asset._currency, today)
        return [spot * float(price) for price in asset._asset_prices(unit, times, setting)]

    def _trial_prices(self, trade: Trade, trial: Trial) -> dict[Today, float]:
        prices: dict[Today, float] = {}
        for source, quotes in trade.model_quotes.items():
            if any(item._supplies(source) and item._depends_on_parameters(source) for item in self._assets):
                values = self._prices(source, [quote.time for quote in quotes], trade.reader.today, trial)
                prices.update(zip(quotes, values, strict=True))
        return prices

    def _underlying(self, component: Any) -> Underlying:
        if isinstance(component, Quoted):
            self._member(component.component, "underlying")
            return component.underlying
        return self._member(component, "underlying")._asset()
