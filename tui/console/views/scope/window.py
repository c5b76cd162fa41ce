"""A screenful of a source, kept current by reading only what is new."""

import math
from dataclasses import dataclass

import numpy as np

from eprig.tui.console.views.sources.source import Buckets, ViewSource

REREAD_S = 0.01  # a stimulus is recognised a little after its samples arrive


@dataclass(frozen=True)
class Frame:
    """The channels and the time scale of one screenful."""

    source: ViewSource
    channels: tuple[int, ...]
    dots: int  # across the scope; each is one bucket
    bucket: int
    sync: int | None = None

    @property
    def samples(self) -> int:
        return self.dots * self.bucket


@dataclass(frozen=True)
class Window:
    """Up to `frame.dots` buckets, oldest first, that end before bucket number `end`."""

    frame: Frame
    end: int
    buckets: Buckets

    @property
    def first(self) -> int:
        return self.end - len(self.buckets.held)


def advance(frame: Frame, end: int, previous: Window | None) -> Window:
    first = max(end - frame.dots, 0)
    fresh = first
    if previous and previous.frame == frame and previous.end <= end:
        if previous.end == end:
            return previous
        fresh = max(previous.end - math.ceil(REREAD_S * frame.source.rate_hz / frame.bucket), first)
    buckets = frame.source.read(fresh * frame.bucket, end - fresh, frame.bucket, frame.channels)
    if previous and fresh > first:
        old, kept = previous.buckets, slice(first - previous.first, fresh - previous.first)
        buckets = Buckets(
            np.concatenate([old.extremes[kept], buckets.extremes]),
            np.concatenate([old.stimulated[kept], buckets.stimulated]),
            np.concatenate([old.held[kept], buckets.held]),
        )
    return Window(frame, end, buckets)
