"""The risk report against plain bumping, and the smoothness of plain bumping."""

import numpy as np
import pytest
import QuantLib as ql

import qlx
from tests.bootstrapped import QuotedMarket
from tests.markov import flat_caplets
from tests.prdc import PrdcMarket
from tests.reference import DAY_COUNT, TODAY, USD, Market, bermudan, date, index, schedule


def bumped(quote, size, value):
    """The central difference of `value()` over `size` of `quote`."""
    before, values = quote.value(), []
    for amount in (-size, size):
        quote.setValue(before + amount)
        values.append(value())
    quote.setValue(before)
    return (values[1] - values[0]) / 2


def npv(engine, trade):
    return lambda: engine.price(trade).npv


@pytest.mark.parametrize("kind", ["option", "short cancellable"])
def test_state_price_deltas_match_bumping(kind):
    market = QuotedMarket()
    swap, engine = market.cross_currency_swap(end=2032), qlx.RollbackEngine(market.model)
    cancellable = qlx.CancellableSwap(swap, bermudan(2032, start=2027), position=ql.Position.Short)
    trade = market.option(end=2032) if kind == "option" else cancellable
    report = qlx.risk_report(trade, engine, curves=market.curves, measures=["delta"])
    assert report.npv == pytest.approx(engine.price(trade).npv, rel=1e-9)
    for name, quotes in market.curves.items():
        expected = {tenor: bumped(quote, 1e-4, npv(engine, trade)) for tenor, quote in quotes.items()}
        assert report.buckets("delta", name) == pytest.approx(expected, rel=1e-3, abs=5e-3)
    assert report.total("delta", "EURUSD spot") == pytest.approx(
        10 * bumped(market.spot, 0.0011, npv(engine, trade)), rel=1e-3
    )


@pytest.mark.parametrize("terms", [{}, {"in_arrears": True}, {"knock_out": 120.0}])
def test_deltas_of_optional_coupons(terms):
    spot = ql.SimpleQuote(105.0)
    market = PrdcMarket(spot=spot)
    market.spot = spot.value()
    trade, engine = market.cancellable(end=2030, reference_fx=100.0, **terms), qlx.RollbackEngine(market.model)
    report = qlx.risk_report(trade, engine, measures=["delta"])
    assert report.total("delta") == pytest.approx(10 * bumped(spot, 0.105, npv(engine, trade)), rel=1e-3)


def test_every_measure_of_a_european_matches_the_closed_form_bumped():
    numbers = {
        "USD volatility": 0.01,
        "EURUSD volatility": 0.1,
        "USD reversion": 0.03,
        "correlation of USD and EURUSD": -0.2,
    }
    quotes = {name: ql.SimpleQuote(value) for name, value in numbers.items()}
    usd, fx, reversion, correlation = quotes.values()
    market = QuotedMarket(
        volatilities=(usd, 0.008, fx), reversions=(reversion, 0.02), correlations=(0.5, correlation, 0.3)
    )
    trade = market.option(exercise=ql.EuropeanExercise(date(2030)))
    exact, report = (
        npv(qlx.AnalyticEngine(market.model), trade),
        qlx.risk_report(trade, qlx.RollbackEngine(market.model)),
    )
    for name, measure, per in zip(quotes, ("vega", "vega", "reversion", "correlation"), (1, 1, 100, 100), strict=True):
        assert report.total(measure, name) == pytest.approx(per * bumped(quotes[name], 1e-4, exact), rel=1e-3)
    gamma = bumped(market.spot, 0.0011, lambda: bumped(market.spot, 0.0011, exact)) * 100
    assert report.total("gamma") == pytest.approx(gamma, rel=2e-3)
    ql.Settings.instance().evaluationDate = TODAY + 1
    assert report.total("theta") == pytest.approx(exact() - report.npv, abs=0.1)


