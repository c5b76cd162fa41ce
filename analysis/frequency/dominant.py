"""Dominant frequency (DF) and its variance."""

import math
import statistics
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from eprig.analysis.frequency import fundamental, intervals, neighbours, spectra
from eprig.analysis.frequency.segments import NOISE, TOO_FAST, DfSegment, Estimator
from eprig.analysis.signals import checks
from eprig.analysis.signals.checks import AnalysisError, Floats
from eprig.analysis.signals.filters import EnvelopeFilters, df_band, remove_drift
from eprig.analysis.signals.species import DEFAULT, Profile, species_profile

__all__ = [
    "NOISE",
    "TOO_FAST",
    "DfResult",
    "DfSegment",
    "Method",
    "Source",
    "Spectrum",
    "default_estimator",
    "dominant_frequencies",
    "dominant_frequency",
    "is_robust",
    "segment_spectrum",
]

Method = Literal["robust", "plain"]
Source = Literal["envelope", "signal", "auto"]

GRID_HZ = 0.019  # Abashian 2009
_ORDER = 3
_REGULARITY_HZ = 0.75
_MOST_CLIPPED = 0.1
_MOST_GRID_POINTS = 1e5
_FEWEST_GRID_STEPS = 4  # across the search band
_GRID_OVER_BAND = 1.6  # telling alternans apart takes the line at 1.5 times the highest DF


@dataclass(frozen=True)
class DfResult:
    """The DF over time. The summaries follow from `segments`, so pieces can be joined."""

    segments: tuple[DfSegment, ...]
    notes: tuple[str, ...] = ()

    @property
    def values_hz(self) -> tuple[float, ...]:
        return tuple(segment.df_hz for segment in self.segments if segment.df_hz is not None)

    @property
    def median_hz(self) -> float | None:
        values_hz = self.values_hz
        return statistics.median(values_hz) if values_hz else None

    @property
    def variance_hz2(self) -> float | None:
        values_hz = self.values_hz
        return float(np.var(values_hz, ddof=1)) if len(values_hz) > 1 else None

    @property
    def reason(self) -> str | None:
        """Why the median or the variance is absent."""
        if not self.segments:
            return "the signal is shorter than one segment"
        if not self.values_hz:
            return Counter(segment.reason for segment in self.segments).most_common(1)[0][0]
        if len(self.values_hz) == 1:
            return "a variance needs at least two values"
        return None


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A segment's power over the search band, scaled to a peak of 1; empty if it has a defect."""

    frequencies_hz: Floats
    power: Floats
    df_hz: float | None
    reason: str | None


def dominant_frequency(
    signal: ArrayLike,
    rate_hz: float,
    *,
    species: str | Profile | None = None,
    method: Method = "robust",
    domain: Literal["spectral", "time"] = "spectral",
    source: Source = "envelope",
    segment_s: float = 2.0,
    search_hz: tuple[float, float] = DEFAULT.search_hz,
    grid_hz: float = GRID_HZ,
    band_hz: tuple[float, float] = DEFAULT.band_hz,
    lowpass_hz: float = DEFAULT.lowpass_hz,
    order: int = _ORDER,
    regularity_hz: float = _REGULARITY_HZ,
    max_clipped_fraction: float = _MOST_CLIPPED,
    threshold: float = 0.25,
    min_width_ms: float = 1.0,
    settle_s: float = 0.1,
) -> DfResult:
    """The DF of each segment of round(segment_s × rate_hz) samples; a shorter tail is left out.

    "robust" finds the fundamental, withholds on noise, and checks a stray value against its
    neighbours. "plain" is the published highest peak (Abashian 2009). The time domain gives one
    value for each interval between beats; `threshold`, `min_width_ms` and `settle_s` belong to its
    plain form. `species` sets `search_hz`, `band_hz` and `lowpass_hz` where they are not given.
    """
    checks.require_choice("domain", domain, "spectral", "time")
    checks.require_positive(rate_hz=rate_hz, segment_s=segment_s, regularity_hz=regularity_hz)
    checks.require_fraction(threshold=threshold, max_clipped_fraction=max_clipped_fraction)
    checks.require_not_negative(min_width_ms=min_width_ms, settle_s=settle_s)
    samples = checks.as_series(signal)
    search_hz, band_hz, lowpass_hz = species_profile(species).unless_given(
        search_hz=search_hz, band_hz=band_hz, lowpass_hz=lowpass_hz
    )
    robust = is_robust(method)
    filters = _filters(source, rate_hz, band_hz, lowpass_hz, order)
    estimator = Estimator(
        rate_hz=rate_hz,
        size=round(segment_s * rate_hz),
        robust=robust,
        filters=filters,
        finds_waves=source == "auto" and domain == "spectral",
        search_hz=search_hz,
        grid=_grid(rate_hz, search_hz, grid_hz),
        regularity_hz=regularity_hz,
        max_clipped_fraction=max_clipped_fraction,
    )
    _require_cycles(segment_s, search_hz)
    notes = _band_notes(filters, band_hz)
    if domain == "spectral":
        return DfResult(_segments(samples, estimator), notes)
    if filters is None:
        raise AnalysisError("the time domain works on the envelope; use source='envelope'")
    if estimator.robust:
        return DfResult(tuple(_guided_rates(samples, estimator, filters)), notes)
    if samples.size < estimator.size:
        return DfResult((), notes)
    envelope = filters.apply(remove_drift(samples))
    peaks = intervals.threshold_peaks(envelope, rate_hz, threshold, min_width_ms, settle_s)
    return DfResult(tuple(_rates(samples, peaks, 0.0, estimator)), notes)


