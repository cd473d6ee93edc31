"""Currencies that jump at default, against martingales, integrals and explicit defaults."""

import math

import numpy as np
import pytest
import QuantLib as ql

import qlx
from tests.credit import RECOVERY, default_swap, every, flat_hazard, hazard_curve, mean_value, normal_name, with_credit
from tests.hybrids import european, integral, years
from tests.reference import EUR, NOTIONAL, TODAY, USD, Market, date, index, schedule

DATES = every(24, 3)
MODES = pytest.mark.parametrize("first_only", [False, True])


def one_name(market, size=-0.3, rate=0.04, *others):
    name = normal_name(curve=flat_hazard(rate), volatility=0.0)
    jumps = qlx.FxJumps(EUR, {name: size})
    return with_credit(market, name, jumps, *others), name, jumps


def two_names(market, first_only):
    names = [normal_name("A", curve=flat_hazard(0.1), volatility=0.0), normal_name("B", volatility=0.0)]
    sizes = {names[0]: qlx.PiecewiseConstant([date(2028)], [-0.4, -0.2]), names[1]: 0.5}
    jumps = qlx.FxJumps(EUR, sizes, first_default_only=first_only)
    return with_credit(market, jumps, *names), names, jumps


@MODES
def test_deflated_fx_and_risky_bonds_are_martingales(market, first_only):
    model, names, _ = two_names(market, first_only)
    drawn = qlx.simulate_defaults(model, DATES, paths=65_536)
    ratios = drawn.prices["EUR"] / drawn.numeraire / [1.1 * market.eur_curve.discount(day) for day in DATES]
    mean, error = drawn.estimate(ratios)
    assert (np.abs(mean - 1) < 4 * error).all()
    for name in names:
        mean, error = drawn.estimate(ratios * np.greater.outer(drawn.default_times[name.name], drawn.times))
        assert (np.abs(mean - [name.survivalProbability(model, day, currency=EUR) for day in DATES]) < 4 * error).all()


def test_the_rate_jumps_by_its_size_and_drifts_until_then():
    model, *_ = one_name(Market(usd_rate=0.0, eur_rate=0.0, volatilities=(0.0, 0.0, 0.0)))
    drawn = qlx.simulate_defaults(model, DATES, paths=256)
    defaults = drawn.default_times["Acme"][:, None]
    expected = 1.1 * np.exp(0.3 * 0.04 * np.minimum(defaults, drawn.times)) * np.where(defaults <= drawn.times, 0.7, 1)
    assert drawn.prices["EUR"] == pytest.approx(expected, rel=1e-7)
    assert 0 < np.isfinite(defaults).mean() < 1


@pytest.mark.parametrize("strike", [0.8, 1.15, 1.5])
def test_the_option_formula_is_the_integral_over_the_default_time(strike):
    market = Market(volatilities=(0.0, 0.0, 0.08))
    end = years(date(2028))

    def call(factor):
        return ql.blackFormula(ql.Option.Call, strike, 1.1 * math.exp(0.01 * end) * factor, 0.08 * math.sqrt(end))

    expected = integral(lambda time: 0.04 * math.exp(-0.04 * time) * call(0.7 * math.exp(0.012 * time)), 0, end)
    expected += math.exp(-0.04 * end) * call(math.exp(0.012 * end))
    value = qlx.AnalyticEngine(one_name(market)[0], underlying=market.fx).price(european(strike, date(2028))).npv
    assert value == pytest.approx(expected * math.exp(-0.03 * end), abs=1e-9)


@MODES
def test_formulas_agree_with_simulation(market, first_only):
    model, names, _ = two_names(market, first_only)
    trades = [
        (european(1.2, date(2030)), market.fx),
        (market.option(exercise=ql.EuropeanExercise(date(2028)), end=2031), None),
        (default_swap(4), names[0].in_currency(EUR)),
    ]
    for trade, underlying in trades:
        sampled = qlx.LsmEngine(model, paths=32_768, control_variate=False, underlying=underlying).price(trade)
        value = qlx.AnalyticEngine(model, underlying=underlying).price(trade).npv
        assert sampled.npv == pytest.approx(value, abs=4 * sampled.error_estimate)


def test_a_foreign_default_swap_has_the_scaled_hazard_rate(market):
    (model, name, _), swap = one_name(market), default_swap()
    swap.setPricingEngine(ql.MidPointCdsEngine(flat_hazard(0.7 * 0.04), RECOVERY, market.eur_curve))
    assert qlx.AnalyticEngine(model, underlying=name.in_currency(EUR)).price(swap).npv == pytest.approx(
        1.1 * swap.NPV()
    )


