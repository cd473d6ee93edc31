"""The calibrated lattice: a layer of nodes for today and for each fixing time."""

import math
import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qlx.core.dynamics.markov_functional.forms import Form, fit_form
from qlx.core.dynamics.markov_functional.steps import Grid, Resolution, Step, marginal
from qlx.core.dynamics.markov_functional.system import Asset, MarkovSystem, Period
from qlx.core.dynamics.markov_functional.tables import bell, normal_scores
from qlx.core.errors import CalibrationError, InputError, QlxWarning
from qlx.core.numerics.arrays import Array

MAX_NODES = 50_000_000
_LEAST_GROWTH = 0.25  # a floor on a period's growth, reached only far out in a normal wing
_EDGE = 1.0  # deviations from the grid's edge in which state prices are not trusted
_MISFIT, _ROUGH_MISFIT = 0.005, 0.05  # in standard deviations: the most by which a lattice may miss a smile
_KEPT_LATTICES = 2


@dataclass(eq=False)
class Layer:
    """The nodes at `time`. Values are in units of the numeraire then, and `prices` turn them into values today.

    `step` leads here from the layer before. `bond` and `asset` are the claims on the period's start, and `discount` is
    the numeraire over the next one. `rates` has, for each currency, the rate less its forward and its annuity.
    """

    time: float
    grid: Grid
    step: Step | None
    prices: Array
    bond: Array
    discount: Any = 1.0
    asset: Any = 1.0
    foreign_discount: Any = 1.0
    form: Form | None = None
    rates: dict[str, tuple[Array, Any]] = field(default_factory=dict)

    def log_forward(self) -> Array:
        """The asset's, for the next fixing."""
        return np.log(self.asset * (self.foreign_discount / self.discount))


def calibrated(system: MarkovSystem, accuracy: float) -> list[Layer]:
    """The layers of `system`, which keeps the latest ones."""
    layers: list[Layer] | None = system.calibrated.get(accuracy)
    if layers is None:
        resolution = Resolution.of(len(system.correlations), accuracy)
        nodes = math.prod(resolution.nodes) * len(system.fixings)
        if nodes > MAX_NODES:
            raise InputError(
                f"the lattice would have {nodes:,} nodes, past the limit of {MAX_NODES:,}; lower the accuracy or use "
                "fewer periods"
            )
        for old in list(system.calibrated)[: 1 - _KEPT_LATTICES]:
            system.calibrated.pop(old, None)
        layers = _forward(system, resolution)
        if system.domestic.terminal:
            _backward(system, layers, resolution)
        system.calibrated[accuracy] = layers
    return layers


def inserted(system: MarkovSystem, last: Layer, time: float, fixing: Layer, resolution: Resolution) -> Layer:
    """The layer after `last` on a lattice with further times: one before the model's layer `fixing`, or that itself.

    Splitting a step moves the state prices a little, so the claims are scaled to reprice exactly again.
    """
    onto = fixing.grid if time == fixing.time else None
    whole = onto and (not last.time or last.time in system.fixings)
    layer = fixing if whole else _advanced(system, last, time, fixing.form, resolution, onto)
    assert layer.step
    prices = layer.step.spread(last.prices * last.discount)
    if not onto:
        return replace(layer, prices=prices, form=None)
    bond, asset = (values / (prices * values).sum() for values in (fixing.bond, fixing.asset))
    return replace(fixing, step=layer.step, prices=prices, bond=bond, asset=asset)


def _advanced(
    system: MarkovSystem, layer: Layer, time: float, form: Form | None, resolution: Resolution, onto: Grid | None = None
) -> Layer:
    """The nodes at `time` that follow `layer`, as yet without prices. `form` is the asset's at the next fixing.

    The asset's whole drift up to that fixing is taken on leaving a fixing, so the drivers stay Markov in between.
    """
    means, covariance = layer.grid.drivers(), system.covariance(layer.time, time)
    measures = [layer.prices * layer.discount]
    if form:
        if layer.form or not layer.time:
            means[-1] = form.mean(layer.log_forward())
        measures.append(measures[0] * form.price(means[-1]))
    step = Step(means, covariance, onto or (measures, resolution), bend=form.bend if form else 0.0)
    return Layer(time, step.grid, step, np.empty(0), np.ones(step.grid.driver(0).shape), form=form)


def _forward(system: MarkovSystem, resolution: Resolution) -> list[Layer]:
    """State prices from date to date. Under the spot measure they fix each date's functionals on the way."""
    origin = np.ones([1] * len(resolution.nodes))
    layers = [Layer(0.0, Grid.origin(origin.ndim), None, origin, origin, asset=origin)]
    domestic, foreign, asset = system.domestic, system.foreign, system.asset
    for number, time in enumerate(system.fixings):
        last = layers[-1]
        form = _fit_asset(system, asset, last, number) if asset else None
        layer = _advanced(system, last, time, form, resolution)
        assert layer.step
        if form:
            layer.asset = form.price(layer.grid.driver(origin.ndim - 1))
            if not system.approximate:
                _solve_drift(last, layer, form)
        layer.prices = layer.step.spread(last.prices * last.discount)
        if asset:
            forward = float(np.vdot(layer.prices, layer.asset))
            _require_resolved(forward - 1, 2e-3, asset.quotes[number].label)
            layer.asset /= forward
        if number < len(domestic.periods) and not domestic.terminal:
            weights, driver = marginal(layer.prices, layer.bond.shape), layer.grid.driver(0)
            scores = normal_scores(driver, driver.ravel(), weights.ravel(), resolution.reach - _EDGE)
            layer.discount, rate = _fix_rate(domestic.periods[number], scores, weights)
            layer.rates[domestic.currency] = rate, layer.discount
        if foreign and number < len(foreign.periods):
            weights = (layer.prices * layer.asset).sum(axis=-1, keepdims=True)
            scores = _foreign_scores(system, last, layer, weights, resolution)
            layer.foreign_discount, rate = _fix_rate(foreign.periods[number], scores, weights, system.approximate)
            layer.rates[foreign.currency] = rate, layer.foreign_discount
        layers.append(layer)
    return layers


