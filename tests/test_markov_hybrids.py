"""Markov-functional models with an FX rate or a share."""

import math

import numpy as np
import pytest
import QuantLib as ql

import qlx
from qlx.core.dynamics.markov_functional.layers import calibrated
from qlx.demo.market import EurUsdMarket
from qlx.demo.quotes import read_quotes
from tests.markov import (
    Twins,
    flat_caplets,
    gaussian_twin,
    implied_fx_curve,
    option,
    period_correlations,
    prdc_twins,
    sabr_sections,
    years,
)
from tests.prdc import PrdcMarket
from tests.reference import BP, CALENDAR, DAY_COUNT, EUR, GBP, TODAY, USD, VALUES, bermudan, date, flat, index, schedule

DELTA = ql.DeltaVolQuote


def black_volatility(engine, side, strike, expiry, forward, discount):
    price = engine.price(option(side, strike, expiry)).npv
    deviation = ql.blackFormulaImpliedStdDev(side, strike, forward, price, discount, 0.0, 0.1, 1e-10)
    return deviation / math.sqrt(years(expiry))


def rates(currency, rate, end=2030, volatility=0.01, **options):
    return qlx.MarkovFunctional(index(currency, flat(rate)), schedule(end), flat_caplets(volatility), **options)


def eurusd(volatility=0.1, **options):
    return qlx.FxMarkovFunctional(EUR, USD, 1.1, volatility=volatility, **options)


def smiling(delta_type=DELTA.Spot, atm_type=DELTA.AtmDeltaNeutral, **options):
    """Three correlated factors with a smile each; the model, its FX rate and the EUR caplets' smiles."""
    periods, ibors = schedule(2030), [index(USD, flat(0.03)), index(EUR, flat(-0.003))]
    smiles = [sabr_sections(ibor, periods) for ibor in ibors]
    usd, eur = (
        qlx.MarkovFunctional(i, periods, s, reversion=a) for i, s, a in zip(ibors, smiles, (0.05, 0), strict=True)
    )
    wings = {"risk_reversals": {0.25: -0.012, 0.1: -0.023}, "butterflies": {0.25: 0.003, 0.1: 0.0105}}
    fx = eurusd([qlx.DeltaSmileQuote(day, 0.1, delta_type=delta_type, atm_type=atm_type, **wings) for day in periods])
    correlations = {(usd, eur): 0.5, (fx, usd): -0.3, (eur, fx): 0.4}
    return qlx.CrossCurrencyMarkovFunctional(usd, eur, fx, correlations=correlations, **options), fx, smiles[1]


@pytest.mark.parametrize(("delta_type", "atm_type"), [(DELTA.Spot, DELTA.AtmDeltaNeutral), (DELTA.PaFwd, DELTA.AtmFwd)])
def test_delta_quotes_reprice(delta_type, atm_type):
    model, fx, _ = smiling(delta_type, atm_type)
    engine = qlx.RollbackEngine(model, underlying=fx)
    for expiry in (date(2026), date(2028), date(2030)):
        usd, eur = flat(0.03).discount(expiry), flat(-0.003).discount(expiry)
        for delta, volatility in [(-0.1, 0.122), (-0.25, 0.109), (0, 0.1), (0.25, 0.097), (0.1, 0.099)]:
            side = ql.Option.Put if delta < 0 else ql.Option.Call
            calculator = ql.BlackDeltaCalculator(side, delta_type, 1.1, usd, eur, volatility * math.sqrt(years(expiry)))
            strike = calculator.strikeFromDelta(delta) if delta else calculator.atmStrike(atm_type)
            found = black_volatility(engine, side, strike, expiry, 1.1 * eur / usd, usd)
            assert found == pytest.approx(volatility, abs=1e-4)


def test_foreign_caplets_reprice_under_correlation_and_the_approximation_shows_its_error():
    model, _, smiles = smiling()
    leg = ql.IborLeg([1e4], schedule(2030), index(EUR, flat(-0.003)), DAY_COUNT)
    for coupon, smile in zip(map(ql.as_coupon, leg), smiles, strict=True):
        annuity = 1.1e4 * coupon.accrualPeriod() * flat(-0.003).discount(coupon.date())
        for strike in (-0.015, 0.0, 0.012):
            value = qlx.RollbackEngine(model).price(ql.Cap([coupon], [strike])).npv
            assert value == pytest.approx(annuity * smile.optionPrice(strike), abs=0.005)
    reports = [item.calibration_report() for item in (model, smiling(approximate=True)[0])]
    exact, rough = (max(abs(fit.error) for fit in report.fits if "EUR caplet" in fit.instrument) for report in reports)
    assert exact < 0.05e-4 < rough < 2e-4
    assert "left out correlations" in str(reports[1])


