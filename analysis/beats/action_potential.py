"""The duration of each action potential, be it monophasic, optical or from a microelectrode."""

from dataclasses import dataclass
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from eprig.analysis.beats import recovery
from eprig.analysis.beats.recovery import RecoveryBeat, RecoveryBeats
from eprig.analysis.beats.waves import (
    CONTEXT_S,
    Run,
    Wave,
    find_waves,
    flanking_size,
    has_flat_top,
    noise_of,
    runs_of,
    smoothed,
    without_spikes,
)
from eprig.analysis.signals.checks import (
    CLIPPED,
    GAP,
    AnalysisError,
    Floats,
    Indices,
    as_series,
    require_choice,
)
from eprig.analysis.signals.filters import refine_peak

NO_BEATS = "no action potential stands out from the noise"
WRONG_SHAPE = "the wave is no action potential, which rises from rest faster than it falls"
HIDDEN = "the stimulus artefact hides the upstroke"
INTERRUPTED = "the signal has not fallen to the level when the next beat comes"
EARLY = "the beat starts before the last one has recovered"
TOO_BRIEF = "the level is passed too soon after the peak to be timed"
WANDERING = "the baseline moves too much to place the level"

_FINDING_SIGMA_S = 0.002
_SLOPE_SIGMA_S = 0.0007
_LEAST_OVER_NOISE = 6.0
_LEAST_RISE_SHARE = 0.25  # of the neighbours' steepest slope
_FOOT_SHARE = 0.1  # of the steepest slope: where the upstroke begins and ends
_REST_S = 0.01  # the least before the upstroke whose median is the baseline
_REST_BY_RISE = 1.5  # a slow upstroke has a long foot, and needs more
_MOST_DIP = 0.1  # of the height: how far the signal may fall just before an upstroke
_PEAK_SIGMA_BY_RISE = 0.08
_FALL_SIGMA_BY_WIDTH = 0.03
_MOST_FALL_BY_RISE = 0.6  # of their steepest slopes
_SHORTEST_WIDTH_S = 0.004
_MOST_NOISE_SHARE = 0.4  # after smoothing, of the height that is left to recover
_MOST_BASELINE_EFFECT = 0.25  # of the duration
_LONGEST_TAIL_S = 0.05  # of an artefact
_SETTLED_OVER_NOISE = 2.0
_CLEAR_OF_ARTEFACT_S = 0.001
_DRIFT_BEATS = 5


@dataclass(frozen=True)
class _Upstroke:
    wave: Wave
    steepest: float  # samples, as are the next two
    foot: int
    top: int
    rest: float  # the baseline before it
    is_from_rest: bool


def action_potential_durations(
    signal: ArrayLike,
    rate_hz: float,
    *,
    level_percent: float = 90.0,
    polarity: str | None = None,
    stimuli_s: ArrayLike = (),
) -> RecoveryBeats:
    """From each steepest upstroke to `level_percent` of the way back from peak to baseline.

    Times count from the first sample, and NaN marks a gap. Without a `polarity` ("up" or "down"),
    the steeper direction is the upstroke.
    """
    recovery.require_rate(rate_hz)
    if not 10 <= level_percent <= 95:
        raise AnalysisError(f"level_percent must lie between 10 and 95, not {level_percent!r}")
    samples, stimuli = as_series(signal), as_series(stimuli_s, "stimuli_s")
    runs = list(runs_of(samples, rate_hz, recovery.WORK_HZ))
    bridged = [_bridged(run, recovery.stimuli_in(run, stimuli)) for run in runs]
    cleaned = [without_spikes(each, runs[0].rate_hz) for each, _ in bridged]
    if polarity is None:
        slopes = (smoothed(each, _FINDING_SIGMA_S * runs[0].rate_hz, 1) for each in cleaned)
        polarity = "down" if sum(np.sum(each**3) for each in slopes) < 0 else "up"
    require_choice("polarity", polarity, "up", "down")
    sign = 1 if polarity == "up" else -1
    beats = []
    for run, (whole, ends), clean in zip(runs, bridged, cleaned, strict=True):
        beats += _Potentials(run, sign, whole, clean, ends).beats(1 - level_percent / 100)
    if not beats:
        return RecoveryBeats((), GAP if np.isnan(samples).all() else NO_BEATS)
    return RecoveryBeats(tuple(beats), None, polarity)


