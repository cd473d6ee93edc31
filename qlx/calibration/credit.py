"""Hazard rates fitted to default swaps, and the volatility that keeps a normal hazard rate positive."""

import datetime
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from qlx.core.dynamics.credit.survival import hazard_moments
from qlx.core.dynamics.credit.system import Name
from qlx.core.dynamics.gaussian.system import GaussianSystem
from qlx.core.errors import CalibrationError
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.steps import Steps
from qlx.presentation import Column, Table, Tabular

MAX_SCALE = 1000.0
_SPREAD_TOLERANCE = 1e-9
_MAX_ROUNDS = 30


class SpreadFit(NamedTuple):
    """`error` is the swap's value to a protection buyer over its annuity: a running spread, as a decimal."""

    maturity: datetime.date
    hazard_scale: float
    error_before: float
    error: float


@dataclass(frozen=True)
class CreditReport(Tabular):
    """A row of `fits` for each default swap, and the number of `rounds` in which the model was rebuilt."""

    name: str
    fits: tuple[SpreadFit, ...]
    rounds: int

    @property
    def max_error(self) -> float:
        """The largest absolute error, as a decimal spread."""
        return max(abs(fit.error) for fit in self.fits)

    def _table(self) -> Table:
        columns = [
            Column("maturity", "Maturity"),
            Column("hazard_scale", "Hazard scale", ".6f"),
            Column("error_before_bp", "Error before, bp", "z.4f"),
            Column("error_bp", "Error, bp", "z.4f"),
        ]
        rows = [(fit.maturity, fit.hazard_scale, fit.error_before * 1e4, fit.error * 1e4) for fit in self.fits]
        return Table(columns, rows, [("Name", self.name), ("Rounds", str(self.rounds))])


def fit_scales(
    errors: Callable[[Array], Array],
    model: Callable[[Array], Array],
    curve: Callable[[Array], Array],
    labels: Sequence[str],
) -> tuple[Array, Array, Array, int]:
    """The hazard scales that zero the swaps' `errors`, the errors before and after, and the number of rounds.

    `errors` takes survival probabilities, which `model` gives dearly and `curve` cheaply, both from the scales. Their
    ratio holds the correlations and hardly depends on the scales, so each round keeps it and fits the curve alone.
    """
    scales, history = np.ones(len(labels)), []
    for rounds in range(1, _MAX_ROUNDS + 1):
        probabilities = model(scales)
        history.append(errors(probabilities))
        if np.abs(history[-1]).max() < _SPREAD_TOLERANCE:
            return scales, history[0], history[-1], rounds
        ratios = probabilities / curve(scales)
        fit = scipy.optimize.least_squares(
            lambda trial, ratios=ratios: 1e4 * errors(ratios * curve(trial)),
            scales,
            bounds=(0.0, MAX_SCALE),
            method="dogbox",
            xtol=1e-13,
            ftol=1e-13,
            gtol=1e-13,
        )
        if np.abs(fit.x - scales).max() < 1e-12:
            break
        scales = fit.x
    stuck = np.flatnonzero((scales == 0) | (scales == MAX_SCALE))
    worst = int(stuck[0] if stuck.size else np.abs(history[-1]).argmax())
    raise CalibrationError(
        f"no positive hazard rate reprices {labels[worst]}, which stays {history[-1][worst] * 1e4:.2f} bp off; check "
        "its quote against the shorter ones, and the recovery rate"
    )


def _without_idle_days(name: Name) -> Name:
    """A day counter such as 30/360 gives some days no hazard at all. Such a curve is averaged over four weeks."""
    if not ((np.diff(name.hazards) < 1e-14) & (np.diff(name.times) < 7 / 365)).any():
        return name
    times = np.linspace(0.0, name.times[-1], int(name.times[-1] * 13) + 2)
    return replace(name, times=tuple(times.tolist()), hazards=tuple(name.cumulative(times).tolist()))


def capped_volatility(system: GaussianSystem, name: Name, days: Sequence[int], probability: float) -> list[float]:
    """The name's volatility up to each of `days`, lowered as little as keeps P(hazard rate < 0) within `probability`.

    Periods are settled in order. Each gets the most that passes on every later day if no volatility were to follow, so
    a later fall of the curve is allowed for. The mean and the variance are quadratic in that one number.
    """
    row = next(row for row, driver in enumerate(system.drivers) if driver.name == name.name)
    ends, name = np.array(days) / 365, _without_idle_days(name)
    given = system.drivers[row].volatility(ends - 0.5 / 365)
    nodes = [round(time * 365) + 1 for time in name.times[1:]]
    tests = np.unique([day for day in (*days, *nodes, *range(15, days[-1], 15)) if day <= days[-1]]) / 365
    margin, values = -scipy.special.ndtri(probability), np.zeros(len(days))

    def moments(k: int, value: float) -> Array:
        values[k] = value
        driver = replace(system.drivers[row], volatility=Steps(tuple(ends[:-1]), tuple(values)))
        trial = replace(system, drivers=(*system.drivers[:row], driver, *system.drivers[row + 1 :]))
        return np.array(hazard_moments(trial, name, tests[tests > (ends[k - 1] if k else 0.0)]))

    def passes(mean: Array, variance: Array) -> bool:
        return bool((mean >= margin * np.sqrt(np.maximum(variance, 0.0)) - 1e-12).all())

    for k, most in enumerate(given):
        if not passes(*(full := moments(k, most))):
            none, half = moments(k, 0.0), moments(k, most / 2)
            bend, low, high = 2 * (full - 2 * half + none), 0.0, 1.0
            for _ in range(40):
                share = (low + high) / 2
                within = passes(*(none + share * (full - none - bend) + share**2 * bend))
                low, high = (share, high) if within else (low, share)
            values[k] = most * low
    return values.tolist()
