import pytest
import QuantLib as ql

import qlx
from tests.reference import NOTIONAL, USD, date

G2_TERMS = (0.5, 0.012, 0.04, 0.009, -0.7)


def two_factors(curve, terms=G2_TERMS):
    a, sigma, b, eta, rho = terms
    return qlx.MultiFactorHullWhite(USD, curve, reversions=[a, b], volatilities=[sigma, eta], correlation=rho)


@pytest.mark.parametrize("side", [ql.Swap.Payer, ql.Swap.Receiver])
@pytest.mark.parametrize("rate", [0.015, 0.03, 0.05])
def test_swaption_matches_g2(market, side, rate):
    swaption = ql.Swaption(market.swap(side, rate=rate), ql.EuropeanExercise(date(2026)))
    ours = qlx.AnalyticEngine(two_factors(market.usd_curve)).price(swaption).npv
    swaption.setPricingEngine(ql.G2SwaptionEngine(ql.G2(market.usd_curve, *G2_TERMS), 9.0, 600))
    assert ours == pytest.approx(swaption.NPV(), abs=1e-10 * NOTIONAL)
