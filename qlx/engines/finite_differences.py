"""The PDE engine."""

from typing import Any

from qlx.core import checks
from qlx.core.methods.pde.method import FiniteDifferences
from qlx.engines.lattice import LatticeEngine
from qlx.models.base import Model


class FdEngine(LatticeEngine):
    """ADI finite differences for Gaussian models, in one to four factors. It takes the rollback's trades.

    Between the trade's dates, deflated values V solve dV/dt + tr(C'(t) Hess V) / 2 = 0, where C is the covariance of
    the model's state. The axes are decorrelated, so correlations near 1 or -1 converge as others do. The scheme is
    Hundsdorfer-Verwer, with fully implicit steps after each date to damp its kink.

    `accuracy`, from 0.5 to 8, multiplies the nodes on each axis and the time steps; the error falls with its square.
    `underlying` is the model's component for a stock option that names no asset.
    """

    def __init__(self, model: Model, *, accuracy: float = 1.0, underlying: Any = None) -> None:
        super().__init__(model, FiniteDifferences(checks.number(accuracy, "accuracy", low=0.5, high=8.0)), underlying)
