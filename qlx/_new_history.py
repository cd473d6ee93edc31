"""Exports of the real-world measure and historical calibration."""

from qlx.models.historical.calibration import calibrate_to_history
from qlx.models.historical.report import HistoricalReport, TermPremiumReport
from qlx.models.historical.series import History
from qlx.models.real_world import RealWorldModel

__all__ = ["HistoricalReport", "History", "RealWorldModel", "TermPremiumReport", "calibrate_to_history"]
