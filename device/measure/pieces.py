"""Long recordings in bounded memory: read in pieces, all channels together, in mV."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eprig.analysis.frequency.dominant import DfResult, DfSegment, dominant_frequency
from eprig.device.files import Channel, Recording
from eprig.device.measure.millivolts import read_mv
from eprig.hal.errors import InputError

Progress = Callable[[float], None]

PIECE_VALUES = 1 << 22
# For methods that need all of a channel at once.
MOST_HELD_SAMPLES = 10_000_000
MOST_HELD_VALUES = 64_000_000
SEGMENT_S = 2.0
_SETTLING_S = 2.0  # the envelope's filters have forgotten an edge by then


@dataclass(frozen=True)
class Stretch:
    """Samples `start` up to `stop` of some channels."""

    recording: Recording
    channels: tuple[Channel, ...]
    start: int
    stop: int

    def read(self, start: int, stop: int) -> NDArray[np.float64]:
        return read_mv(self.recording, self.channels, start, stop)

    def spans(self, step: int = 1, progress: Progress | None = None) -> Iterator[tuple[int, int]]:
        """Each piece is a whole number of steps, and the last also takes what is left over."""
        length, most = self.stop - self.start, _most_samples(self.channels)
        if min(step, length) > most:
            raise InputError(
                f"A segment of these channels can be {most / self.recording.rate_hz:g} s at most.",
                "Give a shorter --segment-s, or fewer channels with --channel.",
            )
        size = max(PIECE_VALUES // (step * len(self.channels)), 1) * step
        starts = range(self.start, max(self.stop - step, self.start) + 1, size)
        for first, stop in pairwise([*starts, self.stop]):
            if progress:
                progress((first - self.start) / max(length, 1))
            yield first, stop
        if progress:
            progress(1.0)

    def require_holdable(self) -> None:
        length, most = self.stop - self.start, _most_samples(self.channels)
        if length > most:
            rate_hz, count = self.recording.rate_hz, len(self.channels)
            fewer = MOST_HELD_VALUES // length if length <= MOST_HELD_SAMPLES else 0
            raise InputError(
                f"This analysis takes each channel whole, up to {MOST_HELD_SAMPLES:,} samples of "
                f"one and {MOST_HELD_VALUES:,} in all. {length / rate_hz:g} s of "
                f"{self.recording.path.name} has {length:,} and {length * count:,}.",
                f"Choose at most {_rounded_down(most / rate_hz)} s with --start-s and --end-s"
                + (f", or at most {fewer} channels with --channel." if fewer else "."),
            )

    def whole(self) -> NDArray[np.float64]:
        """(channels, samples), unless that is past the limits."""
        self.require_holdable()
        rows = np.empty((len(self.channels), self.stop - self.start))
        for first, stop in self.spans():
            rows[:, first - self.start : stop - self.start] = self.read(first, stop).T
        return rows


def part_of(progress: Progress | None, index: int, count: int) -> Progress | None:
    """The progress of one of several equal parts of the work."""
    return (lambda share: progress((index + share) / count)) if progress else None


def holdable_spans(start: int, stop: int) -> list[tuple[int, int]]:
    """The fewest equal parts in which a channel can be held."""
    count = max(math.ceil((stop - start) / MOST_HELD_SAMPLES), 1)
    return list(pairwise(start + (stop - start) * part // count for part in range(count + 1)))


def frequencies_of(
    stretch: Stretch, progress: Progress | None = None, **options: Any
) -> list[DfResult]:
    """What `dominant_frequency` gives for each whole channel, from one pass over the file."""
    rate_hz = stretch.recording.rate_hz
    options = {"segment_s": SEGMENT_S} | options
    notes = dominant_frequency([], rate_hz, **options).notes  # also refuses bad options early
    plain, spectral = options.get("method") == "plain", options.get("domain") != "time"
    if plain and not spectral:  # its drift and its threshold are those of the whole channel
        return [dominant_frequency(row, rate_hz, **options) for row in stretch.whole()]
    size = round(options["segment_s"] * rate_hz)
    # The plain method filters across segments, so a piece needs some of its neighbours.
    margin = math.ceil(_SETTLING_S * rate_hz / size) * size if plain else 0
    found: list[list[DfSegment]] = [[] for _ in stretch.channels]
    for first, stop in stretch.spans(size, progress):
        begin = max(first - margin, stretch.start)
        rows = stretch.read(begin, min(stop + margin, stretch.stop)).T
        for joined, row in zip(found, rows, strict=True):
            for segment in dominant_frequency(row.copy(), rate_hz, **options).segments:
                at = segment.start_s * rate_hz
                at = begin + (round(at) if spectral else at)
                if not margin or first <= at < stop:
                    joined.append(replace(segment, start_s=(at - stretch.start) / rate_hz))
    return [DfResult(tuple(segments), notes) for segments in found]


def _most_samples(channels: Sequence[Channel]) -> int:
    return min(MOST_HELD_SAMPLES, MOST_HELD_VALUES // len(channels))


def _rounded_down(duration_s: float) -> str:
    return f"{math.floor(duration_s * 100) / 100:.10g}"
