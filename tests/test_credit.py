"""Hazard rates and default swaps, against QuantLib's engines, integrals and simulation."""

import math

import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import norm

import qlx
from tests.credit import (
    RECOVERY,
    default_swap,
    every,
    hazard_curve,
    lognormal_name,
    mean_value,
    normal_name,
    with_credit,
)
from tests.hybrids import duration, integral, years
from tests.reference import DAY_COUNT, EUR, NOTIONAL, TODAY, USD, Market, date

KINDS = pytest.mark.parametrize("kind", [normal_name, lognormal_name])
DATES = [date(2025, 11, 3), date(2028, 2, 9), date(2034, 6, 1)]


def midpoint_value(swap, curve, discount):
    swap.setPricingEngine(ql.MidPointCdsEngine(curve, RECOVERY, discount))
    return swap.NPV()


def standard_swap(side):
    """Traded before today, on IMM dates, with an upfront amount still to be paid."""
    traded, conventions = TODAY - 1, (ql.WeekendsOnly(), ql.Following, ql.Unadjusted, ql.DateGeneration.CDS2015, False)
    periods = ql.Schedule(traded, date(2029, 12, 20), ql.Period("3M"), *conventions)
    terms = ql.Following, ql.Actual360(), True, True, traded, TODAY + 2, ql.FaceValueClaim(), ql.Actual360(True), True
    return ql.CreditDefaultSwap(side, NOTIONAL, 0.02, 0.01, periods, *terms, traded)


@KINDS
def test_default_swaps_match_quantlib_without_correlation(market, kind):
    name = kind()
    engine = qlx.AnalyticEngine(with_credit(market, name), underlying=name)
    swaps = [standard_swap(ql.Protection.Seller), standard_swap(ql.Protection.Buyer)]
    swaps += [
        default_swap(7, 0.02, ql.Protection.Seller, accrual, early)
        for accrual in (False, True)
        for early in (False, True)
    ]
    for swap in swaps:
        assert engine.price(swap).npv == pytest.approx(midpoint_value(swap, hazard_curve(), market.usd_curve), abs=0.5)


@KINDS
@pytest.mark.parametrize("correlation", [-0.5, 0.5])
@pytest.mark.parametrize("currency", [USD, EUR], ids=["USD", "EUR"])
def test_simulated_risky_bonds_reprice_the_curve(market, kind, correlation, currency):
    name = kind(currency=currency)
    links = {"rates": correlation} if currency == USD else {"foreign": correlation, "fx": correlation}
    model = with_credit(market, name, **links)
    drawn = qlx.simulate_defaults(model, DATES, paths=8192, seed=2)
    survival = np.array([hazard_curve().survivalProbability(day) for day in DATES])
    assert [name.survivalProbability(model, day) for day in DATES] == pytest.approx(survival, abs=2e-6)
    events = np.greater.outer(drawn.default_times["Acme"], drawn.times)
    for unit, deflated in ((USD, 1 / drawn.numeraire), (EUR, drawn.prices["EUR"] / drawn.numeraire)):
        curve, spot = (market.usd_curve, 1.0) if unit == USD else (market.eur_curve, 1.1)
        chances = np.array([name.survivalProbability(model, day, currency=unit) for day in DATES])
        for alive, largest in ((np.exp(-drawn.integrated_hazards["Acme"]), 3e-4), (events, 6e-3)):
            # The riskless bond's own error is taken out.
            mean, error = drawn.estimate((alive - chances) * deflated / [spot * curve.discount(day) for day in DATES])
            assert (np.abs(mean) < 4 * error).all()
            assert (error < largest).all()


def test_foreign_survival_is_the_gaussian_integral(market):
    name, end = normal_name(volatility=0.01), years(DATES[-1])
    model = with_credit(market, name, rates=0.3, foreign=-0.2, fx=-0.4)

    def covariance(time):
        rates = -0.2 * 0.008 * duration(0.02, end - time) - 0.3 * 0.01 * duration(0.03, end - time)
        return 0.01 * duration(0.1, end - time) * (rates + 0.4 * 0.1)

    expected = hazard_curve().survivalProbability(DATES[-1]) * math.exp(integral(covariance, 0, end))
    assert name.survivalProbability(model, DATES[-1], currency=EUR) == pytest.approx(expected, rel=1e-8)


