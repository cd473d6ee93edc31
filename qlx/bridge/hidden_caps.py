"""Caps and floors that the bindings hide, recovered from how QuantLib prices the coupon under trial volatilities."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import QuantLib as ql
import scipy

from qlx.bridge.reading import Reader
from qlx.core.errors import UnsupportedError

_DEVIATIONS = (0.15, 0.04, 0.01)  # of the index by its fixing date
_SHIFT = 2.0
_FARTHEST = -1.5, 3.0  # from the forward; no trial volatility sees a bound beyond
_TOLERANCE = 1e-11


class Bounds(NamedTuple):
    """The floor and cap of the index, before gearing and spread."""

    floor: float | None = None
    cap: float | None = None


def trial_pricer(coupon: Any, volatility: float) -> Any:
    """A pricer for `coupon` under a flat normal `volatility`, or near it."""
    conventions = ql.Settings.instance().evaluationDate, ql.NullCalendar(), ql.Following
    index, day_count = coupon.index(), ql.Actual365Fixed()
    if ql.as_iborindex(index):
        # Skewed, so that a collar that is symmetric about the forward is not worth zero.
        flat = ql.ConstantOptionletVolatility(*conventions, volatility / _SHIFT, day_count, ql.ShiftedLognormal, _SHIFT)
        return ql.BlackIborCouponPricer(ql.OptionletVolatilityStructureHandle(flat))
    flat = ql.ConstantSwaptionVolatility(*conventions, volatility, day_count, ql.Normal)
    cms = ql.LinearTsrPricer(ql.SwaptionVolatilityStructureHandle(flat), ql.makeQuoteHandle(0.01))
    return cms if ql.as_swap_index(index) else ql.LognormalCmsSpreadPricer(cms, ql.makeQuoteHandle(0.5))


@contextmanager
def priced_by(coupon: Any, pricer: Any, label: str) -> Iterator[None]:
    """Lend `coupon` a pricer, and give it back its own."""
    own = coupon.pricer()
    if own is None and not _lacks_pricer(coupon):
        raise UnsupportedError(f"{label} wraps a coupon whose pricer is hidden; set one with ql.setCouponPricer")
    try:
        coupon.setPricer(pricer)
        yield
    finally:
        coupon.setPricer(own)


def _lacks_pricer(coupon: Any) -> bool:
    try:
        coupon.rate()
    except RuntimeError as error:
        return "pricer not set" in str(error)
    return False


def recover_bounds(coupon: Any, reader: Reader, label: str) -> Bounds | None:
    """The bounds that explain the coupon's rate under every trial volatility; None if no bounds do.

    A pricer values the index's caplets and floorlets at any strike. The rate less its swaplet must be a floorlet less
    a caplet, which gives one equation for each volatility and leaves at least one to check the result.
    """
    root = math.sqrt(reader.time(coupon.fixingDate()))
    pricers, options, gearing = [trial_pricer(coupon, size / root) for size in _DEVIATIONS], [], coupon.gearing()
    for pricer in pricers:
        with priced_by(coupon, pricer, label):
            rate = coupon.rate()
        options.append((rate - pricer.swapletRate()) / gearing)
        if options == [0.0]:
            return Bounds()
    forward = (pricers[-1].swapletRate() - coupon.spread()) / gearing

    def misses(bounds: Bounds, count: int = len(pricers)) -> list[float]:
        floor, cap = bounds
        return [
            ((0 if floor is None else p.floorletRate(floor)) - (0 if cap is None else p.capletRate(cap))) / gearing - v
            for p, v in zip(pricers[:count], options, strict=False)
        ]

    def single(bounds: Callable[[float], Bounds]) -> Bounds:
        ends = forward + _FARTHEST[0], forward + _FARTHEST[1]
        return bounds(scipy.optimize.brentq(lambda strike: misses(bounds(strike), 1)[0], *ends, xtol=1e-15))

    def collar(width: float) -> Bounds:
        start = single(lambda middle: Bounds(middle - width, middle + width))
        fit = scipy.optimize.least_squares(lambda x: misses(Bounds(*x)), start, method="lm", xtol=1e-15, ftol=1e-15)
        return Bounds(*fit.x)

    searches: list[Callable[[], Bounds]] = [
        lambda: reader.memo.get(Bounds, Bounds()),  # most legs have one cap throughout
        lambda: single((lambda k: Bounds(floor=k)) if options[0] > 0 else (lambda k: Bounds(cap=k))),
        lambda: collar(0.02),
        lambda: collar(0.1),
    ]
    for search in searches:
        try:
            found = Bounds(*(None if strike is None else round(float(strike), 12) for strike in search()))
            ordered = found.floor is None or found.cap is None or found.floor <= found.cap + 1e-9
            if ordered and max(map(abs, misses(found))) < _TOLERANCE:
                reader.memo[Bounds] = found
                return found
        except (ValueError, RuntimeError):
            continue  # no root, or a strike that the pricer does not take
    return None
