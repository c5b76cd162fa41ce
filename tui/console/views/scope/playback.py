"""Where in time the scope stands: following the rig, frozen or replayed, and its cursors."""

import time

from eprig.tui.console.views.drawing.canvas import Ink
from eprig.tui.console.views.drawn import DrawnView
from eprig.tui.console.views.scope.window import Frame
from eprig.tui.console.views.state import SharedState
from eprig.tui.console.views.view import Look

FRAME_S = 0.14
LOW_BANDWIDTH_FRAME_S = 1.0
SPANS_S = (0.25, 0.5, 1, 2, 4, 8, 16, 30, 60)
SPEEDS = (0.1, 0.25, 0.5, 1, 2, 4, 8, 16)


class PlaybackView(DrawnView):
    """The part of the scope that moves in time."""

    def __init__(self, shared: SharedState, look: Look) -> None:
        super().__init__(shared, look)
        self.notice = ""
        self._span = SPANS_S.index(8 if look.low_bandwidth and self.source.live else 4)
        self._speed = SPEEDS.index(1)
        self._played_at: float | None = None
        self._active = 0

    def _frame(self) -> Frame:
        """What fits on the screen at the present span."""
        raise NotImplementedError

    @property
    def span_s(self) -> float:
        return SPANS_S[self._span]

    @property
    def sweeping(self) -> bool:
        return self.shared.at is None or self._played_at is not None

    def pause_s(self) -> float | None:
        if self.sweeping:
            return LOW_BANDWIDTH_FRAME_S if self.look.low_bandwidth else FRAME_S
        return 1.0 if self.source.live else None

    def on_fetched(self) -> None:
        if self._played_at is not None and self.shared.at is not None:
            now = time.monotonic()
            elapsed_s, self._played_at = min(now - self._played_at, 1.0), now
            self._go(self.shared.at + elapsed_s * SPEEDS[self._speed] * self.source.rate_hz)
            if self.shared.at >= self._last_place():
                self.action_newest()

    def action_freeze(self) -> None:
        if not self.source.live:
            self.action_replay()
        elif self.sweeping:
            self._hold()
            self._changed()
        else:
            self.action_newest()

    def action_replay(self) -> None:
        was_playing = self._played_at is not None
        at = self._hold()
        if not was_playing:
            if at >= self._last_place():  # with nothing ahead, it plays what went before
                self._go(at - self._frame().samples if self.source.live else self.source.oldest)
            self._played_at, self.shared.cursors = time.monotonic(), []
        self._changed()

    def action_speed(self, step: int) -> None:
        self._speed = min(max(self._speed + step, 0), len(SPEEDS) - 1)
        self._changed("" if self._played_at else f"Replay will run at {SPEEDS[self._speed]:g}x.")

    def action_span(self, step: int) -> None:
        before = self._frame().samples
        self._span = min(max(self._span + step, 0), len(SPANS_S) - 1)
        if self.shared.at is not None and self.shared.cursors:
            self._go(self.shared.cursors[self._active] - self._frame().samples / 2)
        elif self.shared.at is not None and self.source.live:  # its right edge stays
            self._go(self.shared.at + before - self._frame().samples)
        elif self.shared.at is not None:
            self._go(self.shared.at)
        self._changed()

    def action_nudge(self, step: int) -> None:
        self._move(step, self._frame().samples / 4 * step)

    def action_stride(self, step: int) -> None:
        self._move(10 * step, self._frame().samples * step)

    def action_skip(self, seconds: float) -> None:
        self._go(self._hold() + seconds * self.source.rate_hz)
        self._changed()

    def action_oldest(self) -> None:
        self._hold()
        self._go(self.source.oldest)
        self._changed()

    def action_newest(self) -> None:
        self._played_at, self.shared.cursors = None, []
        self.shared.at = None if self.source.live else self._last_place()
        self._changed()

    def action_cursor(self) -> None:
        """Places the two cursors; after that, switches between them."""
        at = int(self._hold())
        span = min(self._frame().samples, self.source.end - at)
        if self.shared.cursors:
            self._active = 1 - self._active
            self._move(0, 0)
        elif span > 0:
            self.shared.cursors, self._active = [at + span // 4, at + span * 3 // 4], 0
        self._changed()

    def action_clear_cursors(self) -> None:
        self.shared.cursors = []
        self._changed()

    def _changed(self, notice: str = "") -> None:
        self.notice = notice
        self.ask()

    def _hold(self) -> float:
        """Stops the sweep where it stands."""
        self._played_at = None
        if self.shared.at is None:
            self.shared.at = self._last_place()
        return self.shared.at

    def _last_place(self) -> int:
        recorded_spans = self.source.recorded_spans if not self.source.live else ()
        return max(
            self.source.end - self._frame().samples,
            recorded_spans[-1].start if recorded_spans else 0,
        )

    def _go(self, at: float) -> None:
        earliest = 0 if self.source.live else self.source.oldest
        self.shared.at = min(max(at, earliest), self._last_place())

    def _move(self, cursor_dots: int, scrolled: float) -> None:
        at, frame, cursors = self._hold(), self._frame(), list(self.shared.cursors)
        if cursors:
            moved = cursors[self._active] + cursor_dots * frame.bucket
            moved = cursors[self._active] = min(max(moved, 0), self.source.end - 1)
            self.shared.cursors = cursors
            if not at <= moved < at + frame.samples - frame.bucket:
                self._go(moved - frame.samples / 2)
        else:
            self._go(at + scrolled)
        self._changed()

    def _mode(self) -> tuple[str, int]:
        if self._played_at is not None:
            return (
                f" PLAY {SPEEDS[self._speed]:g}x ",
                Ink.CAUTION if self.source.live else Ink.CHOSEN,
            )
        if not self.source.live:
            return " STORED", Ink.QUIET
        return (" LIVE", Ink.GOOD) if self.shared.at is None else (" FROZEN ", Ink.CAUTION)
