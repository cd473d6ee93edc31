"""Claims on whole sets of paths, for those who want the paths themselves."""

from collections.abc import Sequence

import numpy as np

from qlx.core.contracts.expressions import Claim
from qlx.core.dynamics.simulation import Simulator
from qlx.core.methods.monte_carlo.blocks import run_blocks
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.normals import Normals


def sample_claims(
    simulator: Simulator, normals: Normals, claims: Sequence[Claim], *, matched: bool, threads: int | None
) -> Array:
    """The claims, (claims, paths), with the replications one after another.

    With `matched`, each claim is divided by its mean within each replication, which leaves these independent.
    """
    times, groups = simulator.request.times, normals.replications
    values = np.empty((len(claims), groups, normals.paths // groups))
    rows: dict[float, list[int]] = {time: [] for time in times}
    for row, claim in enumerate(claims):
        rows[claim.time].append(row)
    bonds = [((claim.unit, claim.maturity, 1.0),) for claim in claims]
    baskets = [simulator.basket([bonds[row] for row in rows[time]]) for time in times]

    def fill(number: int) -> None:
        paths = simulator.simulate(normals.block(number))
        points, first = paths.size // groups, number * normals.size(0) // groups
        for time, basket in zip(times, baskets, strict=True):
            values[rows[time], :, first : first + points] = paths.bonds(time, basket).reshape(-1, groups, points)

    for _ in run_blocks(fill, normals.blocks, threads, progress=None):
        pass
    if matched:
        values /= values.mean(axis=-1, keepdims=True)
    return values.reshape(len(claims), normals.paths)