@pytest.mark.parametrize("form", ["flexible", "exponential", "linear"])
def test_forwards_reprice_and_each_node_is_free_of_arbitrage(form):
    usd, eur, fx = rates(USD, 0.03), rates(EUR, 0.02), eurusd(form=form)
    model = qlx.CrossCurrencyMarkovFunctional(usd, eur, fx, correlations={(usd, fx): 0.3, (eur, fx): 0.4})
    engine = qlx.RollbackEngine(model, underlying=fx)
    # Options that are always exercised, so that their values come from the nodes.
    for day in (date(2026), date(2030)):
        assert engine.price(option(ql.Option.Call, 1e-14, day)).npv == pytest.approx(
            1.1 * flat(0.02).discount(day), rel=1e-10
        )
        usd_discount = flat(0.03).discount(day)
        forward = 1.1 * flat(0.02).discount(day) / usd_discount
        assert black_volatility(engine, ql.Option.Put, forward, day, forward, usd_discount) == pytest.approx(
            0.1, abs=1e-4
        )
    bond = qlx.ZeroBondOption(ql.Option.Call, EUR, 1e-14, date(2027), date(2029, 7))
    assert engine.price(bond).npv == pytest.approx(1.1 * flat(0.02).discount(date(2029, 7)), rel=1e-10)
    *_, earlier, later = calibrated(model._freeze(TODAY.serialNumber()), 1.0)
    implied = later.step.expect(later.asset) * earlier.discount / earlier.asset
    assert np.abs(earlier.prices * (implied / earlier.foreign_discount - 1)).sum() < 1e-6


def test_the_linear_form_is_normal_over_one_period():
    fx = eurusd(0.15, form="linear")
    engine = qlx.RollbackEngine(qlx.CrossCurrencyMarkovFunctional(rates(USD, 0.0), flat(0.0), fx), underlying=fx)
    deviation = ql.blackFormula(ql.Option.Call, 1.1, 1.1, 0.15) * math.sqrt(2 * math.pi)
    for strike in (0.8, 1.1, 1.4):
        expected = ql.bachelierBlackFormula(ql.Option.Call, strike, 1.1, deviation)
        assert engine.price(option(ql.Option.Call, strike, date(2026))).npv == pytest.approx(expected, abs=1e-6)


def test_gaussian_smiles_give_the_gaussian_model_once_correlations_are_per_period(market):
    twins = Twins()
    matched = twins.markov(matched=True)[0]
    assert qlx.RollbackEngine(matched).price(market.trade("X1")).npv == pytest.approx(VALUES["X1"], abs=0.03 * BP)
    notice = market.option(exercise=ql.BermudanExercise([day - 10 for day in list(schedule())[:-1]]))
    ours, theirs = (qlx.RollbackEngine(model).price(notice) for model in (matched, market.model))
    assert ours.npv == pytest.approx(theirs.npv, abs=0.05 * BP)
    assert ours.underlying_npv == pytest.approx(theirs.underlying_npv, rel=1e-9)
    assert ours.exercise_probabilities == pytest.approx(theirs.exercise_probabilities, abs=0.003)
    plain = qlx.RollbackEngine(twins.markov(form="exponential")[0]).price(market.trade("X1")).npv
    assert -5 * BP < plain - VALUES["X1"] < -3 * BP


def test_two_factors_give_the_gaussian_model_with_no_foreign_volatility(market):
    twins = Twins(volatilities=(0.01, 0.0, 0.1))
    models = twins.markov(matched=True, form="exponential")[0], twins.gaussian[0]
    ours, theirs = (qlx.RollbackEngine(model).price(market.trade("X1")) for model in models)
    assert ours.npv == pytest.approx(theirs.npv, abs=0.01 * BP)
    assert ours.error_estimate < 0.01 * BP


