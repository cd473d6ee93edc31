"""The single-currency Markov-functional model."""

import gc
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
import QuantLib as ql

import qlx
from qlx.core.dynamics.markov_functional.layers import calibrated
from qlx.core.dynamics.markov_functional.tables import kernel
from tests.markov import flat_caplets, gaussian_twin, hull_white_sections, quantlib_bermudan, sabr_sections, years
from tests.reference import CALENDAR, DAY_COUNT, EUR, TODAY, USD, VALUES, bermudan, date, flat, index, schedule

BP = 100.0  # of the reference swaps' notional
both_measures = pytest.mark.parametrize("measure", ["spot", "terminal"])


def npv(model, trade, **options):
    return qlx.RollbackEngine(model, **options).price(trade).npv


def caplet_prices(leg, sections, strike, curve):
    """By QuantLib's smile sections."""
    return sum(
        coupon.nominal() * coupon.accrualPeriod() * curve.discount(coupon.date()) * section.optionPrice(strike)
        for coupon, section in zip(map(ql.as_coupon, leg), sections, strict=True)
    )


@pytest.mark.parametrize("deviation", [0.0, 0.03, 0.1, 0.5])
def test_a_step_of_any_width_gives_the_mean_of_an_exponential(deviation):
    nodes, means = np.linspace(-6, 6, 121), np.random.default_rng(1).uniform(-1, 1, 20)
    assert kernel(means, nodes, deviation) @ np.exp(nodes) == pytest.approx(np.exp(means + deviation**2 / 2), rel=1e-7)


@both_measures
def test_a_twenty_year_cap_reprices_at_every_strike(measure):
    forecast, discount, periods = flat(0.015), flat(0.009), schedule(2045, 6)
    ibor = index(USD, forecast, 6)
    sections = sabr_sections(ibor, periods)
    model = qlx.MarkovFunctional(ibor, periods, sections, reversion=0.02, measure=measure, discount_curve=discount)
    leg = ql.IborLeg([1e4], periods, ibor, DAY_COUNT)
    for strike in np.arange(-1, 5) / 100:
        assert npv(model, ql.Cap(leg, [strike])) == pytest.approx(
            caplet_prices(leg, sections, strike, discount), abs=0.02
        )
    assert model.calibration_report().max_error < 0.01e-4


@both_measures
@pytest.mark.parametrize(
    ("rate", "volatility", "kind", "shift"),
    [(-0.006, 0.007, ql.Normal, 0.0), (-0.006, 0.2, ql.ShiftedLognormal, 0.03), (0.03, 0.3, ql.ShiftedLognormal, 0.0)],
)
def test_caplets_of_each_convention_reprice_within_a_tenth_of_a_basis_point(measure, rate, volatility, kind, shift):
    curve, surface = flat(rate), flat_caplets(volatility, kind, shift)
    ibor = index(USD, curve)
    model = qlx.MarkovFunctional(ibor, schedule(), surface, measure=measure)
    black = (ql.BachelierCapFloorEngine if kind == ql.Normal else ql.BlackCapFloorEngine)(curve, surface)
    leg = ql.IborLeg([1.0], schedule(), ibor, DAY_COUNT)
    for coupon in map(ql.as_floating_rate_coupon, leg[::4]):
        forward, time = coupon.indexFixing(), years(coupon.fixingDate())
        for score in (-2, -0.7, 0.4, 2):
            move = score * volatility * math.sqrt(time)
            strike = forward + (move if kind == ql.Normal else (forward + shift) * math.expm1(move))
            caplet = ql.Cap([coupon], [strike])
            caplet.setPricingEngine(black)
            annuity = coupon.accrualPeriod() * curve.discount(coupon.date())
            ours, theirs = (
                ql.bachelierBlackFormulaImpliedVol(ql.Option.Call, strike, forward, time, price / annuity)
                for price in (npv(model, caplet), caplet.NPV())
            )
            assert ours == pytest.approx(theirs, abs=0.1e-4)


