"""What the views of one console share."""

from dataclasses import dataclass

from eprig.tui.console.views.drawing.numbers import clock
from eprig.tui.console.views.sources.source import RecordedSpan, ViewSource


@dataclass(frozen=True)
class CursorSpan:
    """The samples from one cursor to the other, both included."""

    start: int
    stop: int


class SharedState:
    """The channels, the place in time and the cursors, which all views share.

    `at` is the sample at the scope's left edge, or None while it follows a running rig.
    """

    def __init__(self, source: ViewSource) -> None:
        self.source = source
        self.shown = list(range(len(source.channels)))
        self.chosen = source.ted_channel(0)
        self.at: float | None = None if source.live else source.oldest
        self.cursors: list[int] = []
        self.cancelling = True

    @property
    def reference(self) -> int | None:
        """The ventricular channel, if its far field is to be cancelled."""
        return self.source.having("ventricular") if self.cancelling else None

    @property
    def selection(self) -> CursorSpan | None:
        cursors = list(self.cursors)
        return CursorSpan(min(cursors), max(cursors) + 1) if cursors else None

    @property
    def recorded(self) -> RecordedSpan | None:
        """The stored recording that the scope is in, or last passed."""
        begun = [
            recorded for recorded in self.source.recorded_spans if recorded.start <= (self.at or 0)
        ]
        return begun[-1] if begun else next(iter(self.source.recorded_spans), None)

    def stretch(self, seconds: float) -> tuple[int, int]:
        """The span that views measure: a rig's latest samples, or stored ones at the scope."""
        size, end = round(seconds * self.source.rate_hz), self.source.end
        if self.source.live or (recorded := self.recorded) is None:
            return max(end - size, 0), end
        start = max(min(int(self.at or 0), recorded.stop - size), recorded.start)
        return start, min(start + size, recorded.stop)

    def step_recording(self, step: int) -> None:
        starts, at = sorted(recorded.start for recorded in self.source.recorded_spans), self.at or 0
        beyond = [start for start in starts[::step] if (start - at) * step > 0]
        if beyond:
            self.at, self.cursors = beyond[0], []

    def show_or_hide(self, channel: int) -> None:
        """Puts a channel on or off the scope. The last one there stays."""
        if channel not in self.shown:
            self.shown = [*self.shown, channel]
        elif len(self.shown) > 1:
            self.shown = [index for index in self.shown if index != channel]

    def clock(self, sample: float, decimals: int = 1) -> str:
        return clock(sample / self.source.rate_hz, decimals)

    def place(self) -> str:
        """Names the stored recording in view."""
        if self.source.live or (recorded := self.recorded) is None:
            return ""
        spans = self.source.recorded_spans
        if len(spans) == 1:
            return recorded.label
        return f"{recorded.label} ({spans.index(recorded) + 1} of {len(spans)})"
