"""What electrodes see: the tissue's currents through their lead fields, and interference."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eprig.hal.sim.heart.sheet import Field, Point, distance_mm
from eprig.hal.sim.heart.tissue import PACING_SITE_MM

Position = tuple[float, float, float]  # x, y and height above the sheet, in mm

SOURCE_MV_MM = 40.0  # the potential at 1 mm from a unit of membrane current
ARTEFACT_MV_MM_PER_MA = 30.0
ARTEFACT_MAX_MV = 30.0  # the amplifier's input protection
MAINS_HZ = 60.0
HUM_MV = 0.025
DRIFT_MV = 0.08
NOISE_MV = 0.008
RF_NOISE_MV_PER_ROOT_W = 0.006
CONTACT_MM = 0.9
BATH_REFERENCE_MM = (0.0, 40.0, 80.0)
FEW_LEADS = 16


@dataclass(frozen=True)
class Lead:
    name: str
    tip_mm: Position
    reference_mm: Position

    @classmethod
    def local(cls, name: str, site_mm: Point) -> "Lead":
        """A contact electrode. Its reference sits just above it, so distant activity cancels."""
        return cls(name, (*site_mm, CONTACT_MM), (*site_mm, 5.0))

    @classmethod
    def unipolar(cls, name: str, position_mm: Position) -> "Lead":
        """Against a distant reference in the bath. At a height of 0 it touches the sheet."""
        x, y, z = position_mm
        return cls(name, (x, y, z + math.copysign(CONTACT_MM, z)), BATH_REFERENCE_MM)

    def field_per_mm(self) -> NDArray[np.float64]:
        """The weight of each cell's current, in a uniform bath."""
        tip, reference = (
            1 / np.hypot(distance_mm((x, y)), height)
            for x, y, height in (self.tip_mm, self.reference_mm)
        )
        return tip - reference


BENCH_LEADS = (
    Lead.local("near", (-6.0, -7.0)),
    Lead.local("far", (0.0, 7.0)),
    Lead("ecg", (15.0, 25.0, 12.0), (-15.0, -25.0, 12.0)),
)
LEADS = tuple(lead.name for lead in BENCH_LEADS)


class PickUp:
    """A sum of sines on each lead: mains, its third harmonic, and two slow drifts."""

    def __init__(self, rng: np.random.Generator, leads: int, units_per_s: int = 1) -> None:
        mains_hz = np.tile([MAINS_HZ, 3 * MAINS_HZ], (leads, 1))
        drift_hz = rng.uniform((0.03, 0.15), (0.1, 0.4), (leads, 2))
        self._rad_per_unit = 2 * np.pi * np.hstack([mains_hz, drift_hz]) / units_per_s
        self._phases_rad = rng.uniform(0, 2 * np.pi, (leads, 4))
        sizes_mv = np.array([HUM_MV, HUM_MV / 5, DRIFT_MV, DRIFT_MV / 2])
        self._sizes_mv = sizes_mv * rng.uniform(0.6, 1.4, (leads, 4))

    def potentials_mv(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """(times, leads). A second is `units_per_s` of `times`."""
        angles = times[:, None, None] * self._rad_per_unit + self._phases_rad
        return np.asarray(np.vecdot(np.sin(angles), self._sizes_mv))


class Electrodes:
    def __init__(self, rng: np.random.Generator, leads: Sequence[Lead]) -> None:
        self._rng = rng
        fields = np.array([lead.field_per_mm() for lead in leads])
        self._fields_mv = (SOURCE_MV_MM * fields).astype(np.float32)
        pacing_cell = distance_mm(PACING_SITE_MM).argmin()
        self._artefact_mv_per_ma = ARTEFACT_MV_MM_PER_MA * fields[:, pacing_cell]

        self._pick_up = PickUp(rng, len(leads))

    def sense(self, membrane_currents: Field, out_mv: Field) -> None:
        """From (steps, cells) to (steps, leads)."""
        if len(self._fields_mv) <= FEW_LEADS:
            # Unlike a matrix product, this never wakes a pool of BLAS threads.
            np.vecdot(self._fields_mv, membrane_currents[:, None], out=out_mv)
        else:
            out_mv[:] = (self._fields_mv @ membrane_currents.T).T

    def interference_mv(
        self, times_s: NDArray[np.float64], stimulus_ma: NDArray[np.float64], rf_power_w: float
    ) -> NDArray[np.float64]:
        """Everything on the leads that is not the heart, as (times, leads)."""
        total_mv = self._pick_up.potentials_mv(times_s)
        artefact_mv = stimulus_ma[:, None] * self._artefact_mv_per_ma
        total_mv += ARTEFACT_MAX_MV * np.tanh(artefact_mv / ARTEFACT_MAX_MV)
        noise_mv = (NOISE_MV**2 + RF_NOISE_MV_PER_ROOT_W**2 * rf_power_w) ** 0.5
        total_mv += self._rng.normal(0, noise_mv, total_mv.shape)
        return total_mv
