"""The asset's price as a function of its driver y, fitted to one expiry's options.

Prices are relative to today's forward, and y has unit variance over the step. The spot numeraire is known at the start
of the step, so an option's price depends on the lattice only through the law of the forward price there.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.polynomial.hermite_e import hermegauss

from qlx.core.dynamics.markov_functional.smile import Quotes
from qlx.core.dynamics.markov_functional.tables import cumulative, deposit, fit_spline, hermite, locate, spline_basis
from qlx.core.errors import CalibrationError
from qlx.core.numerics import kinks
from qlx.core.numerics.arrays import Array

FORMS = ("flexible", "exponential", "linear")
_KNOTS = 9
_STIFFNESS = 1e-3
_MOST_NODES = 500
_WIDEST_LINEAR = 0.25  # a step of more than this deviation would take the price below zero too often
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


@dataclass(frozen=True, eq=False)
class Form:
    """Straight lines between tabulated points: `logs` of the price at `drivers`, and the `means` of y that give the
    forwards whose logarithms are `forwards`.

    `deviation` is the step's at the money, `bend` is for `Step`, and `errors` are relative errors of volatility.
    """

    drivers: Array
    logs: Array
    forwards: Array
    means: Array
    deviation: float
    bend: float
    errors: Array

    def price(self, driver: Array) -> Array:
        return np.exp(np.interp(driver, self.drivers, self.logs))

    def mean(self, log_forward: Array) -> Array:
        return np.interp(log_forward, self.forwards, self.means)


def fit_form(kind: str, quotes: Quotes, log_forwards: Array, weights: Array, shared: float) -> Form:
    """The form that reprices `quotes`, given state prices `weights` of the forwards at the start of the step.

    `shared` is the part of the driver's variance that the rates' drivers explain.
    """
    at_the_money = float(np.interp(0.0, quotes.strikes, quotes.prices))
    vega = float(np.interp(0.0, quotes.strikes, quotes.vegas))
    mean = np.vdot(weights, log_forwards)
    spread = math.sqrt(max(np.vdot(weights * log_forwards, log_forwards) - mean**2, 0.0)) + 1e-6
    logs = np.linspace(mean - 7 * spread, mean + (7 + spread) * spread, 400)
    masses = deposit(*locate(log_forwards, logs), weights, logs.size)

    def excess(deviation: float) -> float:
        calls = _linear_calls(logs, deviation, shared) if kind == "linear" else _lognormal_calls(logs, deviation)
        return float(masses @ calls + (1 - masses @ np.exp(logs)) / 2) - at_the_money

    least, most = max(0.02 * spread, 1e-7), _WIDEST_LINEAR if kind == "linear" else 10.0
    if excess(most) < 0:
        raise CalibrationError(
            f"{quotes.label} is too volatile for the {kind} form, which could turn negative in one period; use the "
            "exponential form or shorter periods"
        )
    deviation = least if excess(least) > 0 else float(scipy.optimize.brentq(excess, least, most, xtol=1e-13))
    if kind == "flexible":
        return _flexible(quotes, logs, masses, deviation)
    ends = np.array([-60.0, 60.0])
    convexity = deviation**2 / 2 * (shared if kind == "linear" else 1.0)
    bend, errors = deviation if kind == "linear" else 0.0, np.where(quotes.strikes == 0, excess(deviation) / vega, 0.0)
    return Form(ends / deviation, ends, ends, (ends - convexity) / deviation, deviation, bend, errors)


def _lognormal_calls(logs: Array, deviation: float) -> Array:
    d = logs / deviation
    return np.exp(logs) * scipy.special.ndtr(d + deviation / 2) - scipy.special.ndtr(d - deviation / 2)


def _linear_calls(logs: Array, deviation: float, shared: float) -> Array:
    """Bachelier's formula for the driver's own noise, averaged over the lognormal part that the rates explain."""
    points, weights = hermegauss(24)
    common = deviation * math.sqrt(shared)
    forwards = np.exp(logs[:, None] + common * points - common**2 / 2)
    widths = forwards * deviation * math.sqrt(1 - shared)
    d = (forwards - 1) / widths
    return (widths * (d * scipy.special.ndtr(d) + np.exp(-(d**2) / 2) / _ROOT_TWO_PI)) @ weights / _ROOT_TWO_PI


def _flexible(quotes: Quotes, forwards: Array, masses: Array, deviation: float) -> Form:
    """The local deviation d log(price) / dy is the exponential of a spline in log(price), found by least squares."""
    strikes = np.log1p(quotes.strikes)
    margin = 16 * deviation
    low, high = min(forwards[0], strikes[0]) - margin, max(forwards[-1], strikes[-1]) + margin
    logs = np.linspace(low, high, min(math.ceil((high - low) / (0.3 * deviation)), _MOST_NODES))
    spacing, levels = logs[1] - logs[0], np.exp(logs)
    masses = deposit(*locate(forwards, logs), masses, logs.size)
    starts, masses = logs[masses != 0], masses[masses != 0]
    signs = np.where(quotes.strikes < 0, -1.0, 1.0)
    gains = signs[:, None] * (levels - 1 - quotes.strikes[:, None])
    payoffs = np.array([gain * kinks.indicator(gain) for gain in gains]) / quotes.vegas[:, None]
    targets, emphasis = quotes.prices / quotes.vegas, np.where(quotes.core, 1.0, 0.2)
    basis = spline_basis(logs, strikes[0], strikes[-1], _KNOTS)
    floor = spacing / 1.2  # a smaller local deviation would slip between the nodes

    def transition(means: Array, drivers: Array, slopes: Array) -> tuple[Array, Array]:
        gaps = drivers - means[:, None]
        density = np.exp(-0.5 * np.minimum(gaps * gaps, 200.0))
        density *= slopes
        density /= density.sum(axis=1, keepdims=True)
        gaps *= density
        return density, gaps

    def tabulate(knots: Array) -> tuple[Array, Array, Array, Array]:
        """y and dy / d log(price) at the nodes, and the log forward and its slope in the mean of y."""
        slopes = 1 / (floor + deviation * np.exp(basis @ knots))
        drivers = cumulative(slopes, spacing)
        density, tilted = transition(drivers, drivers, slopes)
        expected = density @ levels
        return drivers, slopes, np.log(expected), tilted @ levels / expected - tilted.sum(axis=1)

    def errors(knots: Array) -> tuple[Array, Array]:
        drivers, slopes, expected, rises = tabulate(knots)
        density, tilted = transition(hermite(starts, expected, drivers, 1 / rises), drivers, slopes)
        d_log_slopes = (floor * slopes - 1)[:, None] * basis
        d_drivers = cumulative(slopes[:, None] * d_log_slopes, spacing)
        d_expected = density @ (levels[:, None] * d_log_slopes) - tilted @ (levels[:, None] * d_drivers)
        d_means = -d_expected / (tilted @ levels)[:, None]
        law = masses @ density
        d_law = law[:, None] * d_log_slopes - (masses @ tilted)[:, None] * d_drivers
        d_law += tilted.T @ (masses[:, None] * d_means)
        residuals[:] = payoffs @ law - targets
        return residuals * emphasis, payoffs @ d_law * emphasis[:, None]

    residuals = np.zeros(strikes.size)
    knots = fit_spline(errors, np.full(_KNOTS, math.log(max(1 - floor / deviation, 0.1))), _STIFFNESS)
    errors(knots)
    drivers, slopes, expected, rises = tabulate(knots)
    # Fine tables, with straight wings from where the grid's edge starts to show.
    inner = slice(*np.searchsorted(logs, [low + 0.7 * margin, high - 0.7 * margin]))
    points = np.concatenate([[low - 60], np.linspace(low, high, 12 * logs.size), [high + 60]])
    at_points = hermite(points, logs, drivers, slopes)
    means = hermite(points, expected[inner], drivers[inner], 1 / rises[inner])
    return Form(at_points, points, points, means, deviation, 0.0, residuals)
