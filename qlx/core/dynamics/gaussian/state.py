"""The state of a Gaussian system, its exact covariance, and the loadings of claims on it.

The state Y has one row z_i for each factor, and one row for each unit but the model's currency:

    dY_u = spot_u + sum_{i in u} sign_i H_i(t) alpha_i dW_i - sum_{i domestic} H_i(t) alpha_i dW_i.

Y has independent Gaussian increments. With the loading a = e_u - sum_{i in u} sign_i H_i(T) e_i, which does not depend
on t, and C(t) the covariance of Y(t),

    Claim(u, t, T) = exp((a - n) Y(t) - (a - n) C(t) (a - n) / 2)

under the measure whose numeraire has loading n and in which Y is taken driftless. So a measure is one vector: a
bond's loading gives its forward measure, and the bank account's the risk-neutral one. The drift of Y under the
measure m, if it is driftless under n, is C(t) (m - n).

H is shifted to be zero at the horizon. Prices do not depend on that, but H alpha then stays of the size of a bond's
volatility, where with H(0) = 0 it grows like exp(reversion t) and cancels.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from qlx.core.dynamics.gaussian.system import Factor, GaussianSystem, Unit
from qlx.core.errors import InputError
from qlx.core.numerics import exponentials
from qlx.core.numerics.arrays import Array

MAX_TOTAL_REVERSION = 150.0
MAX_COVARIANCES = 2**25
_STEEPEST = 1.3  # the mean slope of H from the numeraire's date on, over its slope at the horizon


class GaussianState:
    """`system` up to `horizon`, which no observation or maturity may pass."""

    def __init__(self, system: GaussianSystem, horizon: float) -> None:
        self.system = system
        self.horizon = max(horizon, 1e-3)
        factors = system.factors
        self._units = [unit for unit in system.all_units.values() if unit.parent is not None]
        self.labels = (*(factor.name for factor in factors), *(unit.name for unit in self._units))
        self.size = len(self.labels)
        self._factor_rows = {factor.name: row for row, factor in enumerate(factors)}
        self._unit_rows = {unit.name: len(factors) + row for row, unit in enumerate(self._units)}
        self._knots = self._choose_knots()
        self._tabulate_factors()
        self._mixing, self._basis_drivers = self._mix()
        whole = self._increments(np.arange(self._knots.size - 1), self._knots[1:])
        self._cumulative = np.concatenate([np.zeros_like(whole[:1]), np.cumsum(whole, axis=0)])

    def h(self, times: ArrayLike) -> Array:
        """H of each factor, zero at the horizon: (times, factors)."""
        times = np.atleast_1d(np.asarray(times, dtype=float))
        piece = self._piece(times)
        remaining = (self._knots[piece + 1] - times)[:, None]
        rise = self._end_slope[piece] * remaining * exponentials.mean_exponential(self._reversion[piece] * remaining)
        result: Array = self._end_h[piece] - rise
        return result

    def loadings(self, units: Sequence[str], maturities: ArrayLike) -> Array:
        """The loading of each unit delivered at its maturity: (len(units), size)."""
        distinct = {name: position for position, name in enumerate(dict.fromkeys(units))}
        own, signs = np.zeros((len(distinct), self.size)), np.zeros((len(distinct), len(self._factor_rows)))
        for name, position in distinct.items():
            signs[position] = self._signs(self.system.unit(name))
            if name in self._unit_rows:
                own[position, self._unit_rows[name]] = 1.0
        which = np.array([distinct[name] for name in units], dtype=np.intp)
        result = own[which]
        result[:, : signs.shape[1]] -= signs[which] * self.h(maturities)
        return result

    def loading(self, unit: str, maturity: float = 0.0) -> Array:
        result: Array = self.loadings([unit], [maturity])[0]
        return result

    def central_numeraire(self, unit: str) -> Array:
        """The measure in which long trades keep their tails: that of `unit` delivered late in their life.

        Past that date a bond's deviation grows like exp(reversion t), so a fast factor takes a later date.
        """
        quarter, result = self.horizon / 4, self.loading(unit)
        sizes = np.minimum(-self.h(3 * quarter)[0], _STEEPEST * quarter * self._end_slope[-1])
        result[: sizes.size] = self._signs(self.system.unit(unit)) * sizes
        return result

    def lgm_numeraire(self, currency: str) -> Array:
        """The loading of the LGM numeraire of `currency`, for H as its user gave it."""
        result = self.loading(currency)
        shifts = np.array([factor.shift for factor in self.system.factors])
        result[: shifts.size] += self._signs(self.system.unit(currency)) * shifts
        return result

    def covariance(self, times: ArrayLike) -> Array:
        """C(t) for each time: (times, size, size)."""
        times = np.maximum(np.atleast_1d(np.asarray(times, dtype=float)), 0.0)
        if times.size * self.size**2 > MAX_COVARIANCES:
            raise InputError(
                f"{times.size:,} dates times the square of {self.size} factors pass the limit of {MAX_COVARIANCES:,}; "
                "use fewer dates"
            )
        piece = self._piece(times)
        result: Array = self._cumulative[piece] + self._increments(piece, times)
        return result

    def step_covariances(self, times: ArrayLike) -> Array:
        """The covariance of the increment of Y up to each of the increasing times, the first from today."""
        return np.diff(self.covariance(times), axis=0, prepend=0.0)

    def _piece(self, times: Array) -> "np.ndarray":
        return np.searchsorted(self._knots[1:-1], times, side="left")

    def _signs(self, unit: Unit) -> Array:
        signs = np.zeros(len(self._factor_rows))
        for name, sign in unit.factors:
            signs[self._factor_rows[name]] += sign
        return signs

    def _choose_knots(self) -> Array:
        """Times between which every parameter is constant and the exponential series converge."""
        system = self.system
        steps = [driver.volatility for driver in system.drivers]
        steps += [part for factor in system.factors for part in (factor.reversion, factor.slope)]
        fastest = max((abs(value) for factor in system.factors for value in factor.reversion.values), default=0.0)
        if fastest * self.horizon > MAX_TOTAL_REVERSION:
            raise InputError(
                f"a reversion of {fastest:g} over {self.horizon:.0f} years passes the limit of "
                f"{MAX_TOTAL_REVERSION:g} on their product; reversions are decimals, such as 0.03"
            )
        even = np.linspace(0.0, self.horizon, int(fastest * self.horizon / exponentials.MAX_RATE) + 2)
        changes = [time for part in steps for time in part.times] + list(system.correlation_times)
        return np.unique(np.concatenate([even, [time for time in changes if 0 < time < self.horizon]]))

    def _tabulate_factors(self) -> None:
        factors, lengths = self.system.factors, np.diff(self._knots)[:, None]
        middles = self._knots[:-1] + lengths[:, 0] / 2
        self._reversion = np.array([factor.reversion(middles) for factor in factors]).T
        slope = np.array([factor.slope(middles) for factor in factors]).T
        self._end_slope = slope * np.exp(-np.cumsum(self._reversion * lengths, axis=0))
        rises = self._end_slope * lengths * exponentials.mean_exponential(self._reversion * lengths)
        self._end_h = np.zeros_like(rises)
        self._end_h[:-1] = -np.cumsum(rises[:0:-1], axis=0)[::-1]
        self._hull_white = np.array([factor.hull_white for factor in factors])
        self._volatility = np.array([driver.volatility(middles) for driver in self.system.drivers]).T
        self._correlation_of_piece = np.searchsorted(self.system.correlation_times, middles, side="right")

    def _mix(self) -> tuple[Array, list[int]]:
        """Y as a matrix times the integrals of alpha dW, H alpha dW and sigma dW, and the driver of each of those."""
        system, count = self.system, len(self._factor_rows)
        curve_drivers = [i for i, driver in enumerate(system.drivers) if isinstance(driver, Factor)]
        spot_drivers = [i for i, driver in enumerate(system.drivers) if not isinstance(driver, Factor)]
        spot_columns = {system.drivers[i].name: 2 * count + column for column, i in enumerate(spot_drivers)}
        mixing = np.zeros((self.size, 2 * count + len(spot_drivers)))
        mixing[:count, :count] = np.eye(count)
        for unit in self._units:
            row = mixing[self._unit_rows[unit.name]]
            row[count : 2 * count] = self._signs(unit) - self._signs(system.units[0])
            link = unit
            while link.parent is not None:
                for name, sign in link.spots:
                    row[spot_columns[name]] += sign
                link = system.all_units[link.parent]
        return mixing, curve_drivers * 2 + spot_drivers

    def _increments(self, piece: "np.ndarray", ends: Array) -> Array:
        """The covariance that Y gains from the start of each piece to a time within it.

        The integrands are series in the fraction of that interval still to run.
        """
        count, drivers = len(self._factor_rows), self._basis_drivers
        lengths = (ends - self._knots[piece])[:, None]
        rate = self._reversion[piece] * lengths
        slope = self._end_slope[piece] * np.exp(self._reversion[piece] * (self._knots[piece + 1] - ends)[:, None])
        volatility = self._volatility[piece][:, drivers]
        alpha = volatility[:, :count] / np.where(self._hull_white, slope, 1.0)
        alphas = alpha[..., None] * exponentials.exponential(np.where(self._hull_white, -rate, 0.0))
        run_off = exponentials.integrated_exponential(np.where(self._hull_white, -rate, rate))
        h_alphas = self.h(ends)[..., None] * alphas - (alpha * slope * lengths)[..., None] * run_off
        sigmas = volatility[:, 2 * count :, None] * exponentials.exponential(np.zeros(1))
        integrals = exponentials.product_integrals(np.concatenate([alphas, h_alphas, sigmas], axis=1))
        correlations = np.asarray(self.system.correlations)[:, drivers][:, :, drivers]
        integrals *= correlations[self._correlation_of_piece[piece]] * lengths[..., None]
        result: Array = self._mixing @ integrals @ self._mixing.T
        return result
