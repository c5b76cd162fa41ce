"""The traces: which channels show, at what gain, and what is measured on them."""

import math
import threading
from collections.abc import Callable
from pathlib import Path
from typing import ClassVar

from textual.binding import BindingType

from eprig.hal.errors import EprigError
from eprig.tui.console.views.drawing.canvas import Box, Canvas, Ink
from eprig.tui.console.views.scope import axes, raster, selection
from eprig.tui.console.views.scope.activation_marks import ActivationMarks
from eprig.tui.console.views.scope.axes import GUTTER
from eprig.tui.console.views.scope.keys import SCOPE_KEYS
from eprig.tui.console.views.scope.playback import PlaybackView
from eprig.tui.console.views.scope.remarks import remarks
from eprig.tui.console.views.scope.scale import Gains
from eprig.tui.console.views.scope.window import Frame, Window, advance
from eprig.tui.console.views.state import CursorSpan, SharedState
from eprig.tui.console.views.view import Look

LEAST_LANE_ROWS = 2


class Scope(PlaybackView):
    """The view of the traces."""

    title = "Scope"
    BINDINGS: ClassVar[list[BindingType]] = SCOPE_KEYS

    def __init__(self, shared: SharedState, look: Look) -> None:
        super().__init__(shared, look)
        self._fetched: tuple[Window, dict[int, list[int]], bool] | None = None
        self._gains = Gains()
        self._measured: tuple[CursorSpan | None, dict[int, str]] = (None, {})
        self._worker: threading.Thread | None = None
        self._detector: ActivationMarks | None = None

    @property
    def settled(self) -> bool:
        return not (self._worker and self._worker.is_alive()) and super().settled

    def fetch(self) -> None:
        frame, at, sweeping = self._frame(), self.shared.at, self.sweeping
        # A rig's last bucket is still filling, but a file's never will.
        end = (math.floor if self.source.live else math.ceil)(self.source.end / frame.bucket)
        if at is not None:
            end = min(int(at) // frame.bucket + frame.dots, end)
        window = advance(frame, end, self._fetched[0] if self._fetched else None)
        span = window.first * frame.bucket, end * frame.bucket
        marks = self._detector or self.source
        self._fetched = window, marks.activations(*span, self.shared.chosen), sweeping

    def on_show(self) -> None:
        # Another view may have chosen a hidden channel.
        self.shared.chosen = self.shared.shown[self._lane()]

    def draw(self, canvas: Canvas) -> None:
        if self._fetched is None:
            return
        window, activations, sweeping = self._fetched
        notes = remarks(self.shared, window, self.notice, self.area)
        rows = max(canvas.height - 2 - len(notes), 1)
        heights = axes.lane_rows(window.frame, rows)
        self._gains.follow(window, sweeping)
        scales, fixed = self._gains.scales, self._gains.fixed
        picture = raster.draw(window, scales, heights, activations, sweeping=sweeping)
        canvas.paste(GUTTER, 0, picture.characters, picture.inks)
        axes.draw_gutter(canvas, window.frame, heights, scales, fixed, self.shared.chosen)
        axes.draw_axis(canvas, rows + 1, window, sweeping)
        canvas.write(0, 0, *self._mode(), most=GUTTER)
        pages = self._pages()
        if len(pages) > 1:
            canvas.write(1, rows + 1, f"pg {self._page(pages) + 1}/{len(pages)}", Ink.PLAIN)
        elif hidden := len(self.source.channels) - len(self.shared.shown):
            canvas.write(1, rows + 1, f"{hidden} hidden", Ink.QUIET, GUTTER - 1)
        if not sweeping:
            axes.draw_cursors(canvas, rows, window, self.shared.cursors, self._active)
        measured = self._measured[1] if self._measured[0] == self.shared.selection else {}
        for lane, index in enumerate(window.frame.channels):
            if index in measured:
                words = f" {measured[index]} "
                x = max(canvas.width - len(words), GUTTER)
                canvas.write(x, 1 + sum(heights[:lane]), words, Ink.CHOSEN)
        for row, parts in enumerate(notes, rows + 2):
            canvas.write(0, row, " " * canvas.width)
            canvas.line(Box(1, row, canvas.width - 1, 1), *parts)

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool | None:
        if action == "stimulus_channel":
            return not self.source.live
        return super().check_action(action, parameters)

    def action_choose(self, step: int) -> None:
        shown = self.shared.shown
        self.shared.chosen = shown[(self._lane() + step) % len(shown)]
        self._changed()

    def action_page(self, step: int) -> None:
        pages = self._pages()
        self.shared.chosen = pages[(self._page(pages) + step) % len(pages)][0]
        self._changed()

    def action_reorder(self, step: int) -> None:
        shown, lane = list(self.shared.shown), self._lane()
        shown.insert(max(lane + step, 0), shown.pop(lane))
        self.shared.shown = shown
        self._changed()

    def action_hide_channel(self) -> None:
        lane = self._lane()
        self.shared.show_or_hide(self.shared.shown[lane])
        self.shared.chosen = self.shared.shown[min(lane, len(self.shared.shown) - 1)]
        self._changed()

    def action_isolate(self) -> None:
        self.shared.shown = [self.shared.chosen]
        self._changed()

    def action_all_channels(self) -> None:
        self.shared.shown = list(range(len(self.source.channels)))
        self._changed()

    def action_gain(self, step: int) -> None:
        self._gains.step(self.shared.chosen, step)
        self._changed()

    def action_auto_gain(self) -> None:
        self._gains.free(self.shared.chosen)
        self._changed()

    def action_same_gain(self) -> None:
        chosen, channels = self.shared.chosen, self.source.channels
        alike = [n for n, each in enumerate(channels) if each.unit == channels[chosen].unit]
        self._gains.copy(chosen, alike)
        self._changed()

    def action_stimulus_channel(self) -> None:
        source, chosen = self.source, self.shared.chosen
        source.sync = source.having("sync") if source.sync == chosen else chosen
        name = "no channel" if source.sync is None else source.channels[source.sync].name
        self._changed(f"Stimuli are taken from {name}.")

    def action_detect(self) -> None:
        self._detector = None if self._detector else ActivationMarks(self.shared)
        marked = "the chosen channel's activations" if self._detector else "captured beats"
        self._changed(f"Marking {marked}.")

    def action_measure(self) -> None:
        channels = self._frame().channels

        def work(stretch: CursorSpan) -> str:
            self._measured = stretch, selection.measure(self.source, stretch, channels)
            return ""

        self._work_on_selection("Measuring…", work)

    def action_save(self) -> None:
        channels = list(self.shared.shown)
        self._work_on_selection(
            "Saving…", lambda part: f"Saved {selection.save(self.source, part, channels, Path())}"
        )

    def _work_on_selection(self, doing: str, work: Callable[[CursorSpan], str]) -> None:
        def run(stretch: CursorSpan) -> None:
            try:
                self.notice = work(stretch)
            except EprigError as error:
                self.notice = error.message
            # A dead thread would leave "Saving…" standing, as if the file were on its way.
            except Exception as error:  # noqa: BLE001
                self.notice = f"That failed: {error!r}"
            self.fetch_again()

        if (stretch := self.shared.selection) is None:
            self._changed("Place the cursors first, with c.")
        elif self._worker and self._worker.is_alive():
            self._changed("Still at work on the last selection.")
        else:
            self._changed(doing)
            # Not a daemon: leaving the console must not cut a file short.
            self._worker = threading.Thread(target=run, args=(stretch,), daemon=False)
            self._worker.start()

    def _lane(self) -> int:
        shown = self.shared.shown
        return shown.index(self.shared.chosen) if self.shared.chosen in shown else 0

    def _pages(self) -> list[list[int]]:
        shown = self.shared.shown
        count = math.ceil(len(shown) / max((self.area.height - 2) // LEAST_LANE_ROWS, 1))
        return [
            shown[len(shown) * n // count : len(shown) * (n + 1) // count] for n in range(count)
        ]

    def _page(self, pages: list[list[int]]) -> int:
        return next((n for n, page in enumerate(pages) if self.shared.chosen in page), 0)

    def _frame(self) -> Frame:
        pages, dots = self._pages(), 2 * max(self.area.width - GUTTER - 1, 1)
        bucket = max(round(self.span_s * self.source.rate_hz / dots), 1)
        return Frame(self.source, tuple(pages[self._page(pages)]), dots, bucket, self.source.sync)
