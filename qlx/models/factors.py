"""Correlated Hull-White factors, which move a rate curve, an inflation spread or a convenience spread."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import QuantLib as ql

from qlx.bridge.dates import evaluation_serial
from qlx.bridge.market_data import MarketNumber
from qlx.bridge.terms import tenor_years
from qlx.core import checks
from qlx.core.dynamics.gaussian.correlations import Benchmark, Entry, Key, assemble
from qlx.core.dynamics.gaussian.system import Factor
from qlx.core.errors import InputError
from qlx.core.numerics.arrays import Array
from qlx.models.components import Component, Parameters
from qlx.models.parameters import Parameter, PiecewiseConstant, Term, is_matrix

MAX_FACTORS = 50
MAX_VALUES = 100_000
MAX_REVERSION = 10.0


@dataclass(frozen=True, repr=False)
class CorrelationKey:
    """One of a component's factors or benchmark rates."""

    component: Component
    driver: Key

    def __repr__(self) -> str:
        return f"<{self.driver}>"


class Factored(Component):
    """A component with factors dx_i = -a_i x_i dt + sigma_i dW_i. Parameters are all a, all sigma, all rho."""

    _count: int

    def _factor_parameters(
        self, reversions: Any, volatilities: Any, correlation: Any, *, highest: float, prefix: str = ""
    ) -> dict[str, Parameter]:
        reversions = checks.sequence(reversions, f"{prefix}reversions")
        volatilities = checks.sequence(volatilities, f"{prefix}volatilities")
        if len(reversions) != len(volatilities):
            raise InputError(
                f"{self.name} has {len(reversions)} {prefix}reversions and {len(volatilities)} {prefix}volatilities; "
                "give one of each for every factor"
            )
        self._count = checks.integer(len(reversions), f"the number of {self.name} factors", low=0, high=MAX_FACTORS)
        pairs = _pairwise(correlation, self._count, f"the {self.name} {prefix}correlation")
        terms = (*reversions, *volatilities, *pairs.values())
        if (size := sum(len(term.values) for term in terms if isinstance(term, PiecewiseConstant))) > MAX_VALUES:
            raise InputError(
                f"the {self.name} reversions, volatilities and correlations have {size:,} values, past the limit of "
                f"{MAX_VALUES:,}; let them change on fewer dates"
            )
        names, result = self._factor_names(), {}
        for i, term in enumerate(reversions):
            label = f"the {names[i]} reversion"
            result[f"reversion {i}"] = Parameter(term, label, low=-MAX_REVERSION, high=MAX_REVERSION, kind="reversion")
        for i, term in enumerate(volatilities):
            label = f"the {names[i]} volatility (normal, as a decimal: 0.01 is 100 bp)"
            result[f"volatility {i}"] = Parameter(term, label, low=0.0, high=highest, kind="volatility")
        for (i, j), term in pairs.items():
            label = f"the correlation of {names[i]} and {names[j]}"
            result[f"correlation {i} {j}"] = Parameter(term, label, low=-1.0, high=1.0, kind="correlation")
        if self._count and all(item.is_set() for item in result.values()):
            today = evaluation_serial()
            entries = [Entry(*pair, result[name].steps(today)) for pair, name in self._own_pairs().items()]
            assemble(self._factor_drivers(today, result), entries)
        return result

    def __getitem__(self, factor: int) -> CorrelationKey:
        """Factor number `factor`, from zero, as a key of a `CrossAssetModel`'s correlations."""
        if not self._count:
            raise InputError(f"{self.name} has no factors; use the component itself as the key")
        number = checks.integer(factor, f"the {self.name} factor", low=0, high=self._count - 1)
        return CorrelationKey(self, self._factor_names()[number])

    def benchmark(self, tenor: ql.Period) -> CorrelationKey:
        """The instantaneous forward rate (or spread) `tenor` ahead, as a key of a `CrossAssetModel`'s correlations.

        Its motion is sum_i exp(-a_i tenor) sigma_i dW_i. Such a correlation keeps its meaning when the factors are
        recalibrated. Name up to one benchmark for each factor; whatever they leave unexplained is uncorrelated with
        the other key.
        """
        self._check_constant_reversions()
        rate = Benchmark(self.name, tuple(self._factor_names()), tenor_years(tenor, "tenor"))
        return CorrelationKey(self, rate) if self._count > 1 else self[0]

    def _check_constant_reversions(self) -> None:
        if not self._count or any(self._parameters[f"reversion {i}"].dates for i in range(self._count)):
            raise InputError(f"benchmark rates need factors with constant reversions, which {self.name} lacks")

    def _factor_names(self) -> list[str]:
        return [f"{self.name}[{i}]" for i in range(self._count)]

    def _own_pairs(self) -> dict[tuple[str, str], str]:
        names = self._factor_names()
        return {(names[i], names[j]): f"correlation {i} {j}" for i, j in combinations(range(self._count), 2)}

    def _factor_drivers(self, today: int, parameters: Parameters) -> list[Factor]:
        return [
            Factor(name, parameters[f"volatility {i}"].steps(today), parameters[f"reversion {i}"].steps(today))
            for i, name in enumerate(self._factor_names())
        ]


def constant_matrix(correlation: Any, count: int, name: str) -> Array:
    """The correlation matrix that one number for every pair, or a matrix of numbers, stands for."""
    matrix = np.eye(count)
    for (i, j), value in _pairwise(correlation, count, name).items():
        matrix[i, j] = matrix[j, i] = MarketNumber(value, name, low=-1.0, high=1.0).value()
    return checks.correlation_matrix(matrix, name)


def _pairwise(correlation: Any, count: int, name: str) -> dict[tuple[int, int], Term]:
    """The correlation of each pair, from one term for all of them, a matrix of terms, or piecewise matrices."""
    pairs = list(combinations(range(count), 2))
    if correlation is None:
        if pairs:
            raise InputError(f"{name} is missing; give a number for every pair of factors, or a matrix")
        return {}
    if is_matrix(correlation):
        rows = _matrix_rows(correlation, count, name)
        return {(i, j): rows[i][j] for i, j in pairs}
    if isinstance(correlation, PiecewiseConstant) and all(map(is_matrix, correlation.values)):
        matrices = [_matrix_rows(value, count, name) for value in correlation.values]
        return {(i, j): PiecewiseConstant(correlation.dates, [rows[i][j] for rows in matrices]) for i, j in pairs}
    Parameter(correlation, name, low=-1.0, high=1.0)
    return dict.fromkeys(pairs, correlation)


def _matrix_rows(matrix: Any, count: int, name: str) -> Sequence[Sequence[Any]]:
    """The rows of a symmetric matrix of `count` rows with a unit diagonal."""
    if isinstance(matrix, ql.Matrix):
        matrix = [[matrix[i][j] for j in range(matrix.columns())] for i in range(matrix.rows())]
    rows = [checks.sequence(row, f"each row of {name}") for row in checks.sequence(matrix, name)]
    if len(rows) != count or any(len(row) != count for row in rows):
        raise InputError(f"{name} must have {count} rows and {count} columns, one for each factor")

    def same(first: Any, second: Any) -> bool:
        if isinstance(first, PiecewiseConstant) or isinstance(second, PiecewiseConstant):
            return repr(first) == repr(second)
        return first is second or abs(MarketNumber(first, name).value() - MarketNumber(second, name).value()) < 1e-12

    if not all(same(rows[i][j], 1.0 if i == j else rows[j][i]) for i, j in np.ndindex(count, count)):
        raise InputError(f"{name} must be symmetric, with ones on the diagonal")
    return rows
