"""An inflation model fitted to zero-coupon floors, then year-on-year trades. The market is illustrative."""

import QuantLib as ql

import qlx

ql.Settings.instance().evaluationDate = today = ql.Date(15, 1, 2025)
days, lag, base = ql.Actual365Fixed(), ql.Period("3M"), ql.Date(1, 11, 2024)
curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.025, days))
zero_rates = ql.ZeroInflationCurve(today, [base, ql.Date(1, 1, 2040)], [0.018, 0.022], ql.Monthly, days)
index = ql.EUHICPXT(ql.ZeroInflationTermStructureHandle(zero_rates))
index.addFixings([ql.Date(1, 10, 2024), base], [126.7, 126.3])

rates = qlx.LinearGaussMarkov(ql.EURCurrency(), curve, reversion=0.02, volatility=0.008)
inflation = qlx.InflationBlackScholes(index, volatility=0.01, spread_reversions=[0.2], spread_volatilities=[0.006])
model = qlx.CrossAssetModel([rates, inflation], correlations={(rates, inflation[0]): 0.4})
quotes = [
    qlx.OptionQuote(ql.Period(term), vol, strike=0.0) for term, vol in (("2Y", 0.013), ("5Y", 0.018), ("10Y", 0.023))
]
print(model.calibrate({inflation: quotes}))

schedule, calendar = ql.MakeSchedule(ql.Date(15, 1, 2026), ql.Date(15, 1, 2033), ql.Period("1Y")), ql.TARGET()
observed = ql.YoYInflationIndex(index), lag, ql.CPI.Flat
swap = ql.YearOnYearInflationSwap(ql.Swap.Payer, 1e6, schedule, 0.02, days, schedule, *observed, 0.0, days, calendar)
print(f"Swap      {qlx.AnalyticEngine(model).price(swap).npv:10,.0f}")
print(f"0% floor  {qlx.AnalyticEngine(model).price(qlx.YoYCapFloor(ql.Option.Put, swap.yoyLeg(), 0.0)).npv:10,.0f}")
bermudan = qlx.SwapOption(swap, ql.BermudanExercise(list(schedule)[:-1]))
print(f"Bermudan  {qlx.LsmEngine(model, paths=16_384).price(bermudan).npv:10,.0f}")
