"""One channel's rhythm: activations, intervals, the Lorenz plot and two spectra."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, ClassVar

from textual.binding import Binding, BindingType

from eprig.tui.console.views.drawing.canvas import Canvas
from eprig.tui.console.views.measuring import CANCEL_KEY, CHANNEL_KEYS, STRETCH_KEYS, MeasuringView

if TYPE_CHECKING:
    from eprig.device.measure.views.rhythm import RhythmFindings


class RhythmView(MeasuringView["RhythmFindings"]):
    """The view of the chosen channel's unpaced rhythm."""

    title = "Rhythm"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("z", "enlarge", "Enlarge a panel"),
        CANCEL_KEY,
        *CHANNEL_KEYS,
        *STRETCH_KEYS,
    ]
    _enlarged = 0

    def options(self) -> Hashable:
        return self.channel, self.shared.reference

    def measure(self, start: int, stop: int) -> RhythmFindings:
        # The panels are imported here too, since the UI thread must not wait for an import.
        from eprig.device.measure.views import rhythm
        from eprig.tui.console.views.rhythm import panels
        from eprig.tui.console.views.sources.signals import SourceSignals

        self._draw_panels = panels.draw
        return rhythm.measure(
            SourceSignals(self.source), (start, stop), self.channel, self.shared.reference
        )

    def draw_found(self, canvas: Canvas, found: RhythmFindings) -> None:
        box = self.draw_foot(canvas, found.span, found.notes)
        self._draw_panels(canvas, box, self.source, found, self._enlarged)

    def action_enlarge(self) -> None:
        self._enlarged += 1
        self.redraw()
