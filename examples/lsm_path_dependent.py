"""A PRDC with a knock-out or a target, and an FX range accrual. The market data is illustrative."""

import QuantLib as ql

import qlx

today = ql.Date(15, 1, 2025)
ql.Settings.instance().evaluationDate = today
JPY, USD, day_counter = ql.JPYCurrency(), ql.USDCurrency(), ql.Actual365Fixed()
jpy_curve, usd_curve = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, day_counter)) for r in (0.01, 0.04))
jpy = qlx.LinearGaussMarkov(JPY, jpy_curve, reversion=0.01, volatility=0.005)
usd = qlx.LinearGaussMarkov(USD, usd_curve, reversion=0.05, volatility=0.01)
fx = qlx.FxBlackScholes(USD, JPY, 150.0, volatility=0.11)
engine = qlx.LsmEngine(qlx.CrossAssetModel([jpy, usd, fx], correlations={(jpy, usd): 0.25}), paths=16_384)

schedule = ql.MakeSchedule(ql.Date(15, 1, 2026), ql.Date(15, 1, 2036), ql.Period("1Y"))
index = ql.IborIndex("Yen", ql.Period("1Y"), 0, JPY, ql.NullCalendar(), ql.Unadjusted, False, day_counter, jpy_curve)
terms = {"domestic_coupon": 0.10, "foreign_coupon": 0.13, "reference_fx": 150.0, "day_counter": day_counter}
prdc = qlx.PrdcSwap(schedule, 100e6, index, USD, **terms)
knock_out = qlx.PrdcSwap(schedule, 100e6, index, USD, knock_out=165.0, **terms)
monthly = {"lower": 110.0, "upper": 160.0, "every": ql.Period("1M"), "day_counter": day_counter}
accrual = qlx.RangeAccrualLeg(schedule, 100e6, JPY, (USD, JPY), rate=0.025, **monthly)

trades = {
    "PRDC": prdc,
    "Knock-out at 165": knock_out,
    "Knock-out, cancellable": qlx.CancellableSwap(knock_out, ql.BermudanExercise(list(schedule)[1:-1])),
    "Target of 8%": qlx.TargetRedemptionSwap(prdc, 0.08),
    "Range accrual": qlx.StructuredSwap(pay=accrual, receive=ql.IborLeg([100e6], schedule, index)),
}
for name, trade in trades.items():
    result = engine.price(trade)
    print(f"{name:24}{result.npv:>12,.0f} +- {result.error_estimate:,.0f} JPY")