@KINDS
@pytest.mark.parametrize("correlation", [-0.5, 0.5])
@pytest.mark.parametrize("currency", [USD, EUR], ids=["USD", "EUR"])
def test_default_swap_quotes_reprice_after_calibration(market, kind, correlation, currency):
    name, swaps = kind(volatility=0.01 if kind is normal_name else 0.6), []
    model = with_credit(market, name, rates=correlation, fx=-0.4 * correlation)
    for length in (5, 1, 10, 3):
        swap = default_swap(length)
        midpoint_value(swap, hazard_curve(), market.usd_curve)
        swaps.append(default_swap(length, swap.fairSpread()))
    engine = qlx.AnalyticEngine(model, underlying=name.in_currency(currency))
    basis_point = NOTIONAL * 1e-4 * 7
    assert abs(engine.price(swaps[2]).npv) > 0.2 * basis_point
    report = name.calibrate(model, swaps, currency=currency)
    assert report.max_error < 1e-9
    assert report.rounds <= 8
    assert max(abs(engine.price(swap).npv) for swap in swaps) < 0.01
    assert "2035-01-15" in str(report)


@KINDS
def test_a_default_swap_is_the_mean_of_its_flows_on_fine_paths(kind):
    """The legs are written out here, with defaults paid twice a month, under a strong rate-credit correlation."""
    market, name = Market(volatilities=(0.02, 0.008, 0.1)), kind(volatility=0.006 if kind is normal_name else 0.6)
    model, swap = with_credit(market, name, rates=0.6), default_swap(4, 0.015, ql.Protection.Buyer, False)
    coupons = {flow.date().serialNumber(): flow.amount() for flow in swap.coupons()}
    days = sorted({*coupons, *range(TODAY.serialNumber(), max(coupons), 15)})
    drawn = qlx.simulate_defaults(model, [ql.Date(day) for day in days], paths=4096)
    alive, deflator = np.exp(-drawn.integrated_hazards["Acme"]), 1 / drawn.numeraire
    protection = (-np.diff(alive) * (deflator[:, 1:] + deflator[:, :-1]) / 2).sum(axis=1) * (1 - RECOVERY) * NOTIONAL
    mean, error = drawn.estimate(protection - (alive * deflator) @ [coupons.get(day, 0.0) for day in days])
    value = qlx.AnalyticEngine(model, underlying=name).price(swap).npv - swap.accrualRebate().amount()
    assert value == pytest.approx(mean, abs=4 * error + 3)
    assert (
        abs(value - midpoint_value(swap, hazard_curve(), market.usd_curve) + swap.accrualRebate().amount()) > 10 * error
    )


@KINDS
def test_engines_agree_on_a_foreign_default_swap(market, kind):
    name, swap = kind(), default_swap(3)
    model, terms = with_credit(market, name, rates=0.3, fx=-0.5), {"underlying": name.in_currency(EUR)}
    value = qlx.AnalyticEngine(model, **terms).price(swap).npv
    assert qlx.LsmEngine(model, **terms).price(swap).npv == pytest.approx(value)
    sampled = qlx.LsmEngine(model, paths=4096, control_variate=False, **terms).price(swap)
    assert 0 < sampled.error_estimate < 1e-4 * NOTIONAL
    assert sampled.npv == pytest.approx(value, abs=4 * sampled.error_estimate)
    with pytest.raises(qlx.UnsupportedError, match="Acme"):
        qlx.RollbackEngine(model, **terms).price(swap)


