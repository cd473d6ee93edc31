"""The callable PRDC: accuracy and time, at low and high leverage, with a fixing lag and with a knock-out.

Run it as `python -m benchmarks.trades`. Values are in basis points of the notional.
"""

import QuantLib as ql

import qlx
from benchmarks.harness import best_time, finish, target
from tests.prdc import P1, PrdcMarket
from tests.reference import TODAY, Market, date

VARIANTS = {
    "high leverage, 9% FX / F - 8.1%": {"foreign_coupon": 0.09, "domestic_coupon": 0.081},
    "high leverage, 20% FX / F - 18% capped at 6%": {"foreign_coupon": 0.2, "domestic_coupon": 0.18, "cap": 0.06},
    "FX fixed 2 days before each call": {"fx_fixing_days": 2},
    "knock-out at 110": {"knock_out": 110.0},
}


def main():
    ql.Settings.instance().evaluationDate = TODAY
    market = PrdcMarket()
    engine, finer = qlx.RollbackEngine(market.model), qlx.RollbackEngine(market.model, accuracy=1.5)
    seconds, result = best_time(lambda: engine.price(market.cancellable()), 3)
    target("P1, error in bp", abs(result.npv - P1["cancellable"]), at_most=0.1)
    target("P1, seconds", seconds, at_most=2.0)
    for name, terms in VARIANTS.items():
        trade = market.cancellable(**terms)
        seconds, result = best_time(lambda trade=trade: engine.price(trade), 1)
        simulated = qlx.LsmEngine(market.model, paths=65_536, seed=1).price(trade)
        print(
            f"{name}: {result.npv:.3f} in {seconds:.2f} s; "
            f"lower bound by simulation {simulated.npv:.2f} ± {simulated.error_estimate:.2f}"
        )
        target("  change on a grid 1.5 times as fine, bp", abs(result.npv - finer.price(trade).npv), at_most=0.1)

    rates, window = Market(), ql.AmericanExercise(date(2026, 6), date(2027, 3))
    weekly, daily = (
        qlx.RollbackEngine(rates.usd)
        .price(qlx.SwapOption(rates.swap(end=2030), window, inside_period="stub", american_days=days))
        .npv
        for days in (7, 1)
    )
    print(f"American swaption entering a stub: weekly dates give {(daily - weekly) / 100:.2f} bp less than daily ones")
    finish()


if __name__ == "__main__":
    main()
