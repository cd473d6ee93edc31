"""Exposure profiles against option prices, martingales and QuantLib's engines."""

import math

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad
from scipy.stats import norm

import qlx
from tests import coverage_table
from tests.credit import every, mean_value, swap_book, swaption_strip
from tests.hybrids import FUTURES, LAG, european, price_index
from tests.reference import (
    DAY_COUNT,
    EUR,
    NOTIONAL,
    TODAY,
    USD,
    VALUES,
    Market,
    bermudan,
    date,
    index,
    schedule,
)

DEE = "discounted_expected_exposure"
RESETS = list(schedule())[:-1]


def within(result, expected, slack=0.0):
    mean, error = mean_value(result)
    return (np.abs(mean - expected) < 4 * error + slack + 1e-6).all()


@pytest.mark.parametrize("currency", [USD, EUR], ids=["USD", "EUR"])
def test_an_overnight_coupon_keeps_moving_inside_its_period(market, currency):
    """Deflated, a one-period swap is 1 - K D(t, T), so its exposure is a put on a lognormal."""
    curve, rates, a, sigma = (
        (market.usd_curve, market.usd, 0.03, 0.01) if currency == USD else (market.eur_curve, market.eur, 0.02, 0.008)
    )
    overnight, end = ql.OvernightIndex("Night", 0, currency, ql.NullCalendar(), DAY_COUNT, curve), date(2028)
    swap = ql.OvernightIndexedSwap(ql.Swap.Payer, NOTIONAL, ql.Schedule([TODAY, end]), 0.025, DAY_COUNT, overnight)
    model, spot = (rates, 1.0) if currency == USD else (market.model, 1.1)
    days = [date(2025, 4), date(2026, 6), date(2027, 12)]
    result = qlx.simulate_exposure(model, [swap], days, paths=16_384)
    for day, exposure, error in zip(days, getattr(result, DEE), result.error_estimate(DEE), strict=True):
        time, maturity = (day - TODAY) / 365, (end - TODAY) / 365
        variance = quad(lambda u, end=maturity: (sigma * math.expm1(a * (u - end)) / a) ** 2, 0, time)[0]
        put = ql.blackFormula(ql.Option.Put, 1.0, (1 + 0.025 * maturity) * curve.discount(end), math.sqrt(variance))
        # Eight pieces leave out 0.2% of the standard deviation.
        assert exposure == pytest.approx(spot * NOTIONAL * put, abs=4 * error + 2e-3 * exposure)


def test_exposure_on_reset_dates_is_the_swaption(market):
    result = qlx.simulate_exposure(market.model, [market.swap()], RESETS, paths=65_536, seed=1)
    assert result.discounted_expected_exposure == pytest.approx(swaption_strip(market), rel=2e-3)
    assert result.discounted_expected_negative_exposure == pytest.approx(
        swaption_strip(market, ql.Swap.Receiver), rel=2e-3
    )


def test_cva_and_dva_are_swaption_strips_with_independent_credit(market):
    curves = [ql.FlatHazardRate(TODAY, ql.makeQuoteHandle(rate), DAY_COUNT) for rate in (0.03, 0.01)]
    parties = {"counterparty": (curves[0], 0.4), "own": (curves[1], 0.25)}
    theirs, ours = (np.array([curve.survivalProbability(day) for day in (TODAY, *RESETS)]) for curve in curves)
    losses = -0.6 * np.diff(theirs) * swaption_strip(market)
    result = qlx.simulate_exposure(market.usd, [market.swap()], RESETS, **parties)
    assert result.cva == pytest.approx(losses.sum(), abs=4 * result.error_estimate("cva"))
    assert result.cva == pytest.approx(result.independent_cva, rel=1e-12)
    strip = -0.75 * np.diff(ours) @ swaption_strip(market, ql.Swap.Receiver)
    assert result.dva == pytest.approx(strip, abs=4 * result.error_estimate("dva"))
    first = qlx.simulate_exposure(market.usd, [market.swap()], RESETS, first_to_default=True, **parties)
    assert first.cva == pytest.approx(first.independent_cva, rel=1e-12)
    assert first.cva == pytest.approx(losses @ (ours[1:] + ours[:-1]) / 2, abs=4 * first.error_estimate("cva"))