def dominant_frequencies(
    signals: ArrayLike,
    rate_hz: float,
    *,
    species: str | Profile | None = None,
    source: Source = "envelope",
    segment_s: float = 2.0,
) -> tuple[DfResult, ...]:
    """The default `dominant_frequency` of each column of (samples, channels).

    It is quicker for many short channels.
    """
    table, profile = checks.as_columns(signals, "signals"), species_profile(species)
    estimator = default_estimator(rate_hz, profile, source, segment_s)
    count = len(table) // estimator.size
    # Segments are first read alone, so the channels can be laid end to end.
    readings = estimator.readings(table[: count * estimator.size].T.ravel(), count)
    notes = _band_notes(estimator.filters, profile.band_hz)
    results = []
    for signal in table.T:
        alone = [next(readings).segment for _ in range(count)]
        results.append(DfResult(_with_strays_checked(alone, signal, estimator), notes))
    return tuple(results)


def segment_spectrum(
    segment: ArrayLike,
    rate_hz: float,
    *,
    species: str | Profile | None = None,
    method: Method = "robust",
    source: Source = "envelope",
    search_hz: tuple[float, float] = DEFAULT.search_hz,
    grid_hz: float = GRID_HZ,
    band_hz: tuple[float, float] = DEFAULT.band_hz,
    lowpass_hz: float = DEFAULT.lowpass_hz,
    order: int = _ORDER,
    max_clipped_fraction: float = _MOST_CLIPPED,
) -> Spectrum:
    """The spectrum from which `dominant_frequency` reads the DF of these samples, for display."""
    checks.require_positive(rate_hz=rate_hz)
    checks.require_fraction(max_clipped_fraction=max_clipped_fraction)
    samples = checks.as_series(segment, "segment")
    search_hz, band_hz, lowpass_hz = species_profile(species).unless_given(
        search_hz=search_hz, band_hz=band_hz, lowpass_hz=lowpass_hz
    )
    robust, grid = is_robust(method), _grid(rate_hz, search_hz, grid_hz)
    filters = _filters(source, rate_hz, band_hz, lowpass_hz, order)
    if samples.size / rate_hz * search_hz[1] < spectra.FEWEST_CYCLES:
        return Spectrum(np.empty(0), np.empty(0), None, "the segment is too short")
    estimator = Estimator(
        rate_hz=rate_hz,
        size=samples.size,
        robust=robust,
        filters=filters,
        finds_waves=source == "auto",
        search_hz=search_hz,
        grid=grid,
        regularity_hz=_REGULARITY_HZ,
        max_clipped_fraction=max_clipped_fraction,
    )
    result, power, _ = next(estimator.readings(samples))
    if power is None or not power.any():
        return Spectrum(np.empty(0), np.empty(0), None, result.reason)
    bins = fundamental.band_bins(grid, search_hz)
    scaled = power[bins] / power[bins].max()
    return Spectrum(grid.frequencies_hz[bins], scaled, result.df_hz, result.reason)


def default_estimator(
    rate_hz: float, profile: Profile, source: Source, segment_s: float = 2.0
) -> Estimator:
    """The robust method with a species' settings."""
    checks.require_positive(rate_hz=rate_hz, segment_s=segment_s)
    _require_cycles(segment_s, profile.search_hz)
    return Estimator(
        rate_hz=rate_hz,
        size=max(round(segment_s * rate_hz), 1),
        robust=True,
        filters=_filters(source, rate_hz, profile.band_hz, profile.lowpass_hz, _ORDER),
        finds_waves=source == "auto",
        search_hz=profile.search_hz,
        grid=_grid(rate_hz, profile.search_hz, GRID_HZ),
        regularity_hz=_REGULARITY_HZ,
        max_clipped_fraction=_MOST_CLIPPED,
    )


