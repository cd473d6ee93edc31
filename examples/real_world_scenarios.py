"""Fit market prices of risk to average forward rates, and compare rate scenarios under the two measures."""

import numpy as np
import QuantLib as ql

import qlx

today = ql.Date(15, 1, 2025)
ql.Settings.instance().evaluationDate = today
curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.04, ql.Actual365Fixed()))
usd = qlx.LinearGaussMarkov(ql.USDCurrency(), curve, reversion=0.05, volatility=0.01)

real = qlx.RealWorldModel(usd)
print(real.calibrate({usd: {0: 0.025, "2Y": 0.030, "5Y": 0.035, "10Y": 0.039}}))  # illustrative averages

print("\nThe one-year rate in ten years: 5%, 50% and 95% quantiles")
for name, model in [("risk-neutral", usd), ("real-world", real)]:
    paths = qlx.simulate_paths(model, [today + ql.Period("10Y")], tenors=[ql.Period("1Y")])
    rates = -np.log(paths.zerobonds["USD"][:, 0, 0])
    print(f"{name:13}", *(f"{rate:7.2%}" for rate in np.quantile(rates, [0.05, 0.5, 0.95])))
