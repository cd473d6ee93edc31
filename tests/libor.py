"""The markets and trades of Beveridge, Joshi and Wright (2010), section 7, for the tests and the benchmarks.

Years have 365 days, so that model times are the paper's. Values are in basis points of the notional.
"""

import QuantLib as ql

import qlx
from tests.reference import CALENDAR, DAY_COUNT, EUR, JPY, TODAY, USD, flat, repaid

NOTIONAL = 10_000.0
# The paper's lower and upper bounds by years, and an independent simulation of the 5-year swap with its error.
PRDC_BOUNDS = {10: (303.45, 303.83), 30: (1115.27, 1118.05)}
DIFFERENTIAL = (333.0, 0.3)


def tenor_dates(years, per_year=1):
    return [TODAY + 365 * n // per_year for n in range(1, years * per_year + 2)]


def day_index(currency, curve, per_year=1):
    tenor = ql.Period(365 // per_year, ql.Days)
    return ql.IborIndex("Days", tenor, 0, currency, CALENDAR, ql.Unadjusted, False, DAY_COUNT, curve)


def joined(domestic, foreign, fx, correlations, **options):
    pairs = [(domestic, foreign), (domestic, fx), (foreign, fx)]
    return qlx.CrossCurrencyLmm(
        domestic, foreign, fx, correlations=dict(zip(pairs, correlations, strict=True)), **options
    )


def prdc(years, **options):
    """The model and the cancellable PRDC swap."""
    dates, curves = tenor_dates(years), (flat(0.02), flat(0.05))
    schedule, index = ql.Schedule(dates), day_index(JPY, curves[0])
    jpy = qlx.LiborMarketModel(index, schedule, volatility=0.007, correlation_decay=0.06)
    usd = qlx.LiborMarketModel(day_index(USD, curves[1]), schedule, volatility=0.012, correlation_decay=0.02)
    model = joined(jpy, usd, qlx.FxBlackScholes(USD, JPY, 105.0, volatility=0.15), (0.25, -0.15, -0.15), **options)
    forwards = [105.0 * curves[1].discount(date) / curves[0].discount(date) for date in dates[:-1]]
    terms = {"domestic_coupon": 0.0225, "foreign_coupon": 0.045, "reference_fx": forwards, "day_counter": DAY_COUNT}
    swap = qlx.PrdcSwap(schedule, NOTIONAL, index, USD, **terms)
    return model, qlx.CancellableSwap(swap, ql.BermudanExercise(dates[:-1]))


def differential(years, **options):
    """The model and the cancellable swap that receives the domestic rate and pays the foreign, both in USD."""
    dates = tenor_dates(years, 2)
    schedule, indexes = ql.Schedule(dates), (day_index(USD, flat(0.042), 2), day_index(EUR, flat(0.036), 2))
    usd = qlx.LiborMarketModel(
        indexes[0], schedule, volatility=(0.05, 0.09, 0.44, 0.2), displacement=0.015, correlation_decay=0.06
    )
    eur = qlx.LiborMarketModel(
        indexes[1], schedule, volatility=(0.01, 0.05, 0.32, 0.25), displacement=0.02, correlation_decay=0.04
    )
    model = joined(usd, eur, qlx.FxBlackScholes(EUR, USD, 105.0, volatility=0.15), (0.75, -0.75, -0.55), **options)

    def rate(period, market):
        return market.rate(indexes[0], period.start) - market.rate(indexes[1], period.start)

    swap = qlx.StructuredSwap(receive=qlx.StructuredLeg(schedule, NOTIONAL, USD, rate, day_counter=DAY_COUNT))
    return model, qlx.CancellableSwap(swap, ql.BermudanExercise(dates[:-1]))


class Desk:
    """Illustrative USD and EUR markets on real conventions: lags, holidays, a basis, and unlike tenors."""

    def __init__(self, years=5, *, inverted=False, volatility=(0.02, 0.1, 0.5, 0.15), **options):
        self.usd_curve, self.eur_curve = flat(0.03), flat(0.02)
        conventions = ql.UnitedStates(ql.UnitedStates.Settlement), ql.ModifiedFollowing, True, ql.Actual360()
        self.usd_index = ql.IborIndex("Term", ql.Period("3M"), 2, USD, *conventions, flat(0.033))
        self.eur_index = ql.Euribor6M(flat(0.024))
        self.usd_schedule, self.eur_schedule = (self.schedule(item, years) for item in (self.usd_index, self.eur_index))
        terms = {"volatility": volatility, "displacement": 0.02, "correlation_decay": 0.08, "correlation_floor": 0.2}
        self.usd = qlx.LiborMarketModel(self.usd_index, self.usd_schedule, discount_curve=self.usd_curve, **terms)
        self.eur = qlx.LiborMarketModel(self.eur_index, self.eur_schedule, discount_curve=self.eur_curve, **terms)
        self.spot = ql.SimpleQuote(1 / 1.1 if inverted else 1.1)
        self.fx = qlx.FxBlackScholes(*((USD, EUR) if inverted else (EUR, USD)), self.spot, volatility=0.1)
        sign = -1 if inverted else 1
        self.model = joined(self.usd, self.eur, self.fx, (0.4, -0.2 * sign, 0.3 * sign), **options)

    @staticmethod
    def schedule(index, years, tenor=None, start=0):
        calendar, rule = index.fixingCalendar(), ql.ModifiedFollowing
        spot = index.valueDate(TODAY)
        first, last = spot + ql.Period(start, ql.Years), spot + ql.Period(years, ql.Years)
        return ql.Schedule(first, last, tenor or index.tenor(), calendar, rule, rule, ql.DateGeneration.Forward, False)

    def helper(self, expiry, length, volatility, strike=None):
        """A EUR swaption with a normal volatility."""
        quote = ql.QuoteHandle(volatility if isinstance(volatility, ql.Quote) else ql.SimpleQuote(volatility))
        periods = ql.Period(expiry, ql.Years), ql.Period(length, ql.Years)
        legs = self.eur_index, ql.Period("1Y"), ql.Thirty360(ql.Thirty360.BondBasis), ql.Actual360(), self.eur_curve
        error, strike = ql.BlackCalibrationHelper.RelativePriceError, strike or ql.nullDouble()
        return ql.SwaptionHelper(*periods, quote, *legs, error, strike, NOTIONAL, ql.Normal)

    def cancellable(self, years=5):
        """Receive USD fixed and pay Euribor, with notionals, cancellable at five days' notice."""
        periods = self.schedule(self.eur_index, years)
        usd_leg = repaid(ql.FixedRateLeg(periods, DAY_COUNT, [1.1 * NOTIONAL], [0.035]), 1.1 * NOTIONAL)
        eur_leg = repaid(ql.IborLeg([NOTIONAL], periods, self.eur_index, paymentLag=2), NOTIONAL)
        swap = ql.ConstNotionalCrossCurrencySwap(eur_leg, EUR, usd_leg, USD)
        return qlx.CancellableSwap(swap, ql.BermudanExercise([date - 7 for date in list(periods)[2:-1:2]]))


def caplet_volatility(volatility, *, normal=False, shift=0.0):
    quote = ql.QuoteHandle(volatility if isinstance(volatility, ql.Quote) else ql.SimpleQuote(volatility))
    kind = ql.Normal if normal else ql.ShiftedLognormal
    structure = ql.ConstantOptionletVolatility(TODAY, CALENDAR, ql.Following, quote, DAY_COUNT, kind, shift)
    return ql.OptionletVolatilityStructureHandle(structure)
