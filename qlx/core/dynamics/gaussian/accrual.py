"""A period's overnight growth, from a term rate that is observed once.

Up to the period's start the two move alike. So the term rate has the growth's law, seen from any earlier date, if it is
observed when it has gained the same variance within the period.
"""

import numpy as np

from qlx.core.dynamics.gaussian.state import GaussianState
from qlx.core.errors import UnsupportedError

_PIECES = 256


def matching_time(state: GaussianState, currency: str, start: float, end: float) -> float:
    times = np.linspace(start, end, _PIECES + 1)
    loadings = state.loadings([currency] * (_PIECES + 1), [start, *(times[1:] + times[:-1]) / 2])
    loadings -= state.loading(currency, end)
    steps = state.step_covariances(times)[1:]
    wanted = float(np.einsum("ti,tij,tj->", loadings[1:], steps, loadings[1:]))
    gained = np.cumsum([0.0, *(steps @ loadings[0] @ loadings[0])])
    if wanted > gained[-1] + 1e-30:
        raise UnsupportedError(
            f"from {start:.2f} to {end:.2f} years the {currency} overnight rate varies more than the term rate, so a "
            "lattice cannot price an option on it; use AnalyticEngine or LsmEngine"
        )
    return round(float(np.interp(wanted, gained, times)), 10) if wanted > 0 else (2 * start + end) / 3
