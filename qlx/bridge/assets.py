"""The levels of equities, commodities and inflation indices, as expressions."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import QuantLib as ql

from qlx.bridge.dates import DAYS_PER_YEAR
from qlx.bridge.fixings import known_or, price_fixing
from qlx.bridge.reading import Reader, Underlying
from qlx.core.contracts.expressions import Expression, claim, today
from qlx.core.errors import InputError

SEPARATOR = "|"


class Scale(NamedTuple):
    """A number that the model supplies for `unit`, such as a convexity correction. Its time is that of the fixing.

    The component of `unit` defines each `kind`, and checks `currency`. `days` are further dates, from that time.
    """

    unit: str
    currency: str
    kind: str
    days: tuple[int, ...] = ()

    def at(self, time: float) -> Expression:
        # A model supplies prices, so the number travels as that much currency delivered today.
        source = SEPARATOR.join([self.unit, self.currency, self.kind, *map(str, self.days)])
        return today(source, time) / today(self.currency, 0.0)

    @classmethod
    def parse(cls, source: str) -> "Scale":
        unit, currency, kind, *days = source.split(SEPARATOR)
        return cls(unit, currency, kind, tuple(map(int, days)))


def days_between(start: float, end: float) -> int:
    return round((end - start) * DAYS_PER_YEAR)


def growth(asset: Underlying, time: float, maturity: float | None = None) -> Expression:
    """The forward price at `time` for delivery at `maturity` (by default, at once), over today's."""
    maturity = time if maturity is None else maturity
    return claim(asset.unit, time, maturity) / claim(asset.currency, time, maturity)


class Observed(ABC):
    """What a trade needs of a model's component. It keeps only names and conventions, so any model can price it."""

    name: str

    @abstractmethod
    def _asset(self) -> Underlying:
        """The unit and the currency in which it is quoted."""

    def _level(
        self, date: ql.Date, reader: Reader, history: Mapping[int, float], *, divisor: bool = False
    ) -> Expression:
        """Its level on `date`. `history` holds past ones by serial number. A `divisor` must be a single term."""
        asset = self._asset()
        return price_fixing(self.name, asset.unit, asset.currency, date, reader, history)

    def _futures(self, date: ql.Date, delivery: ql.Date, reader: Reader, history: Mapping[int, float]) -> Expression:
        """The price on `date` of the futures that expire on `delivery`."""
        raise InputError(f"{self.name} has no futures; a delivery date is for a CommodityBlackScholes")


def checked_asset(asset: Any) -> Observed:
    if not isinstance(asset, Observed):
        raise InputError(f"asset must be a component such as an EquityBlackScholes, not {type(asset).__name__}")
    asset._asset()
    return asset


def futures_price(
    asset: Underlying, date: ql.Date, delivery: ql.Date, reader: Reader, history: Mapping[int, float]
) -> Expression:
    if delivery < date:
        raise InputError(
            f"the {asset.unit} futures expire on {delivery.ISO()}, before they are observed on {date.ISO()}"
        )
    time, maturity = max(reader.time(date), 0.0), reader.time(delivery)
    live = Scale(asset.unit, asset.currency, "futures", (days_between(time, maturity),)).at(time)
    if time > 0:
        return live * growth(asset, time, maturity)
    name, remedy = f"the {asset.unit} futures of {delivery.ISO()}", "give it among the trade's fixings"
    return known_or(lambda: history.get(date.serialNumber()), live, name, date, reader, remedy)
