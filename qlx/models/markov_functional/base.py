"""What the Markov-functional models share: freezing, and the report of how the lattice fits."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import QuantLib as ql

from qlx.bridge.dates import evaluation_serial
from qlx.calibration.report import CalibrationReport, Fit
from qlx.core import checks
from qlx.core.dynamics.markov_functional.layers import Layer, calibrated
from qlx.core.dynamics.markov_functional.smile import Quotes
from qlx.core.dynamics.markov_functional.steps import marginal
from qlx.core.dynamics.markov_functional.system import MarkovSystem
from qlx.core.errors import UnsupportedError
from qlx.core.numerics import kinks
from qlx.core.numerics.arrays import Array
from qlx.models.base import Model
from qlx.models.markov_functional import states  # noqa: F401  (registers them, and the lattice)

_UNITS = (
    "Prices are per unit of annuity for rates and of the discounted forward for assets. Volatilities are normal for "
    "rates and Black for assets, on Act/365F time."
)


class MarkovModel(Model):
    """A model that samples its smiles again after each change, and calibrates a lattice when one is needed."""

    _calibrates_itself = True
    _frozen: tuple[tuple[int, int], MarkovSystem] | None = None

    @abstractmethod
    def _system(self, today: int) -> MarkovSystem: ...

    def _freeze(self, today: int) -> MarkovSystem:
        if self._frozen is None or self._frozen[0] != (today, self._signal.count):
            system = self._system(today)
            self._frozen = (today, self._signal.count), system
        return self._frozen[1]

    def numeraire(
        self,
        reference: "ql.Date | float",
        y: Any = 0.0,
        yts: ql.YieldTermStructureHandle | None = None,
        *,
        state: Any = None,
    ) -> float:
        """Under the terminal measure, the bond of the last date over its price today. See `zerobond`."""
        if not self._freeze(evaluation_serial()).domestic.terminal:
            raise UnsupportedError(
                "the spot numeraire depends on the whole path; only a terminal-measure model has one"
            )
        return super().numeraire(reference, y, yts, state=state)

    def calibration_report(self, *, accuracy: float = 1.0) -> CalibrationReport:
        """Options repriced on the lattice that `RollbackEngine` uses at `accuracy`, against the market's smiles.

        It has rates within two standard deviations, and assets from 10 to 90 delta. The model calibrates itself
        whenever its inputs change, so there is no need to call this first.
        """
        system = self._freeze(evaluation_serial())
        layers = calibrated(system, checks.number(accuracy, "accuracy", low=0.5, high=8.0))[1:]
        notes = [_UNITS]
        if system.approximate:
            notes.append("The calibration left out correlations over each last step; the errors include the effect.")
        if system.asset and system.asset.form != "flexible":
            notes.append(f"The {system.asset.form} form is fitted at the forward only.")
        return CalibrationReport(tuple(_fits(system, layers)), tuple(notes))


def _fits(system: MarkovSystem, layers: list[Layer]) -> Iterator[Fit]:
    for rates in filter(None, (system.domestic, system.foreign)):
        for period, layer in zip(rates.periods, layers, strict=False):
            rate, annuity = layer.rates[rates.currency]
            weights = layer.prices * annuity * (layer.asset if rates is system.foreign else 1.0)
            quotes, forward = period.smile.quotes, period.forward
            for strike, market, model in _repriced(quotes, rate, weights / weights.sum(), every=2):
                label = f"{quotes.label} at {forward + strike:.4%}"
                yield _fit(rates.currency, label, market, model, _normal_volatility(strike, layer.time))
    if system.asset:
        for quotes, layer in zip(system.asset.quotes, layers, strict=True):
            for strike, market, model in _repriced(quotes, layer.asset - 1, layer.prices, every=1):
                label = f"{quotes.label} at {1 + strike:.1%} of the forward"
                yield _fit(system.asset.unit, label, market, model, _black_volatility(strike, layer.time))


def _repriced(quotes: Quotes, level: Array, weights: Array, every: int) -> Iterator[tuple[float, float, float]]:
    weights = marginal(weights, level.shape)
    for position in np.flatnonzero(quotes.core):
        if position % every == 0:
            strike = float(quotes.strikes[position])
            gain = strike - level if strike < 0 else level - strike
            yield strike, float(quotes.prices[position]), float(np.vdot(weights, gain * kinks.indicator(gain)))


def _normal_volatility(strike: float, time: float) -> Callable[[float], float]:
    side = ql.Option.Put if strike < 0 else ql.Option.Call
    return lambda price: ql.bachelierBlackFormulaImpliedVol(side, strike, 0.0, time, price)


def _black_volatility(strike: float, time: float) -> Callable[[float], float]:
    side = ql.Option.Put if strike < 0 else ql.Option.Call
    terms = 1.0, 0.0, ql.nullDouble(), 1e-10
    return lambda price: ql.blackFormulaImpliedStdDev(side, 1 + strike, 1.0, price, *terms) / math.sqrt(time)


def _fit(component: str, label: str, market: float, model: float, implied: Callable[[float], float]) -> Fit:
    def volatility(price: float) -> float:
        try:
            return implied(price)
        except RuntimeError:
            return math.nan

    return Fit(component, label, market, model, volatility(market), volatility(model), "fitted")
