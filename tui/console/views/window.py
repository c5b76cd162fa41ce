"""The latest screenful of a source, kept current by reading only what is new."""

import math
from dataclasses import dataclass

import numpy as np

from eprig.tui.console.views.source import Buckets, SampleSource

REREAD_S = 0.01  # a stimulus is recognised a little after its samples arrive


@dataclass(frozen=True)
class View:
    source: SampleSource
    channels: tuple[int, ...]
    dots: int  # across the scope; each is one bucket
    bucket: int

    @property
    def span_s(self) -> float:
        return self.dots * self.bucket / self.source.rate_hz


@dataclass(frozen=True)
class Window:
    """Up to `view.dots` buckets, oldest first, that end before bucket number `end`."""

    view: View
    end: int
    buckets: Buckets


def advance(view: View, previous: Window | None) -> Window:
    end = view.source.position() // view.bucket
    first = max(end - view.dots, 0)
    fresh = first
    if previous and previous.view == view and previous.end <= end:
        if previous.end == end:
            return previous
        fresh = max(previous.end - math.ceil(REREAD_S * view.source.rate_hz / view.bucket), first)
    buckets = view.source.read(fresh * view.bucket, end - fresh, view.bucket, view.channels)
    if previous and fresh > first:
        old = previous.buckets
        origin = previous.end - len(old.stimulated)
        kept = slice(first - origin, fresh - origin)
        buckets = Buckets(
            np.concatenate([old.extremes[kept], buckets.extremes]),
            np.concatenate([old.stimulated[kept], buckets.stimulated]),
        )
    return Window(view, end, buckets)
