"""QuantLib cash flows as amounts. Each is checked against QuantLib's own figure, or refused."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import QuantLib as ql

from qlx.bridge.reading import Reader, from_quantlib
from qlx.core import checks
from qlx.core.contracts.expressions import Expression, expression, relative_growth
from qlx.core.errors import InputError, UnsupportedError

_KINDS = (
    (ql.as_fx_reset_coupon, "an FX-resetting coupon"),
    (ql.as_fx_reset_notional_exchange, "an FX-resetting notional exchange"),
    (ql.as_capped_floored_overnight_indexed_coupon, "a capped or floored overnight coupon"),
    (ql.as_multiple_resets_coupon, "a multiple-resets coupon"),
    (ql.as_stub_ibor_coupon, "an interpolated stub coupon"),
    (ql.as_inflation_coupon, "an inflation coupon"),
    (ql.as_indexed_cashflow, "an index-linked cash flow"),
)
_NO_VOLATILITY = ql.BlackIborCouponPricer()

FlowReader = Callable[[Any, str, Reader], Expression]
_FLOWS: list[tuple[Callable[[Any], Any], FlowReader]] = []


def reads_flow(cast: Callable[[Any], Any]) -> Callable[[FlowReader], FlowReader]:
    """Register `function(cast(flow), currency, reader)`, the amount of each flow for which `cast` gives something.

    Later registrations come first. A coupon on a new kind of rate index needs only `fixings.reads_index`.
    """

    def register(function: FlowReader) -> FlowReader:
        _FLOWS.insert(0, (cast, function))
        return function

    return register


@dataclass(frozen=True)
class Floating:
    """A floating coupon's `rate`, gearing and spread included, and the nominal times accrual that multiplies it."""

    rate: Expression
    accrued_nominal: float


def describe(flow: Any) -> str:
    return f"the {'coupon' if ql.as_coupon(flow) else 'cash flow'} paid on {flow.date().ISO()}"


def index_currency(flow: Any) -> str | None:
    """The currency of the index of a floating coupon; None for other flows."""
    coupon = ql.as_floating_rate_coupon(flow)
    currency = coupon.index().currency() if coupon else None
    return None if currency is None or currency.empty() else str(currency.code())


def read_amount(flow: Any, currency: str, reader: Reader) -> Expression:
    """What `flow`, of a leg in `currency`, pays."""
    label = describe(flow)
    if ql.as_fixed_rate_coupon(flow):
        return expression(from_quantlib(flow.amount, label))
    for cast, function in _FLOWS:
        if known := cast(flow):
            return function(known, currency, reader)
    for cast, kind in _KINDS:
        if cast(flow):
            raise _refusal(label, kind)
    if ql.as_floating_rate_coupon(flow):
        floating = read_floating(flow, currency, reader)
        return floating.rate * floating.accrued_nominal
    if ql.as_coupon(flow):
        raise _refusal(label, "a coupon of a kind that the bindings do not reveal")
    return expression(from_quantlib(flow.amount, label))


def read_floating(flow: Any, currency: str, reader: Reader) -> Floating:
    coupon, label = ql.as_floating_rate_coupon(flow), describe(flow)
    if not coupon:
        raise _refusal(label, "not a floating-rate coupon")
    index = coupon.index()
    label = f"{label} on {index.name()}"
    reader.observables.append(index)
    if index_currency(flow) not in (None, currency):
        raise _refusal(label, f"a quanto coupon, paying a {index_currency(flow)} rate in {currency}")
    overnight = ql.as_overnight_indexed_coupon(flow)
    if overnight:
        rate = _overnight_rate(overnight, currency, reader, label)
    elif ql.as_iborindex(index):
        rate = _ibor_rate(coupon, currency, reader, label)
    else:
        raise _refusal(label, "a CMS coupon" if ql.as_swap_index(index) else "a coupon on neither Ibor nor overnight")
    return Floating(rate, checks.number(coupon.nominal() * coupon.accrualPeriod(), f"the nominal of {label}"))


def _ibor_rate(coupon: Any, currency: str, reader: Reader, label: str) -> Expression:
    fixing = reader.time(coupon.fixingDate())
    if fixing < 0:
        from_quantlib(coupon.indexFixing, label)
        _rate(coupon, label)
        return reader.figure(coupon.rate, label)
    if coupon.isInArrears():
        raise _refusal(label, "fixed in arrears")
    forward = from_quantlib(coupon.indexFixing, label)
    _require_plain(coupon, label)
    rate = reader.figure(coupon.indexFixing, label)
    if fixing > 0:
        start, end, accrual = _forecast_period(coupon, forward, label)
        growth = relative_growth(currency, fixing, reader.time(start), reader.time(end))
        rate = (rate + 1 / accrual) * growth - 1 / accrual
    return rate * coupon.gearing() + coupon.spread()


