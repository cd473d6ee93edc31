"""Temporary changes to quotes, a model's numbers and the date. Each is undone however its block ends."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import QuantLib as ql

from qlx.bridge.dates import bought_on
from qlx.bridge.market_data import MarketNumber, recording
from qlx.engines.base import Engine
from qlx.models.base import Model


def _refresh(model: Model) -> None:
    for part in {*model._parts(), model}:
        part._signal.trigger()


def model_numbers(engine: Engine, instrument: Any) -> list[MarketNumber]:
    """The spots, volatilities, reversions and correlations that the model reads to price `instrument`."""
    readings = []
    for _ in range(2):  # one that is read only once was a temporary, and no input of the model
        _refresh(engine._model)
        with recording() as numbers:
            engine.freeze(instrument)
        readings.append(numbers)
    return [number for number in readings[0] if number in readings[1]]


@contextmanager
def shifted_quote(quote: ql.SimpleQuote, amount: float) -> Iterator[None]:
    before = quote.value()
    try:
        quote.setValue(before + amount)
        yield
    finally:
        quote.setValue(before)


@contextmanager
def shifted_number(number: MarketNumber, model: Model, amount: float) -> Iterator[None]:
    """The model reads `number` shifted. A quote behind it is not touched."""
    try:
        number.shift = amount
        _refresh(model)
        yield
    finally:
        number.shift = 0.0
        _refresh(model)


@contextmanager
def parameters(trial: Mapping[Any, Any]) -> Iterator[None]:
    """Components with other parameters."""
    before = {part: part._parameters for part in trial}
    try:
        for part, replacement in trial.items():
            part._set_parameters(replacement)
        yield
    finally:
        for part, original in before.items():
            part._set_parameters(original)


@contextmanager
def next_day(observables: Sequence[Any]) -> Iterator[None]:
    """Tomorrow, before its payments and exercises. The indexes among `observables` fix today at their forecasts."""
    settings = ql.Settings.instance()
    today = settings.evaluationDate
    with ExitStack() as stack:
        stack.enter_context(bought_on(today))
        for index in {item.name(): item for item in _rate_indexes(observables)}.values():
            if index.isValidFixingDate(today) and not index.hasHistoricalFixing(today):
                history, forecast = index.timeSeries(), index.fixing(today)
                stack.callback(_restore_fixings, index, history.dates(), history.values())
                index.addFixing(today, forecast)
        changes = {"evaluationDate": today + 1, "includeReferenceDateEvents": True, "includeTodaysCashFlows": True}
        for name, value in changes.items():
            stack.callback(setattr, settings, name, getattr(settings, name))
            setattr(settings, name, value)
        yield


def _rate_indexes(observables: Sequence[Any]) -> Iterator[Any]:
    """Those that hold fixings."""
    for item in observables:
        if isinstance(item, ql.InterestRateIndex):
            spread = ql.as_swap_spread_index(item)
            yield from (spread.swapIndex1(), spread.swapIndex2()) if spread else (item,)


def _restore_fixings(index: Any, dates: Sequence[ql.Date], values: Sequence[float]) -> None:
    index.clearFixings()
    index.addFixings(dates, values)
