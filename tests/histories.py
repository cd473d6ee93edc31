"""Histories with known parameters, drawn from the textbook dynamics with none of qlx's code."""

import numpy as np
import QuantLib as ql
from scipy.interpolate import CubicSpline
from scipy.linalg import expm
from scipy.signal import lfilter

import qlx
from tests.reference import DAY_COUNT, EUR, TODAY, USD, date, flat

TENORS = np.array([0.25, 1, 2, 3, 5, 7, 10, 20, 30])
EXPIRIES = np.arange(np.datetime64("1985-01"), np.datetime64("2029-01"), 3).astype("datetime64[D]")
# Each driver's reversion (None for a spot) and volatility.
DRIVERS = {
    "USD[0]": (0.03, 0.009),
    "USD[1]": (0.5, 0.011),
    "EUR": (0.05, 0.007),
    "EURUSD": (None, 0.11),
    "Share": (None, 0.22),
    "USA CPI": (None, 0.012),
    "USA CPI[0]": (0.2, 0.008),
    "Oil": (None, 0.35),
    "Oil[0]": (1.0, 0.2),
    "Normal": (0.15, 0.003),
    "Lognormal": (0.1, 0.5),
}
_WEIGHTS = np.random.default_rng(5).standard_normal((len(DRIVERS), 2 * len(DRIVERS)))
_WEIGHTS /= np.linalg.norm(_WEIGHTS, axis=1, keepdims=True)
CORRELATION = _WEIGHTS @ _WEIGHTS.T


def truth(names):
    if len(names) == 1:
        return DRIVERS[names[0]][1]
    return CORRELATION[*map(list(DRIVERS).index, names)]


def b(reversion, tenors):
    return -np.expm1(-reversion * tenors) / reversion


def all_days(years):
    return np.datetime64("2025-01-15") - np.arange(round(365 * years))[::-1]


def reverting(shocks, reversion):
    """An Ornstein-Uhlenbeck process, from the daily increments of its volatility times its Brownian motion."""
    return lfilter([np.exp(-reversion / 730)], [1, -np.exp(-reversion / 365)], shocks)


def lognormal_survival(x, reversion, volatility, hazard, tenors):
    """Survival over whole years from each x, for the hazard rate `hazard` exp(x), by a finely spaced Markov chain."""
    grid, spacing = np.linspace(-6, 6, 161, retstep=True)
    up, down = ((volatility / spacing) ** 2 / 2 + sign * reversion * grid / (2 * spacing) for sign in (-1, 1))
    up[-1] = down[0] = 0.0
    year = expm(np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down + hazard * np.exp(grid)))
    table = np.column_stack([np.linalg.matrix_power(year, tenor).sum(axis=1) for tenor in tenors])
    return np.exp(-np.exp(CubicSpline(grid, np.log(-np.log(table)))(x)))


