"""A view that fetches on a thread and draws on a canvas, and does neither while hidden."""

import threading
from contextlib import suppress
from typing import ClassVar

import numpy as np
from textual import message
from textual.binding import Binding, BindingType

from eprig.device.client.replies import RigStatus
from eprig.hal.errors import EprigError
from eprig.tui.console.views.drawing.canvas import TILE_COLUMNS, Box, Canvas, Ink
from eprig.tui.console.views.drawing.tile import Tile
from eprig.tui.console.views.state import SharedState
from eprig.tui.console.views.view import Look, View

RETRY_S = 0.5


class Fetched(message.Message, bubble=False):
    """Tells the UI thread that a fetch has ended."""


class DrawnView(View):
    """A view that a subclass gives `fetch`, `draw` and `pause_s`.

    `fetch` leaves its results in attributes, so nothing queues behind a stalled terminal.
    """

    DEFAULT_CSS = "DrawnView { layout: horizontal; }"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("right_curly_bracket", "recording(1)", "Next recording", key_display="}"),
        Binding("left_curly_bracket", "recording(-1)", "Previous recording", False, "{"),
    ]

    def __init__(self, shared: SharedState, look: Look) -> None:
        super().__init__()
        self.shared, self.source, self.look = shared, shared.source, look
        self.canvas = Canvas(0, 0)
        self.area = Box(0, 0, 0, 0)
        self.status: RigStatus | None = None
        self._silent = False
        self.trouble: str | None = None
        self._tiles: list[Tile] = []
        self._asked, self._answered, self._drawn = 1, 0, 0
        self.showing = self._leaving = self._posted = False
        self._wake = threading.Event()
        self._fetcher = threading.Thread(target=self._keep_fetching, name=self.title, daemon=True)

    def fetch(self) -> None:
        """Gets what `draw` needs. It runs off the UI thread."""
        raise NotImplementedError

    def draw(self, canvas: Canvas) -> None:
        raise NotImplementedError

    def pause_s(self) -> float | None:
        """How long to wait between fetches; None to wait for `ask`."""
        raise NotImplementedError

    @property
    def stale(self) -> bool:
        return self.source.live and (self._silent or self.trouble is not None)

    @property
    def settled(self) -> bool:
        """Whether the screen answers all that was asked."""
        return self._drawn == self._asked

    def show_status(self, status: RigStatus | None) -> None:
        self.status, was_silent = status, self._silent
        self._silent = self.is_silent(status)
        if self._silent != was_silent:
            self.redraw()

    def is_silent(self, status: RigStatus | None) -> bool:
        return status is None or bool(status["failures"]["daq"])

    def ask(self) -> None:
        """Fetches and redraws, after a change to what is wanted."""
        self.fetch_again()
        self.redraw()

    def fetch_again(self) -> None:
        """Asks for another fetch. Any thread may call this."""
        self._asked += 1
        self._wake.set()

    def redraw(self) -> None:
        if not self.showing:
            return
        canvas, before = Canvas(self.area.width, self.area.height), self.canvas
        self.draw(canvas)
        if self.stale:
            canvas.inks[:] = Ink.STALE
            canvas.write(0, 0, " STALE ".ljust(10), Ink.CAUTION)
        if self.trouble and not (self.stale and self._silent):  # the shell explains a silence
            canvas.write(0, canvas.height - 1, f" {self.trouble}".ljust(canvas.width), Ink.CAUTION)
        if self.look.ascii:
            canvas.make_ascii()
        changed = None
        if canvas.inks.shape == before.inks.shape:
            changed = (canvas.characters != before.characters) | (canvas.inks != before.inks)
        while len(self._tiles) * TILE_COLUMNS < canvas.width:
            self._tiles.append(Tile(len(self._tiles) * TILE_COLUMNS))
            self.mount(self._tiles[-1])
        touched = range(len(self._tiles))
        if changed is not None:
            touched = np.unique(np.flatnonzero(changed.any(0)) // TILE_COLUMNS).tolist()
        for index in touched:
            self._tiles[index].paint(canvas, changed)
        self.canvas = canvas

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool | None:
        return action != "recording" or (
            not self.source.live and len(self.source.recorded_spans) > 1
        )

    def action_recording(self, step: int) -> None:
        self.shared.step_recording(step)
        self.ask()

    def on_unmount(self) -> None:
        # No waiting for the thread, which may be stuck on a frozen controller.
        self._leaving, self.showing = True, False
        self._wake.set()

    def on_show(self) -> None:
        self.showing = True
        if self._fetcher.ident is None:
            self._fetcher.start()
        self.on_resize()

    def on_hide(self) -> None:
        self.showing = False

    def on_resize(self) -> None:
        self.area = Box(0, 0, *self.size)
        self.ask()

    def on_fetched(self) -> None:
        self._posted, answered = False, self._answered
        self.redraw()
        self._drawn = answered

    def _keep_fetching(self) -> None:
        while not self._leaving:
            self._wake.clear()
            if not self.showing:
                if not self._leaving:
                    self._wake.wait()
                continue
            asked = self._asked
            try:
                self.source.update()
                self.fetch()
                self.trouble = None
            except EprigError as error:
                self.trouble = error.message
            # A dead thread would leave old data looking current.
            except Exception as error:  # noqa: BLE001
                self.trouble = f"This view failed: {error!r}"
            self._answered = asked
            if not self._posted:
                self._posted = True
                with suppress(RuntimeError):  # the app has just ended
                    self.post_message(Fetched())
            self._wake.wait(RETRY_S if self.stale else self.pause_s())
        self.source.close()