@MODES
def test_sizes_are_fitted_to_curves_in_the_jumping_currency(market, first_only):
    model, names, jumps = two_names(market, first_only)
    curves = {names[0]: flat_hazard(0.06), names[1]: hazard_curve((0.012, 0.021, 0.02))}
    jumps.calibrate(model, curves, DATES)
    for name, curve in curves.items():
        fitted = [name.survivalProbability(model, day, currency=EUR) for day in DATES]
        assert fitted == pytest.approx([curve.survivalProbability(day) for day in DATES], abs=1e-7)
    assert (jumps.size(names[0]).values == pytest.approx([-0.4] * 3, abs=1e-6)) != first_only


def test_the_fx_volatility_is_calibrated_with_the_jumps(market):
    model, *_ = one_name(market)
    quotes = [qlx.OptionQuote(day, 0.13) for day in DATES[:2]]
    market.model.calibrate({market.fx: quotes})
    without = market.fx.volatility().values
    assert model.calibrate({market.fx: quotes}).max_error < 1e-8
    assert all(lower < 0.96 * higher for lower, higher in zip(market.fx.volatility().values, without, strict=True))
    day = DATES[1]
    forward = model.forward(market.fx, day)
    sampled = qlx.LsmEngine(model, paths=32_768, underlying=market.fx).price(european(forward, day))
    black = ql.blackFormula(
        ql.Option.Call, forward, forward, 0.13 * math.sqrt(years(day)), market.usd_curve.discount(day)
    )
    assert sampled.npv == pytest.approx(black, abs=4 * sampled.error_estimate)


@MODES
def test_variance_reduced_cva_agrees_with_explicit_defaults(market, first_only):
    model, names, _ = two_names(market, first_only)
    terms = model, [market.cross_currency_swap(end=2030)], every(3, 19)
    reduced = qlx.simulate_exposure(*terms, paths=4096, counterparty=names[0])
    explicit = qlx.simulate_exposure(*terms, paths=32_768, counterparty=names[0], defaults="times")
    errors = [result.error_estimate("cva") for result in (reduced, explicit)]
    assert reduced.cva == pytest.approx(explicit.cva, abs=4 * math.hypot(*errors))
    assert errors[0] < errors[1]
    assert reduced.cva > 1.5 * reduced.independent_cva


def test_collateral_does_not_cover_the_jump():
    market = Market(usd_rate=0.0, eur_rate=0.0, volatilities=(0.0, 0.0, 0.0), spot=1.0)
    (model, name, _), trade = one_name(market), ql.FxForward(NOTIONAL, EUR, NOTIONAL, USD, date(2035), True)
    result = qlx.simulate_exposure(model, [trade], DATES, paths=64, counterparty=name, collateral=qlx.Collateral())
    expected = NOTIONAL * np.exp(0.012 * result.times) * (math.exp(-0.012 * 14 / 365) - 0.7)
    assert result.discounted_exposure_at_default == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("exercise", "tolerance"), [("european", 0.0), ("bermudan", 0.02)])
def test_an_option_is_valued_at_the_jumped_rate_after_a_rare_default(exercise, tolerance):
    """With no interest a call is never exercised early, so after the one jump both are worth Black's price."""
    market = Market(usd_rate=0.0, eur_rate=0.0, volatilities=(0.0, 0.0, 0.12), spot=1.0)
    (model, name, _), dates = one_name(market, -0.15, 0.005), every(3, 3)
    days = [date(2027)] if exercise == "european" else [date(2026), date(2027)]
    kind = ql.EuropeanExercise(*days) if exercise == "european" else ql.BermudanExercise(days)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 1.0), kind)
    result = qlx.simulate_exposure(model, [(option, market.fx)], dates, counterparty=name)
    forwards = 0.85 * np.exp(0.15 * 0.005 * result.times)
    expected = np.array([ql.blackFormula(ql.Option.Call, 1.0, forward, 0.12 * 2**0.5) for forward in forwards])
    errors = result.error_estimate("discounted_exposure_at_default")
    assert (np.abs(result.discounted_exposure_at_default - expected) < 4 * errors + tolerance * expected).all()


@MODES
def test_a_european_is_revalued_exactly_while_jumps_may_come(market, first_only):
    model, option = two_names(market, first_only)[0], european(1.1, date(2029))
    result = qlx.simulate_exposure(model, [(option, market.fx)], [TODAY, date(2026), date(2028)], paths=4096)
    mean, error = mean_value(result)
    assert (np.abs(mean - qlx.AnalyticEngine(model, underlying=market.fx).price(option).npv) < 4 * error + 1e-8).all()


def test_options_keep_their_value_under_jumps(market):
    model, *_ = one_name(market)
    for trade, underlying in ((european(1.1, date(2029)), market.fx), (market.option(end=2030), None)):
        price = qlx.LsmEngine(model, paths=16_384, underlying=underlying).price(trade)
        mean, error = mean_value(qlx.simulate_exposure(model, [(trade, underlying)], every(10, 2), paths=8192))
        assert (np.abs(mean - price.npv) < 4 * (error + price.error_estimate) + 0.01 * price.npv).all()


