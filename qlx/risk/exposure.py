"""The exposure of netting sets, and their CVA and DVA."""

import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from itertools import pairwise
from typing import Any

import numpy as np
import QuantLib as ql

from qlx.bridge.credit import DefaultCurve
from qlx.bridge.dates import checked_date, evaluation_serial, to_time
from qlx.bridge.market_data import MarketNumber
from qlx.bridge.remembered import remembered
from qlx.bridge.trades import read_trade
from qlx.core import checks
from qlx.core.contracts.expressions import Today
from qlx.core.dynamics.credit.system import Name
from qlx.core.errors import InputError, QlxWarning, UnsupportedError
from qlx.core.methods.exposure.job import ExposureTask, Netting, Options, Party
from qlx.core.methods.exposure.positions import Position, naming
from qlx.core.methods.monte_carlo.blocks import run_blocks
from qlx.core.methods.monte_carlo.layout import MAX_DATES
from qlx.core.numerics.normals import REPLICATIONS, SAMPLINGS
from qlx.engines.lsm import MAX_PATHS, MAX_SEED
from qlx.engines.simulation import check_size
from qlx.instruments.rate_options import ZeroBondOption
from qlx.models.base import Model, checked_model
from qlx.models.credit import CreditName
from qlx.models.gaussian import GaussianModel
from qlx.models.real_world import RealWorldModel
from qlx.risk.exposure_result import Exposure
from qlx.risk.exposure_terms import Collateral, NettingSet

_CLUSTER_WORKERS = 128  # an executor does not say how many it has
_TOLERATED_REVIVAL = 0.01
_MAX_TRAINING_VALUES = 2**25


