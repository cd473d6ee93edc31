"""Fit a cross-currency model to daily series with different holidays, then its FX volatility to options."""

import numpy as np
import QuantLib as ql

import qlx

today = ql.Date(15, 1, 2025)
ql.Settings.instance().evaluationDate = today

# Five years of illustrative data: rate volatilities of 90 and 70 bp, an FX volatility of 10%, and these correlations.
rng = np.random.default_rng(1)
days = np.busday_offset("2025-01-15", np.arange(-1304, 1))
correlation = [[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]]
motions = (np.linalg.cholesky(correlation) @ rng.standard_normal((3, days.size))).cumsum(axis=1) / np.sqrt(261)
motions[rng.random(motions.shape) < 0.03] = np.nan  # holidays
tenors = np.array([1, 2, 5, 10, 20])
shape = (1 - np.exp(-0.03 * tenors)) / (0.03 * tenors)


def rates(currency, rate):
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual365Fixed()))
    return qlx.LinearGaussMarkov(currency, curve, reversion=0.03, volatility=0.01)


usd, eur = rates(ql.USDCurrency(), 0.04), rates(ql.EURCurrency(), 0.025)
fx = qlx.FxBlackScholes(ql.EURCurrency(), ql.USDCurrency(), 1.10, volatility=0.2)
model = qlx.CrossAssetModel([usd, eur, fx])

# A pandas frame indexed by date needs neither dates= nor tenors=.
histories = {
    usd: qlx.History.zero_rates(0.04 + 0.009 * np.outer(motions[0], shape), dates=days, tenors=tenors),
    eur: qlx.History.zero_rates(0.025 + 0.007 * np.outer(motions[1], shape), dates=days, tenors=tenors),
    fx: qlx.History.prices(1.10 * np.exp(0.10 * motions[2]), dates=days),
}
options = [qlx.OptionQuote(today + ql.Period(years, ql.Years), size) for years, size in [(1, 0.085), (5, 0.095)]]
print(qlx.calibrate_to_history(model, histories, implied={fx: options}))
