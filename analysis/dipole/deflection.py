"""Which beat is meant, which others have its shape, and where its first deflection lies."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import convolve1d, median_filter

from eprig.analysis.dipole.beats import BeatWindow, as_leads, find_beats
from eprig.analysis.dipole.preparation import PreparedBeat
from eprig.analysis.signals.checks import AnalysisError, Floats, require_positive, true_runs

FITTED_HZ = 1000.0  # faster signals are averaged down to about this rate
GROWN_SHARE = 0.5  # of the first deflection: later, depth in the wall no longer shows
LEAD_IN_S = 0.2  # before a QRS, in which a slow start may lie
SLOW_START_S = 0.07  # the longest that a QRS may take to show its first sharp turn
FIRST_DEFLECTION_S = (0.015, 0.032)  # the earliest and latest top, after the onset
MARGIN_S = 0.008  # smoothing spreads a beat's start over this much of the time before it
TAIL_STEP_S = 0.018  # each of the three steps from which a T wave's tail is continued
PAUSE_S = 0.015  # the shortest quiet between a P wave and the QRS
SPIKE_S = 0.002  # the longest pacing spike
_END_MARGIN_S = 0.1  # of signal after the last beat that counts as whole
_ALIGN_S = 0.08  # how far from its peak another beat is searched for a match
_SAME_SHAPE_R = 0.97  # between the slopes of two beats
_SHARP_SHARE = 0.25  # of the sharpest bend before the peak
# Shares of the QRS's steepest slope.
_QUIET_SLOPE = 0.02  # a pause lies under it, and a rise must exceed it
_DIED_DOWN_SLOPE = 0.03  # under it, the last T wave has ended
_MOST_T_WAVE_SLOPE = 0.12  # no onset is taken until the slope has been under it
_ONSET_MARGINS_S = (2.5 * MARGIN_S, 1.5 * MARGIN_S)  # the onset is refined once from each
_QUADRUPLING = (0.15, 0.6)  # of the first deflection's top


@dataclass(frozen=True)
class Deflection:
    """When a QRS begins, when its first deflection is half grown, and when that is at its top."""

    onset_s: float
    grown_s: float
    top_s: float

    def later_by(self, shift_s: float) -> "Deflection":
        return Deflection(self.onset_s + shift_s, self.grown_s + shift_s, self.top_s + shift_s)


@dataclass(frozen=True, eq=False)
class MeanBeat:
    """The mean of the beats of one shape. Shifts are in rows, and `whole` are those averaged."""

    deflection: Deflection
    shifts: list[int]
    whole: list[int]
    base_s: float
    growth_mv: Floats  # of the leads used, from `base_s` on
    top_mv: float


def find_deflection(
    signals_mv: Floats, rate_hz: float, beat: PreparedBeat, *, mains_hz: float | None = None
) -> Deflection | None:
    """The timing of a beat's first deflection, or None if its span holds no whole QRS.

    `signals_mv` are those that `beat` was prepared from. Without `mains_hz`, the hum in them tells
    whether that is 50 or 60.
    """
    require_positive(rate_hz=rate_hz)
    if mains_hz is not None:
        require_positive(mains_hz=mains_hz)
    block = max(int(rate_hz // FITTED_HZ), 1)
    coarse, rate_hz = block_means(as_leads(signals_mv), block), rate_hz / block
    # A pacing spike is too short to be the median of the rows round it.
    calm = median_filter(np.nan_to_num(coarse), (2 * round(SPIKE_S * rate_hz) + 1, 1))
    calm[np.isnan(coarse)] = np.nan
    mains_hz = mains_hz or mains_in(calm[:, beat.used], rate_hz)
    smooth = convolve1d(calm, mains_kernel(rate_hz, mains_hz), axis=0, mode="nearest")
    try:
        beats = find_beats(coarse, rate_hz)
        own = choose_beat(beats, (beat.times_s[0], beat.times_s[-1]), len(coarse) / rate_hz)
        return mean_beat(smooth, rate_hz, beats, own, beat.used).deflection
    except AnalysisError:
        return None


def block_means(signals_mv: Floats, block: int) -> Floats:
    whole = len(signals_mv) // block
    return np.asarray(signals_mv[: whole * block].reshape(whole, block, -1).mean(1))


def mains_in(signals_mv: Floats, rate_hz: float) -> float:
    """The mains frequency: 50 Hz if that line stands well above the one at 60, or else 60."""
    slopes = np.nan_to_num(np.diff(signals_mv, axis=0))
    slopes -= slopes.mean(axis=1, keepdims=True)  # what all leads share does not reach the fit
    turns = np.outer((50, 60), np.arange(len(slopes)) / rate_hz)
    lines = (np.hanning(len(slopes)) * np.exp(2j * np.pi * turns)) @ slopes
    at_50, at_60 = np.linalg.norm(lines, axis=1)
    return 50.0 if at_50 > 2 * at_60 else 60.0


def mains_kernel(rate_hz: float, mains_hz: float) -> Floats:
    """A mean over one cycle of the mains, which removes its hum and every harmonic."""
    period = rate_hz / mains_hz
    reach = np.ceil(period / 2)
    return np.asarray(np.clip(period / 2 + 0.5 - abs(np.arange(-reach, reach + 1)), 0, 1) / period)


def qrs_rows(beat: BeatWindow, rate_hz: float, rows: int) -> NDArray[np.intp]:
    """The rows of a QRS, with the time before it in which a slow start may lie."""
    first = max(round((beat.start_s - LEAD_IN_S) * rate_hz), 0)
    return np.arange(first, min(round(beat.end_s * rate_hz), rows))


def mean_beat(
    smooth: Floats,
    rate_hz: float,
    beats: Sequence[BeatWindow],
    own: BeatWindow,
    used: NDArray[np.bool_],
) -> MeanBeat:
    """Average the beats of the same shape as `own`, and time the mean's first deflection."""
    smooth, qrs = smooth[:, used], qrs_rows(own, rate_hz, len(smooth))
    if np.isnan(smooth[qrs]).any():
        raise AnalysisError("too few leads hold this beat whole; check them, or choose another")
    first, shifts = int(qrs[0]), same_shape_shifts(smooth, rate_hz, beats, own)
    whole = [n for n in shifts if first + n >= 0 and qrs[-1] + n < len(smooth)]
    whole = [n for n in whole if not np.isnan(smooth[qrs + n]).any()] or [0]
    mean_mv = np.mean([smooth[qrs + n] for n in whole], axis=0)
    onset = find_onset(mean_mv, rate_hz, round(own.peak_s * rate_hz) - first)
    base = max(onset - round(MARGIN_S * rate_hz), 0)
    growth_mv = growth(mean_mv, base, rate_hz)
    sizes_mv = growth_mv.std(axis=1)
    top = first_top(sizes_mv, onset - base, rate_hz)
    grown = int(np.argmax(sizes_mv >= GROWN_SHARE * sizes_mv[top]))
    deflection = Deflection(*((first + n) / rate_hz for n in (onset, base + grown, base + top)))
    base_s = (first + base) / rate_hz
    return MeanBeat(deflection, shifts, whole, base_s, growth_mv, float(sizes_mv[top]))


