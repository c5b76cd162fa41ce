"""From body-surface signals to a target, and from each paced beat to the way there.

Signals are (samples, leads) in mV. Nothing here knows of a controller or a clock.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import convolve1d

from eprig.analysis import dipole
from eprig.analysis.checks import AnalysisError, Floats
from eprig.analysis.dipole import Dipole, ExitSite, Guidance, PreparedBeat, Torso, Trajectory

FITTED_HZ = 1000.0
AVERAGED_BEATS = 8
BEFORE_S, AFTER_S = 3.5, 0.5  # of signal round a chosen beat, for its baseline and its like
LEAD_IN_S = 0.06
LONGEST_BEAT_S = 0.6
RISE_S = 0.04  # a dipole is compared by what its leads gained in this time
SPIKE_S = (0.001, 0.005)  # cut out before and after a stimulus begins
PACED_WINDOW_S = (0.08, 0.11)  # read before and after a stimulus
LOCKED_S = 0.004
FASTER_BY_S = 0.012
AXIS_WORDS = (("right", "left"), ("back", "front"), ("down", "up"))


@dataclass(frozen=True, eq=False)
class FittedBeat:
    """Times count from the first sample of the signals that were given."""

    prepared: PreparedBeat
    trajectory: Trajectory
    exit: ExitSite
    beat_s: float
    cycle_s: float | None
    rises_mv: Floats


@dataclass(frozen=True, eq=False)
class Target:
    """`reference` is the same instant as `dipole`, levelled as the paced beats will be."""

    dipole: Dipole
    reference: Dipole
    rise_mv: float
    noise_mv: Floats | None
    used: NDArray[np.bool_]
    cycle_s: float | None


@dataclass(frozen=True)
class Reading:
    """Either `reason`, or `tip` and `way`."""

    reason: str | None = None
    latency_s: float | None = None
    tip: Dipole | None = None
    way: Guidance | None = None


class Locator:
    def __init__(
        self, positions_mm: Floats, torso: Torso, rate_hz: float, mains_hz: float = 60.0
    ) -> None:
        self._solver = dipole.DipoleSolver(positions_mm, torso)
        self._rate_hz = rate_hz
        self._block = max(int(rate_hz // FITTED_HZ), 1)
        self._coarse_hz = rate_hz / self._block
        # The mean over one cycle of the mains holds none of its hum, nor of the harmonics.
        period = self._coarse_hz / mains_hz
        reach = np.ceil(period / 2)
        self._kernel = (
            np.clip(period / 2 + 0.5 - np.abs(np.arange(-reach, reach + 1)), 0, 1) / period
        )
        self._rise = round(RISE_S * self._coarse_hz)

    def fit_beat(
        self,
        signals_mv: Floats,
        span_s: tuple[float, float] | None = None,
        baseline: str = "auto",
        stimuli: Sequence[int] = (),
    ) -> FittedBeat:
        """The beat in a span, or else the last whole one, which must not be paced."""
        coarse, rate_hz = self._coarse(signals_mv, stimuli), self._coarse_hz
        beats = dipole.find_beats(coarse, rate_hz)
        beat = _choose(beats, span_s, len(coarse) / rate_hz)
        recent_s = [beat.peak_s - each / self._rate_hz for each in stimuli]
        if span_s is None and any(0 < each < LONGEST_BEAT_S for each in recent_s):
            raise AnalysisError("the latest beat is paced; stop pacing, or choose a beat by time")
        start_s, end_s = span_s or (max(beat.start_s - LEAD_IN_S, 0), beat.end_s)
        raw = dipole.prepare_beat(coarse, rate_hz, start_s, end_s, method=baseline)
        smooth = self._smooth(coarse)
        prepared = dipole.prepare_beat(
            smooth, rate_hz, start_s, end_s, method=raw.method, average=AVERAGED_BEATS
        )
        shifts = _like_beats(smooth[:, raw.used], rate_hz, beats, beat)
        rows = np.round(prepared.times_s * rate_hz).astype(int)
        copies = [rows + n for n in shifts if self._rise <= rows[0] + n < len(smooth) - len(rows)]
        rises = [smooth[at] - smooth[np.maximum(at - self._rise, 0)] for at in copies or [rows]]
        dropped, noise_mv = dict(raw.dropped), raw.noise_mv
        if noise_mv is not None:
            # Hum can pass for a QRS on a lead that has come off, until it is averaged away.
            whole = smooth[round(beat.start_s * rate_hz) : round(beat.end_s * rate_hz)]
            for lead in np.flatnonzero(np.ptp(whole, axis=0) < 2 * noise_mv).tolist():
                dropped.setdefault(lead, "its QRS is under 2 times its noise")
            noise_mv = noise_mv * np.linalg.norm(self._kernel) / np.sqrt(prepared.averaged)
        used = ~np.isin(np.arange(coarse.shape[1]), list(dropped))
        prepared = replace(prepared, noise_mv=noise_mv, used=used, dropped=dropped, why=raw.why)
        trajectory = self._solver.fit(prepared)
        cycles = np.diff(sorted(shifts)) / rate_hz
        return FittedBeat(
            prepared,
            trajectory,
            dipole.suggest_exit(trajectory),
            beat.peak_s,
            float(np.median(cycles)) if cycles.size else None,
            np.mean(rises, axis=0),
        )

    def aim(self, beat: FittedBeat, index: int) -> Target:
        noise_mv, used = beat.prepared.noise_mv, beat.prepared.used
        chosen = beat.trajectory.at(index)
        reference = self._solver.fit(beat.rises_mv[index][None], noise_mv, used=used).at(0)
        if chosen is None or reference is None or chosen.bad_fit:
            reason = beat.trajectory.reasons[index] or "samples are missing"
            raise AnalysisError(f"that dipole cannot be a target, as {reason}; choose another")
        rise_mv = float(beat.rises_mv[index, used].std())
        return Target(chosen, reference, rise_mv, noise_mv, used, beat.cycle_s)

    def read(
        self, target: Target, signals_mv: Floats, cycle_s: float | None, earlier: Reading | None
    ) -> Reading:
        """One paced beat, given PACED_WINDOW_S of signal, and the time since the stimulus before."""
        if np.isnan(signals_mv[:, target.used]).any():
            return Reading("samples are missing")
        smooth = self._smooth(self._coarse(signals_mv, [round(PACED_WINDOW_S[0] * self._rate_hz)]))
        first = round(PACED_WINDOW_S[0] * self._coarse_hz)
        rows = np.arange(first, len(smooth) - len(self._kernel) // 2)
        rises_mv = smooth[rows] - smooth[rows - self._rise]
        # Two beats from one place are equally old when they have grown equally large.
        sizes_mv = rises_mv[:, target.used].std(axis=1)
        crossings = np.flatnonzero(
            (sizes_mv[:-1] < target.rise_mv) & (sizes_mv[1:] >= target.rise_mv)
        )
        if not crossings.size:
            return Reading("no beat starts at the stimulus")
        at = int(crossings[0])
        share = (target.rise_mv - sizes_mv[at]) / (sizes_mv[at + 1] - sizes_mv[at])
        latency_s = float(at + share) / self._coarse_hz
        if doubt := _doubt_of_capture(target, latency_s, cycle_s, earlier):
            return Reading(doubt, latency_s)
        map_mv = rises_mv[at] + share * (rises_mv[at + 1] - rises_mv[at])
        fit = self._solver.fit(map_mv[None], target.noise_mv, used=target.used)
        if (tip := fit.at(0)) is None or tip.bad_fit:
            return Reading(fit.reasons[0], latency_s)
        way = dipole.guide(tip, target.reference)
        x, y, z = np.subtract(target.dipole.position_mm, way.offset_mm).tolist()
        return Reading(None, latency_s, replace(tip, position_mm=(x, y, z)), way)

    def _coarse(self, signals_mv: Floats, stimuli: Sequence[int]) -> Floats:
        """About 1 kHz. A spike gives way to a line, plus the hum of one mains cycle before."""
        signals = np.array(signals_mv, np.float64)
        before, after = (max(round(each * self._rate_hz), 1) for each in SPIKE_S)
        back = round(self._block / self._kernel.max())
        for first, last in ((each - before, each + after) for each in stimuli):
            if first >= back and last < len(signals):
                patch = signals[first - back : last - back + 1]
                misfits = signals[[first, last]] - patch[[0, -1]]
                signals[first : last + 1] = patch + np.linspace(*misfits, len(patch))
        whole = len(signals) // self._block
        if whole < 4 * len(self._kernel):
            raise AnalysisError("there is too little signal for a beat; wait a few seconds")
        return np.asarray(signals[: whole * self._block].reshape(whole, self._block, -1).mean(1))

    def _smooth(self, coarse: Floats) -> Floats:
        return np.asarray(convolve1d(coarse, self._kernel, axis=0, mode="nearest"))


def pacing_rate_hz(cycle_s: float) -> float:
    """Near enough to give a beat of the same shape, and faster, so as to take over."""
    return round(1 / (cycle_s - FASTER_BY_S), 3)


def in_words(offset_mm: Sequence[float]) -> str:
    """Such as "3.0 left, 1.2 up": the subject's own sides."""
    steps = sorted(zip(offset_mm, AXIS_WORDS, strict=True), key=lambda step: -abs(step[0]))
    named = [f"{abs(mm):.1f} {words[mm > 0]}" for mm, words in steps if abs(mm) >= 0.05]
    return ", ".join(named) or "no move"


def _doubt_of_capture(
    target: Target, latency_s: float, cycle_s: float | None, earlier: Reading | None
) -> str | None:
    """The target's own beat, if it chanced to follow a stimulus, would read as a perfect hit."""
    if cycle_s is None or earlier is None or earlier.latency_s is None:
        return "waiting for a second captured beat"
    if target.cycle_s and abs(cycle_s - target.cycle_s) < 2.5 * LOCKED_S:
        rate_hz = pacing_rate_hz(target.cycle_s)
        return f"capture cannot be told at the target's own rate; pace at {rate_hz:g} Hz"
    if abs(latency_s - earlier.latency_s) > LOCKED_S:
        return "the beats are not locked to the stimulus"
    return None


def _choose(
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


def _like_beats(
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
