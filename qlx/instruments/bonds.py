"""Any QuantLib bond, with calls, puts, notice and a spread."""

from collections.abc import Sequence
from typing import Any

import QuantLib as ql

from qlx.bridge import terms
from qlx.bridge.bonds import BondTerms, stock_terms
from qlx.bridge.exercises import ExerciseTerms
from qlx.bridge.lazy import LazyInstrument
from qlx.bridge.market_data import currency_code
from qlx.bridge.reading import Reader, read
from qlx.core import checks
from qlx.core.contracts.contract import Contract


class CallableBond(LazyInstrument):
    """A fixed, floating, CMS or amortising `bond`, with the calls and puts of `callability`, as seen by its holder.

    `callability` is a list of `ql.Callability`, and defaults to the bond's own. A strike is per 100 of the outstanding
    notional, and a clean one adds the accrued interest. Each right is decided `notice` before its date, on the bond's
    calendar. Every payment is discounted at `spread`, a continuous Act/365F rate or a quote, on top of the model's
    rates. `currency` defaults to that of the bond's index, or else the model's.
    """

    def __init__(
        self,
        bond: ql.Bond,
        callability: Sequence[ql.Callability] | None = None,
        *,
        notice: ql.Period | None = None,
        spread: "float | ql.Quote | ql.QuoteHandle" = 0.0,
        currency: ql.Currency | None = None,
    ) -> None:
        own = stock_terms(checks.instance(bond, "bond", ql.Bond)).callability
        listed = checks.sequence(own if callability is None else callability, "callability")
        rights = [checks.instance(item, "each of callability", ql.Callability) for item in listed]
        timing = ExerciseTerms(None, terms.notice_period(notice), bond.calendar())
        code = None if currency is None else currency_code(currency)
        self._terms = BondTerms(bond, rights, None, code, timing).at_spread(spread)
        super().__init__()

    def isExpired(self) -> bool:
        return bool(self._terms.bond.isExpired())

    def underlying(self) -> ql.Bond:
        return self._terms.bond

    def dirtyPrice(self) -> float:
        """Per 100 of the outstanding notional, on the settlement date."""
        return self._terms.dirty_price(self._engine(), self.NPV())

    def cleanPrice(self) -> float:
        return self._terms.clean_price(self._engine(), self.NPV())

    def OAS(self, clean_price: float) -> float:
        """The `spread` at which the bond has this clean price."""
        return self._terms.implied_spread(self._engine(), clean_price)

    def cleanPriceOAS(self, oas: float) -> float:
        """The clean price with `oas` in place of the bond's `spread`."""
        return self._terms.at_spread(oas).clean_price(self._engine())

    def _engine(self) -> Any:
        self.result()  # which names a missing engine
        return self.pricingEngine()


@read.register(CallableBond)
def _callable_bond(bond: Any, reader: Reader) -> Contract:
    return read(bond._terms, reader)
