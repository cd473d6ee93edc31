"""The co-terminal swaptions of a callable trade."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import QuantLib as ql

from qlx.bridge.bonds import BondTerms, stock_terms
from qlx.bridge.coupons import describe
from qlx.bridge.dates import evaluation_serial, to_time
from qlx.bridge.exercises import ExerciseTerms, stock_exercise
from qlx.bridge.legs import Leg, Payment, assemble, read_legs
from qlx.bridge.market_data import DiscountCurve, MarketNumber
from qlx.bridge.reading import Reader, from_quantlib
from qlx.bridge.swaps import live_occasions
from qlx.bridge.terms import day_count as checked_day_count
from qlx.bridge.terms import period as checked_period
from qlx.core import checks
from qlx.core.errors import InputError

_SHORTEST_DAYS = 20
_FARTHEST = 4.0  # standard deviations from the forward


def coterminal_helpers(
    trade: Any,
    currency: str,
    curve: DiscountCurve,
    volatility: Any,
    *,
    index: Any,
    strike: str,
    fixed_tenor: Any,
    fixed_day_counter: Any,
) -> list[Any]:
    """See `SingleCurrencyModel.coterminal_basket`."""
    checks.choice(strike, "strike", ("atm", "trade"))
    today = evaluation_serial()
    reader = Reader(today, currency)
    legs, terms = _legs_and_exercise(trade, reader)
    legs = [leg for leg in legs if leg.periods]
    live = [period for leg in legs for period in leg.periods if period.nominal]
    last_start = max((period.start for period in live), default=-1.0)
    end = ql.Date(max((period.dates[0] for period in live), default=today))
    # The weekly dates of an American window are no quoted expiries: its ends and the periods' starts stand for it.
    terms = replace(terms, inside_period="next", fees=())
    occasions = [item for item in live_occasions(legs, terms, reader) if to_time(item.date, today) <= last_start]
    american = terms.exercise.type() == ql.Exercise.American
    soonest = today + (_SHORTEST_DAYS if american else 1)
    occasions = [
        item for item in occasions if item.notice.serialNumber() >= soonest and end - item.date >= _SHORTEST_DAYS
    ]
    dates = [item.notice for item in occasions]
    if not dates:
        raise InputError("the trade has no exercise date left, so it has no co-terminal swaptions")

    own = [leg for leg in legs if leg.currency == currency]
    fixed, floating = _coupons(own, to_time(occasions[0].date, today))
    indexes = (ql.as_iborindex(coupon.index()) for coupon, _ in reversed(floating))
    if index is None and not (index := next(filter(None, indexes), None)):
        raise InputError(f"the trade has no floating {currency} leg to take the swaptions' index from; pass index=")
    checks.instance(index, "index", ql.IborIndex)
    days = sorted(coupon.accrualDays() for coupon, _ in fixed)[len(fixed) // 2] if fixed else 365
    if fixed_tenor is None:
        fixed_tenor = ql.Period(max(round(days / 30.4), 1), ql.Months)
    if fixed_day_counter is None:
        fixed_day_counter = fixed[-1][0].dayCounter() if fixed else index.dayCounter()
    fixed_tenor = checked_period(fixed_tenor, "fixed_tenor", positive=True)
    day_count = checked_day_count(fixed_day_counter, "fixed_day_counter")
    index = _compounded(index, fixed_tenor) if index.tenor() == ql.Period(1, ql.Days) else index
    quotes = _Volatility(volatility)

    def helper(date: ql.Date, quote: Any, rate: float, kind: int = ql.Normal, shift: float = 0.0) -> Any:
        error = ql.BlackCalibrationHelper.RelativePriceError
        conventions = index, fixed_tenor, day_count, index.dayCounter(), curve.handle
        return ql.SwaptionHelper(date, end, quote, *conventions, error, rate, 1.0, kind, shift)

    bond = getattr(trade, "_terms", None)
    basket, spread = [], bond.spread.value() if isinstance(bond, BondTerms) and bond.spread else 0.0
    for date, effective, _ in occasions:
        at_the_money = helper(date, ql.makeQuoteHandle(0.01), ql.nullDouble())
        rate = from_quantlib(at_the_money.swaptionStrike, f"the swaption of {date.ISO()} on {index.name()}")
        if strike == "trade" and (level := _trade_strike(own, to_time(effective, today), day_count, curve)) is not None:
            rate = _within_reach(level - spread, rate, quotes.at(date, end, rate), to_time(date, today))
        quote, kind, shift = quotes.at(date, end, rate)
        basket.append(helper(date, quote, rate if strike == "trade" else ql.nullDouble(), kind, shift))
    return basket


def _legs_and_exercise(trade: Any, reader: Reader) -> tuple[list[Leg], ExerciseTerms]:
    terms = stock_terms(trade) if isinstance(trade, ql.Bond) else getattr(trade, "_terms", None)
    if isinstance(terms, BondTerms) and terms.callability:
        coupons = [flow for flow in terms.bond.cashflows() if ql.as_coupon(flow)] or _accretion(terms)
        exercise = ql.BermudanExercise([item.date() for item in terms.callability])
        legs = assemble([(coupons, 1.0, terms.currency or reader.currency)], reader)
        return legs, replace(terms.notice, exercise=exercise)
    underlying = getattr(trade, "underlyingSwap", None) or getattr(trade, "underlying", None)
    if not isinstance(trade, ql.Instrument) or underlying is None or not hasattr(trade, "exercise"):
        raise InputError(
            "the instrument of a basket must be a SwapOption, a CancellableSwap, a swaption or a callable bond, not "
            + type(trade).__name__
        )
    return read_legs(underlying(), reader), terms if isinstance(terms, ExerciseTerms) else ExerciseTerms(
        stock_exercise(trade)
    )


def _accretion(terms: BondTerms) -> list[Any]:
    """For a zero-coupon bond, the growth from each call price to the next, as coupons."""
    prices = {item.date().serialNumber(): item.price().amount() for item in terms.callability}
    prices[terms.bond.maturityDate().serialNumber()] = (
        100 * terms.bond.redemption().amount() / terms.bond.notionals()[0]
    )
    return [
        ql.FixedRateCoupon(
            ql.Date(b), low, (high / low - 1) * 365 / (b - a), ql.Actual365Fixed(), ql.Date(a), ql.Date(b)
        )
        for (a, low), (b, high) in pairwise(sorted(prices.items()))
    ]


def _within_reach(strike: float, forward: float, quoted: tuple[Any, int, float], time: float) -> float:
    """Further from the money, a swaption has too little value to set a volatility."""
    quote, kind, shift = quoted
    reach = _FARTHEST * quote.value() * math.sqrt(time)
    if kind == ql.Normal:
        return float(min(max(strike, forward - reach), forward + reach))
    return min(max(strike + shift, (forward + shift) / math.exp(reach)), (forward + shift) * math.exp(reach)) - shift


def _compounded(index: Any, tenor: ql.Period) -> Any:
    """A term index that forecasts as the overnight `index` compounds. A helper would pay the latter daily."""
    conventions = index.fixingCalendar(), ql.ModifiedFollowing, False, index.dayCounter()
    name = f"Compounded{index.familyName()}"
    return ql.IborIndex(
        name, tenor, index.fixingDays(), index.currency(), *conventions, index.forwardingTermStructure()
    )


def _coupons(legs: Sequence[Leg], cutoff: float) -> tuple[list[tuple[Any, float]], list[tuple[Any, float]]]:
    """The fixed and the floating coupons from `cutoff` on, each with its sign."""
    entries = [entry for leg in legs for entry in leg.entries if entry.start >= cutoff]
    entries = [replace(e, flow=e.flow.source) if isinstance(e.flow, Payment) else e for e in entries]
    entries = [entry for entry in entries if entry.flow is not None]
    fixed = [(coupon, e.sign) for e in entries if (coupon := ql.as_fixed_rate_coupon(e.flow))]
    return fixed, [(coupon, e.sign) for e in entries if (coupon := ql.as_floating_rate_coupon(e.flow))]


def _trade_strike(legs: Sequence[Leg], cutoff: float, day_count: Any, curve: DiscountCurve) -> float | None:
    """The level rate that is worth the fixed leg, net of what other legs pay beyond their index. None without one."""
    today, value, annuity = evaluation_serial(), 0.0, 0.0
    for leg in legs:
        fixed, floating = _coupons([leg], cutoff)
        coupons = fixed + floating
        discounts = curve.discounts([to_time(coupon.date(), today) for coupon, _ in coupons], today)
        for (coupon, sign), discount in zip(coupons, discounts, strict=True):
            weight = sign * discount
            if fixed:
                span = day_count.yearFraction(coupon.accrualStartDate(), coupon.accrualEndDate())
                annuity += weight * coupon.nominal() * span
            if ql.as_fixed_rate_coupon(coupon):
                value += weight * coupon.amount()
                continue
            gearing = coupon.gearing() - (not fixed)
            rate = coupon.spread() + (gearing and gearing * from_quantlib(coupon.indexFixing, describe(coupon)))
            value += weight * coupon.nominal() * coupon.accrualPeriod() * rate
    return value / annuity if annuity else None


class _Volatility:
    """A swaption volatility structure, or one normal volatility."""

    def __init__(self, source: Any) -> None:
        if isinstance(source, ql.SwaptionVolatilityStructure):
            source = ql.SwaptionVolatilityStructureHandle(source)
        self._source = source
        if not isinstance(source, ql.SwaptionVolatilityStructureHandle):
            MarketNumber(source, "volatility (a swaption volatility structure, or a normal volatility)", low=0.0)
        elif not source:
            raise InputError("volatility is an empty handle; link it to a swaption volatility structure")

    def at(self, expiry: ql.Date, end: ql.Date, strike: float) -> tuple[Any, int, float]:
        """A helper's quote, volatility type and shift."""
        source, label = self._source, f"the volatility of the swaption of {expiry.ISO()}"
        if isinstance(source, ql.SwaptionVolatilityStructureHandle):
            tenor = ql.Period(max(round((end - expiry) / 30.4375), 1), ql.Months)
            value = from_quantlib(lambda: source.volatility(expiry, tenor, strike), label)
            normal = source.volatilityType() == ql.Normal
            shift = 0.0 if normal else from_quantlib(lambda: source.shift(expiry, tenor), label)
            # Helpers measure time in Act/365F, which the structure may not.
            clock = (source.timeFromReference(expiry) / to_time(expiry, evaluation_serial())) ** 0.5
            return ql.makeQuoteHandle(value * clock), source.volatilityType(), shift
        if isinstance(source, ql.Quote):
            source = ql.QuoteHandle(source)
        return source if isinstance(source, ql.QuoteHandle) else ql.makeQuoteHandle(float(source)), ql.Normal, 0.0
