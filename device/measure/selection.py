"""The channels and the span to measure, and how to read them in bounded memory."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

from eprig.analysis.signals.checks import Floats
from eprig.analysis.signals.species import Profile
from eprig.device.files.recording import Channel
from eprig.device.measure.earlier import EarlierResponses
from eprig.device.measure.pacing import unpaced_spans
from eprig.device.measure.signals import Signals, Span
from eprig.hal.errors import InputError

Progress = Callable[[float], None]  # takes the share done, and may raise to end the work

SEGMENT_S = 2.0  # the least that shows a rhythm, and the usual time behind one DF
PIECE_VALUES = 1 << 22
PART_S = 600.0
GROUP_VALUES = 1 << 24
MOST_HELD_SAMPLES = 10_000_000
MOST_ROWS = 1_000_000  # segments of all channels together; the results stay in memory


def no_progress(share: float) -> None:
    """Stands in where nobody watches."""


def part_of(progress: Progress, index: int, count: int) -> Progress:
    """The progress of one of several equal parts of the work."""
    return lambda share: progress((index + share) / count)


@dataclass(frozen=True)
class Choice:
    """What the user named, in place of the channels' roles and the whole recording."""

    channels: Sequence[str] = ()
    stimulus: str | None = None
    start_s: float | None = None
    end_s: float | None = None
    reference: str | None = None  # a ventricular channel, whose far field is kept out of a DF