def _fit_asset(system: MarkovSystem, asset: Asset, last: Layer, number: int) -> Form:
    covariance, quotes = system.covariance(last.time, system.fixings[number]), asset.quotes[number]
    shared = max(1 - np.linalg.cholesky(covariance)[-1, -1] ** 2, 0.0)
    form = fit_form(asset.form, quotes, last.log_forward(), last.prices * last.discount, shared)
    errors = np.abs(form.errors) * quotes.core
    if not errors.max() <= asset.tolerances[number]:
        message = (
            f"{quotes.label} is unattainable at {1 + quotes.strikes[errors.argmax()]:.1%} of the forward, by "
            f"{errors.max():.2%} of its volatility: either earlier expiries and the rates give too much variance, "
            "or the smile bends more sharply than the form can"
        )
        if not asset.repair:
            raise CalibrationError(f"{message}; check the quotes and correlations, or pass repair=True")
        warnings.warn(f"{message}; the nearest fit is used", QlxWarning, stacklevel=2)
    return form


def _solve_drift(last: Layer, layer: Layer, form: Form) -> None:
    """A Newton step on the drift, so that the lattice's own expectation of the price is each node's forward."""
    assert layer.step
    wanted = last.log_forward()
    reached = np.log(np.maximum(layer.step.expect(layer.asset), 1e-300))
    layer.step.shift(form.mean(wanted) - form.mean(np.clip(reached, wanted - 0.02, wanted + 0.02)))


def _foreign_scores(system: MarkovSystem, last: Layer, layer: Layer, weights: Array, resolution: Resolution) -> Array:
    """The foreign driver's scores under the foreign measure, whose state prices are the domestic ones times FX.

    The approximation takes those of the layer before, and leaves out the correlation with FX over the last step.
    """
    driver = layer.grid.driver(1)
    mean = np.vdot(weights, driver)
    reach = resolution.reach * math.sqrt(np.vdot(weights, (driver - mean) ** 2))
    nodes = np.linspace(mean - reach, mean + reach, 2 * resolution.nodes[1])
    source, deviation = layer.grid, 0.0
    if system.approximate:
        source, deviation = last.grid, math.sqrt(system.covariance(last.time, layer.time)[1, 1])
        weights = (last.prices * last.asset * last.foreign_discount).sum(axis=-1)
    spacing = float(np.ptp(source.axes[1])) / max(source.axes[1].size - 1, 1) or deviation / 2
    density = bell(nodes[:, None] - source.driver(1).ravel(), spacing, deviation) @ weights.ravel()
    return normal_scores(driver, nodes, density, resolution.reach - _EDGE)


def _fix_rate(period: Period, scores: Array, weights: Array, rough: bool = False) -> tuple[Array, Array]:
    """The period's discount and rate that match digitals in arrears, scaled so that the bond reprices exactly."""
    growth = np.maximum(1 + period.gearing * period.smile.quantile_in_arrears(scores, period.gearing), _LEAST_GROWTH)
    scale = float(np.vdot(weights, 1 / growth))
    discount, rate = 1 / (growth * scale), (growth * scale - 1) / period.gearing
    _require_smile(period, rate, weights * discount, _ROUGH_MISFIT if rough else _MISFIT)
    return discount, rate


def _backward(system: MarkovSystem, layers: list[Layer], resolution: Resolution) -> None:
    """The terminal measure's bonds, from the last date back: each date's rate matches its digital options."""
    rates = system.domestic
    later = np.zeros((layers[-1].bond.size, 2))  # the annuity and the floating leg from the next date on
    for period, layer, following in reversed(list(zip(rates.periods, layers[1:], layers[2:], strict=False))):
        assert following.step
        carried = np.outer(following.bond, [period.annuity, period.closing]) + (later if rates.coterminal else 0.0)
        annuity, rest = (following.step.expect(column) for column in carried.T)
        annuity = np.maximum(annuity, 1e-300)
        weights, driver = layer.prices * annuity, layer.grid.axes[0]
        rate = period.smile.quantile(normal_scores(driver, driver, weights, resolution.reach - _EDGE))
        least = _LEAST_GROWTH * following.step.expect(following.bond)
        bond = np.maximum(((period.forward + rate) * annuity - rest) / period.opening, least)
        layer.bond = bond / (layer.prices @ bond)
        later = np.column_stack([annuity, period.opening * layer.bond + rest])
        rate = later[:, 1] / annuity - period.forward
        _require_smile(period, rate, weights, _MISFIT)
        layer.rates[rates.currency] = rate, annuity


def _require_smile(period: Period, rate: Array, weights: Array, tolerance: float) -> None:
    _require_resolved(period.smile.misfit(rate, weights), tolerance, period.smile.quotes.label)


def _require_resolved(error: float, tolerance: float, label: str) -> None:
    if not abs(error) <= tolerance:
        raise CalibrationError(
            f"the lattice cannot hold the tails of {label}, and misses it by {abs(error):.1%}; raise the accuracy, "
            "read fewer deviations of the smiles or, under the terminal measure, use the spot measure"
        )
