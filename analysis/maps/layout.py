"""Lays electrodes out flat, and says which of them colours each pixel of a map."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import Delaunay, KDTree, QhullError

from eprig.analysis.signals.checks import AnalysisError, Floats, Indices, require_count

_FLAT = 0.2  # thickness over length
_REACH = 0.72  # of the spacing; just covers the middle of a square of four
_LONGEST_SIDE = 2.0  # of the usual triangle's; a longer one spans a hole
_LONGEST_SIDE_BETWEEN_REGIONS = 1.1
# Of the spacing: electrodes drawn closer than the first overlap if really beyond the second.
_DRAWN_TOGETHER, _REALLY_APART = 0.25, 0.5
_PATCH_GAP = 3  # spacings between patches that are laid side by side
_POLES_TRIED = 500  # directions, spread over the sphere on a Fibonacci spiral


@dataclass(frozen=True, eq=False)
class FlatLayout:
    """Electrodes laid out in two dimensions, for drawing.

    `points_mm` is (electrodes, 2). Only "plane" keeps the distances between all of them.
    """

    points_mm: Floats
    projection: Literal["plane", "patches", "polar"]
    regions: tuple[str | None, ...]
    reach_mm: float

    @property
    def extent_mm(self) -> tuple[float, float, float, float]:
        """Left, right, bottom and top."""
        (left, bottom), (right, top) = self.points_mm.min(axis=0), self.points_mm.max(axis=0)
        reach = self.reach_mm
        return float(left - reach), float(right + reach), float(bottom - reach), float(top + reach)


def as_positions(positions_mm: ArrayLike) -> Floats:
    try:
        positions = np.asarray(positions_mm, dtype=np.float64)
    except (TypeError, ValueError):
        positions = np.empty(0)
    if positions.shape[1:] != (3,) or not positions.size or not np.isfinite(positions).all():
        raise AnalysisError("positions_mm must hold a finite x, y and z for each electrode")
    return positions


def flatten(positions_mm: ArrayLike, regions: Sequence[str | None] | None = None) -> FlatLayout:
    """Lay electrodes out in two dimensions.

    A flat array as it is, flat patches side by side, and a sock or basket as a bull's eye.
    """
    positions = as_positions(positions_mm)
    names = (None,) * len(positions) if regions is None else tuple(regions)
    if len(names) != len(positions):
        raise AnalysisError(f"regions must name {len(positions)} electrodes, not {len(names)}")
    patches = [np.flatnonzero([each == name for each in names]) for name in dict.fromkeys(names)]
    projection: Literal["plane", "patches", "polar"]
    if _is_flat(positions) and not _overlap(points := _on_plane(positions), positions):
        projection = "plane"
    elif len(patches) > 1 and all(_is_flat(positions[patch]) for patch in patches):
        points, projection = _side_by_side(positions, patches), "patches"
    else:
        points, projection = _polar(positions), "polar"
    return FlatLayout(points, projection, names, _REACH * _spacing_mm(points))


def rasterise(layout: FlatLayout, columns: int, rows: int) -> Indices:
    """For each square pixel, top row first, the nearest electrode's index, or -1 off the array.

    The picture keeps its shape, so it may fill only one of `columns` and `rows`. Nothing is
    interpolated: a dead electrode or a line of block stays visible.
    """
    require_count(1, columns=columns, rows=rows)
    left, right, bottom, top = layout.extent_mm
    pixel_mm = max((right - left) / columns, (top - bottom) / rows)
    columns, rows = (max(round(side / pixel_mm), 1) for side in (right - left, top - bottom))
    x_mm = left + (np.arange(columns) + 0.5) * (right - left) / columns
    y_mm = top - (np.arange(rows) + 0.5) * (top - bottom) / rows
    pixels = np.stack(np.meshgrid(x_mm, y_mm), axis=-1)
    distances_mm, nearest = KDTree(layout.points_mm).query(pixels)
    covered = (distances_mm <= max(layout.reach_mm, _REACH * pixel_mm)) | _between(layout, pixels)
    return np.where(covered, nearest, -1)


def _between(layout: FlatLayout, pixels: Floats) -> NDArray[np.bool_]:
    """Whether each pixel lies among neighbouring electrodes, and not in a gap between regions."""
    try:
        mesh = Delaunay(layout.points_mm)
    except QhullError:  # too few, or in a line
        return np.zeros(pixels.shape[:2], bool)
    corners = layout.points_mm[mesh.simplices]
    sides_mm = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    one_region = [len({layout.regions[i] for i in triangle}) == 1 for triangle in mesh.simplices]
    longest = np.where(one_region, _LONGEST_SIDE, _LONGEST_SIDE_BETWEEN_REGIONS)
    whole = sides_mm <= longest * np.median(sides_mm)
    return np.asarray(np.append(whole, False)[mesh.find_simplex(pixels)])


def _spacing_mm(points: Floats) -> float:
    """The median distance from an electrode to its nearest neighbour."""
    distinct = np.unique(points, axis=0)
    if len(distinct) < 2:
        return 1.0
    return float(np.median(KDTree(distinct).query(distinct, [2])[0]))


def _is_flat(positions: Floats) -> bool:
    sizes = np.linalg.svd(positions - positions.mean(axis=0), compute_uv=False)
    return bool(sizes.size < 3 or sizes[2] <= _FLAT * sizes[0])


def _overlap(points: Floats, positions: Floats) -> bool:
    """Whether flattening put electrodes on top of each other, as with two layers."""
    pairs = KDTree(points).query_pairs(
        _DRAWN_TOGETHER * _spacing_mm(positions), output_type="ndarray"
    )
    apart_mm = np.linalg.norm(positions[pairs[:, 0]] - positions[pairs[:, 1]], axis=1)
    return bool((apart_mm > _REALLY_APART * _spacing_mm(positions)).any())


def _across(normal: Floats) -> Floats:
    """Two unit columns square to `normal`, as near as can be to the file's own axes."""
    first, second = np.delete(np.eye(3), np.abs(normal).argmax(), axis=0)
    right = _unit(first - (first @ normal) * normal)
    up = _unit(second - (second @ normal) * normal - (second @ right) * right)
    return np.asarray([right, up]).T


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12))