def test_a_callable_prdc_agrees_with_the_gaussian_model():
    market = PrdcMarket()
    trade = market.cancellable(end=2033, cap=0.04)
    ours, theirs = (
        qlx.RollbackEngine(m).price(trade) for m in (prdc_twins(2033).markov(matched=True)[0], market.model)
    )
    assert (ours.npv, ours.underlying_npv) == pytest.approx((theirs.npv, theirs.underlying_npv), abs=0.1)


def test_fixing_lags_and_overnight_legs_agree_with_the_gaussian_model():
    calendar, rule, curves = ql.TARGET(), ql.ModifiedFollowing, (flat(0.03), flat(0.02))
    periods = ql.Schedule(
        date(2025, 7, 17), date(2029, 7, 17), ql.Period("6M"), calendar, rule, rule, ql.DateGeneration.Forward, False
    )
    sofr, euribor = ql.Sofr(curves[0]), ql.Euribor6M(curves[1])
    usd_leg = [*ql.OvernightLeg([1.1e4], periods, sofr, paymentLag=2), ql.SimpleCashFlow(1.1e4, periods[-1])]
    eur_leg = [*ql.IborLeg([1e4], periods, euribor), ql.SimpleCashFlow(1e4, periods[-1])]
    swap = ql.ConstNotionalCrossCurrencySwap(eur_leg, EUR, usd_leg, USD)
    exercise = ql.BermudanExercise([calendar.advance(day, -2, ql.Days) for day in list(periods)[:-1]])
    trade = qlx.SwapOption(swap, exercise, exchange_notional=False)
    usd, eur = (qlx.MarkovFunctional(ibor, periods, flat_caplets(1e-4)) for ibor in (sofr, euribor))
    model = qlx.CrossCurrencyMarkovFunctional(usd, eur, eurusd(form="exponential"))
    gaussian = Twins(reversions=(0.0, 0.0), volatilities=(1e-4, 1e-4, 0.1), correlations=(0, 0, 0)).gaussian[0]
    ours, theirs = (qlx.RollbackEngine(item, accuracy=0.7).price(trade) for item in (model, gaussian))
    assert ours.underlying_npv == pytest.approx(theirs.underlying_npv, abs=1e-3)
    assert ours.npv == pytest.approx(theirs.npv, abs=0.05)


def test_a_share_with_dividends_reprices_a_heston_smile():
    curve, dividends = flat(0.03), flat(0.015)
    heston = ql.HestonModel(ql.HestonProcess(curve, dividends, ql.makeQuoteHandle(100.0), 0.04, 1.0, 0.05, 0.4, -0.6))
    surface = ql.HestonBlackVolSurface(ql.HestonModelHandle(heston))
    model = qlx.EquityMarkovFunctional("ACME", rates(USD, 0.03), 100.0, dividends, volatility=surface, correlation=0.3)
    engine = qlx.RollbackEngine(model, underlying=model)
    for expiry in (date(2026), date(2030)):
        discount = curve.discount(expiry)
        forward = 100 * dividends.discount(expiry) / discount
        for score in (-1.3, -0.5, 0.0, 0.6, 1.1):
            strike = forward * math.exp(0.2 * score * math.sqrt(years(expiry)))
            found = black_volatility(engine, ql.Option.Call, strike, expiry, forward, discount)
            assert found == pytest.approx(surface.blackVol(expiry, strike), abs=2e-4)


def test_a_share_with_cash_dividends_agrees_with_the_gaussian_model():
    curve, terms = flat(0.03), {"dividends": [(date(2026, 6), 3.0), (date(2028, 6), 4.0)]}
    usd = qlx.LinearGaussMarkov(USD, curve, reversion=0.03, volatility=0.01)
    share = qlx.EquityBlackScholes("ACME", USD, 100.0, flat(0.01), volatility=0.2, **terms)
    gaussian, periods = qlx.CrossAssetModel([usd, share], correlations={(usd, share): 0.4}), schedule(2031)
    plain = qlx.EquityBlackScholes("ACME", USD, 100.0, volatility=0.2)
    volatility = implied_fx_curve(
        qlx.CrossAssetModel([usd, plain], correlations={(usd, plain): 0.4}), plain, 100.0, flat(0.0), curve, periods
    )
    correlation = period_correlations((0.03, 1.0), (0.01, 0.0, 0.2), (0.0, 0.4, 0.0))[1]
    twin = gaussian_twin(USD, curve, 0.03, 0.01, 2031)
    model = qlx.EquityMarkovFunctional(
        "ACME", twin, 100.0, flat(0.01), volatility=volatility, correlation=correlation, **terms
    )

    def payoff(period, market):
        return 0.1 * market.maximum(market.asset("ACME", USD, period.start) / 100 - 0.9, 0.0)

    coupons = qlx.StructuredLeg(periods, 1e4, USD, payoff, day_counter=DAY_COUNT)
    swap = qlx.StructuredSwap(pay=coupons, receive=ql.IborLeg([1e4], periods, index(USD, curve)))
    trade = qlx.CancellableSwap(swap, bermudan(2031))
    assert qlx.RollbackEngine(model).price(trade).npv == pytest.approx(
        qlx.RollbackEngine(gaussian).price(trade).npv, abs=0.1
    )


