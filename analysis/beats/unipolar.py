"""The activation-recovery interval of a unipolar electrogram, by Wyatt's method."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import maximum_filter1d, minimum_filter1d
from scipy.signal import find_peaks

from eprig.analysis.beats import recovery
from eprig.analysis.beats.recovery import RecoveryBeat, RecoveryBeats
from eprig.analysis.beats.timing import is_repeated, is_steady
from eprig.analysis.beats.waves import (
    CONTEXT_S,
    Run,
    flanking_size,
    has_flat_top,
    noise_of,
    runs_of,
    smoothed,
)
from eprig.analysis.signals.checks import (
    CLIPPED,
    GAP,
    Floats,
    Indices,
    as_series,
    require_positive,
)
from eprig.analysis.signals.filters import refine_peak
from eprig.analysis.signals.noise import SD_PER_MAD
from eprig.analysis.signals.species import Profile, species_profile

NO_BEATS = "no activation stands out from the noise"
NO_T_WAVE = "no rise of a T wave stands out before the next beat or stimulus"
TWO_RISES = "the T wave has two rises that are almost equally steep"
TWO_FALLS = "the QRS has two separate falls that are almost equally steep"
SECOND_COMPLEX = "another sharp deflection lies where the T wave should be"
UNREPEATED = "the T wave's steepest rise does not repeat from beat to beat"

_QRS_SIGMA_S = 0.0007
_LEAST_FALL_OVER_NOISE = 8.0
_LEAST_FALL_SHARE = 0.35  # of the neighbouring beats' steepest fall
_ONE_FALL_S = 0.01
_SECOND_COMPLEX_SHARE = 0.1  # of the activation's fall
_RIVAL_SHARE = 0.75  # a second slope this steep might be the true one
# A human T wave is sought in this time after activation; a species scales it.
_EARLIEST_MS = 120.0
_LATEST_MS = 600.0
_EARLIEST_CYCLE_SHARE = 0.25
_NEXT_QRS_CYCLE_SHARE = 0.08  # the next QRS begins so long before its steepest fall
_T_SIGMA_BY_WINDOW = 0.03
_T_SIGMA_BY_INTERVAL = 0.04
_LEAST_WINDOW_SHARE = 0.85  # of that time must lie before the signal ends
_EDGE_SIGMAS = 2.0  # a rise this near the window's end belongs to what lies beyond
_LEAST_RISE_OVER_NOISE = 5.0
_LEAST_RISE_SHARE = 0.3  # of the T wave's steepest fall
_FEWEST_TO_REPEAT = 2  # so few beats are taken as they are
_ARTEFACT_STEP_SHARE = 0.4  # of the swing round it: an artefact jumps so far at once, both ways
_ARTEFACT_REST_SHARE = 0.05  # of its leap: the most that moves just before it
_ARTEFACT_OVER_NOISE = 15.0


def activation_recovery_intervals(
    signal: ArrayLike,
    rate_hz: float,
    *,
    stimuli_s: ArrayLike = (),
    earliest_ms: float | None = None,
    species: str | Profile | None = None,
) -> RecoveryBeats:
    """From the steepest fall of each QRS to the steepest rise of its T wave, of either sign.

    Times count from the first sample, and NaN marks a gap. The T wave is sought from
    `earliest_ms` after activation, which by default suits the species and the cycle.
    """
    recovery.require_rate(rate_hz)
    if earliest_ms is not None:
        require_positive(earliest_ms=earliest_ms)
    samples, stimuli = as_series(signal), as_series(stimuli_s, "stimuli_s")
    beats, falls = [], []
    for run in runs_of(samples, rate_hz, recovery.WORK_HZ):
        lead = _Lead(run, recovery.stimuli_in(run, stimuli), species_profile(species))
        beats += _only_repeated(recovery.with_cycles(lead.beats(earliest_ms)))
        falls += lead.falls_per_ms
    if not beats:
        return RecoveryBeats((), GAP if np.isnan(samples).all() else NO_BEATS)
    return RecoveryBeats(tuple(beats), None, fall_per_ms=float(np.median(falls)))


class _Lead:
    """One run of a unipolar lead."""

    def __init__(self, run: Run, stimuli: Indices, profile: Profile) -> None:
        self._run, self._profile = run, profile
        self._noise = noise_of(run)
        self._stimuli = stimuli if stimuli.size else self._artefacts()
        self._fall = -smoothed(run.samples, _QRS_SIGMA_S * run.rate_hz, 1)
        self._least_fall = _LEAST_FALL_OVER_NOISE * SD_PER_MAD * float(np.median(abs(self._fall)))
        self._activations, self._rivalled = self._steepest_falls()
        self.falls_per_ms = list(self._fall[self._activations] * run.rate_hz / 1000)

    def beats(self, earliest_ms: float | None) -> list[RecoveryBeat]:
        run, activations = self._run, self._activations
        cycles = np.diff(activations)
        beats = []
        for index, activation in enumerate(activations):
            time_s = run.time_s(refine_peak(self._fall, activation))
            nearby = cycles[max(index - 3, 0) : index + 3]
            cycle = float(np.median(nearby)) if nearby.size else np.inf
            following = activations[index + 1] if index < cycles.size else None
            found: float | str = TWO_FALLS
            if activation not in self._rivalled:
                found = self._recovery(activation, following, cycle, earliest_ms)
            if isinstance(found, str):
                beats.append(RecoveryBeat(time_s, reason=found))
            else:
                beats.append(RecoveryBeat(time_s, 1000 * (run.time_s(found) - time_s)))
        return beats

    def _artefacts(self) -> Indices:
        """Where stimuli begin, for want of a sync channel.

        No tissue jumps both ways at once, or from complete rest to most of its swing.
        """
        samples, size = self._run.samples, 2 * self._run.count(0.003) + 1
        steps = np.diff(samples, prepend=samples[0])
        lesser = np.minimum(maximum_filter1d(steps, size), -minimum_filter1d(steps, size))
        swing = maximum_filter1d(samples, size + 2) - minimum_filter1d(samples, size + 2)
        least = np.maximum(_ARTEFACT_STEP_SHARE * swing, _ARTEFACT_OVER_NOISE * self._noise)
        lag = self._run.count(0.001)
        leaps = np.abs(samples - np.concatenate([samples[:lag], samples[:-lag]]))
        busiest = maximum_filter1d(leaps, size, origin=size // 2)  # of the samples up to each
        unrest = np.concatenate([busiest[:lag], busiest[:-lag]])
        is_sudden = (leaps > 2 * least) & (unrest < _ARTEFACT_REST_SHARE * leaps)
        jumps = np.flatnonzero(is_sudden | ((lesser > least) & (np.abs(steps) > least)))
        return jumps[np.diff(jumps, prepend=-size - 1) > size]

    def _steepest_falls(self) -> tuple[list[int], set[int]]:
        """Each beat's steepest fall, and those of them that have a rival in the same QRS."""
        run, fall = self._run, self._fall.copy()
        before, after = map(run.count, recovery.ARTEFACT_S)
        spread = run.count(2 * _QRS_SIGMA_S)
        for stimulus in self._stimuli:
            fall[max(stimulus - before - spread, 0) : stimulus + after + spread] = np.nan
        # No peak is found beside NaN, so an artefact's decaying tail gives none.
        peaks, _ = find_peaks(
            fall, height=max(self._least_fall, 1e-12), distance=run.count(_ONE_FALL_S)
        )
        flanks = flanking_size(peaks, fall[peaks], run.count(CONTEXT_S), fall.size)
        peaks = peaks[fall[peaks] >= _LEAST_FALL_SHARE * flanks]
        gaps = np.diff(peaks)
        kept: list[int] = []
        rivalled = set()
        for index, peak in enumerate(peaks.tolist()):
            cycle = gaps[max(index - 4, 0) : index + 3].max(initial=0)
            one_qrs = max(self._earliest(cycle), run.count(self._profile.refractory_ms / 1000))
            if kept and peak - kept[-1] < one_qrs:
                lesser, kept[-1] = sorted((kept[-1], peak), key=fall.__getitem__)
                if fall[lesser] > _RIVAL_SHARE * fall[kept[-1]]:
                    rivalled.add(kept[-1])
            else:
                kept.append(peak)
        return kept, rivalled

    def _earliest(self, cycle: float) -> int:
        by_species = self._run.count(_EARLIEST_MS * self._profile.ecg_time_scale / 1000)
        return round(min(by_species, _EARLIEST_CYCLE_SHARE * cycle))

    def _recovery(
        self, activation: int, following: int | None, cycle: float, earliest_ms: float | None
    ) -> float | str:
        """The sample of the T wave's steepest rise, or why that is not known."""
        run = self._run
        start = activation + (
            run.count(earliest_ms / 1000) if earliest_ms else self._earliest(cycle)
        )
        stop = activation + run.count(_LATEST_MS * self._profile.time_scale / 1000)
        next_qrs = activation + cycle if following is None else following
        if np.isfinite(cycle):
            stop = min(stop, round(next_qrs - _NEXT_QRS_CYCLE_SHARE * cycle))
        for stimulus in self._stimuli[np.searchsorted(self._stimuli, start) :][:1]:
            stop = min(stop, stimulus - run.count(recovery.ARTEFACT_S[0]))
        if run.samples.size - start < _LEAST_WINDOW_SHARE * (stop - start):
            return recovery.CUT_SHORT
        stop = min(stop, run.samples.size)
        if stop - start < run.count(_ONE_FALL_S):
            return NO_T_WAVE
        qrs = run.count(_ONE_FALL_S)
        for first, last in ((max(activation - qrs, 0), activation + qrs), (start, stop)):
            stored = run.stored_between(first, last)
            if self._noise and any(has_flat_top(s * stored, stored.size) for s in (1, -1)):
                return CLIPPED
        if self._holds_a_complex(activation, start, stop):
            return SECOND_COMPLEX
        rise = self._steepest_rise(run.samples[start:stop], start - activation)
        return rise if isinstance(rise, str) else start + rise

    def _holds_a_complex(self, activation: int, start: int, stop: int) -> bool:
        """Whether something in a T wave's window is too sharp to be a T wave."""
        # The smoothing spreads a stimulus artefact back into the window's end.
        sharp = self._fall[start : stop - self._run.count(4 * _QRS_SIGMA_S)]
        sharp = sharp - smoothed(sharp, self._run.count(_ONE_FALL_S / 2 * self._profile.time_scale))
        least = _SECOND_COMPLEX_SHARE * self._fall[activation]
        return bool(np.abs(sharp).max() > max(least, self._least_fall))

    def _steepest_rise(self, window: Floats, delay: int) -> float | str:
        """Its place in a window that begins `delay` samples after the activation."""
        sigma = max(_T_SIGMA_BY_WINDOW * window.size, 1.0)
        slope = smoothed(window, sigma, 1)
        slope_noise = self._noise / np.sqrt(4 * np.sqrt(np.pi) * sigma**3)
        least = max(_LEAST_RISE_OVER_NOISE * slope_noise, -_LEAST_RISE_SHARE * slope.min())
        peaks, _ = find_peaks(slope, height=least, prominence=least / 2)
        edge = _EDGE_SIGMAS * sigma
        peaks = peaks[(peaks > edge) & (peaks < window.size - edge)]
        if not peaks.size:
            return NO_T_WAVE
        best, *others = sorted(peaks.tolist(), key=lambda each: -slope[each])
        if others and slope[others[0]] > _RIVAL_SHARE * slope[best]:
            return TWO_RISES
        # Smoothing moves a rise away from its wave's peak, so a short interval is given less.
        slope = smoothed(window, min(sigma, _T_SIGMA_BY_INTERVAL * (delay + best)), 1)
        first = best - round(sigma)
        return refine_peak(slope, first + int(slope[first : 2 * best - first + 1].argmax()))


def _only_repeated(beats: list[RecoveryBeat]) -> list[RecoveryBeat]:
    """Slow noise has a steepest rise too, but at another time in each beat."""
    durations = np.array([each.duration_ms for each in beats], float)
    cycles = np.array([each.cycle_ms for each in beats], float)
    # A change of cycle, as for an extrastimulus, is a reason for a duration of its own.
    is_explained = ~np.isnan(cycles) & ~is_repeated(cycles)
    is_lone = ~(is_repeated(durations) | is_explained) & (len(beats) > _FEWEST_TO_REPEAT)
    return [
        replace(beat, duration_ms=None, reason=UNREPEATED) if doubted and not beat.reason else beat
        for beat, doubted in zip(beats, is_lone | ~is_steady(durations), strict=True)
    ]
