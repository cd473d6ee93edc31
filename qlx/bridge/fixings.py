"""The fixings of indexes, FX rates and assets as expressions: history for the past, claims for the future."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise
from typing import Any

import QuantLib as ql

from qlx.bridge.reading import Reader, quantlib_errors
from qlx.core.contracts.expressions import Expression, claim, price, relative_growth
from qlx.core.errors import InputError, MissingFixingError, UnsupportedError

IndexReader = Callable[[Any, ql.Date, str, Reader], Expression]
_INDEXES: list[tuple[Callable[[Any], Any], IndexReader]] = []


def reads_index(cast: Callable[[Any], Any]) -> Callable[[IndexReader], IndexReader]:
    """Register `function(cast(index), date, currency, reader)` for future fixings. Later registrations come first."""

    def register(function: IndexReader) -> IndexReader:
        _INDEXES.insert(0, (cast, function))
        return function

    return register


def index_code(index: Any) -> str | None:
    currency = index.currency()
    return None if currency.empty() else str(currency.code())


def index_fixing(index: Any, date: ql.Date, currency: str, reader: Reader) -> Expression:
    """The fixing of an interest-rate index. `currency` is that of an index that names none."""
    reader.observables.append(index)
    if not index.isValidFixingDate(date):
        raise InputError(f"{index.name()} does not fix on {date.ISO()}; use a business day of its calendar")
    if reader.time(date) <= 0:
        return _fixing_figure(index, date, reader)
    for cast, function in _INDEXES:
        if known := cast(index):
            with quantlib_errors(f"{index.name()} with the fixing date {date.ISO()}"):
                return function(known, date, index_code(index) or currency, reader)
    raise UnsupportedError(f"qlx cannot forecast {index.name()}; docs/trades.md lists the indexes that it can")


def _fixing_figure(index: Any, date: ql.Date, reader: Reader) -> Expression:
    return reader.figure(partial(index.fixing, date), f"{index.name()} on {date.ISO()}")


def term_rate(forward: Expression, accrual: float, currency: str, time: float, start: float, end: float) -> Expression:
    """The simple rate from `start` to `end` as seen at `time`, given today's `forward`."""
    return (forward + 1 / accrual) * relative_growth(currency, time, start, end) - 1 / accrual


@reads_index(ql.as_iborindex)
def _ibor(index: Any, date: ql.Date, currency: str, reader: Reader) -> Expression:
    start = index.valueDate(date)
    end = index.maturityDate(start)
    accrual, times = index.dayCounter().yearFraction(start, end), map(reader.time, (date, start, end))
    return term_rate(_fixing_figure(index, date, reader), accrual, currency, *times)


@reads_index(ql.as_swap_index)
def _swap_rate(index: Any, date: ql.Date, currency: str, reader: Reader) -> Expression:
    """Floating leg over annuity. The floating leg is taken on the fixed leg's dates and set to QuantLib's forward."""
    start, convention = index.valueDate(date), index.fixedLegConvention()
    terms = index.fixedLegTenor(), index.fixingCalendar(), convention, convention, ql.DateGeneration.Backward, False
    dates = list(ql.Schedule(start, start + index.tenor(), *terms))
    accruals = [index.dayCounter().yearFraction(*period) for period in pairwise(dates)]
    forecast = index.forwardingTermStructure()
    discount = index.discountingTermStructure() or forecast
    label, time = f"{index.name()} on {date.ISO()}", reader.time(date)

    def ending(number: int) -> float:
        return float(discount.discount(dates[number + 1]))

    def starting(number: int) -> float:
        return float(ending(number) * forecast.discount(dates[number]) / forecast.discount(dates[number + 1]))

    def residual() -> float:
        periods = range(len(accruals))
        level = sum(accruals[n] * ending(n) for n in periods)
        return float(index.fixing(date) - sum(starting(n) - ending(n) for n in periods) / level)

    floating, annuity = Expression(), Expression()
    for number, (first, last) in enumerate(pairwise(map(reader.time, dates))):
        bond = reader.figure(partial(ending, number), label) * claim(currency, time, last)
        floating += reader.figure(partial(starting, number), label) * claim(currency, time, first) - bond
        annuity += bond * accruals[number]
    return (floating / annuity).as_one() + reader.figure(residual, label)


def price_fixing(
    name: str, unit: str, currency: str, date: ql.Date, reader: Reader, given: Mapping[int, float]
) -> Expression:
    """The price of `unit` in `currency` on `date`, for value that day.

    A past one comes from `given`, by serial number, or else from QuantLib's fixings of an index called `name`.
    """
    time = reader.time(date)
    if time > 0:
        return price(unit, currency, time)
    history = ql.EquityIndex(name, ql.NullCalendar(), ql.Currency())
    reader.observables.append(history)

    def stored() -> float | None:
        serial = date.serialNumber()
        return given.get(serial, history.pastFixing(date) if history.hasHistoricalFixing(date) else None)

    remedy = f"give it among the trade's fixings, or store it in a ql.EquityIndex called {name!r}"
    return known_or(stored, price(unit, currency, 0.0), name, date, reader, remedy)


def known_or(
    stored: Callable[[], float | None], live: Expression, name: str, date: ql.Date, reader: Reader, remedy: str
) -> Expression:
    """A fixing that is due: the `stored` one or, on the evaluation date and until it is stored, the `live` value."""
    past, label = reader.time(date) < 0, f"{name} on {date.ISO()}"

    def fixing() -> float:
        value = stored()
        if value is None and (past or ql.Settings.instance().enforcesTodaysHistoricFixings):
            raise MissingFixingError(f"the fixing of {label} is missing; {remedy}")
        return value or 0.0

    known = reader.figure(fixing, label)
    return known if past else known + reader.figure(lambda: float(stored() is None), label) * live
