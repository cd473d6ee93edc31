"""The smile of an FX rate or a share: a QuantLib surface, one volatility, or quotes by delta."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import QuantLib as ql
import scipy

from qlx.bridge.dates import to_date, to_time
from qlx.bridge.market_data import MarketNumber
from qlx.calibration.smiles import lognormal_options, reading, require_no_arbitrage, sampled_volatilities
from qlx.calibration.targets import checked_expiry
from qlx.core import checks
from qlx.core.dynamics.markov_functional.smile import Quotes
from qlx.core.errors import InputError

# Today's prices of the asset and of its currency, each delivered at a time.
Prices = Callable[[float], tuple[float, float]]
Volatility = Callable[[float, float], float]

_DELTA_TYPES = (ql.DeltaVolQuote.Spot, ql.DeltaVolQuote.Fwd, ql.DeltaVolQuote.PaSpot, ql.DeltaVolQuote.PaFwd)
_ATM_TYPES = tuple(
    getattr(ql.DeltaVolQuote, "Atm" + name)
    for name in ("Spot", "Fwd", "DeltaNeutral", "VegaMax", "GammaMax", "PutCall50")
)
_STRIKES_EACH_SIDE = 8
_LATE = 15 / 365  # how long after the last quote its volatility still holds
_FLATTENING = 1.5  # deviations over which a smile given by delta levels off


class DeltaSmileQuote:
    """An FX smile at one expiry (a date, or a period from the evaluation date), in Black volatilities on Act/365F time.

    `risk_reversals` and `butterflies` map the same deltas, such as 0.25 and 0.1, to numbers or quotes. Butterflies are
    smile strangles: the call's and the put's volatilities are `atm + butterfly ± risk_reversal / 2`. Strikes follow
    from `ql.BlackDeltaCalculator` with `delta_type` and `atm_type`, which are `ql.DeltaVolQuote`'s. A quote with `atm`
    alone takes its shape from its neighbours.
    """

    def __init__(
        self,
        expiry: "ql.Date | ql.Period",
        atm: "float | ql.QuoteHandle",
        *,
        risk_reversals: Mapping[float, Any] | None = None,
        butterflies: Mapping[float, Any] | None = None,
        delta_type: int = ql.DeltaVolQuote.Spot,
        atm_type: int = ql.DeltaVolQuote.AtmDeltaNeutral,
    ) -> None:
        self._expiry = checked_expiry(expiry)
        self._atm = MarketNumber(
            atm, f"the atm volatility for {expiry} (as a decimal: 0.1 is 10%)", low=1e-6, high=3.0, kind="volatility"
        )
        self._delta_type = checks.choice(delta_type, "delta_type, from ql.DeltaVolQuote,", _DELTA_TYPES)
        self._atm_type = checks.choice(atm_type, "atm_type, from ql.DeltaVolQuote,", _ATM_TYPES)
        reversals, flies = ({} if given is None else given for given in (risk_reversals, butterflies))
        if not isinstance(reversals, Mapping) or not isinstance(flies, Mapping) or set(reversals) != set(flies):
            raise InputError("risk_reversals and butterflies must be dicts with the same deltas, such as {0.25: 0.006}")
        self._wings = {
            checks.number(delta, "each delta (as a decimal: 0.25)", low=0.01, high=0.45): (
                MarketNumber(
                    reversals[delta], f"the {delta} risk reversal for {expiry}", low=-1.0, high=1.0, kind="volatility"
                ),
                MarketNumber(
                    flies[delta], f"the {delta} butterfly for {expiry}", low=-1.0, high=1.0, kind="volatility"
                ),
            )
            for delta in reversals
        }

    def _observables(self) -> list[Any]:
        numbers = [self._atm, *(number for pair in self._wings.values() for number in pair)]
        return [source for number in numbers for source in number.observables]

    def _time(self, today: int) -> float:
        expiry = self._expiry
        return to_time(to_date(0.0, today) + expiry if isinstance(expiry, ql.Period) else expiry, today)

    def _shape(self, time: float, prices: Prices) -> Any:
        """Volatility over `atm`, as a spline in `_position`."""
        spot, (asset, discount), atm = prices(0.0)[0], prices(time), self._atm.value()

        def calculator(side: int, volatility: float) -> Any:
            checks.positive(volatility, f"each volatility that the quotes for {self._expiry} imply")
            deviation = volatility * math.sqrt(time)
            return ql.BlackDeltaCalculator(side, self._delta_type, spot, discount, asset / spot, deviation)

        try:
            points = [(calculator(ql.Option.Call, atm).atmStrike(self._atm_type), atm)]
            for delta, (reversal, fly) in sorted(self._wings.items(), reverse=True):
                put, call = (atm + fly.value() + sign * reversal.value() / 2 for sign in (-1, 1))
                points.insert(0, (calculator(ql.Option.Put, put).strikeFromDelta(-delta), put))
                points.append((calculator(ql.Option.Call, call).strikeFromDelta(delta), call))
        except InputError:
            raise
        except RuntimeError as error:
            raise InputError(f"the deltas for {self._expiry} have no strikes ({error}); check delta_type") from None
        strikes, volatilities = np.array(points).T
        if not (np.diff(strikes) > 0).all():
            raise InputError(f"the deltas for {self._expiry} give strikes out of order; check delta_type and atm_type")
        positions = _position(strikes * discount / asset, atm * math.sqrt(time))
        return scipy.interpolate.CubicSpline(
            positions, volatilities / atm, bc_type="natural" if len(points) > 3 else "not-a-knot"
        )


def _position(moneyness: Any, deviation: float) -> Any:
    """A strike's place in a smile, from 0 to 1, much as a put's delta is."""
    return scipy.special.ndtr(np.log(moneyness) / (_FLATTENING * deviation))


def _from_deltas(quotes: Sequence[DeltaSmileQuote], name: str, today: int, prices: Prices) -> Volatility:
    """Linear in time: the at-the-money variance, and the shape of the smile at each position."""
    live = sorted(((quote._time(today), quote) for quote in quotes if quote._time(today) > 0), key=lambda x: x[0])
    if not live or any(a[0] == b[0] for a, b in pairwise(live)):
        raise InputError(f"{name} needs quotes that have not expired, and one for each expiry")
    times, variances = [0.0, *(t for t, _ in live)], [0.0, *(t * quote._atm.value() ** 2 for t, quote in live)]
    shapes = {time: quote._shape(time, prices) for time, quote in live if quote._wings}

    def volatility(time: float, moneyness: float) -> float:
        if time > times[-1] + _LATE:
            raise InputError(
                f"{name} is quoted up to {to_date(times[-1], today).ISO()}, but the model needs "
                f"{to_date(time, today).ISO()}; add a quote or shorten the schedule"
            )
        atm = math.sqrt(np.interp(time, times, variances) / min(time, times[-1]))
        shares = [np.interp(time, list(shapes), row) for row in np.eye(len(shapes))]
        position = _position(moneyness, atm * math.sqrt(time))
        ratios = [share * shape(position) for share, shape in zip(shares, shapes.values(), strict=True) if share]
        return atm * float(sum(ratios)) if shapes else atm

    return volatility


class AssetSmiles:
    """A Black volatility structure, a number or quote, or a list of `DeltaSmileQuote`s."""

    def __init__(self, source: Any, name: str) -> None:
        self._name = name
        if isinstance(source, ql.BlackVolTermStructure):
            source = ql.BlackVolTermStructureHandle(source)
        if isinstance(source, ql.BlackVolTermStructureHandle):
            self.observables = [source]
        elif isinstance(source, list | tuple) and source:
            kind = "a qlx.DeltaSmileQuote"
            source = [checks.instance(item, f"each item of {name}", DeltaSmileQuote, kind) for item in source]
            self.observables = [item for quote in source for item in quote._observables()]
        else:
            source = MarketNumber(
                source, f"{name}, if not a surface or a list of delta quotes,", low=1e-6, high=3.0, kind="volatility"
            )
            self.observables = source.observables
        self._source = source

    def sample(self, today: int, times: Sequence[float], prices: Prices, repair: bool) -> list[tuple[Quotes, float]]:
        """For each time, options from about 3 to 97 delta on the price over its forward, and the volatility."""
        volatility = self._volatility(today, prices)
        return [self._quotes(volatility, today, time, prices, repair) for time in times]

    def _volatility(self, today: int, prices: Prices) -> Volatility:
        source = self._source
        if isinstance(source, list):
            return _from_deltas(source, self._name, today, prices)
        if isinstance(source, MarketNumber):
            return lambda time, moneyness: source.value()
        forwards: dict[float, float] = {}

        def from_surface(time: float, moneyness: float) -> float:
            if time not in forwards:
                asset, discount = prices(time)
                forwards[time] = asset / discount
            return math.sqrt(source.blackVariance(to_date(time, today), moneyness * forwards[time]) / time)

        return from_surface

    def _quotes(
        self, volatility: Volatility, today: int, time: float, prices: Prices, repair: bool
    ) -> tuple[Quotes, float]:
        label, root = f"{self._name} for {to_date(time, today).ISO()}", math.sqrt(time)
        asset, discount = prices(time)
        forward = asset / discount
        with reading(label):
            atm = checks.number(volatility(time, 1.0), f"{label} (as a decimal: 0.1 is 10%)", low=1e-6, high=3.0)

            def reach(sign: float) -> float:
                """The log strike at which the delta is about 3%, at that strike's own volatility."""
                deviation = atm * root
                for _ in range(2):
                    found = volatility(time, math.exp(sign * 1.3 * deviation)) * root
                    deviation = min(max(found, deviation / 2), 1.5 * deviation)
                return sign * (1.85 + deviation / 2) * deviation

            side = np.linspace(0.0, 1.0, _STRIKES_EACH_SIDE + 1)
            logs = np.concatenate([reach(-1.0) * side[:0:-1], reach(1.0) * side])
            found = sampled_volatilities(lambda k: volatility(time, k / forward), forward * np.exp(logs), label)
        deviations, strikes = np.maximum(found, 1e-6) * root, np.expm1(logs)
        core = np.abs(logs) < (1.35 + deviations / 2) * deviations
        quotes = Quotes(label, strikes, *lognormal_options(strikes, deviations), core)
        require_no_arbitrage(quotes, forward, forward, repair)
        return quotes, atm
