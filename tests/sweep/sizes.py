"""Calls whose arguments are each within their own limit, and too large together."""

import numpy as np
import QuantLib as ql

import qlx
from tests.reference import TODAY, USD
from tests.sweep.calls import call


def oversized(w):
    """Each with the argument that its error must name."""
    days = [TODAY + n for n in range(1, 10_001)]
    daily, long = qlx.PiecewiseConstant(days, [0.01] * 10_001), w.trade("X4")
    shares = [qlx.EquityBlackScholes(f"S{n}", USD, 1.0, volatility=0.2) for n in range(1000)]
    factors = {"currency": USD, "curve": w.usd_curve, "reversions": np.linspace(0, 1, 50), "volatilities": [0.001] * 50}
    hagan = {"state_density": 1e4, "step_density": 1e4}
    training = {"training_paths": 2**20}

    def priced(engine):
        return engine.price(long)

    return [
        ("components", call(qlx.CrossAssetModel, components=[w.usd, *shares])),
        ("correlation", call(qlx.MultiFactorHullWhite, **factors, correlation=daily)),
        ("accuracy", call(qlx.RollbackEngine, priced, model=w.model, accuracy=8)),
        ("accuracy", call(qlx.FdEngine, priced, model=w.model, accuracy=8)),
        (
            "step_density",
            call(qlx.HaganScheme, lambda s: qlx.RollbackEngine(w.usd, scheme=s).price(w.bermudan), **hagan),
        ),
        ("training_paths", call(qlx.LsmEngine, priced, model=w.model, **training)),
        ("paths", call(qlx.simulate_paths, model=w.usd, dates=days[:100], paths=2**28)),
        ("paths", call(qlx.simulate_defaults, model=w.credit, dates=days, paths=2**20)),
        ("paths", call(qlx.simulate_exposure, model=w.usd, trades=[w.plain], dates=days, paths=2**20)),
        (
            "training_paths",
            call(qlx.simulate_exposure, model=w.usd, trades=[long], dates=days, paths=64, training_paths=2**18),
        ),
        ("tenors", call(qlx.History.zero_rates, values=[0.03], dates=days, tenors=[ql.Period("1Y")] * 10_000)),
    ]
