"""The rows and columns of the table of trades by engine and model in docs/trades.md.

To add a row or a column, add it here and to that table. Every model is close to one Gaussian market, so that every
cell of a row should give nearly the same value. Notionals are 10,000, so values are in basis points.
"""

from functools import cache

import QuantLib as ql

import qlx
from tests.markov import Twins
from tests.reference import CALENDAR, DAY_COUNT, EUR, TODAY, USD, bermudan, date, flat, index, repaid, schedule

END, N = 2029, 1e4


@cache
def twins():
    return Twins(end=END + 2)


def ibor(currency=USD):
    return index(currency, twins().curves[currency != USD])


def fixed(rate=0.03, notionals=(N,)):
    return ql.FixedRateLeg(schedule(END), DAY_COUNT, list(notionals), [rate])


def floating(currency=USD, **terms):
    return ql.IborLeg([N], schedule(END), ibor(currency), **terms)


def vanilla():
    return ql.VanillaSwap(ql.Swap.Payer, N, schedule(END), 0.03, DAY_COUNT, schedule(END), ibor(), 0.0, DAY_COUNT)


def overnight(**terms):
    daily = ql.OvernightIndex("Daily", 0, USD, CALENDAR, DAY_COUNT, twins().curves[0])
    return ql.OvernightLeg([N], schedule(END), daily, telescopicValueDates=not terms, **terms)


def cms():
    terms = ql.Period("2Y"), 0, USD, CALENDAR, ql.Period("1Y"), ql.Unadjusted, DAY_COUNT, ibor()
    return ql.SwapIndex("Swap", *terms)


def against_fixed(leg):
    return qlx.SwapOption(ql.Swap(fixed(), leg), bermudan(END))


def cross_currency():
    return ql.ConstNotionalCrossCurrencySwap(
        repaid(floating(EUR), N), EUR, repaid(fixed(notionals=[1.1 * N]), 1.1 * N), USD
    )


def resetting():
    sides = N, EUR, schedule(END), ibor(EUR), 0.001, 1.0, 1.1 * N, USD, schedule(END), ibor(), 0.0, 1.0
    return ql.MtMCrossCurrencyBasisSwap(0, *sides, False)


def prdc(**terms):
    coupons = {"domestic_coupon": 0.07, "foreign_coupon": 0.1, "reference_fx": 1.1, "day_counter": DAY_COUNT}
    return qlx.PrdcSwap(schedule(END), N, ibor(), EUR, **coupons, **terms)


def rights(*kinds):
    return [ql.Callability(ql.BondPrice(100.0, ql.BondPrice.Clean), k, date(2027 + n)) for n, k in enumerate(kinds)]


def bond(*kinds):
    return ql.CallableFixedRateBond(0, N, schedule(END), [0.03], DAY_COUNT, ql.Unadjusted, 100.0, TODAY, rights(*kinds))


def nonstandard():
    notionals, three = [N, 0.7 * N, 0.4 * N], [1.0] * 3
    legs = schedule(END), [0.03] * 3, DAY_COUNT, schedule(END), ibor(), three, [0.0] * 3, DAY_COUNT
    return ql.NonstandardSwaption(ql.NonstandardSwap(ql.Swap.Payer, notionals, notionals, *legs), bermudan(END))


def float_float():
    legs = schedule(END), cms(), DAY_COUNT, schedule(END), ibor(), DAY_COUNT
    return ql.FloatFloatSwaption(ql.FloatFloatSwap(ql.Swap.Payer, [N] * 3, [N] * 3, *legs), bermudan(END))


def written(payoff):
    leg = qlx.StructuredLeg(schedule(END), N, USD, payoff, day_counter=DAY_COUNT)
    return qlx.CancellableSwap(qlx.StructuredSwap(pay=leg, receive=floating()), bermudan(END))


def snowball(period, market):
    return market.maximum((period.previous if period.number else 0.03) + 0.03 - market.rate(ibor(), period.start), 0)


