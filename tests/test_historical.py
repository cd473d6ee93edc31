"""Calibration to simulated histories with known parameters, and to small ones against the formulas written out."""

import datetime

import numpy as np
import pytest
import QuantLib as ql

import qlx
from tests.histories import TENORS, World, all_days, b, lognormal_survival, reverting, truth
from tests.reference import DAY_COUNT, EUR, TODAY, USD, date, flat, index

History = qlx.History


@pytest.fixture
def world():
    return World(1, years=2)


def scores(report, known=truth):
    return np.array([(item.value - known(item.names)) / item.error for item in report.estimates])


def values(report):
    return np.array([item.value for item in report.estimates])


def model_terms(model):
    """The volatilities and correlations that pricing will use, keyed as estimates are."""
    system = model._system(TODAY.serialNumber())
    names, matrix = [driver.name for driver in system.drivers], np.array(system.correlations[0])
    pairs = {(names[i], names[j]): matrix[i, j] for i, j in np.ndindex(matrix.shape)}
    return pairs | {(driver.name,): driver.volatility.values[0] for driver in system.drivers}


@pytest.mark.parametrize("benchmarked", [False, True])
def test_known_parameters_are_recovered_within_sampling_error(benchmarked):
    pooled = []
    for seed in range(4):
        world = World(seed)
        benchmarks = {world.usd: ["1Y", "10Y"], world.eur: [5], world.cpi: ["5Y"], world.oil: ["1Y"]}
        benchmarks |= {world.normal: ["5Y"], world.lognormal: ["5Y"]}
        # The monthly index's correlations are noisy enough to spoil about one matrix in ten.
        chosen = benchmarks if benchmarked else {}
        report = qlx.calibrate_to_history(world.model, world.histories(), benchmarks=chosen, repair=True)
        assert len(report.estimates) == 11 + 55
        pooled.append(scores(report))
        installed = model_terms(world.model)
        np.testing.assert_allclose([installed[item.names] for item in report.estimates], values(report), atol=1e-12)
    assert np.abs(pooled).max() < 4
    # Wide error bars would pass that too. The scores must also have the spread of a standard normal.
    assert 0.8 < np.sqrt(np.mean(np.square(pooled))) < 1.2


def test_the_model_reproduces_the_covariance_of_benchmark_forward_rates(world):
    """Also when the curve has more factors than the model."""
    rates = world.zero_rates("USD[0]", "USD[1]", "USA CPI[0]")
    histories = {
        world.usd: History.zero_rates(rates, dates=world.days, tenors=TENORS),
        world.share: History.prices(world.x["Share"], dates=world.days),
    }
    report = qlx.calibrate_to_history(world.model, histories, benchmarks={world.usd: ["18M", ql.Period(10, ql.Years)]})
    forwards = (np.diff(rates * TENORS) / np.diff(TENORS))[:, [1, 5]]
    sample = 365 * np.cov(np.diff(np.column_stack([forwards, np.log(world.x["Share"])]), axis=0).T)
    terms, names, weights = model_terms(world.model), ["USD[0]", "USD[1]", "Share"], np.eye(3)
    weights[:2, :2] = np.array([(np.diff(b(a, TENORS)) / np.diff(TENORS))[[1, 5]] for a in (0.03, 0.5)]).T
    covariance = [[terms[i,] * terms[j,] * terms[i, j] for j in names] for i in names]
    np.testing.assert_allclose(weights @ covariance @ weights.T, sample, rtol=1e-9)
    assert "100.0%" not in str(report)
    assert "left as they were: EUR, EURUSD" in str(report)


def test_a_market_that_stands_still_at_weekends_keeps_its_yearly_variance(world):
    days = all_days(20)[np.is_busday(all_days(20))]
    prices = np.exp(np.random.default_rng(0).standard_normal(days.size).cumsum() * 0.2 / np.sqrt(days.size / 20))
    report = qlx.calibrate_to_history(world.model, {world.share: History.prices(prices, dates=days)})
    assert abs(scores(report, lambda names: 0.2)[0]) < 3


def test_a_longer_step_sees_through_different_closing_times(world):
    rng, days = np.random.default_rng(2), all_days(12)
    first, other = rng.standard_normal((2, 2 * days.size)).cumsum(axis=1) * 0.005
    late = History.prices(np.exp(0.8 * first + 0.6 * other)[1::2], dates=days)
    histories = {world.fx: History.prices(np.exp(first)[::2], dates=days), world.share: late}
    for step in (1, 10):
        found = qlx.calibrate_to_history(world.model, histories, step=step).estimates[-1]
        assert abs(found.value - 0.8 * (1 - 0.5 / step)) < 3 * found.error


