"""The evidence about the lesion: TED, DF, the burn, and before against after."""

from __future__ import annotations

import math
import threading
from typing import TYPE_CHECKING, ClassVar

from textual.binding import Binding, BindingType

from eprig.device.client.replies import RigStatus
from eprig.device.measure.burns import Burn
from eprig.hal.errors import EprigError
from eprig.tui.console.views.drawing.canvas import Box, Canvas, Ink
from eprig.tui.console.views.drawing.numbers import round_up
from eprig.tui.console.views.drawn import DrawnView
from eprig.tui.console.views.lesion import panels
from eprig.tui.console.views.lesion.panels import LesionFindings
from eprig.tui.console.views.measuring import CHANNEL_KEYS
from eprig.tui.console.views.sources.source import SEGMENT_S
from eprig.tui.console.views.state import SharedState
from eprig.tui.console.views.view import Look

if TYPE_CHECKING:
    from eprig.device.measure.comparison import Comparison
    from eprig.device.measure.views.lesion import Spectrum

REFRESH_S = SEGMENT_S
BURN_REFRESH_S = 0.5
CURRENT_S = 3.0
TRENDS_S = (30, 120, 600, 1800, math.inf)
SECTIONS = ("all", "ted", "df", "burn", "comparison")


class LesionView(DrawnView):
    """The view of TED, DF, the latest burn and the comparison."""

    title = "Lesion"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("z", "enlarge", "Enlarge a panel"),
        *CHANNEL_KEYS,
        Binding("left_square_bracket", "trend(-1)", "Shorter trends", False, "["),
        Binding("right_square_bracket", "trend(1)", "Longer trends", False, "]"),
        Binding("left", "burn(1)", "Earlier burn", show=False),
        Binding("right", "burn(-1)", "Later burn", show=False),
    ]

    def __init__(self, shared: SharedState, look: Look) -> None:
        super().__init__(shared, look)
        self.found: LesionFindings | None = None
        self._compared: Comparison | str = "Comparing…"
        self._comparing: threading.Thread | None = None
        self._spectrum: tuple[object, Spectrum | str] = (None, "")
        self._trend = len(TRENDS_S) - 1
        self._section = self._burns_back = 0

    @property
    def settled(self) -> bool:
        return not (self._comparing and self._comparing.is_alive()) and super().settled

    @property
    def burning(self) -> bool:
        output = self.status and self.source.live and self.status["outputs"].get("rf")
        return bool(output and output["on"])

    def show_status(self, status: RigStatus | None) -> None:
        was_burning = self.burning
        super().show_status(status)
        if self.burning != was_burning:
            self._burns_back = self._section = 0
            self.ask()

    def pause_s(self) -> float | None:
        if not self.source.live:
            return None
        pause_s = BURN_REFRESH_S if self.burning else REFRESH_S
        return 2 * pause_s if self.look.low_bandwidth else pause_s

    def fetch(self) -> None:
        source, chosen = self.source, self.shared.chosen
        burns, ted_channel = source.burns(), source.ted_channel(chosen)
        df_channel = ted_channel if source.channels[chosen].is_sync else chosen
        span_s = self._span_s()
        start, stop = (round(each * source.rate_hz) for each in span_s)
        beats = source.beats(start, stop, ted_channel)
        rhythm = {at: hz for at, hz in source.rhythm(df_channel).items() if start <= at < stop}
        now, spectrum = self.shared.stretch(CURRENT_S), self._spectrum_of(df_channel)
        self.found = LesionFindings(
            span_s, now, ted_channel, beats, df_channel, rhythm, spectrum, burns
        )
        # Comparing reads whole recordings, which must not hold up a burn's readings.
        if not self.burning and not (self._comparing and self._comparing.is_alive()):
            self._comparing = threading.Thread(target=self._compare, daemon=True)
            self._comparing.start()

    def draw(self, canvas: Canvas) -> None:
        box = Box(1, 0, canvas.width - 1, canvas.height)
        if (found := self.found) is None:
            canvas.line(box, ("Measuring…", Ink.QUIET))
            return
        if not self.source.live:
            at = self.shared.clock(found.now[0])
            canvas.line(box.below(box.height - 1), (f"At {at} in {self.shared.place()}", Ink.QUIET))
            box = box._replace(height=box.height - 1)
        burn, current = self._burn(found), not self.stale
        boxes = self._lay_out(box, burn is not None)
        if "ted" in boxes:
            panels.draw_ted(canvas, boxes["ted"], self.source, found, current)
        if "df" in boxes:
            trend, spectrum = boxes["df"].columns(1, 1)
            panels.draw_trend(canvas, trend, self.source, found)
            panels.draw_spectrum(canvas, spectrum, self.source, found, current)
        if "burn" in boxes and burn:
            status = self.status if self.burning and not burn.ended and current else None
            panels.draw_burn(canvas, boxes["burn"], burn, self.source.limits, status)
        elif "burn" in boxes:
            canvas.line(boxes["burn"], ("There has been no burn.", Ink.QUIET))
        if "comparison" in boxes:
            panels.draw_comparison(canvas, boxes["comparison"], self._compared)

    def action_enlarge(self) -> None:
        self._section = (self._section + 1) % len(SECTIONS)
        self.redraw()

    def action_choose(self, step: int) -> None:
        self.shared.chosen = self.source.next_electrode(self.shared.chosen, step)
        self.ask()

    def action_trend(self, step: int) -> None:
        self._trend = min(max(self._trend + step, 0), len(TRENDS_S) - 1)
        self.ask()

    def action_burn(self, step: int) -> None:
        count = len(self.found.burns) if self.found and not self.burning else 0
        self._burns_back = max(min(self._burns_back + step, count - 1), 0)
        self.redraw()

    def _burn(self, found: LesionFindings) -> Burn | None:
        return found.burns[-1 - self._burns_back] if found.burns else None

    def _lay_out(self, box: Box, with_burn: bool) -> dict[str, Box]:
        if self._section:
            return {SECTIONS[self._section]: box._replace(width=box.width - (self._section == 1))}
        roomy = box.height >= 30
        gap = int(box.height >= 22)
        compared = panels.COMPARISON_ROWS
        if isinstance(self._compared, str):
            compared = 3
        elif self._compared.warnings:
            compared += 2 if roomy else 1
        bands = ["ted", "df"] if roomy else ["both"]
        if with_burn:
            bands.insert(0 if self.burning else len(bands), "burn")
        if self.burning and not roomy:
            compared = 0
        if box.height < 12:  # room for one band only
            bands, compared = bands[:1], 0
        rows, boxes = box.height - compared, {}
        for n, band in enumerate(bands):
            top, end = rows * n // len(bands), rows * (n + 1) // len(bands)
            boxes[band] = Box(box.x, top, box.width - (band == "ted"), end - top - gap)
        if both := boxes.pop("both", None):
            boxes["ted"], right = both.columns(3, 4)
            boxes["df"] = right._replace(width=right.width + 1)
        return boxes | ({"comparison": box.below(rows)} if compared else {})

    def _span_s(self) -> tuple[float, float]:
        source, length_s = self.source, TRENDS_S[self._trend]
        first_s, end_s = (
            (0 if source.live else source.oldest) / source.rate_hz,
            source.end / source.rate_hz,
        )
        if source.live:
            # The axis moves in steps, so that most of the chart stays as it was sent.
            step_s = round_up(max(min(length_s, end_s), 30) / 5)
            end_s = max(math.ceil(end_s / step_s) * step_s, 30)
            return max(end_s - length_s, first_s), end_s
        start_s = max(min((self.shared.at or 0) / source.rate_hz, end_s - length_s), first_s)
        return start_s, min(start_s + length_s, end_s)

    def _spectrum_of(self, channel: int) -> Spectrum | str:
        from eprig.device.measure.views.lesion import segment_spectrum
        from eprig.tui.console.views.sources.signals import SourceSignals

        source, span = self.source, self.shared.stretch(SEGMENT_S)
        size = max(round(SEGMENT_S * source.rate_hz), 1)
        # A rig's spectrum changes only when another segment is complete.
        place = span[1] // size if source.live else span
        if (key := (channel, place, source.sync)) != self._spectrum[0]:
            selection = SourceSignals(source).select(span, [channel])
            self._spectrum = key, segment_spectrum(selection, live=source.live)
        return self._spectrum[1]

    def _compare(self) -> None:
        try:
            compared = self.source.comparison()
        except EprigError as error:
            compared = error.message
        if compared != self._compared:
            self._compared = compared
            self.fetch_again()
