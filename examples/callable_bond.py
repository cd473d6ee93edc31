"""The price and option-adjusted spread of a callable bond with 30 days' notice. Market data is illustrative."""

import QuantLib as ql

import qlx

today = ql.Date(15, 1, 2025)
ql.Settings.instance().evaluationDate = today
curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, ql.Actual365Fixed()))
model = qlx.LinearGaussMarkov(ql.USDCurrency(), curve, reversion=0.03, volatility=0.01)

schedule = ql.MakeSchedule(ql.Date(1, 10, 2024), ql.Date(1, 10, 2034), ql.Period("6M"))
straight = ql.FixedRateBond(1, 1e6, schedule, [0.045], ql.Thirty360(ql.Thirty360.BondBasis))
par = ql.BondPrice(100.0, ql.BondPrice.Clean)
calls = [ql.Callability(par, ql.Callability.Call, date) for date in list(schedule)[6:-1]]

bond = qlx.CallableBond(straight, calls, notice=ql.Period("30D"), spread=0.01)
bond.setPricingEngine(qlx.RollbackEngine(model))
print(f"Clean price at a spread of 100 bp: {bond.cleanPrice():.4f}")
print(f"Spread at a clean price of 98.5: {1e4 * bond.OAS(98.5):.1f} bp")