def _bridged(run: Run, stimuli: Indices) -> tuple[Floats, Indices]:
    """The samples with each artefact replaced by the level before it, and where each ends.

    An amplifier may take a while to recover, so an artefact lasts as long as it keeps decaying.
    """
    samples, ends = run.samples.copy(), []
    before, after = map(run.count, recovery.ARTEFACT_S)
    lag, settled = run.count(0.001), _SETTLED_OVER_NOISE * noise_of(run)
    for stimulus in stimuli[stimuli > before]:
        start, end = stimulus - before, stimulus + after
        level = np.median(samples[max(start - after, 0) : start])
        away = np.abs(samples[end : end + run.count(_LONGEST_TAIL_S)] - level)
        is_over = (away[:-lag] <= settled) | (away[lag:] >= away[:-lag])
        end += int(is_over.argmax()) if is_over.size else 0
        samples[start:end] = level
        ends.append(end)
    return samples, np.array(ends, np.intp)


class _Potentials:
    """The action potentials of one run, turned to point up."""

    def __init__(
        self, run: Run, sign: int, whole: Floats, clean: Floats, artefact_ends: Indices
    ) -> None:
        self._run, self._sign, self._artefact_ends = run, sign, artefact_ends
        self._whole, self._clean = sign * whole, sign * clean
        self._smooth = smoothed(self._clean, _FINDING_SIGMA_S * run.rate_hz)
        self._slope = smoothed(self._clean, _SLOPE_SIGMA_S * run.rate_hz, 1)
        self._broad_slope = np.gradient(self._smooth)
        self._noise = noise_of(run)

    def beats(self, left: float) -> list[RecoveryBeat]:
        """`left` is the share of the height that is still to recover."""
        least = max(_LEAST_OVER_NOISE * self._noise, 1e-6 * float(np.ptp(self._smooth)), 1e-12)
        waves, _ = find_waves(self._smooth, self._run.rate_hz, least)
        upstrokes = list(filter(None, map(self._upstroke, self._steep(waves))))
        beats: list[RecoveryBeat] = []
        for index, drift in enumerate(_drifts(upstrokes)):
            own, following = upstrokes[index], next(iter(upstrokes[index + 1 : index + 2]), None)
            time_s = self._run.time_s(own.steepest)
            found = self._recovery(own, following, drift, left)
            if beats and beats[-1].reason == INTERRUPTED and found != INTERRUPTED:
                found = EARLY
            if isinstance(found, str):
                beats.append(RecoveryBeat(time_s, reason=found))
            else:
                beats.append(RecoveryBeat(time_s, 1000 * (self._run.time_s(found) - time_s)))
        return recovery.with_cycles(beats)

    def _steep(self, waves: list[Wave]) -> list[Wave]:
        """Without the slow humps, such as movement and afterdepolarisations."""
        rises = np.array([self._broad_slope[each.start : each.peak + 1].max() for each in waves])
        peaks = np.array([each.peak for each in waves], np.intp)
        flanks = flanking_size(peaks, rises, self._run.count(CONTEXT_S), self._clean.size)
        return list(compress(waves, rises >= _LEAST_RISE_SHARE * flanks))

    def _upstroke(self, wave: Wave) -> _Upstroke | None:
        """None if the signal begins too late to show the baseline."""
        run, broad = self._run, self._broad_slope
        near = wave.start + int(broad[wave.start : wave.peak + 1].argmax())
        start = max(near - run.count(2 * _FINDING_SIGMA_S), 0)
        steepest = start + int(self._slope[start : 2 * near - start + 1].argmax())
        gentle = _FOOT_SHARE * self._slope[steepest]
        earliest = max(wave.start - run.count(_REST_S), 0)
        before = np.flatnonzero(self._slope[earliest:steepest] <= gentle)
        after = np.flatnonzero(self._slope[steepest : wave.stop] <= gentle)
        if not (before.size and after.size) or earliest + before[-1] < run.count(_REST_S):
            return None
        foot, top = earliest + int(before[-1]), steepest + int(after[0])
        length = max(run.count(_REST_S), round(_REST_BY_RISE * (top - foot)))
        resting = self._clean[max(foot - length, 0) : foot + 1]
        rest = float(np.median(resting))
        # An artefact's tail, or a unipolar QRS's first swing, leaves no baseline to measure from.
        dip = resting[-run.count(_REST_S) :].max() - resting[-1]
        is_from_rest = dip <= _MOST_DIP * (self._smooth[wave.peak] - rest) + 3 * self._noise
        return _Upstroke(wave, refine_peak(self._slope, steepest), foot, top, rest, is_from_rest)

    def _recovery(
        self, own: _Upstroke, following: _Upstroke | None, drift: float, left: float
    ) -> float | str:
        """The sample at which a beat has recovered, or why that is not known."""
        run, wave = self._run, own.wave
        stop = following.foot if following else self._clean.size
        if (np.abs(self._artefact_ends - own.steepest) <= run.count(_CLEAR_OF_ARTEFACT_S)).any():
            return HIDDEN
        if stop - own.top < 2 or not self._has_the_shape(own):
            return WRONG_SHAPE
        stored = self._sign * run.stored_between(int(own.steepest), wave.stop)
        if has_flat_top(stored, wave.width * run.factor):
            return CLIPPED
        sigma = _FALL_SIGMA_BY_WIDTH * wave.width
        baseline = own.rest + drift * (np.arange(own.top, stop) - own.foot)
        falling = smoothed(self._clean[own.top : stop], sigma) - baseline
        # A rodent's peak is as brief as an artefact, so it is read before spikes are removed.
        crest = self._whole[own.foot : own.top + run.count(0.003)]
        crest = smoothed(crest, _PEAK_SIGMA_BY_RISE * (own.top - own.foot))
        crest_height = crest[int(own.steepest) - own.foot :].max() - own.rest
        peak = int(falling[: max(wave.stop - own.top, 1)].argmax())
        level = left * max(crest_height, falling[peak])
        if self._noise / np.sqrt(max(2 * np.sqrt(np.pi) * sigma, 1)) > _MOST_NOISE_SHARE * level:
            return recovery.NOISY
        under = np.flatnonzero(falling[peak:] <= level)
        if not under.size:
            return INTERRUPTED if following else recovery.CUT_SHORT
        after = peak + int(under[0])
        if following:
            # The baseline may as well have run straight to where the next beat starts.
            straight = np.linspace(0, following.rest - baseline[-1], falling.size)
            other = np.flatnonzero((falling - straight)[peak:] <= level)
            duration = own.top + after - own.steepest
            if not other.size or abs(other[0] - under[0]) > _MOST_BASELINE_EFFECT * duration:
                return WANDERING
        if after == peak:
            return TOO_BRIEF
        above, below = falling[after - 1 : after + 1]
        return float(own.top + after - (level - below) / (above - below))

    def _has_the_shape(self, own: _Upstroke) -> bool:
        wave = own.wave
        if not own.is_from_rest or wave.width < _SHORTEST_WIDTH_S * self._run.rate_hz:
            return False
        rise = self._broad_slope[wave.start : wave.peak + 1].max()
        return bool(-self._broad_slope[wave.peak : wave.stop].min() <= _MOST_FALL_BY_RISE * rise)


def _drifts(upstrokes: list[_Upstroke]) -> Floats:
    """The baseline's slope at each beat. Only a trend that its neighbours share counts.

    It is taken over two cycles, so that alternans adds none.
    """
    if len(upstrokes) < 3:
        return np.zeros(len(upstrokes))
    places, rests = np.array([(each.foot, each.rest) for each in upstrokes]).T
    slopes = (rests[2:] - rests[:-2]) / np.maximum(places[2:] - places[:-2], 1)
    rising = np.maximum(minimum_filter1d(slopes, _DRIFT_BEATS), 0)
    falling = np.minimum(maximum_filter1d(slopes, _DRIFT_BEATS), 0)
    return np.pad(rising + falling, 1, mode="edge")
