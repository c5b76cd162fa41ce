"""The potential of a current dipole in an unbounded, even conductor."""

import math

import numpy as np
from numpy.typing import ArrayLike

from eprig.analysis.signals.checks import Floats, require_positive

CONDUCTIVITY_S_PER_M = 0.12  # as published (Armoundas; Barley 2003)


def field_gain(conductivity_s_per_m: float) -> float:
    """The mV that 1 mA·mm gives 1 mm away along its own axis."""
    require_positive(conductivity_s_per_m=conductivity_s_per_m)
    return 1000 / (4 * math.pi * conductivity_s_per_m)


def dipole_potentials(
    electrodes_mm: ArrayLike,
    position_mm: ArrayLike,
    moment_ma_mm: ArrayLike,
    *,
    conductivity_s_per_m: float = CONDUCTIVITY_S_PER_M,
) -> Floats:
    """The potential that a dipole gives at each electrode.

    In mV against infinity: (leads,) for one dipole, or (samples, leads) for several.
    """
    offsets = np.asarray(electrodes_mm) - np.asarray(position_mm, dtype=np.float64)[..., None, :]
    along = (offsets * np.asarray(moment_ma_mm)[..., None, :]).sum(axis=-1)
    distances = np.linalg.norm(offsets, axis=-1)
    return np.asarray(field_gain(conductivity_s_per_m) * along / distances**3)
