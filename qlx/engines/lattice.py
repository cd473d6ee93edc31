"""What the two lattice engines share: pictures of the exercise boundary and of convergence."""

from dataclasses import replace
from typing import Any

import numpy as np

from qlx.bridge.dates import to_date
from qlx.bridge.trades import Trade, read_trade
from qlx.core.contracts.expressions import Expression, Today, call, monomials, price
from qlx.core.errors import InputError
from qlx.core.methods.rollback.boundary import boundary_quantiles
from qlx.core.methods.rollback.method import Rollback
from qlx.engines.base import Engine
from qlx.presentation import plot_axes

_ACCURACIES = (0.5, 0.6, 0.7, 0.85, 1.0, 1.2, 1.5)


class LatticeEngine(Engine):
    _method: Rollback

    def plot_convergence(self, instrument: Any, *, ax: Any = None) -> Any:
        """Plot the value against `accuracy`, from half to 1.5 times this engine's. Returns the matplotlib axes."""
        job = self.freeze(instrument)
        accuracies = sorted({max(factor * self._method.accuracy, 0.5) for factor in _ACCURACIES})
        values = np.array([replace(job, _method=replace(self._method, accuracy=a)).price().npv for a in accuracies])
        ax = plot_axes(ax, "Convergence", "Accuracy", f"Value less {values[-1]:,.8g} {job._currency}")
        ax.plot(accuracies, values - values[-1], marker="o")
        return ax

    def plot_exercise_boundary(self, instrument: Any, *, ax: Any = None) -> Any:
        """Plot where exercise begins on each date. Returns the matplotlib axes.

        A trade in one currency, or with one factor, is shown by the continuous zero rate to its end, and any other by
        the price of its first other currency or asset. With several factors the boundary is a surface, and a band
        spans the middle 80% of its probability.
        """
        job = self.freeze(instrument)
        contract, today = job._contract, job._today
        if not contract.rights:
            raise InputError("the trade has no exercise date left, so it has no boundary")
        currency = job._currency if job._currency in contract.units else contract.units[0]
        schedule, lattice = self._method.lattice(contract, job._dynamics, job._market)
        others = [unit for unit in contract.units if unit != currency and len(lattice.shape(0)) > 1]
        other, end = next(iter(others), None), contract.horizon

        def observable(time: float) -> Expression:
            if other:
                return price(other, currency, time)
            return call("log", price(currency, currency, time, end)) * (-100 / max(end - time, 1e-9))

        quotes = {q for item in monomials(observable(right.time) for right in contract.rights) for q, _ in item.quotes}
        market: dict[Today, float] = {q: self._model._prices(q.source, [q.time], today)[0] for q in quotes}
        found = boundary_quantiles(schedule, lattice, {**job._market, **market}, observable)
        label = f"{currency} per {other}" if other else f"{currency} zero rate to {to_date(end, today).ISO()}, %"
        ax = plot_axes(ax, "Exercise boundary", "Exercise date", label)
        dates, levels = [to_date(time, today).to_date() for time in found], np.reshape([*found.values()], (-1, 3)).T
        (line,) = ax.plot(dates, levels[1], marker="o" if len(dates) < 60 else "")
        ax.fill_between(dates, levels[0], levels[2], color=line.get_color(), alpha=0.2, linewidth=0)
        return ax

    def _read(self, instrument: Any) -> Trade:
        terms = instrument, self._model._currency, self._underlying
        trade = read_trade(*terms, lattice_times=())
        return read_trade(*terms, lattice_times=self._model._matching_times(trade)) if trade.reader.matched else trade