def _on_plane(positions: Floats) -> Floats:
    for axis in (2, 1, 0):
        if not np.ptp(positions[:, axis]):
            return np.delete(positions, axis, axis=1)
    return positions @ _across(np.linalg.svd(positions - positions.mean(axis=0))[2][2])


def _side_by_side(positions: Floats, patches: list[Indices]) -> Floats:
    flat = [_on_plane(positions[patch]) for patch in patches]
    largest_mm = np.max([np.ptp(each, axis=0) for each in flat], axis=0)
    cell_mm = largest_mm + _PATCH_GAP * _spacing_mm(positions)
    across = math.ceil(math.sqrt(2 * len(patches)))
    points = np.empty((len(positions), 2))
    for index, (patch, each) in enumerate(zip(patches, flat, strict=True)):
        points[patch] = each - each.min(axis=0) + cell_mm * (index % across, -(index // across))
    return points


def _polar(positions: Floats) -> Floats:
    """Azimuthal equidistant, torn open at the widest hole: a sock's apex is in the middle."""
    offsets = positions - positions.mean(axis=0)
    directions = _unit(offsets)
    steps = np.arange(_POLES_TRIED) + 0.5
    heights, turns = 1 - 2 * steps / steps.size, math.pi * (1 + math.sqrt(5)) * steps
    rings = np.sqrt(1 - heights**2)
    tried = np.column_stack([rings * np.cos(turns), rings * np.sin(turns), heights])
    pole = -tried[(tried @ directions.T).max(axis=1).argmin()]
    arcs_mm = np.arccos(np.clip(directions @ pole, -1, 1)) * np.linalg.norm(offsets, axis=1).mean()
    return np.asarray(_unit(directions @ _across(pole)) * arcs_mm[:, None])
