"""What constructors were given and the bindings then hide. `install()` records it."""

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import QuantLib as ql

from qlx.bridge import terms

_RECORDS: "WeakKeyDictionary[Any, dict[str, Any]]" = WeakKeyDictionary()


def _rebated(
    exercise: Any, rebates: Any, days: int = 0, calendar: Any = None, convention: int = ql.Following
) -> dict[str, Any]:
    kept = ql.NullCalendar() if calendar is None or calendar.empty() else terms.calendar(calendar)
    return {"rebates": list(rebates), "days": days, "calendar": kept, "convention": convention}


def _swaption(swap: Any, exercise: Any, *settlement: Any, **named: Any) -> dict[str, Any] | None:
    # An exercise that came back from C++ may be hiding something already.
    if type(exercise) is ql.Exercise:
        return None
    return {"exercise": exercise, "method": settlement[1] if len(settlement) > 1 else named.get("settlementMethod")}


def _cap_helper(length: Any, volatility: Any, index: Any, *_: Any, **__: Any) -> dict[str, Any]:
    return {"index": index}


RECORDERS: dict[type, Callable[..., dict[str, Any] | None]] = {
    ql.RebatedExercise: _rebated,
    ql.Swaption: _swaption,
    ql.NonstandardSwaption: _swaption,
    ql.FloatFloatSwaption: _swaption,
    ql.CapHelper: _cap_helper,
}


def remember(kind: type, built: Any, *args: Any, **kwargs: Any) -> None:
    if (record := RECORDERS[kind](*args, **kwargs)) is not None:
        _RECORDS[built] = record


def remembered(built: Any) -> dict[str, Any] | None:
    """The hidden terms of an object that was built while `install()` was active."""
    return _RECORDS.get(built)
