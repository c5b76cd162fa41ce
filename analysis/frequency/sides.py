"""DF, phase and power compared between the two sides of a lesion (Abashian 2009)."""

import math
import statistics
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from eprig.analysis.frequency.dominant import (
    DfResult,
    DfSegment,
    Method,
    Source,
    dominant_frequency,
)
from eprig.analysis.signals import checks
from eprig.analysis.signals.checks import AnalysisError, Floats
from eprig.analysis.signals.filters import df_band, envelope
from eprig.analysis.signals.species import DEFAULT, Profile, species_profile

_UNMATCHED = "the other side has no interval at this time"


@dataclass(frozen=True)
class SidesSegment:
    """One segment or, in the time domain, one of A's intervals with the nearest of B's.

    The difference is B less A, and a phase is positive when B is later. `power_b_at_a` is B's
    power at A's DF over A's own there. The time domain has `phase_at_a_rad` alone, and no powers.
    """

    start_s: float
    df_a_hz: float | None
    df_b_hz: float | None
    df_difference_hz: float | None = None
    phase_at_a_rad: float | None = None
    phase_at_b_rad: float | None = None
    power_b_at_a: float | None = None
    power_a_at_b: float | None = None
    reason: str | None = None


@dataclass(frozen=True)
class SidesResult:
    """The two sides compared over time, and summarised.

    `phase_rad` is the circular mean of `phase_at_a_rad`, and `phase_locking` its length, 0-1.
    """

    segments: tuple[SidesSegment, ...]
    median_difference_hz: float | None
    phase_rad: float | None
    phase_locking: float | None
    reason: str | None
    notes: tuple[str, ...] = ()


def compare_sides(
    a: ArrayLike,
    b: ArrayLike,
    rate_hz: float,
    *,
    species: str | Profile | None = None,
    method: Method = "robust",
    domain: Literal["spectral", "time"] = "spectral",
    source: Source = "envelope",
    segment_s: float = 2.0,
    search_hz: tuple[float, float] = DEFAULT.search_hz,
    grid_hz: float = 0.019,
    band_hz: tuple[float, float] = DEFAULT.band_hz,
    lowpass_hz: float = DEFAULT.lowpass_hz,
    order: int = 3,
    max_clipped_fraction: float = 0.1,
    threshold: float = 0.25,
    min_width_ms: float = 1.0,
    settle_s: float = 0.1,
) -> SidesResult:
    """Compares two channels wherever `dominant_frequency`, with these options, gives both a DF."""
    signals = [checks.as_series(a, "a"), checks.as_series(b, "b")]
    if signals[0].size != signals[1].size:
        raise AnalysisError(f"a has {signals[0].size} samples and b {signals[1].size}")
    search_hz, band_hz, lowpass_hz = species_profile(species).unless_given(
        search_hz=search_hz, band_hz=band_hz, lowpass_hz=lowpass_hz
    )
    first, second = (
        dominant_frequency(
            each,
            rate_hz,
            method=method,
            domain=domain,
            source=source,
            segment_s=segment_s,
            search_hz=search_hz,
            grid_hz=grid_hz,
            band_hz=band_hz,
            lowpass_hz=lowpass_hz,
            order=order,
            max_clipped_fraction=max_clipped_fraction,
            threshold=threshold,
            min_width_ms=min_width_ms,
            settle_s=settle_s,
        )
        for each in signals
    )
    if domain == "time":
        return summarise_sides(tuple(_paired_intervals(first, second)), first.notes)
    if source == "auto":
        raise AnalysisError("phases need one source for both sides: 'envelope' or 'signal'")
    if source == "envelope":
        band_hz = df_band(rate_hz, band_hz)
        signals = [
            envelope(each, rate_hz, band_hz=band_hz, lowpass_hz=lowpass_hz, order=order)
            for each in signals
        ]
    size, count = round(segment_s * rate_hz), len(first.segments)
    pieces = np.array(signals)[:, : count * size].reshape(2, count, size).swapaxes(0, 1)
    paired = zip(first.segments, second.segments, pieces, strict=True)
    return summarise_sides(tuple(_spectral(*each, rate_hz) for each in paired), first.notes)


def _spectral(a: DfSegment, b: DfSegment, pair: Floats, rate_hz: float) -> SidesSegment:
    """Compare one segment of the two sides, in phase and power at each side's DF."""
    if a.df_hz is None:
        return SidesSegment(a.start_s, None, b.df_hz, reason=f"on A, {a.reason}")
    if b.df_hz is None:
        return SidesSegment(a.start_s, a.df_hz, None, reason=f"on B, {b.reason}")
    size = pair.shape[1]
    tapered = (pair - pair.mean(axis=1, keepdims=True)) * np.hanning(size + 1)[:-1]
    waves = np.exp(-2j * np.pi * np.outer(np.arange(size) / rate_hz, [a.df_hz, b.df_hz]))
    of_a, of_b = np.einsum("st,tf->sf", tapered, waves)
    phase_at_a, phase_at_b = np.angle(of_a * of_b.conj()).tolist()
    b_at_a, a_at_b = (np.abs([of_b[0] / of_a[0], of_a[1] / of_b[1]]) ** 2).tolist()
    difference_hz = b.df_hz - a.df_hz
    return SidesSegment(
        a.start_s, a.df_hz, b.df_hz, difference_hz, phase_at_a, phase_at_b, b_at_a, a_at_b
    )


def _paired_intervals(a: DfResult, b: DfResult) -> Iterator[SidesSegment]:
    """Pair each of A's intervals with the one of B's whose centre is nearest."""
    rates_hz = np.array(b.values_hz)
    centres_s = np.array([each.start_s + 0.5 / each.df_hz for each in b.segments if each.df_hz])
    for interval in a.segments:
        start_s, a_hz = interval.start_s, interval.df_hz
        if a_hz is None:
            yield SidesSegment(start_s, None, None, reason=f"on A, {interval.reason}")
            continue
        if not rates_hz.size:
            yield SidesSegment(start_s, a_hz, None, reason=f"on B, {b.reason}")
            continue
        distances_s = centres_s - (start_s + 0.5 / a_hz)
        nearest = int(np.abs(distances_s).argmin())
        b_hz = float(rates_hz[nearest])
        cycles = float(distances_s[nearest]) / ((1 / a_hz + 1 / b_hz) / 2)
        if abs(cycles) >= 1:  # the two intervals do not even touch
            yield SidesSegment(start_s, a_hz, None, reason=_UNMATCHED)
        else:
            yield SidesSegment(
                start_s, a_hz, b_hz, b_hz - a_hz, math.tau * (cycles - round(cycles))
            )


def summarise_sides(segments: tuple[SidesSegment, ...], notes: tuple[str, ...]) -> SidesResult:
    """The medians and the mean phase of these segments, which may come from several pieces."""
    differences_hz = [s.df_difference_hz for s in segments if s.df_difference_hz is not None]
    if not differences_hz:
        reasons = Counter(each.reason for each in segments).most_common(1)
        reason = reasons[0][0] if reasons else "the signal is shorter than one segment"
        return SidesResult(segments, None, None, None, reason, notes)
    phases = np.array([s.phase_at_a_rad for s in segments if s.phase_at_a_rad is not None])
    mean = np.exp(1j * phases).mean()
    if phases.size > 1:
        locking, reason = float(abs(mean)), None
    else:
        locking, reason = None, "phase locking needs at least two values"
    median_hz = statistics.median(differences_hz)
    return SidesResult(segments, median_hz, float(np.angle(mean)), locking, reason, notes)
