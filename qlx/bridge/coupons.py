"""QuantLib cash flows as amounts. Each is checked against QuantLib's own figure, or refused."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import QuantLib as ql

from qlx.bridge import compounding
from qlx.bridge.fixings import index_code, index_fixing, term_rate
from qlx.bridge.hidden_caps import Bounds, priced_by, recover_bounds, trial_pricer
from qlx.bridge.observables import clipped
from qlx.bridge.reading import Reader, from_quantlib
from qlx.core import checks
from qlx.core.contracts.expressions import Expression, expression
from qlx.core.errors import MissingFixingError, QlxError, UnsupportedError

_KINDS = (
    (ql.as_fx_reset_coupon, "an FX-resetting coupon outside a ql.MtMCrossCurrencyBasisSwap"),
    (ql.as_fx_reset_notional_exchange, "an FX-resetting notional exchange outside a ql.MtMCrossCurrencyBasisSwap"),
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
    return index_code(coupon.index()) if coupon else None


def inflation_index(flow: Any) -> Any:
    if coupon := ql.as_inflation_coupon(flow):
        return coupon.index()
    indexed = ql.as_indexed_cashflow(flow)
    return ql.as_zero_inflation_index(indexed.index()) if indexed else None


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


def read_floating(flow: Any, currency: str, reader: Reader, *, optional: bool = False) -> Floating:
    """A floating coupon paid in `currency`, which need not be its index's. It is `optional` under a cap or floor."""
    coupon, label = ql.as_floating_rate_coupon(flow), describe(flow)
    if not coupon:
        raise _refusal(label, "not a floating-rate coupon")
    index = coupon.index()
    label, own = f"{label} on {index.name()}", index_code(index) or currency
    reader.observables.append(index)
    if overnight := ql.as_overnight_indexed_coupon(flow):
        rate = compounding.overnight_rate(overnight, own, reader, label, quanto=own != currency, optional=optional)
    elif bounded := ql.as_capped_floored_overnight_indexed_coupon(flow):
        rate = compounding.bounded_overnight_rate(bounded, own, reader, label, quanto=own != currency)
    elif resets := ql.as_multiple_resets_coupon(flow):
        rate = compounding.multiple_resets_rate(resets, own, reader, label)
    elif not (ql.as_iborindex(index) or ql.as_swap_index(index) or ql.as_swap_spread_index(index)):
        raise _refusal(label, "a coupon on neither an Ibor, an overnight nor a swap index")
    elif reader.time(coupon.fixingDate()) <= 0:
        rate = _fixed_rate(coupon, reader, label)
    elif coupon.pricer():
        rate = _future_rate(coupon, own, reader, label)
    else:
        # A trial pricer answers only while the coupon has some pricer.
        with priced_by(coupon, trial_pricer(coupon, 0.01), label):
            rate = _future_rate(coupon, own, reader, label)
    return Floating(rate, checks.number(coupon.nominal() * coupon.accrualPeriod(), f"the nominal of {label}"))


def _fixed_rate(coupon: Any, reader: Reader, label: str) -> Expression:
    """QuantLib's rate, whatever bounds it has. It needs a pricer, but no volatility enters."""
    pricer = trial_pricer(coupon, 0.01)

    def rate() -> float:
        with priced_by(coupon, pricer, label):
            return float(coupon.rate())

    with suppress(MissingFixingError):  # an error only if a live flow needs the figure
        _understood(coupon, rate, label)
    return reader.figure(rate, label)


def _understood(coupon: Any, probe: Callable[[], Any], label: str) -> Any:
    """The result of a trial pricing. It fails for want of market data, or because the coupon is of another kind."""
    try:
        return probe()
    except QlxError:
        raise
    except RuntimeError:
        from_quantlib(lambda: coupon.index().fixing(coupon.fixingDate()), label)
        raise _refusal(label, "of a kind that the bindings do not reveal") from None


