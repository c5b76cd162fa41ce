"""A view of one analysis of the present stretch. The analysis is imported when first shown."""

import time
from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import ClassVar, Generic, TypeVar

from textual.binding import Binding, BindingType

from eprig.device.client.replies import RigStatus
from eprig.tui.console.views.drawing.canvas import Box, Canvas, Ink
from eprig.tui.console.views.drawn import DrawnView
from eprig.tui.console.views.state import SharedState
from eprig.tui.console.views.view import Look

Found = TypeVar("Found")

REFRESH_S = 2.0
REST_PER_WORK = 4
LENGTHS_S = (4, 8, 16, 30, 60)
RF_FIRST = "Waits while RF is armed or on."
STRETCH_KEYS: list[BindingType] = [
    Binding("left_square_bracket", "length(-1)", "Shorter stretch", False, "["),
    Binding("right_square_bracket", "length(1)", "Longer stretch", False, "]"),
    Binding("left", "step(-1)", "Half a stretch back", show=False),
    Binding("right", "step(1)", "Half a stretch on", show=False),
]
CHANNEL_KEYS: list[BindingType] = [
    Binding("up", "choose(-1)", "Previous channel", show=False),
    Binding("down", "choose(1)", "Next channel", show=False),
]
CANCEL_KEY = Binding("v", "cancelling", "Ventricular cancelling on or off", show=False)


class Abandoned(Exception):
    """The work is no longer wanted, or must make way."""


class StretchView(DrawnView):
    """Looks at the rig's latest samples, or at stored ones from where the scope stands."""

    length_s = 8

    @property
    def rf_in_use(self) -> bool:
        return bool(self.source.live and self.status and "rf" in self.status["outputs"])

    def show_status(self, status: RigStatus | None) -> None:
        was_in_use = self.rf_in_use
        super().show_status(status)
        if self.rf_in_use != was_in_use:
            self.ask()

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool | None:
        if action == "cancelling":
            return self.source.having("ventricular") is not None
        if action == "step":
            return not self.source.live
        return super().check_action(action, parameters)

    def action_length(self, step: int) -> None:
        place = LENGTHS_S.index(self.length_s) + step
        self.length_s = LENGTHS_S[min(max(place, 0), len(LENGTHS_S) - 1)]
        self.ask()

    def action_step(self, step: int) -> None:
        if not self.source.live and (recorded := self.shared.recorded):
            start, stop = self.shared.stretch(self.length_s)
            moved = min(start + step * (stop - start) // 2, recorded.stop - (stop - start))
            self.shared.at = max(moved, recorded.start)
            self.ask()

    def action_cancelling(self) -> None:
        self.shared.cancelling = not self.shared.cancelling
        self.ask()

    def draw_foot(
        self, canvas: Canvas, span: tuple[int, int], notes: Sequence[str], most_rows: int = 4
    ) -> Box:
        """Says which samples these are, under any notes. Returns the room above."""
        box = Box(1, 0, canvas.width - 2, canvas.height)
        when = (
            f"{self.shared.clock(span[0])} to {self.shared.clock(span[1])}  {self.shared.place()}"
        )
        when, words = when.rstrip() + "  ", " ".join(notes)
        if len(when) + len(words) <= box.width:
            top = max(box.height - 1, 0)
            canvas.line(box.below(top), (when, Ink.QUIET), (words, Ink.MARK))
        else:
            needed = len(words) // max(box.width - 8, 1) + 1
            note_rows = min(needed, box.height // 6, most_rows - 1)
            top = max(box.height - note_rows - 1, 0)
            canvas.paragraph(Box(box.x, top, box.width, note_rows), words, Ink.MARK)
            canvas.line(box.below(top + note_rows), (when, Ink.QUIET))
        return box._replace(height=top)


class MeasuringView(StretchView, Generic[Found]):
    """A view that measures its stretch, and draws the result.

    Its work shares the processor with the thread that confirms the operator's presence. So while RF
    is in use, a `heavy` view does nothing, and no view imports its analysis.
    """

    heavy: ClassVar[bool] = False

    def __init__(self, shared: SharedState, look: Look) -> None:
        super().__init__(shared, look)
        self.found: Found | None = None
        self._measured: Hashable = None
        self._work_s = 0.0

    def options(self) -> Hashable:
        """All that `measure` depends on, beside the stretch."""
        raise NotImplementedError

    def measure(self, start: int, stop: int) -> Found:
        """Measures a stretch. It runs off the UI thread."""
        raise NotImplementedError

    def draw_found(self, canvas: Canvas, found: Found) -> None:
        raise NotImplementedError

    @property
    def waiting(self) -> bool:
        return self.rf_in_use and (self.heavy or self.found is None)

    @property
    def channel(self) -> int:
        source, chosen = self.source, self.shared.chosen
        return source.next_electrode(chosen, 1) if source.channels[chosen].is_sync else chosen

    def pause_s(self) -> float | None:
        least_s = REFRESH_S * (2 if self.look.low_bandwidth else 1)
        return max(least_s, REST_PER_WORK * self._work_s) if self.source.live else None

    def checkpoint(self, wanted: bool = True) -> None:
        if self.waiting or not (self.showing and wanted):
            raise Abandoned

    def fetch(self) -> None:
        span = self.shared.stretch(self.length_s)
        if (wanted := (span, self.source.sync, self.options())) == self._measured:
            return
        with suppress(Abandoned):
            self.checkpoint()
            began, importing = time.thread_time(), self.found is None
            self.found, self._measured = self.measure(*span), wanted
            self._work_s = 0.0 if importing else time.thread_time() - began

    def draw(self, canvas: Canvas) -> None:
        if self.waiting or (found := self.found) is None:
            canvas.write(1, 0, RF_FIRST if self.waiting else "Measuring…", Ink.QUIET)
        else:
            self.draw_found(canvas, found)

    def action_choose(self, step: int) -> None:
        self.shared.chosen = self.source.next_electrode(self.channel, step)
        self.ask()
