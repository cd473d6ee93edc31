"""A piecewise constant volatility, solved expiry by expiry. Rates, FX and other assets all use it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import groupby

import numpy as np
import QuantLib as ql
import scipy

from qlx.calibration.report import CalibrationReport
from qlx.calibration.targets import Target
from qlx.core import checks
from qlx.core.errors import CalibrationError, InputError

# The model's prices of some targets, under the volatility with these dates and values.
Pricer = Callable[[Sequence[Target], Sequence[ql.Date], Sequence[float]], "np.ndarray"]

_TOLERANCE = 1e-10  # in volatility
_REVERSION_RANGE = (-0.3, 1.5)


@dataclass(frozen=True)
class Remedy:
    """What to do with a quote that no volatility can reach: "raise", "skip" it, or "floor" the volatility."""

    unattainable: str = "raise"
    floor: float = 0.0

    def __post_init__(self) -> None:
        checks.choice(self.unattainable, "unattainable", ("raise", "skip", "floor"))
        checks.number(self.floor, "floor", low=0.0)


@dataclass(frozen=True)
class Bootstrap:
    """The volatility, with one more value than dates, and its fit."""

    dates: list[ql.Date]
    values: list[float]
    report: CalibrationReport


def _by_expiry(targets: Sequence[Target], name: str) -> list[list[Target]]:
    if not targets:
        raise InputError(f"there are no quotes for {name}; give at least one")
    ordered = sorted(targets, key=lambda target: target.expiry)
    return [list(group) for _, group in groupby(ordered, key=lambda target: target.expiry.serialNumber())]


def _misfit(targets: Sequence[Target], prices: "np.ndarray") -> "np.ndarray":
    """Price errors over vega: volatility errors, to first order."""
    return (prices - [target.price for target in targets]) / [target.vega for target in targets]


def bootstrap(
    name: str, targets: Sequence[Target], price: Pricer, *, guess: float, highest: float, remedy: Remedy
) -> Bootstrap:
    """One volatility for the period up to each expiry. Quotes that share an expiry are fitted by least squares."""
    dates: list[ql.Date] = []
    values: list[float] = []
    statuses: dict[Target, str] = {}
    for group in _by_expiry(targets, name):

        @cache
        def misfit(value: float, group: list[Target] = group) -> "np.ndarray":
            return _misfit(group, price(group, dates, [*values, value]))

        start = max(values[-1] if values else guess, guess / 10, remedy.floor)
        value, status = _solve(name, group, misfit, (remedy.floor, start, highest), remedy)
        statuses.update(dict.fromkeys(group, status))
        if status != "skipped":
            dates.append(group[0].expiry)
            values.append(value)
    if not values:
        raise CalibrationError(f"every quote for {name} is unattainable; check the quotes and the other components")
    prices = price(list(statuses), dates[:-1], values)
    fits = tuple(t.fit(name, float(p), status) for (t, status), p in zip(statuses.items(), prices, strict=True))
    shared = "least squares" in statuses.values()
    notes = (f"{name}: quotes that share an expiry are fitted by least squares in volatility.",) if shared else ()
    return Bootstrap(dates[:-1], values, CalibrationReport(fits, notes))


def _solve(
    name: str,
    group: Sequence[Target],
    misfit: Callable[[float], "np.ndarray"],
    bounds: tuple[float, float, float],
    remedy: Remedy,
) -> tuple[float, str]:
    floor, start, highest = bounds
    if all(target.is_remote for target in group):
        if remedy.unattainable == "raise":
            raise _unattainable(name, group, "its strike is so far from the money that it has next to no value")
        return floor, "skipped"
    low, high = floor, min(1.5 * start, highest)
    below = float(misfit(low).mean())
    if abs(below) <= _TOLERANCE and len(group) == 1:
        return floor, "fitted"
    if below > 0:
        # A negative correlation can make the variance fall at first as the volatility rises. The larger root is taken.
        top = min(10 * start, highest)
        dip = scipy.optimize.minimize_scalar(
            lambda x: misfit(x).mean(), bounds=(floor, max(top, floor)), options={"xatol": 1e-7 * top}
        )
        if dip.fun < 0:
            low, high = dip.x, min(max(high, 2 * dip.x), highest)
        elif dip.fun <= _TOLERANCE and len(group) == 1:
            return float(dip.x), "fitted"
        elif remedy.unattainable == "raise":
            raise _unattainable(name, group, f"even a volatility of {floor:g} before its expiry prices it too high")
        else:
            return floor, "floored" if remedy.unattainable == "floor" else "skipped"
    while misfit(high).mean() < 0:
        if high >= highest:
            if remedy.unattainable == "skip":
                return floor, "skipped"
            raise _unattainable(name, group, f"even a volatility of {highest:g} prices it too low")
        low, high = high, min(3 * high, highest)
    value = scipy.optimize.brentq(lambda x: misfit(x).mean(), low, high, xtol=1e-13 * start)
    if len(group) == 1:
        return value, "fitted"
    fit = scipy.optimize.least_squares(
        lambda x: misfit(x[0]), [value], bounds=(floor, highest), x_scale=start, gtol=None
    )
    return float(fit.x[0]), "least squares"


def _unattainable(name: str, group: Sequence[Target], reason: str) -> CalibrationError:
    quotes = " and ".join(f"{target.label} (volatility {target.volatility:.4%})" for target in group)
    return CalibrationError(
        f'the {name} {quotes} is unattainable: {reason}. Check the quote, or pass unattainable="skip" or "floor"'
    )


def best_reversion(
    name: str, targets: Sequence[Target], pricer_at: Callable[[float], Pricer], *, guess: float, highest: float
) -> tuple[float, str]:
    """The constant reversion that fits best, and a note that says in what sense.

    A bootstrap fits one quote per expiry exactly at any reversion. So with no more quotes than that, the reversion is
    the one at which a constant volatility fits best.
    """
    groups = _by_expiry(targets, name)
    if len(targets) < 2:
        raise InputError(f"fitting the {name} reversion needs at least two quotes")
    dates = [group[0].expiry for group in groups[:-1]] if len(groups) < len(targets) else []
    count = len(dates) + 1
    fit = scipy.optimize.least_squares(
        lambda x: 1e4 * _misfit(targets, pricer_at(x[0])(targets, dates, x[1:].tolist())),
        [0.02, *[guess] * count],
        bounds=([_REVERSION_RANGE[0], *[0.0] * count], [_REVERSION_RANGE[1], *[highest] * count]),
        x_scale=[0.05, *[guess] * count],
        max_nfev=60,
    )
    if not fit.success or fit.active_mask[0]:
        low, high = _REVERSION_RANGE
        raise CalibrationError(
            f"no {name} reversion from {low:g} to {high:g} fits best; add tenors, or fix the reversion"
        )
    sense = "all quotes" if len(groups) < len(targets) else "the quotes with a constant volatility"
    return float(fit.x[0]), f"{name}: a reversion of {fit.x[0]:.6f} gives the best fit to {sense}."
