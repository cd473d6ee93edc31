"""The real-world measure, against the textbook means of Hull-White and Black-Scholes."""

import pickle

import numpy as np
import pytest

import qlx
from qlx.core.contracts.expressions import Claim
from qlx.core.dynamics.simulation import Request, Restart, build_simulator
from tests.reference import TODAY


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
