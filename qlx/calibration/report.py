"""Market against model, after a calibration."""

import math
from collections.abc import Iterable
from dataclasses import dataclass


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


@dataclass(frozen=True)
class CalibrationReport:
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

    def __str__(self) -> str:
        header = ("Component", "Instrument", "Market price", "Model price", "Market vol", "Model vol", "Error, bp", "")
        rows = [header] + [
            (
                fit.component,
                fit.instrument,
                f"{fit.market_price:.8g}",
                f"{fit.model_price:.8g}",
                f"{fit.market_volatility:.4%}",
                f"{fit.model_volatility:.4%}",
                f"{fit.error * 1e4:z.4f}",
                "" if fit.status == "fitted" else fit.status,
            )
            for fit in self.fits
        ]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, "<<>>>>><", widths, strict=True))
            for row in rows
        ]
        return "\n".join([*(line.rstrip() for line in lines), *self.notes])


def combined(reports: Iterable[CalibrationReport]) -> CalibrationReport:
    listed = list(reports)
    return CalibrationReport(tuple(f for r in listed for f in r.fits), tuple(n for r in listed for n in r.notes))
