"""Where a Gaussian lattice puts its nodes."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from qlx.core.errors import UnsupportedError
from qlx.core.methods.rollback.exposure import GaussianExposure
from qlx.core.methods.rollback.frames import Frames, reduced_frames
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.convolution import TAPER

MAX_NODES = 12_000_000
MAX_DEVIATIONS = 4.0


@dataclass(frozen=True)
class Resolution:
    """Lengths in standard deviations of the state. The figures come from convergence runs on the validation trades."""

    reach: float  # beyond the centre of the most remote cash flow
    smooth: float  # the spacing along an exercise boundary
    across: float  # the spacing across it, when the dates are far apart
    per_step: float  # and as a multiple of one step's deviation, when they are close
    finest: float
    shortest_step: float  # in years. Closer dates make weaker kinks, and get the grid of dates this far apart
    dense: float  # but no spacing above this many deviations of a step, or a run of dates builds up a bias


@dataclass(frozen=True)
class GridStyle:
    """What a method needs of its grids: a resolution for each number of factors that it handles, and its taper."""

    engine: str
    resolutions: tuple[Resolution, ...]
    taper: float
    beyond: str  # what to use for more factors


SPECTRAL = GridStyle(
    "RollbackEngine",
    (
        Resolution(reach=6.5, smooth=0.12, across=0.12, per_step=0.5, finest=0.012, shortest_step=0.25, dense=1.1),
        Resolution(reach=5.8, smooth=0.3, across=0.15, per_step=0.7, finest=0.03, shortest_step=0.5, dense=1.4),
        Resolution(reach=5.2, smooth=0.55, across=0.17, per_step=0.57, finest=0.06, shortest_step=0.8, dense=1.6),
    ),
    TAPER,
    "LsmEngine, or FdEngine for four",
)


@dataclass(frozen=True, eq=False)
class Layout:
    """The frames of a lattice, the nodes on each axis at each stop, and the bonds' weights that it was made for."""

    frames: Frames
    axes: tuple[tuple[Array, ...], ...]
    weights: Array | None = None


def structural_layout(
    exposure: GaussianExposure, style: GridStyle, accuracy: float, like: Layout | None
) -> Layout | None:
    """The layout of a trade that has one factor whatever the curves are; None for any other trade."""
    frames = _frames(exposure, exposure.live.astype(float))
    if frames.dimensions > 1:
        return None
    normals: list[Array] = [np.ones((1, 1, 1))] * len(frames.projections)
    return Layout(frames, _place_nodes(exposure, frames, normals, style, accuracy, like))


def market_layout(
    exposure: GaussianExposure, weights: Array, style: GridStyle, accuracy: float, like: Layout | None
) -> Layout:
    """For the bonds' `weights`: without the directions that cancel, and finest across the exercise boundary.

    Given `like`, it keeps that layout's weights and node counts, so that prices move smoothly under a bump.
    """
    if like is not None and like.weights is not None and like.weights.shape == weights[:-1].shape:
        weights = like.weights
    else:
        weights = weights[:-1] / max(np.abs(weights[:-1]).sum(axis=1).max(initial=0.0), 1e-300)
    frames = _frames(exposure, weights)
    if frames.dimensions > len(style.resolutions):
        raise UnsupportedError(
            f"this trade depends on {frames.dimensions} factors of the model, and {style.engine} handles "
            f"{len(style.resolutions)}; price it with {style.beyond}"
        )
    frames = frames.aligned(np.eye(frames.dimensions), style.taper)
    principal = np.linalg.eigh(np.concatenate(_normals(exposure, frames, weights)).sum(axis=0))[1]
    frames = frames.aligned(principal[:, ::-1], style.taper)
    return Layout(
        frames, _place_nodes(exposure, frames, _normals(exposure, frames, weights), style, accuracy, like), weights
    )


def _frames(exposure: GaussianExposure, weights: Array) -> Frames:
    rows = []
    for stop, sampled in zip(exposure.schedule.stops, exposure.sampled, strict=True):
        if stop.right is not None:
            live = exposure.live[stop.right]
            sampled = np.concatenate([sampled, weights[stop.right, live, None] * exposure.bonds[live]])
        rows.append(sampled)
    return reduced_frames(exposure.roots, rows)


def _normals(exposure: GaussianExposure, frames: Frames, weights: Array) -> list[Array]:
    """For each stop, the mean outer product of the unit normals of each kind of kink: (kinds, axes, axes).

    An exercise boundary lies between the level sets of all that exercise enters and of what waiting would give up,
    the carry. Both are probed at a few states.
    """
    identity = np.eye(frames.dimensions)
    probes = 1.5 * np.concatenate([identity, -identity])
    carries = -np.diff(weights, axis=0, append=0.0)
    result = []
    for stop, levels, projection in zip(exposure.schedule.stops, exposure.sampled, frames.projections, strict=True):
        kinds = [levels @ projection]
        if stop.right is not None:
            live = exposure.live[stop.right : stop.right + 2].any(axis=0)
            loadings = exposure.bonds[live] @ projection
            values = np.exp(np.minimum(probes @ loadings.T - (loadings**2).sum(axis=1) / 2, 50.0))
            kinds += [(values * table[stop.right, live]) @ loadings for table in (weights, carries)]
        units = [item / np.maximum(np.linalg.norm(item, axis=1, keepdims=True), 1e-12) for item in kinds]
        products = np.array([item.T @ item / max(len(item), 1) for item in units])
        products[2:] *= np.clip(stop.time / 25, 0.25, 1.0)  # it rules once a step adds little to the variance
        result.append(products)
    return result


