"""Public names, on their way into `qlx/__init__.py`."""

from qlx.calibration.asset_smiles import DeltaSmileQuote
from qlx.models.markov_functional.hybrids import (
    CrossCurrencyMarkovFunctional,
    EquityMarkovFunctional,
    FxMarkovFunctional,
)
from qlx.models.markov_functional.rates import MarkovFunctional

__all__ = [
    "CrossCurrencyMarkovFunctional",
    "DeltaSmileQuote",
    "EquityMarkovFunctional",
    "FxMarkovFunctional",
    "MarkovFunctional",
]
