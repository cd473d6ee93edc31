"""The PDE engine against reference values, the rollback and the heat kernel."""

import numpy as np
import pytest
import QuantLib as ql

import qlx
from qlx.core.numerics.diffusion import Diffusion
from qlx.core.numerics.regridding import Regridding
from tests.reference import BP, USD, VALUES, Market, bermudan, date, index, schedule


@pytest.mark.parametrize("name", ["S1", "X1", "X3"])
def test_reference_values(market, name):
    result = qlx.FdEngine(market.model).price(market.trade(name))
    assert result.npv == pytest.approx(VALUES[name], abs=0.2 * (100 if name == "S1" else BP))


def test_second_order_convergence(market):
    exact = qlx.RollbackEngine(market.usd).price(market.trade("S1")).npv
    results = [qlx.FdEngine(market.usd, accuracy=accuracy).price(market.trade("S1")) for accuracy in (1, 2, 4)]
    errors = np.array([result.npv - exact for result in results])
    assert errors[:-1] / errors[1:] == pytest.approx(4, rel=0.1)
    assert results[0].error_estimate == pytest.approx(abs(errors[0]), rel=0.2)


@pytest.mark.parametrize("correlations", [(0.999, -0.999, -0.999), (1.0, 0.3, 0.3), (-0.99, 0.0, 0.0)])
def test_correlations_near_one(correlations):
    market = Market(correlations=correlations)
    trade = market.option(end=2031, exchange_notional=True, eur_rate=0.02)
    ours, lattice = qlx.FdEngine(market.model).price(trade), qlx.RollbackEngine(market.model).price(trade)
    assert ours.npv == pytest.approx(lattice.npv, abs=0.2 * BP)


def test_exercise_probabilities(market):
    ours, lattice = (engine(market.model).price(market.trade("X3")) for engine in (qlx.FdEngine, qlx.RollbackEngine))
    assert ours.exercise_probabilities == pytest.approx(lattice.exercise_probabilities, abs=2e-4)


def test_caps(market):
    cap = ql.Cap(ql.IborLeg([1e6], schedule(), index(USD, market.usd_curve)), [0.035])
    cap.setPricingEngine(ql.AnalyticCapFloorEngine(ql.HullWhite(market.usd_curve, 0.03, 0.01)))
    assert qlx.FdEngine(market.usd).price(cap).npv == pytest.approx(cap.NPV(), abs=0.1)


def test_a_point_mass_spreads_into_the_heat_kernel_at_second_order():
    nodes = np.linspace(-6, 6, 121)
    covariance, mass = np.array([[1.0, 0.4], [0.4, 0.5]]), np.zeros((121, 121))
    mass[60, 60] = 100.0
    points = np.stack(np.meshgrid(nodes, nodes, indexing="ij"), axis=-1)
    exponent = np.einsum("...a,ab,...b", points, np.linalg.inv(covariance), points)
    kernel = np.exp(-exponent / 2) / (2 * np.pi * np.sqrt(np.linalg.det(covariance)))
    coarse, fine = (np.abs(Diffusion(covariance, [nodes, nodes], steps)(mass) - kernel).max() for steps in (16, 32))
    assert coarse / fine == pytest.approx(4, rel=0.15)


def test_regridding_is_exact_for_polynomials_and_has_its_transpose():
    rng = np.random.default_rng(2)
    source, target = [np.linspace(-4, 4, n) for n in (9, 11, 8)], [np.linspace(-1, 1, n) for n in (5, 4, 6)]
    matrix, offset = np.tril(rng.uniform(-1, 1, (3, 3))), rng.uniform(-0.5, 0.5, 3)
    x, y = (np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1) for axes in (source, target))
    regrid, direction = Regridding(matrix, offset, source, target), rng.normal(size=3)
    values, weights = (x @ direction) ** 5, rng.normal(size=y.shape[:-1])
    np.testing.assert_allclose(regrid(values), ((y @ matrix.T + offset) @ direction) ** 5, atol=1e-8)
    assert np.sum(regrid.transposed(weights) * values) == pytest.approx(np.sum(weights * regrid(values)))


def test_a_two_factor_bermudan_matches_quantlibs_g2(market):
    swaption, g2 = (
        ql.Swaption(market.swap(end=2031), bermudan(2031)),
        ql.G2(market.usd_curve, 0.05, 0.011, 0.6, 0.009, -0.7),
    )
    values = []
    for size in (40, 80):
        swaption.setPricingEngine(ql.FdG2SwaptionEngine(g2, size, size, size))
        values.append(swaption.NPV())
    converged = values[1] + (values[1] - values[0]) / 3
    model = qlx.MultiFactorHullWhite(
        USD, market.usd_curve, reversions=[0.05, 0.6], volatilities=[0.011, 0.009], correlation=-0.7
    )
    for engine in (qlx.RollbackEngine, qlx.FdEngine):
        assert engine(model).price(swaption).npv == pytest.approx(converged, abs=0.2 * 100)


def test_four_factors_agree_with_simulation_and_five_are_refused(market):
    def model(count):
        terms = {"reversions": [0.03, 0.5, 1.5][:count], "volatilities": [0.01, 0.008, 0.005][:count]}
        usd = qlx.MultiFactorHullWhite(USD, market.usd_curve, correlation=np.eye(count) * 1.3 - 0.3, **terms)
        correlations = {(usd[0], market.eur): 0.4, (usd[0], market.fx): -0.2, (market.eur, market.fx): 0.3}
        return qlx.CrossAssetModel([usd, market.eur, market.fx], correlations=correlations)

    trade = qlx.CancellableSwap(market.cross_currency_swap(end=2031, eur_rate=0.02), bermudan(2031))
    with pytest.raises(qlx.UnsupportedError, match=r"4 factors.*LsmEngine"):
        qlx.RollbackEngine(model(2)).price(trade)
    with pytest.raises(qlx.UnsupportedError, match=r"5 factors.*LsmEngine"):
        qlx.FdEngine(model(3)).price(trade)
    simulated = qlx.LsmEngine(model(2), paths=32_768, seed=1).price(trade)
    assert qlx.FdEngine(model(2)).price(trade).npv == pytest.approx(
        simulated.npv, abs=4 * simulated.error_estimate + 0.2 * BP
    )


def test_daily_exercise_builds_up_no_bias(market):
    window = ql.AmericanExercise(date(2026, 6), date(2026, 12))
    trade = qlx.SwapOption(market.swap(end=2030), window, inside_period="stub", american_days=1)
    finer = qlx.FdEngine(market.usd, accuracy=2).price(trade).npv
    for engine in (qlx.RollbackEngine, qlx.FdEngine):
        assert engine(market.usd).price(trade).npv == pytest.approx(finer, abs=0.2)


def test_dates_too_close_for_the_grid_stay_stable(market):
    window = ql.AmericanExercise(date(2032), date(2032, 5))
    swap, terms = market.cross_currency_swap(), {"inside_period": "stub", "exchange_notional": False}
    daily, weekly = (qlx.SwapOption(swap, window, american_days=days, **terms) for days in (1, 7))
    engine = qlx.RollbackEngine(market.model, accuracy=0.5)
    assert engine.price(daily).npv == pytest.approx(engine.price(weekly).npv, abs=0.5 * BP)
