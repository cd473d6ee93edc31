"""A Gaussian model under the real-world measure."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from qlx.bridge.dates import evaluation_serial
from qlx.bridge.reading import Underlying
from qlx.bridge.trades import Trade
from qlx.core import checks
from qlx.core.contracts.expressions import Today
from qlx.core.dynamics.credit import real_world as _simulators  # noqa: F401
from qlx.core.dynamics.gaussian.real_world import RealWorldSystem
from qlx.core.errors import CalibrationError, InputError, QlxWarning, UnsupportedError
from qlx.models.base import Model
from qlx.models.components import Component
from qlx.models.factors import CorrelationKey
from qlx.models.fx import FxBlackScholes
from qlx.models.gaussian import GaussianModel, SingleCurrencyModel
from qlx.models.historical.calibration import by_component
from qlx.models.historical.premia import fit_prices_of_risk
from qlx.models.historical.report import TermPremiumReport
from qlx.models.parameters import Parameter, PiecewiseConstant, Term
from qlx.models.states import StateSpace

MAX_PRICE_OF_RISK = 50.0
_LARGEST_LIKELY = 5.0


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
        self.name = self._currency = model._currency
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

    def calibrate(self, histories: Mapping[Component, Any], *, tenors: Any = None) -> TermPremiumReport:
        """Fit the market prices of risk of rate components, after their volatilities, so that at each tenor T

            f(0, T) - E[r(T)] = the historical average of the forward rate T ahead less the short rate.

        `histories` maps a rate component to a `History.zero_rates`, whose shortest rate is the short rate, or to a dict
        from tenors to average instantaneous forward rates. `tenors` is a list for all the `History`s, or a dict of
        lists. With one factor the price of risk is constant between tenors, and fits each. With several, each factor's
        is constant, and more tenors than factors are fitted by least squares. After an error the model is as it was.
        """
        rates = [part for part in self._pricing._components if isinstance(part, SingleCurrencyModel)]
        histories = by_component(histories, "histories", rates, "the model's rate components")
        if not histories:
            raise InputError("histories is empty; give one for at least one rate component")
        if not isinstance(tenors, Mapping):
            listed = None if tenors is None else checks.sequence(tenors, "tenors")
            tenors = {
                part: listed for part, history in histories.items() if not isinstance(history, Mapping)
            } or dict.fromkeys(histories, listed)
        tenors = by_component(tenors, "tenors", histories, "components in histories")
        parameters, fits, notes = dict(self._parameters), [], []
        for part in filter(histories.__contains__, rates):
            terms, rows = fit_prices_of_risk(part, histories[part], tenors.get(part), evaluation_serial())
            fits += rows
            for name, term in zip(part._driver_names(), terms, strict=True):
                shown = f"market price of risk of {name}: {', '.join(f'{value:.4f}' for value in term.values)}"
                if max(map(abs, term.values)) > MAX_PRICE_OF_RISK:
                    raise CalibrationError(f"the history needs an absurd {shown}; check that its rates are decimals")
                if max(map(abs, term.values)) > _LARGEST_LIKELY:
                    message = f"the history needs a large {shown}; check its units, or spread out the tenors"
                    warnings.warn(message, QlxWarning, stacklevel=2)
                parameters[name] = _price(name, term)
                notes.append(f"The {shown}")
        self._set_parameters(parameters)
        return TermPremiumReport(tuple(fits), tuple(notes))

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
        if jumps := getattr(system, "jumps", ()):
            raise UnsupportedError(
                f"{jumps[0].currency} jumps at a default, which a RealWorldModel does not cover; leave out the FxJumps"
            )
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

    def _states(self) -> StateSpace:
        raise UnsupportedError(
            "a RealWorldModel has no state process of its own; use simulate_paths for its scenarios, "
            "and the model that it was built from for prices at a state"
        )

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
