"""The Hull-White model with any number of factors."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import QuantLib as ql

from qlx.bridge.dates import evaluation_serial, to_time
from qlx.bridge.terms import tenor_years
from qlx.bridge.trades import read_trade
from qlx.calibration.bootstrap import Remedy
from qlx.calibration.helpers import LARGEST_LIKELY_NORMAL, rate_targets
from qlx.calibration.report import CalibrationReport
from qlx.calibration.surface import Benchmarks, Surface, fit_surface, surface_dates
from qlx.calibration.targets import Target
from qlx.core import checks
from qlx.core.dynamics.gaussian.system import Factor
from qlx.core.errors import CalibrationError, InputError, QlxWarning
from qlx.core.numerics.arrays import Array
from qlx.models.components import Parameters, Trial
from qlx.models.factors import Factored, constant_matrix
from qlx.models.gaussian import GaussianModel, SingleCurrencyModel
from qlx.models.lgm import MAX_RATE_VOLATILITY
from qlx.models.parameters import Parameter, PiecewiseConstant, Term, tabulated

_SMOOTHNESS = 0.01


class MultiFactorHullWhite(Factored, SingleCurrencyModel):
    """Gaussian factors for the rates of `currency`, fitted exactly to its discount `curve`.

        r = phi(t) + sum_i x_i,    dx_i = -a_i x_i dt + sigma_i(t) dW_i,    dW_i dW_j = rho_ij(t) dt.

    Each of `reversions` and `volatilities` (normal, as decimals) is a number, a quote or a `PiecewiseConstant`.
    `correlation` is one such term for every pair, a matrix of them, or a `PiecewiseConstant` of matrices. With two
    factors and constant terms this is `ql.G2`. `params()` lists the reversions, the volatilities, and then the
    correlations above the diagonal, row by row.

    In a `CrossAssetModel`'s correlations, `component[i]` is factor i and `component.benchmark(tenor)` a forward rate.
    Each index forecasts from its own curve, at a deterministic basis to `curve`. There is no smile.
    """

    def __init__(
        self,
        currency: ql.Currency,
        curve: ql.YieldTermStructureHandle,
        *,
        reversions: Sequence[Term],
        volatilities: Sequence[Term],
        correlation: Any = None,
    ) -> None:
        self._set_curve(currency, curve)
        parameters = self._factor_parameters(reversions, volatilities, correlation, highest=MAX_RATE_VOLATILITY)
        if not self._count:
            raise InputError(f"{self.name} has no factors; give at least one reversion and one volatility")
        largest = max(parameters[f"volatility {i}"].largest_known() for i in range(self._count))
        if largest > LARGEST_LIKELY_NORMAL:
            message = f"a {self.name} volatility is {largest:g}, a likely mix-up with a lognormal volatility"
            warnings.warn(message, QlxWarning, stacklevel=2)
        super().__init__(parameters, [self._curve.handle])

    def reversions(self) -> list[PiecewiseConstant]:
        """The current reversion of each factor."""
        return [self._parameters[f"reversion {i}"].current() for i in range(self._count)]

    def volatilities(self) -> list[PiecewiseConstant]:
        """The current volatility of each factor."""
        return [self._parameters[f"volatility {i}"].current() for i in range(self._count)]

    def correlation(self) -> PiecewiseConstant:
        """The current correlation matrices of the factors."""
        dates, table = tabulated([self._parameters[name] for name in self._own_pairs().values()])
        matrices, (rows, columns) = np.tile(np.eye(self._count), (len(table), 1, 1)), np.triu_indices(self._count, 1)
        matrices[:, rows, columns] = matrices[:, columns, rows] = table
        return PiecewiseConstant(dates, list(matrices))

    def calibrate(
        self,
        helpers: Sequence[ql.BlackCalibrationHelper],
        *,
        benchmarks: Sequence[ql.Period] | None = None,
        benchmark_correlation: Any = None,
        smoothness: float | None = None,
        dates: Sequence[ql.Date] | None = None,
        unattainable: str = "raise",
        floor: float = 0.0,
        index: "ql.IborIndex | None" = None,
    ) -> CalibrationReport:
        """Fit the volatilities to `ql.SwaptionHelper`s and `ql.CapHelper`s. The reversions stay as they are.

        Without `benchmarks` this is the bootstrap of `LinearGaussMarkov.calibrate`, for a diagonal: the ratios of the
        factors' volatilities and their correlations stay as they are, and `floor` applies to the largest volatility.

        With `benchmarks`, one tenor for each factor, it fits a whole surface. The unknowns are the normal volatilities
        of the instantaneous forward rates at those tenors, constant between `dates` (by default the expiries). Their
        correlation is `benchmark_correlation`, a matrix or one number, by default the model's present one. The fit
        minimises the mean square error in normal volatility, plus `smoothness` (by default 0.01) times the mean square
        step between neighbouring unknowns. It sets the factors' volatilities and correlations.

        A `ql.CapHelper` hides its index, so pass it as `index`. After an error the model is as it was.
        """
        options = {
            "benchmarks": benchmarks if benchmarks is None else checks.sequence(benchmarks, "benchmarks"),
            "benchmark_correlation": benchmark_correlation,
            "smoothness": smoothness,
            "dates": dates if dates is None else checks.sequence(dates, "dates"),
            "index": index,
        }
        return self._calibrate_alone(helpers, Remedy(unattainable, floor), **options)

    def _fit(
        self,
        quotes: Any,
        model: GaussianModel,
        trial: Trial,
        remedy: Remedy,
        *,
        benchmarks: Any = None,
        benchmark_correlation: Any = None,
        smoothness: Any = None,
        dates: Any = None,
        index: Any = None,
    ) -> tuple[Parameters, CalibrationReport]:
        if benchmarks is not None:
            rates = self._benchmarks(benchmarks, benchmark_correlation)
            weight = _SMOOTHNESS if smoothness is None else checks.number(smoothness, "smoothness", low=0.0, high=1e12)
            return self._fit_surface(rate_targets(quotes, self._ql_currency, self._curve, index), rates, weight, dates)
        if any(option is not None for option in (benchmark_correlation, smoothness, dates)):
            raise InputError("benchmark_correlation, smoothness and dates belong to a surface fit; give benchmarks too")
        return self._bootstrap(self, rate_targets(quotes, self._ql_currency, self._curve, index), {}, remedy, 0.01)

    def _volatility_limit(self, parameters: Parameters) -> float:
        return MAX_RATE_VOLATILITY

    def _with_volatility(self, parameters: Parameters, term: PiecewiseConstant) -> Parameters:
        """The largest volatility follows `term`, and the others keep their ratios to it."""
        names = [f"volatility {i}" for i in range(self._count)]
        dates, table = tabulated([parameters[name] for name in names])
        live = np.flatnonzero(table.max(axis=1))
        if not live.size:
            raise InputError(
                f"every {self.name} volatility is zero, so their ratios are unknown; give some that are not"
            )
        # A period of zero volatility has no ratios of its own, and borrows the next ones.
        table = table[live[np.minimum(np.searchsorted(live, np.arange(len(table))), live.size - 1)]]
        ratios = table / table.max(axis=1, keepdims=True)
        changes = np.flatnonzero(np.abs(np.diff(ratios, axis=0)).max(axis=1) > 1e-12)
        kept = [dates[piece] for piece in changes]
        shapes = [PiecewiseConstant(kept, column.tolist()) for column in ratios[[0, *(changes + 1)]].T]
        dates, table = tabulated([Parameter(item, "a volatility") for item in (term, *shapes)])
        return self._replaced(parameters, dict(zip(names, (table[:, :1] * table[:, 1:]).T, strict=True)), dates)

    def _benchmarks(self, tenors: Any, correlation: Any) -> Benchmarks:
        self._check_constant_reversions()
        years = np.array([tenor_years(tenor, "each of benchmarks") for tenor in checks.sequence(tenors, "benchmarks")])
        if years.size != self._count:
            raise InputError(f"{self.name} has {self._count} factors, so it needs as many benchmarks, not {years.size}")
        reversions = np.array([term.values[0] for term in self.reversions()])
        if correlation is not None:
            return Benchmarks(reversions, years, constant_matrix(correlation, self._count, "benchmark_correlation"))
        system = self._system(evaluation_serial())
        weights = np.exp(-np.outer(years, reversions)) * [
            factor.volatility(np.zeros(1))[0] for factor in system.factors
        ]
        covariance = weights @ system.correlations[0] @ weights.T
        sizes = np.sqrt(np.maximum(np.diag(covariance), 0.0))
        if not sizes.all():
            raise InputError(f"a {self.name} benchmark rate has no volatility today; give benchmark_correlation")
        return Benchmarks(reversions, years, covariance / np.outer(sizes, sizes))

    def _fit_surface(
        self, targets: Sequence[Target], benchmarks: Benchmarks, smoothness: float, dates: Any
    ) -> tuple[Parameters, CalibrationReport]:
        today, changes = evaluation_serial(), surface_dates(self.name, targets, dates)
        trades = [read_trade(target.instrument, self._currency) for target in targets]
        times = [to_time(date, today) for date in changes]
        surface = Surface(
            [(trade.contract, self._market(trade)) for trade in trades], self._currency, benchmarks, times
        )
        price = self._target_pricer(targets)

        def parameters(volatilities: Array) -> Parameters:
            sizes, matrices = benchmarks.factor_terms(volatilities)
            if sizes.max() > MAX_RATE_VOLATILITY:
                raise CalibrationError(
                    f"these benchmarks need a {self.name} factor volatility of {sizes.max():.2g}, above the limit of "
                    f"{MAX_RATE_VOLATILITY:g}; spread out the reversions or the tenors, or raise their correlation"
                )
            columns = {f"volatility {i}": sizes[:, i] for i in range(self._count)}
            columns.update(
                zip(self._own_pairs().values(), matrices[:, *np.triu_indices(self._count, 1)].T, strict=True)
            )
            return self._replaced(self._parameters, columns, changes)

        solved, report = fit_surface(
            self.name, targets, surface, lambda x: price(targets, {self: parameters(x)}), smoothness
        )
        return parameters(solved), report

    @staticmethod
    def _replaced(parameters: Parameters, columns: Mapping[str, Array], dates: Sequence[ql.Date]) -> Parameters:
        changed = {name: parameters[name].replaced(PiecewiseConstant(dates, c.tolist())) for name, c in columns.items()}
        return {**parameters, **changed}

    def _driver_names(self) -> Sequence[str]:
        return self._factor_names()

    def _main_driver(self) -> str:
        if self._count > 1:
            raise InputError(
                f"{self.name} has {self._count} factors, so a correlation must say which motion it means; "
                "use component[i] or component.benchmark(tenor) as the key"
            )
        return super()._main_driver()

    def _drivers(self, today: int, parameters: Parameters) -> Sequence[Factor]:
        return self._factor_drivers(today, parameters)