@KINDS
def test_future_default_swap_values_are_martingales(market, kind):
    name = kind()
    model = with_credit(market, name, rates=0.4)
    periods = ql.Schedule([TODAY, date(2028), date(2029), date(2030)])
    swap = ql.CreditDefaultSwap(
        ql.Protection.Buyer,
        NOTIONAL,
        0.01,
        periods,
        ql.Following,
        DAY_COUNT,
        True,
        True,
        TODAY,
        ql.FaceValueClaim(),
        DAY_COUNT,
        False,
    )
    result = qlx.simulate_exposure(model, [(swap, name)], [TODAY, date(2026, 2, 3), date(2027, 11)], paths=32_768)
    (mean, error), value = mean_value(result), qlx.AnalyticEngine(model, underlying=name).price(swap).npv
    assert (np.abs(mean - value) < 4 * error + 1e-4).all()
    # A default that is still to be settled is worth nearly the loss.
    defaulted = (result.values[:, 2] > 0.4 * NOTIONAL).mean()
    assert defaulted == pytest.approx(hazard_curve().defaultProbability(date(2027, 11)), abs=0.006)


def test_protection_from_the_name_itself_is_lost_on_its_coupon_dates_too(market):
    name, swap = normal_name(), default_swap(2, 0.01, ql.Protection.Buyer, False)
    dates = [coupon.date() for coupon in swap.coupons()][:-1]
    result = qlx.simulate_exposure(with_credit(market, name), [(swap, name)], dates, paths=2048, counterparty=name)
    losses = [(1 - RECOVERY) * NOTIONAL * market.usd_curve.discount(day) for day in dates]
    assert result.discounted_exposure_at_default == pytest.approx(losses, rel=0.02)


@KINDS
def test_protection_bought_from_the_name_itself_is_lost_in_full(market, kind):
    name, swap = kind(), default_swap(2, 0.01, ql.Protection.Buyer, False)
    result = qlx.simulate_exposure(
        with_credit(market, name), [(swap, name)], every(3, 7, TODAY - 10), paths=2048, counterparty=name
    )
    discounts = np.array([market.usd_curve.discount(day) for day in result.dates])
    gaps = result.discounted_exposure_at_default - (1 - RECOVERY) * NOTIONAL * discounts
    # The loss is paid in the middle of the period, a month before each date.
    assert (np.abs(gaps) < 4 * result.error_estimate("discounted_exposure_at_default") + 0.003 * NOTIONAL).all()


def test_wrong_way_cva_is_the_closed_form():
    """With normal hazard and lognormal FX, survival tilts the FX rate, and the CVA is a strip of Black prices."""
    market, name = Market(volatilities=(0.0, 0.0, 0.15)), normal_name(volatility=0.006)
    dates, curve = every(12, 5), hazard_curve()
    trade = ql.FxForward(NOTIONAL, EUR, 1.15 * NOTIONAL, USD, date(2031), False)
    result = qlx.simulate_exposure(with_credit(market, name, fx=0.6), [trade], dates, paths=16_384, counterparty=name)

    def surviving(day):
        tilt = -0.6 * 0.15 * 0.006 * integral(lambda time: duration(0.1, time), 0, years(day))
        return curve.survivalProbability(day), 1.1 * math.exp(0.01 * years(date(2031)) + tilt)

    expected = 0.0
    for before, day in zip([TODAY, *dates], dates, strict=False):
        for sign, (chance, forward) in ((1, surviving(before)), (-1, surviving(day))):
            call = ql.blackFormula(ql.Option.Call, 1.15, forward, 0.15 * math.sqrt(years(day)))
            expected += sign * chance * call * market.usd_curve.discount(date(2031)) * NOTIONAL * (1 - RECOVERY)
    assert result.cva == pytest.approx(expected, abs=4 * result.error_estimate("cva"))
    assert result.cva > 1.15 * result.independent_cva


