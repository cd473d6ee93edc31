"""What the LIBOR market models share: correlation checks, freezing and calibration."""

import warnings
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import QuantLib as ql

from qlx.bridge.dates import evaluation_serial
from qlx.calibration.report import CalibrationReport
from qlx.core import checks
from qlx.core.dynamics.libor_market import paths  # noqa: F401  (registers the simulator)
from qlx.core.dynamics.libor_market.covariance import abcd_volatilities, factor_loadings, period_ends
from qlx.core.dynamics.libor_market.system import SCHEMES, Curve, LiborSystem
from qlx.core.errors import InputError, QlxWarning
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.correlations import nearest_correlation
from qlx.core.numerics.steps import Steps
from qlx.models.base import Model
from qlx.models.gaussian import Recipe
from qlx.models.libor_market.fitting import Fitter
from qlx.models.parameters import Parameter, is_matrix

MAX_LOADINGS = 2**24  # periods times variables times factors
# Parameters to use in place of some components' own, while a calibration searches.
Trial: TypeAlias = Mapping[Any, Mapping[str, Parameter]]


class Rates(NamedTuple):
    """One currency as of today. The arrays start with the stub; `first` is the schedule's first live period."""

    curve: Curve
    first: int
    forwards: Array
    accruals: Array
    shape: tuple[float, ...]
    scalings: Array


def matrix_of(given: Any, name: str, size: int, rows: str) -> Array:
    """A user's symmetric matrix with a unit diagonal. Whether it is a valid one is checked when it is used."""
    if isinstance(given, ql.Matrix):
        given = [list(given[i]) for i in range(given.rows())]
    elif hasattr(given, "__array__"):
        given = np.asarray(given)
    try:
        matrix = np.array(given if is_matrix(given) and len(given) == size else [], float)
    except (TypeError, ValueError, OverflowError):
        matrix = np.zeros(0)
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise InputError(f"{name} must be a {size} by {size} matrix of finite numbers, with a row for {rows}")
    if np.abs(matrix).max() > 1 + 1e-12 or max(np.abs(matrix - matrix.T).max(), 1 - np.diag(matrix).min()) > 1e-12:
        raise InputError(f"{name} must be symmetric, with entries from -1 to 1 and ones on the diagonal")
    return matrix


class LiborModel(Model):
    """A model of the rates of one or two currencies."""

    name: str
    _frozen: tuple[tuple[int, int], LiborSystem] | None = None
    _checked: tuple[Array, Array] | None = None

    def _set_numerics(self, factors: int, fewest: int, scheme: str | None, max_step: float, repair: bool) -> None:
        self._factors = checks.integer(factors, "factors", low=fewest, high=1000)
        self._scheme = checks.choice(scheme, "scheme", (None, *SCHEMES))
        self._max_step = checks.number(max_step, "max_step", low=0.02, high=10.0)
        self._repair = checks.flag(repair, "repair")

    @abstractmethod
    def _all_rates(self, today: int, trial: Trial) -> list[Rates]:
        """The domestic rates, and then any foreign ones."""

    @abstractmethod
    def _given_correlation(self, today: int) -> Array:
        """That of the live rates and then the FX rate, as the user gave it."""

    def _fx_volatility(self, today: int, trial: Trial) -> Steps | None:
        """Negative if the FX rate is quoted the other way round."""
        return None

    def _correlation(self, today: int) -> Array:
        given = self._given_correlation(today)
        if self._checked is None or not np.array_equal(self._checked[0], given):
            used, smallest = given, np.linalg.eigvalsh(given)[0]
            if smallest < -1e-10:
                problem = f"the {self.name} correlation matrix is not positive semi-definite"
                problem += f" (smallest eigenvalue {smallest:.4g})"
                if not self._repair:
                    raise InputError(
                        f"{problem}; change the correlations, or pass repair=True for the nearest valid ones"
                    )
                used = nearest_correlation(given)
                moved = f"no entry moved by more than {np.abs(used - given).max():.4g}"
                message = f"{problem}. In its repair {moved}, and the matrix by {np.linalg.norm(used - given):.4g}"
                warnings.warn(f"{message} in the Frobenius norm", QlxWarning, stacklevel=3)
            self._checked = given, used
        return self._checked[1]

    def correlation_matrix(self) -> Array:
        """The correlations after any repair, before factor reduction: the rates not yet fixed, then any FX rate."""
        return self._correlation(evaluation_serial()).copy()

    def repair_distance(self) -> float:
        """How far a repair moved the correlation matrix, in the Frobenius norm. It is zero for a valid one."""
        return float(np.linalg.norm(self.correlation_matrix() - self._given_correlation(evaluation_serial())))

    def _system(self, today: int, trial: Trial | None = None) -> LiborSystem:
        return self._assemble(today, self._all_rates(today, trial or {}), self._fx_volatility(today, trial or {}))

    def _assemble(self, today: int, rates: Sequence[Rates], fx: Steps | None) -> LiborSystem:
        curves = tuple(item.curve for item in rates)
        fixings = np.concatenate([curve.fixings for curve in curves])
        ends = times = period_ends(np.append(fixings, max(curve.nodes[-1] for curve in curves)), self._max_step)
        volatilities = np.hstack([abcd_volatilities(r.shape, r.curve.fixings, ends) * r.scalings for r in rates])
        if fx is not None:
            times = np.union1d(ends, [time for time in fx.times if 0 < time < ends[-1]])
            fixings = np.append(fixings, np.inf)
        within, lengths = np.searchsorted(ends, times), np.diff(times, prepend=0.0)
        volatilities = volatilities[within]
        if fx is not None:
            volatilities = np.column_stack([volatilities, fx(times - lengths / 2)])
        if (size := volatilities.size * min(self._factors, len(fixings))) > MAX_LOADINGS:
            raise InputError(
                f"the {self.name} model's {len(times):,} steps, rates and factors multiply to {size:,}, past the limit "
                f"of {MAX_LOADINGS:,}; lower factors or raise max_step"
            )
        live = ends[:, None] <= fixings[fixings > 0]
        loadings = factor_loadings(self._correlation(today), live, self._factors, keep_last=fx is not None)
        roots = np.zeros((*volatilities.shape, loadings.shape[2]))
        roots[:, fixings > 0] = loadings[within]
        roots *= (volatilities * np.sqrt(lengths)[:, None])[..., None]
        return LiborSystem(curves, times, roots, self._scheme)

    def _calibrate(self, recipes: Mapping[Any, Recipe]) -> CalibrationReport:
        """Fit the components, and only if all succeed keep their parameters and remember their recipes."""
        fitter = Fitter(self)
        report = fitter.fit(recipes)
        for part, parameters in fitter.trial.items():
            part._calibrated = recipes[part], parameters
            part._set_parameters(parameters)
        return report

    def _refit(self, shifts: Mapping[Any, Sequence[float]]) -> Trial:
        """The parameters from repeating the last calibrations, with `shifts` on the quotes. Nothing is changed.

        A fitted shape is held: it is barely determined by the quotes, and would move vega between them at random.
        """
        fitter, recipes = Fitter(self), self._recipes()
        fitter.fit({part: replace(r, options={**r.options, "fit_shape": False}) for part, r in recipes.items()}, shifts)
        return fitter.trial

    def _freeze(self, today: int) -> LiborSystem:
        if self._frozen is None or self._frozen[0] != (today, self._signal.count):
            system = self._system(today)
            self._frozen = (today, self._signal.count), system
        return self._frozen[1]
