"""The Hull-White model with any number of factors."""

from collections.abc import Sequence
from typing import Any

import QuantLib as ql

from qlx.core.dynamics.gaussian.system import Factor
from qlx.core.errors import InputError
from qlx.models.factors import Factored
from qlx.models.gaussian import Parameters, SingleCurrencyModel
from qlx.models.lgm import MAX_RATE_VOLATILITY
from qlx.models.parameters import Term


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
        super().__init__(parameters, [self._curve.handle])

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
