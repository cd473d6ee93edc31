"""Bad input gets a qlx exception that names it."""

import itertools
import math

import pytest
import QuantLib as ql

import qlx
from tests.reference import DAY_COUNT, EUR, GBP, TODAY, USD, Market, bermudan, date, flat, schedule


def lgm(curve=None, **terms):
    return qlx.LinearGaussMarkov(
        USD, flat(0.03) if curve is None else curve, **{"reversion": 0, "volatility": 0.01, **terms}
    )


def price(model, trade):
    return qlx.RollbackEngine(model).price(trade)


def call():
    return ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 1.0), ql.EuropeanExercise(date(2026)))


CASES = {
    "USD volatility.*at least 0": lambda m: lgm(volatility=-0.01),
    "USD volatility.*nan": lambda m: lgm(volatility=math.nan),
    "USD volatility.*at most": lambda m: lgm(volatility=75),
    "reversions must be a list, not set": lambda m: qlx.MultiFactorHullWhite(
        USD, m.usd_curve, reversions={0.5, 0.03}, volatilities=[0.01, 0.02], correlation=0.0
    ),
    "fee must be a list, not dict": lambda m: qlx.SwapOption(m.swap(end=2028), bermudan(2028), fee={0: 5.0, 1: 6.0}),
    "position is True": lambda m: qlx.SwapOption(m.swap(), bermudan(), position=True),
    "dates has too many items": lambda m: qlx.PiecewiseConstant(itertools.repeat(TODAY), []),
    "no error estimate": lambda m: (
        qlx.SchragerPelsserEngine(m.usd).price(ql.Cap(m.swap().floatingLeg(), [0.03])).error_estimate
    ),
    "USD reversion must be a number": lambda m: lgm(reversion="0.03"),
    "give reversion and volatility": lambda m: lgm(alpha=0.01),
    "H must increase": lambda m: qlx.LinearGaussMarkov(USD, m.usd_curve, H={TODAY: 1, date(2030): 0}, alpha=0.01),
    "currency must be a ql.Currency": lambda m: qlx.LinearGaussMarkov("USD", m.usd_curve, reversion=0, volatility=0),
    "USD curve must be": lambda m: lgm(0.03),
    "USD curve is an empty handle": lambda m: price(lgm(ql.YieldTermStructureHandle()), m.trade("S1")),
    "USD curve.*not finite": lambda m: price(lgm(flat(math.nan)), m.trade("S1")),
    "USD curve.*extrapolation": lambda m: price(
        lgm(ql.DiscountCurve([TODAY, date(2030)], [1, 0.9], DAY_COUNT)), m.trade("S1")
    ),
    "USD curve starts on 2026": lambda m: price(lgm(ql.FlatForward(date(2026), 0.03, DAY_COUNT)), m.trade("S1")),
    "USD volatility.*no value": lambda m: price(lgm(volatility=ql.QuoteHandle()), m.trade("S1")),
    "need 2 values": lambda m: qlx.PiecewiseConstant([date(2026)], [0.01]),
    "dates must increase": lambda m: qlx.PiecewiseConstant([date(2027), date(2026)], [0.01] * 3),
    "EURUSD spot": lambda m: Market(spot=-1.1),
    "smallest eigenvalue -0.8": lambda m: Market(correlations=(0.9, 0.9, -0.9)),
    "correlation of USD and EUR.*at most 1": lambda m: Market(correlations=(1.2, 0, 0)),
    "own components": lambda m: qlx.CrossAssetModel([m.usd], correlations={(m.usd, m.eur): 0.1}),
    "already given": lambda m: qlx.CrossAssetModel(
        [m.usd, m.eur, m.fx], correlations={(m.usd, m.eur): 0.1, (m.eur, m.usd): 0.2}
    ),
    "no FX component links EUR": lambda m: qlx.CrossAssetModel([m.usd, m.eur]),
    "rate component for GBP": lambda m: qlx.CrossAssetModel([m.usd, qlx.FxBlackScholes(GBP, USD, 1, volatility=0)]),
    "already follows": lambda m: qlx.CrossAssetModel(
        [m.usd, m.eur, m.fx, qlx.FxBlackScholes(USD, EUR, 1, volatility=0)]
    ),
    "first component": lambda m: qlx.CrossAssetModel([m.fx, m.usd, m.eur]),
    "needs EUR.*only USD": lambda m: price(m.usd, m.trade("X1")),
    "model must be a qlx model": lambda m: qlx.RollbackEngine(m.fx),
    "accuracy is 1e\\+09": lambda m: qlx.RollbackEngine(m.usd, accuracy=1e9),
    "nodes on one date": lambda m: qlx.RollbackEngine(m.model, accuracy=8).price(m.trade("X4")),
    "scheme is 'tree'": lambda m: qlx.RollbackEngine(m.usd, scheme="tree"),
    "standard deviation of": lambda m: price(lgm(reversion=-0.3), qlx.SwapOption(m.swap(end=2055), bermudan(2055))),
    "swap must be a ql.Swap": lambda m: qlx.SwapOption(None, bermudan()),
    "underlying=component": lambda m: price(m.model, call()),
    "cannot price a Stock": lambda m: price(m.usd, ql.Stock(ql.makeQuoteHandle(1))),
    "expected a QuantLib or qlx instrument": lambda m: price(m.usd, "swap"),
}


@pytest.mark.parametrize("message", CASES)
def test_bad_input_is_named(market, message):
    with pytest.raises(qlx.QlxError, match=message):
        CASES[message](market)
    assert ql.Settings.instance().evaluationDate == TODAY


def test_bad_parameters_leave_the_model_as_it_was(market):
    before = market.model.params()
    with pytest.raises(qlx.InputError, match="EURUSD volatility"):
        market.model.setParams([0.0, 0.02, 0.0, 0.02, -0.1])
    assert market.model.params() == before


def test_a_leg_outlives_the_schedule_that_owns_its_calendar(market):
    def swap(periods):
        leg = qlx.AssetLinkedLeg(periods, 1.0, USD, market.fx, day_counter=DAY_COUNT, fixing_days=30)
        return qlx.StructuredSwap(receive=leg)

    kept, engine = schedule(2028), qlx.AnalyticEngine(market.model)
    orphan = swap(schedule(2028))
    others = [ql.Schedule(list(kept), ql.TARGET()) for _ in range(100)]  # these reuse the freed memory
    assert engine.price(orphan).npv == engine.price(swap(kept)).npv != engine.price(swap(others[0])).npv


def test_a_lognormal_looking_rate_volatility_is_flagged():
    with pytest.warns(qlx.QlxWarning, match="mix-up"):
        lgm(volatility=0.24)
