"""A Gaussian model's volatilities and correlations, from time series and then from options."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from qlx.bridge.dates import evaluation_serial
from qlx.calibration.helpers import LARGEST_LIKELY_NORMAL
from qlx.calibration.report import CalibrationReport
from qlx.core import checks
from qlx.core.dynamics.gaussian.correlations import Benchmark, Key
from qlx.core.dynamics.gaussian.system import Factor
from qlx.core.errors import CalibrationError, InputError, QlxWarning
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.correlations import nearest_correlation
from qlx.models.components import Component, Parameters, RateComponent
from qlx.models.cross_asset import CrossAssetModel
from qlx.models.gaussian import GaussianModel
from qlx.models.historical.drivers import Block, observed_blocks
from qlx.models.historical.estimates import Sampling, estimate_correlations, estimate_volatilities
from qlx.models.historical.report import Estimate, HistoricalReport
from qlx.models.parameters import Parameter

ESTIMATORS = ("factors", "bond-prices")


def calibrate_to_history(
    model: GaussianModel,
    histories: Mapping[Component, Any],
    *,
    benchmarks: Mapping[Component, Sequence[Any]] | None = None,
    estimator: str = "factors",
    step: int = 1,
    common_dates: bool = False,
    repair: bool = False,
    implied: Mapping[Component, Sequence[Any]] | None = None,
    options: Mapping[Component, Mapping[str, Any]] | None = None,
) -> HistoricalReport:
    """Set constant volatilities and correlations of a Gaussian `model` from time series. Reversions stay as they are.

    `histories` maps components to a `History`, or to a list of two for a spot and its curve. Drivers without a history
    keep their volatilities and correlations. A curve's moves become those of its factors: by least squares on all
    tenors, or so as to match the forward rates at `benchmarks`, one tenor for each factor. With dX the drivers' moves
    less their average drift,

        sigma_i^2 = sum dX_i^2 / sum dt,    rho_ij = sum dX_i dX_j / sqrt(sum dX_i^2 sum dX_j^2).

    `estimator="bond-prices"` sets correlations only, for curves of one factor. It uses the price of the zero bond
    nearest to the benchmark (by default ten years), and divides by the correlation that the model's own volatilities
    would give over the same dates if the drivers were one.

    Each pair uses every `step`th of the dates that it shares, or with `common_dates` that all the series share. A
    matrix that is not positive semi-definite raises `CalibrationError`, unless `repair` asks for the nearest that is.

    `implied` and `options` then go to `CrossAssetModel.calibrate`, so those components get their volatilities from
    options, under the historical correlations. After an error the model is as it was.
    """
    checks.instance(model, "model", GaussianModel, "a Gaussian model, such as a LinearGaussMarkov or a CrossAssetModel")
    parts, today = model._components, evaluation_serial()
    histories = by_component(histories, "histories", parts, "the model's own components")
    if not histories:
        raise InputError("histories is empty; give a History for at least one component")
    benchmarks = by_component(benchmarks, "benchmarks", histories, "components in histories")
    implied = by_component(implied, "implied", parts, "the model's own components")
    options = by_component(options, "options", implied, "components in implied")
    bonds = checks.choice(estimator, "estimator", ESTIMATORS) == "bond-prices"
    repair, step = checks.flag(repair, "repair"), checks.integer(step, "step", low=1, high=10_000)
    blocks = [
        block
        for part in parts
        if part in histories
        for block in observed_blocks(part, histories[part], benchmarks.get(part), today, bonds=bonds)
    ]
    sampling = Sampling(blocks, step, checks.flag(common_dates, "common_dates"))
    sizes, notes = ([], []) if bonds else estimate_volatilities(sampling)
    pairs, repairs = _valid(estimate_correlations(sampling, bonds=bonds), blocks, repair)
    if not sizes and not pairs:
        raise InputError('estimator="bond-prices" gives correlations only, so it needs the histories of two drivers')
    found = {item.names: item.value for item in (*sizes, *pairs)}
    trial = {part: _parameters(part, found, today, part in implied) for part in histories}

    before, correlations = {part: part._parameters for part in trial}, getattr(model, "_pairs", {})
    try:
        _install(model, trial, _cross_correlations(correlations, blocks, found))
        _check_whole(model, today)
        report = _calibrate_to_options(model, implied, options)
    except BaseException:
        _install(model, before, correlations)
        raise
    kept = [name for part in parts for name in part._driver_names() if not any(name in names for names in found)]
    notes = [*(note for block in blocks for note in block.notes), *notes, *repairs]
    notes += [f"No history, so left as they were: {', '.join(kept)}."] * bool(kept)
    notes += [f"Volatilities then fitted to options: {', '.join(part.name for part in implied)}."] * bool(implied)
    return HistoricalReport((*sizes, *pairs), tuple(notes), report)


def by_component(given: Any, name: str, allowed: Collection[Component], description: str) -> dict[Component, Any]:
    """`given`, if it is None or a dict whose keys are among `allowed`."""
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{name} must be a dict whose keys are {description}, not {type(given).__name__}")
    for key in given or {}:
        if not any(key is part for part in allowed):
            shown = getattr(key, "name", type(key).__name__)
            raise InputError(f"the keys of {name} must be {description}, and this {shown} is not one")
    return dict(given or {})


def _matrix(names: Sequence[str], found: Mapping[tuple[str, ...], float]) -> Array:
    return np.array([[1.0 if a == b else found.get((a, b), found.get((b, a))) for b in names] for a in names])


def _valid(pairs: list[Estimate], blocks: Sequence[Block], repair: bool) -> tuple[list[Estimate], list[str]]:
    """Correlations that form a correlation matrix, and a note if they had to be changed."""
    names = [driver.name for block in blocks for driver in block.drivers]
    matrix = _matrix(names, {item.names: item.value for item in pairs})
    if (smallest := np.linalg.eigvalsh(matrix)[0]) >= -1e-12:
        return pairs, []
    problem = f"the estimated correlations are not positive semi-definite (smallest eigenvalue {smallest:.3g})"
    if not repair:
        raise CalibrationError(
            f"{problem}, as can happen when each pair has its own dates or volatilities; "
            "pass common_dates=True, or repair=True for the nearest valid matrix"
        )
    nearest = np.clip(nearest_correlation(matrix), -1.0, 1.0)
    repaired = [replace(item, value=float(nearest[*map(names.index, item.names)])) for item in pairs]
    return repaired, [f"Repaired, as {problem}; the largest change is {np.abs(nearest - matrix).max():.4f}."]


def _parameters(part: Component, found: Mapping[tuple[str, ...], float], today: int, implied: bool) -> Parameters:
    """The component's parameters, with those replaced that were found."""
    parameters = dict(part._parameters)
    for driver in part._drivers(today, parameters):
        if (value := found.get((driver.name,))) is None:
            continue
        if isinstance(driver, Factor) and (driver.reversion.times or not driver.hull_white):
            if implied:
                continue
            raise InputError(
                f"a historical volatility needs {part.name} to have a constant reversion and a volatility, not alpha; "
                'give it those, list it in implied, or estimate correlations only with estimator="bond-prices"'
            )
        key = "volatility" if driver.name == part.name else f"volatility {driver.name[len(part.name) + 1 : -1]}"
        shown = f"the history gives {driver.name} a volatility of {value:.3g}"
        if value > parameters[key].high:
            raise CalibrationError(
                f"{shown}, above the limit of {parameters[key].high:g}; check that rates are decimals and prices are "
                "levels, and that the reversions of several factors lie well apart"
            )
        if isinstance(part, RateComponent) and value > LARGEST_LIKELY_NORMAL:
            message = f"{shown}; check that its rates are decimals, and its reversions well apart"
            warnings.warn(message, QlxWarning, stacklevel=2)
        parameters[key] = parameters[key].replaced(value)
    for pair, key in part._own_pairs().items():
        if pair in found:
            parameters[key] = parameters[key].replaced(found[pair])
    return parameters