def test_simulated_greeks_agree_with_the_lattice_within_their_errors():
    market = QuotedMarket(tenors=(36, 84))
    trade, measures = market.option(end=2030), ["delta", "vega", "correlation", "reversion"]
    engines = qlx.RollbackEngine(market.model), qlx.LsmEngine(market.model, paths=8192, seed=3)
    exact, simulated = (qlx.risk_report(trade, e, curves=market.curves, measures=measures) for e in engines)
    for theirs, ours in zip(exact.sensitivities, simulated.sensitivities, strict=True):
        # Near the boundary the rule errs at first order in the Greeks, though only at second in the price.
        assert ours.value == pytest.approx(theirs.value, abs=4 * ours.error + 0.02 * abs(theirs.value) + 1e-6)
    assert "Error" in str(simulated)


def test_vegas_to_the_calibration_quotes_and_recalibrated_deltas():
    market = QuotedMarket()
    trade, volatility, engine = (
        qlx.SwapOption(market.swap(end=2030), bermudan(2030)),
        ql.SimpleQuote(0.009),
        qlx.RollbackEngine(market.usd),
    )
    with pytest.raises(qlx.InputError, match="no calibration"):
        qlx.risk_report(trade, engine, recalibrate=True)
    basket = market.usd.coterminal_basket(trade, volatility, strike="trade")

    def recalibrated():
        market.usd.calibrate(basket)
        return engine.price(trade).npv

    quote = market.curves["USD"]["84M"]
    vega, delta = bumped(volatility, 1e-5, recalibrated) * 10, bumped(quote, 1e-4, recalibrated)
    recalibrated()
    before = market.usd.params()
    report = qlx.risk_report(trade, engine, curves={"USD": [quote]}, recalibrate=True)
    assert len(report.buckets("vega", "USD")) == 4
    assert report.total("vega") == pytest.approx(vega, rel=1e-3)
    assert report.total("delta") == pytest.approx(delta, rel=1e-4)
    held = qlx.risk_report(trade, engine, curves={"USD": [quote]}, measures=["delta", "reversion"])
    assert held.total("delta") != pytest.approx(delta, rel=1e-3)
    # More reversion lowers the value at a given volatility, and raises it at given Europeans.
    assert held.total("reversion") < 0 < report.total("reversion")
    assert market.usd.params() == before


def test_a_markov_functional_model_has_vegas_to_its_smile_quotes():
    rate, volatility, reversion = ql.SimpleQuote(0.03), ql.SimpleQuote(0.01), ql.SimpleQuote(0.02)
    market = Market(usd_rate=rate)
    model = qlx.MarkovFunctional(
        index(USD, market.usd_curve), schedule(2030), flat_caplets(volatility), reversion=reversion
    )
    trade, engine = qlx.SwapOption(market.swap(end=2030), bermudan(2030)), qlx.RollbackEngine(model)
    report = qlx.risk_report(trade, engine, curves={"USD": [rate]}, volatilities={"caplets": [volatility]})
    assert report.total("vega") == pytest.approx(bumped(volatility, 1e-4, npv(engine, trade)), rel=1e-3)
    assert report.total("delta") == pytest.approx(bumped(rate, 1e-4, npv(engine, trade)), rel=1e-3)
    assert report.total("reversion") == pytest.approx(10 * bumped(reversion, 1e-3, npv(engine, trade)), rel=0.01)


def test_limits_of_the_model_get_one_sided_differences():
    market = Market(volatilities=(0.01, 0.0, 0.1), correlations=(1.0, 0.3, 0.3))
    report = qlx.risk_report(
        market.option(end=2028), qlx.RollbackEngine(market.model), measures=["vega", "correlation"]
    )
    assert len([row for row in report.sensitivities if row.measure == "vega"]) == 3
    assert [row.factor for row in report.sensitivities if row.measure == "correlation"] == [
        "correlation of USD and EUR"
    ]
    assert "neither way" in report.notes[0]


