"""Excitable tissue: a two-variable membrane of the Mitchell-Schaeffer kind, with a pacemaker.

    dv/dt = div(D grad v) + h v (v - THRESHOLD) (1 - v) / TAU_IN - (1 - h) v / TAU_OUT
    dh/dt = (1 - h) / TAU_OPEN while v < GATE_VOLTAGE, else -h / TAU_CLOSE

v is the voltage, from 0 at rest to 1, and h is the share of inward current available.
"""

import numpy as np
from numpy.typing import NDArray

from eprig.hal.sim.heart.sheet import CELL_MM, CELLS, Diffusion, Field, distance_mm, patchiness

STEPS_PER_MS = 2
STEP_MS = 1 / STEPS_PER_MS

# Tuned together. Recovery is steep enough that fast waves break up, yet 5 Hz is followed 1:1.
# Changing any of these, the cell size or the step changes how readily re-entry starts and lasts.
THRESHOLD = 0.078
GATE_VOLTAGE = 0.22
TAU_IN_MS = 0.4
TAU_OUT_MS = 4.9
TAU_OPEN_MS = 40.0
TAU_CLOSE_MS = 68.0
DIFFUSION_MM2_PER_MS = 0.085

PATCH_MM = 3.5
TAU_CLOSE_SPREAD = 0.16  # natural logarithm of the largest ratio to the typical value
DIFFUSION_SPREAD = 0.1

PACING_SITE_MM = (0.0, -7.0)
PACING_RADIUS_MM = 1.8
PACING_RATE_PER_MA_MS = 0.15

PACEMAKER_SITE_MM = (-18.0, -22.0)
PACEMAKER_RADIUS_MM = 2.5

_ONE = np.float32(1)
_THRESHOLD = np.float32(THRESHOLD)
_GATE_VOLTAGE = np.float32(GATE_VOLTAGE)
_INWARD = np.float32(STEP_MS / TAU_IN_MS)
_OUTWARD = np.float32(STEP_MS / TAU_OUT_MS)
_OPENING = np.float32(1 / TAU_OPEN_MS)
_FLOOR = np.float32(1e-9)  # a voltage left to decay turns subnormal, and arithmetic then crawls


class Tissue:
    def __init__(self, rng: np.random.Generator) -> None:
        self._voltage = np.zeros(CELLS, np.float32)
        self._gate = np.ones(CELLS, np.float32)

        tau_close_ms = TAU_CLOSE_MS * np.exp(TAU_CLOSE_SPREAD * patchiness(rng, PATCH_MM))
        self._closing = (-1 / tau_close_ms).astype(np.float32)
        diffusion = DIFFUSION_MM2_PER_MS * np.exp(DIFFUSION_SPREAD * patchiness(rng, PATCH_MM))
        self._coupling = (diffusion * STEP_MS / CELL_MM**2).astype(np.float32)
        self._diffusion = Diffusion(self._voltage, self._coupling)

        contact = rng.uniform(0.8, 1.25)
        reach = (1 + (distance_mm(PACING_SITE_MM) / PACING_RADIUS_MM) ** 2) ** -1.5
        self._pacing_per_ma = (contact * PACING_RATE_PER_MA_MS * STEP_MS * reach).astype(np.float32)

        from_pacemaker_mm = distance_mm(PACEMAKER_SITE_MM)
        self._pacemaker_cells = np.flatnonzero(from_pacemaker_mm < PACEMAKER_RADIUS_MM)
        self._pacemaker_centre = int(from_pacemaker_mm.argmin())
        self._escape_ms = int(rng.integers(400, 520))  # from repolarisation to the next beat
        self._rested_ms = int(rng.integers(self._escape_ms))

        self._inward, self._outward, self._change, self._scratch = np.zeros((4, CELLS), np.float32)
        self._excited = np.zeros(CELLS, np.bool_)
        self._steps = 0

    def step(self, stimulus_ma: float) -> Field:
        """Advance by STEP_MS. Returns the membrane currents, valid until the next step."""
        if self._steps % STEPS_PER_MS == 0:  # these are slow, so once a millisecond will do
            self._move_gates()
            self._run_pacemaker()
        self._steps += 1

        voltage, change, headroom = self._voltage, self._change, self._scratch
        membrane_current = self._diffusion.inflow()
        np.subtract(_ONE, voltage, out=headroom)
        np.subtract(voltage, _THRESHOLD, out=change)
        change *= headroom
        change *= self._inward
        change += self._outward
        change *= voltage
        voltage += change
        voltage += membrane_current
        if stimulus_ma:
            # The response saturates, so no current can drive the voltage out of range.
            voltage -= (1 - voltage) * np.expm1(-stimulus_ma * self._pacing_per_ma)
        return membrane_current

    def kill(self, dead: NDArray[np.bool_]) -> None:
        """Cut cells off from their neighbours for good."""
        self._coupling[dead] = 0
        self._diffusion.couple(self._coupling)

    def shock(self) -> None:
        """Depolarise and inactivate every cell at once, which leaves a wave nowhere to go."""
        self._voltage.fill(1)
        self._gate.fill(0)

    def _move_gates(self) -> None:
        gate, change, closing = self._gate, self._change, self._scratch
        np.greater(self._voltage, _GATE_VOLTAGE, out=self._excited)
        np.subtract(_ONE, gate, out=change)
        change *= _OPENING
        np.multiply(gate, self._closing, out=closing)
        np.putmask(change, self._excited, closing)
        gate += change
        np.multiply(gate, _INWARD, out=self._inward)
        np.subtract(gate, _ONE, out=self._outward)
        self._outward *= _OUTWARD
        self._voltage += _FLOOR

    def _run_pacemaker(self) -> None:
        """Any wave that arrives resets the pacemaker, so a faster rhythm silences it."""
        self._rested_ms = 0 if self._excited[self._pacemaker_centre] else self._rested_ms + 1
        if self._rested_ms >= self._escape_ms:
            self._voltage[self._pacemaker_cells] = 0.5
