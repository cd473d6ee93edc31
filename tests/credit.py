"""Credit names and books of swaps, shared by the tests and the benchmarks. All market data is illustrative."""

import numpy as np
import QuantLib as ql

import qlx
from tests.reference import DAY_COUNT, EUR, GBP, NOTIONAL, TODAY, USD, date, flat, index, repaid, schedule

RECOVERY = 0.4


def hazard_curve(rates=(0.02, 0.03, 0.025)):
    dates = [TODAY, date(2027, 3, 20), date(2030, 9, 20), date(2045)]
    return ql.DefaultProbabilityTermStructureHandle(ql.HazardRateCurve(dates, [rates[0], *rates], DAY_COUNT))


def flat_hazard(rate):
    return ql.DefaultProbabilityTermStructureHandle(ql.FlatHazardRate(TODAY, ql.makeQuoteHandle(rate), DAY_COUNT))


def normal_name(name="Acme", currency=USD, curve=None, volatility=0.003):
    terms = {"recovery_rate": RECOVERY, "reversion": 0.1, "volatility": volatility}
    return qlx.HullWhiteCredit(name, currency, curve or hazard_curve(), **terms)


def lognormal_name(name="Acme", currency=USD, curve=None, volatility=0.5, **terms):
    terms |= {"recovery_rate": RECOVERY, "reversion": 0.1, "volatility": volatility}
    return qlx.BlackKarasinskiCredit(name, currency, curve or hazard_curve(), **terms)


def with_credit(market, *parts, rates=0.0, foreign=0.0, fx=0.0):
    """The reference model with `parts`, the first of which has these correlations."""
    given = {market.usd: rates, market.eur: foreign, market.fx: fx}
    correlations = {**market.correlations, **{(key, parts[0]): value for key, value in given.items() if value}}
    return qlx.CrossAssetModel([market.usd, market.eur, market.fx, *parts], correlations=correlations)


def default_swap(years=5, spread=0.015, side=ql.Protection.Buyer, *terms):
    rule = ql.DateGeneration.Forward
    end, tenor = TODAY + ql.Period(years, ql.Years), ql.Period("3M")
    periods = ql.Schedule(TODAY, end, tenor, ql.WeekendsOnly(), ql.Following, ql.Unadjusted, rule, False)
    return ql.CreditDefaultSwap(side, NOTIONAL, spread, periods, ql.Following, ql.Actual360(), *terms)


def every(months, count, start=TODAY):
    return [start + ql.Period(months * n, ql.Months) for n in range(1, count + 1)]


def mean_value(result):
    """The discounted mean of the values, and a bound on its standard error."""
    names = "discounted_expected_exposure", "discounted_expected_negative_exposure"
    return getattr(result, names[0]) - getattr(result, names[1]), sum(map(result.error_estimate, names))


def swaption_strip(market, side=ql.Swap.Payer):
    """QuantLib's own prices of the options on the rest of the reference swap, from each reset date."""
    engine, values = ql.JamshidianSwaptionEngine(ql.HullWhite(market.usd_curve, 0.03, 0.01)), []
    for reset in list(schedule())[:-1]:
        periods = schedule(start=reset.year())
        legs = periods, 0.03, DAY_COUNT, periods, index(USD, market.usd_curve), 0.0, DAY_COUNT
        option = ql.Swaption(ql.VanillaSwap(side, NOTIONAL, *legs), ql.EuropeanExercise(reset))
        option.setPricingEngine(engine)
        values.append(option.NPV())
    return np.array(values)


def swap_book(market, swaps=100, crosses=5, years=10):
    """A model of three currencies, and swaps that start on distinct days: annual fixed against quarterly floating."""
    curves = {"USD": market.usd_curve, "EUR": market.eur_curve, "GBP": flat(0.04)}
    gbp = qlx.LinearGaussMarkov(GBP, curves["GBP"], reversion=0.04, volatility=0.011)
    cable = qlx.FxBlackScholes(GBP, USD, 1.25, volatility=0.09)
    correlations = {**market.correlations, (market.usd, gbp): 0.5, (market.eur, gbp): 0.4, (market.fx, cable): 0.5}
    model = qlx.CrossAssetModel([market.usd, market.eur, gbp, market.fx, cable], correlations=correlations)
    calendar, days, random = ql.TARGET(), ql.Actual360(), np.random.default_rng(7)
    terms = ql.Period("3M"), 2
    indexes = [
        ql.IborIndex(f"Book{c.code()}", *terms, c, calendar, ql.ModifiedFollowing, False, days, curves[c.code()])
        for c in (USD, EUR, GBP)
    ]

    def periods(number, tenor):
        start, rule = calendar.advance(TODAY, 3 + number % 250, ql.Days), ql.DateGeneration.Forward
        end = start + ql.Period(years, ql.Years)
        return ql.Schedule(start, end, ql.Period(tenor), calendar, *[ql.ModifiedFollowing] * 2, rule, False)

    trades = []
    for n in range(swaps):
        side, rate = (ql.Swap.Payer, ql.Swap.Receiver)[n % 2], (0.03, 0.02, 0.04)[n % 3] + random.normal(0, 0.003)
        legs = periods(n, "1Y"), rate, DAY_COUNT, periods(n, "3M"), indexes[n % 3], 0.0, days
        trades.append(ql.VanillaSwap(side, NOTIONAL * random.uniform(0.5, 2), *legs))
    for n in range(crosses):
        ibor, spot = ((indexes[1], 1.1), (indexes[2], 1.25))[n % 2]
        foreign = repaid(ql.IborLeg([NOTIONAL], periods(swaps + n, "3M"), ibor), NOTIONAL)
        home = repaid(ql.IborLeg([spot * NOTIONAL], periods(swaps + n, "3M"), indexes[0]), spot * NOTIONAL)
        trades.append(ql.ConstNotionalCrossCurrencySwap(foreign, ibor.currency(), home, USD))
    return model, trades
