"""Whether a fast rhythm is irregular, as fibrillation is and a tachycardia is not."""

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from eprig.analysis.frequency import intervals
from eprig.analysis.signals.checks import Floats
from eprig.analysis.signals.filters import EnvelopeFilters, df_band
from eprig.analysis.signals.hum import without_hum
from eprig.analysis.signals.species import Profile

_FEWEST_BEATS = 4
_FILTER_ORDER = 3
_SMOOTHING_CYCLES = 0.17  # the SD of a Gaussian, which merges a double deflection
_POINTS_PER_CYCLE = 20  # enough for a smoothed envelope
# The usual change from beat to beat, as a share. In the benchmark's orderly rhythms intervals
# change by up to 0.02 and sizes by up to 0.1; in real atrial fibrillation by 0.07 and 0.37.
_INTERVAL_CHANGE = 0.03
_UNKNOWN_HEART_CHANGE = 0.06  # with no species, a rodent's uneven sinus rhythm is fast enough
_SLIGHT_INTERVAL_CHANGE = 0.02
_SIZE_CHANGE = 0.12
_WELL_ABOVE = 1.2  # times the threshold rate: under it, a sinus rhythm may be as uneven

_WAVE_BAND = (0.5, 4.5)  # times the DF
_WAVE_LAGS = (2.5, 6.5)  # in cycles: far enough for an uneven rhythm to lose step
_WAVE_LIKENESS = 0.98  # real flutter and fibrillation nearly always stay under this


def of_beats(segment: Floats, rate_hz: float, df_hz: float, profile: Profile) -> bool:
    """Whether an electrogram's intervals keep changing: clearly, or along with its beats' sizes."""
    band_hz = df_band(rate_hz, profile.band_hz)
    filters = EnvelopeFilters.design(rate_hz, band_hz, profile.lowpass_hz, _FILTER_ORDER)
    step = max(int(rate_hz / max(df_hz * _POINTS_PER_CYCLE, 4 * profile.lowpass_hz)), 1)
    cycle = rate_hz / step / df_hz
    envelope = filters.apply(without_hum(segment, rate_hz))[::step]
    envelope = gaussian_filter1d(envelope, _SMOOTHING_CYCLES * cycle)
    peaks = intervals.guided_peaks(envelope, rate_hz / step, df_hz)
    if peaks.size < _FEWEST_BEATS:
        return True  # a fast rhythm without distinct beats
    sizes = np.maximum(envelope[peaks.round().astype(np.intp)], np.finfo(float).tiny)
    interval_change = _usual_change(np.diff(peaks) / cycle)
    if _usual_change(np.log(sizes)) > _SIZE_CHANGE:
        return interval_change > _SLIGHT_INTERVAL_CHANGE
    least = _INTERVAL_CHANGE if profile.species else _UNKNOWN_HEART_CHANGE
    return interval_change > least and df_hz > _WELL_ABOVE * profile.above_hz


def of_waves(segment: Floats, rate_hz: float, df_hz: float) -> bool:
    """Whether a smooth wave fails to repeat itself a few cycles later."""
    size = segment.size
    spectrum = fft.rfft(segment - np.linspace(segment[0], segment[-1], size))
    multiples = fft.rfftfreq(size, 1 / rate_hz) / df_hz
    spectrum[(multiples < _WAVE_BAND[0]) | (multiples > _WAVE_BAND[1])] = 0
    wave = fft.irfft(spectrum, size)
    lags = np.arange(*(min(round(each * rate_hz / df_hz), 2 * size // 3) for each in _WAVE_LAGS))
    products = fft.irfft(np.abs(fft.rfft(wave, 2 * size)) ** 2)[lags]
    energy = np.cumsum(wave**2)
    overlaps = np.sqrt(energy[size - 1 - lags] * (energy[-1] - energy[lags - 1]))
    return not np.any(products > _WAVE_LIKENESS * overlaps)


def _usual_change(values: Floats) -> float:
    """The median change from the last beat, or the last but one: alternans is orderly too."""
    return min(float(np.median(np.abs(values[lag:] - values[:-lag]))) for lag in (1, 2))