@dataclass(frozen=True)
class Selection:
    """Samples `start` up to `stop` of some channels, and the channel that shows the stimuli."""

    signals: Signals
    channels: tuple[Channel, ...]
    start: int
    stop: int
    sync: Channel | None = None
    named: bool = False  # the user chose the channels
    progress: Progress = field(default=no_progress, compare=False)
    earlier: EarlierResponses | None = field(default=None, compare=False)  # TED adds to these

    @property
    def rate_hz(self) -> float:
        return self.signals.rate_hz

    @property
    def profile(self) -> Profile:
        return self.signals.profile

    @property
    def samples(self) -> int:
        return self.stop - self.start

    @property
    def start_s(self) -> float:
        return self.start / self.rate_hz

    @property
    def end_s(self) -> float:
        return self.stop / self.rate_hz

    def during(self, start: int, stop: int) -> "Selection":
        return replace(self, start=start, stop=stop)

    def of(self, channels: Iterable[Channel]) -> "Selection":
        return replace(self, channels=tuple(channels))

    def first(self, duration_s: float) -> "Selection":
        return self.during(
            self.start, min(self.stop, self.start + round(duration_s * self.rate_hz))
        )

    def widened(self, before: int, after: int, within: Span) -> "Selection":
        """With so many more samples at each end, as far as `within` reaches."""
        return self.during(max(self.start - before, within[0]), min(self.stop + after, within[1]))

    @cached_property
    def stimuli(self) -> list[int]:
        return self.signals.stimuli(self.sync, self.start, self.stop) if self.sync else []

    @property
    def paced(self) -> bool:
        return self.paced_between(self.start, self.stop)

    def paced_between(self, start: int, stop: int) -> bool:
        """Whether a stimulus falls in a part of the span, by the sync channel or else the log."""
        if bisect_left(self.stimuli, start) < bisect_left(self.stimuli, stop):
            return True
        return any(first < stop and start < last for first, last in self._logged_pacing)

    def unpaced(self) -> list["Selection"]:
        """The stretches that hold no stimulus and are long enough to show the heart's rhythm."""
        paced = [*((onset, onset) for onset in self.stimuli), *self._logged_pacing]
        spans = unpaced_spans((self.start, self.stop), paced, self.rate_hz)
        shortest = round(SEGMENT_S * self.rate_hz)
        return [self.during(start, stop) for start, stop in spans if stop - start >= shortest]

    def read(self) -> Floats:
        """(samples, channels) in mV, all at once. For a span that is known to be short."""
        return self.signals.millivolts(self.channels, self.start, self.stop)

    def pieces(self, step: int) -> Iterator["Selection"]:
        """Short spans of whole steps, for a method that judges each step alone."""
        return self._split(PIECE_VALUES // max(len(self.channels), 1), step)

    def parts(self, step: int = 1) -> Iterator["Selection"]:
        """Spans of some minutes, for a method whose thresholds or filters need a long signal."""
        return self._split(min(round(PART_S * self.rate_hz), MOST_HELD_SAMPLES), step)

    def batches(self) -> Iterator["Selection"]:
        """The channels, as many at a time as can be read together."""
        self.require_holdable()
        size = max(GROUP_VALUES // max(self.samples, 1), 1)
        firsts = range(0, len(self.channels), size)
        for index, first in enumerate(firsts):
            progress = part_of(self.progress, index, len(firsts))
            yield replace(self, channels=self.channels[first : first + size], progress=progress)
            progress(1)

    def each_channel(self) -> Iterator[tuple[Channel, Floats]]:
        """Each channel with its signal in mV."""
        for batch in self.batches():
            columns = batch.read().T
            for done, (channel, signal) in enumerate(zip(batch.channels, columns, strict=True), 1):
                yield channel, signal.copy()
                batch.progress(done / len(columns))

    def require_holdable(self) -> None:
        """Refuse a span of which one channel cannot be held."""
        if self.samples > MOST_HELD_SAMPLES:
            most_s = math.floor(100 * MOST_HELD_SAMPLES / self.rate_hz) / 100
            raise InputError(
                f"This analysis takes each channel whole, up to {MOST_HELD_SAMPLES:,} samples. "
                f"{self.end_s - self.start_s:g} s of {self.signals.name} has {self.samples:,}.",
                f"Choose at most {most_s:.10g} s with --start-s and --end-s.",
            )

    def require_rows(self, every_s: float) -> None:
        """Refuse a span with too many results, if each channel has one so often."""
        most_s = MOST_ROWS // len(self.channels) * every_s
        if 0 < most_s < self.end_s - self.start_s:
            raise InputError(
                f"This could give over {MOST_ROWS:,} rows of results, which is the limit.",
                f"Choose at most {math.floor(most_s)} s with --start-s and --end-s, or fewer "
                "channels with --channel.",
            )

    @cached_property
    def _logged_pacing(self) -> list[Span]:
        spans = self.signals.logged_pacing(self.sync)
        return [(first, last) for first, last in spans if first < self.stop and self.start < last]

    def _split(self, most_samples: int, step: int) -> Iterator["Selection"]:
        """The fewest even spans of whole steps. The last also takes what is left over."""
        if min(step, self.samples) > MOST_HELD_SAMPLES:
            raise InputError(
                f"A segment can be {MOST_HELD_SAMPLES / self.rate_hz:g} s at most.",
                "Give a shorter one.",
            )
        steps = self.samples // step
        count = max(math.ceil(steps / max(most_samples // step, 1)), 1)
        starts = [self.start + steps * index // count * step for index in range(count)]
        for index, (start, stop) in enumerate(pairwise([*starts, self.stop])):
            progress = part_of(self.progress, index, count)
            yield replace(self, start=start, stop=stop, progress=progress)
            progress(1)


def select(
    signals: Signals, choice: Choice | None = None, roles: Sequence[str] | None = None
) -> Selection:
    """Resolve what the user named.

    With no channel named it takes every channel or, given `roles`, those that have them, and
    failing that all but the stimulus channel.
    """
    choice = choice or Choice()
    sync = signals.channel(choice.stimulus) if choice.stimulus else _sync_of(signals)
    channels = list(dict.fromkeys(map(signals.channel, choice.channels)))
    if not channels and roles is None:
        channels = list(signals.channels)
    elif not channels:
        channels = signals.having(*roles or ()) or [c for c in signals.channels if c != sync]
    return Selection(signals, tuple(channels), *_span(signals, choice), sync, bool(choice.channels))


def _sync_of(signals: Signals) -> Channel | None:
    return min(signals.having("sync"), key=lambda c: c.name.casefold() != "sync", default=None)


def _span(signals: Signals, choice: Choice) -> Span:
    oldest, end = signals.held
    if not choice.start_s and choice.end_s is None:
        return oldest, end
    start_s = choice.start_s or 0.0
    end_s = end / signals.rate_hz if choice.end_s is None else choice.end_s
    start, stop = start_s * signals.rate_hz, end_s * signals.rate_hz
    if not (math.isfinite(start + stop) and oldest <= round(start) < round(stop) <= end):
        raise InputError(
            f"{start_s:g} to {end_s:g} s is not a range within {signals.name}.",
            f"Choose --start-s below --end-s, both from 0 to {end / signals.rate_hz:.10g}.",
        )
    return round(start), round(stop)