CALL, PUT = ql.Callability.Call, ql.Callability.Put
ONE_DATE, INSIDE = date(2027), date(2027, 6)
ROWS = {
    "Swap": vanilla,
    "European swaption": lambda: ql.Swaption(vanilla(), ql.EuropeanExercise(ONE_DATE)),
    "Swaption, cash by par yield": lambda: ql.Swaption(
        vanilla(), ql.EuropeanExercise(ONE_DATE), ql.Settlement.Cash, ql.Settlement.ParYieldCurve
    ),
    "Bermudan swaption": lambda: ql.Swaption(vanilla(), bermudan(END)),
    "Bermudan with notice and a fee": lambda: qlx.SwapOption(vanilla(), bermudan(END), notice=ql.Period("1M"), fee=5.0),
    "American, entering a stub": lambda: qlx.SwapOption(
        vanilla(), ql.AmericanExercise(ONE_DATE, INSIDE), inside_period="stub", american_days=60
    ),
    "Exercise with accrued Ibor interest": lambda: qlx.SwapOption(
        vanilla(), ql.EuropeanExercise(INSIDE), inside_period="accrued"
    ),
    "Nonstandard swaption": nonstandard,
    "Float-float swaption on CMS": float_float,
    "Bermudan on compounded overnight": lambda: against_fixed(overnight()),
    "Bermudan on capped Ibor": lambda: against_fixed(floating(caps=[0.04])),
    "Bermudan on Ibor in arrears": lambda: against_fixed(floating(isInArrears=True)),
    "Cap on Ibor": lambda: ql.Cap(floating(), [0.03]),
    "Cap on overnight": lambda: ql.Cap(overnight(), [0.03]),
    "Callable bond": lambda: bond(CALL, CALL),
    "Bond with calls and puts": lambda: bond(CALL, PUT),
    "Callable floater": lambda: qlx.CallableBond(
        ql.FloatingRateBond(0, N, schedule(END), ibor(), DAY_COUNT, floors=[0.02], spreads=[-0.002]), rights(CALL, CALL)
    ),
    "FX forward": lambda: ql.FxForward(N, EUR, 1.1 * N, USD, date(END), True, 0),
    "Bermudan cross-currency swaption": lambda: qlx.SwapOption(cross_currency(), bermudan(END)),
    "Cancellable resetting swap": lambda: qlx.CancellableSwap(resetting(), bermudan(END), position=ql.Position.Short),
    "Cancellable quanto swap": lambda: qlx.CancellableSwap(
        ql.ConstNotionalCrossCurrencySwap(floating(), USD, floating(EUR, spreads=[0.01]), USD), bermudan(END)
    ),
    "PRDC swap": prdc,
    "Cancellable PRDC": lambda: qlx.CancellableSwap(prdc(fx_fixing_days=2), bermudan(END)),
    "Cancellable PRDC with a knock-out": lambda: qlx.CancellableSwap(prdc(knock_out=1.25), bermudan(END)),
    "Written coupon on one date": lambda: written(lambda p, m: m.clip(0.06 - m.rate(ibor(), p.start), 0.0)),
    "Written coupon with memory": lambda: written(snowball),
    "Target redemption PRDC": lambda: qlx.TargetRedemptionSwap(prdc(), target=0.07),
}


def two_factor():
    usd = qlx.MultiFactorHullWhite(USD, flat(0.03), reversions=[0.03, 0.1], volatilities=[0.01, 0.001], correlation=0.0)
    eur = qlx.LinearGaussMarkov(EUR, flat(0.02), reversion=0.02, volatility=0.008)
    fx = qlx.FxBlackScholes(EUR, USD, 1.1, volatility=0.1)
    return qlx.CrossAssetModel([usd, eur, fx], correlations={(usd[0], eur): 0.5, (usd[0], fx): -0.2, (eur, fx): 0.3})


def libor_market():
    """With a displacement of one over the accrual, the forward rates are nearly Gaussian."""
    usd, eur = (
        qlx.LiborMarketModel(ibor(c), schedule(END + 2), volatility=v, displacement=0.99, correlation_decay=0.0)
        for c, v in ((USD, 0.0095), (EUR, 0.0078))
    )
    fx = qlx.FxBlackScholes(EUR, USD, 1.1, volatility=0.1)
    return qlx.CrossCurrencyLmm(usd, eur, fx, correlations={(usd, eur): 0.5, (usd, fx): -0.2, (eur, fx): 0.3})


MODELS = {
    "LGM": cache(lambda: twins().gaussian[0]),
    "HW2": cache(two_factor),
    "MF": cache(lambda: twins().markov(matched=True)[0]),
    "LMM": cache(libor_market),
}
ENGINES = {
    "Analytic": qlx.AnalyticEngine,
    "Rollback": lambda model: qlx.RollbackEngine(model, accuracy=0.6),
    "Fd": lambda model: qlx.FdEngine(model, accuracy=0.6),
    "Lsm": lambda model: qlx.LsmEngine(model, paths=4096, seed=1),
}
# How far a model's values may lie from the Gaussian market's, as it is another model.
MODEL_GAPS = {"LGM": 0.1, "HW2": 1.5, "MF": 0.2, "LMM": 4.0}
