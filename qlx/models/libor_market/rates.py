"""The single-currency LIBOR market model."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import QuantLib as ql

from qlx.bridge.dates import evaluation_serial, to_time
from qlx.bridge.market_data import DiscountCurve, currency_code
from qlx.bridge.terms import schedule_dates
from qlx.calibration.bootstrap import Remedy
from qlx.calibration.libor_market import CapletQuote
from qlx.calibration.report import CalibrationReport
from qlx.core import checks
from qlx.core.dynamics.libor_market.covariance import abcd, exponential_correlation
from qlx.core.dynamics.libor_market.system import Curve
from qlx.core.errors import InputError
from qlx.core.numerics.arrays import Array
from qlx.models.gaussian import Recipe
from qlx.models.libor_market.base import LiborModel, Rates, Trial, matrix_of
from qlx.models.parameters import Number, Parameter, PiecewiseConstant

MAX_PERIODS = 240
MAX_VOLATILITY = 3.0
_DAYS = {ql.Days: 1.0, ql.Weeks: 7.0, ql.Months: 365.25 / 12, ql.Years: 365.25}


class LiborMarketModel(LiborModel):
    """The forward rates L_i of `index` on the periods of `schedule`, each moving until its fixing date T_i as

        d(L_i + displacement_i) / (L_i + displacement_i) = drift dt + scaling_i volatility(T_i - t) dW_i.

    `volatility` is a decimal (0.2 is 20%): a number, or for (a + b s) exp(-c s) + d a tuple (a, b, c, d) or a
    `ql.AbcdFunction`. `displacement` and `scaling` are one number or one for each period. W_i and W_j have the
    correlation floor + (1 - floor) exp(-decay |T_i - T_j|), or else that in the matrix `correlation`. An invalid matrix
    is an error, unless `repair` asks for the nearest valid one. It is reduced to `factors`, with every variance kept.

    `index` forecasts from its own curve, at a deterministic basis to `discount_curve`, which by default is the same.
    `scheme` is "log-euler" or "predictor-corrector"; by default the latter, unless the drifts are too small for it to
    matter. No step is much longer than `max_step` years. `params()` lists the volatility (or a, b, c and d), the
    scalings, the displacements and, without a matrix, the decay and the floor.
    """

    def __init__(
        self,
        index: ql.IborIndex,
        schedule: ql.Schedule,
        *,
        volatility: "Number | Sequence[Number] | ql.AbcdMathFunction",
        displacement: "Number | Sequence[Number]" = 0.0,
        correlation_decay: "Number | None" = None,
        correlation_floor: Number = 0.0,
        correlation: Any = None,
        scaling: "Number | Sequence[Number]" = 1.0,
        discount_curve: "ql.YieldTermStructureHandle | None" = None,
        factors: int = 7,
        scheme: str | None = None,
        max_step: float = 1.0,
        repair: bool = False,
    ) -> None:
        self._index = checks.instance(index, "index", ql.IborIndex)
        self.name = self._currency = currency_code(index.currency(), "the currency of the index")
        self._dates = dates = _tenor_dates(schedule, index)
        calendar, lag = index.fixingCalendar(), index.fixingDays()
        self._fixings = [calendar.advance(date, -lag, ql.Days, ql.Preceding) for date in dates[:-1]]
        self._accruals = np.array([index.dayCounter().yearFraction(*period) for period in pairwise(dates)])
        self._forecast = DiscountCurve(index.forwardingTermStructure(), f"the curve of {index.name()}")
        self._curve = self._forecast if discount_curve is None else DiscountCurve(discount_curve, "discount_curve")
        self._set_numerics(factors, 1, scheme, max_step, repair)
        parameters = _shape_parameters(volatility, self.name)
        parameters["scaling"] = self._per_period(scaling, "scaling", low=0.0)
        parameters["displacement"] = self._per_period(displacement, "displacement")
        self._matrix = None
        floored = not isinstance(correlation_floor, int | float) or correlation_floor != 0
        if (correlation is None) == (correlation_decay is None) or (correlation is not None and floored):
            raise InputError("give either correlation_decay, with any correlation_floor, or a matrix as correlation")
        if correlation is None:
            label = f"the {self.name} correlation_"
            parameters["decay"] = _constant(correlation_decay, f"{label}decay", "correlation", low=0.0)
            parameters["floor"] = _constant(correlation_floor, f"{label}floor", "correlation", low=-1.0, high=1.0)
        else:
            self._matrix = matrix_of(correlation, "correlation", len(dates) - 1, "each period of the schedule")
        super().__init__(parameters, [self._forecast.handle, self._curve.handle])
        if self._is_set():
            self._correlation(evaluation_serial())

    def _is_set(self) -> bool:
        """Whether its correlations can be checked yet."""
        return self._fixings[-1].serialNumber() > evaluation_serial() and all(
            item.is_set() for item in self._parameters.values()
        )

    def _per_period(self, given: Any, name: str, **bounds: float) -> Parameter:
        count = len(self._fixings)
        values = checks.sequence(given, name) if _is_list(given) else [given] * count
        if len(values) != count:
            raise InputError(f"{name} has {len(values)} values, but the schedule has {count} periods")
        for value in values:
            _constant(value, name, None, **bounds)
        return Parameter(PiecewiseConstant(self._dates[1:-1], values), f"the {self.name} {name}", **bounds)

    def scaling(self) -> list[float]:
        """The current factor on the volatility of each period's rate. This is what `calibrate` sets."""
        return self._parameters["scaling"].values()

    def calibrate(
        self, quotes: Any, *, strike: float | None = None, smoothness: float | None = None, fit_shape: bool = False
    ) -> CalibrationReport:
        """Set the scalings to fit `quotes`. After an error the model is as it was.

        `quotes` is an optionlet volatility structure, which gives each period's caplet at `strike` (by default at the
        money), or a list of `ql.SwaptionHelper`s and `ql.CapHelper`s. Swaptions are priced with frozen weights.

        The fit is exact, with the smoothest scalings that allow it. If quotes share an expiry, or with `smoothness`, it
        minimises the squared relative errors in volatility plus `smoothness`² (by default 0.05²) times the squared
        relative steps between scalings. With `fit_shape`, a, b, c and d are fitted first.
        """
        return self._calibrate({self: self._recipe(quotes, strike=strike, smoothness=smoothness, fit_shape=fit_shape)})

    def _recipe(
        self, quotes: Any, *, strike: float | None = None, smoothness: float | None = None, fit_shape: bool = False
    ) -> Recipe:
        strike = None if strike is None else checks.number(strike, "strike")
        if isinstance(quotes, ql.OptionletVolatilityStructure | ql.OptionletVolatilityStructureHandle):
            if not quotes:
                raise InputError(f"the {self.name} optionlet volatility is an empty handle; link it to a structure")
            live = range(self._first_live(evaluation_serial()), len(self._fixings))
            quotes = [CapletQuote(quotes, number, self._fixings[number], strike) for number in live]
        elif strike is not None:
            raise InputError("helpers have their own strikes; give strike only with an optionlet volatility structure")
        if not (listed := checks.sequence(quotes, f"the quotes for {self.name}")):
            raise InputError(f"there are no quotes for {self.name}; give at least one")
        smoothness = None if smoothness is None else checks.number(smoothness, "smoothness", low=0.0, high=1e3)
        return Recipe(
            tuple(listed), Remedy(), {"smoothness": smoothness, "fit_shape": checks.flag(fit_shape, "fit_shape")}
        )

    def _first_live(self, today: int) -> int:
        for number, date in enumerate(self._fixings):
            if date.serialNumber() > today:
                return number
        raise InputError(f"every period of the {self.name} model's schedule is already fixed; extend it")

    def _rates(self, today: int, trial: Trial) -> Rates:
        first, values = self._first_live(today), {k: p.values() for k, p in trial.get(self, self._parameters).items()}
        nodes = np.array([0.0, *(to_time(date, today) for date in self._dates[first:])])
        fixings = np.array([0.0, *(to_time(date, today) for date in self._fixings[first:])])
        forecasts = np.array(self._forecast.discounts(nodes[1:], today))
        discounts = np.array([1.0, *self._curve.discounts(nodes[1:], today)])
        growth = np.array([1 / discounts[1], *(forecasts[:-1] / forecasts[1:])])
        accruals = np.array([nodes[1], *self._accruals[first:]])
        forwards, displacements = (growth - 1) / accruals, values["displacement"][first:]
        shares = np.array([1.0, *(accruals[1:] * (forwards[1:] + displacements) / growth[1:])])
        for j in np.flatnonzero((shares <= 0) | (shares > 1 + 1e-12))[:1]:
            raise InputError(
                f"the {self.name} forward rate from {self._dates[first + j - 1].ISO()} is {forwards[j]:.4%}, so its "
                f"displacement must be above {-forwards[j]:.4g} and at most {1 / accruals[j]:.4g}, not "
                f"{displacements[j - 1]:g}"
            )
        shape = tuple(values[name][0] for name in "abcd") if "a" in values else (0.0, 0.0, 0.0, values["volatility"][0])
        scalings = np.array([0.0, *values["scaling"][first:]])
        sample = abcd(shape, np.linspace(0.0, fixings[-1], 200))
        if sample.min() < 0 or sample.max() * scalings.max() > MAX_VOLATILITY:
            raise InputError(
                f"the scaled {self.name} volatility ranges from {sample.min() * scalings.max():.4g} to "
                f"{sample.max() * scalings.max():.4g}; keep it from 0 to {MAX_VOLATILITY:g}, as a decimal"
            )
        curve = Curve(self._currency, nodes, fixings, np.minimum(shares, 1.0), discounts)
        return Rates(curve, first, forwards, accruals, shape, scalings)

    def _all_rates(self, today: int, trial: Trial) -> list[Rates]:
        return [self._rates(today, trial)]

    def _given_correlation(self, today: int) -> Array:
        first = self._first_live(today)
        if self._matrix is not None:
            return self._matrix[first:, first:]
        times = np.array([to_time(date, self._fixings[0].serialNumber()) for date in self._fixings[first:]])
        return exponential_correlation(times, *(self._parameters[name].values()[0] for name in ("decay", "floor")))

    def _prices(self, unit: str, times: Sequence[float], today: int) -> list[float]:
        if unit != self._currency:
            raise InputError(f"the trade needs {unit}, but the model has only {self._currency}; use a CrossCurrencyLmm")
        return self._curve.discounts(times, today)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | ql.Array) or getattr(value, "ndim", 0) == 1