def _place_nodes(
    exposure: GaussianExposure,
    frames: Frames,
    normals: list[Array],
    style: GridStyle,
    accuracy: float,
    like: Layout | None,
) -> tuple[tuple[Array, ...], ...]:
    resolution = style.resolutions[frames.dimensions - 1]
    lengths = np.diff(exposure.schedule.times, prepend=0.0)
    stops = exposure.schedule.stops
    paired = np.array([False, *(None not in (a.right, b.right) for a, b in pairwise(stops))])
    axes = []
    for stop, (low, high) in enumerate(_ranges(exposure, frames, resolution.reach + 0.6 * math.log2(accuracy))):
        if like is not None and (like.frames.dimensions, len(like.axes)) == (frames.dimensions, lengths.size):
            counts = [nodes.size for nodes in like.axes[stop]]
        else:
            densities = accuracy * _densities(resolution, frames, normals, lengths, paired, stop)
            counts = (np.ceil((high - low) * densities).astype(int) + 1).tolist()
        if math.prod(counts) > MAX_NODES:
            raise UnsupportedError(
                f"accuracy={accuracy:g} needs {math.prod(counts):,} nodes on one date, past the limit of "
                f"{MAX_NODES:,}; lower it"
            )
        axes.append(tuple(np.linspace(*ends) for ends in zip(low, high, counts, strict=True)))
    return tuple(axes)


def _ranges(exposure: GaussianExposure, frames: Frames, reach: float) -> list[tuple[Array, Array]]:
    """The ends of each stop's axes. A cash flow with loading a gets its value from the states around a."""
    result = []
    loadings = np.zeros((1, exposure.state.size))
    for number, stop in reversed(list(enumerate(exposure.schedule.stops))):
        bonds = exposure.bonds[exposure.live[stop.right]] if stop.right is not None else loadings[:0]
        loadings = np.concatenate([loadings, exposure.sampled[number], bonds])
        centres = loadings @ frames.projections[number]
        loadings = loadings[np.unique([0, *centres.argmin(axis=0), *centres.argmax(axis=0)])]  # for earlier stops
        if (deviation := np.abs(centres).max()) > MAX_DEVIATIONS:
            raise UnsupportedError(
                f"at {stop.time:.1f} years a cash flow's logarithm has a standard deviation of {deviation:.1f}, past "
                f"a lattice's limit of {MAX_DEVIATIONS:g}; check that the volatilities and reversions are decimals"
            )
        # The tapered function peaks further out than that, and exercise probabilities centre on the drift.
        drift = np.clip(exposure.to_risk_neutral @ frames.projections[number], -2 * MAX_DEVIATIONS, 2 * MAX_DEVIATIONS)
        low = np.minimum(centres.min(axis=0) / TAPER - reach, drift - 4.0)
        result.append((low, np.maximum(centres.max(axis=0) / TAPER + reach, drift + 4.0)))
    return result[::-1]


def _densities(
    resolution: Resolution, frames: Frames, normals: list[Array], lengths: Array, paired: "np.ndarray", stop: int
) -> Array:
    """Nodes per standard deviation on each axis: enough for every kink at this stop and its neighbours.

    A step between two rights is `paired`. It must smooth the later decision before the earlier one is taken.
    """
    identity = np.eye(frames.dimensions)
    kinds = np.concatenate(normals[max(stop - 1, 0) : stop + 2])
    noises = np.array([identity - step @ step.T for step in frames.transitions[stop : stop + 2]])
    sizes = np.maximum(np.trace(kinds, axis1=1, axis2=2), 1e-12)
    normal = np.einsum("kab,sab->sk", kinds, noises) / sizes
    # (steps, kinds, axes): the deviation of each step across the kink, or along the axis if that is less.
    steps = np.sqrt(np.maximum(np.minimum(normal[:, :, None], np.diagonal(noises, axis1=1, axis2=2)[:, None]), 0.0))
    spaced = steps / np.sqrt(np.clip(lengths[stop : stop + 2, None, None] / resolution.shortest_step, 1e-9, 1.0))
    resolved = np.where(paired[stop : stop + 2, None, None], steps, steps.max(axis=0)).min(axis=0)
    across = np.minimum(resolution.per_step * spaced.min(axis=0), resolution.dense * resolved)
    across = np.clip(across, resolution.finest, resolution.across)
    shares = np.sqrt(np.diagonal(kinds, axis1=1, axis2=2))
    return 1 / resolution.smooth + (shares * (1 / across - 1 / resolution.smooth)).max(axis=0)