def one_period(currency, curve, start, rate, side=ql.Swap.Payer):
    periods = ql.Schedule([start, start + ql.Period("1Y")])
    legs = (
        ql.FixedRateLeg(periods, DAY_COUNT, [NOTIONAL], [rate]),
        ql.IborLeg([NOTIONAL], periods, index(currency, curve)),
    )
    return ql.VanillaSwap(
        side, NOTIONAL, periods, rate, DAY_COUNT, periods, index(currency, curve), 0.0, DAY_COUNT
    ), legs[1]


def test_a_coupon_fixed_between_dates_is_exposed_like_a_caplet(market):
    swap, leg = one_period(USD, market.usd_curve, date(2027, 5), 0.03)
    dates = [date(2026), date(2027, 11), date(2028, 3)]
    result = qlx.simulate_exposure(market.model, [swap], dates, paths=32_768)
    cap = ql.Cap(leg, [0.03])
    cap.setPricingEngine(ql.AnalyticCapFloorEngine(ql.HullWhite(market.usd_curve, 0.03, 0.01)))
    assert (np.abs(result.discounted_expected_exposure - cap.NPV()) < 4 * result.error_estimate(DEE))[1:].all()
    # Once fixed, the coupon keeps its sign along each path.
    assert ((result.values[:, 1] > 0) == (result.values[:, 2] > 0)).all()


@pytest.mark.parametrize("real_world", [False, True])
def test_fixings_in_two_currencies_have_their_joint_law(market, real_world):
    starts = [date(2026, 4), date(2026, 6), date(2026, 9)]
    trades = [
        one_period(USD, market.usd_curve, starts[0], 0.03)[0],
        one_period(EUR, market.eur_curve, starts[1], 0.02, ql.Swap.Receiver)[0],
        one_period(USD, market.usd_curve, starts[2], 0.03, ql.Swap.Receiver)[0],
    ]
    prices = {market.usd: qlx.PiecewiseConstant([starts[1]], [1.0, -2.0])}
    model = qlx.RealWorldModel(market.model, market_prices_of_risk=prices) if real_world else market.model
    bridged, stepped = (qlx.simulate_exposure(model, trades, [*d, date(2027)], paths=32_768) for d in ([], starts))
    assert bridged.values[:, -1].std() == pytest.approx(stepped.values[:, -1].std(), rel=0.02)
    error = math.hypot(*(result.error_estimate("expected_exposure")[-1] for result in (bridged, stepped)))
    assert bridged.expected_exposure[-1] == pytest.approx(stepped.expected_exposure[-1], abs=4 * error)


@pytest.mark.parametrize("factors", [1, 2])
def test_a_netted_book_is_the_sum_of_its_bonds_on_every_path(market, factors):
    """A set of one flow takes one exponential, and a set of many takes the power series."""
    terms = {"reversions": [0.02, 0.5], "volatilities": [0.012, 0.008], "correlation": -0.4}
    model = market.usd if factors == 1 else qlx.MultiFactorHullWhite(USD, market.usd_curve, **terms)
    flows = [ql.SimpleCashFlow(1e6 * math.sin(n), day) for n, day in enumerate(every(2, 180))]
    sets = {n: qlx.NettingSet([ql.Swap([flows[n : n + 4]], [False])]) for n in range(0, len(flows), 4)}
    results = qlx.simulate_exposure(
        model, {**sets, "all": qlx.NettingSet([ql.Swap([flows], [False])])}, RESETS[::4], paths=256
    )
    assert np.abs(results["all"].values - sum(results[n].values for n in sets)).max() < 1e-4


def test_a_book_in_three_currencies_is_worth_its_remaining_flows(market):
    model, trades = swap_book(market, swaps=6, crosses=0, years=4)
    dates, expected = [TODAY, *every(7, 7)], np.zeros(8)
    for trade in trades:
        ibor = ql.as_floating_rate_coupon(trade.floatingLeg()[0]).index()
        curve, spot = ql.as_iborindex(ibor).forwardingTermStructure(), {"USD": 1, "EUR": 1.1, "GBP": 1.25}
        for leg in range(2):
            for flow in trade.leg(leg):
                value = flow.amount() * curve.discount(flow.date()) * spot[ibor.currency().code()]
                expected += (-value if trade.payer(leg) else value) * np.array([flow.date() > day for day in dates])
    result = qlx.simulate_exposure(model, trades, dates, paths=16_384)
    assert result.values[:, 0] == pytest.approx(expected[0], abs=1.0)
    assert within(result, expected, 1.0)


