"""Public names, on their way into `qlx/__init__.py`."""

from qlx.engines.schrager_pelsser import SchragerPelsserEngine
from qlx.instruments.asset_legs import AssetLinkedLeg
from qlx.instruments.asset_options import (
    CommodityForward,
    CommodityFutures,
    CommodityOption,
    CompositeOption,
    QuantoOption,
)
from qlx.instruments.inflation_options import CPICapFloor, YoYCapFloor
from qlx.models.commodity import CommodityBlackScholes
from qlx.models.equity import EquityBlackScholes
from qlx.models.hull_white import MultiFactorHullWhite
from qlx.models.inflation import InflationBlackScholes

__all__ = [
    "AssetLinkedLeg",
    "CPICapFloor",
    "CommodityBlackScholes",
    "CommodityForward",
    "CommodityFutures",
    "CommodityOption",
    "CompositeOption",
    "EquityBlackScholes",
    "InflationBlackScholes",
    "MultiFactorHullWhite",
    "QuantoOption",
    "SchragerPelsserEngine",
    "YoYCapFloor",
]
