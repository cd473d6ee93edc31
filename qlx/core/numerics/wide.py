"""Arrays of a few rows and thousands of columns, such as a block of paths, for which numpy's defaults are slow."""

import numpy as np

from qlx.core.numerics.arrays import Array

_LINE = 8  # numbers in a cache line
_STRIP = 512


def aligned(rows: int, columns: int) -> Array:
    """An empty array that starts on a cache line, so that no vector instruction straddles two."""
    memory = np.empty(rows * columns + _LINE)
    start = -(memory.ctypes.data // memory.itemsize) % _LINE
    return memory[start : start + rows * columns].reshape(rows, columns)


def product(matrix: Array, values: Array, out: Array | None = None) -> Array:
    """`matrix @ values`, in strips of columns so narrow that BLAS multiplies them without copying them first."""
    columns = values.shape[1]
    out = aligned(len(matrix), columns) if out is None else out
    if columns % _STRIP:
        return np.matmul(matrix, values, out=out)
    strips, results = (item.reshape(len(item), columns // _STRIP, _STRIP).swapaxes(0, 1) for item in (values, out))
    np.matmul(matrix, strips, out=results)
    return out