def test_theta_fixes_todays_rate_and_keeps_tomorrows_payment(market):
    dates = ql.Schedule([TODAY, TODAY + 365])
    leg = [*ql.IborLeg([1e6], dates, index(USD, market.usd_curve), DAY_COUNT), ql.SimpleCashFlow(5e5, TODAY + 1)]
    report = qlx.risk_report(ql.Swap([leg], [False]), qlx.AnalyticEngine(market.usd), measures=["theta"])
    assert report.total("theta") == pytest.approx(report.npv * np.expm1(0.03 / 365), rel=1e-9)
    assert not index(USD, market.usd_curve).hasHistoricalFixing(TODAY)


@pytest.mark.parametrize("failing_call", [4, 6, 9, 12, 14])
def test_everything_is_restored_after_an_interrupt(failing_call):
    class Interrupted(qlx.RollbackEngine):
        calls = 0

        def freeze(self, instrument):
            self.calls += 1
            if self.calls == failing_call:
                raise KeyboardInterrupt
            return super().freeze(instrument)

    rate, settings = ql.SimpleQuote(0.03), ql.Settings.instance()
    market = Market(usd_rate=rate)
    trade = qlx.SwapOption(market.swap(end=2028), bermudan(2028))
    market.usd.calibrate(market.usd.coterminal_basket(trade, 0.009))
    trade.setPricingEngine(qlx.RollbackEngine(market.usd))

    def state():
        dates = settings.evaluationDate, settings.includeReferenceDateEvents, settings.includeTodaysCashFlows
        return (
            rate.value(),
            market.usd.params(),
            trade.NPV(),
            dates,
            index(USD, market.usd_curve).hasHistoricalFixing(TODAY),
        )

    before = state()
    with pytest.raises(KeyboardInterrupt):
        qlx.risk_report(
            trade, Interrupted(market.usd), curves={"USD": [rate]}, volatilities={"other": [rate]}, recalibrate=True
        )
    assert state() == before


@pytest.mark.parametrize(("name", "step"), [("S1", 5), ("X1", 25)])
def test_plain_bumping_is_smooth(name, step):
    rate = ql.SimpleQuote(0.03)
    market = Market(usd_rate=rate)
    value = npv(qlx.RollbackEngine(market.model), market.trade(name))
    base, deltas = value(), []
    for shift in range(-100, 101, step):
        rate.setValue(0.03 + shift * 1e-4)
        deltas.append(bumped(rate, 0.1e-4, value) * 10)
        if shift % 100 == 0:
            assert [bumped(rate, size * 1e-4, value) / size for size in (1, 5)] == pytest.approx(
                [deltas[-1]] * 2, rel=0.01
            )
    assert np.all(np.diff(deltas) > 0)
    assert np.abs(np.diff(deltas, 3)).max() < 0.005 * np.abs(deltas).max()
    rate.setValue(0.03)
    assert value() == base


def test_bad_input_is_named(market):
    trade, engine = market.trade("S1"), qlx.RollbackEngine(market.usd)
    for message, terms in {
        "SimpleQuote itself": {"curves": {"USD": [ql.makeQuoteHandle(0.03)]}},
        "curves must be a dict": {"curves": [ql.SimpleQuote(0.03)]},
        "no value": {"curves": {"USD": [ql.SimpleQuote()]}},
        "'rho'": {"measures": ["rho"]},
    }.items():
        with pytest.raises(qlx.InputError, match=message):
            qlx.risk_report(trade, engine, **terms)
    with pytest.raises(qlx.InputError, match="no gamma"):
        qlx.risk_report(trade, engine).total("gamma")


def theta(trade, model, **options):
    return qlx.risk_report(trade, qlx.RollbackEngine(model), measures=["theta"], **options)


def test_a_bonds_theta_is_its_carry_when_settlement_reaches_a_coupon():
    periods = ql.MakeSchedule(date(2024, 1, 18), date(2030, 1, 18), ql.Period("1Y"))
    bond = qlx.CallableBond(ql.FixedRateBond(2, 100.0, periods, [0.05], DAY_COUNT))
    report = theta(bond, Market().usd)
    assert report.total("theta") == pytest.approx(report.npv * 0.03 / 365, rel=1e-3)


