"""The reference market on curves that are bootstrapped from quotes. All market data is illustrative."""

import math

import QuantLib as ql

from tests.reference import CALENDAR, DAY_COUNT, EUR, TODAY, USD, Market, flat, index


def quoted_curve(currency, rate, tenors):
    """A curve near the flat `rate`, and its par swap quotes by tenor."""
    quotes = {f"{months}M": ql.SimpleQuote(math.expm1(rate)) for months in tenors}
    conventions = CALENDAR, ql.Annual, ql.Unadjusted, DAY_COUNT, index(currency, flat(rate))
    helpers = [ql.SwapRateHelper(ql.QuoteHandle(q), ql.Period(tenor), *conventions) for tenor, q in quotes.items()]
    curve = ql.PiecewiseLogLinearDiscount(TODAY, helpers, DAY_COUNT)
    curve.enableExtrapolation()
    return ql.YieldTermStructureHandle(curve), quotes


class QuotedMarket(Market):
    def __init__(self, tenors=(12, 36, 84, 132), **terms):
        self.spot = ql.SimpleQuote(1.1)
        (usd_curve, usd), (eur_curve, eur) = quoted_curve(USD, 0.03, tenors), quoted_curve(EUR, 0.02, tenors)
        self.curves = {"USD": usd, "EUR": eur}
        super().__init__(usd_rate=usd_curve, eur_rate=eur_curve, spot=self.spot, **terms)
