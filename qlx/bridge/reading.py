"""The reading of a QuantLib instrument into a contract."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import singledispatch
from itertools import count
from typing import Any

import QuantLib as ql

from qlx.bridge import dates
from qlx.core.contracts import expressions
from qlx.core.contracts.contract import Contract
from qlx.core.contracts.expressions import Expression, Today
from qlx.core.errors import InputError, MissingFixingError, QlxError, UnsupportedError


@dataclass(frozen=True)
class Underlying:
    """The asset of a stock option that names none: a model's `unit`, quoted in `currency`."""

    unit: str
    currency: str
    # The serial numbers of the days on which its price drops.
    ex_dates: tuple[int, ...] = field(default=(), kw_only=True)


class Readable:
    """Immutable terms that an engine takes as it takes an instrument."""


@dataclass
class Reader:
    """What a reading needs to know, and what it collects besides the contract.

    A contract holds no market data. Each number of the trade's own, such as a forward or a fixing, is a `figure`: a
    function that is called again after every change of the market.
    """

    today: int
    currency: str
    underlying: Underlying | None = None
    figures: dict[Today, tuple[Callable[[], float], str]] = field(default_factory=dict)
    observables: list[Any] = field(default_factory=list)
    # On a lattice each amount should observe one date. These are the times for the flows in `matched`, once known.
    lattice_times: tuple[float, ...] | None = None
    matched: list[tuple[str, float, float]] = field(default_factory=list)  # the arguments of each `matching_time`
    currencies: set[str] = field(default_factory=set)  # those whose FX rates are observed
    within_periods: str | None = None  # a flow whose value needs rates to move during its period
    watched: Sequence[float] = ()  # increasing future times at which the trade is to be valued
    accrues: bool = False  # whether a flow builds up day by day, so that its reading depends on `watched`
    premises: list[Callable[[], bool]] = field(default_factory=list)  # the trade is read again once one fails
    memo: dict[Any, Any] = field(default_factory=dict, repr=False)
    _numbers: Iterator[int] = field(default_factory=count, repr=False)

    def time(self, date: ql.Date) -> float:
        return dates.to_time(date, self.today)

    def figure(self, source: Callable[[], float], label: str) -> Expression:
        """The current value of `source`, which must not refer to the instrument being read."""
        name = f"#{next(self._numbers)}"
        self.figures[Today(name, 0.0)] = source, label
        return expressions.today(name)

    def keep_figures(self, needed: Iterable[Today]) -> None:
        """Forget the other figures, so that history that no live flow needs is never asked for."""
        self.figures = {key: self.figures[key] for key in needed if key in self.figures}

    def current_figures(self) -> dict[Today, float]:
        return {key: from_quantlib(source, label) for key, (source, label) in self.figures.items()}


def _translated(error: RuntimeError, label: str) -> QlxError:
    if isinstance(error, QlxError):
        return error
    text = " ".join(str(error).split())
    if "missing" in text.lower() and "fixing" in text.lower():
        return MissingFixingError(f"{label}: {text}; store it with index.addFixing(date, rate)")
    if "null term structure" in text or "empty Handle" in text:
        return InputError(f"{label}: {text}; give the index a handle that is linked to a curve")
    return InputError(f"{label}: {text}")


@contextmanager
def quantlib_errors(label: str) -> Iterator[None]:
    """QuantLib's complaints about dates and market data, as qlx's."""
    try:
        yield
    except RuntimeError as error:
        raise _translated(error, label) from None


def from_quantlib(source: Callable[[], float], label: str) -> float:
    """`source()`, under `quantlib_errors`, if it is finite."""
    try:
        value = source()
    except RuntimeError as error:
        raise _translated(error, label) from None
    if not math.isfinite(value):
        raise InputError(f"{label} is {value}; check the trade's terms, curves and fixings")
    return value


@singledispatch
def read(instrument: Any, reader: Reader) -> Contract:
    """The contract of `instrument`. Each kind of instrument registers its own function."""
    if not isinstance(instrument, ql.Instrument):
        raise InputError(f"expected a QuantLib or qlx instrument, not {type(instrument).__name__}")
    raise UnsupportedError(f"qlx cannot price a {type(instrument).__name__}; docs/trades.md lists what it can")
