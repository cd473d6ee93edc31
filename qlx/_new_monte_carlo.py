"""Exports of the Monte Carlo engine."""

from qlx.core.methods.monte_carlo.stages import PathState
from qlx.engines.lsm import LsmEngine

__all__ = ["LsmEngine", "PathState"]
