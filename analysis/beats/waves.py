"""Finds one-sided waves, such as contractions and action potentials, at any heart rate."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter
from scipy.signal import find_peaks, peak_widths

from eprig.analysis.signals.checks import Floats, Indices, true_runs
from eprig.analysis.signals.hum import without_hum
from eprig.analysis.signals.noise import SECOND_DIFFERENCE_MAD_PER_SD, second_differences

CONTEXT_S = 3.0  # a wave is judged against those this near it, on either side

_SHORTEST_RUN_S = 0.1
_FEWEST_SAMPLES = 32
_SPIKE_S = 0.0025  # a stimulus artefact is no longer than this
_LONGEST_BEAT_S = 0.5
_SURE_SHARE = 0.3  # of its neighbours' size: a wave this large is a beat
_WEAK_SHARE = 0.1  # down to this it is one if it is as broad as they are, and starts from rest
_WEAK_WIDTH_SHARE = 0.5
_WEAK_FOOT_SHARE = 0.25
# An atrial wave comes just before a beat, while a weak beat comes early or midway.
_WEAK_LEAST_LEAD = 0.7  # the time to the next beat, over that since the last
_NOTCH_SHARE = 0.5  # a dip that stays above this share of a wave's height is a notch in it
_FLAT_WIDTH_SHARE = 0.1  # of a wave's width: the least that a clipped stretch lasts
_FLAT_FEWEST_SAMPLES = 3
_CORNER_STEPS = 8  # converter steps; a rounded top falls by 4 at twice its flat's half-length


@dataclass(frozen=True)
class Run:
    """A stretch with no gap, averaged down to a working rate and rid of hum."""

    stored: Floats  # as it was given
    samples: Floats
    factor: int  # stored samples in each working one
    rate_hz: float
    start_s: float

    def time_s(self, index: float) -> float:
        return self.start_s + float(index) / self.rate_hz

    def count(self, duration_s: float) -> int:
        """The working samples in a duration; at least one."""
        return max(round(duration_s * self.rate_hz), 1)

    def stored_between(self, start: int, stop: int) -> Floats:
        return self.stored[start * self.factor : stop * self.factor]


@dataclass(frozen=True)
class Wave:
    """Samples: the troughs on either side, the peak, and the width at half height."""

    start: int
    peak: int
    stop: int
    width: float


def runs_of(signal: Floats, rate_hz: float, work_hz: float) -> Iterator[Run]:
    """Each stretch between gaps that is long enough to hold a beat."""
    factor = max(int(rate_hz / work_hz), 1)
    for start, stop in true_runs(~np.isnan(signal)):
        size = (stop - start) // factor
        if size >= _FEWEST_SAMPLES and stop - start >= _SHORTEST_RUN_S * rate_hz:
            stored = signal[start : start + size * factor]
            samples = without_hum(stored.reshape(size, factor).mean(axis=1), rate_hz / factor)
            start_s = (start + (factor - 1) / 2) / rate_hz
            yield Run(stored, samples, factor, rate_hz / factor, start_s)


def without_spikes(samples: Floats, rate_hz: float) -> Floats:
    """A running median, which removes a stimulus artefact and leaves an edge where it is."""
    size = 2 * int(np.ceil(_SPIKE_S * rate_hz)) + 1
    return np.asarray(median_filter(samples, size, mode="nearest"))


def smoothed(samples: Floats, sigma: float, order: int = 0) -> Floats:
    """Under a Gaussian of `sigma` samples. An `order` of 1 gives its slope for each sample."""
    if order:
        return np.asarray(np.gradient(smoothed(samples, sigma)))
    return np.asarray(gaussian_filter1d(samples, max(sigma, 0.1), mode="nearest"))


def noise_of(run: Run) -> float:
    """The standard deviation of the noise, from bends over a millisecond."""
    bends = second_differences(run.samples, run.count(0.001))
    return float(np.median(bends)) / SECOND_DIFFERENCE_MAD_PER_SD


def flanking_size(places: Indices, sizes: Floats, reach: int, end: int) -> Floats:
    """For each event, the lesser of the largest before it and the largest after it.

    So a minor wave is judged by the beats round it, while one large artefact or a sudden
    weakening hides nothing. A side that the signal's end cuts short has no say.
    """
    firsts = np.searchsorted(places, places - reach)
    lasts = np.searchsorted(places, places + reach, side="right")
    flanks = np.empty(places.size)
    for index, place in enumerate(places):
        before, after = sizes[firsts[index] : index + 1].max(), sizes[index : lasts[index]].max()
        whole = [size for size, room in ((before, place), (after, end - place)) if room >= reach]
        flanks[index] = min(whole, default=max(before, after))
    return flanks


def find_waves(smooth: Floats, rate_hz: float, least: float) -> tuple[list[Wave], list[int]]:
    """The upward waves that are beats, and the peaks of lesser ones that might have been."""
    reach = round(CONTEXT_S * rate_hz)
    # Falling ends give a beat that is cut short its size, so that its ripples stay minor.
    end = round(_LONGEST_BEAT_S * rate_hz)
    padded = np.concatenate([[smooth[:end].min()], smooth, [smooth[-end:].min()]])
    peaks, shape = find_peaks(padded, prominence=least, wlen=2 * reach)
    if not peaks.size:
        return [], []
    sizes = shape["prominences"]
    bases = sizes, shape["left_bases"], shape["right_bases"]
    widths = peak_widths(padded, peaks, prominence_data=bases)[0]
    peaks = peaks - 1
    shares = sizes / flanking_size(peaks, sizes, reach, smooth.size)
    sure = np.flatnonzero(shares >= _SURE_SHARE)
    kept: list[int] = []
    minor = []
    for index in np.flatnonzero(shares >= _WEAK_SHARE):
        if shares[index] < _SURE_SHARE:
            later = int(np.searchsorted(sure, index))
            model = sure[max(later - 1, 0)]
            until = peaks[sure[later]] - peaks[index] if later < sure.size else np.inf
            is_late = not kept or until < _WEAK_LEAST_LEAD * (peaks[index] - peaks[kept[-1]])
            foot, rest = smooth[peaks[[index, model]]] - sizes[[index, model]]
            is_broad = widths[index] >= _WEAK_WIDTH_SHARE * widths[model]
            if is_late or not (is_broad and foot - rest <= _WEAK_FOOT_SHARE * sizes[model]):
                minor.append(int(peaks[index]))
                continue
        earlier = peaks[kept[-2]] if kept[1:] else 0
        if kept and _is_notch(smooth, earlier, peaks[kept[-1]], peaks[index]):
            lower, kept[-1] = sorted((kept[-1], int(index)), key=lambda each: smooth[peaks[each]])
            minor.append(int(peaks[lower]))
        else:
            kept.append(int(index))
    edges = [0, *peaks[kept].tolist(), smooth.size]
    troughs = [a + int(smooth[a : b + 1].argmin()) for a, b in pairwise(edges)]
    waves = [
        Wave(troughs[at], int(peaks[index]), troughs[at + 1], float(widths[index]))
        for at, index in enumerate(kept)
    ]
    return [each for each in waves if each.start < each.peak < each.stop], minor


def _is_notch(smooth: Floats, earlier: int, first: int, second: int) -> bool:
    """Whether only a shallow dip parts two peaks. `earlier` is the beat before them."""
    rest, dip = smooth[earlier : first + 1].min(), smooth[first:second].min()
    return bool(dip - rest > _NOTCH_SHARE * (smooth[[first, second]].max() - rest))


def has_flat_top(stored: Floats, width: float) -> bool:
    """Whether a wave of this many samples' width runs into a limit and stays there."""
    top = stored.max()
    at_top = stored == top
    if np.count_nonzero(at_top) < max(_FLAT_WIDTH_SHARE * width, _FLAT_FEWEST_SAMPLES):
        return False
    start, stop = max(true_runs(at_top), key=lambda each: each[1] - each[0])
    if stop - start < _FLAT_FEWEST_SAMPLES:
        return False
    if at_top.all():
        return True
    reach = (stop - start + 1) // 2
    step = np.diff(np.unique(stored)).min()
    fall = top - stored[max(start - reach, 0) : stop + reach].min()
    return bool(fall > _CORNER_STEPS * step or stop - start > width / 2)
