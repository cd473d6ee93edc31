"""Where a Gaussian lattice puts its nodes."""

import math
from dataclasses import dataclass

import numpy as np

from qlx.core.errors import UnsupportedError
from qlx.core.methods.rollback.exposure import GaussianExposure
from qlx.core.methods.rollback.frames import Frames, reduced_frames
from qlx.core.numerics.arrays import Array

MAX_FACTORS = 3
MAX_NODES = 12_000_000
MAX_DEVIATIONS = 4.0


@dataclass(frozen=True)
class _Resolution:
    """Lengths in standard deviations of the state. The figures come from convergence runs on the validation trades."""

    reach: float  # beyond the centre of the most remote cash flow
    smooth: float  # the spacing along an exercise boundary
    across: float  # the spacing across it, when the dates are far apart
    per_step: float  # and as a multiple of one step's deviation, when they are close
    finest: float


_RESOLUTIONS = {
    1: _Resolution(reach=6.5, smooth=0.12, across=0.12, per_step=0.5, finest=0.02),
    2: _Resolution(reach=5.8, smooth=0.3, across=0.15, per_step=0.7, finest=0.05),
    3: _Resolution(reach=5.2, smooth=0.6, across=0.25, per_step=1.0, finest=0.12),
}


@dataclass(frozen=True)
class Layout:
    """The frames of a lattice, and the nodes on each axis at each stop."""

    frames: Frames
    axes: tuple[tuple[Array, ...], ...]


def structural_layout(exposure: GaussianExposure, accuracy: float) -> Layout | None:
    """The layout of a trade that has one factor whatever the curves are; None for any other trade."""
    frames = _frames(exposure, exposure.live.astype(float))
    if frames.dimensions > 1:
        return None
    return _place_nodes(exposure, frames, [np.ones((1, 1))] * len(frames.projections), accuracy)


def market_layout(exposure: GaussianExposure, weights: Array, accuracy: float) -> Layout:
    """A layout for the bonds' `weights`: without the directions that cancel, and finest across the exercise boundary."""
    weights = weights[:-1] / max(np.abs(weights[:-1]).sum(axis=1).max(initial=0.0), 1e-300)
    frames = _frames(exposure, weights)
    if frames.dimensions > MAX_FACTORS:
        raise UnsupportedError(
            f"this trade depends on {frames.dimensions} factors of the model, and the rollback handles "
            f"{MAX_FACTORS}; price it with LsmEngine"
        )
    frames = frames.aligned(np.eye(frames.dimensions))
    frames = frames.aligned(np.linalg.eigh(sum(_normals(exposure, frames, weights)))[1][:, ::-1])
    return _place_nodes(exposure, frames, _normals(exposure, frames, weights), accuracy)


def _frames(exposure: GaussianExposure, weights: Array) -> Frames:
    rows = [
        sampled if stop.right is None else np.concatenate([sampled, weights[stop.right][:, None] * exposure.bonds])
        for stop, sampled in zip(exposure.schedule.stops, exposure.sampled, strict=True)
    ]
    return reduced_frames(exposure.roots, rows)


def _normals(exposure: GaussianExposure, frames: Frames, weights: Array) -> list[Array]:
    """For each stop, the mean outer product of the unit normals of its kinks, estimated at a few states."""
    identity = np.eye(frames.dimensions)
    probes = 1.5 * np.concatenate([identity, -identity])
    result = []
    for stop, sampled, projection in zip(exposure.schedule.stops, exposure.sampled, frames.projections, strict=True):
        groups = [sampled @ projection]
        if stop.right is not None:
            live = exposure.live[stop.right]
            loadings = exposure.bonds[live] @ projection
            exponent = np.minimum(probes @ loadings.T - (loadings**2).sum(axis=1) / 2, 50.0)
            groups.append((np.exp(exponent) * weights[stop.right, live]) @ loadings)
        total = np.zeros_like(identity)
        for gradients in groups:
            lengths = np.linalg.norm(gradients, axis=1, keepdims=True)
            units = gradients / np.maximum(lengths, 1e-12)
            total += units.T @ units / max(len(units), 1)
        result.append(total / max(np.trace(total), 1.0))
    return result


def _place_nodes(exposure: GaussianExposure, frames: Frames, normals: list[Array], accuracy: float) -> Layout:
    resolution = _RESOLUTIONS[frames.dimensions]
    reach = resolution.reach + math.log2(accuracy) * 0.6
    stops, identity = exposure.schedule.stops, np.eye(frames.dimensions)
    axes = []
    later = np.zeros((1, exposure.state.size))  # loadings that reach this stop through the later ones
    for k in reversed(range(len(stops))):
        right, projection = stops[k].right, frames.projections[k]
        own = (
            exposure.sampled[k]
            if right is None
            else np.concatenate([exposure.sampled[k], exposure.bonds[exposure.live[right]]])
        )
        later = np.concatenate([later, own])
        centres = later @ projection
        later = later[np.unique([0, *centres.argmin(axis=0), *centres.argmax(axis=0)])]
        if np.abs(centres).max() > MAX_DEVIATIONS:
            raise UnsupportedError(
                f"at {stops[k].time:.1f} years a cash flow's logarithm has a standard deviation of "
                f"{np.abs(centres).max():.1f}, past the rollback's limit of {MAX_DEVIATIONS:g}; check that the "
                "volatilities and reversions are decimals, such as 0.01"
            )
        drift = np.clip(exposure.to_risk_neutral @ projection, -2 * MAX_DEVIATIONS, 2 * MAX_DEVIATIONS)
        low = np.minimum(centres.min(axis=0) * WIDEN - reach, drift - 4.0)
        high = np.maximum(centres.max(axis=0) * WIDEN + reach, drift + 4.0)

        noise = [identity - step @ step.T for step in frames.transitions[k : k + 2]]
        normal = normals[k] if np.trace(normals[k]) > 0.5 else identity / frames.dimensions
        deviation = math.sqrt(max(min(np.sum(normal * part) for part in noise), 0.0))
        across = max(min(resolution.across, resolution.per_step * deviation), resolution.finest)
        share = np.sqrt(np.max([np.diag(item) for item in normals[max(k - 1, 0) : k + 2]], axis=0)) ** GAMMA
        density = accuracy * (1 / resolution.smooth + np.maximum(share, FLOOR) * (1 / across - 1 / resolution.smooth))
        counts = np.ceil((high - low) * density).astype(int) + 1
        if math.prod(counts.tolist()) > MAX_NODES:
            raise UnsupportedError(
                f"accuracy={accuracy:g} needs {math.prod(counts.tolist()):,} nodes on one date, past the limit of "
                f"{MAX_NODES:,}; lower it"
            )
        axes.append(tuple(np.linspace(*ends) for ends in zip(low, high, counts, strict=True)))
    return Layout(frames, tuple(reversed(axes)))


WIDEN, GAMMA, FLOOR = 1.3, 1.0, 0.0
