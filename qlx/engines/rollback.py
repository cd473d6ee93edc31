"""The lattice engine."""

from typing import Any

from qlx.core import checks
from qlx.core.methods.rollback.hagan import HaganScheme
from qlx.core.methods.rollback.method import Rollback
from qlx.engines.lattice import LatticeEngine
from qlx.models.base import Model


class RollbackEngine(LatticeEngine):
    """Backward induction, V(k) = max(exercise value, E[V(k + 1)]), on a lattice of one, two or three factors.

    Only the factors on which the trade depends count, so the model may have more. The lattice has the trade's own
    dates and no others.

    `accuracy`, from 0.5 to 8, multiplies the number of nodes on each axis. The default is good to 0.002 bp of notional
    in one factor and 0.05 bp in three. `scheme="hagan"`, or a `HaganScheme`, selects Hagan's one-factor scheme as
    published. `underlying` is the model's component for a stock option that names no asset.
    """

    def __init__(
        self, model: Model, *, accuracy: float = 1.0, scheme: str | HaganScheme = "spectral", underlying: Any = None
    ) -> None:
        if not isinstance(scheme, HaganScheme):
            hagan = HaganScheme() if checks.choice(scheme, "scheme", ("spectral", "hagan")) == "hagan" else None
        else:
            hagan = scheme
        super().__init__(model, Rollback(checks.number(accuracy, "accuracy", low=0.5, high=8.0), hagan), underlying)
