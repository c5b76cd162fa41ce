"""Dominant frequency (DF) and its variance."""

import math
import statistics
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from eprig.analysis.frequency import fundamental, intervals, spectra
from eprig.analysis.signals import checks
from eprig.analysis.signals.checks import AnalysisError, Floats
from eprig.analysis.signals.filters import ENVELOPE_BAND_HZ, EnvelopeFilters, df_band, remove_drift

Method = Literal["robust", "plain"]
Source = Literal["envelope", "signal"]

NOISE = "no rhythm stands out from the noise"
_BATCH_SAMPLES = 1 << 17  # keeps the work arrays small however long the record
_MOST_GRID_POINTS = 1e5
_FEWEST_GRID_STEPS = 4  # across the search band
_GRID_OVER_BAND = 1.6  # telling alternans apart takes the line at 1.5 times the highest DF


@dataclass(frozen=True, slots=True)
class DfSegment:
    """One segment or, in the time domain, one interval between activations."""

    start_s: float
    df_hz: float | None
    reason: str | None = None
    regularity: float | None = None
    organization: float | None = None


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


@dataclass(frozen=True)
class _Estimator:
    """The checked parameters of a DF measurement. `size` is a segment's length in samples."""

    rate_hz: float
    size: int
    robust: bool
    filters: EnvelopeFilters | None
    search_hz: tuple[float, float]
    grid: spectra.FrequencyGrid
    regularity_hz: float
    max_clipped_fraction: float

    def segments(self, samples: Floats) -> Iterator[tuple[DfSegment, Floats | None]]:
        """Each whole segment, with its spectrum unless it has a defect."""
        count = samples.size // self.size
        raw = samples[: count * self.size].reshape(count, self.size)
        rows = raw
        gain: Floats | float = 1.0
        if self.filters and self.robust:
            gain = spectra.lowpass_power_gain(self.filters, self.grid)
        elif self.filters:
            rows = self.filters.apply(samples)[: raw.size].reshape(raw.shape)
        batch = max(_BATCH_SAMPLES // self.size, 1)
        for first in range(0, count, batch):
            powers, active, envelopes = self._powers(rows[first : first + batch])
            for index, (power, is_active) in enumerate(zip(powers, active, strict=True), first):
                start_s = index * self.size / self.rate_hz
                if defect := checks.defect(raw[index], self.max_clipped_fraction):
                    yield DfSegment(start_s, None, defect), None
                elif not is_active:
                    yield DfSegment(start_s, None, NOISE), power * gain
                else:
                    envelope = envelopes[index - first] if envelopes else None
                    smoothed = power * gain
                    yield self._read_df(start_s, smoothed, power, envelope), smoothed

    def _powers(self, rows: Floats) -> spectra.Powers:
        if not self.robust:
            power = spectra.hann_power(rows, self.rate_hz, self.grid)
            return spectra.Powers(power, power.sum(axis=1) > 0)
        if self.filters:
            return spectra.envelope_power(rows, self.filters, self.grid)
        return spectra.signal_power(rows, self.rate_hz, self.grid)

    def _read_df(
        self, start_s: float, power: Floats, unsmoothed: Floats, envelope: intervals.Envelope | None
    ) -> DfSegment:
        """Read one segment's DF and its two indices off its spectrum."""
        df_hz: float | None
        if self.robust:
            segment_s = self.size / self.rate_hz
            low_hz, high_hz = self.filters.band_hz if self.filters else (0.0, math.inf)
            df_hz = fundamental.fundamental_hz(
                power, unsmoothed, envelope, self.grid, self.search_hz, segment_s, high_hz - low_hz
            )
        else:
            df_hz = fundamental.highest_hz(power, self.grid, self.search_hz)
        if df_hz is None:
            return DfSegment(start_s, None, "nothing repeats within the segment")
        if df_hz <= self.search_hz[0]:
            return DfSegment(start_s, None, f"the rhythm is under {self.search_hz[0]:g} Hz")
        bins = fundamental.band_bins(self.grid, self.search_hz)
        shares = fundamental.regularity_and_organization(
            power, self.grid, bins, df_hz, self.regularity_hz
        )
        return DfSegment(start_s, df_hz, None, *shares)


def dominant_frequency(
    signal: ArrayLike,
    rate_hz: float,
    *,
    method: Method = "robust",
    domain: Literal["spectral", "time"] = "spectral",
    source: Source = "envelope",
    segment_s: float = 2.0,
    search_hz: tuple[float, float] = (1.0, 20.0),
    grid_hz: float = 0.019,
    band_hz: tuple[float, float] = ENVELOPE_BAND_HZ,
    lowpass_hz: float = 20.0,
    order: int = 3,
    regularity_hz: float = 0.75,
    max_clipped_fraction: float = 0.1,
    threshold: float = 0.25,
    min_width_ms: float = 1.0,
    settle_s: float = 0.1,
) -> DfResult:
    """The DF of each segment of round(segment_s × rate_hz) samples; a shorter tail is left out.

    "robust" finds the fundamental, withholds on noise, and judges each segment alone. "plain" is
    the published highest peak (Abashian 2009). The time domain gives one value for each interval
    between beats; `threshold`, `min_width_ms` and `settle_s` belong to its plain form.
    """
    checks.require_choice("domain", domain, "spectral", "time")
    checks.require_positive(rate_hz=rate_hz, segment_s=segment_s, regularity_hz=regularity_hz)
    checks.require_fraction(threshold=threshold, max_clipped_fraction=max_clipped_fraction)
    checks.require_not_negative(min_width_ms=min_width_ms, settle_s=settle_s)
    samples = checks.as_series(signal)
    robust = is_robust(method)
    filters = _filters(source, rate_hz, band_hz, lowpass_hz, order)
    estimator = _Estimator(
        rate_hz=rate_hz,
        size=round(segment_s * rate_hz),
        robust=robust,
        filters=filters,
        search_hz=search_hz,
        grid=_grid(rate_hz, search_hz, grid_hz),
        regularity_hz=regularity_hz,
        max_clipped_fraction=max_clipped_fraction,
    )
    if segment_s * search_hz[1] < spectra.FEWEST_CYCLES:
        raise AnalysisError(
            f"segment_s must hold four cycles of {search_hz[1]:g} Hz; "
            f"use {spectra.FEWEST_CYCLES / search_hz[1]:g} s or more, not {segment_s:g}"
        )
    notes: tuple[str, ...] = ()
    if filters and filters.band_hz[0] < band_hz[0]:
        notes = ("the band was lowered to {:g}-{:g} Hz to suit the rate".format(*filters.band_hz),)
    elif filters and filters.band_hz[1] < band_hz[1]:
        notes = (f"the band's top was lowered to {filters.band_hz[1]:g} Hz to suit the rate",)
    if domain == "spectral":
        return DfResult(tuple(segment for segment, _ in estimator.segments(samples)), notes)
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
    source: Source = "envelope",
    segment_s: float = 2.0,
    search_hz: tuple[float, float] = (1.0, 20.0),
) -> tuple[DfResult, ...]:
    """The default `dominant_frequency` of each column of (samples, channels).

    It is quicker for many short channels, such as a live array's latest segment.
    """
    checks.require_positive(rate_hz=rate_hz, segment_s=segment_s)
    table = np.asarray(signals)
    if table.ndim != 2:
        raise AnalysisError(f"signals must be (samples, channels), not of shape {table.shape}")
    size = max(round(segment_s * rate_hz), 1)
    count = table.shape[0] // size
    # Segments are judged alone, so the channels can be laid end to end.
    joined = table[: count * size].T.ravel()
    found = dominant_frequency(
        joined, rate_hz, source=source, segment_s=segment_s, search_hz=search_hz
    )
    retimed = [
        replace(segment, start_s=index % count * size / rate_hz)
        for index, segment in enumerate(found.segments)
    ]
    return tuple(
        DfResult(tuple(retimed[column * count : (column + 1) * count]), found.notes)
        for column in range(table.shape[1])
    )


