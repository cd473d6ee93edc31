"""QuantLib's inflation, equity and spread flows, and the swaps and options made of them."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import QuantLib as ql

from qlx.bridge.assets import Scale
from qlx.bridge.coupons import describe, index_currency, inflation_index, reads_flow
from qlx.bridge.fixings import index_fixing, price_fixing, reads_index
from qlx.bridge.inflation import Lagged, index_asset, index_level, period_weights, year_on_year
from qlx.bridge.legs import Leg, assemble, read_legs
from qlx.bridge.market_data import currency_code
from qlx.bridge.observables import clipped
from qlx.bridge.reading import Reader, from_quantlib, read
from qlx.core import checks
from qlx.core.contracts.contract import Contract
from qlx.core.contracts.expressions import Expression, expression
from qlx.core.errors import InputError, UnsupportedError

_read_stock_swap = read_legs.dispatch(ql.Swap)
# The bindings cannot tell what kind of index a flow holds, but a rate index's name ends in its day counter's.
_RATE_INDEX = re.compile(r" (Actual/|30E?/36|Business/252)")


@reads_index(ql.as_swap_spread_index)
def _swap_spread(index: Any, date: ql.Date, currency: str, reader: Reader) -> Expression:
    first, second = (index_fixing(part, date, currency, reader) for part in (index.swapIndex1(), index.swapIndex2()))
    return first * index.gearing1() + second * index.gearing2()


@reads_flow(ql.as_indexed_cashflow)
def _indexed(flow: Any, currency: str, reader: Reader) -> Expression:
    """A `ql.EquityCashFlow`. Its index gives the name and the past fixings, and the model the forward."""
    index, label = flow.index(), describe(flow)
    if ql.as_zero_inflation_index(index):
        raise UnsupportedError(f"{label} has no observation lag; build it as a ql.ZeroInflationCashFlow")
    if _RATE_INDEX.search(index.name()):
        raise UnsupportedError(f"{label} is a ratio of {index.name()} fixings; write it as a qlx.StructuredLeg")
    _check_ratio(flow, label)
    name = index.name()
    base, last = (price_fixing(name, name, currency, day, reader, {}) for day in (flow.baseDate(), flow.fixingDate()))
    _check_paid_after(flow, flow.fixingDate())
    return (last / base - float(flow.growthOnly())) * flow.notional() * Scale(name, currency, "one").at(0.0)


@reads_flow(ql.as_zero_inflation_cash_flow)
def _zero_inflation(flow: Any, currency: str, reader: Reader) -> Expression:
    return _inflation_ratio(ql.as_indexed_cashflow(flow), flow.observationInterpolation(), True, currency, reader)


@reads_flow(ql.as_cpi_cashflow)
def _cpi_flow(flow: Any, currency: str, reader: Reader) -> Expression:
    # The bindings do not say whether the base is a number or a fixing; a fixing equals the index on the base date.
    base = Lagged(ql.as_zero_inflation_index(flow.index()), ql.Period(0, ql.Months), flow.interpolation())
    try:
        observed = math.isclose(base.forecast(flow.baseDate()), flow.baseFixing(), rel_tol=1e-13)
    except RuntimeError:
        observed = False
    return _inflation_ratio(flow, flow.interpolation(), observed, currency, reader)


def _inflation_ratio(flow: Any, interpolation: int, observed: bool, currency: str, reader: Reader) -> Expression:
    index, label = ql.as_zero_inflation_index(flow.index()), describe(flow)
    _check_currency(index, currency, label)
    _check_ratio(flow, label)
    weights = period_weights(index, flow.fixingDate(), interpolation)
    _check_paid_after(flow, weights[-1][0])
    base = reader.figure(flow.baseFixing, label)
    if observed:
        base = index_level(
            index, flow.baseFixing, period_weights(index, flow.baseDate(), interpolation), reader, divisor=True
        )
    return (index_level(index, flow.indexFixing, weights, reader) / base - float(flow.growthOnly())) * flow.notional()


@reads_flow(ql.as_cpi_coupon)
def _cpi_coupon(coupon: Any, currency: str, reader: Reader) -> Expression:
    lagged = Lagged(coupon.cpiIndex(), coupon.observationLag(), coupon.observationInterpolation())
    label, end, size = describe(coupon), coupon.accrualEndDate(), coupon.nominal() * coupon.accrualPeriod()
    _check_currency(lagged.index, currency, label)
    _check_paid_after(coupon, lagged.weights(end)[-1][0])
    start = coupon.baseDate() + lagged.lag if coupon.baseCPI() == ql.nullDouble() else None
    base = (
        lagged.level(start, reader, divisor=True) if start else expression(checks.positive(coupon.baseCPI(), "baseCPI"))
    )

    def rate() -> float:
        return float(
            coupon.fixedRate() * lagged.forecast(end) / (lagged.forecast(start) if start else coupon.baseCPI())
        )

    _check(label, coupon.rate, rate)
    return lagged.level(end, reader) / base * (coupon.fixedRate() * size)


@reads_flow(ql.as_yoy_inflation_coupon)
def _yoy_coupon(coupon: Any, currency: str, reader: Reader) -> Expression:
    _check_currency(coupon.yoyIndex(), currency, describe(coupon))
    return yoy_rate(coupon, reader) * (coupon.nominal() * coupon.accrualPeriod())


def yoy_rate(coupon: Any, reader: Reader) -> Expression:
    """The rate of a year-on-year coupon, with its gearing, spread, floor and cap."""
    lagged = Lagged(coupon.yoyIndex(), coupon.observationLag(), coupon.interpolation())
    label, end, limited = describe(coupon), coupon.accrualEndDate(), ql.as_capped_floored_yoy_inflation_coupon(coupon)
    _check_paid_after(coupon, lagged.weights(end)[-1][0])

    def rate() -> float:
        fixing = ql.CPI.laggedYoYRate(lagged.index, end, lagged.lag, lagged.interpolation)
        return float(coupon.gearing() * fixing + coupon.spread())

    # Asking a capped coupon for a rate caches part of it, and QuantLib then prices its cap on another coupon's fixing.
    _check(label, (lambda: coupon.gearing() * coupon.indexFixing() + coupon.spread()) if limited else coupon.rate, rate)
    limits = (
        [None if x == ql.nullDouble() else x for x in (limited.floor(), limited.cap())] if limited else [None, None]
    )
    return clipped(year_on_year(coupon, reader) * coupon.gearing() + coupon.spread(), *limits)


def _check_ratio(flow: Any, label: str) -> None:
    _check(
        label,
        flow.amount,
        lambda: flow.notional() * (flow.indexFixing() / flow.baseFixing() - flow.growthOnly()),
        flow.notional(),
    )


def _check(label: str, theirs: Callable[[], float], ours: Callable[[], float], size: float = 1.0) -> None:
    """Compare with QuantLib's own figure, unless it has none for want of a pricer or a curve that qlx does not need."""
    try:
        known = theirs()
    except RuntimeError:
        return
    if not math.isclose(known, visible := from_quantlib(ours, label), rel_tol=0.0, abs_tol=1e-10 * abs(size)):
        raise UnsupportedError(
            f"{label} is not understood: QuantLib gives {known:.10g} and its visible terms {visible:.10g}, as with a "
            "quanto pricer; write it as a qlx.AssetLinkedLeg or a qlx.StructuredLeg"
        )


