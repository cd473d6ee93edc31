"""QuantLib's swaption and cap helpers as calibration targets."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import QuantLib as ql
import scipy

from qlx.bridge.dates import evaluation_serial, to_date, to_time
from qlx.bridge.market_data import DiscountCurve
from qlx.bridge.reading import Reader, from_quantlib, read
from qlx.bridge.remembered import remembered
from qlx.calibration.targets import Target, unshifted
from qlx.core import checks
from qlx.core.contracts.contract import CashFlow, Contract, Right
from qlx.core.contracts.expressions import expression
from qlx.core.errors import InputError, QlxWarning
from qlx.core.numerics.arrays import Array

LARGEST_LIKELY_NORMAL = 0.1
_SMALLEST_LIKELY_LOGNORMAL = 0.02
# A target's label, expiry, instrument and periods.
_Option = tuple[str, ql.Date, Any, tuple[tuple[float, float, float], ...]]


def rate_targets(helpers: Any, currency: ql.Currency, curve: DiscountCurve, index: Any = None) -> list[Target]:
    """A target for each `ql.SwaptionHelper` and `ql.CapHelper`. `index` is that of the caps, which they hide."""
    if index is not None:
        checks.instance(index, "index", ql.IborIndex)
    targets = []
    for position, (helper, shift) in enumerate(map(unshifted, checks.sequence(helpers, "helpers"))):
        name = f"helpers[{position}]"
        checks.instance(helper, name, ql.BlackCalibrationHelper, "a ql.SwaptionHelper or a ql.CapHelper")
        volatility = _quoted_volatility(helper, name)
        if swaption_helper := ql.as_swaption_helper(helper):
            label, expiry, instrument, periods = _swaption(swaption_helper, curve)
        else:
            label, expiry, instrument, periods = _cap(helper, name, currency, curve, index)
        if expiry.serialNumber() <= evaluation_serial():
            raise InputError(f"the {label} has expired; leave it out")
        targets.append(Target(label, expiry, instrument, volatility + shift, _black(helper, curve), periods=periods))
    return targets


def _to_today(curve: DiscountCurve) -> float:
    """What turns QuantLib's values, which are as of the curve's reference date, into values as of today."""
    reference = curve.handle.referenceDate()
    return 1 / float(curve.handle.discount(max(reference, to_date(0.0, evaluation_serial()))))


def _black(helper: Any, curve: DiscountCurve) -> Callable[[float], float]:
    scale = _to_today(curve)
    return lambda volatility: scale * helper.blackPrice(volatility)


def check_convention(volatility: float, normal: bool, name: str) -> None:
    """Catch a rate's lognormal volatility given as a normal one, and the reverse."""
    if normal and volatility > LARGEST_LIKELY_NORMAL:
        raise InputError(
            f"{name} has a normal volatility of {volatility:g}, or {volatility * 1e4:,.0f} bp, which is a likely "
            "mix-up; give normal volatilities as decimals (0.0075 is 75 bp), and lognormal ones as ql.ShiftedLognormal"
        )
    if not normal and 0 < volatility < _SMALLEST_LIKELY_LOGNORMAL:
        message = f"{name} has a lognormal volatility of only {volatility:g}; if it is a normal one, pass ql.Normal"
        warnings.warn(message, QlxWarning, stacklevel=8)


def _quoted_volatility(helper: Any, name: str) -> float:
    volatility = checks.number(from_quantlib(helper.volatility().value, name), f"the volatility of {name}", low=0.0)
    check_convention(volatility, helper.volatilityType() == ql.Normal, name)
    try:
        from_quantlib(helper.marketValue, name)
    except InputError as error:
        if "displacement" not in str(error):
            raise
        raise InputError(
            f"{error}. A lognormal quote needs a positive forward and strike; quote it as ql.Normal or give a shift"
        ) from None
    return volatility


def _swaption(helper: Any, curve: DiscountCurve) -> _Option:
    swap, expiry, today = helper.underlying(), helper.swaptionExpiryDate(), evaluation_serial()
    label = f"swaption {expiry.ISO()} to {swap.maturityDate().ISO()} at {swap.fixedRate():.3%}"
    coupons = [ql.as_coupon(flow) for flow in swap.fixedLeg()]
    discounts = curve.discounts([to_time(coupon.date(), today) for coupon in coupons], today)
    annuity = sum(c.nominal() * c.accrualPeriod() * d for c, d in zip(coupons, discounts, strict=True))
    scale = _to_today(curve)
    if expiry.serialNumber() > today and not math.isclose(abs(swap.fixedLegBPS()) * 1e4 * scale, annuity, rel_tol=1e-6):
        raise InputError(f"the helper of the {label} does not discount on {curve.name}; build it with that curve")
    daily = swap.floatingSchedule().tenor() == ql.Period(1, ql.Days)
    instrument = _DailySwaption(swap, expiry, curve) if daily else helper.swaption()
    return label, expiry, instrument, ((annuity, swap.NPV() * scale / annuity, to_time(expiry, today)),)


