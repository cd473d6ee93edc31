"""A cancellable swap whose coupon follows a share index, under stochastic rates. The market is illustrative."""

import QuantLib as ql

import qlx

ql.Settings.instance().evaluationDate = today = ql.Date(15, 1, 2025)
EUR, days = ql.EURCurrency(), ql.Actual360()
curve, dividends = (ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days)) for rate in (0.025, 0.03))

rates = qlx.LinearGaussMarkov(EUR, curve, reversion=0.02, volatility=0.008)
shares = qlx.EquityBlackScholes("Shares", EUR, 5000.0, dividends, volatility=0.2)
model = qlx.CrossAssetModel([rates, shares], correlations={(rates, shares): 0.2})
print(model.calibrate({shares: [qlx.OptionQuote(ql.Period("2Y"), 0.17), qlx.OptionQuote(ql.Period("7Y"), 0.19)]}))

# Pay 2.5% plus a tenth of the rise above 5000, between 0% and 6%; receive Euribor.
schedule = ql.MakeSchedule(ql.Date(15, 1, 2026), ql.Date(15, 1, 2032), ql.Period("1Y"), calendar=ql.TARGET())
coupon = {"reference_level": 5000.0, "gearing": 0.1, "spread": 0.025, "floor": 0.0, "cap": 0.06}
linked = qlx.AssetLinkedLeg(schedule, 1e6, EUR, shares, day_counter=days, **coupon)
swap = qlx.StructuredSwap(pay=linked, receive=ql.IborLeg([1e6], schedule, ql.Euribor1Y(curve)))
print(qlx.RollbackEngine(model).price(qlx.CancellableSwap(swap, ql.BermudanExercise(list(schedule)[1:-1]))))
