"""A EUR Bermudan swaption by Longstaff-Schwartz, with both bounds, beside the rollback.

The terms and the model are those of tables 5.1 and 5.2 of Malone's thesis (2023). Its curves are unpublished, so these
are illustrative.
"""

import QuantLib as ql

import qlx

today = ql.Date(12, 6, 2023)
ql.Settings.instance().evaluationDate = today
estr, euribor = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual365Fixed())) for r in (0.027, 0.0285))

start, end = ql.Date(22, 11, 2021), ql.Date(22, 11, 2031)
annual, quarterly = (ql.MakeSchedule(start, end, ql.Period(tenor), calendar=ql.TARGET()) for tenor in ("1Y", "3M"))
fixed, floating = (annual, 0.00192, ql.Actual365Fixed()), (quarterly, ql.Euribor3M(euribor), -0.0033, ql.Actual360())
swap = ql.VanillaSwap(ql.Swap.Receiver, 50_000_000, *fixed, *floating)
option = qlx.SwapOption(swap, ql.BermudanExercise(list(annual)[1:-1]))

changes = [ql.Date(day, 11, year) for year, day in enumerate([20, 20, 20, 20, 22, 20, 19], 2023)]
values = [0.010695, 0.011696, 0.011394, 0.010507, 0.010346, 0.010049, 0.009547, 0.008510]
volatility = qlx.PiecewiseConstant(changes, values)
model = qlx.LinearGaussMarkov(ql.EURCurrency(), estr, reversion=0.034498, volatility=volatility)

print(qlx.LsmEngine(model, upper_bound=True).price(option))
print(f"\nRollback    {qlx.RollbackEngine(model).price(option).npv:>16,.2f}")