def test_a_european_fx_option_has_blacks_value_on_every_path():
    market = Market(volatilities=(0.0, 0.0, 0.1))
    unit = ql.FxForward(1.0, EUR, 1e-30, USD, date(2028), False)
    sets = {"option": qlx.NettingSet([(european(1.15, date(2028)), market.fx)]), "unit": qlx.NettingSet([unit])}
    results = qlx.simulate_exposure(market.model, sets, [date(2026), date(2028)], paths=128)
    discount = math.exp(-0.03 * 2)
    forwards = results["unit"].values[:, 0] / discount
    expected = [ql.blackFormula(ql.Option.Call, 1.15, forward, 0.1 * math.sqrt(2), discount) for forward in forwards]
    assert results["option"].values[:, 0] == pytest.approx(expected, abs=1e-12)
    assert not results["option"].values[:, 1].any()


@pytest.mark.parametrize("cross_currency", [False, True])
def test_a_european_swaption_keeps_its_value_and_then_becomes_the_swap(market, cross_currency):
    exercise = ql.EuropeanExercise(date(2030))
    option = market.option(exercise=exercise) if cross_currency else qlx.SwapOption(market.swap(), exercise)
    dates = [TODAY, date(2027), date(2029, 12), date(2030), date(2030, 11)]
    result = qlx.simulate_exposure(market.model, [option], dates, paths=4096)
    price = qlx.AnalyticEngine(market.model).price(option).npv
    assert result.values[:, 0] == pytest.approx(price, abs=0.5)
    assert within(result, price, 0.5)
    assert result.values[:, :4].min() > -1e-6
    assert ((result.values[:, 3] > 0) == (result.values[:, 4] != 0)).all()
    assert result.expected_negative_exposure[4] > 100


def test_a_cash_settled_swaption_ends_at_expiry(market):
    terms = ql.EuropeanExercise(date(2026)), ql.Settlement.Cash, ql.Settlement.CollateralizedCashPrice
    result = qlx.simulate_exposure(market.usd, [ql.Swaption(market.swap(), *terms)], every(9, 2), paths=1024)
    assert result.discounted_expected_exposure == pytest.approx([swaption_strip(market)[0], 0.0], rel=0.01)


@pytest.mark.parametrize("name", ["S1", "X1"])
def test_a_bermudan_keeps_its_value_until_it_pays(market, name):
    result = qlx.simulate_exposure(market.model, [market.trade(name)], [TODAY, *every(5, 4)], paths=8192)
    assert within(result, VALUES[name], 0.003 * VALUES[name])


def test_a_bermudans_regressed_value_is_its_price_on_the_path(market):
    """Against QuantLib's finite differences, on the curve of single paths."""
    day, bond = date(2025, 9), ql.Swap([[ql.SimpleCashFlow(1.0, date(2030))]], [False])
    sets = {"option": qlx.NettingSet([market.trade("S1")]), "bond": qlx.NettingSet([bond])}
    results = qlx.simulate_exposure(market.usd, sets, [day], paths=2048)
    model, now = ql.HullWhite(market.usd_curve, 0.03, 0.01), (day - TODAY) / 365
    ql.Settings.instance().evaluationDate = day
    for path in np.argsort(results["bond"].values[:, 0])[[40, 1024, 2000]]:
        logs = [math.log(model.discountBond(now, (date(2030) - TODAY) / 365, rate)) for rate in (0.0, 1.0)]
        rate = (math.log(results["bond"].values[path, 0]) - logs[0]) / (logs[1] - logs[0])
        pillars = [day, *every(3, 44, day)]
        discounts = [1.0, *(model.discountBond(now, (pillar - TODAY) / 365, rate) for pillar in pillars[1:])]
        curve = ql.YieldTermStructureHandle(ql.DiscountCurve(pillars, discounts, DAY_COUNT))
        legs = schedule(), 0.03, DAY_COUNT, schedule(), index(USD, curve), 0.0, DAY_COUNT
        option = ql.Swaption(ql.VanillaSwap(ql.Swap.Payer, NOTIONAL, *legs), bermudan())
        option.setPricingEngine(ql.FdHullWhiteSwaptionEngine(ql.HullWhite(curve, 0.03, 0.01), 100, 100))
        assert results["option"].values[path, 0] == pytest.approx(option.NPV(), abs=3e-4 * NOTIONAL)


