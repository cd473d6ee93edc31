"""`install()`: stock QuantLib instruments accept qlx engines."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any
from weakref import WeakKeyDictionary

import QuantLib as ql

from qlx.bridge import bond_answers
from qlx.bridge.lazy import LazyResult, PythonEngine
from qlx.bridge.remembered import RECORDERS, remember

_originals: dict[tuple[type, str], Any] = {}
_taken_over: "WeakKeyDictionary[Any, LazyResult]" = WeakKeyDictionary()


class Installation:
    """What `install` returns. As a context manager it undoes the installation, unless that was already in place."""

    def __init__(self, *, fresh: bool) -> None:
        self._fresh = fresh

    def __enter__(self) -> None:
        return None

    def __exit__(self, *_: object) -> None:
        if self._fresh:
            uninstall()


def install() -> Installation:
    """Let stock instruments, such as `ql.Swaption`, take a qlx engine in `setPricingEngine`.

    `NPV`, `errorEstimate`, `valuationDate` and `pricingEngine` then answer from that engine. The native engine is
    cleared, so C++ callers and other results such as `legNPV` raise rather than give its numbers. Native engines
    work as before. A bond's prices, yield and option-adjusted spread come from its qlx engine too. Rebates and a cap
    helper's index, which the bindings hide, are remembered for objects built meanwhile. Undo it with `uninstall()`, or
    use `with qlx.install():`.
    """
    if _originals:
        return Installation(fresh=False)
    _patch(ql.Instrument, "setPricingEngine", _set_pricing_engine)
    _answer("NPV", lambda lazy, instrument: lazy.get(instrument).npv)
    _answer("errorEstimate", lambda lazy, instrument: lazy.get(instrument).error_estimate)
    _answer("valuationDate", lambda lazy, instrument: lazy.get(instrument).valuation_date)
    _answer("pricingEngine", lambda lazy, _: lazy.engine)
    _answer("recalculate", LazyResult.recalculate, ql.LazyObject)
    _answer("freeze", lambda lazy, _: lazy.freeze(True), ql.LazyObject)
    _answer("unfreeze", lambda lazy, _: lazy.freeze(False), ql.LazyObject)
    for kind in RECORDERS:
        _patch(kind, "__init__", partial(_record, kind))
    for (owner, name), answer in bond_answers.ANSWERS.items():
        _patch(owner, name, partial(_bond_result, answer))
    return Installation(fresh=True)


def uninstall() -> None:
    """Undo `install()`. Stock instruments that had a qlx engine are left with none."""
    for (owner, name), original in _originals.items():
        setattr(owner, name, original)
    _originals.clear()
    _taken_over.clear()


def _patch(owner: type, name: str, replacement: Callable[..., Any]) -> None:
    """Replace a method by `replacement(original, self, ...)`."""
    original = _originals[owner, name] = owner.__dict__[name]

    @wraps(original)
    def method(*args: Any, **kwargs: Any) -> Any:
        return replacement(original, *args, **kwargs)

    setattr(owner, name, method)


def _answer(name: str, answer: Callable[[LazyResult, Any], Any], owner: type = ql.Instrument) -> None:
    def replacement(original: Callable[[Any], Any], instrument: Any) -> Any:
        lazy = _taken_over.get(instrument)
        return original(instrument) if lazy is None else answer(lazy, instrument)

    _patch(owner, name, replacement)


def _record(kind: type, original: Callable[..., None], built: Any, *args: Any, **kwargs: Any) -> None:
    original(built, *args, **kwargs)
    remember(kind, built, *args, **kwargs)


def _bond_result(answer: Callable[..., Any], original: Callable[..., Any], bond: Any, *args: Any, **kwargs: Any) -> Any:
    lazy = _taken_over.get(bond)
    result = None if lazy is None else answer(bond, lazy, *args, **kwargs)
    return original(bond, *args, **kwargs) if result is None else result


def _set_pricing_engine(original: Callable[[Any, Any], None], instrument: Any, engine: Any) -> None:
    if isinstance(engine, PythonEngine):
        original(instrument, None)
        lazy = _taken_over[instrument] = LazyResult()
        lazy.set_engine(engine)
    else:
        original(instrument, engine)
        _taken_over.pop(instrument, None)
