import os

# Tests run in several processes, so BLAS threads would only compete with them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from pathlib import Path

import pytest
import QuantLib as ql

import qlx
from tests.reference import TODAY, Market


@pytest.fixture(autouse=True)
def _quantlib_settings():
    settings = ql.Settings.instance()
    settings.evaluationDate = TODAY
    yield
    qlx.uninstall()
    settings.evaluationDate = TODAY
    settings.includeReferenceDateEvents = False
    settings.includeTodaysCashFlows = None
    ql.IborCoupon.createAtParCoupons()
    ql.IndexManager.instance().clearHistories()


@pytest.fixture
def market():
    return Market()


@pytest.fixture
def snapshot():
    """ORE's example EUR/USD quotes of 2025-09-30, from `QLX_SNAPSHOT` or beside the checkout."""
    path = Path(os.environ.get("QLX_SNAPSHOT") or Path(__file__).parents[2] / "shared/market/eurusd-2025-09-30.txt")
    if not path.exists():
        pytest.skip("the EUR/USD market snapshot is not present; set QLX_SNAPSHOT to its path")
    return path
