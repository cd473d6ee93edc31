"""The bad values that stand in for a good one."""

import math
from collections.abc import Mapping
from functools import cache
from numbers import Real

import numpy as np
import QuantLib as ql

from qlx.engines.base import Engine
from qlx.models.base import Parametrised
from tests.credit import default_swap
from tests.reference import DAY_COUNT, TODAY, USD, bermudan, date, flat, index, schedule

BILLION = 10**9
# Each of these must be refused, by the argument's name.
JUNK = {"object": object(), "text": "x", "nan": math.nan, "inf": math.inf, "-inf": -math.inf, "[nan]": [math.nan]}
JUNK |= {"array": np.full((2, 2), math.nan), "range": range(BILLION), "10**400": 10**400}
# These and the rest may be accepted, and the result must then be finite.
ODD = {"None": None, "True": True, "[]": [], "{}": {}, "0-d": np.array(1.0)}
NUMBERS = {"0": 0, "-1": -1, "1e9": BILLION, "1e99": 1e99, "1e308": 1e308, "1e-99": 1e-99, "1e-320": 1e-320}
DATES = {"null": ql.Date(), "past": date(2020), "today": TODAY, "first": ql.Date.minDate(), "last": ql.Date.maxDate()}
PERIODS = {
    "0D": ql.Period(),
    "-1Y": ql.Period(-1, ql.Years),
    "1000Y": ql.Period(1000, ql.Years),
    "1e9D": ql.Period(BILLION, ql.Days),
    "3h": ql.Period(3, ql.Hours),
}
_EMPTY_SCHEDULE = ql.Schedule()  # it owns its calendar


def _swap(curve, rate=0.03, periods=None):
    periods = schedule(2028) if periods is None else periods
    return ql.VanillaSwap(ql.Swap.Payer, 1.0, periods, rate, DAY_COUNT, periods, index(USD, curve), 0.0, DAY_COUNT)


def _helper(quote, curve):
    terms = index(USD, curve), ql.Period("1Y"), DAY_COUNT, DAY_COUNT, curve, 0, ql.nullDouble(), 1.0, ql.Normal
    return ql.SwaptionHelper(date(2027), date(2028), quote, *terms)


def _trades(curves, daily):
    curve, call = flat(0.03), ql.PlainVanillaPayoff(ql.Option.Call, 1.0)
    return {
        **{label: _swap(bad) for label, bad in curves.items()},
        "nan rate": _swap(curve, math.nan),
        "huge rate": _swap(curve, 1e308),
        "past": _swap(curve, periods=schedule(2022, start=2020)),
        "unfixed": _swap(curve, periods=schedule(2028, start=2024)),
        "daily": ql.Swap(ql.FixedRateLeg(daily, DAY_COUNT, [1.0], [0.03]), []),
        "no flows": ql.Swap([], []),
        "nan swaption": ql.Swaption(_swap(curve, math.nan), bermudan(2028)),
        "no exercise": ql.Swaption(_swap(curve), None),
        "null payoff": ql.VanillaOption(None, bermudan(2028)),
        "null exercise": ql.VanillaOption(call, None),
        "nan cap": ql.Cap(_swap(curve).floatingLeg(), [math.nan]),
        "nan bond": ql.FixedRateBond(0, 100.0, schedule(2028), [math.nan], DAY_COUNT),
        "empty bond": ql.Bond(0, ql.NullCalendar()),
        "nan spread": default_swap(2, math.nan),
        "stock": ql.Stock(ql.QuoteHandle()),
    }


