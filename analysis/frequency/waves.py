"""Telling smooth waves, such as fibrillation on a surface ECG, from trains of deflections.

A wave has no activations for an envelope to follow. Its own spectrum gives its rate.
"""

import numpy as np
from scipy import fft

from eprig.analysis.frequency import spectra
from eprig.analysis.signals.checks import Floats, Indices

_DRIFT_HZ = 1.0
_SLOWEST_WAVE_HZ = 2.5  # under this lie movement, drift and the T waves of a slow rhythm
_PEAK_HALF_WIDTH = 0.2  # of the peak's frequency
_SHARE_IN_PEAK = 0.35  # of all the power above the drift
_SHARE_OF_AROUND = 0.6  # of that in twice the width; a deflection's broad spectrum has about half
# Harmonics of the peak within which the slope is taken. Noise hides blunt deflections in the wider
# band, and the narrower one leaves sharp deflections too small beside their T waves.
_SLOPE_HARMONICS = (24, 6)
_HIGHEST_HZ = 400.0
_MOST_KURTOSIS = 4.0  # of the slope: a sine's is 1.5, noise's 3, and deflections give more


def smooth_rows(spectrum: spectra.Complexes, size: int, rate_hz: float, top_hz: float) -> list[int]:
    """Which segments of `size` samples are smooth waves, given their tapered spectra."""
    duration_s = size / rate_hz
    first, slowest = (round(hz * duration_s) for hz in (_DRIFT_HZ, _SLOWEST_WAVE_HZ))
    spectrum = spectrum[:, : round(_HIGHEST_HZ * duration_s)].copy()
    hum = np.sum(np.abs(spectrum[:, first + 1 :]) ** 2, axis=1)
    spectra.remove_strong_hum(spectrum, duration_s)
    spectrum[:, : first + 1] = 0
    power = np.abs(spectrum) ** 2
    peaks = power[:, : round(max(top_hz, spectra.HIGHEST_WAVE_HZ) * duration_s) + 1].argmax(axis=1)
    totals, below = power.sum(axis=1), np.cumsum(power, axis=1)
    reach = np.maximum(np.round(_PEAK_HALF_WIDTH * peaks).astype(np.intp), 2)
    in_peak, around = (_power_within(below, peaks, widths * reach) for widths in (1, 2))
    has_peak = (in_peak > _SHARE_IN_PEAK * totals) & (in_peak > _SHARE_OF_AROUND * around)
    has_peak &= (peaks >= slowest) & (totals > spectra.HUM_LEAKAGE * hum)
    return [
        row
        for row in np.flatnonzero(has_peak).tolist()
        if all(
            _slope_kurtosis(spectrum[row, : each * peaks[row]]) < _MOST_KURTOSIS
            for each in _SLOPE_HARMONICS
        )
    ]


def _power_within(below: Floats, centres: Indices, reach: Indices) -> Floats:
    """Each row's power within so many bins of a centre, from its running sum."""
    rows, last = np.arange(len(below)), below.shape[1] - 1
    first = np.maximum(centres - reach - 1, 0)
    return np.asarray(below[rows, np.minimum(centres + reach, last)] - below[rows, first])


def _slope_kurtosis(spectrum: spectra.Complexes) -> float:
    """How peaked the slope is in the middle of a segment, with its taper taken off."""
    size = fft.next_fast_len(2 * spectrum.size, real=True)
    middle = slice(size // 6, size - size // 6)
    slope = fft.irfft(spectrum * 1j * np.arange(spectrum.size), size)
    squares = (slope[middle] / spectra.hann(size)[middle]) ** 2
    return float(squares.size * (squares @ squares) / squares.sum() ** 2)
