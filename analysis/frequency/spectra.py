"""Power spectra of segments: of the envelope, or of the signal itself."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.signal import ZoomFFT

from eprig.analysis.frequency.intervals import Envelope
from eprig.analysis.signals.checks import Floats
from eprig.analysis.signals.filters import MAINS_HZ, EnvelopeFilters

Complexes = NDArray[np.complex128]

FEWEST_CYCLES = 4  # of the top of the search band, in a segment
HIGHEST_WAVE_HZ = 65.0  # no heart is faster; a rhythm above the search band is sought up to here
HUM_LEAKAGE = 3e-4  # what is left beside a removed line, as a share of its power

_RAYLEIGH_VARIANCE = 4 / math.pi - 1  # of the envelope of Gaussian noise, over its squared mean
_HUM_HALF_WIDTH_BINS = 4
_HUM_OVER_SURROUNDINGS = 8.0  # in power, for a mains line to be blanked
_WEAK_HUM_GAIN = 0.9  # subtracting weak hum must shrink the envelope to this share
_NOISE_SMOOTHING_HZ = 15.0  # the spectrum is averaged over this to give the noise's colour
_DEPTH_OVER_NOISE = 2.4  # a rhythm's envelope swings with this much more power than noise's
_LINE_OVER_NOISE = 16.0  # or has one line this far above it
_LEAST_DEPTH = 0.1  # the envelope's RMS swing over its mean
_SIGNAL_OVER_FLOOR = 5.0  # the band's mean power over the whole spectrum's median
_LEAST_SHARP_POWER = 1e-4  # with a smaller share in the envelope's band, a wave is smooth
_HUM_HARMONICS = range(1, 6)
_HUM_SURROUNDINGS_HZ = 20  # on each side of a mains line
_HANN_BANDWIDTH_BINS = 1.5  # the window's equivalent noise bandwidth
_LEAST_LOWPASS_GAIN = 0.05  # the envelope's swing is judged where the low-pass passes this much
_DRIFT_CYCLES = 2  # in a segment: anything slower is drift
_FAST_LINE_OVER_MEDIAN = 25.0  # noise's highest peak is about 7 times its median
_FAST_OVER_BAND = 2.0  # in power, for a peak above the search band to be the rhythm
_BEATING_ABOVE_BAND = 0.6  # or the share of the time in which beats follow at its rate
_WAVE_KURTOSIS = 5.0  # of the slope; deflections give more
_STOPBAND = 1.6  # times its top edge, where the band-pass has died away


@dataclass(frozen=True)
class FrequencyGrid:
    """Frequencies from 0 Hz in equal steps."""

    step_hz: float
    size: int

    @property
    def frequencies_hz(self) -> Floats:
        return np.arange(self.size, dtype=np.float64) * self.step_hz


class Power(NamedTuple):
    """A segment's spectrum, whether it is more than noise, and any envelope that it came from.

    `faster_hz` is the rate of a rhythm that lies above the search band, or 0.
    """

    power: Floats
    active: bool
    faster_hz: float = 0.0
    envelope: Envelope | None = None


def hann_power(rows: Floats, rate_hz: float, grid: FrequencyGrid) -> Floats:
    """The padded periodogram of each row, evaluated only on the grid."""
    return _power(_tapered(rows), rate_hz, grid)


def tapered_spectrum(rows: Floats) -> Complexes:
    return np.asarray(fft.rfft(_tapered(rows)))


def envelope_power(
    spectrum: Complexes, samples: int, filters: EnvelopeFilters, grid: FrequencyGrid, top_hz: float
) -> list[Power]:
    """The spectrum of each row's compressed envelope, from the row's own tapered spectrum.

    The low-pass is left to the caller, who needs the harmonics that it would hide.

    The taper comes before the filter. It varies slowly, so the envelope comes out tapered as
    well, with no edge transient and no need of samples outside the row.
    """
    duration_s = samples / filters.rate_hz
    bandpass, lowpass = _bin_gains(filters, samples)
    band = spectrum[:, : bandpass.size] * bandpass
    with_hum = np.sum(np.abs(band) ** 2, axis=1)
    remove_strong_hum(band, duration_s)
    power = np.abs(band) ** 2
    size = fft.next_fast_len(bandpass.size)
    magnitude = _magnitude_less_weak_hum(fft.ifft(band, size), duration_s)
    active = _is_modulated(magnitude, power, lowpass, duration_s)
    more_than_hum = power.sum(axis=1) > HUM_LEAKAGE * with_hum
    # The square root evens out large and small beats, and leaves the taper as it was.
    compressed = _less_tapered_mean(np.sqrt(_above_floor(magnitude) * hann(size)))
    inner = slice(size // 10 + 1, size - size // 10)  # nearer the ends, the taper leaves too little
    envelopes = [
        Envelope(row, size / duration_s) for row in magnitude[:, inner] / hann(size)[inner]
    ]
    swings = np.abs(fft.rfft(compressed)) ** 2
    faster_hz = _faster_hz(swings, duration_s, top_hz, active, envelopes) * more_than_hum
    powers = _power(compressed, size / duration_s, grid)
    return list(
        map(Power, powers, (active & more_than_hum).tolist(), faster_hz.tolist(), envelopes)
    )


def signal_power(rows: Floats, rate_hz: float, grid: FrequencyGrid, top_hz: float) -> list[Power]:
    """The spectrum of each row itself, and whether it stands above a flat noise floor."""
    size = rows.shape[1]
    centred = np.linspace(-1, 1, size)
    level = rows - np.outer(np.sum(rows * centred, axis=1) / np.sum(centred**2), centred)
    spectrum = fft.rfft(_less_tapered_mean(level * hann(size)))
    with_hum = np.sum(np.abs(spectrum) ** 2, axis=1)
    remove_strong_hum(spectrum, size / rate_hz)
    swings = np.abs(spectrum) ** 2
    more_than_hum = swings.sum(axis=1) > HUM_LEAKAGE * with_hum
    powers = _power(fft.irfft(spectrum, size), rate_hz, grid)
    active = powers.mean(axis=1) > _SIGNAL_OVER_FLOOR * np.median(swings, axis=1)
    faster_hz = _faster_hz(swings, size / rate_hz, top_hz, active) * more_than_hum
    # The spectrum of sharp deflections is highest where their shape puts it, at any rate.
    squares = np.diff(level) ** 2
    faster_hz *= np.mean(squares**2, axis=1) < _WAVE_KURTOSIS * np.mean(squares, axis=1) ** 2
    return list(map(Power, powers, (active & more_than_hum).tolist(), faster_hz.tolist()))


def _faster_hz(
    power: Floats,
    duration_s: float,
    top_hz: float,
    active: NDArray[np.bool_],
    envelopes: Sequence[Envelope] = (),
) -> Floats:
    """The rate of each row whose rhythm lies above the search band, and 0 for the others.

    A steady rhythm up there leaves the band looking like noise, so a clear line counts anyway.
    """
    first = min(_DRIFT_CYCLES, power.shape[1] - 1)
    seen = power[:, first : max(round(HIGHEST_WAVE_HZ * duration_s), first) + 1]
    peaks_hz, peaks = (first + seen.argmax(axis=1)) / duration_s, seen.max(axis=1)
    is_line = peaks > _FAST_LINE_OVER_MEDIAN * np.sort(seen)[:, seen.shape[1] // 2]
    faster = (peaks_hz > top_hz) & (active | is_line)
    for row in np.flatnonzero(faster).tolist() if envelopes else ():
        # A sharp rhythm's harmonics are as high as its first line, but it does not beat at them.
        in_band = power[row, first : int(top_hz * duration_s)].max(initial=0)
        if peaks[row] < _FAST_OVER_BAND * in_band:
            faster[row] = envelopes[row].share_beating_at(peaks_hz[row]) > _BEATING_ABOVE_BAND
    return np.where(faster, peaks_hz, 0.0)


def is_smooth(samples: Floats, rate_hz: float, slow_hz: float, sharp_hz: float) -> bool:
    """Whether so little lies above `sharp_hz` that an envelope would hold only leakage."""
    power = np.abs(fft.rfft(_tapered(samples[None])[0])) ** 2
    slow, sharp = (round(hz * samples.size / rate_hz) for hz in (slow_hz, sharp_hz))
    return bool(power[sharp:].sum() < _LEAST_SHARP_POWER * power[slow:].sum())


def remove_strong_hum(band: Complexes, duration_s: float) -> None:
    """Blank each mains line that towers over its surroundings, as no beat's harmonic does."""
    power = np.abs(band) ** 2
    reach = max(round(_HUM_SURROUNDINGS_HZ * duration_s), 3 * _HUM_HALF_WIDTH_BINS)
    for line_hz in (mains * multiple for mains in MAINS_HZ for multiple in _HUM_HARMONICS):
        centre = round(line_hz * duration_s)
        start, stop = centre - _HUM_HALF_WIDTH_BINS, centre + _HUM_HALF_WIDTH_BINS + 1
        if start < 1 or stop >= power.shape[1]:
            continue
        edges = [max(start - reach, 0), start, stop]
        below, line, above = np.maximum.reduceat(power[:, : stop + reach], edges, axis=1).T
        band[line > _HUM_OVER_SURROUNDINGS * np.maximum(below, above), start:stop] = 0


