"""What the coupled pairs of a set of channels say about its organisation."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class BicoherencePeak:
    """One peak of the cross-bicoherence of an ordered pair of channels.

    f1 in channel `a` and f2 in channel `b` against f1 + f2 in `a`. Channels count from 0.
    """

    a: int
    b: int
    f1_hz: float
    f2_hz: float
    bicoherence: float
    strength: float
    coupled: bool


@dataclass(frozen=True)
class Coupling:
    """The coupling found in the whole record, or in one epoch.

    `left_out` has a reason, or None, for each channel given.
    """

    start_s: float
    end_s: float
    segments: int
    left_out: tuple[str | None, ...]
    reason: str | None = None  # why the indices are absent
    pairs: tuple[BicoherencePeak, ...] = ()  # the strongest peak of each ordered pair
    coupled: tuple[BicoherencePeak, ...] = ()  # every peak that counts
    counts: tuple[tuple[float, int], ...] = ()  # a frequency in Hz, and the peaks that involve it
    dominant_hz: float | None = None
    organization_index: float | None = None
    harmonic_organization_index: float | None = None


def counts_by_frequency(coupled: Iterable[BicoherencePeak]) -> tuple[tuple[float, int], ...]:
    counts = Counter(hz for peak in coupled for hz in {peak.f1_hz, peak.f2_hz})
    return tuple(sorted(counts.items()))


def most_involved_hz(counts: Sequence[tuple[float, int]]) -> float | None:
    """The frequency that takes part in the most peaks; the lowest, if several tie."""
    return min(counts, key=lambda each: (-each[1], each[0]))[0] if counts else None


def share_of_channels(peaks: Iterable[BicoherencePeak], channels: int) -> float:
    """The share of the channels that take part in any of these peaks: the organisation index."""
    return len({channel for peak in peaks for channel in (peak.a, peak.b)}) / channels


def is_harmonic(peak: BicoherencePeak, dominant_hz: float, harmonics: int, bin_hz: float) -> bool:
    """One frequency is the dominant one, and the other is within a bin of a multiple of it."""
    if dominant_hz not in (peak.f1_hz, peak.f2_hz):
        return False
    other_hz = peak.f1_hz + peak.f2_hz - dominant_hz
    multiple = min(max(round(other_hz / dominant_hz), 1), harmonics)
    return abs(other_hz - multiple * dominant_hz) < 1.5 * bin_hz
