"""The activation envelope, drift removal, and the small tools under them."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator
from scipy.signal import butter, sosfiltfilt, sosfreqz

from eprig.analysis.signals.checks import (
    AnalysisError,
    Floats,
    as_series,
    require_band,
    require_count,
    require_positive,
    true_runs,
)

MAINS_HZ = (50.0, 60.0)
ENVELOPE_BAND_HZ = (40.0, 250.0)  # Botteron and Smith

HIGHEST_EDGE = 0.45  # of the sampling rate: the highest that a filter's edge may lie
# Under this, so little of the usual band is left that its noise passes for a rhythm.
_LEAST_ENVELOPE_RATE_HZ = 150.0
NARROWEST_BAND = 1.25  # the least ratio of a band's top to its bottom


@dataclass(frozen=True)
class EnvelopeFilters:
    """Band-pass, rectify, low-pass: designed for one sampling rate."""

    rate_hz: float
    band_hz: tuple[float, float]
    lowpass_hz: float
    order: int

    @classmethod
    def design(
        cls, rate_hz: float, band_hz: tuple[float, float], lowpass_hz: float, order: int
    ) -> "EnvelopeFilters":
        """Check the parameters, and lower the top of the band to what the rate can carry."""
        require_positive(rate_hz=rate_hz, lowpass_hz=lowpass_hz)
        require_band("band_hz", band_hz)
        require_count(1, order=order)
        limit_hz = HIGHEST_EDGE * rate_hz
        if limit_hz <= max(NARROWEST_BAND * band_hz[0], lowpass_hz):
            raise AnalysisError(
                f"a rate of {rate_hz:g} Hz is too low for an envelope of {band_hz[0]:g}-"
                f"{band_hz[1]:g} Hz smoothed at {lowpass_hz:g} Hz; for the "
                "spectrum of the signal itself, use source='signal'"
            )
        return cls(rate_hz, (band_hz[0], min(band_hz[1], limit_hz)), lowpass_hz, order)

    def apply(self, signal: Floats) -> Floats:
        """The envelope, filtered between gaps. A run too short to filter becomes NaN."""
        bandpass, lowpass = _sections(self)
        result = np.full(signal.size, np.nan)
        padding = 3 * (2 * self.order + 1)
        for start, stop in true_runs(~np.isnan(signal)):
            if stop - start > padding:
                run = signal[start:stop]
                rectified = np.abs(sosfiltfilt(bandpass, run - run.mean(), padlen=padding))
                result[start:stop] = sosfiltfilt(lowpass, rectified, padtype="even", padlen=padding)
        return result

    def gains(self, frequencies_hz: Floats) -> tuple[Floats, Floats]:
        """Amplitude gains of the band-pass and the low-pass, each run forward and backward."""
        bandpass, lowpass = (
            np.abs(sosfreqz(sections, worN=frequencies_hz, fs=self.rate_hz)[1]) ** 2
            for sections in _sections(self)
        )
        return bandpass, lowpass


@lru_cache(maxsize=32)
def _sections(filters: EnvelopeFilters) -> tuple[Floats, Floats]:
    return (
        butter(filters.order, filters.band_hz, "bandpass", fs=filters.rate_hz, output="sos"),
        butter(filters.order, filters.lowpass_hz, fs=filters.rate_hz, output="sos"),
    )


def usable_band(band_hz: tuple[float, float], rate_hz: float) -> tuple[float, float]:
    """The band, lowered if the rate cannot carry it. A lowered band stays two octaves wide."""
    top_hz = HIGHEST_EDGE * rate_hz
    if band_hz[1] <= top_hz:
        return band_hz[0], band_hz[1]
    return min(band_hz[0], top_hz / 4), top_hz


def df_band(rate_hz: float, band_hz: tuple[float, float] = ENVELOPE_BAND_HZ) -> tuple[float, float]:
    """The envelope's band for any DF. At a very low rate the usual band is lowered as a whole."""
    require_positive(rate_hz=rate_hz)
    if rate_hz < _LEAST_ENVELOPE_RATE_HZ and np.array_equal(band_hz, ENVELOPE_BAND_HZ):
        return usable_band(band_hz, rate_hz)
    return band_hz


def envelope(
    signal: ArrayLike,
    rate_hz: float,
    *,
    band_hz: tuple[float, float] = ENVELOPE_BAND_HZ,
    lowpass_hz: float = 20.0,
    order: int = 3,
) -> Floats:
    """One smooth hump for each activation (Botteron and Smith). Gaps stay NaN.

    The top of the band is lowered to 45% of the rate if it lies above that.
    """
    return EnvelopeFilters.design(rate_hz, band_hz, lowpass_hz, order).apply(as_series(signal))


def remove_drift(signal: ArrayLike, *, knots: int = 5, half_width: float = 0.05) -> Floats:
    """Subtract a PCHIP curve through evenly spaced local means, then the mean. Gaps stay NaN.

    `half_width` is the share of the record averaged on each side of a knot.
    """
    require_count(2, knots=knots)
    require_positive(half_width=half_width)
    samples = as_series(signal)
    present = ~np.isnan(samples)
    if not present.any():
        return samples.copy()
    positions = (np.arange(samples.size) + 0.5) / samples.size
    means = {}
    for centre in (np.arange(knots) + 0.5) / knots:
        near = present & (np.abs(positions - centre) <= half_width)
        if near.any():
            means[centre] = samples[near].mean()
    if len(means) > 1:
        samples = samples - PchipInterpolator(list(means), list(means.values()))(positions)
    return samples - float(samples[present].mean())


def refine_peak(values: Floats, index: int) -> float:
    """The position of a local maximum between samples, from a parabola through three."""
    if not 0 < index < values.size - 1:
        return float(index)
    left, middle, right = values[index - 1 : index + 2].tolist()
    curvature = left - 2 * middle + right
    if curvature >= 0 or middle < max(left, right):
        return float(index)
    return float(index + 0.5 * (left - right) / curvature)
