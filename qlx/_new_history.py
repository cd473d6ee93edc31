"""Exports of the real-world measure and historical calibration."""

from qlx.models.real_world import RealWorldModel

__all__ = ["RealWorldModel"]