def test_theta_of_a_swap_spread_and_on_the_eve_of_an_expiry(market):
    curve = market.usd_curve
    spread = ql.SwapSpreadIndex("Slope", *(ql.UsdLiborSwapIsdaFixAm(ql.Period(t), curve) for t in ("10Y", "2Y")))
    periods = ql.MakeSchedule(date(2026, 3, 17), date(2028, 3, 17), ql.Period("1Y"), calendar=spread.fixingCalendar())
    assert abs(theta(ql.Swap([], ql.CmsSpreadLeg([1.0], periods, spread, DAY_COUNT)), market.usd).total("theta")) < 1e-5
    option = qlx.SwapOption(market.swap(), ql.BermudanExercise([TODAY + 1, date(2028)]))
    market.usd.calibrate(market.usd.coterminal_basket(option, 0.008))
    report = theta(option, market.usd, recalibrate=True)
    assert report.total("theta") == pytest.approx(theta(option, market.usd).total("theta"), abs=1e-4)
    assert any("Theta holds the parameters" in note for note in report.notes)


def test_a_futures_price_moves_by_a_basis_point_of_rate():
    price, start = ql.SimpleQuote(97.0), date(2025, 3, 19)
    helpers = [ql.FuturesRateHelper(ql.QuoteHandle(price), start, start + 90, ql.Actual360())]
    curve = ql.YieldTermStructureHandle(ql.PiecewiseLogLinearDiscount(TODAY, helpers, DAY_COUNT))
    ibor = ql.IborIndex("Term", ql.Period("90D"), 0, USD, ql.NullCalendar(), 0, False, ql.Actual360(), curve)
    periods, model = ql.Schedule([start, start + 90]), qlx.LinearGaussMarkov(USD, curve, reversion=0, volatility=0.01)
    swap = ql.VanillaSwap(ql.Swap.Payer, 1e6, periods, 0.03, ql.Actual360(), periods, ibor, 0.0, ql.Actual360())
    report = qlx.risk_report(swap, qlx.AnalyticEngine(model), curves={"USD": [price]}, measures=["delta"])
    assert report.total("delta") == pytest.approx(-25 * curve.discount(start + 90), rel=1e-6)


def test_a_simulated_delta_decides_anew_on_paths_that_cross_a_barrier():
    market = PrdcMarket()
    trade = market.cancellable(end=2035, knock_out=105.0)
    engines = qlx.RollbackEngine(market.model), qlx.LsmEngine(market.model, paths=2**18)
    exact, simulated = (qlx.risk_report(trade, e, measures=["delta"]).sensitivities[0] for e in engines)
    assert simulated.value == pytest.approx(exact.value, abs=3 * simulated.error)
    assert simulated.error < 0.05 * abs(exact.value)


def test_theta_keeps_tomorrows_dividend(market):
    def theta(days):
        share = qlx.EquityBlackScholes("Acme", USD, 100.0, volatility=0.2, dividends=[(TODAY + days, 3.0)])
        call = qlx.QuantoOption(ql.Option.Call, share, 100.0, date(2026), USD)
        engine = qlx.AnalyticEngine(qlx.CrossAssetModel([market.usd, share]))
        return qlx.risk_report(call, engine, measures=["theta"]).total("theta")

    assert theta(1) == pytest.approx(theta(2), rel=0.01)


def test_notes_tell_of_an_exercise_today_and_of_quotes_that_move_nothing(market):
    ql.Settings.instance().includeReferenceDateEvents = True
    option = qlx.SwapOption(market.swap(end=2030, rate=0.0), ql.EuropeanExercise(TODAY))
    unused = {"cube": [ql.SimpleQuote(0.01)]}
    report = qlx.risk_report(option, qlx.RollbackEngine(market.usd), volatilities=unused, measures=["theta", "vega"])
    assert "theta" not in {row.measure for row in report.sensitivities}
    assert [note[:41] for note in report.notes] == [
        "Theta is left out, as the trade is exerci",
        "No price depends on the quotes of 'cube'.",
    ]