@pytest.mark.parametrize("kind", ["knock-out", "swap rate", "fixed before exercise"])
def test_structured_coupons_agree_with_the_gaussian_model(market, kind):
    twins, periods, ibor = Twins(volatilities=(0.01, 0.0, 0.1), end=2031), schedule(2029), index(USD, market.usd_curve)
    swap_rate = ql.SwapIndex("Cms", ql.Period("3Y"), 0, USD, CALENDAR, ql.Period("1Y"), ql.Unadjusted, DAY_COUNT, ibor)

    def payoff(period, observe):
        if kind == "swap rate":
            return observe.rate(swap_rate, period.start)
        fx = observe.fx(EUR, USD, period.start)
        if kind == "knock-out":
            period.state["alive"] = period.state.get("alive", 1.0) * observe.above(1.3, fx)
        return period.state.get("alive", 1.0) * 0.03 * fx

    coupons = qlx.StructuredLeg(periods, 1e4, USD, payoff, day_counter=DAY_COUNT)
    trade = qlx.StructuredSwap(pay=coupons, receive=ql.IborLeg([1e4], periods, ibor))
    if kind == "fixed before exercise":
        lagged = ql.IborIndex(
            "Lagged", ibor.tenor(), 2, USD, CALENDAR, ql.Unadjusted, False, DAY_COUNT, market.usd_curve
        )
        trade = qlx.StructuredSwap(pay=coupons, receive=ql.IborLeg([1e4], periods, lagged))
    if kind != "knock-out":
        trade = qlx.CancellableSwap(trade, bermudan(2029))
    ours, theirs = (qlx.RollbackEngine(m).price(trade).npv for m in (twins.markov(matched=True)[0], twins.gaussian[0]))
    assert ours == pytest.approx(theirs, abs=0.05)


def test_an_unattainable_smile_is_reported_and_repaired_on_request():
    quotes = [qlx.DeltaSmileQuote(date(2027), 0.1), qlx.DeltaSmileQuote(date(2030), 0.064)]
    with pytest.raises(qlx.CalibrationError, match="EURUSD smile for 2029-01-15 is unattainable"):
        qlx.CrossCurrencyMarkovFunctional(rates(USD, 0.03), flat(0.02), eurusd(quotes)).calibration_report()
    model = qlx.CrossCurrencyMarkovFunctional(rates(USD, 0.03), flat(0.02), eurusd(quotes, repair=True))
    with pytest.warns(qlx.QlxWarning, match="nearest fit"):
        assert 5e-4 < model.calibration_report().max_error < 0.02
    steep = [qlx.DeltaSmileQuote(date(2030), 0.1, risk_reversals={0.25: 0.0}, butterflies={0.25: 0.03})]
    with pytest.raises(qlx.CalibrationError, match="2026-01-15 has arbitrage at strike"):
        qlx.CrossCurrencyMarkovFunctional(rates(USD, 0.03), flat(0.02), eurusd(steep)).calibration_report()


