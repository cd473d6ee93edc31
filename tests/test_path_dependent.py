"""Knock-outs, target redemptions and range accruals, against payoffs written directly on paths, and closed forms."""

import numpy as np
import pytest
import QuantLib as ql
from scipy.special import ndtr

import qlx
from tests.prdc import NOTIONAL, PrdcMarket
from tests.reference import DAY_COUNT, EUR, TODAY, USD, Market, bermudan, date, index, schedule
from tests.test_lsm import BOUNDED, assert_agrees, lsm

END = 2034


def by_hand(market, *, target=np.inf, last_coupon="full", barrier=np.inf, note=False):
    """The PRDC's value and its error, from risk-neutral paths and a loop over the coupons."""
    dates = list(schedule(END))
    paths = qlx.simulate_paths(market.model, dates, paths=65_536, seed=5, tenors=[ql.Period(1, ql.Years)])
    alive, paid, value = 1.0, 0.0, 0.0
    for k, start in enumerate(dates[:-1]):
        fx, final = paths.prices["USD"][:, k], k == len(dates) - 2
        alive = alive * (fx <= barrier)
        coupon = np.maximum(0.045 * fx / market.forward(start) - 0.0225, 0) * (dates[k + 1] - start) / 365
        total = paid + coupon
        if last_coupon != "full":
            coupon = target - paid if final and last_coupon == "guaranteed" else np.minimum(coupon, target - paid)
        funding = -1.0 * (final | (total >= target)) if note else 1 / paths.zerobonds["JPY"][:, k, 0] - 1
        value = value + alive * (funding - coupon) / paths.numeraire[:, k + 1]
        alive, paid = alive * (total < target), total
    return paths.estimate(NOTIONAL * value)


def assert_matches(result, expected):
    assert abs(result.npv - expected[0]) < 4 * np.hypot(result.error_estimate, expected[1]) < 8


@pytest.mark.parametrize(("last_coupon", "note"), [("capped", False), ("full", True), ("guaranteed", False)])
def test_fx_target_redemption(last_coupon, note):
    market = PrdcMarket()
    trade = qlx.TargetRedemptionSwap(market.swap(end=END, note=note), 0.12, last_coupon=last_coupon)
    expected = by_hand(market, target=0.12, last_coupon=last_coupon, note=note)
    assert_matches(lsm(market.model, trade, paths=32_768), expected)


def test_knock_out():
    market = PrdcMarket()
    assert_matches(
        lsm(market.model, market.swap(end=END, knock_out=105.0), paths=131_072), by_hand(market, barrier=105)
    )


@pytest.mark.parametrize("kind", ["knock-out", "target"])
def test_the_default_regressors_find_the_running_state(kind):
    market = PrdcMarket()
    swap = market.swap(end=END, knock_out=105.0 if kind == "knock-out" else None)
    trade = qlx.CancellableSwap(swap if kind == "knock-out" else qlx.TargetRedemptionSwap(swap, 0.1), bermudan(END))
    result = lsm(market.model, trade, **BOUNDED, training_paths=8192)
    assert 0 <= result.duality_gap < 1.5
    assert result.npv > max(result.underlying_npv, 0)


def test_past_coupons_count_towards_the_target():
    market = PrdcMarket()
    terms = {"domestic_coupon": 0.0, "foreign_coupon": 0.05, "reference_fx": 100.0, "day_counter": DAY_COUNT}
    fixings = {date(2023, 7): 120.0, date(2024, 7): 110.0}
    periods = ql.Schedule([date(year, 7) for year in range(2023, 2030)])
    ibor = index(ql.JPYCurrency(), market.jpy_curve)
    note = qlx.PrdcSwap(periods, NOTIONAL, ibor, USD, note=True, side=ql.Swap.Receiver, fx_fixings=fixings, **terms)
    last = NOTIONAL * (1 + 0.1 - 0.06 * 366 / 365) * market.jpy_curve.discount(date(2025, 7))
    assert lsm(market.model, qlx.TargetRedemptionSwap(note, 0.1)).npv == pytest.approx(last, rel=1e-4)
    assert lsm(market.model, qlx.TargetRedemptionSwap(note, 0.05)).npv == 0


def test_a_monthly_target_over_thirty_years_is_not_too_deep():
    market = Market()
    leg = qlx.StructuredLeg(
        schedule(2056, 1), 1.0, USD, lambda period, at: 0.04 * at.fx(EUR, USD, period.start), day_counter=DAY_COUNT
    )
    trade = qlx.TargetRedemptionSwap(qlx.StructuredSwap(receive=leg), 50.0)
    job = qlx.LsmEngine(market.model, paths=512).freeze(trade)
    assert_agrees(job.price(), qlx.AnalyticEngine(market.model).price(qlx.StructuredSwap(receive=leg)).npv)


def accrual(reference, end=2028, **terms):
    leg = qlx.RangeAccrualLeg(schedule(end), 1e6, USD, reference, rate=0.05, day_counter=DAY_COUNT, **terms)
    return qlx.StructuredSwap(receive=leg)


def test_an_fx_range_accrual_is_a_strip_of_black_digitals():
    market = Market(volatilities=(0.0, 0.0, 0.1))
    expected = 0.0
    for year in (2026, 2027):
        times = (date(year) - TODAY + np.arange(0, 365, 7)) / 365
        d = [(np.log(1.1 / strike) + (0.01 - 0.005) * times) / (0.1 * np.sqrt(times)) for strike in (1.0, 1.2)]
        expected += 50_000 * np.mean(ndtr(d[0]) - ndtr(d[1])) * market.usd_curve.discount(date(year + 1))
    assert_agrees(lsm(market.model, accrual((EUR, USD), lower=1.0, upper=1.2, every=ql.Period("1W"))), expected)


def test_a_callable_rate_range_accrual_agrees_with_the_rollback(market):
    ibor = index(USD, market.usd_curve, 6)
    terms = {"rate": 0.05, "day_counter": DAY_COUNT, "lower": 0.02, "upper": 0.04, "every": ql.Period("2M")}
    leg = qlx.RangeAccrualLeg(schedule(2031), 1e6, USD, ibor, **terms)
    swap = qlx.StructuredSwap(pay=leg, receive=ql.IborLeg([1e6], schedule(2031, 6), ibor))
    trade = qlx.CancellableSwap(swap, bermudan(2031))
    assert_agrees(lsm(market.usd, trade, paths=32_768), qlx.RollbackEngine(market.usd).price(trade).npv, loss=100)


def test_bad_terms_are_named(market):
    prdc = PrdcMarket()
    for build, message in [
        (lambda: accrual((EUR, USD), lower=1.2, upper=1.1), "below upper"),
        (lambda: accrual("EURUSD"), "underlying"),
        (lambda: accrual((EUR, USD), every=ql.Period(0, ql.Days)), "every"),
        (lambda: accrual((EUR, USD), end=2150), "observations"),
        (lambda: qlx.TargetRedemptionSwap(market.swap(), 0.1), "swap must be"),
        (lambda: qlx.TargetRedemptionSwap(prdc.swap(), -0.1), "target"),
    ]:
        with pytest.raises(qlx.InputError, match=message):
            build()
    with pytest.raises(qlx.UnsupportedError, match="knock-out"):
        lsm(prdc.model, qlx.TargetRedemptionSwap(prdc.swap(knock_out=120.0), 0.1))
    with pytest.raises(qlx.UnsupportedError, match="LsmEngine"):
        qlx.RollbackEngine(prdc.model).price(qlx.TargetRedemptionSwap(prdc.swap(), 0.1))
