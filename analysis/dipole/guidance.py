"""Where a beat leaves its origin, and the way there from the catheter's tip."""

import math
from dataclasses import dataclass

import numpy as np

from eprig.analysis.dipole.deflection import Deflection
from eprig.analysis.dipole.torso import Vector, as_vector
from eprig.analysis.dipole.trajectory import Dipole, Trajectory


@dataclass(frozen=True)
class ExitSite:
    """Where a beat leaves its origin. `why` gives the grounds, or why there is no site."""

    index: int | None
    dipole: Dipole | None
    why: str


@dataclass(frozen=True)
class Guidance:
    """The way from the catheter's tip to the target.

    `offset_mm` takes the tip to the target, and `direction` is that at unit length.

    `angle_deg` lies between the two moments. `uncertainty_mm` is the offset's 95% radius.
    """

    distance_mm: float
    offset_mm: Vector
    direction: Vector | None
    angle_deg: float | None
    uncertainty_mm: float

    @property
    def within_uncertainty(self) -> bool:
        """Whether the fits cannot tell the tip from the target."""
        return self.distance_mm <= self.uncertainty_mm


def suggest_exit(trajectory: Trajectory, deflection: Deflection | None) -> ExitSite:
    """The first dipole that fits well once the QRS's first deflection is half grown.

    Earlier, a T wave's tail can fit as well, and one paced beat would be lost in the noise.
    """
    if deflection is None:
        return ExitSite(None, None, "No whole QRS was found here.")
    times_s = trajectory.times_s
    inside = (times_s >= deflection.grown_s - 1e-9) & (times_s <= deflection.top_s + 1e-9)
    good = np.flatnonzero(inside & ~trajectory.bad_fit)
    if not good.size or (found := trajectory.at(int(good[0]))) is None:
        return ExitSite(None, None, "One dipole fits no part of the QRS's first deflection here.")
    share = found.size_ma_mm / np.nanmax(trajectory.size_ma_mm)
    step = "" if found.step_mm is None else f", step {found.step_mm:.1f} mm"
    why = (
        "The earliest dipole that fits well once the QRS's first deflection is half grown: "
        f"{1000 * (found.time_s - deflection.onset_s):.0f} ms after the onset, with {share:.0%} "
        f"of the largest moment (RNMSE {found.rnmse:.2f}, "
        f"uncertainty {found.uncertainty_mm:.1f} mm{step})."
    )
    return ExitSite(int(good[0]), found, why)


def guide(tip: Dipole, target: Dipole) -> Guidance:
    """The distance, direction and angle from the tip's dipole to the target's.

    Fit both the same way, with the same leads, so that the torso model's errors cancel.
    """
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
