"""Public names, on their way into `qlx/__init__.py`."""

from qlx.models.credit import BlackKarasinskiCredit, HullWhiteCredit
from qlx.models.fx_jumps import FxJumps
from qlx.risk.defaults import simulate_defaults
from qlx.risk.exposure import simulate_exposure
from qlx.risk.exposure_result import Exposure
from qlx.risk.exposure_terms import Collateral, NettingSet

__all__ = [
    "BlackKarasinskiCredit",
    "Collateral",
    "Exposure",
    "FxJumps",
    "HullWhiteCredit",
    "NettingSet",
    "simulate_defaults",
    "simulate_exposure",
]
