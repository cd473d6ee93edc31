"""The linear system against quadrature, textbook formulas and martingale conditions."""

import numpy as np
import pytest
from scipy.integrate import quad, quad_vec
from scipy.special import ndtr

from qlx.core.contracts.contract import CashFlow, Contract, Right
from qlx.core.contracts.expressions import Claim, expression, price
from qlx.core.dynamics.gaussian.state import GaussianState
from qlx.core.dynamics.gaussian.system import Factor, GaussianSystem, Spot, Unit
from qlx.core.methods.analytic.method import Analytic
from qlx.core.methods.rollback.method import Rollback
from qlx.core.numerics.kinks import indicator
from qlx.core.numerics.steps import Steps

CORRELATION = np.array([[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]])
BREAKS = [1.3, 2.0, 4.5, 6.0]


def system(reversion, hull_white=True):
    drivers = (
        Factor("USD", Steps((2.0, 6.0), (0.01, 0.007, 0.012)), Steps((4.5,), (reversion, 2 * reversion)), hull_white),
        Factor("EUR", Steps.constant(0.008), Steps.constant(-reversion / 2), hull_white),
        Spot("FX", Steps((1.3,), (0.1, 0.13))),
    )
    units = Unit("USD", factors=(("USD", 1.0),)), Unit("EUR", "USD", (("FX", 1.0),), (("EUR", 1.0),))
    return GaussianSystem(drivers, units, (tuple(map(tuple, CORRELATION)),))


def integral(function, start, end):
    return quad(function, start, end, points=[b for b in BREAKS if start < b < end] or None, epsabs=1e-14)[0]


def slope(factor, t):
    first, last = factor.reversion.values[0], factor.reversion.values[-1]
    return np.exp(-first * min(t, 4.5) - last * max(t - 4.5, 0))


def bond_volatility(factor, t, maturity):
    alpha = factor.volatility(t) / (slope(factor, t) if factor.hull_white else 1)
    return -alpha * integral(lambda s: slope(factor, s), t, maturity)


@pytest.mark.parametrize("hull_white", [True, False])
@pytest.mark.parametrize("reversion", [-0.02, -1e-9, 0.0, 1e-12, 1e-6, 0.03, 0.4])
def test_step_covariance_of_tradables_equals_numerical_integration(reversion, hull_white):
    model = system(reversion, hull_white)
    usd, eur, fx = model.drivers

    def integrand(t):
        # A USD bond, a EUR bond in USD and a short EUR bond in USD, each relative to the bank account.
        rows = np.array(
            [
                [bond_volatility(usd, t, 10), 0, 0],
                [0, bond_volatility(eur, t, 9), fx.volatility(t)],
                [0, bond_volatility(eur, t, 7), fx.volatility(t)],
            ]
        )
        return rows @ CORRELATION @ rows.T

    state = GaussianState(model, 10.0)
    loadings = state.loadings(["USD", "EUR", "EUR"], [10, 9, 7]) - state.loading("bank account")
    ours = loadings @ state.step_covariances([0.7, 7.0])[1] @ loadings.T
    np.testing.assert_allclose(ours, quad_vec(integrand, 0.7, 7.0, points=BREAKS)[0], rtol=1e-10, atol=1e-14)


def test_covariance_is_continuous_through_zero_reversion():
    at_zero = GaussianState(system(0.0), 30.0).covariance(25.0)
    for reversion in (-1e-9, 1e-12, 1e-6):
        np.testing.assert_allclose(
            GaussianState(system(reversion), 30.0).covariance(25.0), at_zero, rtol=300 * abs(reversion) + 1e-13
        )


def test_fast_reversion_keeps_its_precision():
    factor = Factor("USD", Steps.constant(0.01), Steps.constant(2.0))
    state = GaussianState(GaussianSystem((factor,), (Unit("USD", factors=(("USD", 1.0),)),), (((1.0,),),)), 40.0)
    loading = state.loading("USD", 31.0) - state.loading("USD", 30.0)
    assert loading @ state.covariance(30.0)[0] @ loading == pytest.approx(1e-4 / 4 * (np.expm1(-2) / 2) ** 2, rel=1e-12)


def flat_market(contract):
    spots, rates = {"USD": 1.0, "EUR": 1.1}, {"USD": 0.03, "EUR": 0.02}
    return {quote: spots[quote.source] * np.exp(-rates[quote.source] * quote.time) for quote in contract.quotes}


def test_deflated_bonds_are_martingales_on_the_lattice():
    flows = [CashFlow(unit, time, expression(1.0), 9.0, "") for unit in ("USD", "EUR") for time in (9.0, 20.0)]
    contract = Contract(optional=tuple(flows), rights=(Right(3.0, 3.0), Right(8.0, 8.0)))
    _, lattice = Rollback().lattice(contract, system(0.03), flat_market(contract))
    for flow in flows:
        later, earlier = (lattice.observe(k, Claim(flow.unit, t, flow.time)) for k, t in ((1, 8.0), (0, 3.0)))
        assert lattice.integrate(1, later) == pytest.approx(1.0, abs=1e-6)
        assert lattice.integrate(0, np.abs(lattice.expect(1, later) - earlier)) < 1e-6


def test_a_foreign_bond_paid_in_domestic_currency_has_the_quanto_adjustment():
    model = system(0.03)
    usd, eur, fx = model.drivers
    contract = Contract((CashFlow("USD", 5.0, price("EUR", "EUR", 5.0, 8.0), 5.0, ""),))

    def drift(t):
        forward_fx = np.array([-bond_volatility(usd, t, 5), bond_volatility(eur, t, 5), fx.volatility(t)])
        return -(bond_volatility(eur, t, 8) - bond_volatility(eur, t, 5)) * CORRELATION[1] @ forward_fx

    expected = np.exp(-0.03 * 5 - 0.02 * 3 + integral(drift, 0, 5))
    assert Analytic()(contract, model, flat_market(contract)).npv == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("root", np.random.default_rng(1).uniform(-2, 2, 4))
def test_kinks_and_jumps_between_nodes_are_integrated(root):
    x = np.linspace(-8, 8, 65)
    density = np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi) * 0.25
    level = np.exp(0.3 * root) - np.exp(0.3 * x)
    assert indicator(level) @ density == pytest.approx(ndtr(root), abs=1e-8)
    put = np.exp(0.3 * root) * ndtr(root) - np.exp(0.045) * ndtr(root - 0.3)
    assert (level * indicator(level)) @ density == pytest.approx(put, abs=1e-9)
