"""The volatilities of benchmark forward rates, fitted to a whole surface of swaptions and caps.

With Gamma[k, i] = exp(-a_i tau_k), benchmark volatilities lambda(t) and their correlation R, the factors have the
covariance Gamma^-1 diag(lambda) R diag(lambda) Gamma^-T. The Schrager-Pelsser variance of every option is then a fixed
quadratic form in each period's lambda, so the whole surface and its Jacobian are a few array operations.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import QuantLib as ql
import scipy

from qlx.bridge.dates import checked_date, evaluation_serial
from qlx.calibration.report import CalibrationReport
from qlx.calibration.targets import Target
from qlx.core import checks
from qlx.core.contracts.contract import Contract
from qlx.core.contracts.expressions import Market
from qlx.core.dynamics.gaussian.state import GaussianState
from qlx.core.dynamics.gaussian.system import ONE, Factor, GaussianSystem, Unit
from qlx.core.errors import CalibrationError, InputError
from qlx.core.methods.analytic.schrager_pelsser import bachelier, normal_options
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.steps import Steps

_BP = 1e-4
_ACROSS_TENORS = 0.1  # the weight of differences between benchmarks, relative to those in time
_MAX_CONDITION = 1e6
_MAX_DATES = 120


@dataclass(frozen=True)
class Benchmarks:
    """Forward rates `tenors` years ahead with a constant `correlation`, on factors with these `reversions`."""

    reversions: Array
    tenors: Array
    correlation: Array

    def to_factors(self) -> Array:
        loadings = np.exp(-np.outer(self.tenors, self.reversions))
        if np.linalg.cond(loadings / np.linalg.norm(loadings, axis=0)) > _MAX_CONDITION:
            raise InputError(
                "the benchmark rates do not determine the factors; give distinct tenors, and reversions that lie "
                "well apart, such as 0.015, 0.3 and 1.2"
            )
        return np.linalg.inv(loadings)

    def factor_terms(self, volatilities: Array) -> tuple[Array, Array]:
        """The factors' volatilities and correlation matrices, for each row of benchmark volatilities."""
        weights = self.to_factors() * volatilities[:, None]
        covariance = weights @ self.correlation @ weights.transpose(0, 2, 1)
        sizes = np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 0.0))
        safe = np.where(sizes > 0, sizes, np.inf)
        return sizes, np.clip(covariance / safe[:, :, None] / safe[:, None], -1.0, 1.0)


class Surface:
    """Approximate prices of `trades` in `currency`, as a function of volatilities that change at `times`."""

    def __init__(
        self, trades: Sequence[tuple[Contract, Market]], currency: str, benchmarks: Benchmarks, times: Sequence[float]
    ) -> None:
        # Perfectly correlated factors of unit volatility give the time integrals that every covariance shares.
        factors = tuple(Factor(str(i), ONE, Steps.constant(a)) for i, a in enumerate(benchmarks.reversions))
        count, unit = len(factors), Unit(currency, factors=tuple((factor.name, 1.0) for factor in factors))
        system = GaussianSystem(factors, (unit,), (((1.0,) * count,) * count,))
        state = GaussianState(system, max(contract.horizon for contract, _ in trades))
        options = [normal_options(contract, state, market) for contract, market in trades]
        self._first = np.cumsum([0, *map(len, options)])[:-1]
        expiries, self._values, gradients = map(np.array, zip(*(o for some in options for o in some), strict=True))
        ends = np.minimum(expiries[:, None], [0.0, *times, np.inf])
        distinct, position = np.unique(ends, return_inverse=True)
        integrals = np.diff(state.covariance(distinct)[position.reshape(ends.shape), :count, :count], axis=1)
        weights = (gradients[:, :count, None] * benchmarks.to_factors())[:, None]
        self._forms = weights.transpose(0, 1, 3, 2) @ integrals @ weights * benchmarks.correlation
        self.shape = (len(times) + 1, count)

    def prices(self, volatilities: Array) -> tuple[Array, Array]:
        """Each trade's price, and its derivatives by the flattened volatilities."""
        pulled = np.einsum("opkl,pl->opk", self._forms, volatilities.reshape(self.shape)).reshape(len(self._values), -1)
        deviations = np.sqrt(np.maximum(pulled @ volatilities.ravel(), 1e-200))
        prices, density = bachelier(self._values, deviations)
        slopes = pulled * (density / deviations)[:, None]
        return np.add.reduceat(prices, self._first), np.add.reduceat(slopes, self._first)


def surface_dates(name: str, targets: Sequence[Target], dates: Any) -> list[ql.Date]:
    """The dates on which the volatilities change: those given, or else the expiries, in both cases before the last."""
    if not targets:
        raise InputError(f"there are no quotes for {name}; give at least one")
    expiries = [target.expiry for target in targets]
    given = expiries if dates is None else [checked_date(d, "each of dates") for d in checks.sequence(dates, "dates")]
    today, last = evaluation_serial(), max(expiries).serialNumber()
    serials = sorted({serial for date in given if today < (serial := date.serialNumber()) < last})
    if len(serials) > _MAX_DATES:
        raise InputError(f"a surface fit takes up to {_MAX_DATES} dates, not {len(serials)}; pass fewer as dates")
    return [ql.Date(serial) for serial in serials]


def fit_surface(
    name: str, targets: Sequence[Target], surface: Surface, exact: Callable[[Array], Array], smoothness: float
) -> tuple[Array, CalibrationReport]:
    """The benchmark volatilities, one row for each period, and the fit of the targets' `exact` prices under them.

    They minimise the mean square volatility error plus `smoothness` times the mean square step between neighbouring
    volatilities. A second pass removes the approximation's error, as measured at the first solution.
    """
    for target in targets:
        if target.normal_vega < 1e-12 * sum(annuity for annuity, _, _ in target.periods):
            raise InputError(f"the price of the {name} {target.label} does not depend on volatility; leave it out")
    quoted = np.array([target.price for target in targets])
    scale = 1 / np.array([target.normal_vega for target in targets]) / _BP / np.sqrt(len(targets))
    periods, count = surface.shape
    in_time = np.kron(np.diff(np.eye(periods), axis=0), np.eye(count))
    across = np.kron(np.eye(periods), np.diff(np.eye(count), axis=0)) * np.sqrt(_ACROSS_TENORS)
    penalty = np.concatenate([in_time, across]) * np.sqrt(smoothness / (periods * count)) / _BP

    def solve(wanted: Array, start: Array) -> Array:
        fit = scipy.optimize.least_squares(
            lambda x: np.concatenate([(surface.prices(x)[0] - wanted) * scale, penalty @ x]),
            start,
            lambda x: np.concatenate([surface.prices(x)[1] * scale[:, None], penalty]),
            bounds=(0.0, np.inf),
            x_scale=0.01,
            ftol=1e-12,
            xtol=1e-10,
            max_nfev=500,
        )
        if not fit.success:
            raise CalibrationError(f"the {name} surface fit does not converge; raise smoothness or give fewer dates")
        return np.asarray(fit.x)

    first = solve(quoted, np.full(periods * count, 0.01))
    bias = exact(first.reshape(surface.shape)) - surface.prices(first)[0]
    second = solve(quoted - bias, first).reshape(surface.shape)
    fits = tuple(t.fit(name, float(p), "least squares") for t, p in zip(targets, exact(second), strict=True))
    note = f"{name}: least squares in normal volatility, with a smoothness of {smoothness:g}."
    return second, CalibrationReport(fits, (note,))