def simulate_exposure(
    model: Model,
    trades: Any,
    dates: Sequence[ql.Date],
    *,
    paths: int = 8192,
    seed: int = 0,
    counterparty: Any = None,
    own: Any = None,
    collateral: Collateral | None = None,
    defaults: str = "hazard",
    first_to_default: bool = False,
    sampling: str = "sobol",
    training_paths: int | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Any:
    """The `Exposure` of one netting set on increasing `dates`, under a Gaussian model or a `RealWorldModel`.

    `trades` is a list of instruments, or a dict from names to instruments. A stock instrument that does not name its
    asset or credit name is given as the pair (instrument, component). A dict from names to `NettingSet`s gives a dict
    of results, on common paths. The value on a date leaves out what is paid on that date.

    `counterparty` and `own` are each a credit component of the model or, for credit that is independent of it, the
    pair (default curve, recovery rate). `defaults` is "hazard", to weigh each path by its probability of default, or
    "times", to draw the defaults. With `first_to_default`, a default counts only while the other side is alive.

    `paths` is rounded up to a multiple of 64. `training_paths` are for trades that need a regression. Blocks of paths
    run on `threads`, or on any `executor`, such as Dask's `client.get_executor()`, always with the same result.
    """
    checked_model(model)
    pricing, today = model._pricing if isinstance(model, RealWorldModel) else model, evaluation_serial()
    if not isinstance(pricing, GaussianModel):
        raise UnsupportedError(f"simulate_exposure takes Gaussian models, and a {type(model).__name__} is not one")
    dates, times = future_dates(dates, today)
    options = Options(
        checks.integer(paths, "paths", low=64, high=MAX_PATHS),
        checks.integer(seed, "seed", low=0, high=MAX_SEED),
        checks.choice(sampling, "sampling", SAMPLINGS),
        None if training_paths is None else checks.integer(training_paths, "training_paths", low=1024, high=2**18),
        checks.choice(defaults, "defaults", ("hazard", "times")) == "times",
        checks.flag(first_to_default, "first_to_default"),
    )
    threads = None if threads is None else checks.integer(threads, "threads", low=1, high=1024)
    progress = None if progress is None else checks.flag(progress, "progress")
    if executor is not None:
        checks.instance(executor, "executor", Executor, "a concurrent.futures.Executor, such as client.get_executor()")
    several = isinstance(trades, Mapping) and any(isinstance(item, NettingSet) for item in trades.values())
    given = trades if several else {"": trades if isinstance(trades, NettingSet) else NettingSet(trades)}
    check_size(paths * len(times) * len(given))
    if training_paths and training_paths * len(times) > _MAX_TRAINING_VALUES:
        raise InputError(f"training_paths times dates is past the limit of {_MAX_TRAINING_VALUES:,}; ask for fewer")

    market: dict[Today, float] = {}
    sets = []
    for key, item in given.items():
        checks.instance(item, f"the netting set {key!r}", NettingSet, "a qlx.NettingSet")
        terms = collateral if item.collateral is None else item.collateral
        other = counterparty if item.counterparty is None else item.counterparty
        if pricing is not model and not (other is None and own is None):
            raise UnsupportedError("CVA and DVA are prices, which a RealWorldModel cannot give; use the pricing model")
        if other is own and isinstance(own, CreditName):
            raise InputError(f"{own.name} is both the counterparty and own; give two names")
        if terms is not None:
            checks.instance(terms, "collateral", Collateral, "a qlx.Collateral")
        margin = terms._margin(dates, today) if terms else None
        wanted = sorted({0.0, *times, *(margin.calls if margin else ())})
        positions = _positions(item.trades, f"netting set {key!r}, " if several else "", pricing, wanted)
        parties = _party(other, "counterparty", pricing, times), _party(own, "own", pricing, times)
        sets.append(Netting(positions, *parties, margin))
        discounts = pricing._prices(pricing._currency, wanted, today)
        market.update(zip([Today(pricing._currency, time) for time in wanted], discounts, strict=True))

    task = ExposureTask(sets, times, model._freeze(today), market, options)
    values, means = _run(task, len(sets), len(times), threads, executor, progress)
    basis = {"real_world": pricing is not model, "first_to_default": options.first_to_default}
    results = [
        Exposure(dates, times, model._currency, value.T, mean, (item.counterparty, item.own), **basis)
        for item, value, mean in zip(sets, values, means, strict=True)
    ]
    return dict(zip(given, results, strict=True)) if several else results[0]


def future_dates(dates: Any, today: int) -> tuple[list[ql.Date], list[float]]:
    listed = [checked_date(date, "each of dates") for date in checks.sequence(dates, "dates")]
    times = [to_time(date, today) for date in listed]
    if not 0 < len(times) <= MAX_DATES or times[0] < 0 or not times[-1] or any(a >= b for a, b in pairwise(times)):
        raise InputError(
            f"dates must be from 1 to {MAX_DATES:,} increasing future dates, of which the first may be today"
        )
    return listed, times


def warn_of_revivals(revivals: Mapping[str, float]) -> None:
    for name, share in revivals.items():
        if share > _TOLERATED_REVIVAL:
            message = (
                f"the {name} hazard rate is so often negative that its default times overstate its defaults by "
                f"{share:.1%}; call its limit_volatility, or use a BlackKarasinskiCredit"
            )
            warnings.warn(message, QlxWarning, stacklevel=4)


def _positions(trades: Any, prefix: str, model: GaussianModel, times: Sequence[float]) -> list[Position]:
    listed = list(trades.items() if isinstance(trades, Mapping) else enumerate(trades))
    if not listed:
        raise InputError(f"{prefix}trades is empty; give at least one")
    positions = []
    for key, item in listed:
        instrument, underlying = item if isinstance(item, tuple) and len(item) == 2 else (item, None)
        label = f"{prefix}trade {key!r} ({type(instrument).__name__})"
        with naming(label):
            asset = None if underlying is None else model._underlying(underlying)
            trade = read_trade(instrument, model._currency, asset, times)
            positions.append(Position(label, trade.contract, model._market(trade), _is_cash_settled(instrument)))
    return positions


def _is_cash_settled(instrument: Any) -> bool:
    """Whether exercise pays a value that the contract shows as the swap itself."""
    method = instrument.settlementMethod() if isinstance(instrument, ql.Swaption) else None
    return isinstance(instrument, ZeroBondOption) or bool(
        (remembered(instrument) or {}).get("method", method) == ql.Settlement.CollateralizedCashPrice
    )


def _party(given: Any, role: str, model: GaussianModel, times: Sequence[float]) -> Party | None:
    today = evaluation_serial()
    if given is None:
        return None
    if isinstance(given, CreditName):
        if given not in model._components:
            raise InputError(
                f"the {role} {given.name} is not in the model; add it, or give (default curve, recovery rate)"
            )
        survival = np.exp(-given._frozen(today, given._parameters).cumulative(times))
        return Party(given.name, given._recovery.value(), survival)
    if not isinstance(given, tuple) or len(given) != 2:
        raise InputError(f"{role} must be a credit component of the model, or the pair (default curve, recovery rate)")
    name = Name(
        role, model._currency, *DefaultCurve(given[0], f"the {role} default curve").sampled(today), random=False
    )
    recovery = MarketNumber(given[1], f"the {role} recovery rate", low=0.0, high=1.0).value()
    return Party(None, recovery, np.exp(-name.cumulative(times)))


def _run(
    task: ExposureTask, sets: int, dates: int, threads: int | None, executor: Executor | None, progress: bool | None
) -> tuple["np.ndarray", "np.ndarray"]:
    """The values, (sets, dates, paths), and each replication's means. Blocks are added in order, whatever ran them."""
    normals, start = task.normals, 0
    values, sums = np.empty((sets, dates, normals.paths)), np.zeros((sets, 6, dates, REPLICATIONS))
    revived: dict[str, float] = {}
    workers = threads or (_CLUSTER_WORKERS if executor else None)
    with closing(run_blocks(task, normals.blocks, workers, executor=executor, progress=progress)) as blocks:
        for outcomes, revivals in blocks:
            size = outcomes[0].values.shape[1]
            for number, outcome in enumerate(outcomes):
                values[number, :, start : start + size] = outcome.values
                sums[number] += outcome.sums
            revived = {name: revived.get(name, 0.0) + share * size / normals.paths for name, share in revivals.items()}
            start += size
    if not np.isfinite(sums).all():
        raise InputError("the values overflow; check the size of the volatilities, reversions and notionals")
    warn_of_revivals(revived)
    return values, sums * (REPLICATIONS / normals.paths)
