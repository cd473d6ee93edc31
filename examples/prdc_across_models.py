"""One callable PRDC under four models with the same at-the-money FX options. The data is illustrative."""

import math

import QuantLib as ql

import qlx

today = ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2025)
days, calendar, spot = ql.Actual365Fixed(), ql.NullCalendar(), 105.0
dates = [today + ql.Period(years, ql.Years) for years in range(1, 12)]
schedule, currencies = ql.Schedule(dates, calendar, ql.Unadjusted), (ql.JPYCurrency(), ql.USDCurrency())
curves = [ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days)) for rate in (0.02, 0.05)]
indexes = [
    ql.IborIndex("Ibor", ql.Period("1Y"), 0, currency, calendar, ql.Unadjusted, False, days, curve)
    for currency, curve in zip(currencies, curves, strict=True)
]
rate_volatilities = 0.007, 0.010  # normal, of every caplet
fx_volatilities = {date: 0.11 + 0.003 * number for number, date in enumerate(dates)}


def correlated(jpy, usd, fx):
    return {(jpy, usd): 0.25, (jpy, fx): -0.15, (usd, fx): -0.15}


def fx_component():
    return qlx.FxBlackScholes(*currencies[::-1], spot, volatility=0.1)


def lgm():
    # With no reversion, a caplet's normal volatility is the short rate's times the period's growth.
    parts = [
        qlx.LinearGaussMarkov(currency, curve, reversion=0.0, volatility=volatility * curve.discount(1.0))
        for currency, curve, volatility in zip(currencies, curves, rate_volatilities, strict=True)
    ]
    parts.append(fx_component())
    model = qlx.CrossAssetModel(parts, correlations=correlated(*parts))
    model.calibrate({parts[2]: [qlx.OptionQuote(*quote) for quote in fx_volatilities.items()]})
    return qlx.RollbackEngine(model)


def markov_functional(risk_reversal):
    parts = [
        qlx.MarkovFunctional(
            index, schedule, ql.ConstantOptionletVolatility(today, calendar, ql.Unadjusted, volatility, days, ql.Normal)
        )
        for index, volatility in zip(indexes, rate_volatilities, strict=True)
    ]
    smile = {"risk_reversals": {0.25: risk_reversal}, "butterflies": {0.25: 0.0}}
    conventions = {"delta_type": ql.DeltaVolQuote.Fwd, "atm_type": ql.DeltaVolQuote.AtmFwd}
    quotes = [qlx.DeltaSmileQuote(*quote, **smile, **conventions) for quote in fx_volatilities.items()]
    parts.append(qlx.FxMarkovFunctional(*currencies[::-1], spot, volatility=quotes))
    return qlx.RollbackEngine(qlx.CrossCurrencyMarkovFunctional(*parts, correlations=correlated(*parts)))


def libor_market():
    # A large displacement makes the rates nearly normal.
    parts = [
        qlx.LiborMarketModel(
            index,
            schedule,
            volatility=volatility / (0.5 + index.fixing(dates[0])),
            displacement=0.5,
            correlation_decay=0.05,
        )
        for index, volatility in zip(indexes, rate_volatilities, strict=True)
    ]
    parts.append(fx_component())
    model = qlx.CrossCurrencyLmm(*parts, correlations=correlated(*parts))
    model.calibrate({parts[2]: [qlx.OptionQuote(*quote) for quote in fx_volatilities.items()]})
    return qlx.LsmEngine(model, paths=16_384, seed=1)


forwards = [spot * math.exp(-0.03 * days.yearFraction(today, date)) for date in dates[:-1]]
coupons = {"domestic_coupon": 0.0225, "foreign_coupon": 0.045, "reference_fx": forwards}
swap = qlx.PrdcSwap(schedule, 10_000, indexes[0], currencies[1], day_counter=days, **coupons)
trade = qlx.CancellableSwap(swap, ql.BermudanExercise(dates[:-1]))

print(f"{'bp of notional':30}{'swap':>9}{'option':>9}{'total':>9}")
for name, engine in [
    ("LGM", lgm()),
    ("Markov-functional, no skew", markov_functional(0.0)),
    ("Markov-functional, FX skew", markov_functional(-0.02)),
    ("LIBOR market model", libor_market()),
]:
    result = engine.price(trade)
    print(f"{name:30}{result.underlying_npv:9.1f}{result.option_npv:9.1f}{result.npv:9.1f}")
