"""Bonds with both calls and puts under LsmEngine, against the rollback. Values are in basis points."""

import pytest
import QuantLib as ql

import qlx
from tests.reference import DAY_COUNT, TODAY, USD, date, flat, index, schedule

CALL, PUT, NOTIONAL, YEARS = ql.Callability.Call, ql.Callability.Put, 1e4, range(2027, 2033)


def rights(kind, price, days):
    return [ql.Callability(ql.BondPrice(price, ql.BondPrice.Clean), kind, day) for day in days]


def fixed(coupon=0.031):
    return ql.FixedRateBond(0, NOTIONAL, schedule(2033), [coupon], DAY_COUNT)


def collared():
    terms = {"floors": [0.025], "caps": [0.035]}
    return ql.FloatingRateBond(0, NOTIONAL, schedule(2033), index(USD, flat(0.03)), DAY_COUNT, **terms)


def gaussian(volatility=0.01):
    return qlx.LinearGaussMarkov(USD, flat(0.03), reversion=0.03, volatility=volatility)


DATES = [date(year) for year in YEARS]
TOGETHER = rights(CALL, 102.0, DATES) + rights(PUT, 97.0, DATES)
BONDS = {
    "on the same dates": lambda: qlx.CallableBond(fixed(), TOGETHER),
    "in turn": lambda: qlx.CallableBond(fixed(), rights(CALL, 101.0, DATES[::2]) + rights(PUT, 99.0, DATES[1::2])),
    "calls, then puts": lambda: qlx.CallableBond(fixed(), rights(CALL, 100, DATES[:3]) + rights(PUT, 100, DATES[3:])),
    "puts, then calls": lambda: qlx.CallableBond(fixed(), rights(PUT, 100, DATES[:3]) + rights(CALL, 100, DATES[3:])),
    "a put above the next call": lambda: qlx.CallableBond(
        fixed(), rights(PUT, 101.0, DATES[1:2]) + rights(CALL, 99.0, DATES[2:])
    ),
    "inside periods, with notice and a spread": lambda: qlx.CallableBond(
        fixed(0.04),
        rights(CALL, 101.0, [day + 100 for day in DATES]) + rights(PUT, 98.0, [day + 100 for day in DATES[1:4]]),
        notice=ql.Period("1M"),
        spread=0.01,
    ),
    "a collared floater": lambda: qlx.CallableBond(collared(), rights(CALL, 100.5, DATES) + rights(PUT, 99.0, DATES)),
}


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in BONDS),
        ("on the same dates", {"importance_sampling": True}),
        ("on the same dates", {"exclude_suboptimal": False, "double_regression": False}),
        ("in turn", {"control_variate": False, "measure": "risk-neutral"}),
    ],
)
def test_the_rollback_agrees(name, options):
    model, bond = gaussian(), BONDS[name]()
    result = qlx.LsmEngine(model, paths=32_768, training_paths=16_384, **options).price(bond)
    lattice = qlx.RollbackEngine(model).price(bond)
    assert result.npv == pytest.approx(lattice.npv, abs=4 * result.error_estimate)
    assert result.exercise_probabilities == pytest.approx(lattice.exercise_probabilities, abs=0.02)
    puts = [item for item in bond._terms.callability if item.type() == PUT]
    spread, notice = (0.01, ql.Period("1M")) if "spread" in name else (0.0, None)
    puttable = qlx.CallableBond(bond.underlying(), puts, notice=notice, spread=spread)
    error = qlx.LsmEngine(model, paths=32_768, **options).price(puttable).error_estimate
    assert result.underlying_npv == pytest.approx(lattice.underlying_npv, abs=4 * error)
    assert result.underlying_npv + result.option_npv == pytest.approx(result.npv)


def test_a_libor_market_model_with_gaussian_rates_agrees():
    """With a displacement of one over the accrual, ln(1 + L) has the volatility that it has at no reversion."""
    periods = ql.Schedule([TODAY, date(2026), *DATES, date(2033)])
    terms = {"volatility": 0.01, "displacement": 365 / 366, "correlation_decay": 0.0}
    model = qlx.LiborMarketModel(index(USD, flat(0.03)), periods, **terms)
    bond = BONDS["on the same dates"]()
    result = qlx.LsmEngine(model, paths=32_768).price(bond)
    lattice = qlx.RollbackEngine(qlx.LinearGaussMarkov(USD, flat(0.03), reversion=0.0, volatility=0.01)).price(bond)
    assert result.npv == pytest.approx(lattice.npv, abs=4 * result.error_estimate)
    assert result.exercise_probabilities == pytest.approx(lattice.exercise_probabilities, abs=0.02)


def test_a_call_and_a_put_at_one_price_end_the_bond():
    bond = qlx.CallableBond(fixed(), rights(CALL, 100.0, DATES) + rights(PUT, 100.0, DATES[:1]))
    short = ql.FixedRateBond(0, NOTIONAL, schedule(2027), [0.031], DAY_COUNT)
    short.setPricingEngine(ql.DiscountingBondEngine(flat(0.03)))
    result = qlx.LsmEngine(gaussian(), paths=4096).price(bond)
    assert result.npv == pytest.approx(short.NPV(), abs=4 * result.error_estimate + 1e-6)
    assert result.exercise_probabilities[0] == 1


@pytest.mark.parametrize("coupon", [0.0, 0.031, 0.08])
def test_without_volatility_each_side_takes_its_best_date(coupon):
    model, bond = gaussian(0.0), qlx.CallableBond(fixed(coupon), TOGETHER)
    expected = qlx.RollbackEngine(model).price(bond).npv
    assert qlx.LsmEngine(model, paths=256).price(bond).npv == pytest.approx(expected, abs=1e-6)


def test_bounds_are_refused():
    with pytest.raises(qlx.UnsupportedError, match=r"both sides.*upper_bound"):
        qlx.LsmEngine(gaussian(), upper_bound=True).price(BONDS["in turn"]())
