"""Activation, voltage, DF or ER over the electrode layout."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, ClassVar, Literal

from textual.binding import Binding, BindingType

from eprig.tui.console.views.drawing.canvas import Canvas
from eprig.tui.console.views.measuring import CANCEL_KEY, CHANNEL_KEYS, STRETCH_KEYS, MeasuringView

if TYPE_CHECKING:
    from eprig.device.measure.views.maps import MapFindings
    from eprig.tui.console.views.map.panels import HeatMap

KINDS = ("Activation", "Voltage", "DF", "ER")


class MapView(MeasuringView["MapFindings"]):
    """The view of one quantity over the electrodes."""

    title = "Map"
    heavy = True
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("m", "kind", "Next map"),
        Binding("l", "lead", "Unipolar or bipolar leads", show=False),
        CANCEL_KEY,
        *CHANNEL_KEYS,
        *STRETCH_KEYS,
    ]
    length_s = 4
    _kind = KINDS[0]
    _lead: Literal["unipolar", "bipolar"] = "unipolar"
    _heat_map: HeatMap | None = None

    @property
    def channel(self) -> int:
        mapped = self._heat_map.channels if self._heat_map else [self.shared.chosen]
        return self.shared.chosen if self.shared.chosen in mapped else mapped[0]

    def options(self) -> Hashable:
        return self._kind, self._lead, self.shared.reference

    def fetch(self) -> None:
        super().fetch()
        if self._heat_map and not self.waiting:
            self._heat_map.fit(self.area)

    def measure(self, start: int, stop: int) -> MapFindings:
        from eprig.device.measure.views import maps
        from eprig.tui.console.views.map import panels
        from eprig.tui.console.views.sources.signals import SourceSignals

        heat_map = self._heat_map = self._heat_map or panels.HeatMap(self.source.channels)
        options, kind = (self._kind, self._lead, self.shared.reference), self._kind

        def checkpoint() -> None:
            self.checkpoint(self._kind == kind)

        return maps.measure(
            SourceSignals(self.source), (start, stop), heat_map.channels, *options, checkpoint
        )

    def draw_found(self, canvas: Canvas, found: MapFindings) -> None:
        if self._heat_map:
            plain = self.look.ascii or self.app.no_color
            self._heat_map.draw(canvas, found, self.channel, plain, self._kind)
            self.draw_foot(canvas, found.span, found.notes, 2)

    def action_choose(self, step: int) -> None:
        if self._heat_map:
            mapped = self._heat_map.channels
            self.shared.chosen = mapped[(mapped.index(self.channel) + step) % len(mapped)]
            self.redraw()

    def action_kind(self) -> None:
        self._kind = KINDS[(KINDS.index(self._kind) + 1) % len(KINDS)]
        self.ask()

    def action_lead(self) -> None:
        self._lead = "bipolar" if self._lead == "unipolar" else "unipolar"
        self.ask()
