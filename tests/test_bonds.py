"""Callable and puttable bonds."""

import math
from itertools import pairwise

import numpy as np
import pytest
import QuantLib as ql

import qlx
from tests.reference import CALENDAR, DAY_COUNT, TODAY, USD, date, flat, index, schedule

CALL, PUT, CLEAN, DIRTY = ql.Callability.Call, ql.Callability.Put, ql.BondPrice.Clean, ql.BondPrice.Dirty


def right(kind, day, price=100.0, quote=CLEAN):
    return ql.Callability(ql.BondPrice(price, quote), kind, day)


def fixed_bond(rights, coupon=0.07, ex_coupon="0D", settlement=0):
    terms = schedule(2031, 6, 2025), [coupon], DAY_COUNT, ql.Unadjusted, 100.0, TODAY, rights
    ex = (ql.Period(ex_coupon), CALENDAR) if ex_coupon != "0D" else ()
    return ql.CallableFixedRateBond(settlement, 100.0, *terms, *ex)


def engine(volatility=0.01, kind=qlx.RollbackEngine, **terms):
    return kind(qlx.LinearGaussMarkov(USD, flat(0.03), reversion=0.03, volatility=volatility), **terms)


def tree(steps):
    return ql.TreeCallableFixedRateBondEngine(ql.HullWhite(flat(0.03), 0.03, 0.01), steps)


@pytest.mark.parametrize(("spread", "ex_coupon"), [(0.0, "0D"), (0.015, "0D"), (0.0, "10D")])
def test_the_value_has_no_jump_as_the_call_passes_a_coupon(spread, ex_coupon):
    quiet, values = engine(1e-9), []
    for day in (date(2027) + shift for shift in range(-14, 5)):
        bond = fixed_bond([right(CALL, day)], ex_coupon=ex_coupon)
        values.append(quiet.price(qlx.CallableBond(bond, spread=spread)).npv)
        paid = [(flow.date(), flow.amount()) for flow in bond.cashflows() if flow.date() <= day]
        paid.append((day, 100 + 7 * (day - paid[-1][0]) / 365))
        expected = sum(amount * math.exp(-(0.03 + spread) * (when - TODAY) / 365) for when, amount in paid)
        assert values[-1] == pytest.approx(expected, abs=1e-9)
    assert all(0.005 < later - earlier < 0.012 for earlier, later in pairwise(values))


YEARS = range(2027, 2031)
RIGHTS = {
    "calls": [right(CALL, date(year), 101.0) for year in YEARS],
    "puts": [right(PUT, date(year), 99.0) for year in YEARS],
    "clean, inside periods": [right(CALL, date(year, 4)) for year in YEARS],
    "dirty, inside periods": [right(CALL, date(year, 4), quote=DIRTY) for year in YEARS],
    "calls and puts": [right(CALL if year % 2 else PUT, date(year)) for year in YEARS],
    "on the same dates": [right(kind, date(y), price) for y in YEARS for kind, price in ((CALL, 101.0), (PUT, 99.0))],
}


@pytest.mark.parametrize("name", RIGHTS)
def test_quantlibs_tree_converges_to_the_same_value(name):
    bond = fixed_bond(RIGHTS[name], 0.032, settlement=3)
    bond.setPricingEngine(tree(600))
    ours = engine().price(bond).npv
    assert ours == pytest.approx(bond.NPV(), abs=0.004)  # the tree's own error
    assert ours == pytest.approx(engine(kind=qlx.FdEngine).price(bond).npv, abs=2e-4)


def test_a_call_and_a_put_at_one_price_end_the_bond():
    bond = fixed_bond([right(CALL, date(2027)), right(PUT, date(2027))], 0.032)
    short = ql.FixedRateBond(0, 100.0, schedule(2027, 6, 2025), [0.032], DAY_COUNT)
    short.setPricingEngine(ql.DiscountingBondEngine(flat(0.03)))
    result = engine().price(bond)
    assert result.npv == pytest.approx(short.NPV(), abs=1e-7)
    assert result.exercise_probabilities == pytest.approx([1.0])
    puttable = engine().price(fixed_bond([right(PUT, date(2027))], 0.032))
    assert result.underlying_npv == pytest.approx(puttable.npv, abs=1e-7)
    with pytest.raises(qlx.UnsupportedError, match=r"both sides.*RollbackEngine"):
        engine(kind=qlx.AnalyticEngine).price(bond)


def test_an_installed_bond_gives_prices_and_spreads_as_quantlib_does():
    bond, conventions = fixed_bond(RIGHTS["calls"], 0.04, settlement=3), (flat(0.03), DAY_COUNT, ql.Compounded, 2)

    def figures():
        prices = bond.cleanPrice(), bond.dirtyPrice(), bond.settlementValue()
        at_spread = bond.cleanPriceOAS(0.01, *conventions), bond.effectiveDuration(0.01, *conventions, 0.003)
        return np.array([*prices, *at_spread, 100 * bond.OAS(98.0, *conventions)])

    bond.setPricingEngine(tree(200))
    theirs, at_yield = figures(), bond.cleanPrice(0.05, DAY_COUNT, ql.Compounded, 2)
    with qlx.install():
        bond.setPricingEngine(engine())
        ours = figures()
        assert bond.cleanPrice(0.05, DAY_COUNT, ql.Compounded, 2) == at_yield
        assert bond.cleanPriceOAS(ours[-1] / 100, *conventions) == pytest.approx(98.0, abs=1e-8)
    assert ours[:3] == pytest.approx(theirs[:3], abs=0.005)
    # At a spread QuantLib takes today's value for the settlement date's, and so leaves out three days' interest.
    assert ours[3] == pytest.approx(theirs[3] * math.exp(0.04 * 3 / 365), abs=0.005)
    assert ours[4:] == pytest.approx(theirs[4:], abs=0.02)