def test_rolling_contracts_and_a_separate_spot(world):
    """Each column jumps to a later contract every 91 days, which is no move of the market."""
    tenors = (91 * np.arange(1, 7) - np.arange(world.days.size)[:, None] % 91) / 365
    futures = History.futures_prices(world.futures(tenors) * np.exp(0.3 * tenors), dates=world.days, tenors=tenors)
    for given in (futures, [futures, History.prices(world.x["Oil"], dates=world.days)]):
        report = qlx.calibrate_to_history(world.model, {world.oil: given})
        assert np.abs(scores(report)).max() < 3
        assert "8 of 729 moves are left out" in str(report)


def test_lognormal_hazard_moves_follow_the_factor_that_made_them(world):
    """Against the path's own volatility there is no sampling error, so this bounds the approximation."""
    x = reverting(0.5 * np.random.default_rng(0).standard_normal(world.days.size) / np.sqrt(365), 0.1)
    survival = lognormal_survival(x, 0.1, 0.5, 0.02, [1, 3, 5])
    histories = {world.lognormal: History.survival_probabilities(survival, dates=world.days, tenors=[1, 3, 5])}
    for benchmarks, tolerance in [({}, 0.003), ({world.lognormal: ["5Y"]}, 0.01)]:
        qlx.calibrate_to_history(world.model, histories, benchmarks=benchmarks)
        (found,) = world.lognormal.volatility().values
        assert found == pytest.approx(np.diff(x).std(ddof=1) * np.sqrt(365), rel=tolerance)
    with pytest.raises(qlx.InputError, match="must be positive"):
        qlx.calibrate_to_history(
            world.model, {world.lognormal: History.zero_rates(x / 10, dates=world.days, tenors=[1])}
        )


def test_frames_and_arrays_agree_in_any_order(world):
    pd = pytest.importorskip("pandas")
    rates, prices = world.zero_rates("EUR"), world.x["EURUSD"].copy()
    rates[5:9, 2] = rates[20] = prices[30] = np.nan

    def report(curve, spot):
        return qlx.calibrate_to_history(world.model, {world.eur: curve, world.fx: spot})

    plain = report(History.zero_rates(rates, dates=world.days, tenors=TENORS), History.prices(prices, dates=world.days))
    frame = pd.DataFrame(rates, world.days, ["3M", "12m", "2Y", "3Y", "4Y12M", "7.0", "10Y", "20Y", "30Y"])
    series = pd.Series(prices, pd.DatetimeIndex(world.days).tz_localize("Asia/Tokyo"), dtype="Float64")
    framed = report(History.zero_rates(frame.iloc[::-1, ::-1]), History.prices(series.sample(frac=1, random_state=1)))
    np.testing.assert_allclose(values(framed), values(plain), rtol=1e-10)
    listed = [None if np.isnan(price) else price for price in prices]
    for convert in (str, lambda day: day.astype(datetime.date), lambda day: ql.DateParser.parseISO(str(day))):
        again = report(History.zero_rates(frame), History.prices(listed, dates=list(map(convert, world.days))))
        np.testing.assert_allclose(values(again), values(plain), rtol=1e-10)
    assert list(plain.to_frame()["value"]) == list(values(plain))
    assert "EUR, EURUSD" in plain._repr_html_()


