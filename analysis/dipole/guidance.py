"""Where a beat leaves its origin, and the way there from the catheter's tip."""

import math
from dataclasses import dataclass

import numpy as np

from eprig.analysis.checks import true_runs
from eprig.analysis.dipole.torso import Vector, as_vector
from eprig.analysis.dipole.trajectory import Dipole, Trajectory

_MIN_SIZE = 0.04  # of the beat's largest moment
_HOLD_S = 0.003
_GROWTH = 1.04  # in twice that time
_FALLEN = 3.0  # times the lowest value on the way to the largest moment


@dataclass(frozen=True)
class ExitSite:
    """`why` gives the grounds for the suggestion, or for there being none."""

    index: int | None
    dipole: Dipole | None
    why: str


@dataclass(frozen=True)
class Guidance:
    """`offset_mm` takes the tip to the target, and `direction` is that at unit length.

    `angle_deg` lies between the two moments. `uncertainty_mm` is the offset's 95% radius.
    """

    distance_mm: float
    offset_mm: Vector
    direction: Vector | None
    angle_deg: float | None
    uncertainty_mm: float

    @property
    def within_uncertainty(self) -> bool:
        """The fits cannot tell the tip from the target."""
        return self.distance_mm <= self.uncertainty_mm


def suggest_exit(
    trajectory: Trajectory, start_s: float = -math.inf, end_s: float = math.inf
) -> ExitSite:
    """The first dipole of a QRS at which step, RNMSE and uncertainty have fallen and stay low."""
    times, sizes = trajectory.times_s, trajectory.size_ma_mm
    inside = (times >= start_s) & (times <= end_s)
    good = inside & ~trajectory.bad_fit
    hold = max(2, round(_HOLD_S / float(np.median(np.diff(times))))) if len(times) > 1 else 2
    # A pacing spike can fit well and be large, but it does not last.
    for first, stop in true_runs(good):
        good[first:stop] = stop - first > hold
    if not good.any():
        return ExitSite(None, None, "One dipole fits no part of this beat well for long enough.")
    peak = int(np.argmax(np.where(good, sizes, 0)))
    rising = good & (np.arange(len(times)) <= peak + hold) & (sizes >= _MIN_SIZE * sizes[peak])
    # The tail of a T wave, or an error in the baseline, can fit well too, but does not grow.
    growing = sizes[np.minimum(np.arange(len(times)) + 2 * hold, len(times) - 1)] > _GROWTH * sizes
    rnmse, spread = trajectory.rnmse, trajectory.uncertainty_mm
    typical_step = float(np.nanmedian(trajectory.step_mm[good]))
    settled = (
        rising
        & (rnmse <= max(_FALLEN * rnmse[rising].min(), rnmse[rising].min() + 0.05))
        & (spread <= max(_FALLEN * spread[rising].min(), 2.0))
        & ~(trajectory.step_mm > np.maximum(spread, max(_FALLEN * typical_step, 1.0)))
    )
    held = [at for first, stop in true_runs(settled) for at in range(first, stop - hold + 1)]
    index = next((at for at in held if growing[at]), next(iter(held), None))
    dipole = None if index is None else trajectory.at(index)
    if index is None or dipole is None:
        return ExitSite(None, None, "The dipole does not settle before its moment peaks.")
    measures = [f"RNMSE {dipole.rnmse:.2f}", f"uncertainty {dipole.uncertainty_mm:.1f} mm"]
    measures += [] if dipole.step_mm is None else [f"step {dipole.step_mm:.1f} mm"]
    measures += [] if dipole.chi2 is None else [f"χ² {dipole.chi2:.1f}"]
    share = dipole.size_ma_mm / sizes[peak]
    later_ms = 1000 * (times[peak] - times[index])
    why = (
        f"The earliest dipole at which the fit has settled ({', '.join(measures)}). Its moment is "
        f"{share:.0%} of the largest, which comes {later_ms:.0f} ms later."
    )
    if share > 0.5:
        why += " That is late in the QRS, so the wave may already have left its origin."
    return ExitSite(index, dipole, why)


def guide(tip: Dipole, target: Dipole) -> Guidance:
    """Fit both the same way, with the same leads, so that the torso model's errors cancel."""
    offset = np.subtract(target.position_mm, tip.position_mm)
    distance = float(np.linalg.norm(offset))
    angle = None
    if sizes := tip.size_ma_mm * target.size_ma_mm:
        cosine = np.dot(tip.moment_ma_mm, target.moment_ma_mm) / sizes
        angle = math.degrees(math.acos(min(1.0, max(-1.0, cosine))))
    return Guidance(
        distance,
        as_vector(offset),
        as_vector(offset / distance) if distance else None,
        angle,
        math.hypot(tip.uncertainty_mm, target.uncertainty_mm),
    )
