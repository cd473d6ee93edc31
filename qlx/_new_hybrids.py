"""Public names, on their way into `qlx/__init__.py`."""

from qlx.engines.schrager_pelsser import SchragerPelsserEngine
from qlx.models.equity import EquityBlackScholes
from qlx.models.hull_white import MultiFactorHullWhite

__all__ = ["EquityBlackScholes", "MultiFactorHullWhite", "SchragerPelsserEngine"]
