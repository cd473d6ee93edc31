"""Python ends for QuantLib's observer pattern."""

import weakref
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import QuantLib as ql


class Signal:
    """An observable that Python can trigger, and that passes on the notifications of whatever it follows."""

    def __init__(self, on_change: Callable[[], None] | None = None) -> None:
        self.quote = ql.SimpleQuote(0.0)
        self.count = 0
        self._on_change = weakref.WeakMethod(on_change) if on_change else None
        self._observer: ql.Observer | None = None

    def follow(self, sources: Iterable[Any]) -> None:
        """Follow `sources` (observables or handles) in place of the earlier ones."""
        # QuantLib holds the callback where Python's collector cannot see it, so it must not hold us.
        reference = weakref.ref(self)

        def notified() -> None:
            if (signal := reference()) is not None:
                signal.trigger()

        observer = ql.Observer(notified)
        for source in sources:
            observer.registerWith(source)
        self._observer = observer

    def trigger(self) -> None:
        self.count += 1
        if self._on_change and (callback := self._on_change()):
            callback()
        self.quote.setValue(self.count)


@cache
def evaluation_date_observable() -> Any:
    """The bindings do not expose the evaluation date as an observable, but a surface that moves with it is one."""
    return ql.BlackConstantVol(0, ql.NullCalendar(), 0.0, ql.Actual365Fixed())
