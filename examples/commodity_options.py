"""A mean-reverting commodity fitted to futures options, then other trades on it. The market is illustrative."""

import QuantLib as ql

import qlx

ql.Settings.instance().evaluationDate = today = ql.Date(15, 1, 2025)
USD, curve = ql.USDCurrency(), ql.YieldTermStructureHandle(ql.FlatForward(today, 0.04, ql.Actual365Fixed()))
futures = {ql.Date(20, 11, year): price for year, price in ((2025, 74.0), (2026, 70.5), (2028, 68.0))}

rates = qlx.LinearGaussMarkov(USD, curve, reversion=0.03, volatility=0.01)
oil = qlx.CommodityBlackScholes(
    "Oil", USD, 79.0, futures, volatility=0.35, spread_reversions=[1.0], spread_volatilities=[0.2]
)
model = qlx.CrossAssetModel([rates, oil], correlations={(oil, oil[0]): -0.8, (oil, rates): 0.2})
quotes = [qlx.OptionQuote(day - 5, vol, delivery=day) for day, vol in zip(futures, (0.30, 0.27, 0.24), strict=True)]
print(model.calibrate({oil: quotes}))

last, engine = max(futures), qlx.AnalyticEngine(model)
print(f"Futures {oil.futures_price(last):.3f}, forward {model.forward(oil, last):.3f}")
for on in ("futures", "forward"):
    option = qlx.CommodityOption(ql.Option.Call, oil, 70.0, ql.Date(15, 1, 2026), delivery=last, on=on)
    print(f"One-year call on the 2028 {on}: {engine.price(option).npv:.4f}")