def _future_rate(coupon: Any, currency: str, reader: Reader, label: str) -> Expression:
    ibor = ql.as_iborindex(coupon.index())
    plain = bool(ibor) and _is_plain(coupon, label)
    bounds = Bounds() if plain else _understood(coupon, lambda: recover_bounds(coupon, reader, label), label)
    if bounds is None:
        raise _refusal(label, "a digital, a stripped option or another payoff that is no capped or floored rate")
    if ibor:
        fixing = _ibor_fixing(
            coupon if plain or ql.as_stub_ibor_coupon(coupon) else _bare(coupon), currency, reader, label
        )
    else:
        fixing = index_fixing(coupon.index(), coupon.fixingDate(), currency, reader)
    return clipped(fixing, *bounds) * coupon.gearing() + coupon.spread()


def _is_plain(coupon: Any, label: str) -> bool:
    """Anything more than a plain Ibor coupon fails under a pricer with no volatility."""
    with priced_by(coupon, _NO_VOLATILITY, label):
        try:
            return bool(abs(coupon.rate() - coupon.gearing() * coupon.indexFixing() - coupon.spread()) < 1e-10)
        except RuntimeError:
            return False


def _bare(coupon: Any) -> Any:
    """The Ibor coupon inside a capped one, which alone knows whether its pricer makes it a par coupon."""
    start, end, index = coupon.accrualStartDate(), coupon.accrualEndDate(), ql.as_iborindex(coupon.index())
    terms = coupon.fixingDays(), index, 1.0, 0.0, start, end, coupon.dayCounter(), coupon.isInArrears(), ql.Date()
    bare = ql.IborCoupon(coupon.date(), 1.0, start, end, *terms, coupon.fixingConvention())
    bare.setPricer(coupon.pricer())
    return bare


def _ibor_fixing(coupon: Any, currency: str, reader: Reader, label: str) -> Expression:
    forward = from_quantlib(coupon.indexFixing, label)
    index = ql.as_iborindex(coupon.index())
    if ql.as_stub_ibor_coupon(coupon):
        start, end = index.valueDate(coupon.fixingDate()), coupon.accrualEndDate()
        accrual, source = index.dayCounter().yearFraction(start, end), coupon.indexFixing
    else:
        start, end, accrual = _forecast_period(coupon, index, forward, label)
        source = simple_forward(index, start, end, accrual)
    times = map(reader.time, (coupon.fixingDate(), start, end))
    return term_rate(reader.figure(source, label), accrual, currency, *times)


def simple_forward(index: Any, start: ql.Date, end: ql.Date, accrual: float) -> Callable[[], float]:
    curve = index.forwardingTermStructure()
    return lambda: float(curve.discount(start) / curve.discount(end) - 1) / accrual


def _forecast_period(coupon: Any, index: Any, forward: float, label: str) -> tuple[ql.Date, ql.Date, float]:
    """The period of the forward rate: the coupon's own (a par coupon) or the index's, whichever gives `forward`."""
    calendar = index.fixingCalendar()
    start = calendar.advance(coupon.fixingDate(), index.fixingDays(), ql.Days)  # not always a Libor's `valueDate`
    next_fixing = calendar.advance(coupon.accrualEndDate(), -coupon.fixingDays(), ql.Days)
    ends = [max(calendar.advance(next_fixing, index.fixingDays(), ql.Days), start + 1), index.maturityDate(start)]
    for end in ends if ql.IborCoupon.usingAtParCoupons() and not coupon.isInArrears() else ends[::-1]:
        accrual = index.dayCounter().yearFraction(start, end)
        try:
            if abs(simple_forward(index, start, end, accrual)() - forward) < 1e-12:
                return start, end, accrual
        except RuntimeError:
            continue  # past the end of the curve, so not the period that QuantLib used
    raise _refusal(label, "forecast over a period that is neither its own nor its index's")


def _refusal(label: str, kind: str) -> UnsupportedError:
    return UnsupportedError(
        f"{label} is {kind}; docs/trades.md lists the coupons that qlx reads, and a qlx.StructuredLeg states others"
    )
