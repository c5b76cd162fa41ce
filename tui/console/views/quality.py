"""Every channel's signal quality at a glance."""

from __future__ import annotations

import math
from collections import Counter
from typing import TYPE_CHECKING, ClassVar

from textual.binding import Binding, BindingType

from eprig.tui.console.views.drawing.canvas import Box, Canvas, Ink
from eprig.tui.console.views.drawing.numbers import figure
from eprig.tui.console.views.drawn import DrawnView
from eprig.tui.console.views.state import SharedState
from eprig.tui.console.views.view import Look

if TYPE_CHECKING:
    from eprig.device.measure.views.quality import Quality

JUDGED_S = 4.0
NARROWEST_CELL = 8
WIDEST_CELL = 24
SIGNS = {
    "good": ("●", Ink.GOOD),
    "flat": ("_", Ink.FAULT),
    "clipped": ("!", Ink.FAULT),
    "humming": ("~", Ink.MARK),
    "noisy": ("%", Ink.MARK),
    "gapped": ("░", Ink.FAULT),
}
HEADINGS = ("size mV", "noise mV", "hum mV", "clipped")


class QualityView(DrawnView):
    """The view of each channel's quality, where channels are put on or off the scope."""

    title = "Quality"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("up", "choose(-1)", "Previous channel", show=False),
        Binding("down", "choose(1)", "Next channel", show=False),
        Binding("left", "column(-1)", "Column to the left", show=False),
        Binding("right", "column(1)", "Column to the right", show=False),
        Binding("h", "show_or_hide", "On or off the scope"),
        Binding("g", "only_good", "Only good channels on the scope", show=False),
        Binding("i", "isolate", "Only this channel on the scope", show=False),
        Binding("H", "all_channels", "Every channel on the scope", show=False),
    ]

    def __init__(self, shared: SharedState, look: Look) -> None:
        super().__init__(shared, look)
        self.judged: dict[int, Quality] = {}
        self._stretch = (0, 0)
        self._rows = 1

    def pause_s(self) -> float | None:
        if not self.source.live:
            return None
        return JUDGED_S if self._stretch[1] else 0.5

    def fetch(self) -> None:
        from eprig.device.measure.views.quality import judge_channels
        from eprig.tui.console.views.sources.signals import SourceSignals

        span = self.shared.stretch(JUDGED_S)
        if span != self._stretch and (judged := judge_channels(SourceSignals(self.source), span)):
            self.judged, self._stretch = judged, span

    def draw(self, canvas: Canvas) -> None:
        whole, judged = Box(1, 0, canvas.width - 1, canvas.height), self.judged
        counts: Counter[str] = Counter(each.verdict for each in judged.values())
        legend = [
            (f"{sign} {counts[word]} {word}  ", ink if counts[word] else Ink.QUIET)
            for word, (sign, ink) in SIGNS.items()
        ]
        canvas.line(whole, *(legend if judged else [("Waiting for samples…", Ink.QUIET)]))
        body = Box(1, 1, whole.width, max(canvas.height - 2, 1))
        if len(self.source.channels) + 2 <= body.height and body.width >= 70:
            self._draw_table(canvas, body.below(1))
        else:
            self._draw_grid(canvas, body)
        chosen = self.shared.chosen
        found = judged.get(chosen)
        detail = self._word(chosen) + (f": {found.reason}" if found and found.reason else "")
        if chosen not in self.shared.shown:
            detail += ", off the scope"
        start, stop = map(self.shared.clock, self._stretch)
        when = f"last {JUDGED_S:g} s" if self.source.live else f"{start} to {stop}"
        canvas.line(
            whole.below(max(canvas.height - 1, 1)),
            (self.source.channels[chosen].name, Ink.STRONG),
            (f" {detail}  ", Ink.PLAIN),
            (f"{when}  {self.shared.place()}", Ink.QUIET),
        )

    def action_choose(self, step: int) -> None:
        self.shared.chosen = (self.shared.chosen + step) % len(self.source.channels)
        self.redraw()

    def action_column(self, step: int) -> None:
        if 0 <= self.shared.chosen + step * self._rows < len(self.source.channels):
            self.action_choose(step * self._rows)

    def action_show_or_hide(self) -> None:
        self.shared.show_or_hide(self.shared.chosen)
        self.redraw()

    def action_isolate(self) -> None:
        self.shared.shown = [self.shared.chosen]
        self.redraw()

    def action_only_good(self) -> None:
        everyone = range(len(self.source.channels))
        self.shared.shown = [n for n in everyone if self._word(n) in ("good", "sync")] or [
            *everyone
        ]
        self.redraw()

    def action_all_channels(self) -> None:
        self.shared.shown = list(range(len(self.source.channels)))
        self.redraw()

    def _word(self, index: int) -> str:
        if found := self.judged.get(index):
            return found.verdict
        return "sync" if self.source.channels[index].is_sync else ""

    def _draw_cell(self, canvas: Canvas, box: Box, index: int, name_width: int) -> None:
        word, name = self._word(index), self.source.channels[index].name
        sign, ink = SIGNS.get(word, ("·", Ink.QUIET))
        name_ink = Ink.PLAIN if word == "good" else ink
        if index not in self.shared.shown:
            name_ink = Ink.QUIET
        if len(name) > name_width > 2:  # an array's names differ at their ends
            name = f"…{name[1 - name_width :]}"
        canvas.write(box.x, box.y, sign, ink)
        name_ink = Ink.CHOSEN if index == self.shared.chosen else name_ink
        canvas.write(box.x + 2, box.y, name, name_ink, name_width)
        if box.width >= name_width + 11:
            canvas.write(box.x + name_width + 3, box.y, word, ink)

    def _longest_name(self) -> int:
        return max(len(channel.name) for channel in self.source.channels)

    def _draw_table(self, canvas: Canvas, box: Box) -> None:
        name_width, count = min(max(self._longest_name(), 8), 16), len(self.source.channels)
        left, pitch = box.x + name_width + 11, 2 if 2 * count + 2 <= box.height else 1
        self._rows = count
        canvas.write(left, box.y, "".join(each.rjust(10) for each in HEADINGS), Ink.QUIET)
        for index in range(count):
            row = box.below(pitch * (index + 1))
            self._draw_cell(canvas, row, index, name_width)
            if found := self.judged.get(index):
                sizes = found.size_mv, found.noise_mv, found.hum_mv
                cells = [_millivolts(each) for each in sizes]
                cells += [
                    "-" if found.clipped_fraction is None else f"{found.clipped_fraction:.1%}"
                ]
                x = canvas.write(left, row.y, "".join(each.rjust(10) for each in cells))
                if canvas.width - x > 30:
                    canvas.write(x + 3, row.y, found.reason or "", Ink.QUIET)

    def _draw_grid(self, canvas: Canvas, box: Box) -> None:
        count = len(self.source.channels)
        if box.height > 20:
            box = Box(box.x, box.y + 1, box.width, box.height - 2)
        columns = min(math.ceil(count / box.height), max(box.width // NARROWEST_CELL, 1))
        self._rows = rows = min(math.ceil(count / columns), box.height)
        width = min(box.width // columns, self._longest_name() + WIDEST_CELL)
        name_width = min(self._longest_name(), width - 3)
        first = self.shared.chosen - self.shared.chosen % (rows * columns)
        for index in range(first, min(first + rows * columns, count)):
            column, row = divmod(index - first, rows)
            cell = Box(box.x + column * width, box.y + row, width, 1)
            self._draw_cell(canvas, cell, index, name_width)
        if count > rows * columns:
            page = f" {first // (rows * columns) + 1}/{math.ceil(count / (rows * columns))} "
            canvas.write(canvas.width - len(page), 0, page, Ink.CHOSEN)


def _millivolts(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:.3f}" if value < 100 else figure(value)
