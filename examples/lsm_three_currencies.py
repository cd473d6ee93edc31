"""A Bermudan on legs in three currencies: five factors, which no lattice reaches. The market data is illustrative."""

import QuantLib as ql

import qlx

today = ql.Date(15, 1, 2025)
ql.Settings.instance().evaluationDate = today
USD, EUR, GBP, day_counter = ql.USDCurrency(), ql.EURCurrency(), ql.GBPCurrency(), ql.Actual365Fixed()
schedule = ql.MakeSchedule(ql.Date(15, 1, 2026), ql.Date(15, 1, 2033), ql.Period("1Y"))

rates, legs = [], []
for currency, rate, notional in ((USD, 0.03, 1_100_000), (EUR, 0.02, 500_000), (GBP, 0.04, 440_000)):
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, rate, day_counter))
    rates.append(qlx.LinearGaussMarkov(currency, curve, reversion=0.03, volatility=0.01))
    coupons = ql.FixedRateLeg(schedule, day_counter, [notional], [rate])
    legs.append([*coupons, ql.SimpleCashFlow(notional, schedule.endDate())])
usd, eur, gbp = rates
euro, pound = qlx.FxBlackScholes(EUR, USD, 1.10, volatility=0.10), qlx.FxBlackScholes(GBP, USD, 1.25, volatility=0.09)
correlations = {(usd, eur): 0.5, (usd, gbp): 0.5, (eur, gbp): 0.4, (euro, pound): 0.6}
model = qlx.CrossAssetModel([*rates, euro, pound], correlations=correlations)

swap = ql.ConstNotionalCrossCurrencySwap(legs, [False, True, True], [USD, EUR, GBP])
option = qlx.SwapOption(swap, ql.BermudanExercise(list(schedule)[:-1]), exchange_notional=False)
print(qlx.LsmEngine(model, upper_bound=True).price(option))