def test_a_share_keeps_its_local_price_and_lattices_refuse_only_what_jumps(market):
    share = qlx.EquityBlackScholes("SX", EUR, 100.0, volatility=0.2)
    model, option = one_name(market, -0.3, 0.04, share)[0], european(100.0, date(2028))
    plain = qlx.AnalyticEngine(with_credit(market, share), underlying=share).price(option).npv
    assert qlx.AnalyticEngine(model, underlying=share).price(option).npv == pytest.approx(plain)
    sampled = qlx.LsmEngine(model, paths=16_384, underlying=share).price(option)
    assert sampled.npv == pytest.approx(plain, abs=4 * sampled.error_estimate)
    for engine in (qlx.RollbackEngine, qlx.FdEngine):
        with pytest.raises(qlx.UnsupportedError, match="EUR jumps"):
            engine(model).price(market.trade("X1"))
    prices = [qlx.RollbackEngine(item).price(market.trade("S1")).npv for item in (model, market.usd)]
    assert prices[0] == pytest.approx(prices[1])
    with pytest.raises(qlx.UnsupportedError, match="EUR jumps"):
        qlx.simulate_exposure(qlx.RealWorldModel(model), [market.cross_currency_swap()], DATES)


def test_bad_jumps_are_named(market):
    model, name, jumps = one_name(market)
    random, local = normal_name("R"), normal_name("L", EUR, volatility=0.0)
    cases = [
        (lambda: qlx.FxJumps(EUR, {}), "at least one"),
        (lambda: qlx.FxJumps(EUR, {name: -30}), "as a fraction"),
        (lambda: qlx.FxJumps(EUR, {market.fx: -0.3}), "credit component"),
        (lambda: with_credit(market, jumps), "component for Acme"),
        (lambda: with_credit(market, name, qlx.FxJumps(USD, {name: 0.1})), "first currency"),
        (lambda: with_credit(market, random, qlx.FxJumps(EUR, {random: -0.3})), "volatility of zero"),
        (lambda: with_credit(market, local, qlx.FxJumps(EUR, {local: -0.3})), "another currency"),
        (lambda: with_credit(market, jumps, name, fx=0.1), "no correlations"),
        (lambda: jumps.calibrate(model, {name: flat_hazard(0.9)}, DATES), "outside"),
        (lambda: jumps.calibrate(model, {name: flat_hazard(0.02)}, DATES[::-1]), "increasing"),
    ]
    for case, message in cases:
        with pytest.raises(qlx.QlxError, match=message):
            case()
    assert jumps.params() == [-0.3]


def test_a_first_to_default_dva_sees_the_fx_rate_before_the_other_sides_jump():
    market, bank = Market(volatilities=(0.0, 0.0, 0.1)), normal_name("Bank", curve=flat_hazard(0.02), volatility=0.0)
    model, sovereign, _ = one_name(market, -0.3, 0.05, bank)
    dates, end = every(3, 12), date(2028, 2)
    parties = {"counterparty": sovereign, "own": bank, "first_to_default": True}
    result = qlx.simulate_exposure(model, [ql.FxForward(1e6, EUR, 1.1e6, USD, end, False)], dates, **parties)
    times, discount = np.array([0.0, *map(years, dates)]), market.usd_curve.discount(end)
    forward, alive = 1.1 * market.eur_curve.discount(end) / discount, np.exp(-0.05 * times)
    puts = [ql.blackFormula(-1, 1.1, forward * math.exp(0.015 * t), 0.1 * t**0.5, 1e6 * discount) for t in times[1:]]
    expected = (1 - RECOVERY) * -np.diff(np.exp(-0.02 * times)) * (alive[1:] + alive[:-1]) / 2 @ puts
    assert result.dva == pytest.approx(expected, abs=4 * result.error_estimate("dva"))


def test_a_reset_that_would_absorb_the_jump_is_refused(market):
    (model, name, _), periods = one_name(market), schedule(2028, 3)
    legs = 1e6, EUR, periods, index(EUR, market.eur_curve, 3), 0.0, 1.0, 1.1e6, USD, periods
    swap = ql.MtMCrossCurrencyBasisSwap(
        0, *legs, index(USD, market.usd_curve, 3), 0.0, 1.0, False, 0, ql.NullCalendar()
    )

    def exposure(days, **terms):
        dates = [day - days for day in list(periods)[1:]]
        return qlx.simulate_exposure(model, [swap], dates, paths=1024, counterparty=name, **terms)

    with pytest.raises(qlx.UnsupportedError, match="a day earlier"):
        exposure(0)
    with pytest.raises(qlx.UnsupportedError, match="hazard"):
        exposure(1, defaults="times")
    assert (exposure(1).discounted_exposure_at_default > 0.25 * 1e6).all()
