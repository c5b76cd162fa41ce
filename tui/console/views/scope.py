"""The traces: following the rig, frozen or replayed."""

import math
import textwrap
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import ClassVar

from textual.binding import BindingType

from eprig.hal.errors import EprigError
from eprig.tui.console.views import raster, scope_face, selection
from eprig.tui.console.views.canvas import Box, Canvas, Ink
from eprig.tui.console.views.desk import Desk, Selection
from eprig.tui.console.views.detector import Detector
from eprig.tui.console.views.drawn import DrawnView
from eprig.tui.console.views.scale import Scale, fit, stepped
from eprig.tui.console.views.scope_face import GUTTER
from eprig.tui.console.views.scope_keys import SCOPE_KEYS
from eprig.tui.console.views.source import Held
from eprig.tui.console.views.view import Look
from eprig.tui.console.views.window import Frame, Window, advance

FRAME_S = 0.14
LOW_BANDWIDTH_FRAME_S = 1.0
SPANS_S = (0.25, 0.5, 1, 2, 4, 8, 16, 30, 60)
SPEEDS = (0.1, 0.25, 0.5, 1, 2, 4, 8, 16)
LEAST_LANE_ROWS = 2


class Scope(DrawnView):
    title = "Scope"
    BINDINGS: ClassVar[list[BindingType]] = SCOPE_KEYS

    def __init__(self, desk: Desk, look: Look) -> None:
        super().__init__(desk, look)
        self.notice = ""
        self._span = SPANS_S.index(8 if look.low_bandwidth and self.source.live else 4)
        self._speed = SPEEDS.index(1)
        self._played_at: float | None = None
        self._active = 0
        self._fetched: tuple[Window, dict[int, list[int]], bool] | None = None
        self._fitted: Window | None = None
        self._scales: dict[int, Scale] = {}
        self._fixed: dict[int, Scale] = {}
        self._measured: tuple[Selection | None, dict[int, str]] = (None, {})
        self._errand: threading.Thread | None = None
        self._detector: Detector | None = None

    @property
    def settled(self) -> bool:
        return not (self._errand and self._errand.is_alive()) and super().settled

    @property
    def sweeping(self) -> bool:
        return self.desk.at is None or self._played_at is not None

    def pause_s(self) -> float | None:
        if self.sweeping:
            return LOW_BANDWIDTH_FRAME_S if self.look.low_bandwidth else FRAME_S
        return 1.0 if self.source.live else None

    def fetch(self) -> None:
        frame, at, sweeping = self._frame(), self.desk.at, self.sweeping
        # A rig's last bucket is still filling, but a file's never will.
        end = (math.floor if self.source.live else math.ceil)(self.source.end / frame.bucket)
        if at is not None:
            end = min(int(at) // frame.bucket + frame.dots, end)
        window = advance(frame, end, self._fetched[0] if self._fetched else None)
        span = window.first * frame.bucket, end * frame.bucket
        marks = self._detector or self.source
        self._fetched = window, marks.activations(*span, self.desk.chosen), sweeping

    def on_show(self) -> None:
        self.desk.chosen = self.desk.shown[
            self._lane()
        ]  # another view may have chosen a hidden one

    def on_fetched(self) -> None:
        if self._played_at is not None and self.desk.at is not None:
            now = time.monotonic()
            elapsed_s, self._played_at = min(now - self._played_at, 1.0), now
            self._go(self.desk.at + elapsed_s * SPEEDS[self._speed] * self.source.rate_hz)
            if self.desk.at >= self._last_place():
                self.action_newest()

    def draw(self, canvas: Canvas) -> None:
        if self._fetched is None:
            return
        window, activations, sweeping = self._fetched
        remarks = self._remarks(window, canvas.width)
        rows = max(canvas.height - 2 - len(remarks), 1)
        heights = scope_face.lane_rows(window.frame, rows)
        scales = self._fit(window, sweeping) | self._fixed
        picture = raster.draw(window, scales, heights, activations, sweeping=sweeping)
        canvas.paste(GUTTER, 0, picture.characters, picture.inks)
        scope_face.draw_gutter(canvas, window.frame, heights, scales, self._fixed, self.desk.chosen)
        scope_face.draw_axis(canvas, rows + 1, window, sweeping)
        canvas.write(0, 0, *self._mode(), most=GUTTER)
        pages = self._pages()
        if len(pages) > 1:
            canvas.write(1, rows + 1, f"pg {self._page(pages) + 1}/{len(pages)}", Ink.PLAIN)
        elif hidden := len(self.source.channels) - len(self.desk.shown):
            canvas.write(1, rows + 1, f"{hidden} hidden", Ink.QUIET, GUTTER - 1)
        if not sweeping:
            scope_face.draw_cursors(canvas, rows, window, self.desk.cursors, self._active)
        measured = self._measured[1] if self._measured[0] == self.desk.selection else {}
        for lane, index in enumerate(window.frame.channels):
            if index in measured:
                words = f" {measured[index]} "
                x = max(canvas.width - len(words), GUTTER)
                canvas.write(x, 1 + sum(heights[:lane]), words, Ink.CHOSEN)
        for row, parts in enumerate(remarks, rows + 2):
            canvas.write(0, row, " " * canvas.width)
            canvas.line(Box(1, row, canvas.width - 1, 1), *parts)

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool | None:
        if action == "stimulus_channel":
            return not self.source.live
        return super().check_action(action, parameters)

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
            self._played_at, self.desk.cursors = time.monotonic(), []
        self._changed()

    def action_speed(self, step: int) -> None:
        self._speed = min(max(self._speed + step, 0), len(SPEEDS) - 1)
        self._changed("" if self._played_at else f"Replay will run at {SPEEDS[self._speed]:g}x.")

    def action_span(self, step: int) -> None:
        before = self._frame().samples
        self._span = min(max(self._span + step, 0), len(SPANS_S) - 1)
        if self.desk.at is not None and self.desk.cursors:
            self._go(self.desk.cursors[self._active] - self._frame().samples / 2)
        elif self.desk.at is not None:
            self._go(self.desk.at + (before - self._frame().samples) * self.source.live)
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
        self._played_at, self.desk.cursors = None, []
        self.desk.at = None if self.source.live else self._last_place()
        self._changed()

    def action_choose(self, step: int) -> None:
        shown = self.desk.shown
        self.desk.chosen = shown[(self._lane() + step) % len(shown)]
        self._changed()

    def action_page(self, step: int) -> None:
        pages = self._pages()
        self.desk.chosen = pages[(self._page(pages) + step) % len(pages)][0]
        self._changed()

    def action_reorder(self, step: int) -> None:
        shown, lane = list(self.desk.shown), self._lane()
        shown.insert(max(lane + step, 0), shown.pop(lane))
        self.desk.shown = shown
        self._changed()

    def action_hide_channel(self) -> None:
        lane = self._lane()
        self.desk.show_or_hide(self.desk.shown[lane])
        self.desk.chosen = self.desk.shown[min(lane, len(self.desk.shown) - 1)]
        self._changed()

    def action_isolate(self) -> None:
        self.desk.shown = [self.desk.chosen]
        self._changed()

    def action_all_channels(self) -> None:
        self.desk.shown = list(range(len(self.source.channels)))
        self._changed()

    def action_gain(self, step: int) -> None:
        if scale := (self._scales | self._fixed).get(self.desk.chosen):
            self._fixed[self.desk.chosen] = stepped(scale, step)
        self._changed()

    def action_auto_gain(self) -> None:
        """Frees this channel's gain; if that is free already, every channel's."""
        if self._fixed.pop(self.desk.chosen, None) is None:
            self._fixed.clear()
        self._fitted = None
        self._changed()

    def action_same_gain(self) -> None:
        scales, channels = self._scales | self._fixed, self.source.channels
        if model := scales.get(self.desk.chosen):
            for index, channel in enumerate(channels):
                if channel.unit == channels[self.desk.chosen].unit:
                    self._fixed[index] = Scale(scales.get(index, model).centre, model.span)
        self._changed()

    def action_stimulus_channel(self) -> None:
        source, chosen = self.source, self.desk.chosen
        source.sync = source.having("sync") if source.sync == chosen else chosen
        name = "no channel" if source.sync is None else source.channels[source.sync].name
        self._changed(f"Stimuli are taken from {name}.")

    def action_detect(self) -> None:
        self._detector = None if self._detector else Detector(self.desk)
        marked = "the chosen channel's activations" if self._detector else "captured beats"
        self._changed(f"Marking {marked}.")

    def action_cursor(self) -> None:
        """Places the two cursors; after that, switches between them."""
        at = int(self._hold())
        span = min(self._frame().samples, self.source.end - at)
        if self.desk.cursors:
            self._active = 1 - self._active
            self._move(0, 0)
        elif span > 0:
            self.desk.cursors, self._active = [at + span // 4, at + span * 3 // 4], 0
        self._changed()

    def action_clear_cursors(self) -> None:
        self.desk.cursors = []
        self._changed()

    def action_measure(self) -> None:
        channels = self._frame().channels

        def work(stretch: Selection) -> str:
            self._measured = stretch, selection.measure(self.source, stretch, channels)
            return ""

        self._run_errand("Measuring…", work)

    def action_save(self) -> None:
        channels = list(self.desk.shown)
        self._run_errand(
            "Saving…", lambda part: f"Saved {selection.save(self.source, part, channels, Path())}"
        )

    def _run_errand(self, doing: str, work: Callable[[Selection], str]) -> None:
        def run(stretch: Selection) -> None:
            try:
                self.notice = work(stretch)
            except EprigError as error:
                self.notice = error.message
            self.fetch_again()

        if (stretch := self.desk.selection) is None:
            self._changed("Place the cursors first, with c.")
        elif self._errand and self._errand.is_alive():
            self._changed("Still at work on the last selection.")
        else:
            self._changed(doing)
            # Not a daemon: leaving the console must not cut a file short.
            self._errand = threading.Thread(target=run, args=(stretch,), daemon=False)
            self._errand.start()

    def _changed(self, notice: str = "") -> None:
        self.notice = notice
        self.ask()

    def _hold(self) -> float:
        """Stops the sweep where it stands."""
        self._played_at = None
        if self.desk.at is None:
            self.desk.at = self._last_place()
        return self.desk.at

    def _last_place(self) -> int:
        takes = self.source.takes if not self.source.live else ()
        return max(self.source.end - self._frame().samples, takes[-1].start if takes else 0)

    def _go(self, at: float) -> None:
        earliest = 0 if self.source.live else self.source.oldest
        self.desk.at = min(max(at, earliest), self._last_place())

    def _move(self, cursor_dots: int, scrolled: float) -> None:
        at, frame, cursors = self._hold(), self._frame(), list(self.desk.cursors)
        if cursors:
            moved = cursors[self._active] + cursor_dots * frame.bucket
            moved = cursors[self._active] = min(max(moved, 0), self.source.end - 1)
            self.desk.cursors = cursors
            if not at <= moved < at + frame.samples - frame.bucket:
                self._go(moved - frame.samples / 2)
        else:
            self._go(at + scrolled)
        self._changed()

    def _lane(self) -> int:
        shown = self.desk.shown
        return shown.index(self.desk.chosen) if self.desk.chosen in shown else 0

    def _pages(self) -> list[list[int]]:
        shown = self.desk.shown
        count = math.ceil(len(shown) / max((self.area.height - 2) // LEAST_LANE_ROWS, 1))
        return [
            shown[len(shown) * n // count : len(shown) * (n + 1) // count] for n in range(count)
        ]

    def _page(self, pages: list[list[int]]) -> int:
        return next((n for n, page in enumerate(pages) if self.desk.chosen in page), 0)

    def _frame(self) -> Frame:
        pages, dots = self._pages(), 2 * max(self.area.width - GUTTER - 1, 1)
        bucket = max(round(SPANS_S[self._span] * self.source.rate_hz / dots), 1)
        return Frame(self.source, tuple(pages[self._page(pages)]), dots, bucket, self.source.sync)

    def _fit(self, window: Window, sweeping: bool) -> dict[int, Scale]:
        before, dots = self._fitted, window.frame.dots
        if before is None or before.frame != window.frame:
            self._scales = fit(window, {}, tighten=True)
        elif before is not window:
            wrapped = before.end // dots != window.end // dots
            self._scales = fit(window, self._scales, tighten=wrapped or not sweeping)
        self._fitted = window
        return self._scales

    def _mode(self) -> tuple[str, int]:
        if self._played_at is not None:
            return (
                f" PLAY {SPEEDS[self._speed]:g}x ",
                Ink.CAUTION if self.source.live else Ink.CHOSEN,
            )
        if not self.source.live:
            return " STORED", Ink.QUIET
        return (" LIVE", Ink.GOOD) if self.desk.at is None else (" FROZEN ", Ink.CAUTION)

    def _remarks(self, window: Window, width: int) -> list[list[tuple[str, int]]]:
        """The rows under the axis."""
        desk, source = self.desk, self.source
        parts: list[tuple[str, int]] = []
        if cursors := desk.cursors:
            interval_ms = abs(cursors[1] - cursors[0]) * 1000 / source.rate_hz
            rate = f" ({selection.figure(1000 / interval_ms)} Hz)" if interval_ms else ""
            parts += [(f"A-B {interval_ms:.1f} ms", Ink.STRONG), (f"{rate}  ", Ink.PLAIN)]
            parts += [(f"A {desk.clock(cursors[0], 3)}  B {desk.clock(cursors[1], 3)}", Ink.PLAIN)]
            parts += [("  m measure  s save", Ink.QUIET)]
        elif desk.at is not None:
            now = min(window.end * window.frame.bucket, source.end)
            behind = f", {desk.clock(source.end - now, 0)} behind the rig"
            parts += [(f"to {desk.clock(now)}", Ink.STRONG)]
            parts += [(behind if source.live else f" of {desk.clock(source.end)}  ", Ink.PLAIN)]
            parts += [(desk.place(), Ink.PLAIN)]
        notice = self.notice or self._shortfall(window)
        lines = textwrap.wrap(notice, max(width - 2, 1))[:3]
        rows = [parts] * bool(parts) + [[(line, Ink.MARK)] for line in lines]
        return rows[: max(self.area.height - 3, 0)]

    def _shortfall(self, window: Window) -> str:
        held = window.buckets.held
        if (held == Held.OUTLINE).any():
            return "Not recorded, so only an outline is held: no measuring or saving here."
        if self.source.live and (held == Held.NOTHING).any():
            return "Dotted: not recorded, and no longer held."
        if warnings := self.source.warnings:
            return warnings[-1] + f" ({len(warnings) - 1} more: `eprig info`)" * (len(warnings) > 1)
        return ""