def test_follows_its_quotes(market):
    volatility, correlation, usd = ql.SimpleQuote(0.1), ql.SimpleQuote(0.0), rates(USD, 0.03)

    def build(model, volatility, correlation):
        fx = eurusd([qlx.DeltaSmileQuote(date(2030), volatility)], form="exponential")
        return qlx.CrossCurrencyMarkovFunctional(model, flat(0.02), fx, correlations={(model, fx): correlation})

    trade, model = (
        qlx.SwapOption(market.cross_currency_swap(end=2030), bermudan(2030)),
        build(usd, volatility, correlation),
    )
    trade.setPricingEngine(qlx.RollbackEngine(model))
    base = trade.NPV()
    volatility.setValue(0.12)
    correlation.setValue(0.3)
    model.setParams([0.05])
    assert (
        trade.NPV() == qlx.RollbackEngine(build(rates(USD, 0.03, reversion=0.05), 0.12, 0.3)).price(trade).npv != base
    )


def test_bad_input_is_named():
    usd, eur, fx, model = rates(USD, 0.03), rates(EUR, 0.02), eurusd(), qlx.CrossCurrencyMarkovFunctional
    impossible = {(usd, eur): 0.9, (usd, fx): 0.9, (eur, fx): -0.9}
    cases = [
        ("need GBPUSD", lambda: model(usd, rates(GBP, 0.02), fx)),
        ("same schedule", lambda: model(usd, rates(EUR, 0.02, 2031), fx)),
        ("spot measure", lambda: model(rates(USD, 0.03, measure="terminal"), eur, fx)),
        ("foreign, if not", lambda: model(usd, 0.02, fx)),
        ("positive semi-definite", lambda: model(usd, eur, fx, correlations=impossible)),
        ("nearly singular", lambda: model(usd, eur, fx, correlations={(usd, eur): 1.0})),
        ("different pair", lambda: model(usd, eur, fx, correlations={(usd, usd): 0.1})),
        ("different pair", lambda: model(usd, eur, fx, correlations={(usd, fx): 0.1, (fx, usd): 0.1})),
        ("choose one of", lambda: eurusd(form="cubic")),
        ("at most 3", lambda: eurusd(10.0)),
        ("list of delta quotes", lambda: eurusd([])),
        ("same deltas", lambda: qlx.DeltaSmileQuote(date(2030), 0.1, risk_reversals={0.25: 0.01})),
        ("as a decimal", lambda: qlx.DeltaSmileQuote(date(2030), 0.1, risk_reversals={25: 0}, butterflies={25: 0})),
        (
            "quoted up to 2028",
            lambda: model(usd, eur, eurusd([qlx.DeltaSmileQuote(date(2028), 0.1)])).calibration_report(),
        ),
        ("link its handle", lambda: model(usd, eur, eurusd(ql.BlackVolTermStructureHandle())).calibration_report()),
        ("turn negative", lambda: model(usd, eur, eurusd(0.5, form="linear")).calibration_report()),
        ("past the limit", lambda: model(usd, eur, fx).calibration_report(accuracy=8)),
        ("own FxMarkovFunctional", lambda: qlx.RollbackEngine(model(usd, eur, fx), underlying=eurusd())),
        ("name must be", lambda: qlx.EquityMarkovFunctional("", usd, 100.0, flat(0.0), volatility=0.2)),
    ]
    for message, build in cases:
        with pytest.raises(qlx.QlxError, match=message):
            build()


def _cube(quotes, prefix, atm, overnight):
    """The snapshot's swaption smiles, to 4% on each side, as a QuantLib cube."""
    cells = [rest.split("/") for rest in quotes.under(prefix) if "/SMILE/" in rest and rest.count("/") == 3]
    expiries, tenors = (sorted({cell[side] for cell in cells}, key=ql.Period) for side in (0, 1))
    spreads = sorted({"0", *(cell[3] for cell in cells if abs(float(cell[3])) < 0.045)}, key=float)
    points = [f"{prefix}{expiry}/{tenor}/" for expiry in expiries for tenor in tenors]
    rows = [[0.0 if s == "0" else quotes[f"{p}SMILE/{s}"] - quotes[p + "ATM"] for s in spreads] for p in points]
    axes = [*map(ql.Period, expiries)], [*map(ql.Period, tenors)], [*map(float, spreads)]
    swap_index = ql.OvernightIndexedSwapIndex("Ois", ql.Period("1Y"), 2, overnight.currency(), overnight)
    handles = [[*map(ql.makeQuoteHandle, row)] for row in rows]
    cube = ql.InterpolatedSwaptionVolatilityCube(atm, *axes, handles, swap_index, swap_index, False)
    cube.enableExtrapolation()
    return cube