def test_a_stripped_surface_is_read_within_its_strikes(market):
    ibor, dates, strikes = index(USD, market.usd_curve), list(schedule())[:-1], np.linspace(-0.02, 0.08, 41)
    rows = [[ql.makeQuoteHandle(0.009 + 0.5 * (k - 0.025) ** 2) for k in strikes]] * len(dates)
    stripped = ql.StrippedOptionlet(
        0, CALENDAR, ql.Unadjusted, ibor, dates, strikes.tolist(), rows, DAY_COUNT, ql.Normal
    )
    surface = ql.OptionletVolatilityStructureHandle(ql.StrippedOptionletAdapter(stripped))
    model = qlx.MarkovFunctional(ibor, schedule(), surface)
    for strike in (-0.01, 0.03, 0.06):
        cap = ql.Cap(ql.IborLeg([1e4], schedule(), ibor, DAY_COUNT), [strike])
        cap.setPricingEngine(ql.BachelierCapFloorEngine(market.usd_curve, surface))
        assert npv(model, cap) == pytest.approx(cap.NPV(), abs=0.2)


@both_measures
def test_bonds_reprice_and_the_tower_law_holds(market, measure):
    ibor = index(USD, market.usd_curve)
    model = qlx.MarkovFunctional(ibor, schedule(), sabr_sections(ibor, schedule()), measure=measure)
    # Options that are always exercised: their bonds are rolled back node by node. Two dates are not the model's.
    for expiry, maturity in [(date(2027), date(2035)), (date(2029), date(2031, 8, 3))]:
        bond = qlx.ZeroBondOption(ql.Option.Call, USD, 1e-14, expiry, maturity)
        assert npv(model, bond) == pytest.approx(market.usd_curve.discount(maturity), rel=1e-11)
    early = ql.EuropeanExercise(date(2028, 6, 1))
    sides = [npv(model, qlx.SwapOption(market.swap(side), early)) for side in (ql.Swap.Payer, ql.Swap.Receiver)]
    forward = ql.VanillaSwap(
        ql.Swap.Payer, 1e6, *[schedule(start=2029), 0.03, DAY_COUNT], schedule(start=2029), ibor, 0, DAY_COUNT
    )
    forward.setPricingEngine(ql.DiscountingSwapEngine(market.usd_curve))
    assert sides[0] - sides[1] == pytest.approx(forward.NPV(), abs=1e-5)

    layers = calibrated(model._freeze(TODAY.serialNumber()), 1.0)
    values = np.random.default_rng(2).uniform(size=layers[-1].grid.shape)
    direct = layers[-1].prices @ values
    for earlier, later in zip(layers[-2::-1], layers[:0:-1], strict=True):
        values = later.step.expect(values) * earlier.discount
    assert values[0] == pytest.approx(direct, rel=1e-13)


@pytest.mark.parametrize("kind", ["spot", "terminal", "coterminal"])
def test_gaussian_smiles_give_the_gaussian_bermudan(market, kind):
    if kind == "coterminal":
        smiles = hull_white_sections(market.usd_curve, 0.03, 0.01, schedule(), coterminal=True)
        ibor = index(USD, market.usd_curve)
        model = qlx.MarkovFunctional.coterminal(ibor, schedule(), smiles, fixed_day_counter=DAY_COUNT, reversion=0.03)
    else:
        model = gaussian_twin(USD, market.usd_curve, 0.03, 0.01, measure=kind)
    for name in ("S1", "S2"):
        result = qlx.RollbackEngine(model).price(market.trade(name))
        assert abs(result.npv - VALUES[name]) < min(0.005 * BP, 2 * result.error_estimate + 0.02)
    gaussian = qlx.RollbackEngine(market.usd).price(market.trade("S2"))
    # The two bank accounts differ, one rolling yearly and one continuously.
    assert result.exercise_probabilities == pytest.approx(gaussian.exercise_probabilities, abs=0.003)


def test_agrees_with_quantlibs_model(market):
    surface = flat_caplets(0.25, ql.ShiftedLognormal)
    model = qlx.MarkovFunctional(index(USD, market.usd_curve), schedule(), surface, reversion=0.03, measure="terminal")
    _, swaption = quantlib_bermudan(market, surface, 256)
    assert npv(model, swaption) == pytest.approx(swaption.NPV(), abs=0.01 * BP)


