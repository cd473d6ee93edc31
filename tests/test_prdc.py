"""Power reverse dual-currency trades, and coupons that the user writes."""

import math
import traceback

import numpy as np
import pytest
import QuantLib as ql
from scipy import stats

import qlx
from tests.prdc import NOTIONAL, P1, PrdcMarket
from tests.reference import DAY_COUNT, EUR, JPY, TODAY, USD, Market, bermudan, date, index, schedule

QUIET = (1e-9, 1e-9, 1e-9)


def value(market, trade, **terms):
    return qlx.RollbackEngine(market.model, **terms).price(trade).npv


def years(day):
    return DAY_COUNT.yearFraction(TODAY, day)


def test_p1():
    market = PrdcMarket()
    result = qlx.RollbackEngine(market.model).price(market.cancellable())
    assert [result.underlying_npv, result.option_npv, result.npv] == pytest.approx(list(P1.values()), abs=0.03)


@pytest.mark.parametrize("in_arrears", [False, True])
def test_a_note_with_terms_by_period_is_a_strip_of_black_options(in_arrears):
    market, dates = PrdcMarket(volatilities=(0.0, 0.0, 0.11)), list(schedule(2029))
    floors, caps, gearings = [0.0, None, 0.01], [None, 0.04, 0.03], [0.09, 0.1, 0.12]
    terms = {"foreign_coupon": gearings, "domestic_coupon": 0.07, "reference_fx": 100.0, "floor": floors, "cap": caps}
    note = market.swap(
        end=2029,
        side=ql.Swap.Receiver,
        note=True,
        redemption_fx=90.0,
        in_arrears=in_arrears,
        fx_fixing_days=10,
        **terms,
    )
    expected = NOTIONAL / 90 * 105 * market.usd_curve.discount(dates[-1])
    for k, (floor, cap, gearing) in enumerate(zip(floors, caps, gearings, strict=True)):
        fixing = dates[k + in_arrears] - 10
        forward, deviation = gearing * market.forward(fixing) / 100, 0.11 * math.sqrt(years(fixing))
        rate = forward - 0.07
        rate += 0 if floor is None else ql.blackFormula(ql.Option.Put, floor + 0.07, forward, deviation)
        rate -= 0 if cap is None else ql.blackFormula(ql.Option.Call, cap + 0.07, forward, deviation)
        expected += NOTIONAL * rate * (dates[k + 1] - dates[k]) / 365 * market.jpy_curve.discount(dates[k + 1])
    for engine in (qlx.AnalyticEngine, qlx.RollbackEngine):
        assert engine(market.model).price(note).npv == pytest.approx(expected, abs=1e-3)


def test_a_seasoned_trade_needs_only_the_running_fixings():
    market = PrdcMarket(volatilities=QUIET)
    terms = {"end": 2029, "reference_fx": 100.0, "note": True, "side": ql.Swap.Receiver}
    trades = [market.swap(**terms), market.swap(fx_fixings={date(2028): 120.0}, **terms)]
    ql.Settings.instance().evaluationDate = date(2028, 6)
    with pytest.raises(qlx.MissingFixingError, match="USDJPY on 2028-01-15"):
        value(market, trades[0])
    expected = (
        NOTIONAL * (1 + (0.045 * 1.2 - 0.0225) * 366 / 365) * math.exp(-0.02 * (date(2029) - date(2028, 6)) / 365)
    )
    assert value(market, trades[1]) == pytest.approx(expected, rel=1e-10)
    ql.EquityIndex("USDJPY", ql.NullCalendar(), JPY).addFixing(date(2028), 120.0)
    assert value(market, trades[0]) == pytest.approx(expected, rel=1e-10)


def test_a_knock_out_has_the_value_of_multivariate_normal_probabilities():
    market, dates = PrdcMarket(volatilities=(0.0, 0.0, 0.11)), list(schedule(2029))
    terms = {"foreign_coupon": 0.0, "domestic_coupon": -0.05, "note": True, "side": ql.Swap.Receiver}
    times = np.array([years(day) for day in dates[:-1]])
    limits = np.log(108 / np.array([market.forward(day) for day in dates[:-1]])) + 0.11**2 * times / 2
    law = 0.11**2 * np.minimum.outer(times, times)
    alive = [1.0, *(stats.multivariate_normal.cdf(limits[:k], cov=law[:k, :k], abseps=1e-8) for k in (1, 2, 3))]
    bonds = [market.jpy_curve.discount(day) for day in dates]
    expected = alive[3] * bonds[3]
    for k in range(3):
        coupon = 0.05 * (dates[k + 1] - dates[k]) / 365
        expected += alive[k + 1] * coupon * bonds[k + 1] + (alive[k] - alive[k + 1]) * bonds[k]
    note = market.swap(end=2029, knock_out=108.0, **terms)
    assert value(market, note) == pytest.approx(NOTIONAL * expected, abs=0.01)
    # The issuer of a 5% note calls it on the first date, unless it is knocked out then, which repays it just the same.
    result = qlx.RollbackEngine(market.model).price(
        qlx.CancellableSwap(note, bermudan(2029), position=ql.Position.Short)
    )
    assert result.npv == pytest.approx(NOTIONAL * bonds[0], abs=0.01)
    assert result.exercise_probabilities == pytest.approx([alive[1], 0, 0], abs=1e-5)


