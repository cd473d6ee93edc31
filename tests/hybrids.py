"""An illustrative market with three currencies and every asset class, shared by the tests and the benchmarks."""

import numpy as np
import QuantLib as ql
from scipy.integrate import quad

import qlx
from qlx.demo.market import EurUsdMarket
from qlx.demo.quotes import read_quotes
from tests.reference import CALENDAR, DAY_COUNT, EUR, GBP, TODAY, USD, date, flat, index

LAG = ql.Period(3, ql.Months)
CALL, PUT = ql.Option.Call, ql.Option.Put
FUTURES = {date(2026): 78.0, date(2028): 74.0, date(2031): 73.0, date(2036): 76.0}
REVERSIONS = [0.015, 0.15, 0.8]
BENCHMARKS = {
    "benchmarks": [ql.Period("6M"), ql.Period("5Y"), ql.Period("20Y")],
    "benchmark_correlation": [[1, 0.8, 0.6], [0.8, 1, 0.85], [0.6, 0.85, 1]],
}


def usd_surface(path, expiries=None, tenors=None):
    """The market of a quotes file, whose date becomes the evaluation date, and its USD at-the-money swaptions."""
    quotes = read_quotes(path)
    ql.Settings.instance().evaluationDate = ql.Date.from_date(quotes.date)
    market, year, days = EurUsdMarket(quotes), ql.Period("1Y"), ql.Actual360()
    conventions = market.sofr.fixingCalendar(), ql.ModifiedFollowing, False, days, market.usd_curve
    terms = ql.IborIndex("Compounded SOFR", year, 2, USD, *conventions), year, days, days, market.usd_curve
    cells = [(*key.split("/"), value) for key, value in quotes.under("SWAPTION/RATE_NVOL/USD/SOFR/", "/ATM").items()]
    return market, [
        ql.SwaptionHelper(ql.Period(e), ql.Period(t), ql.makeQuoteHandle(v), *terms, 0, ql.nullDouble(), 1.0, ql.Normal)
        for e, t, v in (cell for cell in cells if len(cell) == 3)
        if e in (expiries or [e]) and t in (tenors or [t])
    ]


def years(day):
    return (day - TODAY) / 365


def integral(function, start, end, points=None):
    return quad(function, start, end, points=points, epsabs=1e-15, epsrel=1e-12, limit=200)[0]


def duration(reversion, time):
    return -np.expm1(-reversion * time) / reversion


def price_index(name="HICP", currency=EUR, *, level=120.0, rates=(0.018, 0.021, 0.024), seasonal=True):
    """A monthly index whose last fixing is for November 2024."""
    base = ql.Date(1, 11, 2024)
    curve = ql.ZeroInflationCurve(TODAY, [base, date(2030), date(2060)], list(rates), ql.Monthly, DAY_COUNT)
    if seasonal:
        factors = (1 + 0.004 * np.sin(np.arange(12) * np.pi / 6)).tolist()
        curve.setSeasonality(ql.MultiplicativePriceSeasonality(ql.Date(1, 1, 2024), ql.Monthly, factors))
    terms = ql.CustomRegion("Test", "T"), False, ql.Monthly, ql.Period(1, ql.Months), currency
    result = ql.ZeroInflationIndex(name, *terms, ql.ZeroInflationTermStructureHandle(curve))
    for months in range(30):
        result.addFixing(base - ql.Period(months, ql.Months), level * 0.998**months, True)
    return result


def swap_index(tenor, currency, curve, forecast=None):
    terms = 0, currency, CALENDAR, ql.Period("1Y"), ql.Unadjusted, DAY_COUNT, index(currency, forecast or curve), curve
    return ql.SwapIndex("Swap", ql.Period(tenor, ql.Years), *terms)


def european(strike, expiry, side=CALL):
    return ql.VanillaOption(ql.PlainVanillaPayoff(side, strike), ql.EuropeanExercise(expiry))


