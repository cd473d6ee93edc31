"""An FX jump at default, fitted to a name's curves in two currencies, and its CVA. The market is illustrative."""

import QuantLib as ql

import qlx

ql.Settings.instance().evaluationDate = today = ql.Date(15, 1, 2025)
days, USD, MXN = ql.Actual365Fixed(), ql.USDCurrency(), ql.MXNCurrency()
usd_curve, mxn_curve = (ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days)) for rate in (0.04, 0.08))
in_usd, in_mxn = (ql.FlatHazardRate(today, ql.makeQuoteHandle(rate), days) for rate in (0.025, 0.016))

usd = qlx.LinearGaussMarkov(USD, usd_curve, reversion=0.03, volatility=0.01)
mxn = qlx.LinearGaussMarkov(MXN, mxn_curve, reversion=0.05, volatility=0.014)
fx = qlx.FxBlackScholes(USD, MXN, 20.0, volatility=0.12)
name = qlx.HullWhiteCredit("Utility", USD, in_usd, recovery_rate=0.3)
jumps = qlx.FxJumps(MXN, {name: 0.0})
model = qlx.CrossAssetModel([usd, mxn, fx, name, jumps])

end = today + ql.Period("5Y")
jumps.calibrate(model, {name: in_mxn}, [end])
model.calibrate({fx: [qlx.OptionQuote(end, 0.14)]})
print(f"Jump {jumps.size(name).values[0]:.1%}; FX volatility between jumps {fx.volatility().values[0]:.2%}")

quarters = ql.MakeSchedule(today, end, ql.Period("3M"))
swap = ql.CreditDefaultSwap(ql.Protection.Buyer, 2e7, 0.01, quarters, ql.Following, ql.Actual360())
print(f"Protection in MXN {qlx.AnalyticEngine(model, underlying=name.in_currency(MXN)).price(swap).npv:9,.0f} USD")

# Collateral does not help: the jump comes after the last margin call, and what we have posted is at risk too.
sale = ql.FxForward(2e7, MXN, 2e7 / model.forward(fx, end), USD, end, True)
for label, collateral in (("without collateral", None), ("with collateral", qlx.Collateral())):
    result = qlx.simulate_exposure(model, [sale], list(quarters), counterparty=name, collateral=collateral)
    print(f"CVA {label}: {result.cva:,.0f}, or {result.independent_cva:,.0f} without wrong-way risk")
