"""Importance sampling for options that few paths exercise: a drift for the normals, found by cross-entropy."""

import numpy as np

from qlx.core.methods.monte_carlo.blocks import Block
from qlx.core.methods.monte_carlo.stages import Payoffs
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.brownian_bridge import BrownianBridge
from qlx.core.numerics.normals import Normals

_PILOT_PATHS = 2048
_RARE = 0.1
_ROUNDS = 8
_SMOOTH_SHAPES = 8


def find_shift(payoffs: Payoffs, key: tuple[int, ...], *, always: bool = False) -> Array | None:
    """The mean of the normals under the law that is proportional to the best exercise value; None if not needed.

    While hardly any path is in the money, the best tenth of the paths stand in for those that are.
    """
    simulator, shift = payoffs.simulator, None
    steps = len(simulator.times)
    if not steps or not simulator.factors:
        return None
    # Only smooth drifts, the first few shapes of a bridge, so that sampling noise stays small on a dense grid.
    shapes = BrownianBridge(simulator.times)(np.eye(steps, min(steps, _SMOOTH_SHAPES)))
    for attempt in range(_ROUNDS):
        normals = Normals(simulator.times, simulator.factors, _PILOT_PATHS, "antithetic", (*key, attempt))
        parts = []
        for number in range(normals.blocks):
            draws = normals.block(number)
            block = payoffs.block(draws if shift is None else draws + shift[..., None])
            parts.append((_best_exercise(payoffs, block), np.tensordot(shapes.T, block.normals, 1)))
        best, coordinates = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
        enough = (best > 0).mean() >= _RARE
        if shift is None and enough and not always:
            return None
        weights = np.maximum(best, 0.0) if enough else (best > np.quantile(best, 1 - _RARE)).astype(float)
        if not weights.any():
            return None
        if shift is not None and enough:
            logs = -np.tensordot(shapes.T @ shift, coordinates, 2)
            weights *= np.exp(logs - logs[weights > 0].max(), where=weights > 0, out=np.zeros_like(logs))
        weights /= weights.sum()
        mean = coordinates @ weights
        shift = shapes @ np.where(mean**2 > 4 * weights @ weights, mean, 0.0)
        if enough:
            return shift
    return None


def _best_exercise(payoffs: Payoffs, block: Block) -> Array:
    best, entered = np.full(block.size, -np.inf), block.total(payoffs.layout.entered)
    for k, decision in enumerate(payoffs.layout.decisions):
        best = np.maximum(best, payoffs.closed(block, k)[0] + entered)
        entered = entered - block.total(decision.lost)
    return best
