"""Two channels compared across the lesion."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, ClassVar

from textual.binding import Binding, BindingType

from eprig.tui.console.views.drawing.canvas import Canvas
from eprig.tui.console.views.measuring import CHANNEL_KEYS, STRETCH_KEYS, MeasuringView

if TYPE_CHECKING:
    from eprig.device.measure.views.sides import SidesFindings


class SidesView(MeasuringView["SidesFindings"]):
    """The view that compares two channels."""

    title = "Sides"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("s", "swap", "Swap sides"),
        Binding("f", "segments", "Morphology for sinus rhythm or fibrillation", show=False),
        *CHANNEL_KEYS,
        *STRETCH_KEYS,
    ]
    length_s = 16
    _a: int | None = None
    _fibrillation = False

    @property
    def pair(self) -> tuple[int, int]:
        """Channels A and B. A is the near channel until swapped, and B the chosen one."""
        a = self.source.having("near") if self._a is None else self._a
        a = self.source.next_electrode(-1, 1) if a is None else a
        return a, self.source.next_electrode(a, 1) if self.channel == a else self.channel

    def options(self) -> Hashable:
        return self.pair, self._fibrillation

    def measure(self, start: int, stop: int) -> SidesFindings:
        from eprig.device.measure.views import sides
        from eprig.tui.console.views.sides import panels
        from eprig.tui.console.views.sources.signals import SourceSignals

        self._draw_panels = panels.draw
        return sides.measure(
            SourceSignals(self.source), (start, stop), self.pair, self._fibrillation
        )

    def draw_found(self, canvas: Canvas, found: SidesFindings) -> None:
        box = self.draw_foot(canvas, found.span, found.notes)
        self._draw_panels(canvas, box, self.source, found)

    def action_choose(self, step: int) -> None:
        a, b = self.pair
        b = self.source.next_electrode(b, step)
        self.shared.chosen = self.source.next_electrode(b, step) if b == a else b
        self.ask()

    def action_swap(self) -> None:
        self.shared.chosen, self._a = self.pair
        self.ask()

    def action_segments(self) -> None:
        self._fibrillation = not self._fibrillation
        self.ask()