def test_calibrates_to_the_market_snapshot(snapshot):
    quotes = read_quotes(snapshot)
    ql.Settings.instance().evaluationDate = today = ql.Date.from_date(quotes.date)
    market, rule = EurUsdMarket(quotes), ql.ModifiedFollowing
    periods = ql.Schedule(
        today, today + ql.Period("10Y"), ql.Period("1Y"), market.calendar, rule, rule, ql.DateGeneration.Forward, False
    )
    usd_cube = _cube(quotes, "SWAPTION/RATE_NVOL/USD/SOFR/", market.usd_volatility, market.sofr)
    eur_cube = _cube(quotes, "SWAPTION/RATE_NVOL/EUR/", market.eur_volatility, market.estr)
    for overnight, cube in [(market.sofr, usd_cube), (market.estr, eur_cube)]:
        model = qlx.MarkovFunctional.coterminal(overnight, periods, cube, fixed_day_counter=ql.Actual360())
        assert model.calibration_report().max_error < 0.1e-4

    prefix, smiles = "FX_OPTION/RATE_LNVOL/EUR/USD/", []
    for tenor, atm in quotes.under(prefix, "/ATM").items():
        reversals, flies = (
            {d / 100: quotes[key] for d in (10, 25) if (key := f"{prefix}{tenor}/{d}{kind}") in quotes.values}
            for kind in ("RR", "BF")
        )
        terms = {"delta_type": DELTA.Spot if tenor == "1Y" or tenor[-1] != "Y" else DELTA.Fwd}
        smiles.append(qlx.DeltaSmileQuote(ql.Period(tenor), atm, risk_reversals=reversals, butterflies=flies, **terms))
    usd = qlx.MarkovFunctional(market.sofr, periods, usd_cube, reversion=0.03)
    eur = qlx.MarkovFunctional(market.estr, periods, eur_cube, reversion=0.03, discount_curve=market.eur_curve)
    fx = qlx.FxMarkovFunctional(EUR, USD, market.spot, volatility=smiles)
    model = qlx.CrossCurrencyMarkovFunctional(
        usd, eur, fx, correlations={(usd, eur): 0.5, (usd, fx): -0.2, (eur, fx): 0.3}
    )
    for fit in model.calibration_report().fits:
        assert abs(fit.error) < (5e-4 if "EURUSD" in fit.instrument else 0.1e-4), fit


def test_foreign_caplets_reprice_when_their_index_fixes_before_the_domestic_one():
    periods = ql.MakeSchedule(date(2026), date(2031), ql.Period("1Y"), calendar=ql.TARGET())
    euribor, smiles = ql.Euribor1Y(flat(0.02)), flat_caplets()
    rates = [qlx.MarkovFunctional(item, periods, smiles) for item in (index(USD, flat(0.03)), euribor)]
    model = qlx.CrossCurrencyMarkovFunctional(*rates, qlx.FxMarkovFunctional(EUR, USD, 1.0, volatility=0.1))
    cap = ql.Cap(ql.IborLeg([1e4], periods, euribor), [0.025])
    cap.setPricingEngine(ql.BachelierCapFloorEngine(flat(0.02), smiles))
    assert qlx.RollbackEngine(model).price(cap).npv == pytest.approx(cap.NPV(), abs=0.01)


def test_a_spot_that_settles_later_is_the_forward_for_its_value_date():
    rates = qlx.MarkovFunctional(index(USD, flat(0.05)), schedule(2028), flat_caplets())
    fx = qlx.FxMarkovFunctional(EUR, USD, 1.1, volatility=0.1, settlement_days=2, calendar=ql.NullCalendar())
    engine = qlx.RollbackEngine(qlx.CrossCurrencyMarkovFunctional(rates, flat(0.01), fx), underlying=fx)
    call, put = (engine.price(option(side, 1.2, date(2027))).npv for side in (ql.Option.Call, ql.Option.Put))
    forward = 1.1 * math.exp(0.04 * (date(2027) - TODAY - 2) / 365)
    assert call - put == pytest.approx((forward - 1.2) * flat(0.05).discount(date(2027)), abs=1e-7)
    notes = qlx.risk_report(option(ql.Option.Call, 1.2, date(2027)), engine, measures=["vega"]).notes
    assert any("no volatilities were given" in note for note in notes)
