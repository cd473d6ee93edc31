"""The real-world measure, against the textbook means of Hull-White and Black-Scholes."""

import pickle

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad

import qlx
from qlx.core.contracts.expressions import Claim
from qlx.core.dynamics.credit.system import Risky
from qlx.core.dynamics.simulation import Request, Restart, build_simulator
from tests.histories import TENORS, all_days, b
from tests.reference import DAY_COUNT, EUR, TODAY, USD, date, flat, schedule


@pytest.mark.parametrize(
    "engine", [qlx.AnalyticEngine, qlx.RollbackEngine, qlx.FdEngine, qlx.LsmEngine, qlx.SchragerPelsserEngine]
)
def test_every_engine_refuses_it_by_name(market, engine):
    real = qlx.RealWorldModel(market.usd, market_prices_of_risk={market.usd: -0.2})
    for trade in (market.trade("S1"), market.swap()):
        with pytest.raises(qlx.UnsupportedError, match="RealWorldModel"):
            engine(real).price(trade)
    option = market.trade("S1")
    with pytest.raises(qlx.UnsupportedError, match="RealWorldModel"):  # noqa: PT012
        option.setPricingEngine(engine(real))
        option.NPV()


def test_weights_undo_the_drift_and_restarts_keep_it(market):
    real = qlx.RealWorldModel(market.model, market_prices_of_risk={market.usd: -0.2, market.eur: 0.1, market.fx: 0.2})
    dynamics = pickle.loads(pickle.dumps(real._freeze(TODAY.serialNumber())))
    simulator = build_simulator(dynamics, Request((1.0, 3.0), (("EUR", 9.0), ("USD", 9.0)), "USD", 9.0))
    normals = np.random.default_rng(1).standard_normal((2, simulator.factors, 40_000))
    paths = simulator.simulate(normals)
    for unit in ("USD", "EUR"):
        claim = paths.observe(Claim(unit, 3.0, 9.0))
        weighted = claim * paths.risk_neutral(3.0)
        error = weighted.std() / 200
        assert abs(weighted.mean() - 1) < 4 * error < abs(claim.mean() - 1)
    again = simulator.simulate(normals[1:], Restart(paths, 1.0, np.arange(40_000)))
    np.testing.assert_allclose(again.observe(Claim("EUR", 3.0, 9.0)), claim, rtol=1e-12)


DAY = ql.Period(1, ql.Days)


def short_rates(paths, unit):
    return -365 * np.log(paths.zerobonds[unit][..., 0])


def agree(paths, values, expected, slack=0.0):
    mean, error = paths.estimate(values)
    assert (np.abs(mean - expected) < 4 * error + slack).all(), (mean, expected, error)


def premium(tenor, reversions, covariance, drifts):
    """f(0, T) - E[r(T)] for constant parameters; `drifts` are lambda times sigma."""
    loadings = b(np.array(reversions), tenor)
    return -loadings @ covariance @ loadings / 2 - loadings @ drifts


@pytest.mark.parametrize("first", ["USD", "EUR"])
def test_each_driver_drifts_in_its_own_currency_whichever_comes_first(market, first):
    share = qlx.EquityBlackScholes("Share", EUR, 100.0, volatility=0.2)
    rates = [market.usd, market.eur][:: 1 if first == "USD" else -1]
    model = qlx.CrossAssetModel(
        [*rates, market.fx, share], correlations=market.correlations | {(share, market.fx): 0.5}
    )
    prices = {market.usd: -0.3, market.eur: -0.1, market.fx: 0.1, share: 0.25}
    paths = qlx.simulate_paths(
        qlx.RealWorldModel(model, market_prices_of_risk=prices), [date(2027), date(2035)], tenors=[DAY]
    )

    def mean_rate(unit, time):
        rate, a, sigma, price = {"USD": (0.03, 0.03, 0.01, -0.3), "EUR": (0.02, 0.02, 0.008, -0.1)}[unit]
        return rate - premium(time, [a], [[sigma**2]], [price * sigma])

    def accrued(unit):
        return np.array([quad(lambda t: mean_rate(unit, t), 0, time)[0] for time in paths.times])

    for unit in ("USD", "EUR"):
        agree(paths, short_rates(paths, unit), [mean_rate(unit, time) for time in paths.times], slack=3e-6)
    logs = {first: 0.0} | {unit: np.log(price) for unit, price in paths.prices.items()}
    agree(paths, np.log(paths.numeraire), accrued(first))
    fx = np.log(1.1) + accrued("USD") - accrued("EUR") + (0.1 * 0.1 - 0.1**2 / 2) * paths.times
    agree(paths, logs["EUR"] - logs["USD"], fx)
    agree(paths, logs["Share"] - logs["EUR"], np.log(100) + accrued("EUR") + (0.25 * 0.2 - 0.2**2 / 2) * paths.times)