def test_a_cancelled_swap_stays_cancelled(market):
    trade = qlx.CancellableSwap(market.swap(), bermudan())
    result = qlx.simulate_exposure(market.usd, [trade], [date(year, 6) for year in range(2025, 2035)], paths=8192)
    gone = np.abs(result.values) < 1e-6
    assert (gone[:, 1:] >= gone[:, :-1]).all()
    chances = qlx.RollbackEngine(market.usd).price(trade).exercise_probabilities
    assert gone.mean(axis=0)[1:] == pytest.approx(np.cumsum(chances), abs=0.02)


@pytest.mark.parametrize("row", coverage_table.ROWS)
def test_every_kind_of_trade_keeps_its_value_until_it_pays(market, row):
    trade, dates = coverage_table.ROWS[row](), [date(2025, 8), date(2025, 12)]
    if row == "Bond with calls and puts":
        with pytest.raises(qlx.UnsupportedError, match="trade 0"):
            qlx.simulate_exposure(market.model, [trade], dates)
        return
    price = qlx.LsmEngine(market.model, paths=4096, threads=1).price(trade)
    result = qlx.simulate_exposure(market.model, [trade], [*dates, date(2027, 3), date(2028, 3)], paths=2048, threads=1)
    mean, error = mean_value(result)
    assert (np.abs(mean - price.npv) < 4 * (error + price.error_estimate) + 0.005 * abs(price.npv))[:2].all()


def test_values_without_a_closed_form_are_martingales_between_payments(market):
    def payoff(period, observed):
        rates = [observed.rate(index(USD, market.usd_curve), day) for day in (date(2026), date(2027), date(2028))]
        return observed.where(observed.above(rates[0], 0.03), observed.maximum(rates[1] + rates[2] - 0.06, 0), 0)

    leg = qlx.StructuredLeg(ql.Schedule([date(2028), date(2029)]), NOTIONAL, USD, payoff, day_counter=DAY_COUNT)
    trade = qlx.StructuredSwap(receive=leg)
    price = qlx.LsmEngine(market.usd, paths=16_384).price(trade).npv
    result = qlx.simulate_exposure(market.model, [trade], every(9, 5), paths=8192)
    assert within(result, price, 0.01 * price)
    # Where the first test fails, nothing is ever paid.
    dead = result.values[:, 1] == 0
    assert 0.4 < dead.mean() < 0.6
    assert not result.values[dead, 2:].any()


def lognormal_unit():
    """A market in which only FX moves, and the receipt of one million EUR."""
    market = Market(usd_rate=0.0, eur_rate=0.0, volatilities=(0.0, 0.0, 0.1), spot=1.0)
    return market, [ql.FxForward(NOTIONAL, EUR, NOTIONAL, USD, date(2035), False)]


def test_pfe_is_the_lognormal_quantile_under_either_measure():
    market, trades = lognormal_unit()
    for price, model in (
        (0.0, market.model),
        (0.5, qlx.RealWorldModel(market.model, market_prices_of_risk={market.fx: 0.5})),
    ):
        result = qlx.simulate_exposure(model, trades, RESETS[:4], paths=16_384)
        logs = (0.1 * price - 0.005) * result.times + 0.1 * np.sqrt(result.times) * norm.ppf(0.975)
        assert result.potential_future_exposure(0.975) == pytest.approx(NOTIONAL * np.expm1(logs), rel=0.02)


