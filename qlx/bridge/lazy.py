"""Lazy pricing by a Python engine, in a form that QuantLib's C++ side can use."""

from abc import ABC, abstractmethod
from typing import Any

import QuantLib as ql

from qlx.bridge.dates import settings_key
from qlx.bridge.observing import Signal
from qlx.core.errors import InputError


class PythonEngine(ABC):
    """What an instrument needs of a qlx engine."""

    @abstractmethod
    def price(self, instrument: Any) -> Any:
        """The result for `instrument`."""

    @abstractmethod
    def _observables(self, instrument: Any) -> list[Any]:
        """Everything whose change can alter that result."""


class LazyResult:
    """An engine's result, kept until something that it depends on notifies."""

    def __init__(self) -> None:
        self.engine: PythonEngine | None = None
        self.signal = Signal(self._forget)
        self._result: Any = None
        self._settings: tuple[Any, ...] | None = None
        self.frozen = False

    def set_engine(self, engine: PythonEngine | None) -> None:
        self.engine, self._settings, self._result = engine, None, None
        self.signal.trigger()

    def recalculate(self, instrument: Any) -> None:
        self._result = None
        self.get(instrument)
        self.signal.quote.setValue(-self.signal.count - 0.5)

    def freeze(self, frozen: bool) -> None:
        self.frozen = frozen
        if not frozen:
            self.signal.trigger()

    def get(self, instrument: Any) -> Any:
        if self.engine is None:
            raise InputError("the instrument has no pricing engine; call setPricingEngine with a qlx engine")
        if self.frozen and self._result is not None:
            return self._result
        settings = settings_key()
        if settings != self._settings:
            self._result = None
            self.signal.follow(self.engine._observables(instrument))
            self._settings = settings
        if self._result is None:
            self._result = self.engine.price(instrument)
        return self._result

    def _forget(self) -> None:
        if not self.frozen:
            self._result = None


class LazyInstrument(ql.Instrument):  # type: ignore[misc]
    """A real `ql.Instrument` that a qlx engine prices.

    The bindings let C++ call Python only through a `ql.DerivedQuote`, so the C++ object is a `ql.Stock` on one. That
    quote keeps a twin of the instrument, which shares its terms and result but not the C++ object: no cycle runs
    through C++, and a `ql.CompositeInstrument` still works after the Python object is gone. Subclasses set their
    terms before calling `__init__`, and define `isExpired`.
    """

    def __init__(self) -> None:
        self._lazy = LazyResult()
        twin = self._twin = object.__new__(type(self))
        twin.__dict__.update({name: value for name, value in self.__dict__.items() if name != "_twin"})

        def value(_: float) -> float:
            return float(twin._lazy.get(twin).npv)

        self.this = ql.Stock(ql.QuoteHandle(ql.DerivedQuote(ql.QuoteHandle(self._lazy.signal.quote), value))).this

    def setPricingEngine(self, engine: PythonEngine | None) -> None:
        if engine is not None and not isinstance(engine, PythonEngine):
            raise InputError(
                f"a {type(self).__name__} needs a qlx engine, such as qlx.RollbackEngine(model), not "
                f"{type(engine).__name__}"
            )
        self._lazy.set_engine(engine)

    def pricingEngine(self) -> PythonEngine | None:
        return self._lazy.engine

    def result(self) -> Any:
        """The engine's whole result: the value, its parts and the exercise probabilities."""
        return self._lazy.get(self._twin)

    def NPV(self) -> float:
        """The value in the model's currency."""
        return float(self.result().npv)

    def errorEstimate(self) -> float:
        return float(self.result().error_estimate)

    def valuationDate(self) -> ql.Date:
        return self.result().valuation_date

    def recalculate(self) -> None:
        self._lazy.recalculate(self._twin)

    def freeze(self) -> None:
        self._lazy.freeze(True)

    def unfreeze(self) -> None:
        self._lazy.freeze(False)

    def __repr__(self) -> str:
        return f"<qlx.{type(self).__name__}>"

    def __reduce__(self) -> Any:
        raise InputError("QuantLib instruments cannot be pickled or copied; pickle engine.freeze(instrument) instead")
