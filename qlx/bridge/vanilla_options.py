"""QuantLib's options on one asset, which the engine names."""

import math
from collections.abc import Callable
from typing import Any

import QuantLib as ql

from qlx.bridge.dates import has_passed
from qlx.bridge.exercises import exercise_dates, stock_exercise
from qlx.bridge.options import option_sign
from qlx.bridge.reading import Reader, read
from qlx.core import checks
from qlx.core.contracts.contract import CashFlow, Contract, Right
from qlx.core.contracts.expressions import Expression, positive, price, step
from qlx.core.errors import InputError, UnsupportedError

AMERICAN_DATES = 200  # at least this many, unless they are daily
_LEAST, _MOST = 1e-12, 1e15


@read.register(ql.VanillaOption)
@read.register(ql.QuantoVanillaOption)
def _option(option: Any, reader: Reader) -> Contract:
    """As in QuantLib, a quanto option pays in the model's currency at a fixed rate of one."""
    asset, exercise, name = reader.underlying, stock_exercise(option), f"ql.{type(option).__name__}"
    if asset is None:
        raise InputError(f"a {name} does not name its asset; give the engine underlying=component")
    if has_passed(exercise.lastDate(), reader.today):
        return Contract()
    currency = reader.currency if isinstance(option, ql.QuantoVanillaOption) else asset.currency
    plain = ql.as_plain_vanilla_payoff(option.payoff())

    def paid(date: ql.Date, payoff: Callable[[Expression], Expression]) -> CashFlow:
        time = reader.time(date)
        amount = payoff(price(asset.unit, asset.currency, time))
        return CashFlow(currency, time, amount, time, f"the option on {asset.unit}")

    def gain(level: Expression) -> Expression:
        return (level - checks.number(plain.strike(), "the strike")) * option_sign(plain.optionType())

    if exercise.type() == ql.Exercise.European:
        return Contract((paid(exercise.lastDate(), (lambda x: positive(gain(x))) if plain else _digital(option)),))
    if not plain:
        raise UnsupportedError(f"qlx prices a {name} with early exercise only if it has a ql.PlainVanillaPayoff")
    flows = [paid(date, gain) for date in _early_dates(exercise, reader.today, asset.ex_dates)]
    return Contract(rights=tuple(Right(flow.time, flow.time, (flow,)) for flow in flows))


def _early_dates(exercise: Any, today: int, ex_dates: tuple[int, ...]) -> list[ql.Date]:
    dates = exercise_dates(exercise)
    if exercise.type() == ql.Exercise.Bermudan:
        return [date for date in dates if not has_passed(date, today)]
    first, last = max(dates[0].serialNumber(), today), dates[-1].serialNumber()
    even = range(first, last, max((last - first) // AMERICAN_DATES, 1))
    # A call is exercised on the eve of a dividend, and a put just after it.
    drops = (day for ex_date in ex_dates for day in (ex_date - 1, ex_date) if first < day < last)
    return [ql.Date(day) for day in sorted({*even, *drops, last})]


def _digital(option: Any) -> Callable[[Expression], Expression]:
    """The bindings show a digital payoff only as a function: zero on one side of its strike, a line on the other."""
    payoff = option.payoff()
    refusal = UnsupportedError("qlx prices plain, cash-or-nothing, asset-or-nothing and gap payoffs, and no other")
    try:
        low, high, call = _LEAST, _MOST, payoff(_MOST) != 0
        if call == (payoff(_LEAST) != 0):
            raise refusal
        while low < (middle := math.sqrt(low * high)) < high:
            low, high = (low, middle) if (payoff(middle) != 0) == call else (middle, high)
        near, far, *others = (low * size ** (1 if call else -1) for size in (1.5, 2.0, 1.001, 1.1, 100.0))
        slope = (payoff(far) - payoff(near)) / (far - near)
        constant = payoff(near) - slope * near
        if not all(math.isclose(payoff(x), constant + slope * x, abs_tol=1e-9 * low) for x in others):
            raise refusal
    except RuntimeError:
        raise refusal from None
    return lambda level: step((level - low) * (1.0 if call else -1.0)) * (level * slope + constant)
