"""The rollback against reference values, closed forms, QuantLib and invariances."""

import numpy as np
import pytest
import QuantLib as ql
from scipy.special import ndtr

import qlx
from tests import reference as ref
from tests.reference import BP, EUR, GBP, USD, VALUES, Market, bermudan, date


def rollback(model, trade, **settings):
    return qlx.RollbackEngine(model, **settings).price(trade)


def european(year):
    return ql.EuropeanExercise(date(year))


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [("S1", 0.2), ("S2", 0.2), ("X1", 0.05 * BP), ("X2", 0.01 * BP), ("X3", 0.05 * BP), ("X4", 0.05 * BP)],
)
def test_reference_values(market, name, tolerance):
    assert rollback(market.model, market.trade(name)).npv == pytest.approx(VALUES[name], abs=tolerance)


@pytest.mark.parametrize("year", ref.EUROPEAN_VALUES)
def test_one_date_equals_the_reference_and_the_closed_form(market, year):
    option = market.option(exercise=european(year))
    lattice, exact = rollback(market.model, option), qlx.AnalyticEngine(market.model).price(option)
    assert exact.npv == pytest.approx(ref.EUROPEAN_VALUES[year], abs=0.05)
    assert lattice.npv == pytest.approx(exact.npv, abs=0.005 * BP)
    assert lattice.underlying_npv == pytest.approx(exact.underlying_npv, abs=1e-6)
    assert lattice.exercise_probabilities == pytest.approx(exact.exercise_probabilities, abs=1e-5)


STRESSES = {
    "negative rates": {"usd_rate": -0.005, "eur_rate": -0.01},
    "high correlations": {"correlations": (0.95, 0.95, 0.95)},
    "opposed correlations": {"correlations": (-0.95, 0.95, -0.95)},
    "perfect correlation": {"correlations": (1.0, 0.3, 0.3)},
    "no USD volatility": {"volatilities": (0.0, 0.008, 0.1)},
    "no EUR volatility": {"volatilities": (0.01, 0.0, 0.1)},
    "no FX volatility": {"volatilities": (0.01, 0.008, 0.0)},
    "gaps in volatility": {"volatilities": (qlx.PiecewiseConstant([date(2028), date(2031)], [0, 0.01, 0]), 0.008, 0.1)},
    "odd reversions": {"reversions": (-0.02, 0.5)},
}


@pytest.mark.parametrize("stress", STRESSES)
def test_accuracy_under_stress(stress):
    market = Market(**STRESSES[stress])
    rate = STRESSES[stress].get("usd_rate", 0.03)
    option = market.option(usd_rate=rate)
    assert rollback(market.model, option).npv == pytest.approx(
        rollback(market.model, option, accuracy=1.4).npv, abs=0.025 * BP
    )
    single = market.option(end=2055, exercise=european(2040), usd_rate=rate)
    exact = qlx.AnalyticEngine(market.model).price(single).npv
    assert rollback(market.model, single).npv == pytest.approx(exact, abs=0.025 * BP)


def test_quarterly_exercise_converges(market):
    result = rollback(market.model, market.option(months=3))
    assert result.error_estimate < 0.025 * BP
    assert result.npv > VALUES["X1"]


@pytest.mark.parametrize(("rate", "end", "months"), [(-0.005, 2035, 3), (0.03, 2055, 12)])
def test_one_factor_against_quantlib_finite_differences(rate, end, months):
    market = Market(usd_rate=rate)
    swaption = ql.Swaption(market.swap(end=end, months=months, rate=rate), bermudan(end, months))
    result = rollback(market.usd, swaption)
    values = []
    for size in (300, 600):
        swaption.setPricingEngine(ql.FdHullWhiteSwaptionEngine(ql.HullWhite(market.usd_curve, 0.03, 0.01), size, size))
        values.append(swaption.NPV())
    assert result.npv == pytest.approx(values[1], abs=max(abs(values[1] - values[0]), 1.0))
    assert result.error_estimate < 0.1


def test_no_volatility_gives_the_best_forward_value():
    market = Market(volatilities=(0.0, 0.0, 0.0))
    result = rollback(market.model, market.option(usd_rate=0.04))
    times = np.array([(date(year) - ref.TODAY) / 365 for year in range(2026, 2036)])
    coupons = 0.04 * np.diff(times) * np.exp(-0.03 * times[1:])
    forwards = 1.1e6 * (np.cumsum(coupons[::-1])[::-1] + np.exp(-0.03 * times[-1]) - np.exp(-0.02 * times[:-1]))
    assert result.npv == pytest.approx(forwards.max(), abs=1e-3)
    assert result.exercise_probabilities[forwards.argmax()] == pytest.approx(1.0, abs=1e-6)


def test_the_error_estimate_covers_the_error(market):
    coarse = rollback(market.model, market.trade("X4"), accuracy=0.5)
    error = abs(coarse.npv - VALUES["X4"])
    assert 2 < error < coarse.error_estimate < 3 * error


