"""The one-factor linear Gauss-Markov model, which is Hull-White in other coordinates."""

import warnings
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import QuantLib as ql

from qlx.bridge.dates import checked_date, evaluation_serial, to_time
from qlx.calibration.bootstrap import Remedy, best_reversion
from qlx.calibration.helpers import LARGEST_LIKELY_NORMAL, rate_targets
from qlx.calibration.report import CalibrationReport
from qlx.core import checks
from qlx.core.dynamics.gaussian.system import Factor
from qlx.core.errors import InputError, QlxWarning
from qlx.core.numerics.steps import Steps
from qlx.models.components import Parameters, Trial
from qlx.models.factors import MAX_REVERSION
from qlx.models.gaussian import GaussianModel, SingleCurrencyModel
from qlx.models.parameters import Parameter, PiecewiseConstant, Term

MAX_RATE_VOLATILITY = 0.5


class LinearGaussMarkov(SingleCurrencyModel):
    """One Gaussian factor for the rates of `currency`, fitted exactly to its discount `curve`.

        dz = alpha(t) dW,    zeta(t) = Var z(t),
        P(t, T) = P(0, T) / P(0, t) exp(-(H(T) - H(t)) z - (H(T)^2 - H(t)^2) zeta(t) / 2).

    Give it in one of three ways. Time is in Act/365F years, and rates are decimals.

    - `reversion` and `volatility`, as in Hull-White: dr = (theta - reversion r) dt + volatility dW. Then
      H(0) = 0, H' = exp(-integral of reversion) and alpha = volatility / H'. The reversion may be zero or negative.
    - `reversion` and `alpha`.
    - `H` and `alpha`. `H` maps two or more dates to increasing values; it is linear between and beyond them.

    `reversion`, `volatility` and `alpha` are each a number, a quote or a `PiecewiseConstant`. `params()` lists the
    reversions and then the volatilities or alphas. Each index forecasts from its own curve, at a deterministic basis
    to `curve`. With one factor, all rates of the currency are perfectly correlated and there is no smile.
    """

    def __init__(
        self,
        currency: ql.Currency,
        curve: ql.YieldTermStructureHandle,
        *,
        reversion: "Term | None" = None,
        volatility: "Term | None" = None,
        alpha: "Term | None" = None,
        H: Mapping[ql.Date, float] | None = None,
    ) -> None:
        self._set_curve(currency, curve)
        self._h = None if H is None else _checked_h(H)
        if (reversion is None) == (H is None) or (volatility is None) == (alpha is None) or (self._h and alpha is None):
            raise InputError("give reversion and volatility, reversion and alpha, or H and alpha")
        self._hull_white = alpha is None
        parameters = {}
        if reversion is not None:
            label = f"the {self.name} reversion"
            parameters["reversion"] = Parameter(
                reversion, label, low=-MAX_REVERSION, high=MAX_REVERSION, kind="reversion"
            )
        if alpha is None:
            label = f"the {self.name} volatility (normal, as a decimal: 0.01 is 100 bp)"
            parameters["volatility"] = Parameter(
                volatility, label, low=0.0, high=MAX_RATE_VOLATILITY, kind="volatility"
            )
            if (largest := parameters["volatility"].largest_known()) > LARGEST_LIKELY_NORMAL:
                message = f"{label} is {largest:g}, a likely mix-up with a lognormal volatility"
                warnings.warn(message, QlxWarning, stacklevel=2)
        else:
            parameters["volatility"] = Parameter(alpha, f"the {self.name} alpha", low=0.0, kind="volatility")
        super().__init__(parameters, [self._curve.handle])

    def volatility(self) -> PiecewiseConstant:
        """The current volatility, or alpha if the model was given that."""
        return self._parameters["volatility"].current()

    def reversion(self) -> PiecewiseConstant:
        """The current reversion."""
        if self._h is not None:
            raise InputError(f"the {self.name} model was given H, so it has no reversion")
        return self._parameters["reversion"].current()

    def calibrate(
        self,
        helpers: Sequence[ql.BlackCalibrationHelper],
        *,
        fit_reversion: bool = False,
        unattainable: str = "raise",
        floor: float = 0.0,
        index: "ql.IborIndex | None" = None,
    ) -> CalibrationReport:
        """Bootstrap the volatility to `ql.SwaptionHelper`s and `ql.CapHelper`s, in any order.

        The volatility becomes piecewise constant between their expiries (for a cap, its last fixing), and each is
        repriced exactly; those that share an expiry are fitted by least squares. The helpers must discount on the
        model's curve. A `ql.CapHelper` hides its index, so pass it as `index`.

        `fit_reversion` first finds the best constant reversion. A quote that needs a volatility below `floor` raises
        `CalibrationError`, unless `unattainable` is "skip" (leave it out) or "floor" (use `floor`). After an error
        the model is as it was.
        """
        return self._calibrate_alone(helpers, Remedy(unattainable, floor), fit_reversion=fit_reversion, index=index)

    def _fit(
        self,
        quotes: Any,
        model: GaussianModel,
        trial: Trial,
        remedy: Remedy,
        *,
        fit_reversion: bool = False,
        index: Any = None,
    ) -> tuple[Parameters, CalibrationReport]:
        targets = rate_targets(quotes, self._ql_currency, self._curve, index)
        slopes = self._drivers(evaluation_serial(), self._parameters)[0].slope.values
        guess = 0.01 / float(np.mean(slopes))
        if not checks.flag(fit_reversion, "fit_reversion"):
            return self._bootstrap(self, targets, {}, remedy, guess)
        self.reversion()

        def tried(reversion: float) -> Trial:
            return {self: {**self._parameters, "reversion": self._parameters["reversion"].replaced(reversion)}}

        reversion, note = best_reversion(
            self.name,
            targets,
            lambda r: self._pricer(self, targets, tried(r)),
            guess=guess,
            highest=MAX_RATE_VOLATILITY,
        )
        parameters, report = self._bootstrap(self, targets, tried(reversion), remedy, guess)
        return parameters, CalibrationReport(report.fits, (*report.notes, note))

    def _drivers(self, today: int, parameters: Parameters) -> Sequence[Factor]:
        volatility = parameters["volatility"].steps(today)
        if self._h is None:
            return [Factor(self.name, volatility, parameters["reversion"].steps(today), self._hull_white)]
        times, values = np.array([(to_time(date, today), value) for date, value in self._h]).T
        slope = Steps(tuple(times[1:-1].tolist()), tuple((np.diff(values) / np.diff(times)).tolist()))
        piece = int(np.searchsorted(slope.times, 0.0, side="right"))
        shift = float(values[piece] - times[piece] * slope.values[piece])
        return [Factor(self.name, volatility, hull_white=False, slope=slope, shift=shift)]


def _checked_h(h: Mapping[ql.Date, float]) -> list[tuple[ql.Date, float]]:
    if not isinstance(h, Mapping) or len(h) < 2:
        raise InputError("H must be a dict from two or more ql.Dates to numbers")
    points = sorted((checked_date(date, "each key of H"), checks.number(value, "H")) for date, value in h.items())
    for (_, earlier), (date, later) in pairwise(points):
        if later <= earlier:
            raise InputError(f"H must increase, but it is {later:g} on {date.ISO()} after {earlier:g}")
    return points