def test_without_prices_of_risk_one_currency_keeps_its_paths(market):
    plain, real = (
        qlx.simulate_paths(model, [date(2030)], paths=64, tenors=[DAY])
        for model in (market.usd, qlx.RealWorldModel(market.usd))
    )
    np.testing.assert_allclose(real.zerobonds["USD"], plain.zerobonds["USD"], rtol=1e-14)


def test_one_factor_fits_every_tenor():
    volatility = qlx.PiecewiseConstant([date(2028)], [0.012, 0.008])
    usd = qlx.LinearGaussMarkov(USD, flat(0.03), reversion=0.05, volatility=volatility)
    real, averages = qlx.RealWorldModel(usd), {"10Y": 0.037, 0: 0.02, "2Y": 0.025, "5Y": 0.032}
    report = real.calibrate({usd: averages})
    dates = [TODAY + 365 * years for years in (2, 5, 10)]
    assert list(real.market_price_of_risk(usd).dates) == dates[:2]
    paths = qlx.simulate_paths(real, dates, tenors=[DAY])
    agree(paths, 0.03 - short_rates(paths, "USD"), [0.005, 0.012, 0.017], slack=3e-6)
    assert "1.7000%" in str(report)


@pytest.mark.parametrize("count", [1, 2])
def test_known_prices_of_risk_are_recovered_from_a_history(count):
    """The curves are exact, with factors that average zero, so the only error is that of forwards between quotes."""
    reversions, sizes, prices = np.array([[0.05, 0.4], [0.008, 0.01], [-0.2, -0.1]])[:, :count]
    covariance = np.outer(sizes, sizes) * np.array([[1, -0.5], [-0.5, 1]])[:count, :count]
    tenors, days = np.array([1 / 52, *np.arange(1, 41) / 2]), all_days(1)
    average = [quad(premium, 0, tenor, (reversions, covariance, prices * sizes))[0] / tenor for tenor in tenors]
    factors = np.random.default_rng(0).standard_normal((days.size, count)).cumsum(axis=0) * 5e-4
    rates = 0.02 + np.array(average) + (factors - factors.mean(axis=0)) @ (b(reversions[:, None], tenors) / tenors)
    rates[::3, 10:13] = np.nan
    usd = qlx.MultiFactorHullWhite(USD, flat(0.03), reversions=reversions, volatilities=sizes, correlation=-0.5)
    real = qlx.RealWorldModel(usd)
    report = real.calibrate(
        {usd: qlx.History.zero_rates(rates, dates=days, tenors=tenors)}, tenors=["2Y", "10Y", "20Y"]
    )
    np.testing.assert_allclose(real.params(), prices if count > 1 else [prices[0]] * 3, atol=2e-3)
    assert max(abs(fit.model - fit.historical) for fit in report.fits) < 1e-5
    exact = {tenor: 0.02 + premium(tenor, reversions, covariance, prices * sizes) for tenor in (0.25, 3, 12)}
    real.calibrate({usd: exact})
    np.testing.assert_allclose(real.params(), np.resize(prices, 2), atol=1e-6)