def test_either_currency_may_be_domestic(market):
    in_euros = qlx.CrossAssetModel([market.eur, market.usd, market.fx], correlations=market.correlations)
    inverse = qlx.FxBlackScholes(USD, EUR, 1 / 1.1, volatility=0.1)
    correlations = {(market.usd, market.eur): 0.5, (market.usd, inverse): 0.2, (market.eur, inverse): -0.3}
    inverted = qlx.CrossAssetModel([market.eur, inverse, market.usd], correlations=correlations)
    for model in (in_euros, inverted):
        result = rollback(model, market.trade("X1"))
        assert result.currency == "EUR"
        assert result.npv * 1.1 == pytest.approx(VALUES["X1"], abs=0.02 * BP)


def test_currencies_that_the_trade_does_not_use_are_dropped(market):
    gbp = qlx.LinearGaussMarkov(GBP, ref.flat(0.04), reversion=0.05, volatility=0.012)
    cable = qlx.FxBlackScholes(GBP, USD, 1.25, volatility=0.09)
    correlations = {**market.correlations, (gbp, market.usd): 0.4, (cable, market.fx): 0.5}
    model = qlx.CrossAssetModel([gbp, market.usd, market.eur, market.fx, cable], correlations=correlations)
    assert rollback(model, market.trade("X1")).npv * 1.25 == pytest.approx(VALUES["X1"], abs=0.02 * BP)
    assert rollback(model, market.trade("S1")).npv * 1.25 == pytest.approx(VALUES["S1"], abs=0.2)

    legs = [ql.FixedRateLeg(ref.schedule(), ref.DAY_COUNT, [1e6], [0.03]) for _ in range(3)]
    swap = ql.ConstNotionalCrossCurrencySwap(legs, [True, False, False], [USD, EUR, GBP])
    with pytest.raises(qlx.UnsupportedError, match=r"5 factors.*LsmEngine"):
        rollback(model, qlx.SwapOption(swap, bermudan()))


def direct_model(market, shift=0.0, scale=1.0):
    h = {date(year): shift + scale * (1 - np.exp(-0.03 * (year - 2025))) / 0.03 for year in range(2025, 2036)}
    alpha = qlx.PiecewiseConstant([date(2029)], [0.01 / scale, 0.012 / scale])
    return qlx.LinearGaussMarkov(USD, market.usd_curve, H=h, alpha=alpha)


@pytest.mark.parametrize(("shift", "scale"), [(-20.0, 1.0), (3.0, 0.01), (0.0, 50.0)])
def test_prices_are_invariant_to_shifting_and_scaling_h(market, shift, scale):
    def value(usd):
        correlations = {(usd, market.eur): 0.5, (usd, market.fx): -0.2}
        return rollback(
            qlx.CrossAssetModel([usd, market.eur, market.fx], correlations=correlations), market.trade("X1")
        )

    assert value(direct_model(market, shift, scale)).npv == pytest.approx(value(direct_model(market)).npv, abs=1e-3)


def test_exercise_probability_is_risk_neutral(market):
    # A call on a bond is exercised when the short rate is low, and the rate is normal with Hull-White's moments.
    expiry, maturity, strike = 3650 / 365, 7300 / 365, 0.7
    option = qlx.ZeroBondOption(ql.Option.Call, USD, strike, ref.TODAY + 3650, ref.TODAY + 7300)
    model = ql.HullWhite(market.usd_curve, 0.03, 0.01)
    process = ql.HullWhiteProcess(market.usd_curve, 0.03, 0.01)
    at_zero, at_one = (np.log(model.discountBond(expiry, maturity, rate)) for rate in (0.0, 1.0))
    boundary = (np.log(strike) - at_zero) / (at_one - at_zero)
    expected = ndtr((boundary - process.expectation(0, 0.03, expiry)) / process.stdDeviation(0, 0.03, expiry))
    assert rollback(market.usd, option).exercise_probabilities[0] == pytest.approx(expected, abs=1e-6)


def test_bermudan_probabilities_match_a_simulation_of_the_decisions(market):
    # With two dates, the decision on the first compares closed forms, so QuantLib's Hull-White model can make it.
    dates, rng = [date(2029), date(2034)], np.random.default_rng(3)
    result = rollback(market.usd, qlx.SwapOption(market.swap(), ql.BermudanExercise(dates)))
    model, process = ql.HullWhite(market.usd_curve, 0.03, 0.01), ql.HullWhiteProcess(market.usd_curve, 0.03, 0.01)
    times = np.array([(date(year) - ref.TODAY) / 365 for year in range(2029, 2036)])
    first, second, end = times[0], times[-2], times[-1]
    grid = np.linspace(-0.1, 0.16, 521)
    bonds = np.array([[model.discountBond(first, t, r) for t in times] for r in grid])
    swap = 1 - bonds[:, -1] - 0.03 * bonds[:, 1:] @ np.diff(times)
    growth = 1 + 0.03 * (end - second)
    deviation = 0.01 * np.sqrt(-np.expm1(-0.06 * (second - first)) / 0.06) * -np.expm1(-0.03 * (end - second)) / 0.03
    caplet = [ql.blackFormula(ql.Option.Put, b[-2], growth * b[-1], deviation) for b in bonds]
    last_bond = np.array([model.discountBond(second, end, r) for r in grid])

    early = process.expectation(0, 0.03, first) + process.stdDeviation(0, 0.03, first) * rng.standard_normal(400_000)
    means = [process.expectation(first, r, second - first) for r in grid]
    late = np.interp(early, grid, means) + process.stdDeviation(first, 0, second - first) * rng.standard_normal(
        early.size
    )
    at_first = np.interp(early, grid, swap - caplet) > 0
    at_second = ~at_first & (growth * np.interp(late, grid, last_bond) < 1)
    error = 4 * 0.5 / np.sqrt(early.size)
    assert result.exercise_probabilities == pytest.approx([at_first.mean(), at_second.mean()], abs=error)
    assert result.survival_probabilities[-1] == pytest.approx((~at_first & ~at_second).mean(), abs=error)
    assert result.exercise_dates == dates