@pytest.mark.parametrize(
    "terms",
    [
        {"fx_fixing_days": 2, "cap": 0.04},
        {"knock_out": 110.0},
        {"knock_out": 110.0, "fx_fixing_days": 2, "in_arrears": True, "note": True, "redemption_fx": 90.0},
    ],
    ids=["lag", "knock-out", "knock-out note"],
)
def test_the_lattice_agrees_with_simulation(terms):
    market = PrdcMarket()
    trade = qlx.CancellableSwap(market.swap(end=2030, **terms), bermudan(2030), fee=-10.0, fee_currency=JPY)
    simulated = qlx.LsmEngine(market.model, paths=16_384, seed=3).price(trade)
    assert value(market, trade) == pytest.approx(simulated.npv, abs=4 * simulated.error_estimate)


def test_a_trade_that_was_knocked_out_is_worth_nothing():
    market = PrdcMarket()
    trade = market.cancellable(end=2030, knock_out=110.0, fx_fixings={date(2026): 111.0, date(2027): 100.0})
    index(JPY, market.jpy_curve).addFixing(date(2027), 0.02)
    ql.Settings.instance().evaluationDate = date(2027, 6)
    assert value(market, trade) == 0


def structured(payoff, end=2030, **terms):
    return qlx.StructuredLeg(schedule(end), 1e4, USD, payoff, day_counter=DAY_COUNT, **terms)


def test_a_written_coupon_equals_quantlibs(market):
    ibor = index(USD, market.usd_curve)
    leg = structured(lambda period, m: m.minimum(m.maximum(0.07 - m.rate(ibor, period.start), 0.03), 0.05))
    terms = {"gearings": [-1.0], "spreads": [0.07], "floors": [0.03], "caps": [0.05], "withIndexedCoupons": True}
    ql.IborCoupon.createIndexedCoupons()
    swap = qlx.StructuredSwap(pay=ql.IborLeg([1e4], schedule(2030), ibor, **terms), receive=leg)
    assert value(market, swap) == pytest.approx(0.0, abs=1e-4)  # 1e-8 of the notional


def test_state_is_carried_from_period_to_period():
    market = Market(volatilities=QUIET)

    def snowball(period, m):
        rate = m.maximum((0.01 if period.previous is None else period.previous) + m.fx(EUR, USD, period.start) - 1.1, 0)
        period.state["paid"] = paid = period.state.get("paid", 0.0) + rate
        return m.where(m.above(paid, 0.15), 0.0, rate)

    rate, paid, expected = 0.01, 0.0, 0.0
    for start in list(schedule(2030))[:-1]:
        end, rate = start + ql.Period("1Y"), rate + 1.1 * math.exp(0.01 * years(start)) - 1.1
        paid += rate
        expected += (paid <= 0.15) * 1e4 * rate * (end - start) / 365 * market.usd_curve.discount(end)
    swap = qlx.StructuredSwap(receive=structured(snowball))
    assert qlx.LsmEngine(market.model, paths=1024).price(swap).npv == pytest.approx(expected, rel=1e-6)
    with pytest.raises(qlx.UnsupportedError, match=r"more than one fixing date.*LsmEngine"):
        value(market, swap)


def test_a_lattice_follows_a_product_of_fixings(market):
    def payoff(period, m):
        return m.maximum(m.fx(EUR, USD, period.start) - 1.1, 0.0) * m.above(m.fx(EUR, USD, period.start + 200), 1.15)

    swap = qlx.StructuredSwap(receive=structured(payoff, 2028))
    simulated = qlx.LsmEngine(market.model, paths=16_384).price(swap)
    assert value(market, swap) == pytest.approx(simulated.npv, abs=4 * simulated.error_estimate)


def faulty(*_):
    raise RuntimeError("the user's own")


@pytest.mark.parametrize("payoff", [faulty, lambda p, m: m.apply(faulty, m.fx(EUR, USD, p.start))])
def test_a_users_exception_arrives_with_its_own_traceback(market, payoff):
    swap = qlx.StructuredSwap(receive=structured(payoff))
    swap.setPricingEngine(qlx.RollbackEngine(market.model))
    with pytest.raises(RuntimeError, match="own") as caught:
        swap.NPV()
    assert caught.type is RuntimeError
    assert traceback.extract_tb(caught.tb)[-1].name == "faulty"


