"""A cancellable power reverse dual-currency swap, with and without an FX knock-out. Market data is illustrative."""

import QuantLib as ql

import qlx

today, day_counter = ql.Date(15, 1, 2025), ql.Actual365Fixed()
ql.Settings.instance().evaluationDate = today
JPY, USD = ql.JPYCurrency(), ql.USDCurrency()
jpy_curve, usd_curve = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, day_counter)) for r in (0.02, 0.05))

jpy = qlx.LinearGaussMarkov(JPY, jpy_curve, reversion=0.01, volatility=0.007)
usd = qlx.LinearGaussMarkov(USD, usd_curve, reversion=0.05, volatility=0.012)
fx = qlx.FxBlackScholes(USD, JPY, 105.0, volatility=0.11, settlement_days=2)
model = qlx.CrossAssetModel([jpy, usd, fx], correlations={(jpy, usd): 0.25, (jpy, fx): -0.15, (usd, fx): -0.15})

schedule = ql.MakeSchedule(ql.Date(15, 1, 2026), ql.Date(15, 1, 2032), ql.Period("1Y"), calendar=ql.Japan())
terms = {"domestic_coupon": 0.08, "foreign_coupon": 0.11, "reference_fx": 100.0, "cap": 0.06, "fx_fixing_days": 10}
for barrier in (None, 115.0):
    swap = qlx.PrdcSwap(schedule, 1e9, ql.Tonar(jpy_curve), USD, day_counter=day_counter, knock_out=barrier, **terms)
    exercise = ql.BermudanExercise(list(schedule)[1:-1])
    trade = qlx.CancellableSwap(swap, exercise, notice=ql.Period("10D"), calendar=ql.Japan())
    print(f"Knock-out: {barrier}\n{qlx.RollbackEngine(model).price(trade)}\n")
