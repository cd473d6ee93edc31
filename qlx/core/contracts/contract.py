"""Cash flows, exercise rights, and the contract that holds them."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

from qlx.core.contracts.expressions import Claim, Expression, Today, claim, monomials, today
from qlx.core.errors import UnsupportedError

T = TypeVar("T")
# What is fixed this shortly before an exercise date counts as a fixing lag, and not as path dependence.
FIXING_LAG = 10.5 / 365


@dataclass(frozen=True, eq=False)
class CashFlow:
    """`amount` of `unit`, received at `time` (paid, if negative). `start` opens the period that it belongs to."""

    unit: str
    time: float
    amount: Expression
    start: float
    label: str

    def scaled(self, factor: float) -> "CashFlow":
        return replace(self, amount=self.amount * factor)

    @cached_property
    def observations(self) -> tuple[float, ...]:
        """The future times at which the amount observes something, in order."""
        return tuple(sorted({item.time for item in self.amount.claims()}))

    def deflated(self, time: float) -> Expression:
        """The flow's deflated value at `time`, which must not precede its last observation."""
        return self.amount * (today(self.unit, self.time) * claim(self.unit, time, self.time))


@dataclass(frozen=True, eq=False)
class Counter(CashFlow):
    """Among a right's flows, it says that the other side may force the exercise, and that the owner then gets `amount`
    besides, which is not negative. With `alone`, only the other side may. A bond's puts are such, beside its calls.

    A method that does not look for this cannot value it, and so refuses the trade.
    """

    alone: bool = False

    def plain(self) -> CashFlow:
        return CashFlow(self.unit, self.time, self.amount, self.start, self.label)

    @property
    def observations(self) -> tuple[float, ...]:
        raise UnsupportedError(f"{self.label} gives both sides a right; price it with RollbackEngine or FdEngine")

    def deflated(self, time: float) -> Expression:
        return super().deflated(max((time, *self.observations)))


@dataclass(frozen=True, eq=False)
class Right:
    """The choice, at `time`, to take the optional flows with `start >= cutoff` and this right's own `flows`.

    Its own flows are what only this exercise brings: a notional exchange, a fee, accrued interest.
    """

    time: float
    cutoff: float
    flows: tuple[CashFlow, ...] = ()


@dataclass(frozen=True, eq=False)
class Contract:
    """The `held` flows, plus `position` (+1 or -1) times an option on the `optional` flows.

    The option's owner may use one of the `rights`, which are in order of time and of cutoff.
    """

    held: tuple[CashFlow, ...] = ()
    optional: tuple[CashFlow, ...] = ()
    rights: tuple[Right, ...] = ()
    position: float = 1.0
    _prepared: dict[Hashable, tuple[object, Any]] = field(default_factory=dict, init=False, repr=False)

    def entered(self, right: Right) -> tuple[CashFlow, ...]:
        """All that using `right` brings."""
        return (*(flow for flow in self.optional if flow.start >= right.cutoff), *right.flows)

    @property
    def underlying(self) -> tuple[CashFlow, ...]:
        """The held flows or, for a pure option, what its first right enters."""
        return self.held if self.held or not self.rights else self.entered(self.rights[0])

    @cached_property
    def flows(self) -> tuple[CashFlow, ...]:
        return (*self.held, *self.optional, *(flow for right in self.rights for flow in right.flows))

    @cached_property
    def quotes(self) -> tuple[Today, ...]:
        """What a market must hold to value this contract."""
        found = {quote for item in monomials(flow.amount for flow in self.flows) for quote, _ in item.quotes}
        return tuple(sorted(found | {Today(flow.unit, flow.time) for flow in self.flows}))

    @cached_property
    def claims(self) -> tuple[Claim, ...]:
        """What the amounts observe."""
        return tuple(sorted({c for item in monomials(flow.amount for flow in self.flows) for c, _ in item.claims}))

    @cached_property
    def units(self) -> tuple[str, ...]:
        """Every unit paid or observed, the paid ones first."""
        return tuple(dict.fromkeys([*(flow.unit for flow in self.flows), *(item.unit for item in self.claims)]))

    @cached_property
    def horizon(self) -> float:
        """The last time that matters."""
        times = [*(flow.time for flow in self.flows), *(right.time for right in self.rights)]
        return max([0.0, *times, *(max(item.time, item.maturity) for item in self.claims)])

    def prepared(self, key: Hashable, dynamics: object, build: Callable[[], T]) -> T:
        """`build()`, kept while `key` is asked for with the same dynamics: the work that no curve affects."""
        entry = self._prepared.get(key)
        if entry is None or entry[0] is not dynamics:
            entry = self._prepared[key] = (dynamics, build())
        result: T = entry[1]
        return result

    def __reduce__(self) -> tuple[Any, ...]:
        return Contract, (self.held, self.optional, self.rights, self.position)
