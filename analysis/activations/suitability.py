"""Noticing a heart that is too quick for the detector's settings."""

from collections.abc import Sequence

import numpy as np

from eprig.analysis.activations.settings import DetectorSettings
from eprig.analysis.frequency.dominant import dominant_frequency
from eprig.analysis.signals.checks import Floats
from eprig.analysis.signals.species import species_profile

_QUICKEST = species_profile("mouse", band_hz=(25, 350))  # low enough for a rabbit's QRS too
_LEAST_RATE_HZ = 500.0  # no slower recording can show such a heart
_SEGMENT_S = 2.0
_SEGMENTS = 4  # spread over the signal
_NEAR_REFRACTORY = 2.0  # in a cycle under this many refractory times, beats are at risk
_ONE_RHYTHM = 1.5  # the widest ratio of the segments' rates; noise gives any rate
_FOUND_SHARE = 0.85  # of the beats that the DF implies


def misses_beats(
    signal: Floats, rate_hz: float, times_s: Sequence[float], settings: DetectorSettings
) -> bool:
    """Whether the rhythm is so fast that many of its beats are not among `times_s`."""
    size = round(_SEGMENT_S * rate_hz)
    count = min(signal.size // size, _SEGMENTS)
    if rate_hz < _LEAST_RATE_HZ or not count:
        return False
    missed_hz = []
    for start in np.linspace(0, signal.size - size, count).astype(int).tolist():
        found = dominant_frequency(signal[start : start + size], rate_hz, species=_QUICKEST)
        (segment,) = found.segments
        if not segment.df_hz:
            continue
        first, stop = np.searchsorted(times_s, [start / rate_hz, (start + size) / rate_hz])
        at_risk = 1000 / segment.df_hz < _NEAR_REFRACTORY * settings.refractory_ms
        if at_risk and stop - first < _FOUND_SHARE * segment.df_hz * _SEGMENT_S:
            missed_hz.append(segment.df_hz)
    return 2 * len(missed_hz) >= count and max(missed_hz) < _ONE_RHYTHM * min(missed_hz)