def priced(payoff):
    return value(Market(), qlx.StructuredSwap(pay=structured(payoff)))


CASES = {
    "reference_fx has 2 values.*29 periods": lambda m: m.swap(reference_fx=[100.0, 101.0]),
    "reference_fx is 0": lambda m: m.swap(reference_fx=0.0),
    "foreign_coupon is nan": lambda m: m.swap(foreign_coupon=math.nan),
    "cap of 0.01 is below the floor": lambda m: m.swap(floor=0.02, cap=0.01),
    "knock_out is -1": lambda m: m.swap(knock_out=-1.0),
    "needs note=True": lambda m: m.swap(redemption_fx=90.0),
    "each key of the fixings of USDJPY": lambda m: m.swap(fx_fixings={"2025-01-15": 100.0}),
    "fee has 1 values.*29 exercise dates": lambda m: qlx.CancellableSwap(m.swap(), bermudan(2055), fee=[1.0]),
    "notice must be a ql.Period": lambda m: qlx.SwapOption(m.swap(), bermudan(), notice=5),
    "inside_period is 'clean'": lambda m: qlx.SwapOption(m.swap(), bermudan(), inside_period="clean"),
    "must be a qlx.StructuredLeg": lambda m: qlx.StructuredSwap(),
    "pay is on a JPY index.*leg, currency": lambda m: qlx.StructuredSwap(
        pay=ql.IborLeg([1.0], schedule(), index(JPY, m.jpy_curve)), receive=structured(faulty)
    ),
    "Python's if, max": lambda m: priced(lambda p, o: max(o.fx(EUR, USD, p.start), 1.0)),
    "payoff of the coupon paid on 2027-01-15 must be a number": lambda m: priced(lambda p, o: None),
    "after it is paid": lambda m: priced(lambda p, o: o.fx(EUR, USD, p.end + 1)),
    "needs ACME": lambda m: priced(lambda p, o: o.asset("ACME", USD, p.start)),
}


@pytest.mark.parametrize("message", CASES)
def test_bad_input_is_named(message):
    with pytest.raises(qlx.QlxError, match=message):
        CASES[message](PrdcMarket())


@pytest.mark.parametrize("days", [0, 2, 40])
def test_a_note_is_repaid_once_whether_it_is_called_or_knocked_out(days):
    """A 20% note is called on the first date, so it is worth par then on every path."""
    market, terms = PrdcMarket(), {"foreign_coupon": 0.0, "domestic_coupon": -0.2, "side": ql.Swap.Receiver}
    note = market.swap(end=2029, knock_out=105.0, note=True, fx_fixing_days=2, **terms)
    called = qlx.CancellableSwap(note, ql.EuropeanExercise(date(2027) - days), position=ql.Position.Short)
    short = market.swap(end=2027, knock_out=105.0, note=True, fx_fixing_days=2, **terms)
    assert value(market, called) == pytest.approx(value(market, short), abs=0.02)


def test_a_coupon_fixed_before_the_exercise_date_is_paid_as_it_was_fixed():
    """Against the best rule that knows both the fixing and the later spot, by integration over the two."""
    market, dates, lag = PrdcMarket(volatilities=(0.0, 0.0, 0.11)), list(schedule(2030)), 2
    swap = market.swap(end=2030, fx_fixing_days=lag, floor=0.02)
    first, second = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)[:, None], stats.norm.ppf((np.arange(60) + 0.5) / 60)
    early, late = 0.11 * math.sqrt(years(dates[0] - lag)), 0.11 * math.sqrt(lag / 365)
    fixed = np.exp(early * first - early**2 / 2)
    spot, bonds = fixed * np.exp(late * second - late**2 / 2), [market.jpy_curve.discount(day) for day in dates]
    gain = bonds[0] - bonds[-1]
    for k, start in enumerate(dates[:-1]):
        forward = 0.045 * market.forward(start - lag) / market.forward(start) * (spot if k else fixed)
        deviation = 0.11 * math.sqrt((start - lag - dates[0]) / 365) if k else 1e-12
        d = np.log(forward / 0.0425) / deviation + deviation / 2
        rate = 0.02 + forward * stats.norm.cdf(d) - 0.0425 * stats.norm.cdf(d - deviation)
        gain = gain - rate * (dates[k + 1] - start) / 365 * bonds[k + 1]
    gain += 0.02  # a rebate that puts the option near the money
    option = qlx.SwapOption(swap, ql.EuropeanExercise(dates[0]), fee=-0.02 * NOTIONAL / bonds[0])
    assert value(market, option) == pytest.approx(NOTIONAL * np.maximum(gain, 0).mean(), abs=0.02)