def _magnitude_less_weak_hum(analytic: Complexes, duration_s: float) -> Floats:
    """The envelope of each row, less any hum that was too weak to blank in the spectrum.

    Hum that hides among the beats' harmonics still shows between beats, so its median is taken.
    """
    size = analytic.shape[1]
    middle = slice(size // 4, 3 * size // 4, 2)
    magnitude = np.abs(analytic)
    for mains_hz in MAINS_HZ:
        hum = _tapered_hum(mains_hz, duration_s, size)
        ratios = analytic[:, middle] / hum[middle]
        real, imaginary = np.sort([ratios.real, ratios.imag])[..., ratios.shape[1] // 2]
        without = np.abs(analytic - np.outer(real + 1j * imaginary, hum))
        quieter = without.sum(axis=1) < _WEAK_HUM_GAIN * magnitude.sum(axis=1)
        magnitude[quieter] = without[quieter]
    return np.asarray(magnitude)


def _above_floor(magnitude: Floats) -> Floats:
    """Level the quiet between beats, where compression would make noise and hum count."""
    size = magnitude.shape[1]
    taper, middle = hann(size), slice(size // 4, 3 * size // 4)
    ranked = np.sort(magnitude[:, middle] / taper[middle])  # quicker than np.median on short rows
    floor = (ranked[:, (ranked.shape[1] - 1) // 2] + ranked[:, ranked.shape[1] // 2]) / 2
    return np.asarray(np.maximum(magnitude, np.outer(floor, taper)))


def _is_modulated(
    magnitude: Floats, power: Floats, lowpass: Floats, duration_s: float
) -> NDArray[np.bool_]:
    """Whether the envelope swings more than that of Gaussian noise of the same colour would."""
    size = magnitude.shape[1]
    bins = slice(1, min(int(np.count_nonzero(lowpass > _LEAST_LOWPASS_GAIN)), size // 2 + 1))
    tiny = np.finfo(float).tiny
    measured = np.abs(fft.rfft(_less_tapered_mean(magnitude), size)[:, bins]) ** 2
    measured /= magnitude.sum(axis=1, keepdims=True) ** 2 + tiny
    # The envelope of noise has the autocorrelation of the noise's spectrum for its own.
    colour = uniform_filter1d(power, max(round(_NOISE_SMOOTHING_HZ * duration_s), 1))
    colour /= colour.sum(axis=1, keepdims=True) + tiny
    padded = fft.next_fast_len(size + bins.stop, real=True)  # no lag in use wraps round
    overlap = fft.irfft(np.abs(fft.rfft(colour, padded)) ** 2, padded)[:, bins]
    expected = _RAYLEIGH_VARIANCE * _HANN_BANDWIDTH_BINS * overlap
    weights = lowpass[bins]
    swing = np.sum(measured * weights, axis=1)
    deep = swing > _DEPTH_OVER_NOISE * np.sum(expected * weights, axis=1)
    has_line = (measured > _LINE_OVER_NOISE * expected).any(axis=1)
    return np.asarray((deep | has_line) & (2 * swing / _HANN_BANDWIDTH_BINS > _LEAST_DEPTH**2))


def _tapered(rows: Floats) -> Floats:
    tapered: Floats = rows - rows.mean(axis=1, keepdims=True)
    tapered *= hann(rows.shape[1])
    return tapered


def _less_tapered_mean(tapered: Floats) -> Floats:
    """Remove the mean from rows that are already tapered."""
    taper = hann(tapered.shape[1])
    return np.asarray(tapered - np.outer(tapered.sum(axis=1) / taper.sum(), taper))


def _power(tapered: Floats, rate_hz: float, grid: FrequencyGrid) -> Floats:
    return np.asarray(np.abs(_zoom(tapered.shape[1], rate_hz, grid)(tapered)) ** 2)


@lru_cache(maxsize=32)
def hann(size: int) -> Floats:
    return np.hanning(size + 1)[:-1]


@lru_cache(maxsize=32)
def _tapered_hum(mains_hz: float, duration_s: float, size: int) -> Complexes:
    turns = mains_hz * duration_s * np.arange(size) / size
    return np.asarray(hann(size) * np.exp(2j * np.pi * turns))


@lru_cache(maxsize=32)
def _zoom(size: int, rate_hz: float, grid: FrequencyGrid) -> ZoomFFT:
    return ZoomFFT(size, grid.size * grid.step_hz, grid.size, fs=rate_hz)


@lru_cache(maxsize=32)
def _bin_gains(filters: EnvelopeFilters, size: int) -> tuple[Floats, Floats]:
    """Both filters' gains at a row's FFT bins, up to where the band-pass has died away."""
    frequencies_hz = np.arange(size // 2 + 1, dtype=np.float64) * filters.rate_hz / size
    return filters.gains(frequencies_hz[frequencies_hz < _STOPBAND * filters.band_hz[1]])


@lru_cache(maxsize=32)
def lowpass_power_gain(filters: EnvelopeFilters, grid: FrequencyGrid) -> Floats:
    """What the envelope's low-pass does to the power at each frequency of the grid."""
    return filters.gains(grid.frequencies_hz)[1] ** 2
