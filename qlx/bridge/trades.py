"""A trade that is read once, and whose numbers are refreshed after each change of the market."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import QuantLib as ql

from qlx.bridge import bonds, options, swaps, vanilla_options  # noqa: F401  (they register the stock instruments with `read`)
from qlx.bridge.dates import settings_key
from qlx.bridge.reading import Readable, Reader, Underlying, read
from qlx.core.contracts.contract import Contract
from qlx.core.contracts.expressions import Today


@dataclass(frozen=True)
class Trade:
    contract: Contract
    reader: Reader

    @cached_property
    def model_quotes(self) -> dict[str, list[Today]]:
        """By unit, the prices that the model must supply. Every unit that the contract observes has an entry."""
        result: dict[str, list[Today]] = {unit: [] for unit in self.contract.units}
        for quote in self.contract.quotes:
            if quote not in self.reader.figures:
                result.setdefault(quote.source, []).append(quote)
        return result


_KEPT_READINGS = 16
_READ: "WeakKeyDictionary[Any, dict[tuple[Any, ...], Trade]]" = WeakKeyDictionary()


def read_trade(
    instrument: Any,
    currency: str,
    underlying: Underlying | None = None,
    watched: Sequence[float] = (),
    *,
    lattice_times: tuple[float, ...] | None = None,
) -> Trade:
    """`instrument` as of the evaluation date, for a model in `currency`. `Reader` has the other arguments."""
    settings = settings_key()
    key = (settings, currency, underlying, lattice_times)
    known = _READ.get(instrument, {}) if isinstance(instrument, ql.Instrument | Readable) else {}
    if key not in known or not all(holds() for holds in known[key].reader.premises):
        trade = _read(instrument, Reader(settings[0], currency, underlying, lattice_times=lattice_times))
        recent = [item for item in known.items() if item[0][0] == settings][-_KEPT_READINGS:]
        known = _READ[instrument] = {**dict(recent), key: trade}
    if watched and known[key].reader.accrues:
        return _read(instrument, Reader(settings[0], currency, underlying, watched=watched))
    return known[key]


def _read(instrument: Any, reader: Reader) -> Trade:
    trade = Trade(read(instrument, reader), reader)
    reader.keep_figures(trade.contract.quotes)
    return trade
