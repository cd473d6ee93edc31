"""Coupons that compound or average many fixings.

QuantLib's own rate, with its past fixings and conventions, sets the level. The model moves it by the growth of the
part of the period that is still to come.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import QuantLib as ql

from qlx.bridge.fixings import index_fixing
from qlx.bridge.hidden_caps import priced_by
from qlx.bridge.observables import clipped
from qlx.bridge.reading import Reader, from_quantlib
from qlx.core.contracts.expressions import Expression, expression, positive, rolled_growth
from qlx.core.errors import UnsupportedError

LONGEST_LOOKBACK = 20  # days. A coupon that observes earlier than this is set in advance
_FEWEST_PIECES = 8
_AVERAGING = ql.ArithmeticAveragedOvernightIndexedCouponPricer(0.03, 0.0, False)  # convexity is the model's


def overnight_rate(
    coupon: Any, currency: str, reader: Reader, label: str, *, quanto: bool, optional: bool
) -> Expression:
    """The rate of an overnight coupon on an index of `currency`. It is `optional` if it is to be capped or floored.

    For today's value of a linear amount, the period's growth is observed once. A rate that accrues evenly has the
    variance of one observed a third of the way through its period, and the covariance with anything else of one
    observed half way. Where neither matters, the start of the period will do, a date which a lattice already has.
    An option, a value inside the period, or a rate set in advance, which an exercise may see, needs the whole law.
    """
    averaged, dates = coupon.averagingMethod() != ql.RateAveraging.Compound, coupon.valueDates()
    rate = reader.figure(partial(_rate_under, coupon, _AVERAGING, label) if averaged else coupon.rate, label)
    start, end = max(reader.time(dates[0]), 0.0), reader.time(dates[-1])
    if end <= 0:
        return rate
    accrual_start = reader.time(coupon.accrualStartDate())
    in_advance = coupon.accrualStartDate() - dates[0] > LONGEST_LOOKBACK
    if quanto and optional:
        raise UnsupportedError(f"{label} is an option on a foreign overnight rate, which qlx cannot price")
    if optional:
        reader.within_periods = label
    reader.accrues, third = True, start + (end - start) / 3
    if reader.watched:
        pieces = _pieces(start, end, reader.watched)
    elif optional and reader.lattice_times is not None:
        pieces = [(reader.lattice_times[len(reader.matched)] if reader.lattice_times else third, start, end)]
        reader.matched.append((currency, start, end))
    elif optional or in_advance:
        pieces = _even_pieces(start, end)
    elif quanto:
        pieces = [((start + end) / 2, start, end)]
    else:
        pieces = [(third if averaged else max(accrual_start, start), start, end)]
    pieces = [(min(seen, reader.time(coupon.date())), first, last) for seen, first, last in pieces]
    growth = rolled_growth(currency, pieces)
    scale = coupon.gearing() / coupon.index().dayCounter().yearFraction(dates[0], dates[-1])
    if averaged:
        days = max((end - start) * 365, 1.0)
        return rate + (growth ** (1 / days) - 1) * (scale * days)
    floor = (0.0 if coupon.compoundSpreadDaily() else coupon.spread()) - scale
    return (rate - floor) * growth + floor


def _rate_under(coupon: Any, pricer: Any, label: str) -> float:
    with priced_by(coupon, pricer, label):
        return float(coupon.rate())


def _even_pieces(start: float, end: float) -> list[tuple[float, float, float]]:
    """Even pieces, observed where they give the period's variance exactly at a constant volatility and no reversion."""
    count = math.ceil(max(12 * (end - start), min(6, 24 * (end - start))))
    return [(a + (b - a) * (1 / 2 - 1 / (6 * count)), a, b) for a, b in _split(start, end, count)]


def _pieces(start: float, end: float, watched: Sequence[float]) -> list[tuple[float, float, float]]:
    """The period cut at the `watched` times, each piece observed at its middle.

    Of an accrued growth's variance, n equal pieces leave out the share 1 / (4 n²).
    """
    cuts = [start, *watched[bisect_right(watched, start) : bisect_left(watched, end)], end]
    pieces = []
    for first, last in pairwise(cuts):
        count = math.ceil(_FEWEST_PIECES * (last - first) / (end - start))
        pieces += [((a + b) / 2, a, b) for a, b in _split(first, last, count)]
    return pieces


def _split(start: float, end: float, count: int) -> Iterator[tuple[float, float]]:
    return pairwise([*(start + (end - start) * n / count for n in range(count)), end])


def bounded_overnight_rate(coupon: Any, currency: str, reader: Reader, label: str, *, quanto: bool) -> Expression:
    if coupon.dailyCapFloor():
        raise UnsupportedError(f"{label} caps or floors each day's fixing; qlx bounds only the period's rate")
    underlying = ql.as_overnight_indexed_coupon(coupon.underlying())
    rate = overnight_rate(underlying, currency, reader, label, quanto=quanto, optional=True)
    floor, cap = (None if bound in (None, ql.nullDouble()) else bound for bound in (coupon.floor(), coupon.cap()))
    if not coupon.nakedOption():
        return clipped(rate, floor, cap)
    if underlying.gearing() < 0:
        raise UnsupportedError(f"{label} is a naked option with a negative gearing; write it as a qlx.StructuredLeg")
    floorlet = expression(0.0) if floor is None else positive(floor - rate)
    caplet = expression(0.0) if cap is None else positive(rate - cap)
    return caplet if floor is None else floorlet - caplet


def multiple_resets_rate(coupon: Any, currency: str, reader: Reader, label: str) -> Expression:
    index, dates, spans = coupon.index(), coupon.fixingDates(), coupon.dt()
    scale, spread, compounds = coupon.gearing() / coupon.accrualPeriod(), coupon.spread(), _compounds(coupon, label)
    reader.premises.append(lambda: _compounds(coupon, label) == compounds)
    if compounds:
        periods = zip(dates, pairwise(coupon.valueDates()), strict=True)
        growth = rolled_growth(currency, ([reader.time(day) for day in (date, *period)] for date, period in periods))
        return (reader.figure(coupon.rate, label) + scale - spread) * growth - scale + spread
    fixings = (index_fixing(index, date, currency, reader) + coupon.rateSpread() for date in dates)
    return sum((fixing * span for fixing, span in zip(fixings, spans, strict=True)), Expression()) * scale + spread


def _compounds(coupon: Any, label: str) -> bool:
    """Only the coupon's pricer knows whether it compounds or averages, so QuantLib's rate decides."""
    interest = (from_quantlib(coupon.rate, label) - coupon.spread()) * coupon.accrualPeriod() / coupon.gearing()
    fixings = zip(map(coupon.index().fixing, coupon.fixingDates()), coupon.dt(), strict=True)
    parts = [(fixing + coupon.rateSpread()) * span for fixing, span in fixings]
    if math.isclose(interest, math.prod(1 + part for part in parts) - 1, abs_tol=1e-12):
        return True
    if not math.isclose(interest, sum(parts), abs_tol=1e-12):
        raise UnsupportedError(f"{label} neither compounds nor averages its fixings; write it as a qlx.StructuredLeg")
    return False
