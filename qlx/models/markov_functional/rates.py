"""The single-currency Markov-functional model."""

import statistics
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import QuantLib as ql

from qlx.bridge.dates import to_time
from qlx.bridge.market_data import DiscountCurve, currency_code
from qlx.bridge.terms import day_count, schedule_dates
from qlx.calibration.smiles import RateSmiles
from qlx.core import checks
from qlx.core.dynamics.markov_functional.system import MarkovSystem, Period, Rates
from qlx.core.errors import InputError
from qlx.models.markov_functional.base import MarkovModel
from qlx.models.parameters import Parameter, Term

MAX_PERIODS = 600
_SHORTEST_DAYS = 21
_DAYS_PER_MONTH = 365.25 / 12
_MONTHS = {ql.Days: 1 / _DAYS_PER_MONTH, ql.Weeks: 7 / _DAYS_PER_MONTH, ql.Months: 1, ql.Years: 12}


class MarkovFunctional(MarkovModel):
    """Each period's rate is an increasing function of one driver, dx = exp(∫ reversion dt) dW, at its fixing.

    The functions are those that reprice the caplets of every strike on the periods of `schedule`, so `reversion` only
    sets how the rates of different dates move together. `params()` lists its values. `measure` is "spot" or "terminal":
    the one under which x has no drift. `coterminal` builds the model from swaptions instead.

    `optionlet_volatility` is an optionlet volatility structure, a swaption structure (read at the periods' length), or
    a list with a `ql.SmileSection` for each period. Smiles are read out to `deviations` standard deviations, within
    their own strikes, and continued without arbitrage. One with arbitrage there is an error, unless `repair` is set.

    `index` forecasts from its own curve, at a deterministic basis to `discount_curve`, which by default is the same.
    """

    _fixed_day_counter: "ql.DayCounter | None" = None  # set if the smiles are those of co-terminal swaptions

    def __init__(
        self,
        index: ql.IborIndex,
        schedule: ql.Schedule,
        optionlet_volatility: "ql.OptionletVolatilityStructureHandle | Sequence[ql.SmileSection]",
        *,
        reversion: Term = 0.0,
        measure: str = "spot",
        discount_curve: "ql.YieldTermStructureHandle | None" = None,
        deviations: float = 4.0,
        repair: bool = False,
    ) -> None:
        self._index = checks.instance(index, "index", ql.IborIndex)
        self._currency = currency_code(index.currency(), "the currency of the index")
        self.name = self._currency
        self._dates = _period_dates(schedule)
        self._terminal = checks.choice(measure, "measure", ("spot", "terminal")) == "terminal"
        self._forecast = DiscountCurve(index.forwardingTermStructure(), f"the curve of {index.name()}")
        self._curve = self._forecast if discount_curve is None else DiscountCurve(discount_curve, "discount_curve")
        periods, name = len(self._dates) - 1, f"the {self.name} volatility"
        self._smiles = RateSmiles(optionlet_volatility, name, periods, deviations=deviations, repair=repair)
        self._overnight = isinstance(index, ql.OvernightIndex) or index.tenor() == ql.Period(1, ql.Days)
        self._check_periods()
        inputs = [self._forecast.handle, self._curve.handle, *self._smiles.observables]
        super().__init__(
            {"reversion": Parameter(reversion, f"the {self.name} reversion", low=-1.0, high=1.0, kind="reversion")},
            inputs,
        )

    @classmethod
    def coterminal(
        cls,
        index: ql.IborIndex,
        schedule: ql.Schedule,
        swaption_volatility: "ql.SwaptionVolatilityStructureHandle | Sequence[ql.SmileSection]",
        *,
        fixed_day_counter: ql.DayCounter,
        reversion: Term = 0.0,
        discount_curve: "ql.YieldTermStructureHandle | None" = None,
        deviations: float = 4.0,
        repair: bool = False,
    ) -> "MarkovFunctional":
        """The terminal-measure model that reprices the swaptions of every strike from each date to the last.

        `schedule` is the fixed leg's, and the floating leg pays `index` at its own tenor. A swaption expires on the
        fixing date of its first period. `swaption_volatility` is a structure, or has a section for each period.
        """
        model = cls.__new__(cls)
        model._fixed_day_counter = day_count(fixed_day_counter, "fixed_day_counter")
        terms: dict[str, Any] = {"discount_curve": discount_curve, "deviations": deviations, "repair": repair}
        cls.__init__(model, index, schedule, swaption_volatility, reversion=reversion, measure="terminal", **terms)
        return model

    def _check_periods(self) -> None:
        tenor, months = self._index.tenor(), statistics.median(_months(*pair) for pair in pairwise(self._dates))
        own = tenor.length() * _MONTHS[tenor.units()]
        if self._fixed_day_counter is not None and self._smiles.only_caplets:
            raise InputError("swaption_volatility must be a swaption volatility structure, not an optionlet one")
        if not self._overnight and (months < own - 0.5 or (months > own + 0.5 and self._fixed_day_counter is None)):
            raise InputError(
                f"the schedule has periods of {months:g} months, but {self._index.name()} is for {tenor}; use a "
                "schedule with the index's tenor"
            )

    def _fixing(self, start: ql.Date) -> ql.Date:
        calendar, days = self._index.fixingCalendar(), self._index.fixingDays()
        return calendar.advance(start, -days, ql.Days, ql.Preceding)

    def _first_live(self, today: int) -> int:
        for number, start in enumerate(self._dates[:-1]):
            if to_time(self._fixing(start), today) > 0:
                return number
        raise InputError(f"every period of the {self.name} model's schedule is already fixed; extend it")

    def _system(self, today: int) -> MarkovSystem:
        first = self._first_live(today)
        dates = self._dates[first:]
        fixings = tuple(to_time(self._fixing(date), today) for date in dates)
        return MarkovSystem(today, fixings, tuple(to_time(date, today) for date in dates), self._rates(today, first))

    def _rates(self, today: int, first: int) -> Rates:
        """The periods from number `first` on."""
        coterminal = self._fixed_day_counter is not None
        periods, floating, annuity = [], 0.0, 0.0
        for number in reversed(range(first, len(self._dates) - 1)):
            start, end = self._dates[number : number + 2]
            opening, closing, own = self._legs(start, end, today)
            floating, annuity = opening + closing + floating * coterminal, own + annuity * coterminal
            expiry, months = self._fixing(start), _months(start, self._dates[-1] if coterminal else end)
            label = f"the {self.name} {'swaption' if coterminal else 'caplet'} smile for {expiry.ISO()}"
            smile = self._smiles.smile(label, number, expiry, to_time(expiry, today), months, floating / annuity)
            periods.append(Period(opening, closing, own, floating / annuity, smile))
        reversion = self._parameters["reversion"].steps(today)
        return Rates(self._currency, reversion, tuple(reversed(periods)), self._terminal, coterminal)

    def _legs(self, start: ql.Date, end: ql.Date, today: int) -> tuple[float, float, float]:
        """The `opening`, `closing` and `annuity` of a `Period`."""
        index, dates = self._index, [start, end]
        if self._fixed_day_counter is not None and not self._overnight:
            step = round(index.tenor().length() * _MONTHS[index.tenor().units()]) or 1
            inner = (start + ql.Period(n, ql.Months) for n in range(step, _months(start, end), step))
            dates[1:1] = [index.fixingCalendar().adjust(date, index.businessDayConvention()) for date in inner]
        times = [to_time(date, today) for date in dates]
        discounts, forecasts = self._curve.discounts(times, today), self._forecast.discounts(times, today)
        # What the coupons hold of the claim on each of their dates, which the model splits between the two ends.
        holdings = [0.0] * len(times)
        for n in range(1, len(times)):
            holdings[n - 1] += discounts[n] * forecasts[n - 1] / forecasts[n]
            holdings[n] -= discounts[n]
        closing = sum(h * (t - times[0]) for h, t in zip(holdings, times, strict=True)) / (times[-1] - times[0])
        day_counter = index.dayCounter() if self._fixed_day_counter is None else self._fixed_day_counter
        return sum(holdings) - closing, closing, day_counter.yearFraction(start, end) * discounts[-1]

    def _prices(self, unit: str, times: Sequence[float], today: int) -> list[float]:
        if unit != self._currency:
            raise InputError(
                f"the trade needs {unit}, but the model has only {self._currency}; use a "
                "CrossCurrencyMarkovFunctional or an EquityMarkovFunctional"
            )
        return self._curve.discounts(times, today)


def _months(start: ql.Date, end: ql.Date) -> int:
    return max(round((end.serialNumber() - start.serialNumber()) / _DAYS_PER_MONTH), 1)


def _period_dates(schedule: Any) -> list[ql.Date]:
    dates = schedule_dates(schedule)
    if not 2 <= len(dates) <= MAX_PERIODS + 1:
        raise InputError(f"the schedule has {len(dates)} dates; give from 2 to {MAX_PERIODS + 1}")
    for start, end in pairwise(dates):
        if end - start < _SHORTEST_DAYS:
            raise InputError(
                f"the period from {start.ISO()} to {end.ISO()} is shorter than {_SHORTEST_DAYS} days; join it to "
                "the next"
            )
    return dates
