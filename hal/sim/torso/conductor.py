"""The body as a conductor: what each lead reads from a dipole anywhere in the heart.

It is bounded by air, oval, and uneven, and its electrodes are not where the rig file has them.
The solver in `analysis` knows none of that.
"""

import math
from itertools import product

import numpy as np
from numpy.typing import NDArray

from eprig.hal.sim.torso.muscle import Muscle

Array = NDArray[np.float64]

CONDUCTIVITY_S_PER_M = 0.2
OVAL = (0.04, 0.12)  # wider than the stated radius by this share, and as much less deep
TRUNK_PER_HEIGHT = 1.6  # the body goes on above and below the electrodes
MISPLACED_MM = 5.0  # standard deviation, around and along the body
LUNG_LOSS = (0.1, 0.25)  # of the signal, at the flanks
GAIN_SPREAD = 0.02
_POWERS = np.array([p for p in product(range(7), repeat=3) if sum(p) <= 6])


class Conductor:
    def __init__(
        self,
        rng: np.random.Generator,
        radius_mm: float,
        height_mm: float,
        electrodes_mm: Array,
        muscle: Muscle,
    ) -> None:
        oval = rng.uniform(*OVAL)
        half_mm = TRUNK_PER_HEIGHT * max(height_mm / 2, radius_mm * 0.8)
        axes_mm = np.array([radius_mm * (1 + oval), radius_mm * (1 - oval), half_mm])
        slips_mm = rng.normal(0, MISPLACED_MM, (2, len(electrodes_mm)))
        angles = np.arctan2(electrodes_mm[:, 1], electrodes_mm[:, 0]) + slips_mm[0] / radius_mm
        levels = np.clip((electrodes_mm[:, 2] + slips_mm[1]) / half_mm, -0.95, 0.95)
        girth = (1 - levels**8) ** 0.125
        on_skin = np.column_stack([girth * np.cos(angles), girth * np.sin(angles), levels])
        gains = 1 - rng.uniform(*LUNG_LOSS) * np.cos(angles) ** 2
        gains *= rng.normal(1, GAIN_SPREAD, len(angles))

        # The field is smooth in the heart, so a polynomial stands in for it and is quick to read.
        self._muscle = muscle
        sites = directions(600) * np.linspace(0.02, 1.3, 600)[rng.permutation(600), None] ** (1 / 3)
        skin_mm, normals = _skin(axes_mm, 900)
        outside_mm = 1.35 * _skin(axes_mm, 300)[0]
        fields = bounded_field(
            muscle.from_unit(sites), on_skin * axes_mm, skin_mm, normals, outside_mm
        )
        fields *= gains * 1e3 / (4 * math.pi * CONDUCTIVITY_S_PER_M)
        fitted = np.linalg.lstsq(_terms(sites), fields.reshape(len(sites), -1))[0]
        self._mv_per_term = fitted.reshape(-1, len(angles))

    def potentials_mv(self, places_mm: Array, moments_ma_mm: Array) -> Array:
        """From (times, dipoles, 3) to (times, leads)."""
        terms = _terms(np.clip(self._muscle.to_unit(places_mm), -1.2, 1.2))
        summed = terms.transpose(0, 2, 1) @ moments_ma_mm
        return np.asarray(summed.reshape(len(summed), -1) @ self._mv_per_term)


def bounded_field(
    sites_mm: Array, electrodes_mm: Array, skin_mm: Array, normals: Array, outside_mm: Array
) -> Array:
    """4πg times the potential of a unit dipole, as (sites, 3, electrodes), less a constant.

    By fundamental solutions: point sources outside the body cancel the current through its skin.
    """
    offsets, lengths = _between(outside_mm, skin_mm)
    outside_flux = -np.vecdot(offsets, normals) / lengths**3
    outside_potential = 1 / _between(outside_mm, electrodes_mm)[1]
    outside_potential -= (1 / lengths).mean(1, keepdims=True)
    per_flux = np.linalg.lstsq(outside_flux, outside_potential, rcond=1e-7)[0]

    offsets, lengths = _between(sites_mm, skin_mm)
    along = np.vecdot(offsets, normals) / lengths**2
    flux = (normals - 3 * along[..., None] * offsets) / lengths[..., None] ** 3
    mean = (offsets / lengths[..., None] ** 3).mean(1)
    offsets, lengths = _between(sites_mm, electrodes_mm)
    free = (offsets / lengths[..., None] ** 3 - mean[:, None]).transpose(0, 2, 1)
    return np.asarray(free - np.ascontiguousarray(flux.transpose(0, 2, 1)) @ per_flux)


def directions(count: int) -> Array:
    """Unit vectors, spread evenly."""
    z = 1 - (2 * np.arange(count) + 1) / count
    angles = np.arange(count) * math.pi * (3 - math.sqrt(5))
    return np.column_stack(
        [np.sqrt(1 - z**2) * np.cos(angles), np.sqrt(1 - z**2) * np.sin(angles), z]
    )


def _skin(axes_mm: Array, count: int) -> tuple[Array, Array]:
    """Points and normals of (x² + y²)⁴ + z⁸ = 1, a cylinder with rounded rims, stretched."""
    rays = directions(count)
    around = (rays[:, :2] ** 2).sum(1)
    normals = np.column_stack([rays[:, :2] * around[:, None] ** 3, rays[:, 2] ** 7]) / axes_mm
    points_mm = axes_mm * rays / ((around**4 + rays[:, 2] ** 8) ** 0.125)[:, None]
    return points_mm, normals / np.linalg.norm(normals, axis=1, keepdims=True)


def _between(starts_mm: Array, ends_mm: Array) -> tuple[Array, Array]:
    offsets = ends_mm - starts_mm[:, None]
    return offsets, np.sqrt(np.vecdot(offsets, offsets))


def _terms(points: Array) -> Array:
    powers = np.ones((7, *points.shape))
    for degree in range(1, 7):
        powers[degree] = powers[degree - 1] * points
    x, y, z = (powers[_POWERS[:, axis], ..., axis] for axis in range(3))
    return np.moveaxis(x * y * z, 0, -1)
