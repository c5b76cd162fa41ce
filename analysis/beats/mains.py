"""Mains hum on a smooth signal that never rests, such as a small heart's pressure.

`without_hum` fits it between the beats, and such a signal has no time between them.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import welch

from eprig.analysis.signals.checks import Floats
from eprig.analysis.signals.filters import HIGHEST_EDGE, MAINS_HZ

_WINDOW_S = 1.0
_LINE_HZ = 2.0  # the half-width of a line in that window's spectrum
_BESIDE_HZ = 15.0  # reaches a mouse's next harmonic
_LEAST_POWER_RATIO = 4.0  # a heart's harmonics fall with frequency, so none stands so far out


def without_mains_line(samples: Floats, rate_hz: float) -> Floats:
    """Subtract 50 or 60 Hz, if it stands over the heart's own harmonics on either side."""
    size = round(_WINDOW_S * rate_hz)
    if samples.size < size:
        return samples
    frequencies_hz, power = welch(samples, rate_hz, nperseg=size)
    for mains_hz in MAINS_HZ:
        if mains_hz + _BESIDE_HZ > HIGHEST_EDGE * rate_hz:
            continue
        apart_hz = np.abs(frequencies_hz - mains_hz)
        beside = power[(apart_hz > _LINE_HZ) & (apart_hz < _BESIDE_HZ)]
        if power[apart_hz.argmin()] > _LEAST_POWER_RATIO * beside.max():
            return samples - _line(samples, mains_hz / rate_hz, size // 2)
    return samples


def _line(samples: Floats, cycles_per_sample: float, size: int) -> Floats:
    """One frequency's part of a signal, followed through two running means of `size` samples."""
    turns = np.exp(2j * np.pi * cycles_per_sample * np.arange(samples.size))
    shifted = (samples - uniform_filter1d(samples, size)) / turns
    amplitude = uniform_filter1d(uniform_filter1d(shifted, size), size)
    # Near an end the means are cut short, and let the beats through.
    amplitude[:size], amplitude[-size:] = amplitude[size - 1], amplitude[-size]
    return np.asarray(2 * (amplitude * turns).real)