def _constant(value: Any, name: str, kind: str | None, **bounds: float) -> Parameter:
    if isinstance(value, PiecewiseConstant):
        raise InputError(f"{name} cannot change with time in a LIBOR market model; give a number or a quote")
    return Parameter(value, name, kind=kind, **bounds)


def _shape_parameters(volatility: Any, name: str) -> dict[str, Parameter]:
    if isinstance(volatility, ql.AbcdMathFunction):
        volatility = volatility.a(), volatility.b(), volatility.c(), volatility.d()
    if not _is_list(volatility):
        label = f"the {name} volatility (as a decimal: 0.2 is 20%)"
        return {"volatility": _constant(volatility, label, "volatility", low=0.0, high=MAX_VOLATILITY)}
    if len(volatility) != 4:
        raise InputError("volatility must be a number or (a, b, c, d); for one value a rate, use scaling")
    return {
        letter: _constant(
            value,
            f"{letter} of the {name} volatility",
            None if letter == "c" else "volatility",
            low=0.0 if letter in "cd" else -np.inf,
        )
        for letter, value in zip("abcd", volatility, strict=True)
    }


def _tenor_dates(schedule: Any, index: ql.IborIndex) -> list[ql.Date]:
    dates = schedule_dates(schedule)
    if len(dates) > MAX_PERIODS + 1:
        raise InputError(f"the schedule has {len(dates)} dates; give at most {MAX_PERIODS + 1}")
    days, tenor = np.diff([date.serialNumber() for date in dates]), index.tenor()
    if days.min() < 7:
        raise InputError(f"the period from {dates[days.argmin()].ISO()} is shorter than a week; join it to another")
    own, usual = tenor.length() * _DAYS[tenor.units()], float(np.median(days))
    if own > 1 and len(days) > 2 and abs(usual - own) > 15:
        raise InputError(
            f"the schedule has periods of {usual:g} days, but {index.name()} is for {tenor}; use the index's tenor"
        )
    return dates
