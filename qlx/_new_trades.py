"""Public names, on their way into `qlx/__init__.py`."""

from qlx.bridge.observables import CouponPeriod, Observables
from qlx.instruments.bonds import CallableBond
from qlx.instruments.prdc import PrdcSwap
from qlx.instruments.structured import StructuredLeg, StructuredSwap

__all__ = ["CallableBond", "CouponPeriod", "Observables", "PrdcSwap", "StructuredLeg", "StructuredSwap"]
