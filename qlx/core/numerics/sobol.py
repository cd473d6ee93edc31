"""Independently scrambled Sobol sequences, with access to any aligned run of their points."""

from functools import lru_cache

import numpy as np
import scipy
from numpy.typing import NDArray

from qlx.core.numerics.arrays import Array

Bits = NDArray[np.uint32]
_BITS = 32


@lru_cache(maxsize=32)
def _directions(dimensions: int, depth: int) -> Bits:
    """Joe and Kuo's first `depth` direction numbers. In Gray-code order, point 2^(k+1) - 1 is number k."""
    engine, columns = scipy.stats.qmc.Sobol(dimensions, scramble=False), []
    engine.random(1)
    for k in range(depth):
        if k:
            engine.fast_forward(2**k - 1)
        columns.append(engine.random(1)[0])
    return (np.array(columns).T * 2.0**_BITS).astype(np.uint32)


class ScrambledSobol:
    """`copies` sequences of 2^depth points, each with its own Matousek scrambling and digital shift."""

    def __init__(self, dimensions: int, copies: int, depth: int, generator: np.random.Generator) -> None:
        plain = _directions(dimensions, max(depth, 1))[:, None, :]
        self._shifts = generator.integers(2**_BITS, size=(dimensions, copies), dtype=np.uint32)
        self._numbers = np.zeros((dimensions, copies, plain.shape[-1]), dtype=np.uint32)
        for digit in range(plain.shape[-1]):
            own = np.uint32(1 << (_BITS - 1 - digit))
            column = own | generator.integers(own, size=(dimensions, copies, 1), dtype=np.uint32)
            self._numbers ^= column * (plain & own > 0)

    def normals(self, first: int, out: Array) -> None:
        """Fill `out`, (dimensions, copies, count), from point `first`: a multiple of a power of two >= count."""
        count = out.shape[-1]
        bits = np.empty((count, *self._shifts.shape), dtype=np.uint32)
        bits[0] = self._shifts
        for digit in range(first.bit_length()):
            if first >> digit & 1:
                bits[0] ^= self._numbers[..., digit]
        for digit in range((count - 1).bit_length()):
            done = 1 << digit
            np.bitwise_xor(bits[: min(done, count - done)], self._numbers[..., digit], out=bits[done : 2 * done])
        np.add(bits.transpose(1, 2, 0), 0.5, out=out)
        out *= 2.0**-_BITS
        scipy.special.ndtri(out, out=out)