def choose_beat(
    beats: Sequence[BeatWindow], span_s: tuple[float, float] | None, duration_s: float
) -> BeatWindow:
    """The beat nearest the middle of a span, or without a span the last whole one."""
    if span_s is None:
        found = [
            b for b in beats if b.start_s > LEAD_IN_S and b.end_s < duration_s - _END_MARGIN_S
        ][-1:]
    else:
        found = [b for b in beats if b.end_s > span_s[0] and b.start_s < span_s[1]]
        found.sort(key=lambda b: abs(b.peak_s - sum(span_s) / 2))
    if not found:
        raise AnalysisError("no QRS was found there; check the leads, or choose another time")
    return found[0]


def same_shape_shifts(
    smooth: Floats, rate_hz: float, beats: Sequence[BeatWindow], own: BeatWindow
) -> list[int]:
    """How many samples away each beat of the same shape is, this one included."""
    slopes = np.nan_to_num(np.diff(smooth, axis=0))
    first, stop = round(own.start_s * rate_hz), round(own.end_s * rate_hz)
    template, reach, shifts = slopes[first:stop], round(_ALIGN_S * rate_hz), []
    for beat in beats:
        guess = first + round((beat.peak_s - own.peak_s) * rate_hz)
        starts = range(max(guess - reach, 0), min(guess + reach, len(slopes) - len(template)) + 1)
        if starts:
            best = max(starts, key=lambda at: np.vdot(template, slopes[at : at + len(template)]))
            other = slopes[best : best + len(template)]
            least = _SAME_SHAPE_R * np.linalg.norm(template) * np.linalg.norm(other)
            if np.vdot(template, other) > least:
                shifts.append(best - first)
    return sorted(set(shifts))


def find_onset(mean_mv: Floats, rate_hz: float, peak: int) -> int:
    """The row at which a QRS begins, in a smooth beat.

    A beat from one point starts so slowly that a threshold on its slope would miss that part.
    """
    slopes = np.gradient(mean_mv, axis=0).std(axis=1)
    bends = np.diff(mean_mv, 2, axis=0).std(axis=1)  # a T wave may be steep, but is never sharp
    earliest = max(peak - round(2 * SLOW_START_S * rate_hz), 0)
    sharpest = bends[earliest : peak + 1].max()
    sharp = earliest + int(np.argmax(bends[earliest:] > _SHARP_SHARE * sharpest))
    first = min(max(sharp - round(SLOW_START_S * rate_hz), 0), peak)
    steepest = float(slopes[first:].max())
    # What comes before a pause is a P wave.
    pauses = true_runs(slopes[first:sharp] < _QUIET_SLOPE * steepest)
    first += max((int(at) for at, stop in pauses if stop - at >= PAUSE_S * rate_hz), default=0)
    first = min(first, peak)
    slopes = slopes[first : peak + 1]
    lowest, highest = np.minimum.accumulate(slopes), np.maximum.accumulate(slopes)
    # After the last T wave has died down, the slope's first rise.
    rising = slopes > lowest + _QUIET_SLOPE * steepest
    rising &= lowest < np.maximum(highest / 2, _DIED_DOWN_SLOPE * steepest)
    rising &= lowest < _MOST_T_WAVE_SLOPE * steepest
    onset = first + int(rising.argmax() if rising.any() else slopes.argmin())
    # That is late by what the T wave hides. A front's area grows with the square of its age, so
    # it takes as long to quadruple as it took to get there.
    for margin_s in _ONSET_MARGINS_S:
        base = max(onset - round(margin_s * rate_hz), 0)
        sizes_mv = growth(mean_mv, base, rate_hz).std(axis=1)
        top = first_top(sizes_mv, onset - base, rate_hz)
        small, large = (np.argmax(sizes_mv >= share * sizes_mv[top]) for share in _QUADRUPLING)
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
    step = round(TAIL_STEP_S * rate_hz)
    if base < 3 * step:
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
    row = int(np.argmax(excess_mv >= 0))
    if row == 0:  # it never does, or had done so already
        return None
    return row - float(excess_mv[row] / (excess_mv[row] - excess_mv[row - 1]))
