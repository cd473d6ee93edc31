"""What a method takes and returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from qlx.core.contracts.contract import Contract
from qlx.core.contracts.expressions import Market
from qlx.core.numerics.arrays import Array


class Gap(NamedTuple):
    """The most that an exercise rule loses for the option's owner, its standard error, and our side of the option."""

    size: float
    error: float
    position: float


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
    gap: Gap | None = None


class Method(Protocol):
    """A frozen, picklable numerical method."""

    def __call__(self, contract: Contract, dynamics: Any, market: Market) -> Valuation: ...
