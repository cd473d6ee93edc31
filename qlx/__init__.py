"""qlx: cross-currency and hybrid models, with engines that plug into QuantLib instruments.

The names below are the public interface. Submodules, and names that start with an underscore, are internal.
"""

from qlx._new_credit import *  # noqa: F403
from qlx._new_history import *  # noqa: F403
from qlx._new_hybrids import *  # noqa: F403
from qlx._new_lmm import *  # noqa: F403
from qlx._new_markov import *  # noqa: F403
from qlx._new_monte_carlo import *  # noqa: F403
from qlx._new_trades import *  # noqa: F403
from qlx.bridge.install import install, uninstall
from qlx.calibration.report import CalibrationReport
from qlx.calibration.targets import OptionQuote
from qlx.core.errors import CalibrationError, InputError, MissingFixingError, QlxError, QlxWarning, UnsupportedError
from qlx.core.methods.rollback.hagan import HaganScheme
from qlx.engines.analytic import AnalyticEngine
from qlx.engines.finite_differences import FdEngine
from qlx.engines.result import Result
from qlx.engines.rollback import RollbackEngine
from qlx.instruments.rate_options import DigitalCapFloor, ZeroBondOption
from qlx.instruments.swap_options import CancellableSwap, SwapOption
from qlx.models.cross_asset import CrossAssetModel
from qlx.models.fx import FxBlackScholes
from qlx.models.lgm import LinearGaussMarkov
from qlx.models.parameters import PiecewiseConstant
from qlx.risk.report import RiskReport, risk_report

__version__ = "0.1.0"

__all__ = [
    "AnalyticEngine",
    "CalibrationError",
    "CalibrationReport",
    "CancellableSwap",
    "CrossAssetModel",
    "DigitalCapFloor",
    "FdEngine",
    "FxBlackScholes",
    "HaganScheme",
    "InputError",
    "LinearGaussMarkov",
    "MissingFixingError",
    "OptionQuote",
    "PiecewiseConstant",
    "QlxError",
    "QlxWarning",
    "Result",
    "RiskReport",
    "RollbackEngine",
    "SwapOption",
    "UnsupportedError",
    "ZeroBondOption",
    "install",
    "risk_report",
    "uninstall",
]
