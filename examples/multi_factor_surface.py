"""Three Hull-White factors fitted to a swaption surface, then a CMS spread cap. The quotes are illustrative."""

import QuantLib as ql

import qlx

ql.Settings.instance().evaluationDate = today = ql.Date(15, 1, 2025)
curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.025, ql.Actual365Fixed()))
terms = ql.Euribor6M(curve), ql.Period("1Y"), ql.Thirty360(ql.Thirty360.BondBasis), ql.Actual360(), curve
surface = {"1Y": (72, 76, 72), "3Y": (79, 78, 73), "5Y": (78, 76, 71), "10Y": (72, 70, 66)}  # normal, in bp
helpers = [
    ql.SwaptionHelper(
        ql.Period(expiry), ql.Period(tenor), ql.makeQuoteHandle(bp / 1e4), *terms, 0, ql.nullDouble(), 1.0, ql.Normal
    )
    for expiry, row in surface.items()
    for tenor, bp in zip(("2Y", "5Y", "10Y"), row, strict=True)
]

model = qlx.MultiFactorHullWhite(
    ql.EURCurrency(), curve, reversions=[0.015, 0.15, 0.8], volatilities=[0.005] * 3, correlation=0.0
)
benchmarks = [ql.Period("6M"), ql.Period("4Y"), ql.Period("15Y")]
correlation = [[1.0, 0.8, 0.6], [0.8, 1.0, 0.85], [0.6, 0.85, 1.0]]
print(model.calibrate(helpers, benchmarks=benchmarks, benchmark_correlation=correlation))

spread = ql.SwapSpreadIndex("10s2s", *(ql.EuriborSwapIsdaFixA(ql.Period(tenor), curve) for tenor in ("10Y", "2Y")))
schedule = ql.MakeSchedule(today + ql.Period("1Y"), today + ql.Period("5Y"), ql.Period("1Y"), calendar=ql.TARGET())
cap = ql.Cap(ql.CmsSpreadLeg([1e6], schedule, spread, ql.Actual360()), [0.0025])
print(f"CMS spread cap: {qlx.AnalyticEngine(model).price(cap).npv:,.2f}")
