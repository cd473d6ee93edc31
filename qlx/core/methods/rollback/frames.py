"""Coordinates for a Gaussian lattice: at each stop, as few independent standard normals as the trade needs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qlx.core.numerics.arrays import Array
from qlx.core.numerics.convolution import tilt

# A direction is dropped if one standard deviation of it moves the trade by less than this share of its gross value.
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Frames:
    """Coordinates y(k) for each stop k.

    A loading a on the state is the loading a @ projections[k] on y(k), and E[y(k) | y(k-1)] = transitions[k] @ y(k-1).
    """

    projections: tuple[Array, ...]
    transitions: tuple[Array, ...]

    @property
    def dimensions(self) -> int:
        return len(self.transitions[0]) if self.transitions else 1

    def aligned(self, last: Array, taper: float) -> "Frames":
        """The last frame rotated by `last`, and each earlier one so that the step from it is triangular."""
        projections, transitions, rotation = [], [], last
        for projection, transition in zip(reversed(self.projections), reversed(self.transitions), strict=True):
            projections.append(projection @ rotation)
            turned = rotation.T @ transition
            rotation, upper = np.linalg.qr((tilt(turned, taper) @ turned).T)
            rotation = rotation * np.where(np.diag(upper) < 0, -1.0, 1.0)
            transitions.append(turned @ rotation)
        return Frames(tuple(reversed(projections)), tuple(reversed(transitions)))


def reduced_frames(roots: Array, exposures: Sequence[Array]) -> Frames:
    """Frames that span each stop's `exposures` (weighted loadings, one a row) and those of all later stops.

    `roots` holds a square root of the covariance of each step. Carrying square roots keeps this exact when a
    covariance is singular, as it is with a zero volatility or a correlation of one.
    """
    size = roots.shape[-1]
    whitened, steps, root = [], [], np.zeros((size, size))
    for increment in roots:
        rotation, upper = np.linalg.qr(np.concatenate([root.T, increment.T]))
        root = upper.T
        whitened.append(root)
        steps.append(rotation[:size].T)

    bases, carried = [], np.zeros((size, size))
    for root, step, exposure in zip(reversed(whitened), reversed(steps), reversed(exposures), strict=True):
        _, strength, directions = np.linalg.svd(np.concatenate([carried, exposure @ root]), full_matrices=False)
        bases.append(directions[strength > _NEGLIGIBLE].T)
        carried = (strength[:, None] * directions) @ step
    dimensions = max([1, *(basis.shape[1] for basis in bases)])
    # A stop that needs fewer directions gets idle ones, independent of everything.
    padded = [np.concatenate([basis, np.zeros((size, dimensions - basis.shape[1]))], axis=1) for basis in bases[::-1]]
    before = [np.zeros((size, dimensions)), *padded][:-1]
    return Frames(
        tuple(root @ basis for root, basis in zip(whitened, padded, strict=True)),
        tuple(basis.T @ step @ earlier for basis, step, earlier in zip(padded, steps, before, strict=True)),
    )