@KINDS
def test_default_times_and_hazard_weights_give_one_cva(market, kind):
    name = kind()
    terms = with_credit(market, name, rates=0.5), [market.swap()], every(12, 9)
    smooth, drawn = (qlx.simulate_exposure(*terms, counterparty=name, defaults=way) for way in ("hazard", "times"))
    assert drawn.cva == pytest.approx(smooth.cva, abs=4 * drawn.error_estimate("cva"))
    assert smooth.error_estimate("cva") < drawn.error_estimate("cva") / 5
    assert smooth.cva > 1.05 * smooth.independent_cva


def test_days_that_a_day_counter_skips_do_not_limit_the_volatility(market):
    curve = ql.FlatHazardRate(TODAY, ql.makeQuoteHandle(0.02), ql.Thirty360(ql.Thirty360.BondBasis))
    name = normal_name(curve=curve, volatility=0.004)
    assert set(name.limit_volatility(with_credit(market, name), 0.05, date(2028)).values) == {0.004}


def test_the_volatility_limit_caps_negative_hazard_rates(market):
    name = normal_name(curve=hazard_curve((0.02, 0.03, 0.012)), volatility=0.012)
    model, days = with_credit(market, name, rates=-0.5), [date(year, 10) for year in range(2025, 2035)]
    with pytest.warns(qlx.QlxWarning, match="limit_volatility"):
        qlx.simulate_defaults(model, every(6, 20), paths=1024)
    term = name.limit_volatility(model, 0.02, date(2035))
    assert term.values[0] == term.values[-1] == max(term.values) == 0.012
    drawn = qlx.simulate_defaults(model, sorted([*days, *(day + 1 for day in days)]), paths=8192)
    rates = np.diff(drawn.integrated_hazards["Acme"])[:, ::2]
    chances = norm.cdf(-rates.mean(axis=0) / rates.std(axis=0))
    assert chances.max() < 0.0215
    assert chances[-3:].min() > 0.017
    assert name.survivalProbability(model, date(2033)) == pytest.approx(
        name._curve.handle.survivalProbability(date(2033))
    )


def test_credit_names_leave_other_prices_alone(market):
    model, trade = with_credit(market, lognormal_name(), normal_name("Bolt", EUR), rates=0.4), market.option(end=2029)
    for engine in (qlx.RollbackEngine, lambda item: qlx.LsmEngine(item, paths=1024)):
        assert engine(model).price(trade).npv == pytest.approx(engine(market.model).price(trade).npv, rel=1e-6)
    assert set(qlx.simulate_paths(model, DATES, paths=64).prices) == {"EUR"}


@KINDS
def test_an_installed_default_swap_follows_its_quotes(market, kind):
    rate = ql.SimpleQuote(0.02)
    curve = ql.DefaultProbabilityTermStructureHandle(ql.FlatHazardRate(TODAY, ql.QuoteHandle(rate), DAY_COUNT))
    name, swap = kind(curve=curve), default_swap()
    qlx.install()
    swap.setPricingEngine(qlx.AnalyticEngine(with_credit(market, name), underlying=name))
    for level in (0.02, 0.05, 0.0):
        rate.setValue(level)
        assert swap.NPV() == pytest.approx(midpoint_value(default_swap(), curve, market.usd_curve), abs=1.0)


@pytest.mark.parametrize("days", [3, 4])
def test_a_default_swap_prices_on_a_weekend(market, days):
    ql.Settings.instance().evaluationDate = day = TODAY + days
    rates, hazards = ql.YieldTermStructureHandle(ql.FlatForward(day, 0.03, DAY_COUNT)), ql.makeQuoteHandle(0.02)
    curve = ql.DefaultProbabilityTermStructureHandle(ql.FlatHazardRate(day, hazards, DAY_COUNT))
    name = normal_name(curve=curve)
    value = qlx.AnalyticEngine(with_credit(market, name), underlying=name).price(default_swap()).npv
    assert value == pytest.approx(midpoint_value(default_swap(), curve, rates), abs=1e-3)