def segment_spectrum(
    segment: ArrayLike,
    rate_hz: float,
    *,
    method: Method = "robust",
    source: Source = "envelope",
    search_hz: tuple[float, float] = (1.0, 20.0),
    grid_hz: float = 0.019,
    band_hz: tuple[float, float] = ENVELOPE_BAND_HZ,
    lowpass_hz: float = 20.0,
    order: int = 3,
    max_clipped_fraction: float = 0.1,
) -> Spectrum:
    """The spectrum from which `dominant_frequency` reads the DF of these samples, for display."""
    checks.require_positive(rate_hz=rate_hz)
    checks.require_fraction(max_clipped_fraction=max_clipped_fraction)
    samples = checks.as_series(segment, "segment")
    robust, grid = is_robust(method), _grid(rate_hz, search_hz, grid_hz)
    filters = _filters(source, rate_hz, band_hz, lowpass_hz, order)
    if samples.size / rate_hz * search_hz[1] < spectra.FEWEST_CYCLES:
        return Spectrum(np.empty(0), np.empty(0), None, "the segment is too short")
    estimator = _Estimator(
        rate_hz, samples.size, robust, filters, search_hz, grid, 0.0, max_clipped_fraction
    )
    result, power = next(estimator.segments(samples))
    if power is None or not power.any():
        return Spectrum(np.empty(0), np.empty(0), None, result.reason)
    bins = fundamental.band_bins(grid, search_hz)
    scaled = power[bins] / power[bins].max()
    return Spectrum(grid.frequencies_hz[bins], scaled, result.df_hz, result.reason)


def is_robust(method: Method) -> bool:
    """Check a method's name, and say whether it is the robust one."""
    checks.require_choice("method", method, "robust", "plain")
    return method == "robust"


def _filters(
    source: Source, rate_hz: float, band_hz: tuple[float, float], lowpass_hz: float, order: int
) -> EnvelopeFilters | None:
    """The envelope's filters, or None if the spectrum is of the signal itself."""
    checks.require_choice("source", source, "envelope", "signal")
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
    samples: Floats, estimator: _Estimator, filters: EnvelopeFilters
) -> Iterator[DfSegment]:
    """The rate of each interval, with the segment's spectral DF guiding the choice of peaks."""
    for index, (segment, _) in enumerate(estimator.segments(samples)):
        if segment.df_hz is None:
            yield segment
            continue
        piece = samples[index * estimator.size : (index + 1) * estimator.size]
        peaks = intervals.guided_peaks(filters.apply(piece), estimator.rate_hz, segment.df_hz)
        yield from _rates(piece, peaks, segment.start_s, estimator)


def _rates(
    samples: Floats, peaks: Floats, offset_s: float, estimator: _Estimator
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
