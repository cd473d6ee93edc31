"""Deltas to SOFR, ESTR and the cross-currency basis, and the FX delta and gamma, of a EUR/USD Bermudan.

The market data is illustrative.
"""

import QuantLib as ql

import qlx

ql.Settings.instance().evaluationDate = today = ql.Date(16, 6, 2025)
USD, EUR, calendar, roll = ql.USDCurrency(), ql.EURCurrency(), ql.TARGET(), ql.ModifiedFollowing
levels = {"SOFR": (0.035, 0.036, 0.037), "ESTR": (0.020, 0.022, 0.024), "Basis": (-0.0005, -0.0007, -0.0008)}
quotes = {name: dict(zip(("2Y", "4Y", "7Y"), map(ql.SimpleQuote, row), strict=True)) for name, row in levels.items()}


def curve(name, helper):
    helpers = [helper(ql.QuoteHandle(quote), ql.Period(tenor)) for tenor, quote in quotes[name].items()]
    return ql.YieldTermStructureHandle(ql.PiecewiseLogLinearDiscount(today, helpers, ql.Actual365Fixed()))


usd_curve = curve("SOFR", lambda quote, tenor: ql.OISRateHelper(2, tenor, quote, ql.Sofr()))
estr = ql.Estr(curve("ESTR", lambda quote, tenor: ql.OISRateHelper(2, tenor, quote, ql.Estr())))
basis_terms = 2, calendar, roll, False, estr, ql.Sofr(usd_curve), usd_curve, False, True, ql.Annual
eur_curve = curve("Basis", lambda *quoted: ql.ConstNotionalCrossCurrencyBasisSwapRateHelper(*quoted, *basis_terms))

usd = qlx.LinearGaussMarkov(USD, usd_curve, reversion=0.03, volatility=0.01)
eur = qlx.LinearGaussMarkov(EUR, eur_curve, reversion=0.02, volatility=0.008)
fx = qlx.FxBlackScholes(EUR, USD, 1.15, volatility=0.08)
model = qlx.CrossAssetModel([usd, eur, fx], correlations={(usd, eur): 0.5, (usd, fx): -0.2, (eur, fx): 0.3})

schedule = ql.MakeSchedule(today + ql.Period("1Y"), today + ql.Period("6Y"), ql.Period("1Y"), calendar=calendar)
usd_leg = 1.15e6, USD, schedule, 0.036, ql.Actual360(), roll, 0, calendar
eur_leg = 1e6, EUR, schedule, estr, 0.0, roll, 0, calendar
swap = ql.ConstNotionalCrossCurrencyFixedVsFloatingSwap(ql.Swap.Receiver, *usd_leg, *eur_leg)
option = qlx.SwapOption(swap, ql.BermudanExercise(list(schedule)[:-1]), exchange_notional=False)

print(qlx.risk_report(option, qlx.RollbackEngine(model), curves=quotes, measures=["delta", "gamma", "theta"]))
