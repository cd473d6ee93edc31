"""Independently scrambled Sobol sequences, with access to any aligned run of their points."""

from functools import cache, lru_cache

import numpy as np
import scipy
from numpy.typing import NDArray

from qlx.core.numerics.arrays import Array

Bits = NDArray[np.uint32]
_BITS, _CELL_BITS, _TAIL_CELLS = 32, 14, 200
_LOW_DIGITS = 6
_CHUNK = 2**18  # numbers at a time: any fewer, and threads queue for the interpreter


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
        count, offsets = out.shape[-1], self._shifts.copy()
        for digit in range(first.bit_length()):
            if first >> digit & 1:
                offsets ^= self._numbers[..., digit]
        # A point's bits are the sum of those for the two halves of its number.
        depth = (count - 1).bit_length()
        low = _span(np.zeros_like(offsets), self._numbers[..., : min(depth, _LOW_DIGITS)])
        high = _span(offsets, self._numbers[..., min(depth, _LOW_DIGITS) : depth])
        together = max(_CHUNK // out[0].size, 1)
        for start in range(0, len(out), together):
            part = slice(start, start + together)
            bits = high[part, :, :, None] ^ low[part, :, None, :]
            _to_normals(bits.reshape(*bits.shape[:2], -1)[..., :count], out[part])


def _span(start: Bits, numbers: Bits) -> Bits:
    """`start` plus each subset of `numbers`, along a last axis."""
    result = np.empty((1 << numbers.shape[-1], *start.shape), dtype=np.uint32)
    result[0] = start
    for digit in range(numbers.shape[-1]):
        np.bitwise_xor(result[: 1 << digit], numbers[..., digit], out=result[1 << digit : 2 << digit])
    return np.ascontiguousarray(np.moveaxis(result, 0, -1))


@cache
def _chords() -> tuple[Array, Array]:
    """On each cell, the line in the bits that has the inverse normal's slope and mean. NaN in the tails."""
    width = 2.0 ** (_BITS - _CELL_BITS)
    centres = (np.arange(2**_CELL_BITS) + 0.5) * width
    left, right = (scipy.special.ndtri((centres + side * width / 12**0.5) / 2**_BITS) for side in (-1, 1))
    slopes = (right - left) * 3**0.5 / width
    slopes[:_TAIL_CELLS] = slopes[-_TAIL_CELLS:] = np.nan
    return (left + right) / 2 - slopes * (centres - 0.5), slopes


def _to_normals(bits: Bits, out: Array) -> None:
    """The inverse normal, to 1e-6 and without bias. The table is over twice as fast as the function."""
    levels, slopes = _chords()
    cells = (bits >> (_BITS - _CELL_BITS)).astype(np.intp)
    np.multiply(slopes.take(cells, mode="wrap"), bits, out=out)
    out += levels.take(cells, mode="wrap")
    tails = np.unravel_index(np.flatnonzero(np.isnan(out)), out.shape)
    out[tails] = scipy.special.ndtri((bits[tails] + 0.5) / 2**_BITS)
