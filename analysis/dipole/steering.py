"""The move that would make a paced QRS start as the target's does.

A wave from a chamber's inner wall sets off outwards. So its moment turns as the tip goes round the
chamber, and it is larger, and ends sooner, the further out it starts. The weights were fitted on
simulated subjects.
"""

import numpy as np

from eprig.analysis.dipole.trajectory import Trajectory
from eprig.analysis.signals.checks import Floats

# From the target's instant: three to steer by, one to see the deflection fade, and a late one.
AGES_S = np.array([-0.003, 0.0, 0.004, 0.008, 0.035])
EARLY, CHOSEN, FADING, LATE = slice(0, 3), 1, 3, 4
ACROSS_WEIGHT = 0.6  # along the wall a dipole's place can even go the wrong way; its turn does not
# Moves, as shares of the torso's radius.
TURN_SHARE = 0.145  # for a radian between the moments
SIZE_SHARE = 0.06  # for a moment e times as large
RETREAT_SHARE = 0.035
FADED = 0.7  # of the growth that the target shows
# Cosines between the two beats' moments: a lost first deflection differs early and agrees late.
UNLIKE_EARLY, ALIKE_LATE = 0.3, 0.8


def maps_at(growth_mv: Floats, row: float, rate_hz: float) -> Floats:
    """The leads at each of AGES_S from a row, which may lie between two."""
    rows = np.clip(row + AGES_S * rate_hz, 1, len(growth_mv) - 2)
    whole, shares = rows.astype(int), (rows % 1)[:, None]
    return np.asarray((1 - shares) * growth_mv[whole] + shares * growth_mv[whole + 1])


def move_mm(paced: Trajectory, target: Trajectory, torso_radius_mm: float) -> Floats:
    """The move of the tip that should turn the paced beat into the target.

    Both are fitted to `maps_at`, and fit well at CHOSEN.
    """
    ours, theirs = (each.moment_ma_mm / each.size_ma_mm[:, None] for each in (paced, target))
    alike, larger = np.vecdot(ours, theirs), paced.size_ma_mm / target.size_ma_mm
    outwards = theirs[CHOSEN]
    # Near the outer surface the first deflection is cut short or lost, and its dipoles mislead.
    if alike[CHOSEN] < UNLIKE_EARLY and alike[LATE] > ALIKE_LATE:
        return np.asarray(-RETREAT_SHARE * torso_radius_mm * outwards)
    if larger[FADING] < FADED * larger[CHOSEN] and not target.bad_fit[FADING]:
        return np.asarray(-RETREAT_SHARE * torso_radius_mm * ours[CHOSEN])
    good = np.flatnonzero(~(paced.bad_fit | target.bad_fit)[EARLY])
    apart_mm = (target.position_mm - paced.position_mm)[good].mean(axis=0)
    deeper_mm = (apart_mm @ outwards) * outwards
    turn = TURN_SHARE * (theirs - ours)[good].mean(axis=0)
    size = SIZE_SHARE * np.log(larger[good]).mean() * outwards
    across_mm = ACROSS_WEIGHT * (apart_mm - deeper_mm)
    return np.asarray(deeper_mm + across_mm + torso_radius_mm * (turn + size))
