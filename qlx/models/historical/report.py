"""What a calibration to history found."""

import html
from dataclasses import dataclass

from qlx.calibration.report import CalibrationReport
from qlx.presentation import Column, Table, Tabular


@dataclass(frozen=True)
class Estimate:
    """A "volatility" or a "correlation" of the drivers in `names`, with its standard error and number of `moves`."""

    parameter: str
    names: tuple[str, ...]
    value: float
    error: float
    moves: int


@dataclass(frozen=True, repr=False)
class HistoricalReport(Tabular):
    """The `estimates` from history, `notes` on the data, and the report of the `implied` step if there was one."""

    estimates: tuple[Estimate, ...]
    notes: tuple[str, ...] = ()
    implied: CalibrationReport | None = None

    def _table(self) -> Table:
        columns = [
            Column("parameter", "Parameter"),
            Column("of", "Of"),
            Column("value", "Estimate", "z.6f"),
            Column("error", "Standard error", ".6f"),
            Column("moves", "Moves", ","),
        ]
        rows = [(item.parameter, ", ".join(item.names), item.value, item.error, item.moves) for item in self.estimates]
        return Table(columns, rows, notes=self.notes)

    def __str__(self) -> str:
        return super().__str__() + (f"\n\n{self.implied}" if self.implied else "")

    def _repr_html_(self) -> str:
        return super()._repr_html_() + (f"<pre>{html.escape(str(self.implied))}</pre>" if self.implied else "")

    def __repr__(self) -> str:
        return f"<qlx.HistoricalReport of {len(self.estimates)} estimates>"


@dataclass(frozen=True)
class TermPremium:
    """The average forward rate `tenor` years ahead less the average short rate, in history and in the model."""

    component: str
    tenor: float
    historical: float
    model: float


@dataclass(frozen=True, repr=False)
class TermPremiumReport(Tabular):
    """A row of `fits` for each tenor, and `notes` that give the market prices of risk."""

    fits: tuple[TermPremium, ...]
    notes: tuple[str, ...] = ()

    def _table(self) -> Table:
        columns = [
            Column("component", "Component"),
            Column("tenor", "Tenor, years", ".4g"),
            Column("historical", "Historical premium", "z.4%"),
            Column("model", "Model premium", "z.4%"),
        ]
        return Table(columns, [(f.component, f.tenor, f.historical, f.model) for f in self.fits], notes=self.notes)

    def __repr__(self) -> str:
        return f"<qlx.TermPremiumReport of {len(self.fits)} tenors>"
