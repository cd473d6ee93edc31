"""Calibration of a LIBOR market model's components, and the response of its volatilities to their quotes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import starmap
from typing import Any

import numpy as np
import QuantLib as ql
import scipy

from qlx.bridge.dates import evaluation_serial
from qlx.calibration.bootstrap import bootstrap
from qlx.calibration.helpers import rate_targets
from qlx.calibration.libor_market import Basket, CapletQuote, read_fx_option, read_options
from qlx.calibration.report import CalibrationReport, combined
from qlx.calibration.targets import Shifted, Target, option_target, unshifted
from qlx.core.dynamics.libor_market.frozen import FrozenOption, frozen_price
from qlx.core.dynamics.libor_market.system import LiborSystem
from qlx.core.errors import InputError
from qlx.core.methods.monte_carlo.freezing_error import freezing_errors
from qlx.core.numerics.arrays import Array
from qlx.models.gaussian import Recipe
from qlx.models.parameters import Parameter, PiecewiseConstant

_FROZEN = "model prices hold the weights of the forward rates at today's, which is exact for caplets only."
_CORRECTIONS = 2  # each leaves about a tenth of the error


@dataclass(frozen=True)
class FxRecipe(Recipe):
    """With the number of `paths` that correct the frozen weights."""

    paths: int


class Fitter:
    """Works on the components of `model`, and changes none of them: `trial` collects their new parameters."""

    def __init__(self, model: Any) -> None:
        self._model, self._today = model, evaluation_serial()
        self._curves = list(model._parts()[:2])
        self.trial: dict[Any, Mapping[str, Parameter]] = {}

    def fit(
        self, recipes: Mapping[Any, Recipe], shifts: Mapping[Any, Sequence[float]] | None = None
    ) -> CalibrationReport:
        """Rates first, then FX. `shifts` are added to the volatilities of a component's quotes."""
        reports = []
        for part in filter(recipes.__contains__, self._model._parts()):
            recipe = recipes[part]
            if shifts and part in shifts:
                recipe = replace(recipe, quotes=tuple(starmap(Shifted, zip(recipe.quotes, shifts[part], strict=True))))
            reports.append(self._fit_rates(part, recipe) if part in self._curves else self._fit_fx(part, recipe))
        return combined(reports)

    def _system(self) -> LiborSystem:
        system: LiborSystem = self._model._system(self._today, self.trial)
        return system

    def _set(self, part: Any, **terms: Any) -> None:
        current = self.trial.get(part, part._parameters)
        self.trial[part] = {**current, **{name: current[name].replaced(term) for name, term in terms.items()}}

    def _basket(self, part: Any, recipe: Recipe, system: LiborSystem) -> Basket:
        number, rates = self._curves.index(part), part._rates(self._today, self.trial)
        targets: list[Target] = []
        options = []
        for caplet, shift in map(unshifted, recipe.quotes):
            if isinstance(caplet, CapletQuote) and (j := caplet.number - rates.first + 1) > 0:
                annuity = rates.accruals[j] * rates.curve.discounts[j + 1]
                targets.append(caplet.target(rates.forwards[j], annuity, shift))
                _, side, value = targets[-1].instrument
                level = side * rates.curve.shares[j] * (annuity / rates.accruals[j] + annuity * rates.forwards[j])
                weights = (np.arange(system.roots.shape[1]) == system.rows(number).start + j) * 1.0
                options.append([FrozenOption(value, level, weights, rates.curve.fixings[j])])
        if not targets:
            targets = rate_targets(recipe.quotes, part._index.currency(), part._curve, part._index)
            options = [read_options(target, system, number, part._market) for target in targets]
        return Basket(targets, options, system.rows(number), recipe.options["smoothness"])

    def _fit_rates(self, part: Any, recipe: Recipe) -> CalibrationReport:
        dates, first = part._dates[1:-1], part._first_live(self._today)
        self._set(part, scaling=PiecewiseConstant(dates, [1.0] * (len(dates) + 1)))
        basket = self._basket(part, recipe, self._system())
        notes = [f"{part.name}: {_FROZEN}", *([self._fit_shape(part, basket)] if recipe.options["fit_shape"] else [])]
        scalings = basket.fit(self._system(), part.name).tolist()
        self._set(part, scaling=PiecewiseConstant(dates, scalings[:1] * first + scalings))
        status = "fitted" if basket.exact else "least squares"
        if not basket.exact:
            notes.append(f"{part.name}: fitted by least squares, with a smoothness of {basket.smoothness:g}.")
        rows = zip(basket.targets, basket.prices(self._system())[0].tolist(), strict=True)
        return CalibrationReport(tuple(target.fit(part.name, price, status) for target, price in rows), tuple(notes))

    def _fit_shape(self, part: Any, basket: Basket) -> str:
        """With all scalings one. The unknowns are a + d, b, c and d, whose signs keep the volatility positive."""
        if "a" not in part._parameters or len(basket.targets) < 4:
            raise InputError(
                f"fit_shape needs at least four quotes, and a {part.name} volatility given as (a, b, c, d)"
            )

        def misfit(x: Array) -> Array:
            self._set(part, a=x[0] - x[3], b=x[1], c=x[2], d=x[3])
            return basket.prices(self._system())[1]

        a, b, c, d = (part._parameters[name].values()[0] for name in "abcd")
        low, high = np.array([1e-4, 0.0, 0.1, 1e-4]), np.array([1.0, 0.5, 5.0, 1.0])
        start = np.clip([a + d, b, c, d], low, high)
        misfit(scipy.optimize.least_squares(misfit, start, bounds=(low, high), x_scale="jac").x)
        values = ", ".join(f"{name} = {self.trial[part][name].values()[0]:.6g}" for name in "abcd")
        return f"{part.name}: {values} fit best before scaling."

    def _fx_targets(self, part: Any, recipe: Recipe, system: LiborSystem) -> dict[Target, list[FrozenOption]]:
        targets = [option_target(quote, part._asset(), self._model._prices) for quote in recipe.quotes]
        return {target: read_fx_option(target, system, self._model._prices) for target in targets}

    def _fit_fx(self, part: Any, recipe: Recipe) -> CalibrationReport:
        model, today = self._model, self._today
        rates, options = model._all_rates(today, self.trial), self._fx_targets(part, recipe, self._system())
        errors = dict.fromkeys(options, 0.0)

        def price(group: Sequence[Target], dates: Sequence[ql.Date], values: Sequence[float]) -> Array:
            self._set(part, volatility=PiecewiseConstant(dates, values))
            system = model._assemble(today, rates, model._fx_volatility(today, self.trial))
            return np.array([frozen_price(system, options[target])[0] + errors[target] for target in group])

        highest, paths = part._parameters["volatility"].high, getattr(recipe, "paths", 0)
        for remaining in reversed(range(1 + _CORRECTIONS * bool(paths))):
            solved = bootstrap(part.name, [*options], price, guess=0.1, highest=highest, remedy=recipe.remedy)
            self._set(part, volatility=PiecewiseConstant(solved.dates, solved.values))
            if remaining:
                found = freezing_errors(self._system(), [item[0] for item in options.values()], part._foreign, paths)
                errors.update(zip(options, found.tolist(), strict=True))
        corrected = f"model prices have frozen weights, corrected by a simulation of {paths:,} paths."
        notes = f"{part.name}: {corrected if paths else _FROZEN}", *solved.report.notes
        return CalibrationReport(solved.report.fits, notes)

    def quote_vegas(self, recipes: Mapping[Any, Recipe], sizes: Array, fx: Array) -> dict[str, tuple[list[str], Array]]:
        """By component, the labels of its quotes and the derivatives by them, each with all other quotes held still.

        `sizes` are the derivatives by the logarithm of each rate's volatility, and `fx` by that of the FX volatility
        in each period. Their last axis is carried through.
        """
        system, result = self._model._freeze(self._today), {}
        for part, recipe in reversed([*recipes.items()]):
            if part in self._curves:
                basket = self._basket(part, recipe, system)
                response = basket.response(system, part._rates(self._today, {}).scalings[1:])
                result[part.name] = [target.label for target in basket.targets], response.T @ sizes[basket.rows]
                continue
            options = self._fx_targets(part, recipe, system)
            slopes = np.array([frozen_price(system, item)[1] / target.vega for target, item in options.items()])
            if recipe.remedy.unattainable != "raise":
                fits = Fitter(self._model)._fit_fx(part, recipe).fits
                ignored = {fit.instrument for fit in fits if fit.status in ("skipped", "floored")}
                slopes[[target.label in ignored for target in options]] = 0.0
            knots = part._parameters["volatility"].steps(self._today).times
            expiries = [item[0].time for item, row in zip(options.values(), slopes, strict=True) if row.any()]
            pieces = np.searchsorted(knots, system.times) == np.unique(np.searchsorted(knots, expiries))[:, None]
            vegas = np.linalg.pinv(pieces @ slopes[:, :, -1].T) @ (pieces @ fx)
            # A rate's volatility moves the FX options too, and the FX volatility then gives way to keep them.
            sizes = sizes - slopes.sum(axis=1).T @ vegas
            result[part.name] = [target.label for target in options], vegas
        return dict(reversed(result.items()))
