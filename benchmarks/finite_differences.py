"""FdEngine's errors, and two-factor Bermudans against QuantLib's. Run `python -m benchmarks.finite_differences`."""

import QuantLib as ql

import qlx
from benchmarks.harness import best_time, finish, target
from tests.reference import BP, TODAY, USD, Market, bermudan


def reference_trades(market):
    for name in ("S1", "X1", "X3"):
        trade, size = market.trade(name), 100 if name == "S1" else BP
        exact = qlx.RollbackEngine(market.model, accuracy=1.5).price(trade).npv
        runs = [best_time(qlx.FdEngine(market.model, accuracy=a).freeze(trade).price, 1) for a in (1, 2)]
        errors = [abs(result.npv - exact) / size for _, result in runs]
        print(
            f"     {name}: {runs[0][0]:.2f} s; at twice the accuracy the error falls {errors[0] / errors[1]:.1f} times"
        )
        target(f"{name}, error in bp", errors[0], at_most=0.2)


def two_factors(market):
    def ours(engine, **settings):
        terms = {"reversions": [0.05, 0.6], "volatilities": [0.011, 0.009], "correlation": -0.7}
        model = qlx.MultiFactorHullWhite(USD, market.usd_curve, **terms)
        return engine(model, **settings).price(ql.Swaption(market.swap(), bermudan())).npv

    def theirs(size):
        swaption = ql.Swaption(market.swap(), bermudan())
        g2 = ql.G2(market.usd_curve, 0.05, 0.011, 0.6, 0.009, -0.7)
        swaption.setPricingEngine(ql.FdG2SwaptionEngine(g2, size, size, size))
        return swaption.NPV()

    exact, runs = (
        ours(qlx.RollbackEngine, accuracy=3),
        {size: best_time(lambda s=size: theirs(s), 1) for size in (50, 100, 200)},
    )
    for size, (seconds, value) in runs.items():
        print(f"     FdG2SwaptionEngine {size}^3: {seconds:.2f} s, error {(value - exact) / 100:.4f} bp")
    converged = runs[200][1] + (runs[200][1] - runs[100][1]) / 3
    for engine in (qlx.RollbackEngine, qlx.FdEngine):
        seconds, value = best_time(lambda engine=engine: ours(engine))
        print(f"     {engine.__name__}: {seconds:.3f} s, error {(value - exact) / 100:.4f} bp")
        target(f"{engine.__name__}, bp from QuantLib's extrapolated value", abs(value - converged) / 100, at_most=0.2)
        # If none of QuantLib's grids is as accurate, its finest understates the ratio.
        equal = min((t for t, v in runs.values() if abs(v - exact) <= abs(value - exact)), default=runs[200][0])
        target(f"{engine.__name__}, times faster at equal error", equal / seconds, at_least=10)


if __name__ == "__main__":
    ql.Settings.instance().evaluationDate = TODAY
    reference_trades(Market())
    two_factors(Market())
    finish()
