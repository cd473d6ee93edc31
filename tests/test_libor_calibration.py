"""Calibration of the LIBOR market models, checked by simulating the calibrated model."""

import numpy as np
import pytest
import QuantLib as ql

import qlx
from tests.libor import NOTIONAL, Desk, caplet_volatility
from tests.reference import TODAY


def test_caplets_in_the_models_own_convention_give_their_volatility():
    desk = Desk(volatility=0.1)
    report = desk.eur.calibrate(caplet_volatility(0.25, shift=0.02), strike=0.01)
    assert len(report.fits) == 9
    assert report.max_error < 1e-8
    assert desk.eur.scaling() == pytest.approx([2.5] * 10)


def test_normal_caplets_reprice_in_simulation():
    desk, volatility = Desk(), caplet_volatility(0.009, normal=True)
    desk.eur.calibrate(volatility, strike=0.03)
    cap = ql.Cap(ql.IborLeg([NOTIONAL], desk.eur_schedule, desk.eur_index), [0.03])
    cap.setPricingEngine(ql.BachelierCapFloorEngine(desk.eur_curve, volatility))
    result = qlx.LsmEngine(desk.eur, paths=16_384).price(cap)
    assert abs(result.npv - cap.NPV()) < 4 * result.error_estimate < 0.015 * cap.NPV()


def test_caps_are_fitted():
    desk = Desk(volatility=0.1)
    terms = desk.eur_index, ql.Annual, ql.Actual360(), False, desk.eur_curve, ql.BlackCalibrationHelper.PriceError
    quote = ql.QuoteHandle(ql.SimpleQuote(0.2))
    helpers = [ql.CapHelper(ql.Period(n, ql.Years), quote, *terms, ql.ShiftedLognormal, 0.02) for n in (2, 3, 4)]
    assert desk.eur.calibrate(helpers).max_error < 1e-8
    assert desk.eur.scaling() == pytest.approx([2.0] * 10, rel=0.01)


@pytest.mark.parametrize("strike", [None, 0.015, 0.035])
def test_swaptions_reprice_within_the_error_of_frozen_weights(strike):
    desk = Desk(8)
    helpers = [desk.helper(n, 8 - n, 0.0095 - 0.0002 * n, strike) for n in range(1, 8)]
    assert desk.model.calibrate({desk.eur: helpers}).max_error < 1e-8
    helper = helpers[2]
    result = qlx.LsmEngine(desk.model, paths=4096).price(helper.swaption())
    half_a_basis_point = helper.blackPrice(0.00895) - helper.marketValue()
    assert abs(result.npv / 1.1 - helper.marketValue()) < 3 * result.error_estimate + half_a_basis_point


def test_a_surface_is_fitted_by_least_squares_and_gives_back_its_shape():
    source, desk = Desk(8, volatility=(0.01, 0.12, 0.7, 0.13)), Desk(8)
    cells = [(expiry, length) for expiry in (1, 2, 4) for length in (1, 2, 4)]
    stiff = source.eur.calibrate([source.helper(*cell, 0.008) for cell in cells], smoothness=1e3)
    assert np.ptp(source.eur.scaling()) < 1e-5
    helpers = [desk.helper(*cell, fit.model_volatility) for cell, fit in zip(cells, stiff.fits, strict=True)]
    report = desk.eur.calibrate(helpers, fit_shape=True)
    assert {fit.status for fit in report.fits} == {"least squares"}
    assert report.max_error < 1e-7
    scale = source.eur.scaling()[0]
    assert desk.eur.params()[:4] == pytest.approx([0.01 * scale, 0.12 * scale, 0.7, 0.13 * scale], rel=1e-3)


@pytest.mark.parametrize("inverted", [False, True])
def test_fx_options_reprice_with_stochastic_rates(inverted):
    desk, expiries = Desk(8, inverted=inverted), [TODAY + days for days in (40, 500, 1500, 2900)]
    report = desk.model.calibrate({desk.fx: [qlx.OptionQuote(date, 0.11) for date in expiries]})
    assert report.max_error < 1e-9
    assert desk.fx.params()[-1] != pytest.approx(0.11, abs=2e-3)
    for date, fit in list(zip(expiries, report.fits, strict=True))[1::2]:
        forward = 1.1 * desk.eur_curve.discount(date) / desk.usd_curve.discount(date)
        payoff = ql.PlainVanillaPayoff(ql.Option.Call, 1 / forward if inverted else forward)
        result = qlx.LsmEngine(desk.model, paths=8192, underlying=desk.fx).price(
            ql.VanillaOption(payoff, ql.EuropeanExercise(date))
        )
        assert abs(result.npv - fit.market_price) < 3 * result.error_estimate + 0.0005 * fit.market_price


def test_a_failed_calibration_changes_nothing():
    desk = Desk()
    before = desk.model.params()
    falling = [qlx.OptionQuote(TODAY + 700, 0.3), qlx.OptionQuote(TODAY + 800, 0.05)]
    cases = [
        ({desk.eur: caplet_volatility(0.3), desk.fx: falling}, "unattainable"),
        ({desk.eur: caplet_volatility(0.06, normal=True)}, "no scalings"),
        ({desk.eur: [desk.helper(2, 8, 0.008)]}, "extend the schedule"),
        ({desk.eur: []}, "no quotes"),
        ({desk.eur: ql.OptionletVolatilityStructureHandle()}, "empty handle"),
        ({Desk().eur: caplet_volatility(0.3)}, "own three"),
    ]
    for quotes, message in cases:
        with pytest.raises(qlx.QlxError, match=message):
            desk.model.calibrate(quotes)
        assert desk.model.params() == before
