"""A model's paths, as labelled arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import QuantLib as ql

from qlx.bridge.dates import checked_date, evaluation_serial, to_time
from qlx.core import checks
from qlx.core.contracts.expressions import Claim
from qlx.core.dynamics.gaussian.paths import MEASURES
from qlx.core.dynamics.simulation import Request, build_simulator, units_of
from qlx.core.errors import InputError
from qlx.core.methods.monte_carlo.layout import MAX_DATES
from qlx.core.methods.monte_carlo.sampling import sample_claims
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.normals import REPLICATIONS, SAMPLINGS, Normals, mean_and_error
from qlx.engines.lsm import MAX_PATHS, MAX_SEED
from qlx.models.base import Model, checked_model

MAX_NUMBERS = 2**27


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedPaths:
    """Arrays of (paths, dates), by label. `times` are the `dates` in Act/365F years.

    `numeraire` starts at one, so the mean of a payment over it is the payment's value. `prices` has the price of each
    foreign currency or asset in the model's currency. `zerobonds[unit]` is (paths, dates, tenors): the price, in that
    unit, of one unit delivered a tenor after each date.
    """

    dates: list[ql.Date]
    times: Array
    numeraire: Array
    prices: dict[str, Array]
    zerobonds: dict[str, Array]

    def estimate(self, values: Any) -> tuple[Array, Array]:
        """The mean over the paths (the first axis) and its standard error, which is valid for any sampling."""
        listed = (
            values if isinstance(values, np.ndarray) else checks.sequence(values, "values", most=len(self.numeraire))
        )
        try:
            values = np.asarray(listed, dtype=float)
        except (TypeError, ValueError, OverflowError):
            values = np.zeros(0)
        if values.shape[:1] != self.numeraire.shape[:1] or not (np.abs(values) < 1e100).all():
            raise InputError(f"values must have a row of finite numbers for each of the {len(self.numeraire):,} paths")
        return mean_and_error(np.moveaxis(values.reshape(REPLICATIONS, -1, *values.shape[1:]).mean(axis=1), 0, -1))

    def __repr__(self) -> str:
        return (
            f"<qlx.SimulatedPaths {len(self.numeraire):,} paths, {len(self.dates)} dates, {', '.join(self.zerobonds)}>"
        )


def simulate_paths(
    model: Model,
    dates: Sequence[ql.Date],
    *,
    paths: int = 8192,
    seed: int = 0,
    tenors: Sequence[ql.Period] = (),
    measure: str | None = None,
    sampling: str = "sobol",
    moment_matching: bool = False,
    threads: int | None = None,
) -> SimulatedPaths:
    """Simulate `model` on increasing future `dates`. A Gaussian model has no discretisation error.

    `paths` is rounded up to a multiple of 64. `tenors` are those of the zero bonds wanted on each date. For a Gaussian
    model `measure` is "risk-neutral" (the default; the bank account is sampled exactly), "lgm", "forward" (the bond
    that matures the longest tenor after the last date) or "spot" (bonds rolled from each date to the next).
    `moment_matching` scales each deflated bond, domestic or foreign, and each deflated price so that its sample mean is
    today's value. `sampling` and `threads` are as in `LsmEngine`.
    """
    checked_model(model)
    today = evaluation_serial()
    dates = [checked_date(date, "each of dates") for date in checks.sequence(dates, "dates")]
    times = tuple(to_time(date, today) for date in dates)
    if not 0 < len(times) <= MAX_DATES or any(a >= b for a, b in pairwise((0.0, *times))):
        raise InputError(f"dates must be from 1 to {MAX_DATES:,} increasing dates after the evaluation date")
    tenors = [checks.instance(tenor, "each of tenors", ql.Period) for tenor in checks.sequence(tenors, "tenors")]
    paths, seed = (
        checks.integer(paths, "paths", low=64, high=MAX_PATHS),
        checks.integer(seed, "seed", low=0, high=MAX_SEED),
    )
    threads = None if threads is None else checks.integer(threads, "threads", low=1, high=1024)
    check_size(paths * len(dates) * (len(tenors) + 1))
    maturities = np.array(
        [[t, *(_maturity(d, tenor, today) for tenor in tenors)] for d, t in zip(dates, times, strict=True)]
    )

    dynamics, currency = model._freeze(today), model._currency
    units, flat = units_of(dynamics), maturities.ravel().tolist()
    forwards = np.array([model._prices(unit, flat, today) for unit in units]).reshape(len(units), *maturities.shape)
    claims = [Claim(unit, row[0], maturity) for unit in units for row in maturities.tolist() for maturity in row]
    deliveries = tuple(sorted({(claim.unit, claim.maturity) for claim in claims}))
    measure = checks.choice(measure, "measure", (None, *MEASURES))
    simulator = build_simulator(dynamics, Request(times, deliveries, currency, max(flat), measure, natural=True))
    check_size(paths * len(claims))
    sampling, matched = checks.choice(sampling, "sampling", SAMPLINGS), checks.flag(moment_matching, "moment_matching")
    normals = Normals(simulator.times, simulator.factors, paths, sampling, (seed,), block_paths=simulator.block_paths)
    values = sample_claims(simulator, normals, claims, matched=matched, threads=threads)

    deflated = values.reshape(*forwards.shape, normals.paths)
    deflated *= forwards[..., None]
    spot = deflated[:, :, 0]
    if not (np.isfinite(deflated).all() and deflated.all()):
        raise InputError("the paths overflow; check the size of the volatilities and reversions")
    deflated[:, :, 1:] /= spot[:, :, None]
    numeraire = 1 / spot[units.index(currency)]
    spot *= numeraire
    return SimulatedPaths(
        dates,
        np.array(times),
        numeraire.T,
        {unit: price.T for unit, price in zip(units, spot, strict=True) if unit != currency},
        {unit: np.moveaxis(bonds[:, 1:], -1, 0) for unit, bonds in zip(units, deflated, strict=True)},
    )


def check_size(numbers: int) -> None:
    if numbers > MAX_NUMBERS:
        raise InputError(f"the paths would hold {numbers:,} numbers, past the limit of {MAX_NUMBERS:,}; ask for fewer")


def _maturity(date: ql.Date, tenor: ql.Period, today: int) -> float:
    try:
        maturity = date + tenor
    except RuntimeError:
        maturity = date
    if maturity <= date:
        raise InputError(f"the tenor {tenor} must be positive, and end within QuantLib's range of dates")
    return to_time(maturity, today)
