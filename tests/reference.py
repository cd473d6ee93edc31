"""The reference market and trades, shared by the tests and the benchmarks. All market data is illustrative.

Today is 2025-01-15. Dates are unadjusted, with no calendar and no lags, and day counts are Act/365F. Periods run from
2026-01-15 to the end year, and exercise is at the start of each.
"""

import QuantLib as ql

import qlx

TODAY = ql.Date(15, 1, 2025)
DAY_COUNT = ql.Actual365Fixed()
CALENDAR = ql.NullCalendar()
USD, EUR, GBP, JPY = ql.USDCurrency(), ql.EURCurrency(), ql.GBPCurrency(), ql.JPYCurrency()
NOTIONAL = 1_000_000
BP = 1.1 * NOTIONAL * 1e-4  # one basis point of the cross-currency trades' USD notional


def date(year, month=1, day=15):
    return ql.Date(day, month, year)


def flat(rate):
    """A flat curve at a rate or a quote. A curve is returned as it is."""
    if isinstance(rate, ql.YieldTermStructureHandle):
        return rate
    rate = ql.QuoteHandle(rate) if isinstance(rate, ql.Quote) else rate
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAY_COUNT))


def index(currency, curve, months=12):
    tenor = ql.Period(months, ql.Months)
    return ql.IborIndex(f"Flat{currency.code()}", tenor, 0, currency, CALENDAR, ql.Unadjusted, False, DAY_COUNT, curve)


def schedule(end=2035, months=12, start=2026):
    tenor, rule = ql.Period(months, ql.Months), ql.DateGeneration.Forward
    return ql.Schedule(date(start), date(end), tenor, CALENDAR, ql.Unadjusted, ql.Unadjusted, rule, False)


def bermudan(end=2035, months=12, start=2026):
    return ql.BermudanExercise(list(schedule(end, months, start))[:-1])


def repaid(leg, notional):
    """`leg`, with its notional paid back at the end."""
    return [*leg, ql.SimpleCashFlow(notional, leg[-1].date())]


class Market:
    """Flat USD and EUR curves, Hull-White rates and a lognormal FX rate. Any figure can be replaced."""

    def __init__(
        self,
        *,
        usd_rate=0.03,
        eur_rate=0.02,
        reversions=(0.03, 0.02),
        volatilities=(0.01, 0.008, 0.10),
        correlations=(0.5, -0.2, 0.3),
        spot=1.10,
    ):
        self.usd_curve, self.eur_curve = flat(usd_rate), flat(eur_rate)
        self.usd = qlx.LinearGaussMarkov(USD, self.usd_curve, reversion=reversions[0], volatility=volatilities[0])
        self.eur = qlx.LinearGaussMarkov(EUR, self.eur_curve, reversion=reversions[1], volatility=volatilities[1])
        self.fx = qlx.FxBlackScholes(EUR, USD, spot, volatility=volatilities[2])
        pairs = [(self.usd, self.eur), (self.usd, self.fx), (self.eur, self.fx)]
        self.correlations = dict(zip(pairs, correlations, strict=True))
        self.model = qlx.CrossAssetModel([self.usd, self.eur, self.fx], correlations=self.correlations)

    def swap(self, side=ql.Swap.Payer, *, end=2035, rate=0.03, months=12, floating_months=None):
        """A USD swap on 1m."""
        floating_months = floating_months or months
        fixed, floating = schedule(end, months), schedule(end, floating_months)
        ibor = index(USD, self.usd_curve, floating_months)
        return ql.VanillaSwap(side, NOTIONAL, fixed, rate, DAY_COUNT, floating, ibor, 0.0, DAY_COUNT)

    def cross_currency_swap(self, *, end=2035, months=12, usd_rate=0.03, eur_rate=None):
        """Receive fixed on USD 1.1m and pay floating (or `eur_rate`) on EUR 1m, with a final exchange."""
        periods, usd_notional = schedule(end, months), 1.1 * NOTIONAL
        usd_leg = ql.FixedRateLeg(periods, DAY_COUNT, [usd_notional], [usd_rate])
        if eur_rate is None:
            eur_leg = ql.IborLeg([NOTIONAL], periods, index(EUR, self.eur_curve, months), DAY_COUNT)
        else:
            eur_leg = ql.FixedRateLeg(periods, DAY_COUNT, [NOTIONAL], [eur_rate])
        return ql.ConstNotionalCrossCurrencySwap(repaid(eur_leg, NOTIONAL), EUR, repaid(usd_leg, usd_notional), USD)

    def option(self, *, exchange_notional=False, exercise=None, end=2035, months=12, **terms):
        """A Bermudan on the cross-currency swap; X1 by default."""
        swap = self.cross_currency_swap(end=end, months=months, **terms)
        return qlx.SwapOption(swap, exercise or bermudan(end, months), exchange_notional=exchange_notional)

    def trade(self, name):
        if name in ("S1", "S2"):
            return qlx.SwapOption(self.swap(ql.Swap.Payer if name == "S1" else ql.Swap.Receiver), bermudan())
        terms = {
            "X1": {},
            "X2": {"exchange_notional": True},
            "X3": {"exchange_notional": True, "eur_rate": 0.02},
            "X4": {"end": 2055},
        }
        return self.option(**terms[name])


# S1 and S2 are from QuantLib's finite differences at 2000 x 2000, and X2 is 1.1 times S2, as its EUR leg is at par.
# The others are from an independent lattice of 144^3 nodes and are good to 1 USD.
VALUES = {"S1": 50_418.94, "S2": 46_150.13, "X1": 88_127.0, "X2": 50_765.14, "X3": 49_859.0, "X4": 165_752.0}
# X1 with one exercise date, by year: a semi-analytic integral and that lattice agree on these.
EUROPEAN_VALUES = {2026: 40_018.93, 2030: 62_072.53, 2034: 61_216.3}
