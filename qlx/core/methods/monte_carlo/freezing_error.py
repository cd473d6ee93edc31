"""What frozen weights miss in the price of an FX option under a LIBOR market model."""

from collections.abc import Sequence

import numpy as np

from qlx.core.contracts.expressions import Claim
from qlx.core.dynamics.libor_market.frozen import FrozenOption
from qlx.core.dynamics.libor_market.paths import LiborSimulator
from qlx.core.dynamics.libor_market.system import LiborSystem
from qlx.core.dynamics.simulation import Request
from qlx.core.methods.monte_carlo.blocks import run_blocks
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.normals import Normals


def freezing_errors(system: LiborSystem, options: Sequence[FrozenOption], asset: str, paths: int) -> Array:
    """Each option's price less its frozen one. They are on the currency `asset`, against the other.

    Both are sampled on the same normals, and as half a straddle, which parity allows. Little noise is left.
    """
    units = [curve.unit for curve in system.curves]
    times = tuple(sorted({option.time for option in options}))
    deliveries = tuple((unit, time) for unit in units for time in times)
    simulator = LiborSimulator(system, Request(times, deliveries, system.currency, times[-1]))
    normals = Normals(
        simulator.times, simulator.factors, paths, "sobol", (0,), replications=1, block_paths=simulator.block_paths
    )
    domestic, order = np.arange(system.roots.shape[1]) < system.rows(0).stop, 1 if asset == units[1] else -1

    def block_sums(number: int) -> Array:
        drawn, sums = normals.block(number), []
        block = simulator.simulate(drawn)
        for value, level, weights, time in options:
            steps, holdings = simulator.position[time], np.array([value - level, level])[::order]
            loadings = np.array([-weights * domestic, weights * ~domestic]) @ simulator.roots[:steps]
            logs = np.tensordot(loadings, drawn[:steps], ((0, 2), (0, 1))) - (loadings**2).sum(axis=(0, 2))[:, None] / 2
            claims = np.array([block.observe(Claim(unit, time, time)) for unit in units])
            sums.append((np.abs(holdings @ claims) - np.abs(holdings @ np.exp(logs))).sum() / 2)
        return np.array(sums)

    return sum(run_blocks(block_sums, normals.blocks), np.zeros(len(options))) / normals.paths
