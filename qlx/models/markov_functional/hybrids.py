"""Markov-functional models with an FX rate or a share."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import QuantLib as ql

from qlx.bridge.assets import Observed
from qlx.bridge.dates import to_time
from qlx.bridge.market_data import DiscountCurve, MarketNumber, currency_code
from qlx.bridge.reading import Underlying
from qlx.calibration.asset_smiles import AssetSmiles
from qlx.core import checks
from qlx.core.dynamics.markov_functional.forms import FORMS
from qlx.core.dynamics.markov_functional.system import Asset, MarkovSystem
from qlx.core.errors import InputError, UnsupportedError
from qlx.core.numerics.arrays import Array
from qlx.models.base import Parametrised
from qlx.models.cross_asset import CrossAssetModel
from qlx.models.equity import EquityBlackScholes
from qlx.models.fx import SpotLag
from qlx.models.lgm import LinearGaussMarkov
from qlx.models.markov_functional.base import MarkovModel
from qlx.models.markov_functional.rates import MarkovFunctional
from qlx.models.parameters import Number

_TOLERANCE = 5e-4  # of an asset's Black volatility
_LEAST_EIGENVALUE = 0.02


class _AssetTerms:
    """An asset's smile and functional form."""

    def __init__(self, name: str, unit: str, volatility: Any, form: str, repair: bool) -> None:
        self.unit = unit
        self.smiles = AssetSmiles(volatility, f"the {name} smile")
        self.form = checks.choice(form, "form", FORMS)
        self.repair = checks.flag(repair, "repair")


class FxMarkovFunctional(Observed):
    """The price of one `foreign` in `domestic`, as an increasing function of a driver with unit volatility.

    `spot`, `settlement_days` and `calendar` are as in `FxBlackScholes`.

    `volatility` is the market's implied one: a Black volatility structure, a list of
    `DeltaSmileQuote`s, or one number or quote. The `form` "flexible" fits the smile from 10 to 90 delta at each fixing
    date; "exponential" and "linear" fit the option struck at the forward. A smile that has arbitrage, or that the
    rates' own variance puts out of reach, is an error; with `repair` it gets the nearest fit and a warning.
    """

    def __init__(
        self,
        foreign: ql.Currency,
        domestic: ql.Currency,
        spot: Number,
        *,
        volatility: Any,
        form: str = "flexible",
        repair: bool = False,
        settlement_days: int = 0,
        calendar: ql.Calendar | None = None,
    ) -> None:
        unit, self._domestic = currency_code(foreign, "foreign"), currency_code(domestic, "domestic")
        if unit == self._domestic:
            raise InputError(f"an FX rate needs two currencies, but both are {unit}")
        self.name = unit + self._domestic
        self._spot = MarketNumber(spot, f"the {self.name} spot", low=1e-12, kind="spot")
        self._lag = SpotLag(settlement_days, calendar)
        self._terms = _AssetTerms(self.name, unit, volatility, form, repair)

    def _asset(self) -> Underlying:
        return Underlying(self._terms.unit, self._domestic)


