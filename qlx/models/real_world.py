"""A Gaussian model under the real-world measure."""

from collections.abc import Mapping, Sequence
from typing import Any

from qlx.bridge.reading import Underlying
from qlx.bridge.trades import Trade
from qlx.core import checks
from qlx.core.contracts.expressions import Today
from qlx.core.dynamics.gaussian.real_world import RealWorldSystem
from qlx.core.dynamics.gaussian.system import GaussianSystem
from qlx.core.errors import InputError, UnsupportedError
from qlx.models.base import Model
from qlx.models.factors import CorrelationKey
from qlx.models.fx import FxBlackScholes
from qlx.models.gaussian import Component, GaussianModel
from qlx.models.parameters import Parameter, PiecewiseConstant, Term

MAX_PRICE_OF_RISK = 50.0


class RealWorldModel(Model):
    """The Gaussian `model` under the real-world measure, for scenarios and potential future exposure.

    A market price of risk lambda adds lambda(t) volatility(t) to its driver's drift:

        dx = (-a x + lambda sigma) dt + sigma dW,    dS / S = (r - q + lambda sigma) dt + sigma dW.

    So a rate's is usually negative and a share's positive. These drifts hold in each component's own currency (for an
    FX rate, the one it is quoted in), with no quanto term, so they do not depend on the model's first currency.

    `market_prices_of_risk` maps a component, or `component[i]`, to a number, a quote or a `PiecewiseConstant`; those
    left out are zero. `params()` lists them, driver by driver. Pricing engines refuse this model.
    """

    def __init__(self, model: GaussianModel, *, market_prices_of_risk: Mapping[Any, Term] | None = None) -> None:
        description = "a Gaussian model, such as a LinearGaussMarkov or a CrossAssetModel"
        self._pricing = checks.instance(model, "model", GaussianModel, description)
        self._currency = model._currency
        self._owners = {name: part for part in model._components for name in part._driver_names()}
        self._frozen: RealWorldSystem | None = None
        given = {} if market_prices_of_risk is None else market_prices_of_risk
        if not isinstance(given, Mapping):
            raise InputError("market_prices_of_risk must be a dict from components to numbers")
        terms = {self._driver(key): term for key, term in given.items()}
        if len(terms) < len(given):
            raise InputError("market_prices_of_risk names one driver twice; give each once")
        super().__init__({name: _price(name, terms.get(name, 0.0)) for name in self._owners}, [model.asObservable()])

    def market_price_of_risk(self, key: Any) -> PiecewiseConstant:
        """The current market price of risk of a component, or of `component[i]`."""
        return self._parameters[self._driver(key)].current()

    def _driver(self, key: Any) -> str:
        part = key.component if isinstance(key, CorrelationKey) else key
        if not any(part is owner for owner in self._owners.values()):
            raise InputError(f"{getattr(part, 'name', type(part).__name__)} is not one of the model's own components")
        name = key.driver if isinstance(key, CorrelationKey) else part._main_driver()
        if not isinstance(name, str):
            raise InputError(f"a market price of risk belongs to a factor, not to {name}; use component[i]")
        return name

    def _freeze(self, today: int) -> RealWorldSystem:
        system = self._pricing._freeze(today)
        if not isinstance(system, GaussianSystem):
            raise UnsupportedError("a RealWorldModel covers Gaussian components only; leave the others out")
        names = [driver.name for driver in system.drivers]
        prices = [self._parameters[name].steps(today) for name in names]
        dynamics = RealWorldSystem.of(system, prices, [_currency_of(self._owners[name]) for name in names])
        if self._frozen is None or dynamics != self._frozen:
            self._frozen = dynamics
        return self._frozen

    def _prices(self, unit: str, times: Sequence[float], today: int) -> list[float]:
        return self._pricing._prices(unit, times, today)

    def _underlying(self, component: Any) -> Underlying:
        return self._pricing._underlying(component)

    def _market(self, trade: Trade) -> dict[Today, float]:
        # Every engine asks for this. Code that knows what real-world paths are good for asks `_pricing` instead.
        raise UnsupportedError(
            "a RealWorldModel cannot price, as values are not means under the real-world measure; "
            "price with the model that it was built from"
        )


def _price(name: str, term: Term) -> Parameter:
    return Parameter(term, f"the {name} market price of risk", low=-MAX_PRICE_OF_RISK, high=MAX_PRICE_OF_RISK)


def _currency_of(part: Component) -> str:
    return part._domestic if isinstance(part, FxBlackScholes) else part._currency  # type: ignore[attr-defined]