def _cross_correlations(
    existing: Mapping[tuple[Key, Key], Parameter], blocks: Sequence[Block], found: Mapping[tuple[str, ...], float]
) -> dict[tuple[Key, Key], Parameter]:
    """The correlations that no component holds: those found, and the existing ones of drivers without a history.

    A curve with benchmarks is keyed by them, so that its correlations outlast a surface fit of its factors.
    """
    names = [driver.name for block in blocks for driver in block.drivers]
    keys: list[Key] = list(names)
    weights = np.eye(len(names))
    for block in blocks:
        if isinstance(block.part, RateComponent) and block.benchmarks is not None and len(block.drivers) > 1:
            own = tuple(driver.name for driver in block.drivers)
            rows = slice(first := names.index(own[0]), first + len(own))
            keys[rows] = [Benchmark(block.part.name, own, float(tenor)) for tenor in block.benchmarks]
            weights[rows, rows] = np.exp(-np.outer(block.benchmarks, block.reversions)) * [found[n,] for n in own]
    covariance = weights @ _matrix(names, found) @ weights.T
    matrix = np.clip(covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance))), -1.0, 1.0)
    held = {pair for block in blocks for pair in block.part._own_pairs()}
    result = {
        pair: value
        for pair, value in existing.items()
        if not all((key.factors[0] if isinstance(key, Benchmark) else key) in names for key in pair)
    }
    for i, j in combinations(range(len(names)), 2):
        if (names[i], names[j]) not in held:
            label = f"the correlation of {keys[i]} and {keys[j]}"
            result[keys[i], keys[j]] = Parameter(float(matrix[i, j]), label, low=-1.0, high=1.0, kind="correlation")
    return result


def _install(model: GaussianModel, trial: Mapping[Component, Parameters], pairs: Any) -> None:
    for part, parameters in trial.items():
        part._set_parameters(parameters)
    if isinstance(model, CrossAssetModel):
        model._pairs = pairs
        model._signal.trigger()


def _check_whole(model: GaussianModel, today: int) -> None:
    try:
        model._system(today)
    except InputError as error:
        raise CalibrationError(
            f"the estimates do not fit with the parameters that have no history; give those one too: {error}"
        ) from None


def _calibrate_to_options(
    model: Any, implied: Mapping[Any, Any], options: Mapping[Any, Any]
) -> CalibrationReport | None:
    if not implied:
        return None
    whole = model if isinstance(model, CrossAssetModel) else CrossAssetModel([model])
    return whole.calibrate(implied, options=options)
