"""The ventricles, as the sheet's electrodes see them: a distant dipole with its own slow rhythm.

Nothing conducts between them and the sheet, as in complete heart block.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from eprig.hal.sim.heart.electrodes import Lead

CENTRE_MM = np.array([5.0, -60.0, -15.0])
LONG_AXIS = np.array([0.2, 0.9, 0.39])
SIDE_AXIS = np.array([0.976, -0.217, 0.0])
MOMENT_MV_MM2 = 5000.0
CYCLE_S = (0.75, 0.9)
CYCLE_SPREAD = 0.04
BEAT_S = 0.5
# Each wave is a bell: its time in the beat and width, in s, and its size along each axis.
WAVES = np.array(
    [
        (0.030, 0.006, -0.15, 0.12),  # the septum
        (0.050, 0.008, 1.0, 0.0),  # the free walls
        (0.070, 0.007, -0.3, -0.12),  # the base
        (0.250, 0.035, 0.2, 0.0),  # recovery
    ]
)
# A contact lead on the ventricle.
REFERENCE = Lead("ventricular", (8.0, -42.0, -8.0), (0.0, -80.0, -24.0))


class Ventricles:
    def __init__(self, rng: np.random.Generator, leads: Sequence[Lead]) -> None:
        self._rng = rng
        self._cycle_s = rng.uniform(*CYCLE_S)
        self._beats_s = deque([rng.uniform(0, self._cycle_s)])
        fields = np.array([_field(lead.tip_mm) - _field(lead.reference_mm) for lead in leads])
        self._waves_mv = MOMENT_MV_MM2 * WAVES[:, 2:] @ fields.T

    def advance(self, start_s: float, end_s: float) -> None:
        """Keep the beats that can be seen in this span."""
        while self._beats_s[-1] < end_s:
            stretch = 1 + CYCLE_SPREAD * self._rng.uniform(-1, 1)
            self._beats_s.append(self._beats_s[-1] + self._cycle_s * stretch)
        while self._beats_s[0] + BEAT_S < start_s:
            self._beats_s.popleft()

    def potentials_mv(self, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """(times, leads), within the span last advanced."""
        waves = np.zeros((len(times_s), len(WAVES)))
        for beat_s in self._beats_s:
            widths = (times_s[:, None] - beat_s - WAVES[:, 0]) / WAVES[:, 1]
            waves += np.exp(-0.5 * np.minimum(widths**2, 100))
        return np.asarray(waves @ self._waves_mv)


def _field(point_mm: tuple[float, float, float]) -> NDArray[np.float64]:
    """The potential of a unit dipole along each axis. Its size keeps that finite close by."""
    offset_mm = np.array(point_mm) - CENTRE_MM
    reach_mm3 = (offset_mm @ offset_mm + 10.0**2) ** 1.5
    return np.asarray(np.array([LONG_AXIS, SIDE_AXIS]) @ offset_mm / reach_mm3)
