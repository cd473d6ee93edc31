"""Public names, on their way into `qlx/__init__.py`."""

from qlx.bridge.observables import CouponPeriod, Observables
from qlx.instruments.bonds import CallableBond
from qlx.instruments.prdc import PrdcSwap
from qlx.instruments.structured import StructuredLeg, StructuredSwap
from qlx.processes.state_process import StateProcess
from qlx.termstructures.implied import ImpliedBlackVolatility, ImpliedForwardCurve, ImpliedYieldCurve

__all__ = [
    "CallableBond",
    "CouponPeriod",
    "ImpliedBlackVolatility",
    "ImpliedForwardCurve",
    "ImpliedYieldCurve",
    "Observables",
    "PrdcSwap",
    "StateProcess",
    "StructuredLeg",
    "StructuredSwap",
]
