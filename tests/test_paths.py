"""Normals, regression bases and the Gaussian path generator."""

import numpy as np
import pytest
import QuantLib as ql
from scipy.special import ndtr, ndtri

import qlx
from qlx.core.numerics.brownian_bridge import BrownianBridge
from qlx.core.numerics.normals import Normals
from qlx.core.numerics.regression import BASES, Basis, least_squares
from qlx.core.numerics.sobol import ScrambledSobol, _to_normals
from tests.reference import TODAY, date

MEASURES = ["risk-neutral", "lgm", "forward", "spot"]
DATES = [date(2025, 2, 3), date(2027), date(2027, 1, 16), date(2033)]
TENOR = ql.Period(5, ql.Years)


def test_scrambled_sobol_points_are_nets_and_can_be_drawn_in_pieces():
    sobol = ScrambledSobol(20, 3, 8, np.random.default_rng(1))
    whole, piece = np.empty((20, 3, 256)), np.empty((20, 3, 50))
    sobol.normals(0, whole)
    sobol.normals(192, piece)
    assert np.array_equal(piece, whole[..., 192:242])
    uniform = ndtr(whole)
    assert (np.sort((256 * uniform).astype(int)) == np.arange(256)).all()
    cells = 16 * (16 * uniform[0]).astype(int) + (16 * uniform[1]).astype(int)
    assert (np.sort(cells) == np.arange(256)).all()
    assert not np.allclose(whole[:, 0], whole[:, 1])


@pytest.mark.parametrize("steps", [1, 7, 200])
def test_the_bridge_is_a_rotation_whose_first_normal_sets_the_end(steps):
    times = np.cumsum(np.random.default_rng(steps).uniform(0.01, 1.0, steps))
    matrix = BrownianBridge(times)(np.eye(steps))
    assert matrix @ matrix.T == pytest.approx(np.eye(steps), abs=1e-10)
    end = np.sqrt(np.diff(times, prepend=0.0)) @ matrix
    assert end == pytest.approx(np.sqrt(times[-1]) * np.eye(steps)[0], abs=1e-10)


@pytest.mark.parametrize("sampling", ["sobol", "pseudo-random", "antithetic"])
def test_normals_are_standard_and_uncorrelated_past_the_sobol_dimensions(sampling):
    normals = Normals(np.arange(1.0, 51), 3, 10_000, sampling, (1,))
    draws = np.concatenate([normals.block(k) for k in range(normals.blocks)], axis=-1).reshape(150, -1)
    assert draws.shape[1] == normals.paths == 10_048
    assert np.abs(draws @ draws.T / normals.paths - np.eye(150)).max() < 5 * np.sqrt(4 / normals.paths)


@pytest.mark.parametrize("family", BASES)
def test_regression_survives_copies_constants_and_collinear_variables(family):
    x, y = np.random.default_rng(1).standard_normal((2, 500))
    variables = np.array([x, 3 * x, np.full(500, 7.0), y, x + y])
    columns = Basis.fitted(variables, family, 4)(variables)
    target = 1 + x * y - 2 * y
    assert np.std(least_squares(columns, target) @ columns - target) < (0.02 if family == "laguerre" else 1e-6)


def deflated_errors(market, paths):
    """For each deflated tradable, its values on the paths less today's value."""
    for k, day in enumerate(DATES):
        for unit, curve, spot in (("USD", market.usd_curve, 1.0), ("EUR", market.eur_curve, 1.1)):
            price = (paths.prices[unit][:, k] if unit == "EUR" else 1.0) / paths.numeraire[:, k]
            yield price - spot * curve.discount(day)
            yield price * paths.zerobonds[unit][:, k, 0] - spot * curve.discount(day + TENOR)


@pytest.mark.parametrize("measure", MEASURES)
def test_deflated_bonds_and_fx_are_martingales(market, measure):
    paths = qlx.simulate_paths(market.model, DATES, paths=16_384, tenors=[TENOR], measure=measure)
    for values in deflated_errors(market, paths):
        mean, error = paths.estimate(values)
        assert abs(mean) < 4.5 * error + 1e-14
        assert error < 5e-4


def test_moment_matching_makes_them_exact(market):
    options = {"paths": 256, "tenors": [TENOR], "sampling": "pseudo-random"}
    for matched in (True, False):
        paths = qlx.simulate_paths(market.model, DATES, moment_matching=matched, **options)
        assert (max(abs(values.mean()) for values in deflated_errors(market, paths)) < 1e-14) == matched


def test_each_measure_has_its_own_numeraire(market):
    def simulate(measure, dates=DATES, tenor=TENOR):
        return qlx.simulate_paths(market.usd, dates, paths=16_384, tenors=[tenor], measure=measure)

    forward = simulate("forward")
    bond = forward.zerobonds["USD"][:, -1, 0] / market.usd_curve.discount(DATES[-1] + TENOR)
    assert forward.numeraire[:, -1] == pytest.approx(bond, rel=1e-12)
    spot = simulate("spot", [date(2026), date(2027), date(2028)], ql.Period(1, ql.Years))
    rolled = market.usd_curve.discount(date(2026)) * spot.zerobonds["USD"][:, :2, 0].prod(axis=1)
    assert spot.numeraire[:, -1] == pytest.approx(1 / rolled, rel=1e-12)
    # Hull-White's textbook variance of the integrated short rate, and LGM's numeraire exp(H z + H² zeta / 2) / P.
    a, sigma, t = 0.03, 0.01, (DATES[-1] - TODAY) / 365
    h, zeta = (1 - np.exp(-a * t)) / a, sigma**2 * np.expm1(2 * a * t) / (2 * a)
    variance = sigma**2 / a**2 * (t - 2 * h + (1 - np.exp(-2 * a * t)) / (2 * a))
    assert np.log(simulate(None).numeraire[:, -1]).var() == pytest.approx(variance, rel=0.01)
    lgm = simulate("lgm")
    later = -np.expm1(-a * (DATES[-1] + TENOR - TODAY) / 365) / a
    forward = market.usd_curve.discount(DATES[-1] + TENOR) / market.usd_curve.discount(DATES[-1])
    z = -np.log(lgm.zerobonds["USD"][:, -1, 0] / forward) / (later - h) - (later + h) * zeta / 2
    expected = np.exp(h * z + h**2 * zeta / 2) / market.usd_curve.discount(DATES[-1])
    assert lgm.numeraire[:, -1] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dates": []}, "dates"),
        ({"dates": DATES[::-1]}, "increasing"),
        ({"dates": [TODAY]}, "after the evaluation date"),
        ({"dates": [1.0]}, "ql.Date"),
        ({"tenors": [ql.Period(-1, ql.Years)]}, "tenor"),
        ({"tenors": [ql.Period(900, ql.Years)]}, "tenor"),
        ({"paths": 10**8}, "limit"),
        ({"measure": "real"}, "measure"),
    ],
)
def test_bad_requests_for_paths(market, arguments, message):
    with pytest.raises(qlx.InputError, match=message):
        qlx.simulate_paths(market.model, **{"dates": DATES, **arguments})


def test_the_tabulated_inverse_normal_is_the_function():
    bits = np.random.default_rng(0).integers(2**32, size=(2, 3, 50_000), dtype=np.uint32)
    bits[0, 0, :2], normals = (0, 2**32 - 1), np.empty(bits.shape)
    _to_normals(bits, normals)
    assert np.abs(normals - ndtri((bits + 0.5) / 2**32)).max() < 1e-6