def _check_currency(index: Any, currency: str, label: str) -> None:
    if (own := index_asset(index).currency) != currency:
        raise UnsupportedError(
            f"{label} is on {index.name()}, in {own}, but its leg is in {currency}; state the legs' currencies with a "
            "ql.ConstNotionalCrossCurrencySwap, or for a quanto use a qlx.AssetLinkedLeg"
        )


def _check_paid_after(flow: Any, fixing: ql.Date) -> None:
    if fixing > flow.date():
        raise InputError(
            f"{describe(flow)} needs a fixing of {fixing.ISO()}, after it is paid; check its dates and lag"
        )


@read_legs.register(ql.Swap)
def _swap_legs(swap: Any, reader: Reader) -> list[Leg]:
    """A swap with no currency but that of an inflation index is in that one."""
    legs = _read_stock_swap(swap, reader)
    flows = [entry.flow for leg in legs for entry in leg.entries if isinstance(entry.flow, ql.CashFlow)]
    index = next(filter(None, map(inflation_index, flows)), None)
    if index and not hasattr(swap, "legCurrency") and not any(map(index_currency, flows)):
        legs = [replace(leg, currency=index_asset(index).currency) for leg in legs]
    return [_with_return_periods(leg, reader) for leg in legs]


@read_legs.register(ql.EquityTotalReturnSwap)
def _total_return_legs(swap: Any, reader: Reader) -> list[Leg]:
    rates = currency_code(swap.interestRateIndex().currency())
    sides = [(list(swap.leg(number)), -1.0 if swap.payer(number) else 1.0, rates) for number in range(2)]
    return [_with_return_periods(leg, reader) for side in sides for leg in assemble([side], reader)]


def _with_return_periods(leg: Leg, reader: Reader) -> Leg:
    """An equity return belongs to the period that starts on its base date, not to the day on which it is paid."""
    for position, entry in enumerate(leg.entries):
        flow = ql.as_indexed_cashflow(entry.flow) if isinstance(entry.flow, ql.CashFlow) else None
        if flow and not inflation_index(flow):
            leg.entries[position] = replace(entry, start=reader.time(flow.baseDate()))
    return leg


@read.register(ql.YoYInflationCapFloor)
def _hidden_leg(instrument: Any, reader: Reader) -> Contract:
    raise UnsupportedError(f"a ql.{type(instrument).__name__} hides its leg and strikes; build it as a qlx.YoYCapFloor")
