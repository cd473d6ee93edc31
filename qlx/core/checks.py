"""Checks of plain arguments, with messages that name the argument."""

import math
from collections.abc import Collection, Mapping
from itertools import islice
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from qlx.core.errors import InputError
from qlx.core.numerics.arrays import Array

T = TypeVar("T")

LARGEST = 1e100  # so that a product of a few inputs is still a float
MAX_ITEMS = 20_000


def number(value: Any, name: str, *, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a finite float within [low, high]."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} must be a number, not {type(value).__name__}")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not abs(result) <= LARGEST:
        raise InputError(f"{name} is {result}; give a finite number, of size up to {LARGEST:g}")
    if result < low:
        raise InputError(f"{name} is {result:g}; it must be at least {low:g}")
    if result > high:
        raise InputError(f"{name} is {result:g}; it must be at most {high:g}")
    return result


def positive(value: Any, name: str) -> float:
    """A number that it is safe to divide by."""
    result = number(value, name)
    if result <= 0:
        raise InputError(f"{name} is {result:g}; it must be positive")
    return number(result, name, low=1 / LARGEST)


def integer(value: Any, name: str, *, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be an integer, not {type(value).__name__}")
    if not low <= int(value) <= high:
        raise InputError(f"{name} is {value}; it must be between {low:,} and {high:,}")
    return int(value)


def flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def choice(value: Any, name: str, options: Collection[T]) -> T:
    for option in options:
        if isinstance(value, str | Integral | None) and not isinstance(value, bool) and value == option:
            return option
    raise InputError(f"{name} is {value!r}; choose one of {', '.join(map(repr, options))}")


def instance(value: Any, name: str, kind: type[T], description: str = "") -> T:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be {description or 'a ql.' + kind.__name__}, not {type(value).__name__}")
    return value


def sequence(values: Any, name: str, *, most: int = MAX_ITEMS) -> list[Any]:
    """`values` as a new list. A set has no order and a dict would give its keys, so both are refused."""
    listable = hasattr(values, "__iter__") or hasattr(values, "__len__")
    if not listable or isinstance(values, str | bytes | set | frozenset | Mapping) or getattr(values, "ndim", 1) == 0:
        raise InputError(f"{name} must be a list, not {type(values).__name__}")
    listed = list(islice(values, most + 1))
    if len(listed) > most:
        raise InputError(f"{name} has too many items, past the limit of {most:,}")
    return listed


def correlation_matrix(matrix: Array, name: str) -> Array:
    """`matrix`, if it is a correlation matrix."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not np.isfinite(matrix).all():
        raise InputError(f"{name} must be a square matrix of finite numbers")
    if np.abs(matrix - matrix.T).max() > 1e-12 or np.abs(np.diag(matrix) - 1).max() > 1e-12:
        raise InputError(f"{name} must be symmetric, with ones on the diagonal")
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest < -1e-12:
        raise InputError(
            f"{name} is not positive semi-definite (smallest eigenvalue {smallest:.4g}), so no random variables "
            "have these correlations; move the largest ones towards zero"
        )
    return matrix
