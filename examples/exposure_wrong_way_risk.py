"""A book in every asset class, with and without wrong-way risk, drawn to exposure.png. The market is illustrative."""

import QuantLib as ql

import qlx

ql.Settings.instance().evaluationDate = today = ql.Date(15, 1, 2025)
days, USD, EUR, end = ql.Actual365Fixed(), ql.USDCurrency(), ql.EURCurrency(), ql.Date(15, 1, 2032)
usd_curve, eur_curve = (ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days)) for rate in (0.035, 0.022))
inflation_curve = ql.ZeroInflationCurve(today, [ql.Date(1, 11, 2024), end + 999], [0.02, 0.021], ql.Monthly, days)
hicp = ql.EUHICPXT(ql.ZeroInflationTermStructureHandle(inflation_curve))
hicp.addFixings([ql.Date(1, 10, 2024), ql.Date(1, 11, 2024)], [126.7, 126.3])


def hazard(rate):
    return ql.FlatHazardRate(today, ql.makeQuoteHandle(rate), days)


usd = qlx.LinearGaussMarkov(USD, usd_curve, reversion=0.03, volatility=0.01)
eur = qlx.LinearGaussMarkov(EUR, eur_curve, reversion=0.02, volatility=0.008)
fx = qlx.FxBlackScholes(EUR, USD, 1.10, volatility=0.10)
share = qlx.EquityBlackScholes("Index", USD, 100.0, volatility=0.2)
inflation = qlx.InflationBlackScholes(hicp, volatility=0.015)
oil = qlx.CommodityBlackScholes("Oil", USD, 80.0, {ql.Date(15, 1, 2026): 78.0, end: 72.0}, volatility=0.3)
producer = qlx.BlackKarasinskiCredit("Producer", USD, hazard(0.03), recovery_rate=0.4, reversion=0.1, volatility=0.5)
bank = qlx.HullWhiteCredit("Bank", USD, hazard(0.01), recovery_rate=0.4, reversion=0.2, volatility=0.002)
# The producer is likelier to fail when oil is cheap, which is just when it owes most on the oil that it has bought.
correlations = {(usd, eur): 0.5, (eur, fx): 0.3, (share, oil): 0.3, (producer, oil): -0.6, (producer, share): -0.3}
model = qlx.CrossAssetModel([usd, eur, fx, share, inflation, oil, producer, bank], correlations=correlations)

quarters = ql.MakeSchedule(today, ql.Date(15, 1, 2027), ql.Period("3M"))
trades = {
    "swap": ql.MakeOIS(ql.Period("7Y"), ql.Sofr(usd_curve), 0.035, nominal=3e6, telescopicValueDates=True),
    "FX forward": ql.FxForward(1e6, EUR, 1.17e6, USD, ql.Date(15, 1, 2030), True),
    "put": qlx.QuantoOption(ql.Option.Put, share, 90.0, ql.Date(15, 1, 2029), EUR, quantity=5_000),
    "inflation cap": qlx.CPICapFloor(
        ql.Option.Call, hicp, 0.02, today, end, observation_lag=ql.Period("3M"), notional=1e6
    ),
    "oil sale": qlx.CommodityForward(oil, 74.0, end, quantity=-20_000),
    "protection": (ql.CreditDefaultSwap(ql.Protection.Buyer, 1e6, 0.006, quarters, ql.Following, days), bank),
}
dates = [today + ql.Period(months, ql.Months) for months in range(0, 87, 3)]
result = qlx.simulate_exposure(model, trades, dates, paths=4096, counterparty=producer)
print(f"CVA with wrong-way risk {result.cva:9,.0f} +/- {result.error_estimate('cva'):,.0f}")
print(f"CVA without it          {result.independent_cva:9,.0f} +/- {result.error_estimate('independent_cva'):,.0f}")
print(f"Highest 95% PFE         {result.potential_future_exposure(0.95).max():9,.0f}")

try:
    from matplotlib.figure import Figure
except ImportError:
    print('Install the "plot" extra for the picture')
else:
    figure = Figure(figsize=(12, 4.5), layout="constrained")
    left, right = figure.subplots(1, 2)
    result.plot(ax=left)
    result.plot(ax=right, discounted=True)
    figure.savefig("exposure.png")