@pytest.mark.parametrize(("kind", "volatility"), [(qlx.HullWhiteCredit, 0.003), (qlx.BlackKarasinskiCredit, 0.3)])
def test_hazard_rates_drift_and_default_swaps_follow(market, kind, volatility):
    curve = ql.DefaultProbabilityTermStructureHandle(ql.FlatHazardRate(TODAY, ql.makeQuoteHandle(0.03), DAY_COUNT))
    name = kind("Acme", USD, curve, recovery_rate=0.4, reversion=0.1, volatility=volatility)
    model, unit = qlx.CrossAssetModel([market.usd, name]), Risky("Acme", "USD").unit
    real = qlx.RealWorldModel(model, market_prices_of_risk={name: 0.5})
    request = Request((2.0,), ((unit, 2.0), (unit, 4.0)), "USD", 4.0, natural=True)
    neutral, drifted = (build_simulator(item._freeze(TODAY.serialNumber()), request) for item in (model, real))
    normals = np.random.default_rng(1).standard_normal((len(neutral.times), neutral.factors, 8192))
    before, after = (simulator.simulate(normals) for simulator in (neutral, drifted))
    rise = 0.5 * volatility * b(0.1, 2.0)  # of the factor
    if kind is qlx.HullWhiteCredit:
        bonds = [
            paths.observe(Claim(unit, 2.0, 4.0)) / paths.observe(Claim(unit, 2.0, 2.0)) for paths in (before, after)
        ]
        np.testing.assert_allclose(np.log(bonds[0] / bonds[1]), rise * b(0.1, 2.0), rtol=1e-8)
    else:
        ratios = np.log(after.survival("Acme", 2.0)) / np.log(before.survival("Acme", 2.0))
        expected = quad(lambda t: np.exp(0.5 * volatility * b(0.1, t)), 0, 2)[0] / 2
        assert ratios.mean() == pytest.approx(expected, rel=0.01)  # the hazard rate takes up its factor monthly
    # Regressions trained on risk-neutral paths must see the same variables at the same state.
    same = neutral.simulate(normals + np.pad(drifted.gaussian._shifts, ((0, 0), (0, 1), (0, 0))))
    np.testing.assert_allclose(after.regressors(2.0), same.regressors(2.0), atol=1e-9)

    swap = ql.CreditDefaultSwap(ql.Protection.Buyer, 1e6, 0.018, schedule(2030, 3, 2025), ql.Unadjusted, DAY_COUNT)
    low, high = (qlx.simulate_exposure(item, [(swap, name)], [date(2027)], paths=1024) for item in (model, real))
    assert high.expected_exposure[0] > 1.5 * low.expected_exposure[0]


def test_it_follows_quotes(market):
    quote = ql.SimpleQuote(-0.1)
    real, notices = qlx.RealWorldModel(market.usd, market_prices_of_risk={market.usd: quote}), []
    observer = ql.Observer(lambda: notices.append(real.params()))
    observer.registerWith(real.asObservable())
    quote.setValue(-0.2)
    assert notices == [[-0.2]]


def test_bad_input_is_refused_and_changes_nothing(market):
    usd, fx, real = market.usd, market.fx, qlx.RealWorldModel(market.model)
    curves = qlx.History.zero_rates(np.full((365, TENORS.size), 0.03), dates=all_days(1), tenors=TENORS)
    twins = qlx.MultiFactorHullWhite(USD, flat(0.03), reversions=[0.1, 0.1], volatilities=[0.01, 0.01], correlation=1.0)
    arbitrage, averages = qlx.RealWorldModel(twins, market_prices_of_risk={twins[0]: 0.1}), {0: 0.02, 2: 0.03, 5: 0.04}
    for call, message in [
        (lambda: qlx.RealWorldModel(real), "Gaussian model"),
        (real.stateProcess, "RealWorldModel has no state process"),
        (lambda: qlx.RealWorldModel(usd, market_prices_of_risk={fx: 0.1}), "own components"),
        (lambda: qlx.RealWorldModel(usd, market_prices_of_risk={usd: np.nan}), "finite"),
        (lambda: qlx.RealWorldModel(twins, market_prices_of_risk={twins: 0.1}), r"component\[i\]"),
        (lambda: qlx.simulate_paths(real, [date(2026)], measure="forward"), "its own measure"),
        (lambda: qlx.simulate_paths(arbitrage, [date(2026)]), "arbitrage"),
        (lambda: arbitrage.calibrate({twins: averages}), "do not determine"),
        (lambda: arbitrage.calibrate({twins: curves}, tenors=[5]), "at least as many"),
        (lambda: real.calibrate({fx: curves}, tenors=[5]), "rate components"),
        (lambda: real.calibrate({usd: curves}), "tenors are missing"),
        (lambda: real.calibrate({usd: curves}, tenors=["1M"]), "longer than"),
        (lambda: real.calibrate({usd: curves}, tenors=["40Y"]), "on 0 dates"),
        (lambda: real.calibrate({usd: curves}, tenors=["1Y", "12M"]), "distinct"),
        (lambda: real.calibrate({usd: averages}, tenors=[5]), "their own tenors"),
        (lambda: real.calibrate({usd: averages, market.eur: {0: 2.0, 5: 3.0}}), "decimal"),
        (lambda: real.calibrate({usd: {0: 0.1, 1: 0.9}}), "decimals"),
    ]:
        with pytest.raises(qlx.QlxError, match=message):
            call()
    assert real.params() == [0.0] * 3


def test_regressions_far_from_their_training_paths_are_warned_about(market):
    model = qlx.RealWorldModel(market.usd, market_prices_of_risk={market.usd: -0.5})
    with pytest.warns(qlx.QlxWarning, match=r"drift 1\.5 standard deviations"):
        qlx.simulate_exposure(model, [market.trade("S1")], [date(2030)], paths=64, training_paths=1024)