def test_bond_price_estimator_allows_for_changing_volatilities():
    days, change = all_days(10), date(2020)
    late = (days[1:] > np.datetime64(change.ISO())).astype(int)
    rate_sizes, fx_sizes = np.array([0.003, 0.012]), np.array([0.2, 0.05])
    first, other = np.random.default_rng(3).standard_normal((2, days.size - 1)) / np.sqrt(365)
    rates = 0.03 + np.cumsum([0, *rate_sizes[late] * first])[:, None] * np.ones(2)
    logs = np.cumsum([0, *fx_sizes[late] * (0.6 * first + 0.8 * other)])
    usd = qlx.LinearGaussMarkov(USD, flat(0.03), reversion=0.0, volatility=qlx.PiecewiseConstant([change], rate_sizes))
    eur = qlx.LinearGaussMarkov(EUR, flat(0.02), reversion=0.0, volatility=0.01)
    fx = qlx.FxBlackScholes(EUR, USD, 1.1, volatility=qlx.PiecewiseConstant([change], fx_sizes))
    model = qlx.CrossAssetModel([usd, eur, fx], correlations={(usd, eur): 0.3})
    before = model.params()
    histories = {
        usd: History.zero_rates(rates, dates=days, tenors=[1, 8]),
        fx: History.prices(np.exp(logs), dates=days),
    }
    (found,) = qlx.calibrate_to_history(model, histories, estimator="bond-prices", benchmarks={usd: ["1Y"]}).estimates

    def cosine(x, y):
        return x @ y / np.sqrt((x @ x) * (y @ y))

    raw = -cosine(np.diff(np.exp(-rates[:, 0])), np.diff(logs))
    assert found.value == pytest.approx(raw / cosine(rate_sizes[late], fx_sizes[late]), rel=1e-10)
    assert abs(found.value - 0.6) < 3 * found.error < abs(raw - 0.6)
    assert model.params() == before
    assert model_terms(model)["USD", "EUR"] == 0.3


def swaptions(currency, rate, terms):
    curve, year, size = flat(rate), ql.Period(1, ql.Years), ql.QuoteHandle(ql.SimpleQuote(0.009))
    rest = (index(currency, curve), year, DAY_COUNT, DAY_COUNT, curve, ql.BlackCalibrationHelper.RelativePriceError)
    return [ql.SwaptionHelper(year * e, year * t, size, *rest, ql.nullDouble(), 1.0, ql.Normal) for e, t in terms]


def test_combined_calibration_reprices_options_under_historical_correlations(world):
    histories = {
        part: history for part, history in world.histories().items() if part in (world.usd, world.eur, world.fx)
    }
    implied = {
        world.usd: swaptions(USD, 0.03, [(1, 1), (1, 9), (4, 1), (4, 9)]),
        world.eur: swaptions(EUR, 0.02, [(1, 4), (3, 2)]),
        world.fx: [qlx.OptionQuote(date(2026), 0.08), qlx.OptionQuote(date(2035), 0.15)],
    }
    tenors = [ql.Period(1, ql.Years), ql.Period(10, ql.Years)]

    def against_fx():
        terms, names = model_terms(world.model), ["USD[0]", "USD[1]"]
        weights = np.exp(-np.outer([1, 10], [0.03, 0.5])) * [terms[name,] for name in names]
        sizes = np.sqrt(np.diag(weights @ [[terms[i, j] for j in names] for i in names] @ weights.T))
        return [*weights @ [terms[name, "EURUSD"] for name in names] / sizes, terms["EUR", "EURUSD"]]

    qlx.calibrate_to_history(world.model, histories, benchmarks={world.usd: tenors})
    historical = against_fx()
    surface = {world.usd: {"benchmarks": tenors}}
    report = qlx.calibrate_to_history(
        world.model, histories, benchmarks={world.usd: tenors}, implied=implied, options=surface
    )
    np.testing.assert_allclose(against_fx(), historical, atol=1e-10)
    assert "Model vol" in str(report)
    time = DAY_COUNT.yearFraction(TODAY, date(2035))
    forward = 1.1 * np.exp(0.01 * time)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, forward), ql.EuropeanExercise(date(2035)))
    black = ql.blackFormula(ql.Option.Call, forward, forward, 0.15 * np.sqrt(time), np.exp(-0.03 * time))
    assert qlx.AnalyticEngine(world.model, underlying=world.fx).price(option).npv == pytest.approx(black, rel=1e-8)

    before = model_terms(world.model), world.model.params()
    implied[world.fx] = [qlx.OptionQuote(date(2026), 0.3), qlx.OptionQuote(date(2027), 0.01)]
    with pytest.raises(qlx.CalibrationError, match="EURUSD"):
        qlx.calibrate_to_history(world.model, histories, step=2, implied=implied)
    assert (model_terms(world.model), world.model.params()) == before


