"""QuantLib curves and volatilities from EUR/USD quotes. The evaluation date must be that of the quotes."""

import re
from collections.abc import Iterable
from typing import Any

import QuantLib as ql

from qlx.bridge.reading import from_quantlib, quantlib_errors
from qlx.core import checks
from qlx.core.errors import InputError
from qlx.demo.quotes import Quotes

YEARS = 10  # of the trade that is priced on this market
_DAY_COUNT = ql.Actual365Fixed()


class EurUsdMarket:
    """Curves under USD collateral: `usd_curve` is SOFR's, and `eur_curve` is ESTR's with the cross-currency basis."""

    def __init__(self, quotes: Quotes) -> None:
        self.today = ql.Date.from_date(quotes.date)
        self.calendar = ql.JointCalendar(ql.TARGET(), ql.Sofr().fixingCalendar())
        self.usd_curve = self._overnight_curve(quotes, "IR_SWAP/RATE/USD/SOFR/0D/1D/", 0, ql.Sofr())
        self.estr_curve = self._overnight_curve(quotes, "IR_SWAP/RATE/EUR/ESTER/2D/1D/", 2, ql.Estr())
        self.sofr, self.estr = ql.Sofr(self.usd_curve), ql.Estr(self.estr_curve)
        self.eur_curve = self._basis_curve(quotes, "CC_BASIS_SWAP/BASIS_SPREAD/USD/1D/EUR/1D/")
        # The quote is for value in two days, and the model's spot is for value today.
        settlement = self.calendar.advance(self.today, 2, ql.Days)
        carry = self.usd_curve.discount(settlement) / self.eur_curve.discount(settlement)
        self.spot = checks.positive(quotes["FX/RATE/EUR/USD"], "FX/RATE/EUR/USD") * carry
        self.usd_volatility = self._swaption_matrix(quotes, "SWAPTION/RATE_NVOL/USD/SOFR/")
        self.eur_volatility = self._swaption_matrix(quotes, "SWAPTION/RATE_NVOL/EUR/")
        self.fx_volatilities = _by_tenor(quotes, "FX_OPTION/RATE_LNVOL/EUR/USD/", "/ATM")

    def _overnight_curve(self, quotes: Quotes, prefix: str, lag: int, index: Any) -> Any:
        rates = _by_tenor(quotes, prefix)
        return self._curve([ql.OISRateHelper(lag, tenor, ql.makeQuoteHandle(r), index) for tenor, r in rates], prefix)

    def _basis_curve(self, quotes: Quotes, prefix: str) -> Any:
        # EUR is the base currency and carries the spread; USD is the collateral.
        terms = 2, self.calendar, ql.ModifiedFollowing, False, self.estr, self.sofr, self.usd_curve, False, True
        helper = ql.ConstNotionalCrossCurrencyBasisSwapRateHelper
        helpers = []
        for tenor, spread in _by_tenor(quotes, prefix):
            with quantlib_errors(f"{prefix}{tenor}"):
                helpers.append(helper(ql.makeQuoteHandle(spread), tenor, *terms, ql.Quarterly))
        return self._curve(helpers, prefix)

    def _curve(self, helpers: list[Any], prefix: str) -> Any:
        curve = ql.PiecewiseLogLinearDiscount(self.today, helpers, _DAY_COUNT)
        curve.enableExtrapolation()
        from_quantlib(lambda: curve.discount(1.0), f"the curve of {prefix}... does not bootstrap")
        return ql.YieldTermStructureHandle(curve)

    def _swaption_matrix(self, quotes: Quotes, prefix: str) -> Any:
        cells = [rest.split("/") for rest in quotes.under(prefix, "/ATM") if rest.count("/") == 1]
        expiries, tenors = (_sorted_tenors({cell[side] for cell in cells}, prefix, YEARS - 1) for side in (0, 1))
        if min(len(expiries), len(tenors)) < 2:
            raise InputError(f"{prefix}.../ATM needs at least two expiries and two tenors")
        matrix = ql.Matrix([[quotes[f"{prefix}{expiry}/{tenor}/ATM"] for tenor in tenors] for expiry in expiries])
        axes = ([ql.Period(text) for text in texts] for texts in (expiries, tenors))
        with quantlib_errors(f"the expiries and tenors of {prefix}..."):
            surface = ql.SwaptionVolatilityMatrix(
                self.calendar, ql.Following, *axes, matrix, _DAY_COUNT, True, ql.Normal
            )
        surface.enableExtrapolation()
        return ql.SwaptionVolatilityStructureHandle(surface)


def _sorted_tenors(texts: Iterable[str], prefix: str, reach: int = YEARS) -> list[str]:
    days = {}
    for text in texts:
        match = re.fullmatch(r"([1-9]\d{0,2})([DWMY])", text)
        length = int(match[1]) * {"D": 1, "W": 7, "M": 30.5, "Y": 366}[match[2]] if match else 0
        if not 0 < length <= 70 * 366 or length in days:
            raise InputError(f"{prefix}{text}: give each tenor once, such as 6M or 10Y, up to 70Y")
        days[length] = text
    if max(days, default=0) < reach * 365:
        raise InputError(f"the quotes of {prefix}... do not reach {reach}Y, which the trade needs; add longer ones")
    return [days[length] for length in sorted(days)]


def _by_tenor(quotes: Quotes, prefix: str, suffix: str = "") -> list[tuple[ql.Period, float]]:
    values = quotes.under(prefix, suffix)
    return [(ql.Period(text), values[text]) for text in _sorted_tenors(values, prefix)]
