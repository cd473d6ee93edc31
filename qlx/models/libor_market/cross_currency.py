"""The cross-currency LIBOR market model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy

from qlx.bridge.dates import evaluation_serial
from qlx.bridge.market_data import MarketNumber
from qlx.bridge.reading import Underlying
from qlx.calibration.bootstrap import Remedy
from qlx.calibration.report import CalibrationReport
from qlx.core import checks
from qlx.core.errors import InputError
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.steps import Steps
from qlx.models.base import Parametrised
from qlx.models.fx import FxBlackScholes
from qlx.models.gaussian import Recipe
from qlx.models.libor_market.base import LiborModel, Rates, Trial, matrix_of
from qlx.models.libor_market.fitting import FxRecipe
from qlx.models.libor_market.rates import LiborMarketModel


class CrossCurrencyLmm(LiborModel):
    """Two `LiborMarketModel`s and the FX rate between them, under the domestic spot measure.

    Values are in the domestic currency. The volatility of `fx` is that of the forward FX rate to the next tenor date.
    The two schedules may differ, and `fx` may be quoted either way round.

    `correlations` maps pairs of the three components to a number or a quote, which holds for all of their rates; pairs
    left out are zero. Or it is a full matrix, with rows for the domestic periods, the foreign periods and the FX rate.
    An invalid matrix is an error, unless `repair` asks for the nearest valid one. It is reduced to `factors`, with
    every variance and every correlation with the FX rate kept. `factors`, `scheme`, `max_step` and `repair` replace
    those of the two rate models. `params()` lists the components' in order.
    """

    def __init__(
        self,
        domestic: LiborMarketModel,
        foreign: LiborMarketModel,
        fx: FxBlackScholes,
        *,
        correlations: Any = None,
        factors: int = 7,
        scheme: str | None = None,
        max_step: float = 1.0,
        repair: bool = False,
    ) -> None:
        self._domestic = checks.instance(domestic, "domestic", LiborMarketModel, "a qlx.LiborMarketModel")
        self._foreign = checks.instance(foreign, "foreign", LiborMarketModel, "a qlx.LiborMarketModel")
        self._fx = checks.instance(fx, "fx", FxBlackScholes, "a qlx.FxBlackScholes")
        if {fx._domestic, fx._foreign} != {domestic.name, foreign.name}:
            raise InputError(f"fx is {fx.name}, but the rates are {domestic.name} and {foreign.name}; make them agree")
        self.name, self._currency, self._power = fx.name, domestic.name, 1 if fx._domestic == domestic.name else -1
        self._set_numerics(factors, 3, scheme, max_step, repair)
        self._pairs: dict[tuple[int, int], MarketNumber] = {}
        self._matrix = None
        if isinstance(correlations, Mapping | None):
            for key, value in (correlations or {}).items():
                self._add_pair(key, value)
        else:
            size, rows = len(domestic._fixings) + len(foreign._fixings) + 1, "each rate and for FX"
            self._matrix = matrix_of(correlations, "correlations, if not a dict,", size, rows)
        quotes = [source for number in self._pairs.values() for source in number.observables]
        super().__init__({}, [*(part.asObservable() for part in self._parts()), *quotes])
        if domestic._is_set() and foreign._is_set() and all(number.is_set() for number in self._pairs.values()):
            self._correlation(evaluation_serial())

    def calibrate(
        self,
        quotes: Mapping[Any, Any],
        *,
        options: Mapping[Any, Mapping[str, Any]] | None = None,
        unattainable: str = "raise",
        floor: float = 0.0,
        paths: int = 4096,
    ) -> CalibrationReport:
        """Calibrate each component in `quotes`, rates first, under this model's factors, and return one report.

        A rate model takes what its own `calibrate` takes, with the keywords of that in `options`. The FX rate takes
        `OptionQuote`s, and gets a volatility for the time up to each expiry; `unattainable` and `floor` are for it, as
        in `CrossAssetModel.calibrate`. FX options are priced with frozen weights, whose error a simulation of `paths`
        then removes; 0 leaves that out. After an error every component is as it was.
        """
        if not isinstance(quotes, Mapping) or not quotes:
            raise InputError("quotes must be a dict from components to their quotes")
        options = {} if options is None else options
        if not isinstance(options, Mapping) or any(key not in quotes or key is self._fx for key in options):
            raise InputError("options must be a dict from rate models in quotes to their keywords")
        recipes: dict[Any, Recipe] = {}
        remedy, paths = Remedy(unattainable, floor), checks.integer(paths, "paths", low=0, high=2**22)
        if 0 < paths < 1024:
            raise InputError(f"paths is {paths}, too few to correct anything; give at least 1,024, or 0")
        for part, listed in quotes.items():
            if self._place(part, "each key of quotes") == 2:
                recipes[part] = FxRecipe(
                    tuple(checks.sequence(listed, f"the quotes for {part.name}")), remedy, {}, paths
                )
                continue
            keywords = checks.instance(options.get(part, {}), f"the options for {part.name}", dict, "a dict")
            for name in keywords:
                checks.choice(name, f"an option for {part.name}", ("strike", "smoothness", "fit_shape"))
            recipes[part] = part._recipe(listed, **keywords)
        return self._calibrate(recipes)

    def _parts(self) -> Sequence[Parametrised]:
        return self._domestic, self._foreign, self._fx

    def _place(self, component: Any, name: str) -> int:
        for number, part in enumerate(self._parts()):
            if part is component:
                return number
        raise InputError(f"{name} must be one of the model's own three components")

    def _add_pair(self, key: Any, value: Any) -> None:
        if not isinstance(key, tuple) or len(key) != 2:
            raise InputError(f"each key of correlations must be a pair of components, not {key!r}")
        first, second = sorted(self._place(item, "each member of a key of correlations") for item in key)
        label = f"the correlation of {key[0].name} and {key[1].name}"
        if first == second or (first, second) in self._pairs:
            raise InputError(f"{label} is already given; leave it out")
        self._pairs[first, second] = MarketNumber(value, label, low=-1.0, high=1.0, kind="correlation")

    def _all_rates(self, today: int, trial: Trial) -> list[Rates]:
        return [self._domestic._rates(today, trial), self._foreign._rates(today, trial)]

    def _fx_volatility(self, today: int, trial: Trial) -> Steps:
        steps = trial.get(self._fx, self._fx._parameters)["volatility"].steps(today)
        return Steps(steps.times, tuple(self._power * value for value in steps.values))

    def _given_correlation(self, today: int) -> Array:
        curves = self._domestic, self._foreign
        if self._matrix is not None:
            live = np.array([*(d.serialNumber() > today for part in curves for d in part._fixings), True])
            return self._matrix[np.ix_(live, live)]
        blocks = [*(part._given_correlation(today) for part in curves), np.eye(1)]
        owners, between = np.repeat(range(3), [len(block) for block in blocks]), np.zeros((3, 3))
        for (first, second), number in self._pairs.items():
            between[first, second] = between[second, first] = number.value()
        result: Array = scipy.linalg.block_diag(*blocks) + between[np.ix_(owners, owners)]
        return result

    def _underlying(self, component: Any) -> Underlying:
        if component is not self._fx:
            raise InputError(f"the underlying must be the model's own {self.name} component")
        return self._fx._asset()

    def _prices(self, unit: str, times: Sequence[float], today: int) -> list[float]:
        if unit == self._currency:
            return self._domestic._prices(unit, times, today)
        if unit != self._foreign.name:
            raise InputError(
                f"the trade needs {unit}, but the model has only {self._currency} and {self._foreign.name}"
            )
        spot = self._fx._spot_today(today) ** self._power
        return [spot * value for value in self._foreign._prices(unit, times, today)]