def test_real_world_paths_give_no_prices(market):
    model = qlx.RealWorldModel(market.model, market_prices_of_risk={market.usd: 0.3})
    trades = [market.trade("S1")]
    result, neutral = (qlx.simulate_exposure(item, trades, RESETS[:3], paths=2048) for item in (model, market.model))
    assert (result.expected_exposure > 1.1 * neutral.expected_exposure).all()
    assert "Discounted" not in str(result)
    with pytest.raises(qlx.UnsupportedError, match="real-world"):
        _ = result.discounted_expected_exposure
    with pytest.raises(qlx.UnsupportedError, match="RealWorldModel"):
        qlx.simulate_exposure(model, trades, RESETS, counterparty=(ql.DefaultProbabilityTermStructureHandle(), 0.4))


def test_full_collateral_leaves_an_option_over_the_margin_period():
    market, trades = lognormal_unit()
    result = qlx.simulate_exposure(market.model, trades, RESETS[:3], paths=16_384, collateral=qlx.Collateral())
    expected = NOTIONAL * ql.blackFormula(ql.Option.Call, 1.0, 1.0, 0.1 * math.sqrt(14 / 365))
    assert (np.abs(result.expected_exposure - expected) < 4 * result.error_estimate("expected_exposure")).all()


def test_thresholds_and_minimum_transfers_follow_the_agreement(market):
    def terms(**given):
        return qlx.NettingSet(
            [market.swap()], collateral=qlx.Collateral(margin_period_of_risk=ql.Period("0D"), **given)
        )

    sets = {
        "none": qlx.NettingSet([market.swap()]),
        "one-way": terms(threshold=2e4, own_threshold=math.inf),
        "amount": terms(threshold=2e4, independent_amount=5e3),
        "transfer": terms(minimum_transfer=3e4),
    }
    results = qlx.simulate_exposure(market.usd, sets, [TODAY, *RESETS], paths=64)
    values = results["none"].values
    assert results["one-way"].values == pytest.approx(np.minimum(values, 2e4))
    assert results["amount"].values == pytest.approx(np.clip(values, -2e4, 2e4) - 5e3)
    for path, net in zip(values, results["transfer"].values, strict=True):
        held = path[0]
        for value, left in zip(path, net, strict=True):
            held = value if abs(value - held) >= 3e4 else held
            assert left == pytest.approx(value - held, abs=1e-6)


def test_opposite_trades_net_to_nothing(market):
    trades = {"payer": market.swap(), "receiver": market.swap(ql.Swap.Receiver)}
    assert np.abs(qlx.simulate_exposure(market.usd, trades, every(7, 9), paths=64).values).max() < 1e-6


def test_a_trade_that_cannot_be_read_is_named_before_any_path(market, monkeypatch):
    monkeypatch.setattr("qlx.core.methods.exposure.job.build_simulator", None)
    good = market.swap()
    sets = {"A": qlx.NettingSet([good]), "B": qlx.NettingSet([good, market.cross_currency_swap()])}
    with pytest.raises(qlx.UnsupportedError, match=r"trade 'share' \(Stock\)"):
        qlx.simulate_exposure(market.usd, {"swap": good, "share": ql.Stock(ql.makeQuoteHandle(1.0))}, RESETS)
    with pytest.raises(qlx.InputError, match=r"netting set 'B', trade 1 .*EUR"):
        qlx.simulate_exposure(market.usd, sets, RESETS)
    with pytest.raises(qlx.MissingFixingError, match="trade 1"):
        qlx.simulate_exposure(market.usd, [good, one_period(USD, market.usd_curve, date(2024, 6), 0.03)[0]], RESETS)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": None}, "model must be"),
        ({"trades": []}, "trades is empty"),
        ({"trades": [1.0]}, "trade 0"),
        ({"dates": []}, "increasing"),
        ({"dates": RESETS[::-1]}, "increasing"),
        ({"dates": [TODAY - 1, date(2026)]}, "increasing"),
        ({"paths": 10}, "paths"),
        ({"paths": 2**26}, "limit"),
        ({"defaults": "both"}, "defaults"),
        ({"executor": 4}, "executor"),
        ({"collateral": 0.0}, "collateral"),
        ({"counterparty": 0.02}, "counterparty"),
        ({"counterparty": (ql.DefaultProbabilityTermStructureHandle(), 0.4)}, "empty handle"),
    ],
)
def test_bad_arguments_are_named(market, change, message):
    with pytest.raises(qlx.InputError, match=message):
        qlx.simulate_exposure(**{"model": market.usd, "trades": [market.swap()], "dates": RESETS, **change})


