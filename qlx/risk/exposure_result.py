"""The exposure profile of a netting set."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import QuantLib as ql

from qlx.core import checks
from qlx.core.errors import InputError, UnsupportedError
from qlx.core.methods.exposure.job import Party
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.normals import mean_and_error
from qlx.presentation import Column, Table, Tabular, plot_axes

_PROFILES = (
    "expected_exposure",
    "expected_negative_exposure",
    "discounted_expected_exposure",
    "discounted_expected_negative_exposure",
)
_LOSSES, _GAINS = 4, 5


class Exposure(Tabular):
    """Arrays over `dates`, and adjustments, in `currency`. With V the value net of collateral and D the deflator:

    `values` is V, as (paths, dates). Every other figure is a mean over paths, and `error_estimate(name)` gives its
    standard error. Negative exposures, `cva` and `dva` are positive numbers: the adjusted value is NPV - cva + dva.
    """

    def __init__(
        self,
        dates: Sequence[ql.Date],
        times: Sequence[float],
        currency: str,
        values: Array,
        means: Array,
        parties: tuple[Party | None, Party | None],
        *,
        real_world: bool,
        first_to_default: bool,
    ) -> None:
        self.dates, self.times, self.currency, self.values = list(dates), np.array(times), currency, values
        self._means, self._parties, self._real_world = means, parties, real_world
        self._rival = parties[1] if first_to_default else None

    @property
    def expected_exposure(self) -> Array:
        """E[max(V, 0)]."""
        return self._mean("expected_exposure")

    @property
    def expected_negative_exposure(self) -> Array:
        """E[max(-V, 0)]."""
        return self._mean("expected_negative_exposure")

    @property
    def discounted_expected_exposure(self) -> Array:
        """E[D max(V, 0)]: today's value of an option on the netting set."""
        return self._mean("discounted_expected_exposure")

    @property
    def discounted_expected_negative_exposure(self) -> Array:
        """E[D max(-V, 0)]."""
        return self._mean("discounted_expected_negative_exposure")

    @property
    def discounted_exposure_at_default(self) -> Array:
        """The discounted expected exposure, given that the counterparty defaults in the period up to each date."""
        return self._mean("discounted_exposure_at_default")

    @property
    def cva(self) -> float:
        """(1 - recovery) sum_k E[D max(V, 0) at date k, if the counterparty defaults since date k - 1]."""
        return float(self._mean("cva"))

    @property
    def dva(self) -> float:
        """The same for our own default, on max(-V, 0)."""
        return float(self._mean("dva"))

    @property
    def independent_cva(self) -> float:
        """The CVA without wrong-way risk: the discounted expected exposure, weighted by the counterparty's curve."""
        return float(self._mean("independent_cva"))

    def potential_future_exposure(self, quantile: float = 0.95) -> Array:
        """That quantile of max(V, 0) on each date."""
        return np.maximum(np.quantile(self.values, checks.number(quantile, "quantile", low=0.0, high=1.0), axis=0), 0.0)

    def error_estimate(self, name: str) -> Any:
        """The standard error of the figure called `name`, such as "cva". A regression's own error is not in it."""
        names = (*_PROFILES, "discounted_exposure_at_default", "cva", "dva", "independent_cva")
        return mean_and_error(self._replications(checks.choice(name, "name", names)))[1][()]

    def plot(self, *, ax: Any = None, quantile: float | None = 0.95, discounted: bool = False) -> Any:
        """Draw the profiles on matplotlib axes, and return those. It needs the plot extra.

        By default: expected exposures and the PFE at `quantile`, if any. With `discounted`: the discounted ones and,
        given a counterparty, the exposure at its default, which shows the wrong-way risk.
        """
        lines = {"Expected exposure": _PROFILES[2 * checks.flag(discounted, "discounted")]}
        lines["Expected negative"] = _PROFILES[2 * discounted + 1]
        if discounted and self._parties[0]:
            lines["Given counterparty default"] = "discounted_exposure_at_default"
        curves = {
            label: (-self._mean(name) if "negative" in name else self._mean(name), self.error_estimate(name))
            for label, name in lines.items()
        }
        peak = None if discounted or quantile is None else self.potential_future_exposure(quantile)
        title = "Discounted exposure" if discounted else "Real-world exposure" if self._real_world else "Exposure"
        ax = plot_axes(ax, title, "Years", self.currency)
        for label, (mean, error) in curves.items():
            (line,) = ax.plot(self.times, mean, label=label)
            ax.fill_between(self.times, mean - 2 * error, mean + 2 * error, color=line.get_color(), alpha=0.2, lw=0)
        if peak is not None and quantile is not None:
            ax.plot(self.times, peak, "--", label=f"PFE, {100 * quantile:g}%")
        ax.axhline(0.0, color="black", linewidth=0.5)
        ax.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=3, frameon=False, fontsize="small")
        return ax

    def __repr__(self) -> str:
        return f"<qlx.Exposure in {self.currency}, {len(self.values):,} paths, {len(self.dates)} dates>"

    def _mean(self, name: str) -> Array:
        return self._replications(name).mean(axis=-1)

    def _replications(self, name: str) -> Array:
        if self._real_world and name not in _PROFILES[:2]:
            raise UnsupportedError(f"{name} is a price, which real-world paths cannot give; use the pricing model")
        if name in _PROFILES:
            return self._means[_PROFILES.index(name)]
        if (party := self._parties[name == "dva"]) is None:
            raise InputError(f"{name} needs simulate_exposure(..., {'own' if name == 'dva' else 'counterparty'}=...)")
        losses = party.expected_losses(self._rival)
        if name == "independent_cva":
            return losses @ self._means[2]
        if name == "discounted_exposure_at_default":
            possible = (losses > 0)[:, None]
            return np.where(possible, self._means[_LOSSES] / np.where(possible, losses[:, None], 1.0), self._means[2])
        return self._means[_GAINS if name == "dva" else _LOSSES].sum(axis=0)

    def _table(self) -> Table:
        headings = ("EE", "ENE", "Discounted EE", "Discounted ENE")[: 2 if self._real_world else 4]
        columns = [(name, heading, self._mean(name)) for name, heading in zip(_PROFILES, headings, strict=False)]
        errors = _PROFILES[0 if self._real_world else 2]
        columns.append((f"{errors}_error", f"{headings[-2]} error", self.error_estimate(errors)))
        columns.append(("pfe_95", "PFE 95%", self.potential_future_exposure()))
        summary = [("Currency", self.currency), ("Paths", f"{len(self.values):,}")]
        for party, name, row in zip(self._parties, ("cva", "dva"), (_LOSSES, _GAINS), strict=True):
            if party:
                columns.append((name, name.upper(), self._means[row].mean(axis=-1)))
                summary.append((name.upper(), f"{self._mean(name):,.2f} +/- {self.error_estimate(name):,.2f}"))
        rows = zip([date.to_date() for date in self.dates], *(values.tolist() for *_, values in columns), strict=True)
        return Table([Column("date", "Date"), *(Column(*item[:2], "z,.2f") for item in columns)], list(rows), summary)