def test_bonds_at_a_future_state_are_quantlibs(market):
    surface, ibor = flat_caplets(0.25, ql.ShiftedLognormal), index(USD, market.usd_curve)
    model = qlx.MarkovFunctional(ibor, schedule(), surface, reversion=0.03, measure="terminal")
    theirs, _ = quantlib_bermudan(market, surface, 64)
    for y in (-2.0, 0.0, 1.3):
        assert model.zerobond(date(2033), date(2029), y) == pytest.approx(
            theirs.zerobond(date(2033), date(2029), y), rel=1e-4
        )
        assert model.numeraire(date(2029), y) * theirs.numeraire(0.0) == pytest.approx(
            theirs.numeraire(date(2029), y), rel=1e-4
        )
    assert model.zerobond(date(2033)) == pytest.approx(market.usd_curve.discount(date(2033)))
    with pytest.raises(qlx.UnsupportedError, match="already fixed"):
        model.zerobond(date(2033), date(2029, 6))
    spot = gaussian_twin(USD, market.usd_curve, 0.03, 0.01)
    slope = math.log(spot.zerobond(date(2033), date(2029), 1.0) / spot.zerobond(date(2033), date(2029), -1.0))
    gaussian = market.usd.zerobond(date(2033), date(2029), 1.0) / market.usd.zerobond(date(2033), date(2029), -1.0)
    assert slope == pytest.approx(math.log(gaussian), rel=1e-4)
    with pytest.raises(qlx.UnsupportedError, match="whole path"):
        spot.numeraire(date(2029))


def test_reversion_raises_a_bermudan_and_leaves_its_swaptions(market):
    forecast, discount = flat(0.026), flat(0.02)
    ibor = index(USD, forecast, 6)
    surface = ql.SwaptionVolatilityStructureHandle(
        ql.ConstantSwaptionVolatility(TODAY, CALENDAR, ql.Unadjusted, 0.009, DAY_COUNT, ql.Normal)
    )
    bond_basis = ql.Thirty360(ql.Thirty360.BondBasis)

    def swap(start, strike):
        fixed, floating = schedule(start=start), schedule(months=6, start=start)
        return ql.VanillaSwap(ql.Swap.Payer, 1e4, fixed, strike, bond_basis, floating, ibor, 0.0, DAY_COUNT)

    values = []
    for reversion in (-0.02, 0.0, qlx.PiecewiseConstant([date(2030)], [0.0, 0.05]), 0.05):
        terms = {"fixed_day_counter": bond_basis, "reversion": reversion, "discount_curve": discount}
        model = qlx.MarkovFunctional.coterminal(ibor, schedule(), surface, **terms)
        for start, strike in [(2026, 0.015), (2030, 0.045), (2034, 0.026)]:
            swaption = ql.Swaption(swap(start, strike), ql.EuropeanExercise(date(start)))
            swaption.setPricingEngine(ql.BachelierSwaptionEngine(discount, surface))
            assert npv(model, swaption) == pytest.approx(swaption.NPV(), abs=0.01)
        values.append(npv(model, qlx.SwapOption(swap(2026, 0.026), bermudan())))
    assert (np.diff(values) > 1).all()


@both_measures
@pytest.mark.parametrize("notice", [1, 30, 300])
def test_an_exercise_before_a_fixing_has_nodes_of_its_own(market, measure, notice):
    model = gaussian_twin(USD, market.usd_curve, 0.03, 0.01, measure=measure)
    dates = [day - notice for day in list(schedule())[:-1]]
    trade = qlx.SwapOption(market.swap(), ql.BermudanExercise(sorted({*dates, dates[3] - 9, date(2031)})))
    # Rights a day apart need a finer grid in either model.
    assert npv(model, trade, accuracy=3) == pytest.approx(npv(market.usd, trade, accuracy=3), abs=0.005 * BP)


def test_an_exercise_moved_across_a_period_start_follows_the_gaussian_model(market):
    model = gaussian_twin(USD, market.usd_curve, 0.03, 0.01)
    for days in range(-2, 10):
        trade = qlx.SwapOption(market.swap(), ql.EuropeanExercise(date(2027) + days))
        assert npv(model, trade) == pytest.approx(npv(market.usd, trade), abs=0.005 * BP)


