"""The callable PRDC P1 and its market, shared by the tests and the benchmarks. All market data is illustrative."""

import qlx
from tests.reference import DAY_COUNT, JPY, USD, bermudan, flat, index, schedule

NOTIONAL = 10_000.0  # so that values are in basis points
# From an independent lattice, good to 0.02 bp.
P1 = {"swap": -709.68, "option": 2239.78, "cancellable": 1530.10}


class PrdcMarket:
    """JPY at 2% and USD at 5% under Hull-White, and 105 JPY per USD."""

    def __init__(self, *, volatilities=(0.007, 0.012, 0.11), spot=105.0):
        self.spot, self.jpy_curve, self.usd_curve = spot, flat(0.02), flat(0.05)
        self.jpy = qlx.LinearGaussMarkov(JPY, self.jpy_curve, reversion=0.01, volatility=volatilities[0])
        self.usd = qlx.LinearGaussMarkov(USD, self.usd_curve, reversion=0.05, volatility=volatilities[1])
        self.fx = qlx.FxBlackScholes(USD, JPY, spot, volatility=volatilities[2])
        correlations = {(self.jpy, self.usd): 0.25, (self.jpy, self.fx): -0.15, (self.usd, self.fx): -0.15}
        self.model = qlx.CrossAssetModel([self.jpy, self.usd, self.fx], correlations=correlations)

    def forward(self, date):
        return self.spot * self.usd_curve.discount(date) / self.jpy_curve.discount(date)

    def swap(self, *, end=2055, **terms):
        """Receive JPY floating and pay max(4.5% FX / F - 2.25%, 0), F being today's forward. Any term can change."""
        periods = schedule(end)
        forwards = [self.forward(date) for date in list(periods)[:-1]]
        terms = {"domestic_coupon": 0.0225, "foreign_coupon": 0.045, "reference_fx": forwards, **terms}
        return qlx.PrdcSwap(periods, NOTIONAL, index(JPY, self.jpy_curve), USD, day_counter=DAY_COUNT, **terms)

    def cancellable(self, *, end=2055, **terms):
        """P1, by default."""
        return qlx.CancellableSwap(self.swap(end=end, **terms), bermudan(end))