def note(currency, payoff, fixing, payment=None):
    """One payment of `payoff(market)`."""
    period = ql.Schedule([fixing - 1, payment or fixing])
    size = 1 / DAY_COUNT.yearFraction(*period)
    leg = qlx.StructuredLeg(period, size, currency, lambda _, market: payoff(market), day_counter=DAY_COUNT)
    return qlx.StructuredSwap(receive=leg)


class Hybrid:
    """Two-factor USD, EUR and GBP rates; a EUR share, EUR inflation with a derived index, and GBP gas."""

    def __init__(self, first="USD"):
        self.curves = {"USD": flat(0.03), "EUR": flat(0.02), "GBP": flat(0.04)}
        self.usd = qlx.MultiFactorHullWhite(
            USD, self.curves["USD"], reversions=[0.03, 0.5], volatilities=[0.011, 0.009], correlation=-0.6
        )
        self.eur = qlx.LinearGaussMarkov(EUR, self.curves["EUR"], reversion=0.02, volatility=0.008)
        self.gbp = qlx.LinearGaussMarkov(GBP, self.curves["GBP"], reversion=0.05, volatility=0.012)
        self.eurusd = qlx.FxBlackScholes(EUR, USD, 1.10, volatility=0.10)
        self.eurgbp = qlx.FxBlackScholes(EUR, GBP, 0.85, volatility=0.08)
        self.share = qlx.EquityBlackScholes(
            "ACME", EUR, 100.0, flat(0.01), volatility=0.2, dividends=[(date(2027), 3.0)]
        )
        self.hicp, self.core = price_index(), price_index("Core", level=95.0, rates=(0.015, 0.016, 0.02))
        spread = {"spread_reversions": [0.1, 0.8], "spread_volatilities": [0.006, 0.008], "spread_correlation": -0.3}
        self.inflation = qlx.InflationBlackScholes(self.hicp, volatility=0.012, derived=[self.core], **spread)
        spread = {"spread_reversions": [1.0], "spread_volatilities": [0.2]}
        self.gas = qlx.CommodityBlackScholes("Gas", GBP, 80.0, FUTURES, volatility=0.35, **spread)
        self.correlations = {
            (self.usd.benchmark(ql.Period("10Y")), self.eur): 0.4,
            (self.usd[0], self.eurusd): -0.2,
            (self.eur, self.eurusd): 0.25,
            (self.eur, self.gbp): 0.3,
            (self.share, self.eur): 0.3,
            (self.share, self.eurusd): -0.3,
            (self.inflation[0], self.eur): 0.4,
            (self.inflation, self.inflation[1]): 0.2,
            (self.inflation, self.eurusd): 0.2,
            (self.gas, self.gas[0]): -0.7,
            (self.gas, self.gbp): 0.3,
            (self.gas, self.eurgbp): -0.25,
        }
        rates = sorted([self.usd, self.eur, self.gbp], key=lambda item: item.name != first)
        self.components = [*rates, self.eurusd, self.eurgbp, self.share, self.inflation, self.gas]
        self.model = qlx.CrossAssetModel(self.components, correlations=self.correlations)

    def quotes(self):
        def swaptions(currency, volatility):
            curve = self.curves[currency.code()]
            terms = (
                index(currency, curve),
                ql.Period("1Y"),
                DAY_COUNT,
                DAY_COUNT,
                curve,
                0,
                ql.nullDouble(),
                1.0,
                ql.Normal,
            )
            return [
                ql.SwaptionHelper(date(y), date(2035), ql.makeQuoteHandle(volatility), *terms) for y in (2027, 2030)
            ]

        def options(*volatilities):
            return [qlx.OptionQuote(ql.Period(n, ql.Years), v) for n, v in zip((2, 6), volatilities, strict=True)]

        return {
            self.gas: options(0.30, 0.26),
            self.inflation: options(0.016, 0.024),
            self.share: options(0.21, 0.23),
            self.eurgbp: options(0.07, 0.08),
            self.eurusd: options(0.09, 0.10),
            self.gbp: swaptions(GBP, 0.0105),
            self.eur: swaptions(EUR, 0.0085),
            self.usd: swaptions(USD, 0.0095),
        }