def test_dates_that_the_model_cannot_see_are_refused(market):
    ibor = index(USD, market.usd_curve)
    model = qlx.MarkovFunctional(ibor, schedule(), flat_caplets())
    quarterly = ql.Cap(ql.IborLeg([1.0], schedule(2030, 3), index(USD, market.usd_curve, 3), DAY_COUNT), [0.03])
    with pytest.raises(qlx.UnsupportedError, match="already fixed; give the model a schedule"):
        npv(model, quarterly)
    with pytest.raises(qlx.UnsupportedError, match="model ends on 2035-01-15"):
        npv(model, qlx.SwapOption(market.swap(end=2036), bermudan()))
    with pytest.raises(qlx.InputError, match="needs EUR"):
        npv(model, market.trade("X1"))
    with pytest.raises(qlx.UnsupportedError, match="Hagan"):
        npv(model, market.trade("S1"), scheme="hagan")


def test_builds_on_every_business_day_of_a_year():
    calendar, settings = ql.TARGET(), ql.Settings.instance()
    curve = ql.YieldTermStructureHandle(ql.FlatForward(0, calendar, 0.02, DAY_COUNT))
    ibor, surface = ql.Euribor6M(curve), flat_caplets(0.008)
    for number, day in enumerate(calendar.businessDayList(date(2024, 1, 1), date(2024, 12, 31))):
        settings.evaluationDate = day
        start, rule = calendar.advance(day, 2, ql.Days), ql.ModifiedFollowing
        end = start + ql.Period(18, ql.Months)
        periods = ql.Schedule(start, end, ibor.tenor(), calendar, rule, rule, ql.DateGeneration.Forward, True)
        model = qlx.MarkovFunctional(ibor, periods, surface, measure=("spot", "terminal")[number % 2])
        cap = ql.Cap(ql.IborLeg([1e4], periods, ibor), [0.021])
        cap.setPricingEngine(ql.BachelierCapFloorEngine(curve, surface))
        assert npv(model, cap, accuracy=0.5) == pytest.approx(cap.NPV(), abs=0.005), day


def test_a_seasoned_model_drops_its_fixed_periods():
    curve = ql.YieldTermStructureHandle(ql.FlatForward(0, CALENDAR, 0.03, DAY_COUNT))
    ibor, surface = index(USD, curve), flat_caplets()
    model, cap = qlx.MarkovFunctional(ibor, schedule(), surface), ql.Cap(ql.IborLeg([1e4], schedule(), ibor), [0.03])
    cap.setPricingEngine(ql.BachelierCapFloorEngine(curve, surface))
    ibor.addFixing(date(2027), 0.04)
    ibor.addFixing(date(2026), 0.035)
    for day in (TODAY, date(2027) - 1, date(2027), date(2027, 6)):
        ql.Settings.instance().evaluationDate = day
        assert npv(model, cap) == pytest.approx(cap.NPV(), abs=0.01)


def test_arbitrage_is_reported_and_repaired_on_request(market):
    ibor, periods = index(USD, market.usd_curve), schedule(2029)
    sections = sabr_sections(ibor, periods)
    strikes, volatilities = [0.0, 0.02, 0.03, 0.04, 0.05, 0.07], np.array([80, 80, 80, 105, 80, 80]) * 1e-4
    deviations = (volatilities * math.sqrt(2)).tolist()
    sections[1] = ql.LinearInterpolatedSmileSection(2.0, strikes, deviations, 0.03, ql.Linear(), DAY_COUNT, ql.Normal)
    with pytest.raises(qlx.CalibrationError, match=r"2027-01-15 has arbitrage at strike 0\.0[34]"):
        qlx.MarkovFunctional(ibor, periods, sections).calibration_report()
    model, leg = qlx.MarkovFunctional(ibor, periods, sections, repair=True), ql.IborLeg([1e4], periods, ibor)
    with pytest.warns(qlx.QlxWarning, match="nearest smile"):
        assert 1e-4 < model.calibration_report().max_error < 25e-4
    prices = [npv(model, ql.Cap([leg[1]], [strike]), accuracy=4) for strike in np.linspace(-0.02, 0.08, 21)]
    assert np.diff(prices).max() < 0
    assert np.diff(prices, 2).min() > -0.01