def test_adding_exercise_dates_never_lowers_the_value(market):
    order, swap = np.random.default_rng(0).permutation(np.arange(2026, 2035)), market.cross_currency_swap()
    exercises = [ql.BermudanExercise([date(int(year)) for year in order[:count]]) for count in (1, 2, 4, 6, 9)]
    values = [rollback(market.model, qlx.SwapOption(swap, e, exchange_notional=False)).npv for e in exercises]
    assert np.all(np.diff(values) > 0)


def test_the_value_steps_once_as_an_exercise_date_crosses_a_period_start(market):
    exercises = [ql.EuropeanExercise(date(2028) + days) for days in range(-4, 5)]
    for kind in (qlx.RollbackEngine, qlx.AnalyticEngine, qlx.FdEngine, qlx.LsmEngine):
        engine = kind(market.usd)
        changes = np.diff([engine.price(qlx.SwapOption(market.swap(), exercise)).npv for exercise in exercises])
        assert changes[4] < -1000
        assert np.all((np.delete(changes, 4) > 5) & (np.delete(changes, 4) < 30))


@pytest.mark.parametrize(("position", "other"), [(ql.Position.Long, "S2"), (ql.Position.Short, "S1")])
def test_a_cancellable_swap_is_the_swap_and_an_option(market, position, other):
    swap = market.swap()
    swap.setPricingEngine(ql.DiscountingSwapEngine(market.usd_curve))
    result = rollback(market.usd, qlx.CancellableSwap(swap, bermudan(), position=position))
    # The other side cancels when our payer swap is worth most to us.
    option = VALUES[other] if position == ql.Position.Long else -VALUES[other]
    assert result.underlying_npv == pytest.approx(swap.NPV(), abs=1e-6)
    assert result.option_npv == pytest.approx(option, abs=0.2)
    assert result.npv == pytest.approx(swap.NPV() + option, abs=0.2)


def test_hagans_scheme_follows_the_published_algorithm(market):
    """The algorithm written out plainly for two dates, with the weights found by quadrature."""
    scheme = qlx.HaganScheme(state_width=4, state_density=3, step_width=4, step_density=2)
    times = np.array([(date(year) - ref.TODAY) / 365 for year in range(2033, 2036)])
    h, zeta = -np.expm1(-0.03 * times) / 0.03, 1e-4 * np.expm1(0.06 * times) / 0.06
    y, fine = np.arange(-8, 9) / 2, np.linspace(-10, 10, 400_001)
    hats = np.array([np.interp(fine, y, row) @ np.exp(-(fine**2) / 2) for row in np.eye(y.size)])
    a, b = np.linalg.solve([[hats.sum(), hats @ y**2], [hats @ y**2, hats @ y**4]], [1, 1])
    weights = (a + b * y**2) * hats
    z = [np.sqrt(variance) * np.arange(-12, 13) / 3 for variance in zeta[:2]]

    def payoff(j):
        bonds = np.exp(-0.03 * times - np.outer(z[j], h) - h**2 * zeta[j] / 2)
        return 1e6 * (bonds[:, j] - bonds[:, -1] - 0.03 * bonds[:, j + 1 :] @ np.diff(times)[j:])

    waiting = np.interp(z[0][:, None] + y * np.sqrt(zeta[1] - zeta[0]), z[1], np.maximum(payoff(1), 0)) @ weights
    expected = np.interp(y * np.sqrt(zeta[0]), z[0], np.maximum(payoff(0), waiting)) @ weights
    option = qlx.SwapOption(market.swap(), ql.BermudanExercise([date(2033), date(2034)]))
    assert rollback(market.usd, option, scheme=scheme).npv == pytest.approx(expected, rel=1e-8)


def test_hagans_scheme_converges_and_has_one_factor(market):
    result = rollback(market.usd, market.trade("S1"), scheme="hagan")
    assert abs(result.npv - VALUES["S1"]) < 1.5 * result.error_estimate < 15
    assert result.exercise_probabilities.sum() == pytest.approx(
        rollback(market.usd, market.trade("S1")).exercise_probabilities.sum(), abs=0.01
    )
    with pytest.raises(qlx.UnsupportedError, match="one factor"):
        rollback(market.model, market.trade("X1"), scheme="hagan")