class _DailySwaption:
    """A helper's overnight swaption, to which QuantLib gives a coupon for every day: thousands, slow to read.

    They telescope into the notional paid at the start and returned at the end, plus the basis to the discount curve.
    That is gathered into one flow a quarter, with the leg's value kept exactly.
    """

    def __init__(self, swap: Any, expiry: ql.Date, curve: DiscountCurve) -> None:
        today, schedule, index = evaluation_serial(), swap.floatingSchedule(), swap.iborIndex()
        first, last = schedule.startDate().serialNumber(), schedule.endDate().serialNumber()
        edges = (np.linspace(first, last, (last - first) // 91 + 2).round() - today) / 365
        times = [edges[0], edges[-1], *(((edges[1:] + edges[:-1]) / 2 * 365).round() / 365)]
        forecast = DiscountCurve(index.forwardingTermStructure(), f"the curve of {index.name()}")
        basis = np.diff(np.log(np.divide(curve.discounts(edges, today), forecast.discounts(edges, today))))
        amounts = np.array([1.0, -1.0, *basis]) * swap.nominal()
        discounts, sign = np.array(curve.discounts(times, today)), 1.0 if swap.type() == ql.Swap.Payer else -1.0
        amounts[2:] += (sign * swap.floatingLegNPV() * _to_today(curve) - amounts @ discounts) / discounts[2:].sum()
        self.currency, self.expiry = index.currency().code(), to_time(expiry, today)
        self.flows = [(float(time), sign * float(amount)) for time, amount in zip(times, amounts, strict=True)]
        self.flows += [(to_time(flow.date(), today), -sign * flow.amount()) for flow in swap.fixedLeg()]


@read.register
def _read_daily(option: _DailySwaption, reader: Reader) -> Contract:
    flows = (CashFlow(option.currency, time, expression(amount), time, "a flow") for time, amount in option.flows)
    return Contract(rights=(Right(option.expiry, option.expiry, tuple(flows)),))


def _cap(helper: Any, name: str, currency: Any, curve: DiscountCurve, index: Any) -> _Option:
    """The helper's cap, which the bindings hide: rebuilt from its times, and accepted only if it prices alike."""
    index = index or (remembered(helper) or {}).get("index")
    dates = _dates_of(sorted({*helper.times()}), curve)
    volatility = max(helper.volatility().value(), 1e-4)
    volatilities = [volatility * factor for factor in (0.25, 0.5, 1.0, 2.0, 4.0)]
    prices = np.array([*map(_black(helper, curve), volatilities)])
    for candidate in [index] if index else _indexes_on(curve, currency, dates):
        leg = _cap_leg(candidate, dates)
        strike = _matching_strike(leg, curve, helper.volatilityType() == ql.Normal, volatilities, prices)
        if strike is not None:
            expiry = ql.as_floating_rate_coupon(leg[-1]).fixingDate()
            periods = tuple(
                (annuity, rate - strike, time) for annuity, rate, time in zip(*_caplets(leg, curve), strict=True)
            )
            return f"cap to {dates[-1].ISO()} at {strike:.3%}", expiry, ql.Cap(leg, [strike]), periods
    raise InputError(
        f"a ql.CapHelper hides its index, and {name} is not a cap on {index.name() if index else curve.name} "
        f"discounted on {curve.name}; build it with that discount curve and pass its index as index="
    )


def _dates_of(times: Sequence[float], curve: DiscountCurve) -> list[ql.Date]:
    link = curve.handle.currentLink()
    return [ql.yearFractionToDate(link.dayCounter(), link.referenceDate(), time) for time in times]


def _indexes_on(curve: DiscountCurve, currency: Any, dates: Sequence[ql.Date]) -> Iterator[Any]:
    """Indexes that forecast on the discount curve, under the commonest conventions."""
    tenor = ql.Period(max(round((dates[1] - dates[0]) / 30.4), 1), ql.Months)
    for calendar, lag in ((ql.NullCalendar(), 0), (ql.TARGET(), 2)):
        for day_count in (ql.Actual360(), ql.Actual365Fixed()):
            if all(calendar.isBusinessDay(date) for date in dates):
                yield ql.IborIndex("cap", tenor, lag, currency, calendar, ql.Following, False, day_count, curve.handle)


def _cap_leg(index: Any, dates: Sequence[ql.Date]) -> list[Any]:
    return list(ql.IborLeg([1.0], ql.Schedule(list(dates)), index, index.dayCounter(), ql.Unadjusted, [0]))


def _caplets(leg: Sequence[Any], curve: DiscountCurve) -> tuple[Array, Array, Array]:
    """Each caplet's annuity, forward and time to expiry."""
    today = evaluation_serial()
    coupons = [ql.as_floating_rate_coupon(flow) for flow in leg]
    forwards = np.array([from_quantlib(coupon.rate, "the cap's index") for coupon in coupons])
    discounts = curve.discounts([to_time(coupon.date(), today) for coupon in coupons], today)
    annuities = np.array([coupon.accrualPeriod() for coupon in coupons]) * discounts
    return annuities, forwards, np.array([max(to_time(coupon.fixingDate(), today), 0.0) for coupon in coupons])


def _matching_strike(
    leg: Sequence[Any], curve: DiscountCurve, normal: bool, volatilities: Sequence[float], prices: "np.ndarray"
) -> float | None:
    annuities, forwards, times = _caplets(leg, curve)
    roots = np.sqrt(times)

    def misfit(unknowns: "np.ndarray") -> "np.ndarray":
        strike, shifted_strike = unknowns

        def caplet(forward: float, deviation: float) -> float:
            if normal:
                return float(ql.bachelierBlackFormula(ql.Option.Call, strike, forward, deviation))
            shifted = max(forward + shifted_strike - strike, 1e-12)
            return float(ql.blackFormula(ql.Option.Call, shifted_strike, shifted, deviation))

        caplets = [[caplet(f, v * root) for f, root in zip(forwards, roots, strict=True)] for v in volatilities]
        return np.array(caplets) @ annuities / prices[-1] - prices / prices[-1]

    par = float(forwards @ annuities / annuities.sum())
    bounds = ([-1.0, 1e-9], [1.0, 10.0])
    fit = scipy.optimize.least_squares(
        misfit, [par, max(par, 0.01)], bounds=bounds, x_scale=0.01, xtol=1e-15, ftol=1e-15, gtol=1e-15
    )
    return float(fit.x[0]) if np.abs(fit.fun).max() < 1e-9 else None
