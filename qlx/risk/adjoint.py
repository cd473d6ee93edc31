"""All the first-order Greeks of a LIBOR market model, from one backward sweep."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from qlx.bridge.dates import to_date
from qlx.core import checks
from qlx.core.errors import InputError, QlxWarning, UnsupportedError
from qlx.core.methods.monte_carlo.adjoint import pathwise_greeks
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.normals import mean_and_error
from qlx.engines.lsm import LsmEngine
from qlx.models.libor_market.base import LiborModel
from qlx.models.libor_market.fitting import Fitter
from qlx.presentation import Column, Table, Tabular


class Buckets(NamedTuple):
    """Derivatives and their standard errors, with a label for each."""

    labels: tuple[str, ...]
    values: Array
    errors: Array


class ElementaryVegas(NamedTuple):
    """`values[p, i, f]` is the derivative by `roots[p, i, f]`, the loading of variable i on factor f in period p.

    `roots[p]` times its transpose is the covariance of the variables' logarithms over the period.
    """

    periods: tuple[str, ...]
    variables: tuple[str, ...]
    roots: Array
    values: Array


@dataclass(frozen=True, repr=False)
class AdjointGreeks(Tabular):
    """A trade's `npv` and its plain derivatives, in `currency`: multiply by 0.0001 for a basis point. Print it.

    `deltas`, `vegas` and `quote_vegas` map the name of each component, such as "USD" or "EURUSD", to `Buckets` with
    `labels`, `values` and `errors`:

    - `deltas`: by the stub's rate and each forward rate, with the basis held still, and by the FX spot.
    - `vegas`: by each rate's root mean square volatility up to its fixing, which is its caplet's displaced Black
      volatility, and by the FX volatility in each period.
    - `quote_vegas`: by each quote that the component was last calibrated to, with all other quotes held still.
    """

    npv: float
    error_estimate: float
    currency: str
    paths: int
    deltas: Mapping[str, Buckets]
    vegas: Mapping[str, Buckets]
    quote_vegas: Mapping[str, Buckets]
    elementary_vegas: ElementaryVegas

    def _rows(self) -> Iterator[tuple[str, str, str, float, float]]:
        for measure, group in (("delta", self.deltas), ("vega", self.vegas), ("quote vega", self.quote_vegas)):
            for name, (labels, values, errors) in group.items():
                yield from ((measure, name, *row) for row in zip(labels, values.tolist(), errors.tolist(), strict=True))

    def _table(self) -> Table:
        names = [Column(name, name.capitalize()) for name in ("measure", "factor", "bucket")]
        columns = [*names, Column("value", "Derivative", "z,.7g"), Column("error", "Std. error", ",.6g")]
        summary = [(f"NPV, {self.currency}", f"{self.npv:,.8g}"), ("Std. error", f"{self.error_estimate:,.6g}")]
        return Table(columns, [*self._rows()], [*summary, ("Paths", f"{self.paths:,}")])

    def __repr__(self) -> str:
        return f"<qlx.AdjointGreeks npv={self.npv:.10g} {self.currency}>"


def adjoint_greeks(instrument: ql.Instrument, engine: LsmEngine, *, smoothing: float | None = None) -> AdjointGreeks:
    """The price of `instrument` and all its deltas and vegas, under an `LsmEngine` on a LIBOR market model.

    They are exact derivatives on the engine's pricing paths, with each path's exercise date held still. A payoff that
    jumps is refused, unless `smoothing` is given: each jump then becomes a straight ramp, `smoothing` standard
    deviations of the tested quantity wide, and the price and the Greeks are those of that trade.
    """
    model: Any = checks.instance(engine, "engine", LsmEngine, "a qlx.LsmEngine")._model
    if not isinstance(model, LiborModel):
        raise UnsupportedError(
            f"adjoint Greeks need a LIBOR market model, not a {type(model).__name__}; use risk_report"
        )
    if smoothing is not None:
        checks.number(smoothing, "smoothing", low=1e-3, high=2.0)
    job: Any = engine.freeze(instrument)
    system, today, parts = job._dynamics, job._today, list[Any](model._parts())
    value, spot, found, paths = pathwise_greeks(job._method, job._contract, system, job._market, smoothing)
    if not all(np.isfinite(item).all() for item in (value, spot, *found)):
        raise InputError("the value or a derivative overflows; check the volatilities, and the payoff for a pole")

    def spans(times: Array) -> list[str]:
        return [f"{start} to {end}" for start, end in pairwise(to_date(time, today).ISO() for time in times)]

    deltas, vegas, variables, rows = {}, {}, [], list[int]()
    for number, rates in enumerate(model._all_rates(today, {})):
        name, labels, own = rates.curve.unit, spans(rates.curve.nodes), system.rows(number)
        live = range(own.start + 1, own.stop)
        deltas[name] = _buckets(labels, found.growths[own] / (1 / rates.accruals + rates.forwards)[:, None])
        volatilities = np.sqrt((system.roots[:, live] ** 2).sum(axis=(0, 2)) / rates.curve.fixings[1:])
        vegas[name] = _buckets(labels[1:], found.sizes[live] / np.where(volatilities, volatilities, np.nan)[:, None])
        variables += [f"{name} {label}" for label in labels[1:]]
        rows += live
    periods = spans(np.append(0.0, system.times))
    for fx in parts[2:]:
        power = 1 if fx._domestic == job._currency else -1
        deltas[fx.name] = _buckets(["spot"], spot[None] * power / fx._spot_today(today))
        vegas[fx.name] = _buckets(periods, found.fx * power * np.sqrt(np.diff(system.times, prepend=0.0))[:, None])
        variables.append(fx.name)
        rows.append(-1)
    try:
        quoted = Fitter(model).quote_vegas(model._recipes(), found.sizes, found.fx * system.roots[:, -1, :1])
    except InputError as reason:
        warnings.warn(
            f"there are no quote vegas until the model is calibrated again: {reason}", QlxWarning, stacklevel=2
        )
        quoted = {}
    elementary = ElementaryVegas(tuple(periods), tuple(variables), system.roots[:, rows], found.roots[:, rows])
    npv, error = map(float, mean_and_error(value))
    quote_vegas = {name: _buckets(*item) for name, item in quoted.items()}
    return AdjointGreeks(npv, error, job._currency, paths, deltas, vegas, quote_vegas, elementary)


def _buckets(labels: Sequence[str], estimates: Array) -> Buckets:
    return Buckets(tuple(labels), *mean_and_error(estimates))
