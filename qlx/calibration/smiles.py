"""QuantLib's smiles, sampled as option prices and checked for arbitrage."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import QuantLib as ql
import scipy

from qlx.calibration.helpers import check_convention
from qlx.core import checks
from qlx.core.dynamics.markov_functional.smile import Quotes, Smile
from qlx.core.errors import CalibrationError, InputError, QlxError, QlxWarning
from qlx.core.numerics.arrays import Array

_STRIKES_EACH_SIDE = 16
_LEAST_DEVIATION = 1e-8
_NOTICEABLE_MISFIT = 0.01
_STRUCTURES = {
    ql.OptionletVolatilityStructure: ql.OptionletVolatilityStructureHandle,
    ql.SwaptionVolatilityStructure: ql.SwaptionVolatilityStructureHandle,
}


@contextmanager
def reading(label: str) -> Iterator[None]:
    """QuantLib's complaints, as qlx's."""
    try:
        yield
    except QlxError:
        raise
    except RuntimeError as error:
        raise InputError(
            f"{label} cannot be read ({' '.join(str(error).split())}); link its handle, extend it or enable "
            "extrapolation"
        ) from None


def normal_options(strikes: Array, deviations: Array) -> tuple[Array, Array]:
    """Out-of-the-money prices, for strikes less the forward, and their vegas per relative change of volatility."""
    d = -np.abs(strikes) / deviations
    vegas = deviations * np.exp(-(d**2) / 2) / math.sqrt(2 * math.pi)
    return vegas + deviations * d * scipy.special.ndtr(d), vegas


def lognormal_options(strikes: Array, deviations: Array) -> tuple[Array, Array]:
    """The same for a forward of one."""
    d, sign = deviations / 2 - np.log1p(strikes) / deviations, np.where(strikes < 0, -1.0, 1.0)
    vegas = deviations * np.exp(-(d**2) / 2) / math.sqrt(2 * math.pi)
    return sign * (scipy.special.ndtr(sign * d) - (1 + strikes) * scipy.special.ndtr(sign * (d - deviations))), vegas


def sampled_volatilities(volatility: Callable[[float], float], strikes: Array, label: str) -> Array:
    values = np.array([volatility(strike) for strike in strikes.tolist()])
    for position in np.flatnonzero(~(np.isfinite(values) & (values >= 0))):
        raise InputError(f"{label} has the volatility {values[position]:g} at strike {strikes[position]:.6g}; fix it")
    return values


def require_no_arbitrage(quotes: Quotes, forward: float, scale: float, repair: bool) -> None:
    """The true strikes are `forward` plus `scale` times those of `quotes`."""
    if found := quotes.arbitrage():
        message = f"{quotes.label} has arbitrage at strike {forward + scale * found[0]:.6g}, by {found[1]}"
        if not repair:
            raise CalibrationError(f"{message}; fix the smile, or pass repair=True for the nearest one without")
        warnings.warn(f"{message}; the nearest smile without is used", QlxWarning, stacklevel=2)


@dataclass(frozen=True)
class _Section:
    """`shift` is None for normal volatilities. Beyond `strikes` the source only extrapolates."""

    volatility: Callable[[float], float]
    time: float
    shift: float | None
    strikes: tuple[float, float]
    extrapolates: bool = False


class RateSmiles:
    """An optionlet or swaption volatility structure, or a list with a `ql.SmileSection` for each of `periods`."""

    def __init__(self, source: Any, name: str, periods: int, *, deviations: float, repair: bool) -> None:
        self._deviations = checks.number(deviations, "deviations", low=1.0, high=6.0)
        self._repair = checks.flag(repair, "repair")
        for kind, handle in _STRUCTURES.items():
            source = handle(source) if isinstance(source, kind) else source
        if isinstance(source, list | tuple):
            source = [checks.instance(item, f"each item of {name}", ql.SmileSection) for item in source]
            if len(source) != periods:
                raise InputError(f"{name} has {len(source)} smile sections; give one for each of the {periods} periods")
        elif not isinstance(source, tuple(_STRUCTURES.values())):
            raise InputError(
                f"{name} must be an optionlet or swaption volatility structure, or a list of ql.SmileSection, not "
                f"{type(source).__name__}"
            )
        self._source = source
        self.observables = source if isinstance(source, list) else [source]
        self.only_caplets = isinstance(source, ql.OptionletVolatilityStructureHandle)

    def smile(self, label: str, period: int, expiry: ql.Date, time: float, months: int, forward: float) -> Smile:
        """The smile of the rate over `months` that is fixed on `expiry`, which is `time` away."""
        with reading(label):
            section = self._section(period, expiry, months) if time > 0 else _Section(lambda _: 0.0, 0.0, None, (-9, 9))
            if time > 0 and not abs(section.time - time) <= 0.03 * time + 0.02:
                raise InputError(
                    f"{label} is {time:.3f} years away, but its volatility is for {section.time:.3f}; check the order "
                    "of the smiles and their reference date"
                )
            quotes = self._sample(section, label, forward)
        require_no_arbitrage(quotes, forward, 1.0, self._repair)
        smile = Smile(quotes)
        errors = np.abs(smile.errors) * quotes.core
        if not errors.max() <= _NOTICEABLE_MISFIT and not quotes.arbitrage():
            warnings.warn(
                f"{label} cannot be followed at strike {forward + quotes.strikes[errors.argmax()]:.6g}, by "
                f"{errors.max():.1%} of its volatility; interpolate it more smoothly or read fewer deviations",
                QlxWarning,
                stacklevel=2,
            )
        return smile

    def _section(self, period: int, expiry: ql.Date, months: int) -> _Section:
        source = self._source
        if self.only_caplets:
            surface = source.currentLink()
            shift = None if surface.volatilityType() == ql.Normal else surface.displacement()
            time, ends = surface.timeFromReference(expiry), (surface.minStrike(), surface.maxStrike())
            return _Section(lambda k: surface.volatility(time, k), time, shift, ends, surface.allowsExtrapolation())
        listed = isinstance(source, list)
        section = source[period] if listed else source.smileSection(expiry, ql.Period(months, ql.Months))
        shift = None if section.volatilityType() == ql.Normal else section.shift()
        return _Section(section.volatility, section.exerciseTime(), shift, (section.minStrike(), section.maxStrike()))

    def _sample(self, section: _Section, label: str, forward: float) -> Quotes:
        shift, root = section.shift, math.sqrt(section.time)
        if shift is not None and forward + shift <= 0:
            raise InputError(
                f"{label} is lognormal with a shift of {shift:g}, but the forward is {forward:.4%}; use normal "
                "volatilities or a larger shift"
            )
        volatility = float(sampled_volatilities(section.volatility, np.array([forward]), label)[0])
        check_convention(volatility, shift is None, label)
        deviation = max(volatility * root, _LEAST_DEVIATION if shift is None else _LEAST_DEVIATION / (forward + shift))
        # The ends of the quotes, in deviations from the forward.
        ends = np.clip(section.strikes, -1e6, 1e6) - forward
        ends = (ends if shift is None else np.log1p(np.maximum(ends / (forward + shift), 1e-12 - 1))) / deviation
        if ends[0] > -0.25 or ends[1] < 0.25:
            if not section.extrapolates:
                raise InputError(
                    f"{label} has strikes from {section.strikes[0]:g} to {section.strikes[1]:g}, which do not surround "
                    f"the forward, {forward:.4%}; add strikes"
                )
            ends = np.array([-np.inf, np.inf])
        ends = np.clip(ends * (1 - 1e-9), -self._deviations, self._deviations)
        side = np.linspace(0.0, 1.0, _STRIKES_EACH_SIDE + 1)
        scores = np.concatenate([ends[0] * side[:0:-1], ends[1] * side])
        strikes = scores * deviation if shift is None else (forward + shift) * np.expm1(scores * deviation)
        deviations = sampled_volatilities(section.volatility, forward + strikes, label) * root
        deviations = np.maximum(deviations, deviation * (1.0 if deviation > volatility * root else 1e-6))
        if shift is None:
            prices, vegas = normal_options(strikes, deviations)
        else:
            prices, vegas = ((forward + shift) * x for x in lognormal_options(strikes / (forward + shift), deviations))
        return Quotes(label, strikes, prices, vegas, np.abs(scores) < 2.01)
