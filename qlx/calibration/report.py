"""Market against model, after a calibration."""

import math
from collections.abc import Iterable
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from qlx.presentation import Column, Table, Tabular, plot_axes

_COLUMNS = (
    Column("component", "Component"),
    Column("instrument", "Instrument"),
    Column("market_price", "Market price", ".8g"),
    Column("model_price", "Model price", ".8g"),
    Column("market_volatility", "Market vol", ".4%"),
    Column("model_volatility", "Model vol", ".4%"),
    Column("error_bp", "Error, bp", "z.4f"),
    Column("status", "Status"),
)


@dataclass(frozen=True)
class Fit:
    """One quote. Volatilities are decimals, in the quote's own convention, and NaN where a price implies none.

    `status` is "fitted", "least squares", "skipped" or "floored".
    """

    component: str
    instrument: str
    market_price: float
    model_price: float
    market_volatility: float
    model_volatility: float
    status: str

    @property
    def error(self) -> float:
        """The model's volatility less the market's."""
        return self.model_volatility - self.market_volatility


@dataclass(frozen=True, repr=False)
class CalibrationReport(Tabular):
    """A row of `fits` for each quote, and `notes` on any choice that the calibration made. Print it for a table."""

    fits: tuple[Fit, ...]
    notes: tuple[str, ...] = ()

    @property
    def max_error(self) -> float:
        """The largest absolute volatility error, as a decimal; infinite if a model price implies no volatility."""
        return max((math.inf if math.isnan(fit.error) else abs(fit.error) for fit in self.fits), default=0.0)

    @property
    def rms_error(self) -> float:
        """The root mean square volatility error, as a decimal; infinite if a model price implies no volatility."""
        squares = [math.inf if math.isnan(fit.error) else fit.error**2 for fit in self.fits]
        return math.sqrt(sum(squares) / len(squares)) if squares else 0.0

    def plot(self, *, ax: Any = None) -> Any:
        """Plot the model's volatility against the market's, quote by quote. Returns the matplotlib axes.

        Normal and lognormal volatilities may share a report, so each component's are relative to its mean quote.
        """
        components = list(dict.fromkeys(fit.component for fit in self.fits))
        several = len(components) > 1
        ax = plot_axes(
            ax, "Calibration", "Quote", "Volatility over its component's mean" if several else "Volatility, %"
        )
        for component in components:
            rows = [
                (n, f.market_volatility, f.model_volatility)
                for n, f in enumerate(self.fits)
                if f.component == component
            ]
            numbers, market, model = np.array(rows).T
            scale = 1 / np.nanmean(market) if several else 100
            # Some room around the quotes, or an exact fit to flat ones would show its rounding.
            ax.update_datalim([(numbers[0], side * scale * np.nanmean(market)) for side in (0.99, 1.01)])
            (line,) = ax.plot(numbers, model * scale, marker=".", label=f"{component} model")
            ax.plot(numbers, market * scale, "o", fillstyle="none", color=line.get_color(), label=f"{component} market")
        ax.legend(ncols=len(components), fontsize="small")
        return ax

    def _table(self) -> Table:
        return Table(
            _COLUMNS, [(*astuple(fit)[:-1], fit.error * 1e4, fit.status) for fit in self.fits], notes=self.notes
        )

    def __repr__(self) -> str:
        return f"<qlx.CalibrationReport of {len(self.fits)} quotes, largest error {self.max_error * 1e4:.2g} bp>"


def combined(reports: Iterable[CalibrationReport]) -> CalibrationReport:
    listed = list(reports)
    return CalibrationReport(tuple(f for r in listed for f in r.fits), tuple(n for r in listed for n in r.notes))
