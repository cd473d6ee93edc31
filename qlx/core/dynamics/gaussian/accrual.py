"""A period's overnight growth, from a term rate that is observed once."""

import numpy as np

from qlx.core.dynamics.gaussian.state import GaussianState
from qlx.core.errors import UnsupportedError

_PIECES = 64
_LARGEST_POWER = 10.0


def matched_law(state: GaussianState, currency: str, seen: float, start: float, end: float) -> tuple[float, float]:
    """p and c with which exp(p ln g + c) has the law of the period's growth, if g is its term growth at `seen`."""
    edges = np.linspace(start, end, _PIECES + 1)
    loadings = state.loadings([currency] * (_PIECES + 1), [start, *(edges[1:] + edges[:-1]) / 2])
    loadings -= state.loading(currency, end)
    variance = float(np.einsum("ti,tij,tj->", loadings, state.step_covariances(edges), loadings))
    observed = float(loadings[0] @ state.covariance(seen)[0] @ loadings[0])
    if variance > _LARGEST_POWER**2 * observed + 1e-30:
        raise UnsupportedError(
            f"the {currency} rate has next to no volatility for {seen:.2f} years and some after, so a lattice cannot "
            "price an option on its overnight rate then; use AnalyticEngine or LsmEngine"
        )
    power = (variance / observed) ** 0.5 if observed > 0 else 1.0
    return power, (power - power**2) * observed / 2