def test_new_correlations_reach_a_priced_trade(market, world):
    option = market.trade("X1")
    option.setPricingEngine(qlx.RollbackEngine(market.model, accuracy=0.5))
    before = option.NPV()
    histories = {
        market.eur: History.zero_rates(world.zero_rates("EUR"), dates=world.days, tenors=TENORS),
        market.fx: History.prices(world.x["EURUSD"], dates=world.days),
    }
    (found,) = qlx.calibrate_to_history(market.model, histories, estimator="bond-prices").estimates
    pairs = market.correlations | {(market.eur, market.fx): found.value}
    rebuilt = qlx.CrossAssetModel([market.usd, market.eur, market.fx], correlations=pairs)
    assert option.NPV() == pytest.approx(qlx.RollbackEngine(rebuilt, accuracy=0.5).price(option).npv, rel=1e-12)
    assert abs(option.NPV() - before) > 100


def test_pairwise_estimates_that_contradict_each_other_are_refused_or_repaired(world):
    """Each pair overlaps in its own year: two move together, and the third pair in opposition."""
    days, noise = all_days(3), np.random.default_rng(4).standard_normal((4, 3 * 365))
    moves = 0.01 * (noise[0] + 0.3 * noise[1:])
    moves[2, 730:] *= -1
    prices = np.exp(moves.cumsum(axis=1))
    prices[0, 730:] = prices[1, 365:730] = prices[2, :365] = np.nan
    parts = world.fx, world.share, world.oil
    histories = {part: History.prices(row, dates=days) for part, row in zip(parts, prices, strict=True)}
    before = model_terms(world.model)
    with pytest.raises(qlx.CalibrationError, match="repair=True"):
        qlx.calibrate_to_history(world.model, histories)
    with pytest.raises(qlx.InputError, match="0 usable moves"):
        qlx.calibrate_to_history(world.model, histories, common_dates=True)
    assert model_terms(world.model) == before
    report = qlx.calibrate_to_history(world.model, histories, repair=True)
    assert "Repaired" in str(report)
    # The nearest valid matrix to (r, r, -r) is (1/2, 1/2, -1/2).
    np.testing.assert_allclose(values(report)[3:], [0.5, 0.5, -0.5], atol=0.05)


def test_estimates_must_fit_with_the_correlations_that_stay(market, world):
    model = qlx.CrossAssetModel(
        [market.usd, market.eur, market.fx],
        correlations={(market.usd, market.eur): 0.9, (market.usd, market.fx): 0.9, (market.eur, market.fx): 0.9},
    )
    before = model_terms(model)
    histories = {
        market.eur: History.zero_rates(world.zero_rates("EUR"), dates=world.days, tenors=TENORS),
        market.fx: History.prices(world.x["EURUSD"], dates=world.days),
    }
    with pytest.raises(qlx.CalibrationError, match="have no history"):
        qlx.calibrate_to_history(model, histories)
    assert model_terms(model) == before


DAYS = ["2024-01-02", "2024-01-03"]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: History([1, 2]), "History.prices"),
        (lambda: History.prices([1, 2]), "dates are missing"),
        (lambda: History.prices([], dates=[]), "no values"),
        (lambda: History.prices([1, 2, 3], dates=DAYS), "shape"),
        (lambda: History.prices([1, 2], dates=[0, 1]), "must be a date"),
        (lambda: History.prices([1, 2], dates=["2024-13-01", "2024-01-01"]), "must be a date"),
        (lambda: History.prices([1, 2], dates=np.array(["NaT", "2024"], "datetime64[D]")), "must be a date"),
        (lambda: History.prices([1, 2], dates=DAYS[:1] * 2), "2024-01-02 twice"),
        (lambda: History.prices([1, "n/a"], dates=DAYS), "table of numbers"),
        (lambda: History.prices([1, np.inf], dates=DAYS), "2024-01-03 .* inf"),
        (lambda: History.prices([0.01, -0.02], dates=DAYS), "not returns"),
        (lambda: History.zero_rates([0.03, 0.03], dates=DAYS), "tenors are missing"),
        (lambda: History.zero_rates([0.03, 3.1], dates=DAYS, tenors=[1]), "2024-01-03 .* decimals"),
        (lambda: History.zero_rates([0.03, 0.03], dates=DAYS, tenors=["long"]), "period such as"),
        (lambda: History.zero_rates([0.03, 0.03], dates=DAYS, tenors=[365]), "in years"),
        (lambda: History.zero_rates([0.03, 0.03], dates=DAYS, tenors=[[1], [np.nan]]), "a tenor of nan"),
        (lambda: History.zero_rates(np.zeros((2, 2)), dates=DAYS, tenors=["1Y", "12M"]), "two values"),
        (lambda: History.survival_probabilities([98, 97], dates=DAYS, tenors=[1]), "decimals"),
        (lambda: History.survival_probabilities([[0.02, 0.1]] * 2, dates=DAYS, tenors=[1, 5]), "rises"),
    ],
)
def test_bad_series_are_refused(build, message):
    with pytest.raises(qlx.InputError, match=message):
        build()