@cache
def _by_type():
    """QuantLib's dates end in 2199, so the longest daily schedule has 175 years."""
    days = [ql.Date(serial) for serial in range(TODAY.serialNumber() + 1, date(2199).serialNumber())]
    short = ql.YieldTermStructureHandle(ql.DiscountCurve([TODAY, TODAY + 30], [1.0, 0.999], DAY_COUNT))
    nan = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, math.nan, DAY_COUNT))
    curves = {"empty": ql.YieldTermStructureHandle(), "short": short, "nan curve": nan}
    hazards = ql.DefaultProbabilityTermStructureHandle
    return {
        ql.Instrument: _trades(curves, ql.Schedule(days[:25_000])),
        ql.CashFlow: {
            "nan flow": ql.SimpleCashFlow(math.nan, date(2027)),
            "last": ql.SimpleCashFlow(1.0, ql.Date.maxDate()),
            **{label: _swap(curve).floatingLeg()[-1] for label, curve in curves.items()},
        },
        ql.Callability: {
            "nan price": ql.Callability(ql.BondPrice(math.nan, ql.BondPrice.Clean), ql.Callability.Call, date(2027)),
            **{label: ql.Callability(ql.BondPrice(100.0, 0), ql.Callability.Put, day) for label, day in DATES.items()},
        },
        ql.BlackCalibrationHelper: {
            "empty quote": _helper(ql.QuoteHandle(), flat(0.03)),
            "nan quote": _helper(ql.makeQuoteHandle(math.nan), flat(0.03)),
            "zero quote": _helper(ql.makeQuoteHandle(0.0), flat(0.03)),
            **{label: _helper(ql.makeQuoteHandle(0.01), curve) for label, curve in curves.items()},
        },
        Real: NUMBERS,
        ql.Date: DATES,
        ql.Period: PERIODS,
        ql.Currency: {"empty": ql.Currency(), "other": ql.CHFCurrency()},
        ql.Calendar: {"empty": _EMPTY_SCHEDULE.calendar()},
        ql.DayCounter: {"empty": ql.InterestRate().dayCounter()},
        ql.QuoteHandle: {"empty": ql.QuoteHandle(), "unset": ql.SimpleQuote(), "nan quote": ql.SimpleQuote(math.nan)},
        ql.YieldTermStructureHandle: curves,
        hazards: {
            "empty": hazards(),
            "short": hazards(ql.HazardRateCurve([TODAY, TODAY + 30], [0.01, 0.01], DAY_COUNT)),
            "nan curve": hazards(ql.FlatHazardRate(TODAY, ql.makeQuoteHandle(math.nan), DAY_COUNT)),
        },
        ql.OptionletVolatilityStructure: {"empty": ql.OptionletVolatilityStructureHandle()},
        ql.SwaptionVolatilityStructure: {"empty": ql.SwaptionVolatilityStructureHandle()},
        ql.IborIndex: {label: index(USD, curve) for label, curve in curves.items()},
        ql.ZeroInflationIndex: {"empty": ql.EUHICP()},
        ql.Exercise: {
            "past": ql.EuropeanExercise(date(2020)),
            "null": ql.EuropeanExercise(ql.Date()),
            "window": ql.AmericanExercise(ql.Date.minDate(), ql.Date.maxDate()),
            "daily": ql.BermudanExercise(days),
        },
        ql.Schedule: {
            "empty": ql.Schedule(),
            "unsorted": ql.Schedule([date(2028), date(2026), date(2027)]),
            "null": ql.Schedule([ql.Date(), date(2026)]),
            "past": schedule(2022, start=2020),
            "last": ql.Schedule([ql.Date.maxDate() - 365, ql.Date.maxDate()]),
            "daily": ql.Schedule(days),
        },
    }


def spoilt(good, others):
    """Each bad value for `good`, as (label, value, whether it is junk). A container is spoilt inside as well.

    `others` stand in for a model, a component or an engine: they are sound, but mostly of the wrong kind.
    """
    yield from ((label, value, True) for label, value in JUNK.items())
    yield from ((label, value, False) for label, value in ODD.items())
    yield from _alike(good, others)


def _alike(good, others):
    if isinstance(good, Parametrised | Engine):
        yield from ((label, value, False) for label, value in others.items())
    for kind, values in _by_type().items():
        if isinstance(good, kind) and not isinstance(good, bool):
            yield from ((label, value, False) for label, value in values.items())
    if isinstance(good, Mapping) and good:
        *rest, (key, item) = good.items()
        for label, value, junk in _members(item, others):
            yield f"value {label}", {**dict(rest), key: value}, junk
        for label, value, junk in _members(key, others) if not isinstance(key, str) else ():
            yield f"key {label}", {**dict(rest), value: item}, junk
    elif isinstance(good, list | tuple) and good:
        if len(good) > 1:
            yield "reversed", good[::-1], False
        yield "repeated", good + good[-1:], False
        if isinstance(good, list):
            yield "long", good[-1:] * 200_000, False
        for label, value, junk in _members(good[-1], others):
            yield f"item {label}", type(good)([*good[:-1], value]), junk


def _members(good, others):
    yield from (("object", object(), True), ("nan", math.nan, True), ("None", None, False))
    yield from _alike(good, others)
