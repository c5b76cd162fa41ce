"""The ventricles' shape, and how a wave of activation spreads through them."""

import math

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

# As shares of the torso's radius.
CENTRE = np.array([0.16, 0.2, 0.0])
SEMI_AXES = np.array([0.32, 0.32, 0.42])
APEX = np.array([0.55, 0.4, -0.73])
# Depth runs from 0 at the heart's centre to 1 at its outer surface.
BLOOD_DEPTH = 0.3
DEEPEST = 0.9
SPEED_MM_PER_MS = (0.55, 0.7)  # along the fibres, which run round the long axis
ACROSS_SHARE = 0.7
EDGE_MM = 1.5


class Muscle:
    """An ellipsoid. The wall's inner face is taken to pass through wherever a wave begins."""

    def __init__(self, rng: np.random.Generator, torso_radius_mm: float) -> None:
        self.centre_mm = torso_radius_mm * (CENTRE + rng.uniform(-0.04, 0.04, 3))
        self._long_axis = _unit(APEX + rng.normal(0, 0.1, 3))
        side = _unit(np.cross(self._long_axis, (0, 0, 1)))
        self._frame = np.array([side, np.cross(self._long_axis, side), self._long_axis])
        self._axes_mm = torso_radius_mm * SEMI_AXES * rng.uniform(0.92, 1.08)
        self._speed_mm_per_ms = rng.uniform(*SPEED_MM_PER_MS)
        self.crossing_ms = 2 * self._axes_mm.max() / (self._speed_mm_per_ms * ACROSS_SHARE)

    def to_unit(self, places_mm: Array) -> Array:
        return np.asarray((places_mm - self.centre_mm) @ self._frame.T / self._axes_mm)

    def from_unit(self, points: Array) -> Array:
        return np.asarray(self.centre_mm + (points * self._axes_mm) @ self._frame)

    def depth(self, places_mm: Array) -> Array:
        return np.asarray(np.linalg.norm(self.to_unit(places_mm), axis=-1))

    def travel_ms(self, origin_mm: Array, places_mm: Array) -> Array:
        slowness = np.linalg.inv(self._velocities(origin_mm))
        return np.asarray(np.linalg.norm((places_mm - origin_mm) @ slowness, axis=-1))

    def front(self, origin_mm: Array, rays: Array, times_ms: Array) -> tuple[Array, Array]:
        """Its patches' places, and their areas in mm² as vectors: each (times, rays, 3)."""
        velocities = self._velocities(origin_mm)
        places_mm = origin_mm + times_ms[:, None, None] * (rays @ velocities)
        normals = rays @ np.linalg.inv(velocities) * abs(np.linalg.det(velocities))
        areas_mm2 = 4 * math.pi / len(rays) * times_ms[:, None, None] ** 2 * normals
        depths, per_depth = self.depth(places_mm), self._axes_mm.min() / EDGE_MM
        # The inner edge sharpens towards the origin, where the front is smaller than the edge.
        sharpness = per_depth * (1 + 20 / np.maximum(times_ms[:, None], 1e-3))
        in_wall = (1 + np.tanh((depths - self.depth(origin_mm)) * sharpness)) / 2
        in_wall *= (1 + np.tanh((1 - depths) * per_depth)) / 2
        return places_mm, areas_mm2 * in_wall[..., None]

    def _velocities(self, origin_mm: Array) -> Array:
        fibre = _unit(np.cross(self._long_axis, origin_mm - self.centre_mm) + 1e-9)
        shape = ACROSS_SHARE * np.eye(3) + (1 - ACROSS_SHARE) * np.outer(fibre, fibre)
        return np.asarray(self._speed_mm_per_ms * shape)


def _unit(vector: Array) -> Array:
    return np.asarray(vector / np.linalg.norm(vector))