def test_tails_that_the_lattice_cannot_hold_are_refused(market):
    surface, ibor = flat_caplets(0.4, ql.ShiftedLognormal), index(USD, market.usd_curve, 3)
    with pytest.raises(qlx.CalibrationError, match="cannot hold the tails"):
        qlx.MarkovFunctional(ibor, schedule(2045, 3), surface, measure="terminal").calibration_report()


def test_follows_its_quotes_smoothly(market):
    rate, volatility = ql.SimpleQuote(0.03), ql.SimpleQuote(0.3)
    ibor = index(USD, flat(rate))
    model = qlx.MarkovFunctional(ibor, schedule(), flat_caplets(volatility, ql.ShiftedLognormal))
    swap = ql.VanillaSwap(ql.Swap.Payer, 1e6, schedule(), 0.03, DAY_COUNT, schedule(), ibor, 0.0, DAY_COUNT)
    trade = qlx.SwapOption(swap, bermudan())
    trade.setPricingEngine(qlx.RollbackEngine(model))
    del model, ibor
    gc.collect()
    base, deltas = trade.NPV(), []
    for bump in (0.1e-4, 1e-4, 5e-4):
        rate.setValue(0.03 + bump)
        up = trade.NPV()
        rate.setValue(0.03 - bump)
        deltas.append((up - trade.NPV()) / bump)
    assert deltas == pytest.approx([deltas[0]] * 3, rel=1e-3)
    rate.setValue(0.03)
    assert trade.NPV() == base
    volatility.setValue(0.0)
    swap.setPricingEngine(ql.DiscountingSwapEngine(flat(0.03)))
    assert trade.NPV() == pytest.approx(swap.NPV(), abs=0.05)


def test_a_frozen_job_prices_in_a_new_process(market):
    model = qlx.MarkovFunctional(index(USD, market.usd_curve), schedule(), flat_caplets())
    job = qlx.RollbackEngine(model).freeze(market.trade("S1"))
    value, code = job.price().npv, "import pickle, sys; print(pickle.load(sys.stdin.buffer).price().npv)"
    output = subprocess.run([sys.executable, "-c", code], input=pickle.dumps(job), capture_output=True, check=True)
    assert float(output.stdout) == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"index": 3}, "index must be"),
        ({"index": ql.Euribor1Y()}, "empty handle"),
        ({"index": index(EUR, flat(0.03), 3)}, "index's tenor"),
        ({"schedule": [date(2026), date(2027)]}, "schedule must be"),
        ({"schedule": ql.Schedule([date(2026), date(2026, 1, 20), date(2027)])}, "shorter than 21 days"),
        ({"schedule": schedule(2024, start=2020)}, "already fixed"),
        ({"optionlet_volatility": 0.01}, "volatility structure"),
        ({"optionlet_volatility": []}, "one for each of the 9 periods"),
        ({"optionlet_volatility": ql.OptionletVolatilityStructureHandle()}, "link its handle"),
        ({"optionlet_volatility": flat_caplets(math.nan)}, "volatility nan"),
        ({"optionlet_volatility": flat_caplets(-0.01)}, "volatility -0.01"),
        ({"optionlet_volatility": flat_caplets(0.24)}, "likely mix-up"),
        ({"optionlet_volatility": [ql.FlatSmileSection(1.0, 0.2, DAY_COUNT)] * 9}, "check the order"),
        ({"index": index(EUR, flat(-0.006)), "optionlet_volatility": flat_caplets(0.2, ql.ShiftedLognormal)}, "shift"),
        ({"measure": "forward"}, "choose one of"),
        ({"reversion": math.inf}, "finite"),
        ({"deviations": 0}, "at least 1"),
        ({"repair": "yes"}, "True or False"),
    ],
)
def test_bad_input_is_named(change, message):
    terms = {"index": index(USD, flat(0.03)), "schedule": schedule(), "optionlet_volatility": flat_caplets(), **change}
    with pytest.raises(qlx.InputError, match=message):
        qlx.MarkovFunctional(**terms).calibration_report()
