"""The bumps behind each measure of the risk report."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import QuantLib as ql

from qlx.bridge.market_data import MarketNumber
from qlx.calibration.targets import OptionQuote
from qlx.core.errors import CalibrationError, InputError, MissingFixingError, UnsupportedError
from qlx.engines.base import Engine, PricingJob
from qlx.models.credit import CreditName
from qlx.models.fx_jumps import FxJumps
from qlx.models.gaussian import GaussianModel
from qlx.risk import bumps
from qlx.risk.repricing import Bump, Change, Repricer

Labelled = tuple[str, str, ql.SimpleQuote]  # a factor, a bucket and its quote
_BP, _PERCENT = 1e-4, 1e-2
_LARGEST_RATE = 2.0  # a larger quote is a price
_SIMULATED_GAMMA_STEPS = 5  # a retrained exercise rule adds noise, which a wider bump drowns


class Row(NamedTuple):
    """A sensitivity whose value will be `scale` times `change`."""

    measure: str
    factor: str
    bucket: str
    change: Change
    scale: float
    per: str


class Measures:
    def __init__(self, instrument: Any, engine: Engine, recalibrate: bool) -> None:
        self._instrument, self._engine = instrument, engine
        self.price = Repricer(instrument, engine, recalibrate=recalibrate)
        self._numbers = bumps.model_numbers(engine, instrument)
        refits = recalibrate or engine._model._calibrates_itself
        self._reads_structures = refits and not isinstance(engine._model, GaussianModel)
        self.notes = ["The model is recalibrated after each bump."] if refits else []
        if recalibrate and any(isinstance(part, CreditName | FxJumps) for part in engine._model._parts()):
            self.notes.append("Credit scales and FX jump sizes are held.")

    def deltas(self, quotes: Sequence[Labelled]) -> Iterator[Row]:
        if not quotes:
            self.notes.append("There are no curve deltas, as no curves were given.")
        for factor, bucket, quote in quotes:
            size, per = (_BP, "1 bp") if abs(quote.value()) < _LARGEST_RATE else (_PERCENT, "0.01")
            change = self.price.market_slope(partial(bumps.shifted_quote, quote), size)
            yield Row("delta", factor, bucket, change, 1.0, per)
        if any(abs(quote.value()) >= _LARGEST_RATE for *_, quote in quotes):
            self.notes.append("A quote that is a price rises by 0.01. For futures that is a fall of 1 bp in the rate.")
        for number in self._of_kind("spot"):
            change = self.price.market_slope(self._bump(number), number.value() * _PERCENT / 10)
            yield Row("delta", number.plain_name, "", change, 10.0, "1%")

    def gammas(self) -> Iterator[Row]:
        steps = _SIMULATED_GAMMA_STEPS if self.price.simulates else 1
        for number in self._of_kind("spot"):
            jobs = self.price.slope(self._bump(number), steps * number.value() * _PERCENT)[1]
            bend = sum(self.price.afresh(job) for _, job in jobs)
            yield Row("gamma", number.plain_name, "", (bend, ()), steps**-2, "1%, twice")

    def vegas(self, quotes: Sequence[Labelled]) -> Iterator[Row]:
        if not quotes and self.price.model._calibrates_itself:
            self.notes.append("There are no vegas to volatility structures, as no volatilities were given.")
        for part, recipe in self.price.recipes.items():
            for position, quote in enumerate(recipe.quotes):
                size, count = _BP / 10, len(recipe.quotes)
                shifts = {side: [side * size * (n == position) for n in range(count)] for side in (-1, 1)}
                jobs = [(side / 2, self.price.scenario({part: amounts})) for side, amounts in shifts.items()]
                yield Row("vega", part.name, _describe(quote, position), (0.0, jobs), _BP / size, "1 bp")
        for number in self._of_kind("volatility"):
            size = max(5e-3 * abs(number.value()), _BP / 10)
            yield Row("vega", number.plain_name, number.period, self._slope(number, size), _BP / size, "1 bp")
        for factor, bucket, quote in quotes:
            size = max(2e-3 * abs(quote.value()), _BP / 10)
            change = self.price.slope(partial(bumps.shifted_quote, quote), size, refit=True)
            yield Row("vega", factor, bucket, change, _BP / size, "1 bp")

    def parameters(self, kind: str, size: float) -> Iterator[Row]:
        for number in self._of_kind(kind):
            name = number.plain_name
            try:
                yield Row(kind, name, number.period, self._slope(number, size), _PERCENT / size, "0.01")
            except InputError as error:
                self.notes.append(f"The {name} is left out, as it can move neither way: {error}")

    def theta(self) -> Iterator[Row]:
        today = self.price.job
        if any(right.time <= 0 for right in today._contract.rights) and today.price().exercise_probabilities[0] > 0.5:
            self.notes.append("Theta is left out, as the trade is exercised today.")
            return
        try:
            with bumps.next_day(self._engine._observables(self._instrument)):
                tomorrow = self._tomorrow()
        except MissingFixingError as error:
            self.notes.append(f"Theta is left out, as it needs a fixing of today: {error}")
            return
        except (InputError, UnsupportedError) as error:
            self.notes.append(f"Theta is left out, as the trade cannot be priced tomorrow: {error}")
            return
        if any(flow.time <= 0 for flow in today._contract.held):
            self.notes.append("Theta includes the loss of today's payments, which the settings count in the NPV.")
        if self._reads_structures:
            self.notes.append("Theta has no time decay from a volatility structure whose reference date is fixed.")
        yield Row("theta", "time", "", (self.price.afresh(tomorrow), ()), 1.0, "1 day")

    def _tomorrow(self) -> PricingJob:
        try:
            return self.price.scenario()
        except (InputError, CalibrationError) as error:
            held = self._engine.freeze(self._instrument)
            self.notes.append(f"Theta holds the parameters, as the calibration cannot be repeated tomorrow: {error}")
            return held

    def _of_kind(self, kind: str) -> list[MarketNumber]:
        """The model's numbers of one kind. Volatilities that a calibration sets are left to its quotes."""
        parts = self.price.recipes if kind == "volatility" else ()
        calibrated = {number for part in parts for item in part._parameters.values() for number in item.numbers}
        return [number for number in self._numbers if number.kind == kind and number not in calibrated]

    def _bump(self, number: MarketNumber) -> Bump:
        return partial(bumps.shifted_number, number, self.price.model)

    def _slope(self, number: MarketNumber, size: float) -> Change:
        """A central difference or, at the edge of what the model admits, a one-sided one."""
        for sides in ((-1, 1), (1,)):
            try:
                return self.price.slope(self._bump(number), size, sides)
            except InputError:
                continue
        return self.price.slope(self._bump(number), size, (-1,))


def _describe(quote: Any, position: int) -> str:
    """A calibration quote's label. Its position tells apart those that are otherwise alike."""
    if isinstance(quote, OptionQuote):
        expiry = quote._expiry
        return f"{position}: option {expiry.ISO() if isinstance(expiry, ql.Date) else expiry}"
    if not isinstance(quote, ql.BlackCalibrationHelper):
        return f"{position}: caplet {quote.expiry.ISO()}"
    if swaption := ql.as_swaption_helper(quote):
        return f"{position}: swaption {swaption.swaptionExpiryDate().ISO()} to {swaption.swaptionMaturityDate().ISO()}"
    return f"{position}: cap of {max(quote.times()):.1f} years"
