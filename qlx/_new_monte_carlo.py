"""Exports of the Monte Carlo engine."""

from qlx.core.methods.monte_carlo.stages import PathState
from qlx.engines.lsm import LsmEngine
from qlx.engines.simulation import SimulatedPaths, simulate_paths
from qlx.instruments.path_dependent import RangeAccrualLeg, TargetRedemptionSwap

__all__ = ["LsmEngine", "PathState", "RangeAccrualLeg", "SimulatedPaths", "TargetRedemptionSwap", "simulate_paths"]
