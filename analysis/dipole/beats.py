"""Where the QRS complexes are, and the flat stretches between them, from all leads together."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d
from scipy.signal import find_peaks

from eprig.analysis.signals.checks import AnalysisError, Floats, require_positive, true_runs
from eprig.analysis.signals.filters import MAINS_HZ

_COARSE_HZ = 500.0  # faster signals are averaged down to about this rate
_REFRACTORY_S = 0.18  # allows 330 beats a minute
_HALF_QRS_S = 0.14  # the furthest that a QRS reaches from its peak
_FAINT_S = 0.04  # the longest faint wave that may lead into a QRS
_LATENCY_S = 0.05  # the longest time from a pacing spike to its QRS
_FLAT_S = (0.02, 0.1)  # the shortest flat stretch, and the most of one that is used
_FLAT_SHARE = 0.06  # of a QRS's slope, and of its height
_SHORTEST_SIGNAL_S = 0.06
_ENOUGH_LEADS = 30  # of a larger array, only every second or third lead is needed
_SPIKE_FILTER_S = 0.010  # a running median this wide removes a pacing spike
_SPIKE_OVER_NOISE = 8  # times the upper quartile of what that median removes
_SUMMIT_BEND = 0.4  # of the quiet slope over half the stretch: a smaller bend is flat
_SUMMIT_INNER_SHARE = 0.2  # of the whole bend; a parabola has a quarter in its inner half
_HUMP_S = 0.04  # averaging the slope over this makes one hump of a QRS
_NEARBY_S = 1.6
_QRS_OVER_NEARBY = 0.6  # of the tallest hump within `_NEARBY_S`, which T waves stay under
_QRS_OVER_TALLEST = 0.2  # of the tallest hump of all
_FLOOR_PERCENTILE = 5
_QRS_OVER_FLOOR = 3.5
_QRS_EDGE_SHARE = 0.15  # of a hump's height over the floor
_LONGEST_RESPONSE_S = 0.3  # from a stimulus to the peak of its QRS
_SPIKE_S = 0.005
_END_MARGIN_S = 0.01  # a QRS that ends nearer the end of the signal may be cut short


@dataclass(frozen=True)
class BeatWindow:
    """A QRS with a few ms to spare on each side; `peak_s` is the middle of its steepest part."""

    start_s: float
    end_s: float
    peak_s: float


def as_leads(signals_mv: ArrayLike) -> Floats:
    """Floats of shape (samples, leads), with NaN in place of infinities."""
    try:
        signals = np.asarray(signals_mv, dtype=np.float64)
    except (TypeError, ValueError):
        raise AnalysisError("the signals must be numbers") from None
    if signals.ndim != 2 or not signals.size:
        raise AnalysisError(f"the signals must be (samples, leads), not of shape {signals.shape}")
    infinite = np.isinf(signals)
    return np.where(infinite, np.nan, signals) if infinite.any() else signals


class SpatialVelocity:
    """How fast the typical lead is changing, and the beats and flat stretches that this shows.

    Pacing spikes and a few bad leads do not count.
    """

    def __init__(self, signals: Floats, rate_hz: float) -> None:
        require_positive(rate_hz=rate_hz)
        block = max(1, int(rate_hz // _COARSE_HZ))
        self.step_s = block / rate_hz
        self.slope = np.zeros(len(signals) // block)
        self.beats: tuple[BeatWindow, ...] = ()
        self._level = 0.0
        self._smooth = np.empty((0, 0))
        self._spikes = np.empty(0, dtype=np.intp)
        if self.slope.size < max(5, self._steps(_SHORTEST_SIGNAL_S)):
            return
        coarse = signals[: self.slope.size * block].reshape(self.slope.size, block, -1).mean(axis=1)
        coarse = bridged(coarse[:, :: max(1, coarse.shape[1] // _ENOUGH_LEADS)])
        if not coarse.size:
            return
        raw = coarse
        coarse = median_filter(raw, (self._steps(_SPIKE_FILTER_S) | 1, 1), mode="mirror")
        sharp = np.median(np.abs(raw - coarse), axis=1)
        for mains_hz in MAINS_HZ:
            coarse = uniform_filter1d(coarse, self._steps(1 / mains_hz), axis=0, mode="nearest")
        self._smooth = coarse
        slopes = np.gradient(coarse, axis=0)
        slopes -= np.median(slopes, axis=1, keepdims=True)
        self.slope = np.median(np.abs(slopes), axis=1)
        least_spike = _SPIKE_OVER_NOISE * np.percentile(sharp, 75) + self.slope.max() / 4
        self._spikes = np.flatnonzero(sharp > least_spike)
        self._find_beats()

    def flat_stretches(self, before_s: float) -> list[tuple[float, float]]:
        """The isoelectric stretches before a time, or before a pacing spike just ahead of it.

        Each is a start and an end in s, and none is longer than 0.1 s.
        """
        end = max(0, int(before_s / self.step_s))
        spikes = self._spikes[self._spikes < end]
        recent = spikes[spikes > end - self._steps(_LATENCY_S)]
        quiet = self.slope[:end] < self._level
        for beside in (-1, 0, 1):
            quiet[np.clip(spikes + beside, 0, end - 1)] = False
        quiet[recent.min(initial=end) :] = False
        return [
            (max(start * self.step_s, stop * self.step_s - _FLAT_S[1]), stop * self.step_s)
            for start, stop in true_runs(quiet)
            if stop - start >= self._steps(_FLAT_S[0])
            and self._at_rest(stop - 1, end - 1)
            and not self._is_summit(start, stop - 1)
        ]

    def _is_summit(self, first: int, last: int) -> bool:
        """Whether a stretch is the top of a wave, which bends all across like a parabola."""
        middle, half = (first + last) // 2, (last - first) // 2
        whole, inner = (
            self._smooth[middle - n] - 2 * self._smooth[middle] + self._smooth[middle + n]
            for n in (half, half // 2)
        )
        whole, inner = whole - whole.mean(), inner - inner.mean()
        if np.median(np.abs(whole)) < _SUMMIT_BEND * self._level * half:
            return False
        return bool(whole @ inner > _SUMMIT_INNER_SHARE * whole @ whole)

    def _at_rest(self, at: int, latest: int) -> bool:
        """Whether the next beat starts from this level. A raised ST segment is flat too."""
        beat = next((each for each in self.beats if each.peak_s > at * self.step_s), None)
        if beat is None or beat.start_s - at * self.step_s > _HALF_QRS_S * 2:
            return True
        first, stop = (round(each / self.step_s) for each in (beat.start_s, beat.end_s))
        changes = (
            self._smooth[[max(at, min(first, latest)), *range(first, stop)]] - self._smooth[at]
        )
        sizes = np.median(np.abs(changes - np.median(changes, axis=1, keepdims=True)), axis=1)
        return bool(sizes[0] <= _FLAT_SHARE * sizes.max())

    def beat_in(self, start_s: float, end_s: float) -> BeatWindow | None:
        """The first beat that is mostly within a range, or else the first that touches it."""
        touching = [each for each in self.beats if each.end_s > start_s and each.start_s < end_s]
        return min(touching, key=lambda each: not start_s <= each.peak_s < end_s, default=None)

    def quietest_s(self, start_s: float, end_s: float) -> float:
        first = min(max(0, int(start_s / self.step_s)), self.slope.size - 1)
        stop = max(first + 1, int(end_s / self.step_s))
        return (first + int(self.slope[first:stop].argmin())) * self.step_s

    def _steps(self, duration_s: float) -> int:
        return max(1, round(duration_s / self.step_s))

    def _find_beats(self) -> None:
        # The slope dips at the top of each wave, which is not the end of the beat.
        hump = uniform_filter1d(self.slope, self._steps(_HUMP_S), mode="nearest")
        floor = float(np.percentile(self.slope, _FLOOR_PERCENTILE))
        peaks, _ = find_peaks(hump, distance=self._steps(_REFRACTORY_S))
        nearby = maximum_filter1d(hump, self._steps(_NEARBY_S))[peaks]
        peaks = peaks[hump[peaks] > _QRS_OVER_NEARBY * nearby]
        peaks = peaks[hump[peaks] > _QRS_OVER_TALLEST * hump.max()]
        peaks = peaks[hump[peaks] > max(_QRS_OVER_FLOOR * floor, 1e-12)]
        if not peaks.size:
            return
        height = float(np.median(hump[peaks]))
        self._level = _FLAT_SHARE * height + min(floor, _FLAT_SHARE * height)
        self.beats = tuple(self._window(hump, peak, floor) for peak in peaks.tolist())

    def _window(self, hump: Floats, peak: int, floor: float) -> BeatWindow:
        """Where the QRS round this peak of the hump begins and ends."""
        reach = self._steps(_HALF_QRS_S)
        level = floor + _QRS_EDGE_SHARE * (hump[peak] - floor)
        before, after = hump[max(0, peak - reach) : peak + 1][::-1], hump[peak : peak + reach]
        back, on = (int(np.argmax(side <= max(level, side.min()))) for side in (before, after))
        # A beat can begin with a faint wave, the very part that shows its origin.
        earliest = max(0, peak - back - self._steps(_FAINT_S))
        lead_in = hump[earliest : peak - back + 1]
        start = earliest + int(np.flatnonzero(lead_in <= max(self._level, lead_in.min()))[-1])
        return BeatWindow(start * self.step_s, (peak + on + 1) * self.step_s, peak * self.step_s)


def find_beats(signals_mv: ArrayLike, rate_hz: float) -> tuple[BeatWindow, ...]:
    """Every QRS, at up to 330 a minute."""
    return SpatialVelocity(as_leads(signals_mv), rate_hz).beats


def find_beat(
    signals_mv: ArrayLike,
    rate_hz: float,
    *,
    near_s: float | None = None,
    stimulus_s: float | None = None,
) -> BeatWindow | None:
    """The beat within 0.3 s after a stimulus, or the nearest to a time, or the last whole one."""
    signals = as_leads(signals_mv)
    beats = SpatialVelocity(signals, rate_hz).beats
    if stimulus_s is not None:
        evoked = (each for each in beats if 0 < each.peak_s - stimulus_s < _LONGEST_RESPONSE_S)
        beat = next(evoked, None)
        if beat is None:
            return None
        start_s = min(max(beat.start_s, stimulus_s + _SPIKE_S), beat.peak_s)  # clear of the spike
        return BeatWindow(start_s, beat.end_s, beat.peak_s)
    if near_s is not None:
        return min(beats, key=lambda each: abs(each.peak_s - near_s), default=None)
    last_s = len(signals) / rate_hz - _END_MARGIN_S
    whole = [each for each in beats if each.start_s > 0 and each.end_s < last_s] or beats
    return whole[-1] if whole else None


def bridged(signals: Floats) -> Floats:
    """Cross gaps by straight lines, and leave out the leads that have no sample at all."""
    missing = np.isnan(signals)
    if not missing.any():
        return signals
    signals, at = signals.copy(), np.arange(len(signals))
    for lead in np.flatnonzero(missing.any(axis=0) & ~missing.all(axis=0)):
        present = ~missing[:, lead]
        signals[:, lead] = np.interp(at, at[present], signals[present, lead])
    return signals[:, ~missing.all(axis=0)]
