"""Requests whose exposure would look plausible and be wrong."""

import warnings
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from qlx.core.contracts.expressions import monomials, priced
from qlx.core.errors import QlxWarning, UnsupportedError
from qlx.core.methods.exposure.positions import Position
from qlx.core.methods.exposure.scene import Grid

_FARTHEST_DRIFT = 1.0  # standard deviations


def check_resets(position: Position, jumping: set[str], times: Sequence[float], *, drawn: bool) -> None:
    """Refuse a reset that is fixed after a party's jump and settled by the close-out, as if that party still paid.

    A reset is a price that sets both a payment by then and a later one. Defaults fall on `times`, unless `drawn`.
    """
    payments = defaultdict(list)
    for flow in position.contract.flows:
        for unit, fixed in {key for term in monomials([flow.amount]) for key in priced(term)}:
            if unit in jumping:
                payments[fixed].append(flow.time)
    for fixed, paid in payments.items():
        closed = next(iter(times[bisect_left(times, fixed) :]), -1.0)
        if min(paid) <= closed < max(paid) and (drawn or fixed == closed):
            remedy = 'use defaults="hazard"' if drawn else "move that date a day earlier"
            raise UnsupportedError(
                f"{position.label} resets to the FX rate and settles by the exposure date in {closed:.2f} years, so a "
                f"party whose default moves that rate would be taken to pay for its own jump; {remedy}"
            )


def warn_of_drift(grid: Grid) -> None:
    """Regressions are trained on risk-neutral paths, which cover real-world ones only if those stay near."""
    deviations = np.sqrt(np.maximum(np.diagonal(grid.covariances, axis1=1, axis2=2), 1e-300))
    if (drift := float((np.abs(grid.drifts) / deviations)[1:].max(initial=0.0))) > _FARTHEST_DRIFT:
        message = (
            f"the real-world paths drift {drift:.1f} standard deviations from those on which regressions are trained, "
            "so the PFE of callable trades may be several percent low, or more"
        )
        warnings.warn(message, QlxWarning, stacklevel=4)
