"""A rate's smile as a distribution: its quantile function, fitted to option prices."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from qlx.core.dynamics.markov_functional.tables import cumulative, fit_spline, hermite, spline_basis
from qlx.core.numerics.arrays import Array

_SCORES = np.linspace(-9.0, 9.0, 361)
_SPACING = float(_SCORES[1] - _SCORES[0])
_ABOVE = np.array([math.erfc(score / math.sqrt(2)) / 2 for score in _SCORES])
_BELOW = _ABOVE[::-1]
_KNOTS = 21
_STIFFNESS = 3e-4


@dataclass(frozen=True, eq=False)
class Quotes:
    """Out-of-the-money options on one expiry, undiscounted. Strikes are less the forward, and increase.

    `vegas` are per unit of relative change in volatility. `core` marks the strikes on which a fit is judged.
    """

    label: str
    strikes: Array
    prices: Array
    vegas: Array
    core: "np.ndarray"

    def probabilities(self) -> Array:
        """The probability of ending below the middle of each pair of strikes."""
        return np.diff(self.prices + np.maximum(self.strikes, 0.0)) / np.diff(self.strikes)

    def arbitrage(self) -> tuple[float, str] | None:
        """The strike nearest the money at which the prices allow an arbitrage, and its kind."""
        below = self.probabilities()
        found = [(self.strikes[i + 1], "a butterfly") for i in np.flatnonzero(np.diff(below) < -1e-7)]
        found += [(self.strikes[i + 1], "a put spread") for i in np.flatnonzero(below < -1e-7)]
        found += [(self.strikes[i], "a call spread") for i in np.flatnonzero(below > 1 + 1e-7)]
        return min(found, key=lambda item: abs(item[0]), default=None)


class Smile:
    """The rate less its forward is q(u), for a standard normal u under the annuity's measure.

    log q' is a spline, and constant beyond the quotes. So q increases whatever the quotes are: the wings are those of
    normal distributions, and there is no arbitrage anywhere. `errors` are the fit's, relative to each volatility.
    """

    def __init__(self, quotes: Quotes) -> None:
        self.quotes = quotes
        scale = float(np.interp(0.0, quotes.strikes, quotes.prices)) * math.sqrt(2 * math.pi)
        strikes, prices = quotes.strikes / scale, quotes.prices / scale
        # Far options have almost no vega, and their volatilities hardly matter.
        weights = np.where(quotes.core, 1.0, 0.3) / (quotes.vegas / scale + np.where(quotes.core, 1e-4, 2e-3))
        scores = scipy.special.ndtri(np.maximum.accumulate(np.clip(quotes.probabilities(), 1e-6, 1 - 1e-6)))
        low, high = min(scores[0], -1.0) - 0.2, max(scores[-1], 1.0) + 0.2
        basis = spline_basis(_SCORES, low, high, _KNOTS)

        def errors(knots: Array) -> tuple[Array, Array]:
            slopes = self._tabulate(np.exp(basis @ knots))
            at = np.interp(strikes, self._levels, _SCORES)[:, None]
            # The covariance of two digitals: how each slope moves an option's price.
            influence = np.minimum(scipy.special.ndtr(at) * _ABOVE, scipy.special.ndtr(-at) * _BELOW)
            jacobian = influence @ (basis * (_SPACING * slopes)[:, None])
            return (self._prices(strikes) - prices) * weights, jacobian * weights[:, None]

        gaps = np.diff(scores)
        rough = np.log((strikes[2:] - strikes[:-2]) / 2 / np.maximum(gaps, 1e-300))[gaps > 0.02]
        middles = ((scores[1:] + scores[:-1]) / 2)[gaps > 0.02]
        start = np.interp(np.linspace(low, high, _KNOTS), middles, rough) if rough.size else np.zeros(_KNOTS)
        self._tabulate(scale * np.exp(basis @ fit_spline(errors, start, _STIFFNESS)))
        self.errors = (self._prices(quotes.strikes) - quotes.prices) / np.maximum(quotes.vegas, 1e-300)

    def _tabulate(self, slopes: Array) -> Array:
        self._slopes = slopes
        self._puts = cumulative(slopes * _BELOW, _SPACING)
        self._calls = cumulative((slopes * _ABOVE)[::-1], _SPACING)[::-1]
        self._levels = self._puts - self._calls
        return slopes

    def _prices(self, strikes: Array) -> Array:
        return hermite(strikes, self._levels, self._puts, _BELOW) - np.maximum(strikes, 0.0)

    def misfit(self, levels: Array, weights: Array) -> float:
        """How far the law of `levels` (rates less the forward) is from the smile's, by moments of their scores."""
        scores = np.interp(levels, self._levels, _SCORES)
        moments = np.array([np.vdot(weights, scores), np.vdot(weights, scores**2 - 1) / 2]) / weights.sum()
        return float(np.abs(moments).max())

    def quantile(self, scores: Array) -> Array:
        """The rate less its forward at which a digital option is worth N(-score) of the annuity."""
        return hermite(scores, _SCORES, self._levels, self._slopes)

    def quantile_in_arrears(self, scores: Array, gearing: float) -> Array:
        """The same for a digital that pays 1 + gearing (rate - forward), the period's growth."""
        growth = 1 + gearing * self._levels
        below, above = growth * _BELOW - gearing * self._puts, growth * _ABOVE + gearing * self._calls
        tails = np.minimum(below, above)
        kept = (tails > 1e-15) & (growth > 0.05)
        own = np.where(below < above, 1.0, -1.0)[kept] * scipy.special.ndtri(tails[kept])
        slopes = self._slopes[kept] * np.exp((_SCORES[kept] ** 2 - own**2) / 2) / growth[kept]
        return hermite(scores, own, self._levels[kept], slopes)
