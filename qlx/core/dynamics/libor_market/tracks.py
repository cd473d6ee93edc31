"""One curve of a `LiborSystem`, laid out on the steps of a simulation.

Level k is the state after k steps. It holds the rates that were live during step k, from number `first[k]` on.
"""

import numpy as np

from qlx.core.dynamics.libor_market.steps import Step
from qlx.core.dynamics.libor_market.system import GRACE, Curve, LiborSystem
from qlx.core.dynamics.simulation import Request
from qlx.core.errors import InputError
from qlx.core.numerics.arrays import Array

_NARROW = 0.1  # a standard deviation of ln x below which x is as good as normal


class Track:
    """What the simulator needs of one curve: its rates before `horizon`, which no later rate affects."""

    def __init__(self, system: LiborSystem, number: int, horizon: float, times: Array, roots: Array) -> None:
        self.curve = curve = system.curves[number]
        self.foreign, self.offset = number > 0, system.rows(number).start
        self.count = count = int(np.searchsorted(curve.nodes[:-1], horizon))
        self.first = [0, *np.searchsorted(curve.fixings[:count], times).tolist()]
        self.fixed_at = np.searchsorted(times, curve.fixings[:count], side="right").tolist()
        self.floors = 1 - curve.shares[:count]
        own = roots[:, self.offset : self.offset + count]
        quanto = roots[:, -1] * self.foreign
        ceiling = _ceiling(curve, own)
        self.steps = [
            Step(own[k, first:], quanto[k], self.floors[first:], system.corrected, ceiling)
            for k, first in enumerate(self.first[1:])
        ]
        self.spread_out = (own**2).sum(axis=(0, 2)).max(initial=0.0) > _NARROW**2
        self._summaries: dict[int, Array] = {}
        self._lengths = np.diff(curve.nodes)[:count]

    def summary(self, first: int) -> Array:
        """Weights on the rates after number `first`, for their level, slope and bend."""
        if first not in self._summaries:
            lengths = self._lengths[first + 1 :]
            result = np.zeros((3, lengths.size))
            if lengths.size:
                place = (np.cumsum(lengths) - lengths / 2) / lengths.sum()
                shapes = np.array([1.5 - place, 2 * place - 1, np.abs(4 * place - 2) - 1])[: lengths.size]
                result[: len(shapes)] = shapes / lengths.size
            self._summaries[first] = result
        return self._summaries[first]


def _ceiling(curve: Curve, roots: Array) -> float | None:
    """Lognormal rates explode on rare paths. This keeps the claims there from underflowing, if they could."""
    limit, sizes = min(500 / len(curve.shares), 30.0), np.linalg.norm(roots, axis=2)
    reach = 10 * np.sqrt((sizes**2).sum(axis=0)) + (sizes * np.cumsum(sizes, axis=1)).sum(axis=0)
    return float(np.exp(limit)) if (reach + np.log(curve.shares[: len(reach)]) > limit).any() else None


def check_reach(curve: Curve, request: Request) -> None:
    """Refuse a trade that looks past the schedule, or into a stub that is longer than a period."""
    maturities = [maturity for unit, maturity in request.deliveries if unit == curve.unit]
    curve.exposures(maturities)
    stub, first = curve.nodes[1], min(request.times, default=np.inf)
    if stub > np.diff(curve.nodes[1:]).max() + GRACE and any(first <= at < stub - GRACE for at in maturities):
        raise InputError(
            f"the trade depends on {curve.unit} rates in the {stub:.2f} years before the model's schedule starts, "
            "where they have no volatility; start the schedule within one period of the evaluation date"
        )