@pytest.mark.parametrize(
    "terms", [{"threshold": -1.0}, {"minimum_transfer": math.nan}, {"margin_period_of_risk": ql.Period(-1, ql.Days)}]
)
def test_bad_collateral_terms_are_named(terms):
    with pytest.raises(qlx.InputError, match=next(iter(terms))):
        qlx.Collateral(**terms)


def test_results_print_convert_and_plot(market):
    figures = pytest.importorskip("matplotlib.figure")
    pytest.importorskip("pandas")
    curve = ql.FlatHazardRate(TODAY, ql.makeQuoteHandle(0.02), DAY_COUNT)
    result = qlx.simulate_exposure(market.usd, [market.swap()], RESETS, paths=256, counterparty=(curve, 0.4))
    frame = result.to_frame()
    assert frame["cva"].sum() == pytest.approx(result.cva)
    assert list(frame["pfe_95"]) == list(result.potential_future_exposure())
    assert f"{result.cva:,.2f}" in str(result)
    lines = result.plot(ax=figures.Figure().subplots()).get_lines()
    assert list(lines[0].get_ydata()) == list(result.expected_exposure)
    with pytest.raises(qlx.InputError, match="own="):
        _ = result.dva


def test_trades_on_every_asset_class_keep_their_value(market):
    rates = qlx.MultiFactorHullWhite(
        USD, market.usd_curve, reversions=[0.02, 0.5], volatilities=[0.01, 0.008], correlation=-0.5
    )
    share, prices = qlx.EquityBlackScholes("SX", EUR, 100.0, volatility=0.2), price_index()
    spread = {"spread_reversions": [0.3], "spread_volatilities": [0.01]}
    inflation = qlx.InflationBlackScholes(prices, volatility=0.01, **spread)
    oil = qlx.CommodityBlackScholes("Oil", USD, 80.0, FUTURES, volatility=0.3, **spread)
    correlations = {(share, market.fx): -0.4, (oil, rates[0]): 0.3, (inflation[0], market.eur): 0.4}
    model = qlx.CrossAssetModel([rates, market.eur, market.fx, share, inflation, oil], correlations=correlations)
    trades = [
        qlx.QuantoOption(ql.Option.Call, share, 100.0, date(2029), USD),
        qlx.CompositeOption(ql.Option.Put, share, 110.0, date(2029), USD),
        qlx.CommodityOption(ql.Option.Call, oil, 75.0, date(2029), delivery=date(2031)),
        qlx.CPICapFloor(ql.Option.Call, prices, 0.02, TODAY, date(2029), observation_lag=LAG, notional=100.0),
        qlx.SwapOption(market.swap(floating_months=3), ql.EuropeanExercise(date(2028))),
    ]
    sets = {n: qlx.NettingSet([trade]) for n, trade in enumerate(trades)}
    results = qlx.simulate_exposure(model, sets, [TODAY, date(2026), date(2028, 3), date(2028, 4, 1)], paths=4096)
    for n, trade in enumerate(trades):
        price = qlx.AnalyticEngine(model).price(trade).npv
        assert results[n].values[0, 0] == pytest.approx(price, rel=1e-5)
        assert within(results[n], price, 1e-5 * price)


def test_a_seasoned_swap_uses_its_past_fixing(market):
    swap = one_period(USD, market.usd_curve, date(2024, 9), 0.03)[0]
    index(USD, market.usd_curve).addFixing(date(2024, 9), 0.05)
    result = qlx.simulate_exposure(market.usd, [swap], [date(2025, 6), date(2025, 9)], paths=256)
    assert result.discounted_expected_exposure == pytest.approx(
        [2e4 * market.usd_curve.discount(date(2025, 9)), 0], rel=1e-4
    )


def test_a_zero_bond_option_is_paid_in_cash(market):
    option = qlx.ZeroBondOption(ql.Option.Call, USD, 0.9, date(2026), date(2029))
    before, after = getattr(qlx.simulate_exposure(market.usd, [option], [TODAY, date(2027)], paths=64), DEE)
    assert (before, after) == pytest.approx((qlx.AnalyticEngine(market.usd).price(option).npv, 0.0))
