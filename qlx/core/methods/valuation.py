"""What a method takes and returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from qlx.core.contracts.contract import Contract
from qlx.core.contracts.expressions import Market
from qlx.core.numerics.arrays import Array


@dataclass(frozen=True)
class Valuation:
    """Values in the model's currency.

    `error` and `probabilities` (of first exercise at each right, risk-neutral) may be given as picklable functions,
    to be called only if someone asks. `details` holds what only some methods produce.
    """

    npv: float
    underlying: float
    option: float
    error: float | Callable[[], float]
    probabilities: Array | Callable[[], Array]
    details: Mapping[str, Any] = field(default_factory=dict)


class Method(Protocol):
    """A frozen, picklable numerical method."""

    def __call__(self, contract: Contract, dynamics: Any, market: Market) -> Valuation: ...
