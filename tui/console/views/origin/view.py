"""The Origin view's state and keys. Its analysis and panels are imported when first shown."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, ClassVar

from textual.actions import parse
from textual.binding import BindingType

from eprig.hal.errors import EprigError
from eprig.tui.console.views.drawing.canvas import Box, Canvas, Ink
from eprig.tui.console.views.measuring import RF_FIRST, StretchView
from eprig.tui.console.views.origin import keys
from eprig.tui.console.views.origin.guidance_client import GuidanceClient
from eprig.tui.console.views.origin.keys import GUIDE, MEASURES, PAGES, PATH, SET_UP
from eprig.tui.console.views.origin.projection import Camera
from eprig.tui.console.views.sources.source import ViewSource
from eprig.tui.console.views.state import SharedState
from eprig.tui.console.views.view import Look

if TYPE_CHECKING:
    from eprig.tui.console.views.origin.guide_panel import GuideReadings
    from eprig.tui.console.views.origin.state import OriginState

LEAST_LEADS = 12
STRIDES_MM = (0.2, 0.5, 1.0, 2.0, 5.0)
NOTICE_S = 6.0
IDLE_S = 1.0


def has_body_leads(source: ViewSource) -> bool:
    placed = sum(each.position_mm is not None for each in source.channels)
    return source.torso_rig is not None or (source.placed_by_file and placed >= LEAST_LEADS)


class OriginView(StretchView):
    """The view that finds a beat's origin, and guides a catheter to it.

    Like the other analyses, it neither imports nor fits while RF is in use.
    """

    title = "Origin"
    BINDINGS: ClassVar[list[BindingType]] = [*keys.ORIGIN_KEYS]

    def __init__(
        self, shared: SharedState, look: Look, guidance_client: GuidanceClient | None
    ) -> None:
        super().__init__(shared, look)
        self._client = guidance_client
        self._pages = PAGES if guidance_client else PAGES[:-1]
        self.page = SET_UP
        self.state: OriginState | None = None
        self.guide: GuideReadings | None = None
        self._cameras = {SET_UP: Camera(), PATH: Camera(), GUIDE: Camera(tilt_deg=0)}
        self._close = False
        self._stride_mm = 2.0
        self._notice = "", Ink.PLAIN, 0.0

    @property
    def keyed(self) -> bool:
        """Whether keys move the catheter."""
        return bool(self._client and self.source.simulated and self.may_command)

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool | None:
        if self.page not in keys.PAGES_OF_ACTION.get(action, PAGES):
            return False
        if action in ("move", "stride", "induce"):
            return self.keyed
        return super().check_action(action, parameters)

    def take_key(self, key: str) -> bool:
        """Acts on every key at once, since its meaning depends on the page that others chose."""
        actions = [parse(each.action) for each in keys.ORIGIN_KEYS if key in each.key.split(",")]
        for _, action, parameters in actions:
            if self.check_action(action, parameters):
                getattr(self, f"action_{action}")(*parameters)
                break
        return bool(actions)

    def pause_s(self) -> float | None:
        if self.page == GUIDE:
            return 0.0  # the controller holds its answer until there is news
        return IDLE_S if self._notice[0] or (self.state and self.state.retrying) else None

    def fetch(self) -> None:
        if time.monotonic() > self._notice[2]:
            self._notice = "", Ink.PLAIN, 0.0
        if self.page == GUIDE and self._client:
            from eprig.tui.console.views.origin.guide_panel import GuideReadings

            reply = self._client.guidance(self.guide.reply["revision"] if self.guide else None)
            self.source.update()
            self.guide = GuideReadings(reply, self.source.end, self.source.rate_hz)
        elif not self.rf_in_use:
            from eprig.tui.console.views.origin.state import OriginState

            self.state = self.state or OriginState(self.shared)
            if news := self.state.work():
                self._tell(news, Ink.CAUTION)

    def on_unmount(self) -> None:
        if self._client:
            self._client.close()

    def draw(self, canvas: Canvas) -> None:
        whole = Box(1, 0, canvas.width - 2, canvas.height)
        box = whole._replace(height=whole.height - self._draw_foot(canvas, whole)).below(1)
        names = [
            (f" {page} ", Ink.CHOSEN if page == self.page else Ink.QUIET) for page in self._pages
        ]
        state = self.state
        subject = self.guide if self.page == GUIDE else state
        caption = subject.caption() if subject else ""
        canvas.line(whole, *names, (f" {caption}", Ink.PLAIN))
        camera = self._cameras.get(self.page, Camera())
        if self.page == GUIDE and (guide := self.guide):
            from eprig.tui.console.views.origin.guide_panel import draw_guide

            draw_guide(canvas, box, guide, camera, self.keyed)
        elif self.page != GUIDE and state and not (self.rf_in_use and state.busy):
            state.draw(canvas, box, self.page, camera, self._close)
        else:
            waits = self.rf_in_use and self.page != GUIDE
            canvas.line(box, (RF_FIRST if waits else "Measuring…", Ink.QUIET))

    def _draw_foot(self, canvas: Canvas, whole: Box) -> int:
        """Draws a notice, or else the page's keys. Returns the rows used."""
        words, ink, _ = self._notice
        if words:
            rows = 1 + (len(words) > whole.width)
            canvas.paragraph(whole.below(max(whole.height - rows, 0)), words, ink)
            return rows
        store = subject = move = ""
        if self.may_command:
            subject = "e subject  "
        if self.may_command and self._client:
            store = "Enter target  "
        if self.keyed:
            move = f"arrows f b move the tip {self._stride_mm:g} mm  [ ] step  I induce  "
        hints = {
            SET_UP: f"s torso  {subject}b [ ] beat  B baseline  ↑↓ lead",
            PATH: f"←→ step  x exit  {store}hjkl turn  +- zoom  z close",
            MEASURES: f"←→ step  x exit  {store}↑↓ lead  b [ ] beat",
            GUIDE: f"{move}hjkl turn",
        }
        canvas.line(whole.below(whole.height - 1), (f"m page  {hints[self.page]}", Ink.QUIET))
        return 1

    def _tell(self, words: str, ink: Ink = Ink.MARK) -> None:
        self._notice = words, ink, time.monotonic() + NOTICE_S

    def _send(self, work: Callable[[], str | None]) -> None:
        """Does a request on a thread, so that neither the keys nor the guidance wait for it."""

        def attempt() -> None:
            try:
                self._tell(work() or "", Ink.GOOD)
            except EprigError as error:
                self._tell(f"{error.message} {error.remedy}".strip(), Ink.CAUTION)
            self.fetch_again()

        threading.Thread(target=attempt, name="origin request", daemon=True).start()

    def _change(self, change: Callable[[OriginState], object]) -> None:
        if self.state:
            self._tell("")
            change(self.state)
            self.ask()

    def action_page(self, step: int) -> None:
        self.page = self._pages[(self._pages.index(self.page) + step) % len(self._pages)]
        self.ask()

    def action_turn(self, turns: int, tilts: int) -> None:
        self._cameras[self.page] = self._cameras[self.page].turned(turns, tilts)
        self.redraw()

    def action_zoom(self, steps: int) -> None:
        self._cameras[self.page] = self._cameras[self.page].zoomed(steps)
        self.redraw()

    def action_close_up(self) -> None:
        camera = self._cameras[PATH]
        self._close, self._cameras[PATH] = not self._close, camera.zoomed(-camera.zoom_steps)
        self.redraw()

    def action_sample(self, step: int) -> None:
        self._change(lambda state: state.step_sample(step))

    def action_suggested(self) -> None:
        self._change(lambda state: state.step_sample(None))

    def action_lead(self, step: int) -> None:
        self._change(lambda state: state.step_lead(step))

    def action_beat(self, step: int) -> None:
        self._change(lambda state: state.step_beat(step))

    def action_baseline(self) -> None:
        self._change(lambda state: state.next_method())

    def action_torso(self) -> None:
        if self.state and self.open_dialog:
            self.open_dialog(self.state.torso_form(self.ask))

    def action_accept(self) -> None:
        if self._client is None:
            self._tell("Stored data is never changed. Only a running rig stores a target.")
        elif not self.may_command:
            self._tell("This console only watches, so it cannot store a target.")
        elif self.rf_in_use:
            self._tell("The target cannot change while RF is armed or on.")
        elif self.state and not self.state.busy and (request := self.state.target_request()):
            self._tell("Storing the target…")
            self._send(partial(_store, self._client, request))
        self.ask()

    def action_move(self, axis: int, way: int) -> None:
        if self._client:
            by_mm = [0.0, 0.0, 0.0]
            by_mm[axis] = way * self._stride_mm
            self._send(partial(self._client.move_catheter, by_mm))

    def action_stride(self, step: int) -> None:
        place = STRIDES_MM.index(self._stride_mm) + step
        self._stride_mm = STRIDES_MM[min(max(place, 0), len(STRIDES_MM) - 1)]
        self._tell("")
        self.redraw()

    def action_induce(self) -> None:
        if guidance_client := self._client:
            answers = ("The tachycardia cannot be induced.", "The tachycardia runs.")
            self._send(lambda: answers[guidance_client.induce()])


def _store(guidance_client: GuidanceClient, request: dict[str, object]) -> str:
    target = guidance_client.call("target", **request)["target"]
    if target is None or target["position_mm"] is None:
        raise EprigError("The controller stored no target.")
    place = ", ".join(f"{each:.1f}" for each in target["position_mm"])
    return f"The target is stored, at ({place}) mm. The Guide page leads to it."