def is_robust(method: Method) -> bool:
    """Check a method's name, and say whether it is the robust one."""
    checks.require_choice("method", method, "robust", "plain")
    return method == "robust"


def _segments(samples: Floats, estimator: Estimator) -> tuple[DfSegment, ...]:
    alone = [reading.segment for reading in estimator.readings(samples)]
    return _with_strays_checked(alone, samples, estimator) if estimator.robust else tuple(alone)


def _with_strays_checked(
    alone: list[DfSegment],
    samples: Floats,
    estimator: Estimator,
) -> tuple[DfSegment, ...]:
    """Strays are few, so each is read again, and no spectrum need be kept."""
    checked = list(alone)
    for index, proposal in neighbours.proposals(alone).items():
        piece = samples[index * estimator.size : (index + 1) * estimator.size]
        reading = next(estimator.readings(piece))._replace(segment=alone[index])
        checked[index] = neighbours.reconsidered(reading, proposal, estimator)
    return tuple(checked)


def _require_cycles(segment_s: float, search_hz: tuple[float, float]) -> None:
    if segment_s * search_hz[1] < spectra.FEWEST_CYCLES:
        raise AnalysisError(
            f"segment_s must hold four cycles of {search_hz[1]:g} Hz; "
            f"use {spectra.FEWEST_CYCLES / search_hz[1]:g} s or more, not {segment_s:g}"
        )


def _band_notes(filters: EnvelopeFilters | None, band_hz: tuple[float, float]) -> tuple[str, ...]:
    if filters and filters.band_hz[0] < band_hz[0]:
        return ("the band was lowered to {:g}-{:g} Hz to suit the rate".format(*filters.band_hz),)
    if filters and filters.band_hz[1] < band_hz[1]:
        return (f"the band's top was lowered to {filters.band_hz[1]:g} Hz to suit the rate",)
    return ()


def _filters(
    source: Source, rate_hz: float, band_hz: tuple[float, float], lowpass_hz: float, order: int
) -> EnvelopeFilters | None:
    """The envelope's filters, or None if the spectrum is of the signal itself."""
    checks.require_choice("source", source, "envelope", "signal", "auto")
    if source == "signal":
        return None
    return EnvelopeFilters.design(rate_hz, df_band(rate_hz, band_hz), lowpass_hz, order)


def _grid(rate_hz: float, search_hz: tuple[float, float], grid_hz: float) -> spectra.FrequencyGrid:
    """The frequencies at which spectra are evaluated, once the search band is checked."""
    checks.require_band("search_hz", search_hz)
    checks.require_positive(grid_hz=grid_hz)
    low_hz, high_hz = search_hz
    if high_hz >= rate_hz / 2:
        raise AnalysisError(f"search_hz must end below half the rate, {rate_hz / 2:g} Hz")
    finest_hz = high_hz / _MOST_GRID_POINTS
    coarsest_hz = (high_hz - low_hz) / _FEWEST_GRID_STEPS
    if not finest_hz <= grid_hz <= coarsest_hz:
        raise AnalysisError(
            f"grid_hz must lie between {finest_hz:g} and {coarsest_hz:g} for this "
            f"search band, not {grid_hz:g}"
        )
    return spectra.FrequencyGrid(grid_hz, math.ceil(_GRID_OVER_BAND * high_hz / grid_hz) + 3)


def _guided_rates(
    samples: Floats, estimator: Estimator, filters: EnvelopeFilters
) -> Iterator[DfSegment]:
    """The rate of each interval, with the segment's spectral DF guiding the choice of peaks."""
    for index, segment in enumerate(_segments(samples, estimator)):
        if segment.df_hz is None:
            yield segment
            continue
        piece = samples[index * estimator.size : (index + 1) * estimator.size]
        peaks = intervals.guided_peaks(filters.apply(piece), estimator.rate_hz, segment.df_hz)
        yield from _rates(piece, peaks, segment.start_s, estimator)


def _rates(
    samples: Floats, peaks: Floats, offset_s: float, estimator: Estimator
) -> Iterator[DfSegment]:
    """The inverse of each interval between peaks."""
    rate_hz, highest_hz = estimator.rate_hz, estimator.search_hz[1]
    if peaks.size < 2:
        defect = checks.defect(samples, estimator.max_clipped_fraction)
        yield DfSegment(offset_s, None, defect or "fewer than two activations")
    for first, second in pairwise(peaks.tolist()):
        df_hz = rate_hz / (second - first)
        between = samples[math.floor(first) : math.ceil(second) + 1]
        reason = checks.defect(between, estimator.max_clipped_fraction)
        if not reason and df_hz > highest_hz:
            reason = f"the interval's rate is over {highest_hz:g} Hz"
        yield DfSegment(offset_s + first / rate_hz, None if reason else df_hz, reason)
