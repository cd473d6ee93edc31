"""Market prices of risk from the average slope of a curve."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qlx.bridge.dates import DAYS_PER_YEAR, to_date
from qlx.core import checks
from qlx.core.dynamics.gaussian.curve_moves import SAME_TENOR, Curves, instantaneous_forwards
from qlx.core.dynamics.gaussian.real_world import RealWorldSystem
from qlx.core.dynamics.gaussian.system import ONE, ZERO
from qlx.core.errors import CalibrationError, InputError
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.steps import Steps
from qlx.models.gaussian import SingleCurrencyModel
from qlx.models.historical.drivers import MIN_MOVES
from qlx.models.historical.report import TermPremium
from qlx.models.historical.series import ZERO_RATES, History, years_of
from qlx.models.parameters import PiecewiseConstant

_MAX_CONDITION = 1e8


def fit_prices_of_risk(
    part: SingleCurrencyModel, history: Any, tenors: Any, today: int
) -> tuple[list[PiecewiseConstant], list[TermPremium]]:
    """The market price of risk of each factor, and the fit at each tenor. The premia are linear in those prices."""
    short, years, wanted = _historical_premia(part.name, history, tenors, today)
    system = part._system(today)
    count, dates = len(system.drivers), [to_date(year, today) for year in years[:-1]]
    if years.size < count:
        raise InputError(f"{part.name} has {count} factors, so it needs at least as many tenors, not {years.size}")

    def premia(drifts: Sequence[Steps]) -> Array:
        values = RealWorldSystem(system, tuple(drifts)).term_premia(np.array([short, *years]))
        return values[1:] - values[0]

    if count == 1:
        changes = tuple(round(year * DAYS_PER_YEAR) / DAYS_PER_YEAR for year in years[:-1])
        unknowns = [[Steps(changes, tuple(row))] for row in np.eye(years.size).tolist()]
    else:
        unknowns = [[ONE if i == j else ZERO for j in range(count)] for i in range(count)]
    convexity = premia([ZERO] * count)
    design = np.array([premia(drifts) - convexity for drifts in unknowns]).T
    sizes = np.linalg.svd(design, compute_uv=False)
    if sizes[-1] * _MAX_CONDITION <= sizes[0]:
        raise CalibrationError(
            f"these tenors do not determine the market prices of risk of {part.name}; its factors need distinct "
            "reversions and some volatility, and the tenors must lie apart"
        )
    prices = np.linalg.lstsq(design, wanted - convexity, rcond=None)[0]
    fits = np.column_stack([years, wanted, convexity + design @ prices]).tolist()
    terms = (
        [PiecewiseConstant(dates, prices.tolist())]
        if count == 1
        else [PiecewiseConstant([], [p]) for p in prices.tolist()]
    )
    return terms, [TermPremium(part.name, *row) for row in fits]


def _historical_premia(name: str, history: Any, tenors: Any, today: int) -> tuple[float, Array, Array]:
    """The tenor of the rate that stands for the short rate, the others, and the others' average excess over it."""
    if isinstance(history, Mapping):
        if tenors is not None:
            raise InputError(f"the {name} average forward rates bring their own tenors; leave them out of tenors")
        if len(history) < 2:
            raise InputError(f"the {name} average forward rates must hold a short rate and at least one more")
        years, label = _distinct(list(history), name), f"each {name} average forward rate (as a decimal)"
        rates = np.array([checks.number(rate, label, low=-1.0, high=1.0) for rate in history.values()])
        years, rates = np.sort(years), rates[years.argsort()]
        return float(years[0]), years[1:], rates[1:] - rates[0]
    if not isinstance(history, History) or history._kind != ZERO_RATES:
        raise InputError(f"the {name} history must be a History.zero_rates, or a dict from tenors to average forwards")
    if tenors is None:
        raise InputError(f"tenors are missing for {name}; list those of the forward rates to fit")
    history._times(today, name)
    years = np.sort(_distinct(checks.sequence(tenors, "tenors"), name))
    curves = Curves.of(history._tenors, history._levels() * history._tenors, from_zero=True)
    shortest = float(np.median(curves.tenors[:, 1]))
    if not years.size or years[0] <= shortest:
        raise InputError(f"tenors must be longer than {shortest:.3g} years, the tenor of the {name} short rate")
    forwards = instantaneous_forwards(curves, np.array([shortest / 2, *years]))
    excess = (forwards[:, 1:] - forwards[:, :1])[curves.tenors[:, 1] <= shortest + SAME_TENOR]
    counts = (~np.isnan(excess)).sum(axis=0)
    if counts.min() < MIN_MOVES:
        raise InputError(
            f"the {name} history reaches {years[counts.argmin()]:g} years on {counts.min()} dates, and an average "
            f"needs {MIN_MOVES}; give a longer history or shorter tenors"
        )
    return shortest / 2, years, np.nanmean(excess, axis=0)


def _distinct(tenors: Sequence[Any], name: str) -> Array:
    years = np.array([years_of(tenor, f"each {name} tenor") for tenor in tenors])
    if (np.diff(np.sort(years)) < 0.99 / DAYS_PER_YEAR).any():
        raise InputError(f"the {name} tenors must be distinct")
    return years
