"""The engine for closed forms."""

from typing import Any

from qlx.core.methods.analytic.method import Analytic
from qlx.engines.base import Engine
from qlx.models.base import Model


class AnalyticEngine(Engine):
    """Closed forms under Gaussian models: swaps, caps, CMS coupons, FX and asset trades, and options with one date.

    Each is E[payoff 1{level > 0}] for sums of lognormal terms. That is exact with one factor (Black's and
    Jamshidian's formulas). Further factors are integrated by Gauss-Hermite quadrature until it converges, and
    `error_estimate` is its last change. A Bermudan is refused.

    `underlying` is the model's component for a stock option that names no asset, such as a `ql.VanillaOption`.
    """

    def __init__(self, model: Model, *, underlying: Any = None) -> None:
        super().__init__(model, Analytic(), underlying)