def test_a_claim_that_is_not_the_face_value_is_refused(market):
    name = normal_name()
    bond = ql.FixedRateBond(0, 100.0, ql.Schedule([TODAY, *every(12, 6)]), [0.08], DAY_COUNT)
    swap = default_swap(5, 0.01, ql.Protection.Buyer, True, True, TODAY, ql.FaceValueAccrualClaim(bond))
    with pytest.raises(qlx.UnsupportedError, match="face value"):
        qlx.AnalyticEngine(with_credit(market, name), underlying=name).price(swap)


def test_bad_credit_input_is_named_and_changes_nothing(market):
    name = lognormal_name()
    model, before = with_credit(market, name), name.params()
    cases = [
        (lambda: normal_name("A?"), "name must be"),
        (lambda: normal_name(volatility=0.5), "normal, as a decimal"),
        (lambda: lognormal_name(steps_per_year=0), "steps_per_year"),
        (lambda: qlx.HullWhiteCredit("A", USD, market.usd_curve, recovery_rate=0.4), "default curve"),
        (lambda: qlx.HullWhiteCredit("A", USD, hazard_curve(), recovery_rate=40), "recovery"),
        (lambda: qlx.AnalyticEngine(model).price(default_swap()), "whose default"),
        (lambda: qlx.AnalyticEngine(model, underlying=name).price(default_swap(30)), "extend it"),
        (lambda: name.survivalProbability(market.model, date(2030)), "own components"),
        (lambda: name.survivalProbability(model, date(2030), currency=ql.JPYCurrency()), "JPY"),
        (lambda: name.calibrate(model, []), "one or more"),
        (lambda: name.calibrate(model, [default_swap(), default_swap()]), "different maturities"),
        (lambda: name.calibrate(model, [default_swap(3, 0.05), default_swap(4, 0.001)]), "2029-01-15"),
        (lambda: qlx.simulate_defaults(market.model, DATES), "no credit names"),
        (lambda: qlx.simulate_exposure(market.model, [market.swap()], DATES, counterparty=name), "not in the model"),
    ]
    for case, message in cases:
        with pytest.raises(qlx.QlxError, match=message):
            case()
    assert name.params() == before


def test_a_forward_starting_default_swap_prices_on_a_weekend(market):
    ql.Settings.instance().evaluationDate = saturday = TODAY + 3
    curve = ql.DefaultProbabilityTermStructureHandle(ql.FlatHazardRate(saturday, ql.makeQuoteHandle(0.02), DAY_COUNT))
    name, periods = normal_name(curve=curve), ql.Schedule(every(6, 8))
    swap = ql.CreditDefaultSwap(ql.Protection.Buyer, NOTIONAL, 0.01, periods, ql.Following, DAY_COUNT)
    expected = midpoint_value(swap, curve, market.usd_curve) / market.usd_curve.discount(saturday)
    assert qlx.AnalyticEngine(with_credit(market, name), underlying=name).price(swap).npv == pytest.approx(
        expected, abs=0.5
    )


def test_a_normal_volatility_in_a_lognormal_name_is_flagged():
    with pytest.warns(qlx.QlxWarning, match="looks like a normal one"):
        lognormal_name(volatility=0.005)


def test_the_risk_report_bumps_a_names_volatility_but_not_one_that_must_be_zero(market):
    name, certain = normal_name(), normal_name("Bolt", volatility=0.0)
    parts = certain, qlx.FxJumps(EUR, {certain: -0.3})
    engine = qlx.AnalyticEngine(with_credit(market, name, *parts, rates=0.5), underlying=name)
    text = str(qlx.risk_report(default_swap(2), engine, measures=["vega"]))
    assert "Acme volatility" in text
    assert "Bolt volatility" not in text


def test_a_calibration_outlives_its_swaps(market):
    name = normal_name()
    model = with_credit(market, name)
    name.calibrate(model, [default_swap(2, 0.01), default_swap(5, 0.013)])
    engine, others = qlx.AnalyticEngine(model, underlying=name), [default_swap(length) for length in (3, 4, 6)]
    assert abs(engine.price(others[0]).npv) > 100
    assert engine.price(default_swap(5, 0.013)).npv == pytest.approx(0.0, abs=0.01)