class _Hybrid(MarkovModel):
    """Domestic rates and an asset, whose forwards depend on `inputs`. `pairs` are correlations by driver."""

    def __init__(
        self,
        domestic: MarkovFunctional,
        foreign: MarkovFunctional | None,
        terms: _AssetTerms,
        pairs: Mapping[tuple[int, int], MarketNumber],
        inputs: Sequence[Any],
        approximate: bool = False,
    ) -> None:
        self._domestic, self._terms, self._pairs, self._approximate = domestic, terms, pairs, approximate
        self._foreign = foreign
        self._currency = domestic._currency
        self._models = [domestic, self._foreign] if self._foreign else [domestic]
        for model in self._models:
            if model._terminal:
                raise UnsupportedError(
                    f"the {model.name} model is under the terminal measure, but a hybrid needs the spot measure; build "
                    'it from caplet smiles with measure="spot"'
                )
        if self._foreign and self._foreign._dates != domestic._dates:
            raise InputError("the two rate models must have the same schedule; build both on one")
        if all(number.is_set() for number in pairs.values()):
            self._correlations()
        numbers = [source for number in pairs.values() for source in number.observables]
        models = [model.asObservable() for model in self._models]
        super().__init__({}, [*models, *inputs, *numbers, *terms.smiles.observables])

    @abstractmethod
    def _asset_prices(self, times: Sequence[float], today: int) -> list[float]: ...

    def _parts(self) -> Sequence[Parametrised]:
        return self._models

    def _correlations(self) -> Array:
        matrix = np.eye(len(self._models) + 1)
        for (row, column), number in self._pairs.items():
            matrix[row, column] = matrix[column, row] = number.value()
        smallest = np.linalg.eigvalsh(checks.correlation_matrix(matrix, "the correlation matrix"))[0]
        if smallest < _LEAST_EIGENVALUE:
            raise UnsupportedError(
                f"the correlation matrix is nearly singular (smallest eigenvalue {smallest:.3g}, limit "
                f"{_LEAST_EIGENVALUE}), which this lattice cannot resolve; move the largest ones towards zero"
            )
        return matrix

    def _system(self, today: int) -> MarkovSystem:
        system, terms = self._domestic._freeze(today), self._terms

        def prices(time: float) -> tuple[float, float]:
            return self._prices(terms.unit, [time], today)[0], self._prices(self._currency, [time], today)[0]

        sampled = terms.smiles.sample(today, system.fixings, prices, terms.repair)
        tolerances = tuple(_TOLERANCE / volatility for _, volatility in sampled)
        first = self._domestic._first_live(today)
        dates = self._domestic._dates[first:]
        return replace(
            system,
            foreign=self._foreign._rates(today, first) if self._foreign else None,
            asset=Asset(terms.unit, terms.form, tuple(quotes for quotes, _ in sampled), tolerances, terms.repair),
            correlations=tuple(map(tuple, self._correlations().tolist())),
            approximate=self._approximate,
            foreign_fixings=tuple(to_time(self._foreign._fixing(d), today) for d in dates) if self._foreign else (),
        )

    def _prices(self, unit: str, times: Sequence[float], today: int) -> list[float]:
        if unit == self._currency:
            return self._domestic._prices(unit, times, today)
        if unit != self._terms.unit:
            raise InputError(f"the trade needs {unit}, but the model has only {self._currency} and {self._terms.unit}")
        return self._asset_prices(times, today)


class CrossCurrencyMarkovFunctional(_Hybrid):
    """Two currencies and their FX rate, under the domestic spot measure. Values are in the domestic currency.

    `domestic` is a spot-measure `MarkovFunctional`. `foreign` is another on the same schedule (three factors), or a
    curve for deterministic rates (two). `correlations` maps pairs of `domestic`, `foreign` and `fx` to the correlation
    of their drivers; pairs left out are zero. The FX driver's drift makes every foreign bond a martingale, and the
    foreign rates are fitted anew under the measure that the FX rate implies.

    `approximate` leaves the correlations out of each date's last step while calibrating, as Fries and Rott suggest for
    low correlations. `calibration_report` shows what that costs. `params()` lists the rate models' in order.
    """

    def __init__(
        self,
        domestic: MarkovFunctional,
        foreign: "MarkovFunctional | ql.YieldTermStructureHandle",
        fx: FxMarkovFunctional,
        *,
        correlations: Mapping[tuple[Any, Any], Number] | None = None,
        approximate: bool = False,
    ) -> None:
        checks.instance(domestic, "domestic", MarkovFunctional, "a qlx.MarkovFunctional")
        self._fx = checks.instance(fx, "fx", FxMarkovFunctional, "a qlx.FxMarkovFunctional")
        stochastic = isinstance(foreign, MarkovFunctional)
        self._carry = (
            foreign._curve if stochastic else DiscountCurve(foreign, "foreign, if not a qlx.MarkovFunctional,")
        )
        other = fx._domestic if fx._terms.unit == domestic._currency else fx._terms.unit
        expected = (foreign._currency if stochastic else other) + domestic._currency
        if fx.name != expected:
            raise InputError(f"fx is {fx.name}, but the rates need {expected}: the foreign currency's price")
        pairs = _read_pairs(correlations, [domestic, foreign, fx] if stochastic else [domestic, fx])
        inputs, approximate = [self._carry.handle, *fx._spot.observables], checks.flag(approximate, "approximate")
        super().__init__(domestic, foreign if stochastic else None, fx._terms, pairs, inputs, approximate)

    def _asset_prices(self, times: Sequence[float], today: int) -> list[float]:
        spot = self._fx._spot.value()
        if lag := self._fx._lag.time(today):
            spot *= self._prices(self._currency, [lag], today)[0] / self._carry.discounts([lag], today)[0]
        return [spot * discount for discount in self._carry.discounts(times, today)]

    def _underlying(self, component: Any) -> Underlying:
        if component is not self._fx:
            raise InputError("underlying must be the model's own FxMarkovFunctional")
        return self._fx._asset()


