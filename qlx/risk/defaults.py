"""Simulated hazard rates and default times."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import QuantLib as ql

from qlx.bridge.dates import evaluation_serial
from qlx.core import checks
from qlx.core.contracts.expressions import Claim
from qlx.core.dynamics.credit.paths import CreditSimulator
from qlx.core.dynamics.credit.system import CreditSystem, Risky
from qlx.core.dynamics.simulation import Request, units_of
from qlx.core.errors import InputError
from qlx.core.methods.monte_carlo.blocks import run_blocks
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.normals import REPLICATIONS, SAMPLINGS, Normals
from qlx.engines.lsm import MAX_PATHS, MAX_SEED
from qlx.engines.simulation import MAX_NUMBERS, SimulatedPaths
from qlx.models.gaussian import GaussianModel
from qlx.risk.exposure import future_dates, warn_of_revivals


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedDefaults(SimulatedPaths):
    """Paths without zero bonds, but with two arrays for each name.

    `integrated_hazards` is (paths, dates), and its negative exponential is the probability of survival given the
    path. `default_times` is (paths,), in Act/365F years, and infinite for a name that outlives the last date.
    """

    integrated_hazards: dict[str, Array]
    default_times: dict[str, Array]

    def __repr__(self) -> str:
        return f"<qlx.SimulatedDefaults {len(self.numeraire):,} paths, {', '.join(self.default_times)}>"


def simulate_defaults(
    model: GaussianModel,
    dates: Sequence[ql.Date],
    *,
    paths: int = 8192,
    seed: int = 0,
    sampling: str = "sobol",
    threads: int | None = None,
) -> SimulatedDefaults:
    """Simulate the model's credit names, with its numeraire and prices, under the risk-neutral measure.

    The arguments are as in `simulate_paths`. The FX rates in `prices` jump at these default times.
    """
    checks.instance(model, "model", GaussianModel, "a CrossAssetModel with credit components")
    today, currency = evaluation_serial(), model._currency
    (dates, times), system = future_dates(dates, today), model._freeze(today)
    if not isinstance(system, CreditSystem):
        raise InputError("the model has no credit names; add a HullWhiteCredit or a BlackKarasinskiCredit")
    units, names = units_of(system), [name.name for name in system.names]
    paths = checks.integer(paths, "paths", low=64, high=min(MAX_PATHS, MAX_NUMBERS // len(times) // len(system.units)))
    key = (checks.integer(seed, "seed", low=0, high=MAX_SEED),)
    threads = None if threads is None else checks.integer(threads, "threads", low=1, high=1024)
    deliveries = tuple((unit, t) for unit in (*units, *(Risky(name, currency).unit for name in names)) for t in times)
    request = Request(tuple(time for time in times if time), deliveries, currency, times[-1], natural=True)
    simulator = CreditSimulator(system, request)
    normals = Normals(simulator.times, simulator.factors, paths, checks.choice(sampling, "sampling", SAMPLINGS), key)

    def block(number: int) -> list[Any]:
        drawn = simulator.simulate(normals.block(number))
        parts = (
            [[drawn.observe(Claim(unit, time, time)) for time in times] for unit in units],
            [[-np.log(drawn.survival(name, time)) for time in times] for name in names],
            [drawn.defaults[name] for name in names],
            [np.full(drawn.size, drawn.revival(name)) for name in names],
        )
        return [np.reshape(part, (*np.shape(part)[:-1], REPLICATIONS, -1)) for part in parts]

    joined = (np.concatenate(part, axis=-1) for part in zip(*run_blocks(block, normals.blocks, threads), strict=True))
    claims, hazards, defaults, revivals = (part.reshape(*part.shape[:-2], -1) for part in joined)
    warn_of_revivals(dict(zip(names, revivals.mean(axis=1), strict=True)))
    deflated = {unit: row.T * model._prices(unit, times, today) for unit, row in zip(units, claims, strict=True)}
    numeraire = 1 / deflated.pop(currency)
    return SimulatedDefaults(
        dates,
        np.array(times),
        numeraire,
        {unit: value * numeraire for unit, value in deflated.items()},
        {},
        {name: hazard.T for name, hazard in zip(names, hazards, strict=True)},
        dict(zip(names, np.where(defaults <= times[-1], defaults, np.inf), strict=True)),
    )