class World:
    """Every calendar day of `years`, and a model with the right reversions and every other parameter wrong."""

    def __init__(self, seed, years=8):
        self.rng, self.days = np.random.default_rng(seed), all_days(years)
        normals = np.linalg.cholesky(CORRELATION) @ self.rng.standard_normal((len(DRIVERS), self.days.size))
        self.x = x = {}
        for (name, (reversion, volatility)), row in zip(DRIVERS.items(), normals / np.sqrt(365), strict=True):
            x[name] = volatility * row.cumsum() if reversion is None else reverting(volatility * row, reversion)
        usd = 0.03 + x["USD[0]"] + x["USD[1]"]
        for name, drift in [
            ("EURUSD", usd - 0.02 - x["EUR"]),
            ("Share", usd + 0.05),
            ("USA CPI", 0.02 + x["USA CPI[0]"]),
            ("Oil", x["Oil[0]"]),
        ]:
            x[name] = np.exp(x[name] + drift.cumsum() / 365)

        terms = {"reversions": [0.03, 0.5], "volatilities": [0.02, 0.02], "correlation": 0.0}
        self.usd = qlx.MultiFactorHullWhite(USD, flat(0.03), **terms)
        self.eur = qlx.LinearGaussMarkov(EUR, flat(0.02), reversion=0.05, volatility=0.02)
        self.fx = qlx.FxBlackScholes(EUR, USD, 1.1, volatility=0.3)
        self.share = qlx.EquityBlackScholes("Share", USD, 100.0, volatility=0.5)
        spread = {"volatility": 0.1, "spread_volatilities": [0.02]}
        self.cpi = qlx.InflationBlackScholes(ql.USCPI(), spread_reversions=[0.2], **spread)
        self.oil = qlx.CommodityBlackScholes("Oil", USD, 70.0, {date(2030): 70.0}, spread_reversions=[1.0], **spread)
        curve = ql.DefaultProbabilityTermStructureHandle(ql.FlatHazardRate(TODAY, ql.makeQuoteHandle(0.02), DAY_COUNT))
        self.normal = qlx.HullWhiteCredit("Normal", USD, curve, recovery_rate=0.4, reversion=0.15, volatility=0.01)
        terms = {"recovery_rate": 0.4, "reversion": 0.1, "volatility": 0.1}
        self.lognormal = qlx.BlackKarasinskiCredit("Lognormal", EUR, curve, **terms)
        assets = [self.fx, self.share, self.cpi, self.oil, self.normal, self.lognormal]
        self.model = qlx.CrossAssetModel([self.usd, self.eur, *assets])

    def zero_rates(self, *factors, tenors=TENORS):
        moves = sum(self.x[name][:, None] * b(DRIVERS[name][0], tenors) / tenors for name in factors)
        return 0.025 + 0.004 * np.log1p(tenors) + moves

    def futures(self, tenors):
        """NaN for contracts that are not yet listed or have expired."""
        live = np.where((tenors >= 0) & (tenors < 3), tenors, np.nan)
        return self.x["Oil"][:, None] * np.exp(self.x["Oil[0]"][:, None] * b(1.0, live))

    def calendar(self, holidays=0.03):
        return np.is_busday(self.days) & (self.rng.random(self.days.size) > holidays)

    def histories(self):
        """Each with holidays of its own. Curves have holes, USD changes its tenors, and inflation is monthly."""

        def history(build, values, kept=None, **tenors):
            kept = self.calendar() if kept is None else kept
            return build(values[kept], dates=self.days[kept], **tenors)

        usd, eur = self.zero_rates("USD[0]", "USD[1]"), self.zero_rates("EUR")
        half = self.days.size // 2
        usd[:half, [3, 5, 8]] = usd[half:, [2, 7]] = np.nan
        for curve in (usd, eur):
            curve[self.rng.random(curve.shape) < 0.05] = np.nan
        expiries = EXPIRIES[self.days[0] < EXPIRIES]
        futures = self.futures((expiries - self.days[:, None]).astype(float) / 365)
        monthly = np.isin(self.days, np.busday_offset(self.days.astype("datetime64[M]"), 0, "forward"))
        normal = np.exp(-(0.02 + self.zero_rates("Normal")) * TENORS)
        lognormal = lognormal_survival(self.x["Lognormal"], *DRIVERS["Lognormal"], 0.02, [1, 3, 5])
        lognormal[self.rng.random(lognormal.shape) < 0.05] = np.nan
        return {
            self.normal: history(qlx.History.survival_probabilities, normal, tenors=TENORS),
            self.lognormal: history(qlx.History.survival_probabilities, lognormal, tenors=[1, 3, 5]),
            self.usd: history(qlx.History.zero_rates, usd, tenors=TENORS),
            self.eur: history(qlx.History.zero_rates, eur, tenors=TENORS),
            self.fx: history(qlx.History.prices, self.x["EURUSD"]),
            self.share: history(qlx.History.prices, self.x["Share"]),
            self.cpi: [
                history(qlx.History.prices, self.x["USA CPI"], monthly),
                history(qlx.History.zero_rates, self.zero_rates("USA CPI[0]"), tenors=TENORS),
            ],
            self.oil: history(qlx.History.futures_prices, futures, tenors=expiries),
        }
