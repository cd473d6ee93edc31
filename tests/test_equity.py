import pytest
import QuantLib as ql

import qlx
from tests.reference import CALENDAR, DAY_COUNT, TODAY, USD, date, flat


def call(strike, expiry, side=ql.Option.Call):
    return ql.VanillaOption(ql.PlainVanillaPayoff(side, strike), ql.EuropeanExercise(expiry))


@pytest.mark.parametrize("correlation", [-0.6, 0.0, 0.9])
@pytest.mark.parametrize(("strike", "year"), [(70.0, 2026), (100.0, 2035), (180.0, 2050)])
def test_option_matches_quantlibs_hull_white_engine(market, correlation, strike, year):
    share = qlx.EquityBlackScholes("ACME", USD, 100.0, flat(0.015), volatility=0.22)
    model = qlx.CrossAssetModel([market.usd, share], correlations={(market.usd, share): correlation})
    option = call(strike, date(year))
    volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, CALENDAR, 0.22, DAY_COUNT))
    process = ql.BlackScholesMertonProcess(ql.makeQuoteHandle(100.0), flat(0.015), market.usd_curve, volatility)
    rates = ql.HullWhite(market.usd_curve, 0.03, 0.01)
    option.setPricingEngine(ql.AnalyticBSMHullWhiteEngine(correlation, process, rates))
    assert qlx.AnalyticEngine(model, underlying=share).price(option).npv == pytest.approx(option.NPV(), rel=1e-10)
