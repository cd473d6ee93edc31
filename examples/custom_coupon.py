"""A cancellable snowball, whose coupon builds on the one before. Market data is illustrative."""

import QuantLib as ql

import qlx

today, EUR = ql.Date(15, 1, 2025), ql.EURCurrency()
ql.Settings.instance().evaluationDate = today
curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, ql.Actual365Fixed()))
model, euribor = qlx.LinearGaussMarkov(EUR, curve, reversion=0.03, volatility=0.01), ql.Euribor1Y(curve)


def snowball(period, market):
    if period.number == 0:
        return 0.04
    return market.maximum(period.previous + 0.025 - market.rate(euribor, euribor.fixingDate(period.start)), 0.0)


schedule = ql.MakeSchedule(ql.Date(15, 1, 2026), ql.Date(15, 1, 2032), ql.Period("1Y"), calendar=ql.TARGET())
coupons = qlx.StructuredLeg(schedule, 1e6, EUR, snowball, day_counter=ql.Actual360())
swap = qlx.StructuredSwap(pay=coupons, receive=ql.IborLeg([1e6], schedule, euribor))
trade = qlx.CancellableSwap(swap, ql.BermudanExercise(list(schedule)[1:-1]))
print(qlx.LsmEngine(model, paths=8192, seed=1).price(trade))
