"""Netting sets and collateral agreements."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import QuantLib as ql

from qlx.bridge import terms
from qlx.bridge.dates import to_time
from qlx.core import checks
from qlx.core.methods.exposure.collateral import Margin

MAX_TRADES = 100_000
_TWO_WEEKS = ql.Period(2, ql.Weeks)


class Collateral:
    """Cash margin in the model's currency.

    The counterparty posts the value of the netting set above `threshold`. We post what we owe above `own_threshold`,
    by default the same; `math.inf` makes the agreement one-way. A call smaller than `minimum_transfer` is not made.
    `independent_amount` is held besides (posted, if negative). The collateral held on an exposure date is what was
    called one `margin_period_of_risk`, in calendar time, before it.
    """

    def __init__(
        self,
        *,
        threshold: float = 0.0,
        own_threshold: float | None = None,
        minimum_transfer: float = 0.0,
        independent_amount: float = 0.0,
        margin_period_of_risk: ql.Period = _TWO_WEEKS,
    ) -> None:
        self._amounts = (
            _threshold(threshold, "threshold"),
            _threshold(threshold if own_threshold is None else own_threshold, "own_threshold"),
            checks.number(minimum_transfer, "minimum_transfer", low=0.0),
            checks.number(independent_amount, "independent_amount"),
        )
        self._period = terms.period(margin_period_of_risk, "margin_period_of_risk", most=1.0)

    def _margin(self, dates: Sequence[ql.Date], today: int) -> Margin:
        return Margin(*self._amounts, tuple(max(to_time(date - self._period, today), 0.0) for date in dates))


def _threshold(value: Any, name: str) -> float:
    return math.inf if isinstance(value, float) and value == math.inf else checks.number(value, name, low=0.0)


@dataclass(frozen=True, eq=False)
class NettingSet:
    """Trades that are closed out together. The fields are as in `simulate_exposure`, whose own stand in for None."""

    trades: Any
    _: KW_ONLY
    counterparty: Any = None
    collateral: Collateral | None = None

    def __post_init__(self) -> None:
        named = isinstance(self.trades, Mapping)
        listed = checks.sequence(self.trades.items() if named else self.trades, "trades", most=MAX_TRADES)
        object.__setattr__(self, "trades", dict(listed) if named else listed)
