"""Activation times from the peaks of an envelope."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from eprig.analysis.signals.checks import Floats, Indices, true_runs
from eprig.analysis.signals.filters import refine_peak

_REFRACTORY_CYCLES = 0.55  # over a half, so that no two peaks share a cycle
_LEAST_PROMINENCE = 0.15  # of the typical beat's
_EDGE_S = 0.03  # filter transients pass for beats this near an end
_SMOOTHING_S = 0.006  # the SD of the Gaussian that merges the phases of one deflection
_SMOOTHING_CYCLES = 0.1  # or less, so that it does not merge the beats of a fast rhythm
_BEAT_OVER_TROUGHS = 3.0  # smoothed noise seldom swings by more than 2
_BEAT_OVER_QUIET = 2.3  # a lone beat's least height over the median
_CLEAR_OF_QUIET = 4.5  # fainter beats may be a far field, over a rhythm that is fainter still
_SMALLEST_BEAT = 0.08  # of the largest
_LONGEST_CYCLES = 1.4  # a longer interval is a pause in the beating
_SHORTEST_CYCLES = 0.7  # a shorter one is a beat too many
_EVEN_CYCLES = 0.22  # intervals that alternate by more are taken for a double deflection's
_FASTER_BY = 1.3  # than a spectral peak, that counted beats may be
_COUNTED_SHARE = 0.7  # of the segment, which they must span
_MISSED_BEAT = 1.75  # times the usual interval
_SMALLEST_SWING = 0.005  # of the largest beat: under it lies the filter's ringing
_STEADY = 0.1  # of the interval


@dataclass(frozen=True, eq=False)
class Envelope:
    """The magnitude of a band-passed signal, before any smoothing."""

    magnitude: Floats
    rate_hz: float

    def share_beating_at(self, beat_hz: float) -> float:
        """The share of the time in which beats, large or small, follow each other this fast."""
        gaps = np.diff(self._beats(beat_hz))
        longest = _LONGEST_CYCLES * self.rate_hz / beat_hz
        return float(gaps[gaps < longest].sum() / self.magnitude.size)

    def counted_hz(self, about_hz: float) -> float | None:
        """The mean rate of the beats, if they are distinct and none seems to be missing."""
        gaps = np.diff(self._beats(_FASTER_BY * about_hz))
        if gaps.sum() < _COUNTED_SHARE * self.magnitude.size:
            return None
        usual = np.median(gaps)
        if gaps.max() > _MISSED_BEAT * usual or gaps.min() < usual / 2:
            return None
        return float(self.rate_hz / gaps.mean())

    def share_evenly_at(self, beat_hz: float) -> float:
        """The share of the time in which the intervals are close to this rate's cycle."""
        gaps = np.diff(self._beats(beat_hz))
        even = np.abs(gaps * beat_hz / self.rate_hz - 1) < _EVEN_CYCLES
        return float(gaps[even].sum() / max(gaps.sum(), 1))

    def share_keeping_to(self, beat_hz: float, rival_hz: float) -> float:
        """The share of the time in which beats come at this rate, and not at the rival's."""
        beats = self._beats(max(beat_hz, rival_hz))
        if beats.size < 2:
            return 0.0
        gaps = np.diff(beats)
        cycles, rival_cycles = (gaps * hz / self.rate_hz for hz in (beat_hz, rival_hz))
        kept = (cycles > _SHORTEST_CYCLES) & (cycles < _LONGEST_CYCLES)
        kept &= np.abs(np.log(cycles)) < np.abs(np.log(rival_cycles))
        # Up to a cycle is unseen at each end.
        seen = max(gaps.sum(), self.magnitude.size - 2 * self.rate_hz / beat_hz)
        return float(gaps[kept].sum() / seen)

    def _beats(self, fastest_hz: float) -> Indices:
        """The samples at which a beat, large or small, stands above the troughs beside it."""
        smoothing_s = min(_SMOOTHING_S, _SMOOTHING_CYCLES / fastest_hz)
        smoothed = gaussian_filter1d(self.magnitude, smoothing_s * self.rate_hz)
        floor = smoothed.max() * _SMALLEST_BEAT / _BEAT_OVER_TROUGHS
        peaks, _ = find_peaks(
            np.log(np.maximum(smoothed, floor)),
            distance=max(_REFRACTORY_CYCLES * self.rate_hz / fastest_hz, 1),
            prominence=np.log(_BEAT_OVER_TROUGHS),
        )
        return np.asarray(peaks, np.intp)

    def lone_beats_hz(self) -> float | None:
        """The rate of evenly spaced beats of like size, if nothing else stands out."""
        smoothed = gaussian_filter1d(self.magnitude, _SMOOTHING_S * self.rate_hz)
        floor = max(float(np.median(smoothed)), _SMALLEST_SWING * smoothed.max())
        above = smoothed > _BEAT_OVER_QUIET * floor
        runs = true_runs(above)
        if len(runs) < 2 or smoothed.max() < _CLEAR_OF_QUIET * floor:
            return None
        peaks = np.array([start + smoothed[start:stop].argmax() for start, stop in runs])
        gaps = np.diff(peaks)
        cycle = float(gaps.mean())
        fills = max(peaks[0], smoothed.size - peaks[-1]) < (1 + _STEADY) * cycle
        alike = smoothed[peaks].min() > smoothed.max() / 2
        steady = np.ptp(gaps) < _STEADY * cycle
        if fills and alike and steady:
            return self.rate_hz / cycle
        return None


def threshold_peaks(
    envelope: Floats, rate_hz: float, threshold: float, min_width_ms: float, settle_s: float
) -> Floats:
    """The published rule: the peak of each stretch above a share of the maximum, in samples."""
    settled = envelope[round(settle_s * rate_hz) :]
    if np.isnan(settled).all():
        return np.empty(0)
    low, high = np.nanmin(settled), np.nanmax(settled)
    return np.array(
        [
            start + envelope[start:stop].argmax()
            for start, stop in true_runs(envelope > low + threshold * (high - low))
            if stop - start >= min_width_ms * rate_hz / 1000
        ],
        dtype=np.float64,
    )


def guided_peaks(envelope: Floats, rate_hz: float, df_hz: float) -> Floats:
    """Peaks, in samples, of which no two share a cycle of the segment's spectral DF."""
    cycle = rate_hz / df_hz
    peaks, found = find_peaks(envelope, distance=max(_REFRACTORY_CYCLES * cycle, 1), prominence=0)
    if not peaks.size:
        return np.empty(0)
    prominences = found["prominences"]
    typical = np.median(np.sort(prominences)[-max(round(envelope.size / cycle), 1) :])
    inside = np.minimum(peaks, envelope.size - peaks) > _EDGE_S * rate_hz
    kept = peaks[inside & (prominences > _LEAST_PROMINENCE * typical)]
    return np.array([refine_peak(envelope, peak) for peak in kept.tolist()])
