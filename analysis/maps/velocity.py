"""Local conduction velocity, from activation times and positions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eprig.analysis.maps.layout import as_positions
from eprig.analysis.signals import checks
from eprig.analysis.signals.checks import AnalysisError, Floats

_NEIGHBOURS = 8  # the ring round an electrode in a square grid
_NEIGHBOURHOOD = 2.3  # times the distance to the second nearest
_IN_LINE = 0.15  # a neighbourhood's width over its length
_LEAST_EXPLAINED = 0.6  # of the times' variance, for a plane wave to fit


@dataclass(frozen=True)
class LocalVelocity:
    """The conduction velocity at one electrode. `direction` is the wave's, as a unit vector."""

    velocity_m_per_s: float | None = None
    direction: tuple[float, ...] | None = None
    reason: str | None = None


def local_velocities(
    positions_mm: ArrayLike,
    activations_s: ArrayLike,
    *,
    regions: Sequence[str | None] | None = None,
    resolution_s: float = 0.0005,
) -> tuple[LocalVelocity, ...]:
    """The velocity at each electrode, from a plane fitted to its own and its neighbours' times.

    Neighbours are those in the same region. NaN or None is an electrode without a time. Times
    within `resolution_s` are simultaneous.
    """
    checks.require_positive(resolution_s=resolution_s)
    positions, times_s = (
        as_positions(positions_mm),
        checks.as_series(activations_s, "activations_s"),
    )
    names = [None] * times_s.size if regions is None else list(regions)
    if not len(positions) == times_s.size == len(names):
        raise AnalysisError("each electrode needs one position, one time and one region")
    found = []
    for position, time_s, name in zip(positions, times_s, names, strict=True):
        distances_mm = np.linalg.norm(positions - position, axis=1)
        distances_mm[[each != name for each in names]] = np.inf
        near = np.argsort(distances_mm, kind="stable")[: _NEIGHBOURS + 1]
        near = near[np.isfinite(distances_mm[near])]
        near = near[distances_mm[near] <= _NEIGHBOURHOOD * distances_mm[near[:3]].max()]
        near = near[~np.isnan(times_s[near])]
        if math.isnan(time_s):
            found.append(LocalVelocity(reason="it has no activation time"))
        else:
            found.append(_fit_plane(positions[near], times_s[near], resolution_s))
    return tuple(found)


def _fit_plane(positions_mm: Floats, times_s: Floats, resolution_s: float) -> LocalVelocity:
    if times_s.size < 4:
        return LocalVelocity(reason="fewer than three neighbours have a time")
    offsets_mm, lags_s = positions_mm - positions_mm.mean(axis=0), times_s - times_s.mean()
    _, sizes, axes = np.linalg.svd(offsets_mm)
    if sizes[1] <= _IN_LINE * sizes[0]:
        return LocalVelocity(reason="its neighbours lie in a line")
    if np.ptp(times_s) <= resolution_s:
        return LocalVelocity(reason="its neighbours activate together")
    along_mm = offsets_mm @ axes[:2].T
    slowness = np.linalg.lstsq(along_mm, lags_s, rcond=None)[0]
    if np.var(along_mm @ slowness) < _LEAST_EXPLAINED * np.var(lags_s):
        return LocalVelocity(reason="no single wavefront fits its neighbours")
    direction = slowness @ axes[:2] / np.linalg.norm(slowness)
    return LocalVelocity(0.001 / float(np.linalg.norm(slowness)), tuple(direction.tolist()))
