"""RF heating: where the coil puts its power, how heat spreads, and what it destroys."""

from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from eprig.hal.sim.heart.sheet import CELL_MM, CELLS, X_MM, Y_MM, Diffusion, distance_mm

Lesion = Literal["complete", "gap", "none"]

HEAT_STEP_MS = 20
BATH_C = 37.0

COIL_LENGTH_MM = 32.0
COVER_CENTRE_MM = 6.5
COVER_LENGTH_MM = 5.0
PROBE_SITE_MM = (-5.0, 0.0)

HEATING_C_PER_J = 0.125  # under the coil
HEATED_WIDTH_MM = 2.0  # standard deviation across the coil
LIFTED_SHARE = 0.04  # a coil that does not touch loses the rest to the flowing bath
DIFFUSIVITY_MM2_PER_S = 0.14
COOLING_S = 10.0  # by perfusion and the bath
PROBE_SHARE = 0.86  # the bath cools the probe, so it reads less than the tissue under it

LETHAL_C = 50.0
LETHAL_S = 8.0  # at LETHAL_C; each further degree halves it
HARMLESS_C = 45.0

IMPEDANCE_FALL_PER_C = 0.0034
COAGULATION_C = 80.0
COAGULUM_OHM_PER_C_S = 15.0
COAGULUM_MAX_OHM = 250.0

_STEP_S = HEAT_STEP_MS / 1000
_COLD_C = 1e-3
_FLOOR_C = 1e-9  # keeps the far tails of the heat from turning subnormal, which is slow


def _contact(lesion: Lesion) -> NDArray[np.float64]:
    """How strongly the coil heats each cell, from 0 to 1."""
    touching = np.abs(X_MM) <= COIL_LENGTH_MM / 2
    if lesion == "gap":
        touching &= np.abs(X_MM - COVER_CENTRE_MM) > COVER_LENGTH_MM / 2
    share = LIFTED_SHARE if lesion == "none" else 1.0
    return np.where(touching, share * np.exp(-0.5 * (Y_MM / HEATED_WIDTH_MM) ** 2), 0.0)


class Heating:
    def __init__(self, rng: np.random.Generator, lesion: Lesion) -> None:
        if lesion not in get_args(Lesion):
            raise ValueError(f"Unknown lesion {lesion!r}: use {', '.join(get_args(Lesion))}.")
        heating_c_per_j = HEATING_C_PER_J * rng.uniform(0.95, 1.05) * _contact(lesion)
        self._heating_c_per_j = (heating_c_per_j + _FLOOR_C).astype(np.float32)
        self._cold_ohm = rng.uniform(104, 126)
        self._coagulum_ohm = 0.0
        self._rise_c = np.zeros(CELLS, np.float32)
        self._dose = np.zeros(CELLS, np.float32)  # 1 is lethal
        coupling = np.full(CELLS, DIFFUSIVITY_MM2_PER_S * _STEP_S / CELL_MM**2, np.float32)
        self._diffusion = Diffusion(self._rise_c, coupling)
        self._probe_cell = int(distance_mm(PROBE_SITE_MM).argmin())

    @property
    def temperature_c(self) -> float:
        return BATH_C + PROBE_SHARE * float(self._rise_c[self._probe_cell])

    @property
    def impedance_ohm(self) -> float:
        fall = IMPEDANCE_FALL_PER_C * (self.temperature_c - BATH_C)
        return self._cold_ohm * (1 - fall) + self._coagulum_ohm

    @property
    def dead(self) -> NDArray[np.bool_]:
        return self._dose >= 1

    def step(self, energy_j: float) -> bool:
        """Advance by HEAT_STEP_MS. Returns whether any tissue was hot enough to suffer."""
        rise_c = self._rise_c
        peak_rise_c = rise_c.max()
        if not energy_j and peak_rise_c < _COLD_C:
            return False
        rise_c += self._diffusion.inflow()
        rise_c *= 1 - _STEP_S / COOLING_S
        rise_c += energy_j * self._heating_c_per_j
        if peak_rise_c < HARMLESS_C - BATH_C:
            return False

        np.minimum(rise_c, 100 - BATH_C, out=rise_c)  # the rest goes into steam
        hot = rise_c > HARMLESS_C - BATH_C
        self._dose[hot] += _STEP_S / LETHAL_S * np.exp2(rise_c[hot] - (LETHAL_C - BATH_C))
        growth_ohm = COAGULUM_OHM_PER_C_S * _STEP_S * max(0.0, self.temperature_c - COAGULATION_C)
        self._coagulum_ohm = min(COAGULUM_MAX_OHM, self._coagulum_ohm + growth_ohm)
        return True