class EquityMarkovFunctional(_Hybrid, Observed):
    """The share `name` and the `rates` of its currency, a spot-measure `MarkovFunctional`, in two factors.

    `dividend_curve` and `dividends` are as in `EquityBlackScholes`: each takes a fixed fraction of the price.
    `volatility`, `form` and `repair` are as in `FxMarkovFunctional`, and `correlation` is that of the two drivers. For
    a stock option, give the engine the model itself as `underlying`. `params()` lists those of `rates`.
    """

    def __init__(
        self,
        name: str,
        rates: MarkovFunctional,
        spot: Number,
        dividend_curve: "ql.YieldTermStructureHandle | None" = None,
        *,
        volatility: Any,
        dividends: Sequence[Any] = (),
        correlation: Number = 0.0,
        form: str = "flexible",
        repair: bool = False,
    ) -> None:
        checks.instance(rates, "rates", MarkovFunctional, "a qlx.MarkovFunctional")
        # Forwards do not depend on the dynamics, so a model with no volatility gives them.
        currency = rates._index.currency()
        share = EquityBlackScholes(name, currency, spot, dividend_curve, volatility=0.0, dividends=dividends)
        still = LinearGaussMarkov(currency, rates._curve.handle, reversion=0.0, volatility=0.0)
        self.name, self._forwards = name, CrossAssetModel([still, share])
        pairs = {(0, 1): MarketNumber(correlation, "correlation", low=-1.0, high=1.0, kind="correlation")}
        terms = _AssetTerms(name, name, volatility, form, repair)
        super().__init__(rates, None, terms, pairs, [self._forwards.asObservable()])

    def _asset_prices(self, times: Sequence[float], today: int) -> list[float]:
        return self._forwards._prices(self.name, times, today)

    def _underlying(self, component: Any) -> Underlying:
        if component is not self:
            raise InputError("underlying must be the EquityMarkovFunctional itself")
        return self._asset()

    def _asset(self) -> Underlying:
        return Underlying(self.name, self._currency)


def _read_pairs(given: Any, members: Sequence[Any]) -> dict[tuple[int, int], MarketNumber]:
    given = checks.instance({} if given is None else given, "correlations", Mapping, "a dict from pairs to numbers")
    rows = {
        (id(members[a]), id(members[b]))[::order]: (a, b)
        for a, b in combinations(range(len(members)), 2)
        for order in (1, -1)
    }
    pairs: dict[tuple[int, int], MarketNumber] = {}
    for key, value in given.items():
        pair = rows.get(tuple(map(id, key))) if isinstance(key, tuple) else None
        if pair is None or pair in pairs:
            names = ", ".join(member.name for member in members)
            raise InputError(f"each key of correlations must be a different pair of the model's own {names}")
        name = f"the correlation of {members[pair[0]].name} and {members[pair[1]].name}"
        pairs[pair] = MarketNumber(value, name, low=-1.0, high=1.0, kind="correlation")
    return pairs