def test_bad_calibrations_are_refused_and_change_nothing(world, market):
    days, before = world.days, model_terms(world.model)

    def curve(rates, tenors=TENORS):
        return History.zero_rates(rates, dates=days, tenors=tenors)

    prices, rates = History.prices(world.x["Share"], dates=days), curve(world.zero_rates("USD[0]", "USD[1]"))
    alternate = [History.prices(world.x["Share"][start::2], dates=days[start::2]) for start in (0, 1)]
    for histories, options, message in [
        ({}, {}, "empty"),
        ([prices], {}, "must be a dict"),
        ({market.fx: prices}, {}, "own components"),
        ({world.fx: world.x["EURUSD"]}, {}, "qlx.History"),
        ({world.usd: prices}, {}, "USD cannot use History.prices"),
        ({world.fx: [prices, prices]}, {}, "two histories"),
        ({world.fx: History.prices(world.x["Share"][:10], dates=days[:10])}, {}, "9 usable moves"),
        ({world.fx: History.prices(np.ones(days.size), dates=days)}, {}, "never moves"),
        ({world.fx: History.prices(world.x["Share"], dates=days + 1)}, {}, "after the evaluation date"),
        (dict(zip((world.fx, world.share), alternate, strict=True)), {}, "EURUSD and Share share 0"),
        ({world.usd: curve(world.x["EUR"], [5])}, {}, "tell the factors apart"),
        ({world.usd: rates}, {"benchmarks": {world.usd: ["8Y", "9Y"]}}, "tell the factors apart"),
        ({world.usd: rates}, {"benchmarks": {world.usd: ["1Y", "40Y"]}}, "tell the factors apart"),
        ({world.usd: rates}, {"benchmarks": {world.usd: ["1Y"]}}, "as many as its 2 factors"),
        ({world.fx: prices}, {"benchmarks": {world.fx: ["1Y"]}}, "no history of a curve"),
        ({world.usd: rates}, {"estimator": "bond-prices"}, "for one factor"),
        ({world.fx: prices}, {"estimator": "bond-prices"}, "two drivers"),
        ({world.fx: prices}, {"step": 0}, "step"),
        ({world.fx: prices}, {"options": {world.fx: {}}}, "components in implied"),
    ]:
        with pytest.raises(qlx.InputError, match=message):
            qlx.calibrate_to_history(world.model, histories, **options)
    # Rates in percent that never pass 1% show only in their volatility.
    with pytest.raises(qlx.CalibrationError, match="decimals"):
        qlx.calibrate_to_history(world.model, {world.eur: curve(np.sin(world.x["EUR"] * 200), [1])})
    assert model_terms(world.model) == before
    alpha = qlx.LinearGaussMarkov(USD, flat(0.03), reversion=0.03, alpha=0.01)
    with pytest.raises(qlx.InputError, match="not alpha"):
        qlx.calibrate_to_history(alpha, {alpha: rates})
    helpers = swaptions(USD, 0.03, [(1, 4)])
    assert qlx.calibrate_to_history(alpha, {alpha: rates}, implied={alpha: helpers}).implied.max_error < 1e-8


def test_a_split_is_warned_about(world):
    prices = world.x["Share"] * np.where(world.days < np.datetime64("2024-06-10"), 2, 1)
    with pytest.warns(qlx.QlxWarning, match="2024-06-10"):
        qlx.calibrate_to_history(world.model, {world.share: History.prices(prices, dates=world.days)})


def test_numbered_columns_and_days_of_zeros_are_refused():
    dates, rates = ["2024-01-02", "2024-01-03"], np.array([[0.03, 0.031], [0.0, 0.0]])
    with pytest.raises(qlx.InputError, match=r"2024-01-03.*use NaN"):
        History.zero_rates(rates, dates=dates, tenors=[1, 5])
    with pytest.raises(qlx.InputError, match="only numbered"):
        History.zero_rates(pytest.importorskip("pandas").DataFrame(rates + 0.01, dates))
