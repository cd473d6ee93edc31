"""The risk report."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import QuantLib as ql

from qlx.bridge.market_data import MarketNumber
from qlx.core import checks
from qlx.core.errors import InputError
from qlx.engines.base import Engine
from qlx.presentation import Column, Table, Tabular
from qlx.risk.measures import Labelled, Measures, Row

MEASURES = ("delta", "gamma", "vega", "correlation", "reversion", "theta")
MAX_QUOTES = 5_000

QuoteGroups = Mapping[str, "Mapping[Any, ql.SimpleQuote] | Sequence[ql.SimpleQuote]"]


class Sensitivity(NamedTuple):
    """The change in value, in the report's currency, for a rise of `per` in the `bucket` of `factor`.

    `error` is the standard error of a first derivative by simulation, and otherwise None.
    """

    measure: str
    factor: str
    bucket: str
    value: float
    per: str
    error: float | None


@dataclass(frozen=True, repr=False)
class RiskReport(Tabular):
    """A trade's `npv` and its `sensitivities`, in `currency`. Print it for a table."""

    npv: float
    currency: str
    sensitivities: tuple[Sensitivity, ...]
    notes: tuple[str, ...]

    def buckets(self, measure: str, factor: str) -> dict[str, float]:
        """The values of one measure and factor, by bucket."""
        return {row.bucket: row.value for row in self._rows(measure, factor)}

    def total(self, measure: str, factor: str | None = None) -> float:
        """The sum of one measure over all buckets, of one factor or of all."""
        return sum(row.value for row in self._rows(measure, factor))

    def _rows(self, measure: str, factor: str | None) -> list[Sensitivity]:
        checks.choice(measure, "measure", MEASURES)
        if factor is not None:
            checks.instance(factor, "factor", str, "a string")
        rows = [row for row in self.sensitivities if row.measure == measure and factor in (None, row.factor)]
        if not rows:
            known = ", ".join(dict.fromkeys(f"{row.measure} of {row.factor!r}" for row in self.sensitivities))
            raise InputError(f"the report has no {measure} of {factor or 'anything'!r}; it has {known or 'no rows'}")
        return rows

    def _table(self) -> Table:
        formats = {"value": "z,.6g", "error": ",.2g"}
        names = Sensitivity._fields[: None if any(row.error is not None for row in self.sensitivities) else -1]
        columns = [Column(name, name.capitalize(), formats.get(name, "")) for name in names]
        rows = [row[: len(names)] for row in self.sensitivities]
        return Table(columns, rows, [(f"NPV, {self.currency}", f"{self.npv:,.10g}")], self.notes)

    def __repr__(self) -> str:
        return f"<qlx.RiskReport of {len(self.sensitivities)} sensitivities in {self.currency}>"


def risk_report(
    instrument: ql.Instrument,
    engine: Engine,
    *,
    curves: QuoteGroups | None = None,
    volatilities: QuoteGroups | None = None,
    recalibrate: bool = False,
    measures: Sequence[str] = MEASURES,
) -> RiskReport:
    """The sensitivities of `instrument` under `engine`, each a derivative scaled to the move in its `per` column.

    - "delta": per basis point of each quote in `curves`, and per 1% of each FX, equity or other spot. The bindings do
      not reveal a curve's quotes, so `curves` names them: `{"SOFR": {"1Y": quote, ...}}`, or a list for each name.
    - "gamma": the change in a spot's delta over a 1% move.
    - "vega": per basis point of volatility (0.0001, normal or lognormal) of each quote that the model was calibrated
      to, with a recalibration; for a part that was not calibrated, of each of its own volatilities. `volatilities`
      names further quotes, such as those behind a smile, as `curves` does.
    - "correlation" and "reversion": per 0.01.
    - "theta": to the next calendar day, before its payments and exercises, with today's rates fixed at their forecasts.

    With `recalibrate`, the model repeats its last calibration after every bump; otherwise its parameters stay. A
    Markov-functional model always refits its smiles.
    Grids, random numbers and exercise decisions are held still. Quotes, models, fixings and settings are restored
    afterwards, also after an error or Ctrl-C.
    """
    checks.instance(engine, "engine", Engine, "a qlx engine")
    wanted = {checks.choice(item, "each of measures", MEASURES) for item in checks.sequence(measures, "measures")}
    curve_quotes, volatility_quotes = _labelled(curves, "curves"), _labelled(volatilities, "volatilities")
    report = Measures(instrument, engine, checks.flag(recalibrate, "recalibrate"))
    steps: dict[str, Callable[[], Iterator[Row]]] = {
        "delta": partial(report.deltas, curve_quotes),
        "gamma": report.gammas,
        "vega": partial(report.vegas, volatility_quotes),
        "correlation": partial(report.parameters, "correlation", 5e-3),
        "reversion": partial(report.parameters, "reversion", 5e-4),
        "theta": report.theta,
    }
    rows = [row for measure, step in steps.items() if measure in wanted for row in step()]
    values = report.price.settle([row.change for row in rows])
    sensitivities = tuple(
        Sensitivity(row.measure, row.factor, row.bucket, value * row.scale, row.per, error and error * row.scale)
        for row, (value, error) in zip(rows, values, strict=True)
    )
    notes = [*report.notes]
    for factor in dict.fromkeys(factor for factor, *_ in volatility_quotes if "vega" in wanted):
        if not any(row.value for row in sensitivities if (row.measure, row.factor) == ("vega", factor)):
            notes.append(
                f"No price depends on the quotes of {factor!r}. A basket reads a volatility structure once, when it is "
                "built, and has the vegas to its own helpers instead."
            )
    return RiskReport(report.price.base, engine._model._currency, sensitivities, tuple(notes))


def _labelled(groups: QuoteGroups | None, name: str) -> list[Labelled]:
    if not isinstance(groups, Mapping | None):
        raise InputError(f"{name} must be a dict from names to their ql.SimpleQuotes, in a dict or a list")
    result = []
    for factor, group in (groups or {}).items():
        items = (
            group.items() if isinstance(group, Mapping) else enumerate(checks.sequence(group, f"{name}[{factor!r}]"))
        )
        for bucket, quote in items:
            label = f"{name}[{factor!r}][{bucket!r}]"
            checks.instance(quote, label, ql.SimpleQuote, "the ql.SimpleQuote itself, which can be bumped")
            MarketNumber(quote, label).value()
            result.append((str(factor), str(bucket), quote))
    if len(result) > MAX_QUOTES:
        raise InputError(f"{name} has {len(result):,} quotes, past the limit of {MAX_QUOTES:,}")
    return result
