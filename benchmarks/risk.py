"""Curve deltas from state prices, against one price and against bumping. Run `python -m benchmarks.risk`."""

import QuantLib as ql

import qlx
from benchmarks.harness import best_time, finish, target
from tests.bootstrapped import QuotedMarket
from tests.reference import TODAY

if __name__ == "__main__":
    ql.Settings.instance().evaluationDate = TODAY
    market = QuotedMarket(tenors=range(12, 361, 12))
    trade, engine = market.trade("X1"), qlx.RollbackEngine(market.model)
    quotes = [quote for curve in market.curves.values() for quote in curve.values()]

    def with_each_quote(size, work):
        values = []
        for quote in (*quotes, market.spot):
            before = quote.value()
            quote.setValue(before + (size if quote is not market.spot else 11 * size))
            values.append(work())
            quote.setValue(before)
        return values

    def bootstrap():
        return market.usd_curve.discount(1.0), market.eur_curve.discount(1.0)

    price = best_time(lambda: engine.price(trade))[0]
    bootstraps = best_time(lambda: with_each_quote(1e-6, bootstrap))[0]
    seconds, report = best_time(lambda: qlx.risk_report(trade, engine, curves=market.curves, measures=["delta"]))
    print(f"     a price {price * 1e3:.0f} ms, 61 deltas {seconds * 1e3:.0f} ms, bootstraps {bootstraps * 1e3:.0f} ms")
    target("all deltas over one price", (seconds - bootstraps) / price, at_most=4)

    down, up = (with_each_quote(size, lambda: engine.price(trade).npv) for size in (-1e-4, 1e-4))
    expected = [(b - a) / 2 for a, b in zip(down, up, strict=True)]
    expected[-1] *= 10
    pairs = [(row.value, value) for row, value in zip(report.sensitivities, expected, strict=True)]
    largest = max(abs(value) for _, value in pairs[:-1])
    worst = max(abs(ours - value) / max(abs(value), 0.01 * largest) for ours, value in pairs)
    target("largest difference from bumping, % of the delta or of 1% of the largest", 100 * worst, at_most=0.1)
    finish()
