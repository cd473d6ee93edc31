"""A cancellable equity-linked swap, with stochastic rates and the share's smile. The data is illustrative."""

import QuantLib as ql

import qlx

today = ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2025)
usd, days, calendar = ql.USDCurrency(), ql.Actual365Fixed(), ql.NullCalendar()
curve, dividends = (ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days)) for rate in (0.03, 0.015))
index = ql.IborIndex("Usd", ql.Period("1Y"), 0, usd, calendar, ql.Unadjusted, False, days, curve)
schedule = ql.Schedule([today + ql.Period(years, ql.Years) for years in range(1, 7)], calendar, ql.Unadjusted)

caplets = ql.ConstantOptionletVolatility(today, calendar, ql.Unadjusted, 0.009, days, ql.Normal)
rates = qlx.MarkovFunctional(index, schedule, caplets, reversion=0.03)
heston = ql.HestonModel(ql.HestonProcess(curve, dividends, ql.makeQuoteHandle(100.0), 0.04, 1.0, 0.05, 0.4, -0.6))
smile = ql.HestonBlackVolSurface(ql.HestonModelHandle(heston))


def coupon(period, market):
    return 0.05 * market.above(market.asset("ACME", usd, period.start), 85.0)


swap = qlx.StructuredSwap(
    pay=qlx.StructuredLeg(schedule, 1e6, usd, coupon, day_counter=days), receive=ql.IborLeg([1e6], schedule, index)
)
trade = qlx.CancellableSwap(swap, ql.BermudanExercise(list(schedule)[:-1]))
for name, form in [("with the smile", "flexible"), ("at the money only", "exponential")]:
    model = qlx.EquityMarkovFunctional("ACME", rates, 100.0, dividends, volatility=smile, correlation=0.2, form=form)
    print(f"{name}: {qlx.RollbackEngine(model).price(trade).npv:,.0f} USD")
