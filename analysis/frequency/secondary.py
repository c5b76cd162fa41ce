"""Spectral peaks that rival the highest, a sign of more than one source (Sun et al.)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy.signal import find_peaks

from eprig.analysis.frequency import spectra
from eprig.analysis.signals import checks
from eprig.analysis.signals.checks import AnalysisError
from eprig.analysis.signals.filters import df_band, envelope
from eprig.analysis.signals.species import DEFAULT, Profile, species_profile

_GRID_HZ = 0.02
_ENVELOPE_RATE_HZ = 10  # times the low-pass, above which the envelope holds nothing
_HARMONIC_TOLERANCE = 0.03  # of the ratio between two peaks


class Peak(NamedTuple):
    """A secondary peak, with its power relative to the highest.

    It is `harmonic` if both are multiples of one rate, and so may come from one rhythm.
    """

    frequency_hz: float
    relative_power: float
    harmonic: bool


@dataclass(frozen=True)
class SpectralPeaks:
    """The highest peak, and its rivals from the tallest down."""

    highest_hz: float | None
    secondary: tuple[Peak, ...] = ()
    reason: str | None = None


def secondary_peaks(
    signal: ArrayLike,
    rate_hz: float,
    *,
    species: str | Profile | None = None,
    min_ratio: float = 0.8,
    segment_s: float = 4.0,
    search_hz: tuple[float, float] = DEFAULT.search_hz,
    band_hz: tuple[float, float] = DEFAULT.band_hz,
    lowpass_hz: float = DEFAULT.lowpass_hz,
) -> SpectralPeaks:
    """Peaks of the envelope's power, averaged over half-overlapped segments that have no gap.

    Noise has peaks too: trust these only where `dominant_frequency` finds a rhythm.
    """
    search_hz, band_hz, lowpass_hz = species_profile(species).unless_given(
        search_hz=search_hz, band_hz=band_hz, lowpass_hz=lowpass_hz
    )
    checks.require_fraction(min_ratio=min_ratio)
    checks.require_positive(segment_s=segment_s)
    checks.require_band("search_hz", search_hz)
    samples = checks.as_series(signal)
    smooth = envelope(samples, rate_hz, band_hz=df_band(rate_hz, band_hz), lowpass_hz=lowpass_hz)
    if search_hz[1] >= rate_hz / 2:
        raise AnalysisError(f"search_hz must end below half the rate, {rate_hz / 2:g} Hz")
    stride = max(int(rate_hz / (_ENVELOPE_RATE_HZ * max(lowpass_hz, search_hz[1]))), 1)
    smooth, rate_hz = smooth[::stride], rate_hz / stride
    size = min(round(segment_s * rate_hz), smooth.size)
    if size / rate_hz * search_hz[1] < spectra.FEWEST_CYCLES:
        return SpectralPeaks(None, reason="the signal or its segments are too short")
    rows = sliding_window_view(smooth, size)[:: size // 2]
    rows = rows[~np.isnan(rows).any(axis=1)]
    if not len(rows):
        return SpectralPeaks(None, reason=checks.GAP)
    if np.nanmin(samples) == np.nanmax(samples):
        return SpectralPeaks(None, reason=checks.FLAT)
    grid = spectra.FrequencyGrid(_GRID_HZ, round(search_hz[1] / _GRID_HZ) + 2)
    power = spectra.hann_power(rows, rate_hz, grid).mean(axis=0)
    peaks = find_peaks(power)[0]
    peaks = peaks[peaks * _GRID_HZ > search_hz[0]]
    if not peaks.size:
        return SpectralPeaks(None, reason="the spectrum has no peak in the band")
    first, *others = peaks[np.argsort(-power[peaks])].tolist()
    rivals = (
        Peak(each * _GRID_HZ, float(power[each] / power[first]), _related(each, first))
        for each in others
        if power[each] > min_ratio * power[first]
    )
    return SpectralPeaks(first * _GRID_HZ, tuple(rivals))


def _related(first: float, second: float) -> bool:
    """Whether two frequencies stand in a whole ratio, or as 3 to 2."""
    ratio = max(first, second) / min(first, second)
    multiple = max(round(ratio), 2)
    return min(abs(ratio / multiple - 1), abs(ratio / 1.5 - 1)) < _HARMONIC_TOLERANCE
