"""The frozen model: displaced forward rates on a tenor grid for each currency, and one lognormal FX driver.

Rate j, with accrual τ and displacement α, enters only through its growth relative to today's,

    g_j = (1 + τ L_j) / (1 + τ L_j(0)) = 1 - s_j + x_j,    x_j = τ (L_j + α) / (1 + τ L_j(0)),

where x_j is lognormal, starts at the share s_j and stops at the rate's fixing. A deterministic basis cancels in g_j.
The domestic claim on node n of the grid is the product of 1 / g_j over j < n. The foreign one is that of the foreign
rates times Y, the deflated foreign rolling account, whose volatility is that of the next forward FX rate. Between
nodes, claims are linear in the maturity. So every claim is a positive martingale, before its maturity and after.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qlx.core.errors import InputError
from qlx.core.numerics.arrays import Array

SCHEMES = ("log-euler", "predictor-corrector")
GRACE = 14.5 / 365  # a date this soon after the last node counts as on it
_NEGLIGIBLE_DRIFT = 5e-4


@dataclass(frozen=True, eq=False)
class Curve:
    """Rate j runs from `nodes[j]` to `nodes[j + 1]`. Rate 0 is the stub from today, which is fixed already."""

    unit: str
    nodes: Array
    fixings: Array
    shares: Array
    discounts: Array  # to the nodes, today

    def exposures(self, maturities: "Sequence[float] | Array") -> Array:
        """The part of each rate's period that lies before each maturity: (maturities, rates)."""
        late = max(maturities, default=0.0) - self.nodes[-1]
        if late > GRACE:
            raise InputError(
                f"the trade needs {self.unit} rates up to {late * 365:,.0f} days after the model's schedule ends; "
                "extend the schedule"
            )
        return np.clip((np.array(maturities)[:, None] - self.nodes[:-1]) / np.diff(self.nodes), 0.0, 1.0)

    def node_weights(self, maturities: "Sequence[float] | Array") -> Array:
        """The claim on each maturity as a sum of those on the nodes: (maturities, nodes)."""
        return -np.diff(self.exposures(maturities), prepend=1.0, append=0.0)


@dataclass(frozen=True, eq=False)
class LiborSystem:
    """The domestic curve and perhaps a foreign one. The variables are their rates in order and then, with two, ln Y.

    Period p ends at `times[p]`. Within it the variables have constant volatilities, and `roots[p]`, (variables,
    factors), is a root of their covariance over the whole period. `scheme` None leaves the choice to `corrected`.
    """

    curves: tuple[Curve, ...]
    times: Array
    roots: Array
    scheme: str | None = None

    @property
    def currency(self) -> str:
        return self.curves[0].unit

    def rows(self, curve: int) -> slice:
        """The variables that are the rates of a curve."""
        start = sum(len(item.shares) for item in self.curves[:curve])
        return slice(start, start + len(self.curves[curve].shares))

    def elapsed(self, times: "Sequence[float] | Array") -> Array:
        """The part of each period that lies before each time: (times, periods)."""
        lengths = np.diff(self.times, prepend=0.0)
        return np.clip((np.array(times)[:, None] - self.times) / lengths + 1, 0.0, 1.0)

    @cached_property
    def corrected(self) -> bool:
        """Whether steps take a corrector: by default, unless no drift is large enough for it to matter."""
        if self.scheme is not None:
            return self.scheme == "predictor-corrector"
        sizes = np.linalg.norm(self.roots, axis=2)
        parts = [(sizes[:, self.rows(c)], curve.shares) for c, curve in enumerate(self.curves)]
        return any((own * np.cumsum(own * shares, axis=1)).max() > _NEGLIGIBLE_DRIFT for own, shares in parts)
