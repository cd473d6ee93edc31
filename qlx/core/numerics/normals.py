"""Standard normals for paths, in blocks that depend only on the seed and their own number."""

import math

import numpy as np

from qlx.core.numerics.arrays import Array
from qlx.core.numerics.brownian_bridge import BrownianBridge
from qlx.core.numerics.sobol import ScrambledSobol

SAMPLINGS = ("sobol", "pseudo-random", "antithetic")
REPLICATIONS = 32
SOBOL_DIMENSIONS = 128  # later coordinates of the bridge carry little variance, and are pseudo-random
BLOCK_PATHS = 8192
_FEWEST_LARGE_BLOCKS = 32
_BLOCK_NUMBERS = 2**22
_SOBOL_DEPTH = 20


class Normals:
    """At least `paths` paths of `factors` normals for each step up to one of `times`.

    The paths form independent `replications` of equal size, whose means give a standard error that is valid for any
    sampling. Each block holds an equal share of every replication, one after the other. `key` is the seed, followed by
    whatever tells this use of it from others.
    """

    def __init__(
        self,
        times: Array,
        factors: int,
        paths: int,
        sampling: str,
        key: tuple[int, ...],
        *,
        replications: int = REPLICATIONS,
        block_paths: int = BLOCK_PATHS,
    ) -> None:
        self.shape = (len(times), factors)
        self.replications = replications
        self._sampling, self._key = sampling, key
        self._points = 2 * math.ceil(paths / (2 * replications))
        self.paths = self._points * replications
        dimensions = len(times) * factors
        # Long runs take larger blocks, on which threads wait less for the interpreter.
        wanted = max(BLOCK_PATHS, paths // _FEWEST_LARGE_BLOCKS)
        room = min(wanted, block_paths, _BLOCK_NUMBERS // max(dimensions, 1)) // replications
        self._run = 1 << max(room.bit_length() - 1, 3)
        self.blocks = math.ceil(self._points / self._run)
        self._quasi = min(dimensions, SOBOL_DIMENSIONS) if sampling == "sobol" else 0
        self._bridge = BrownianBridge(times) if self._quasi else None
        self._depth = min((self._points - 1).bit_length(), _SOBOL_DEPTH)
        self._sobol = self._scramble(0) if self._quasi else None

    def size(self, block: int) -> int:
        """The number of paths in `block`."""
        return min(self._run, self._points - block * self._run) * self.replications

    def block(self, block: int) -> Array:
        """(steps, factors, paths of the block)."""
        size = self.size(block)
        points, generator = size // self.replications, self._generator(0, block)
        result = np.empty((math.prod(self.shape), self.replications, points))
        if self._sampling == "antithetic":
            result[..., ::2] = generator.standard_normal(result[..., ::2].shape)
            np.negative(result[..., ::2], out=result[..., 1::2])
        else:
            generator.standard_normal(out=result[self._quasi :])
        if self._sobol is None or self._bridge is None:
            return result.reshape(*self.shape, size)
        lap, first = divmod(block * self._run, 1 << self._depth)
        (self._scramble(lap) if lap else self._sobol).normals(first, result[: self._quasi])
        return self._bridge(result.reshape(*self.shape, size))

    def _scramble(self, lap: int) -> ScrambledSobol:
        return ScrambledSobol(self._quasi, self.replications, self._depth, self._generator(1, lap))

    def _generator(self, *use: int) -> np.random.Generator:
        seed, *rest = self._key
        return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(*rest, *use))))


def mean_and_error(means: Array) -> tuple[Array, Array]:
    """The mean of independent estimates along the last axis, and its standard error."""
    return means.mean(axis=-1), means.std(axis=-1, ddof=1) / math.sqrt(means.shape[-1])
