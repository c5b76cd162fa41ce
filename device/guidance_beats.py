"""Which beat is meant, which others are like it, and where its first deflection lies."""

from collections.abc import Sequence

import numpy as np

from eprig.analysis import dipole
from eprig.analysis.checks import AnalysisError, Floats
from eprig.analysis.dipole import ExitSite, Trajectory

LEAD_IN_S = 0.2
SLOW_START_S = 0.07  # the longest that a QRS may take to show its first sharp turn
FIRST_DEFLECTION_S = (0.015, 0.032)
MARGIN_S = 0.008  # smoothing spreads a beat's start over this much of the time before it
TAIL_STEP_S = 0.018


def choose_beat(
    beats: Sequence[dipole.BeatWindow], span_s: tuple[float, float] | None, duration_s: float
) -> dipole.BeatWindow:
    if span_s is None:
        found = [b for b in beats if b.start_s > LEAD_IN_S and b.end_s < duration_s - 0.1][-1:]
    else:
        found = [b for b in beats if b.end_s > span_s[0] and b.start_s < span_s[1]]
        found.sort(key=lambda b: abs(b.peak_s - sum(span_s) / 2))
    if not found:
        raise AnalysisError("no QRS was found there; check the leads, or choose another time")
    return found[0]


def like_beats(
    smooth: Floats, rate_hz: float, beats: Sequence[dipole.BeatWindow], own: dipole.BeatWindow
) -> list[int]:
    """How many samples away each beat of the same shape is, this one included."""
    slopes = np.nan_to_num(np.diff(smooth, axis=0))
    first, stop = round(own.start_s * rate_hz), round(own.end_s * rate_hz)
    template, reach, shifts = slopes[first:stop], round(0.08 * rate_hz), []
    for beat in beats:
        guess = first + round((beat.peak_s - own.peak_s) * rate_hz)
        starts = range(max(guess - reach, 0), min(guess + reach, len(slopes) - len(template)) + 1)
        if starts:
            best = max(starts, key=lambda at: np.vdot(template, slopes[at : at + len(template)]))
            other = slopes[best : best + len(template)]
            if np.vdot(template, other) > 0.97 * np.linalg.norm(template) * np.linalg.norm(other):
                shifts.append(best - first)
    return sorted(set(shifts))


def find_onset(mean_mv: Floats, rate_hz: float, peak: int) -> int:
    """The row at which a QRS begins, in a smooth beat.

    A beat from one point starts so slowly that a threshold on its slope would miss that part.
    """
    slopes = np.gradient(mean_mv, axis=0).std(axis=1)
    bends = np.diff(mean_mv, 2, axis=0).std(axis=1)  # a T wave may be steep, but is never sharp
    earliest = max(peak - round(2 * SLOW_START_S * rate_hz), 0)
    sharp = earliest + int(np.argmax(bends[earliest:] > 0.25 * bends[earliest:].max()))
    first = min(max(sharp - round(SLOW_START_S * rate_hz), 0), peak)
    steepest = float(slopes[first:].max())
    slopes = slopes[first : peak + 1]
    lowest, highest = np.minimum.accumulate(slopes), np.maximum.accumulate(slopes)
    # After the last T wave has died down, the slope's first rise.
    rising = (slopes > lowest + 0.02 * steepest) & (
        lowest < np.maximum(highest / 2, 0.03 * steepest)
    )
    rising &= lowest < 0.12 * steepest
    onset = first + int(rising.argmax() if rising.any() else slopes.argmin())
    # That is late by what the T wave hides. A front's area grows with the square of its age, so
    # it takes as long to quadruple as it took to get there.
    for margin_s in (2.5 * MARGIN_S, 1.5 * MARGIN_S):
        base = max(onset - round(margin_s * rate_hz), 0)
        sizes_mv = growth(mean_mv, base, rate_hz).std(axis=1)
        top = first_top(sizes_mv, onset - base, rate_hz)
        small, large = (np.argmax(sizes_mv >= share * sizes_mv[top]) for share in (0.15, 0.6))
        onset = base + max(int(2 * small - large), 0)
    return onset


def first_top(sizes_mv: Floats, onset: int, rate_hz: float) -> int:
    """Where the first deflection stops growing, or the wave has spread too far to be a point."""
    first, last = (min(onset + round(s * rate_hz), len(sizes_mv) - 1) for s in FIRST_DEFLECTION_S)
    falling = np.flatnonzero(np.diff(sizes_mv[first : last + 1]) < 0)
    return first + int(falling[0]) if falling.size else last


def growth(smooth_mv: Floats, base: int, rate_hz: float) -> Floats:
    """What the leads gain from a row on, less what the last T wave would have gone on to do.

    Its slope dies away like a bell's flank, which three steps before the row are enough to fix.
    """
    gained_mv = smooth_mv[base:] - smooth_mv[base]
    if base < 3 * (step := round(TAIL_STEP_S * rate_hz)):
        return np.asarray(gained_mv)
    steps_mv = np.diff(smooth_mv[base - 3 * step : base + 1 : step], axis=0)
    centred = np.nan_to_num(steps_mv - np.nanmedian(steps_mv, axis=1, keepdims=True))
    overlaps, powers = np.vecdot(centred[1:], centred[:-1]), np.vecdot(centred[:-1], centred[:-1])
    earlier, later = np.log(np.clip(overlaps / (powers + 1e-18), 1e-3, (3, 1)))
    bend = min(later - earlier, 0) / 2
    ages = (np.arange(-step, len(gained_mv) - 1) + 0.5) / step + 0.5
    slopes = np.exp((later + bend) * ages + bend * ages**2)
    shares = np.append(0, np.cumsum(slopes[step:])) / slopes[:step].sum()
    return np.asarray(gained_mv - np.outer(shares, steps_mv[-1]))


def crossing(growth_mv: Floats, size_mv: float) -> float | None:
    """The row, with its fraction, at which a beat first reaches a size."""
    excess_mv = growth_mv.std(axis=1) - size_mv
    if not (row := int(np.argmax(excess_mv >= 0))):
        return None
    return row - float(excess_mv[row] / (excess_mv[row] - excess_mv[row - 1]))


def suggest(trajectory: Trajectory, onset_s: float, grown_s: float, top_s: float) -> ExitSite:
    """Not the very first dipole that fits: one paced beat must stand out of the noise there."""
    times_s = trajectory.times_s
    good = np.flatnonzero((times_s >= grown_s - 1e-9) & (times_s <= top_s) & ~trajectory.bad_fit)
    if not good.size or (found := trajectory.at(int(good[0]))) is None:
        return ExitSite(None, None, "One dipole fits no part of the QRS's first deflection here.")
    share = found.size_ma_mm / np.nanmax(trajectory.size_ma_mm)
    step = "" if found.step_mm is None else f", step {found.step_mm:.1f} mm"
    why = (
        "The first dipole that fits well once the QRS's first deflection is clear of the noise: "
        f"{1000 * (found.time_s - onset_s):.0f} ms after the onset, with {share:.0%} of the "
        f"largest moment (RNMSE {found.rnmse:.2f}, "
        f"uncertainty {found.uncertainty_mm:.1f} mm{step})."
    )
    return ExitSite(int(good[0]), found, why)
