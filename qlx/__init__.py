"""qlx: cross-currency and hybrid models, with engines that plug into QuantLib instruments.

The names below are the public interface. Submodules, and names that start with an underscore, are internal.
"""

from qlx.bridge.install import install, uninstall
from qlx.bridge.observables import CouponPeriod, Observables
from qlx.calibration.asset_smiles import DeltaSmileQuote
from qlx.calibration.report import CalibrationReport
from qlx.calibration.targets import OptionQuote
from qlx.core.errors import CalibrationError, InputError, MissingFixingError, QlxError, QlxWarning, UnsupportedError
from qlx.core.methods.monte_carlo.stages import PathState
from qlx.core.methods.rollback.hagan import HaganScheme
from qlx.engines.analytic import AnalyticEngine
from qlx.engines.finite_differences import FdEngine
from qlx.engines.lsm import LsmEngine
from qlx.engines.result import Result
from qlx.engines.rollback import RollbackEngine
from qlx.engines.schrager_pelsser import SchragerPelsserEngine
from qlx.engines.simulation import SimulatedPaths, simulate_paths
from qlx.instruments.asset_legs import AssetLinkedLeg
from qlx.instruments.asset_options import (
    CommodityForward,
    CommodityFutures,
    CommodityOption,
    CompositeOption,
    QuantoOption,
)
from qlx.instruments.bonds import CallableBond
from qlx.instruments.inflation_options import CPICapFloor, YoYCapFloor
from qlx.instruments.path_dependent import RangeAccrualLeg, TargetRedemptionSwap
from qlx.instruments.prdc import PrdcSwap
from qlx.instruments.rate_options import DigitalCapFloor, ZeroBondOption
from qlx.instruments.structured import StructuredLeg, StructuredSwap
from qlx.instruments.swap_options import CancellableSwap, SwapOption
from qlx.models.commodity import CommodityBlackScholes
from qlx.models.credit import BlackKarasinskiCredit, HullWhiteCredit
from qlx.models.cross_asset import CrossAssetModel
from qlx.models.equity import EquityBlackScholes
from qlx.models.fx import FxBlackScholes
from qlx.models.fx_jumps import FxJumps
from qlx.models.historical.calibration import calibrate_to_history
from qlx.models.historical.report import HistoricalReport, TermPremiumReport
from qlx.models.historical.series import History
from qlx.models.hull_white import MultiFactorHullWhite
from qlx.models.inflation import InflationBlackScholes
from qlx.models.lgm import LinearGaussMarkov
from qlx.models.libor_market.cross_currency import CrossCurrencyLmm
from qlx.models.libor_market.rates import LiborMarketModel
from qlx.models.markov_functional.hybrids import (
    CrossCurrencyMarkovFunctional,
    EquityMarkovFunctional,
    FxMarkovFunctional,
)
from qlx.models.markov_functional.rates import MarkovFunctional
from qlx.models.parameters import PiecewiseConstant
from qlx.models.real_world import RealWorldModel
from qlx.processes.state_process import StateProcess
from qlx.risk.adjoint import AdjointGreeks, adjoint_greeks
from qlx.risk.defaults import simulate_defaults
from qlx.risk.exposure import simulate_exposure
from qlx.risk.exposure_result import Exposure
from qlx.risk.exposure_terms import Collateral, NettingSet
from qlx.risk.report import RiskReport, risk_report
from qlx.termstructures.implied import ImpliedBlackVolatility, ImpliedForwardCurve, ImpliedYieldCurve

__version__ = "0.1.0"

__all__ = [
    "AdjointGreeks",
    "AnalyticEngine",
    "AssetLinkedLeg",
    "BlackKarasinskiCredit",
    "CPICapFloor",
    "CalibrationError",
    "CalibrationReport",
    "CallableBond",
    "CancellableSwap",
    "Collateral",
    "CommodityBlackScholes",
    "CommodityForward",
    "CommodityFutures",
    "CommodityOption",
    "CompositeOption",
    "CouponPeriod",
    "CrossAssetModel",
    "CrossCurrencyLmm",
    "CrossCurrencyMarkovFunctional",
    "DeltaSmileQuote",
    "DigitalCapFloor",
    "EquityBlackScholes",
    "EquityMarkovFunctional",
    "Exposure",
    "FdEngine",
    "FxBlackScholes",
    "FxJumps",
    "FxMarkovFunctional",
    "HaganScheme",
    "HistoricalReport",
    "History",
    "HullWhiteCredit",
    "ImpliedBlackVolatility",
    "ImpliedForwardCurve",
    "ImpliedYieldCurve",
    "InflationBlackScholes",
    "InputError",
    "LiborMarketModel",
    "LinearGaussMarkov",
    "LsmEngine",
    "MarkovFunctional",
    "MissingFixingError",
    "MultiFactorHullWhite",
    "NettingSet",
    "Observables",
    "OptionQuote",
    "PathState",
    "PiecewiseConstant",
    "PrdcSwap",
    "QlxError",
    "QlxWarning",
    "QuantoOption",
    "RangeAccrualLeg",
    "RealWorldModel",
    "Result",
    "RiskReport",
    "RollbackEngine",
    "SchragerPelsserEngine",
    "SimulatedPaths",
    "StateProcess",
    "StructuredLeg",
    "StructuredSwap",
    "SwapOption",
    "TargetRedemptionSwap",
    "TermPremiumReport",
    "UnsupportedError",
    "YoYCapFloor",
    "ZeroBondOption",
    "adjoint_greeks",
    "calibrate_to_history",
    "install",
    "risk_report",
    "simulate_defaults",
    "simulate_exposure",
    "simulate_paths",
    "uninstall",
]
