"""Trades that only simulation prices, shared by the tests and the benchmarks. All market data is illustrative."""

import QuantLib as ql

import qlx
from tests.reference import DAY_COUNT, EUR, GBP, NOTIONAL, USD, bermudan, flat, index, repaid, schedule


def three_currencies(market, *, end=2035, gbp_share=0.5):
    """A five-factor model, and X1 with a share of its EUR floating leg replaced by a GBP fixed one."""
    gbp = qlx.LinearGaussMarkov(GBP, flat(0.04), reversion=0.04, volatility=0.011)
    cable = qlx.FxBlackScholes(GBP, USD, 1.25, volatility=0.09)
    correlations = {**market.correlations, (market.usd, gbp): 0.5, (market.eur, gbp): 0.4, (market.fx, cable): 0.5}
    model = qlx.CrossAssetModel([market.usd, market.eur, gbp, market.fx, cable], correlations=correlations)
    periods = schedule(end)
    usd_notional, eur_notional, gbp_notional = 1.1 * NOTIONAL, (1 - gbp_share) * NOTIONAL, 0.88 * gbp_share * NOTIONAL
    legs = [
        repaid(ql.FixedRateLeg(periods, DAY_COUNT, [usd_notional], [0.03]), usd_notional),
        repaid(ql.IborLeg([eur_notional], periods, index(EUR, market.eur_curve), DAY_COUNT), eur_notional),
        repaid(ql.FixedRateLeg(periods, DAY_COUNT, [gbp_notional], [0.04]), gbp_notional),
    ]
    swap = ql.ConstNotionalCrossCurrencySwap(legs, [False, True, True], [USD, EUR, GBP])
    return model, qlx.SwapOption(swap, bermudan(end), exchange_notional=False)