def _require_plain(coupon: Any, label: str) -> None:
    """The bindings hide a cap or floor, but it makes the coupon fail under a pricer with no volatility."""
    pricer = coupon.pricer()
    if pricer is None:
        raise _refusal(label, "without a coupon pricer, as QuantLib builds capped, floored and in-arrears coupons")
    try:
        coupon.setPricer(_NO_VOLATILITY)
        rate, forward = coupon.rate(), coupon.indexFixing()
    except RuntimeError:
        raise _refusal(label, "capped, floored or otherwise not a plain Ibor coupon") from None
    finally:
        coupon.setPricer(pricer)
    _check(label, rate, coupon.gearing() * forward + coupon.spread())


def _forecast_period(coupon: Any, forward: float, label: str) -> tuple[ql.Date, ql.Date, float]:
    """The period of the forward rate: the coupon's own (a par coupon) or the index's, whichever gives `forward`."""
    index = ql.as_iborindex(coupon.index())
    calendar, curve = index.fixingCalendar(), index.forwardingTermStructure()
    start = index.valueDate(coupon.fixingDate())
    next_fixing = calendar.advance(coupon.accrualEndDate(), -coupon.fixingDays(), ql.Days)
    ends = [max(calendar.advance(next_fixing, index.fixingDays(), ql.Days), start + 1), index.maturityDate(start)]
    for end in ends if ql.IborCoupon.usingAtParCoupons() else ends[::-1]:
        accrual = index.dayCounter().yearFraction(start, end)
        try:
            if abs((curve.discount(start) / curve.discount(end) - 1) / accrual - forward) < 1e-12:
                return start, end, accrual
        except RuntimeError:
            continue  # past the end of the curve, so not the period that QuantLib used
    raise _refusal(label, "forecast over a period that is neither its own nor its index's")


def _overnight_rate(coupon: Any, currency: str, reader: Reader, label: str) -> Expression:
    """QuantLib's rate, with its past fixings, moved by the growth of the part of the period still to come."""
    if coupon.averagingMethod() != ql.RateAveraging.Compound:
        raise _refusal(label, "an averaged overnight coupon")
    _rate(coupon, label)
    rate = reader.figure(coupon.rate, label)
    dates = coupon.interestDates()
    start, end = reader.time(dates[0]), reader.time(dates[-1])
    if start <= 0:
        return rate
    if coupon.lockoutDays() or coupon.compoundSpreadDaily() or coupon.fixingDays() != coupon.index().fixingDays():
        raise _refusal(label, "an overnight coupon with a lookback, a lockout or a compounded spread")
    curve, accrual = ql.as_iborindex(coupon.index()).forwardingTermStructure(), coupon.accrualPeriod()
    plain = (coupon.rate() - coupon.spread()) * accrual / coupon.gearing() + 1
    if not math.isclose(curve.discount(dates[0]) / curve.discount(dates[-1]), plain, rel_tol=1e-12):
        # A period that starts or ends on a holiday of the index does not telescope.
        growth = math.prod(1 + fixing * days for fixing, days in zip(coupon.indexFixings(), coupon.dt(), strict=True))
        _check(label, coupon.rate(), coupon.gearing() * (growth - 1) / accrual + coupon.spread())
    floor = coupon.spread() - coupon.gearing() / accrual
    return (rate - floor) * relative_growth(currency, start, start, end) + floor


def _rate(coupon: Any, label: str) -> float:
    source: Callable[[], float] = coupon.rate
    try:
        return from_quantlib(source, label)
    except InputError as error:
        if "pricer not set" in str(error):
            raise _refusal(label, "without a coupon pricer; set one with ql.setCouponPricer") from None
        raise


def _check(label: str, theirs: float, ours: float) -> None:
    if not math.isclose(theirs, ours, rel_tol=0.0, abs_tol=1e-10):
        raise _refusal(label, f"not understood: QuantLib gives a rate of {theirs:.10g}, its visible terms {ours:.10g}")


def _refusal(label: str, kind: str) -> UnsupportedError:
    return UnsupportedError(f"{label} is {kind}; qlx reads the coupons listed in docs/trades.md")