def test_the_spread_is_a_live_parallel_shift_and_oas_inverts_it():
    spread = ql.SimpleQuote(0.0)
    bond = qlx.CallableBond(fixed_bond(RIGHTS["calls"], 0.04), spread=spread, notice=ql.Period("30D"))
    bond.setPricingEngine(engine())
    before = bond.cleanPrice()
    spread.setValue(0.015)
    shifted = qlx.RollbackEngine(qlx.LinearGaussMarkov(USD, flat(0.045), reversion=0.03, volatility=0.01))
    unspreaded = qlx.CallableBond(bond.underlying(), notice=ql.Period("30D"))
    assert bond.NPV() == pytest.approx(shifted.price(unspreaded).npv, rel=1e-12)
    assert bond.OAS(bond.cleanPrice()) == pytest.approx(0.015, abs=1e-10)
    assert bond.cleanPriceOAS(0.0) == pytest.approx(before, rel=1e-12)


def test_callable_floaters():
    ibor, periods = index(USD, flat(0.03)), schedule(2031)
    calls = [right(CALL, date(year)) for year in YEARS]
    rich = ql.FloatingRateBond(0, 100.0, periods, ibor, DAY_COUNT, spreads=[0.005])
    called = ql.FloatingRateBond(0, 100.0, schedule(2027), ibor, DAY_COUNT, spreads=[0.005])
    called.setPricingEngine(ql.DiscountingBondEngine(flat(0.03)))
    assert engine().price(qlx.CallableBond(rich, calls)).npv == pytest.approx(called.NPV(), abs=1e-7)
    floored = qlx.CallableBond(
        ql.FloatingRateBond(0, 100.0, periods, ibor, DAY_COUNT, floors=[0.025], caps=[0.04]), calls
    )
    simulated = engine(kind=qlx.LsmEngine, paths=16_384).price(floored)
    assert engine().price(floored).npv == pytest.approx(simulated.npv, abs=4 * simulated.error_estimate + 0.002)


def test_a_bond_gives_its_coterminal_basket():
    model = qlx.LinearGaussMarkov(USD, flat(0.03), reversion=0.03, volatility=0.01)
    basket = model.coterminal_basket(
        fixed_bond(RIGHTS["calls"], 0.04), 0.01, strike="trade", index=index(USD, flat(0.03))
    )
    assert [helper.swaptionExpiryDate() for helper in basket] == [date(year) for year in YEARS]
    assert [helper.swaptionStrike() for helper in basket] == pytest.approx([0.04] * 4)


def test_a_plain_bond_keeps_a_coupon_that_falls_before_settlement_as_in_quantlib():
    periods = ql.MakeSchedule(TODAY - 364, date(2030), ql.Period("1Y"), rule=ql.DateGeneration.Forward)
    bond = ql.FixedRateBond(3, 100.0, periods, [0.05], DAY_COUNT)
    bond.setPricingEngine(ql.DiscountingBondEngine(flat(0.03)))
    expected = bond.NPV(), bond.cleanPrice(), bond.settlementValue()
    assert expected[0] > expected[2] + 4
    with qlx.install():
        bond.setPricingEngine(engine())
        assert (bond.NPV(), bond.cleanPrice(), bond.settlementValue()) == pytest.approx(expected, rel=1e-12)


def test_a_stock_bond_gives_its_yield_and_can_be_frozen():
    volatility, terms = ql.SimpleQuote(0.01), (DAY_COUNT, ql.Compounded, ql.Annual)
    with qlx.install():
        bond = fixed_bond([right(CALL, date(2028))])
        bond.setPricingEngine(engine(volatility))
        assert bond.cleanPrice(bond.bondYield(*terms), *terms) == pytest.approx(bond.cleanPrice(), abs=1e-5)
        before = bond.NPV()
        bond.freeze()
        volatility.setValue(0.03)
        assert bond.NPV() == before
        bond.unfreeze()
        assert bond.NPV() < before - 0.1


def test_a_clean_call_adds_compounded_interest():
    coupon = ql.FixedRateLeg(ql.Schedule([TODAY, date(2035)]), DAY_COUNT, [100.0], [0.06], compounding=ql.Compounded)
    bond, day = ql.Bond(0, CALENDAR, TODAY, list(coupon)), date(2030)
    expected = (100 + bond.accruedAmount(day)) * flat(0.03).discount(day)
    assert engine(1e-9).price(qlx.CallableBond(bond, [right(CALL, day)])).npv == pytest.approx(expected, rel=1e-10)


def test_the_clean_price_has_no_jump_when_a_coupon_that_a_call_cuts_goes_ex():
    bond, prices = qlx.CallableBond(fixed_bond([right(CALL, date(2025, 7, 10))], ex_coupon="10D")), []
    bond.setPricingEngine(engine(1e-9))
    for day in (3, 4, 5, 6):
        ql.Settings.instance().evaluationDate = date(2025, 7, day)
        prices.append(bond.cleanPrice())
    assert np.abs(np.diff(prices) + 0.011).max() < 0.004
