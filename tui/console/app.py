"""Lays the screen out, and copies onto it whatever the background threads last heard."""

import time

from rich.text import Text
from textual.app import App, ComposeResult
from textual.binding import Binding
from textual.containers import Horizontal
from textual.driver import Driver

from eprig.device.home import Home
from eprig.tui.console import readouts
from eprig.tui.console.label import Label, one_line
from eprig.tui.console.live import Watch
from eprig.tui.console.meter import Meter
from eprig.tui.console.poller import Poller
from eprig.tui.console.stop_key import KEYS, Stopper, with_stop_key
from eprig.tui.console.views.scope import FRAME_S, Scope

STATUS_S = 0.15


class ConsoleApp(App[None]):
    TITLE = "eprig"
    CSS_PATH = "console.tcss"
    ENABLE_COMMAND_PALETTE = False
    ALLOW_SELECT = False
    HORIZONTAL_BREAKPOINTS = [(0, "-narrow"), (120, "-wide")]  # noqa: RUF012
    VERTICAL_BREAKPOINTS = [(0, "-short"), (14, "-medium"), (36, "-tall")]  # noqa: RUF012
    BINDINGS = [  # noqa: RUF012
        # For keys that do not come through a terminal; `with_stop_key` takes those that do.
        Binding(",".join(KEYS), "stop", priority=True),
        Binding("q", "quit"),
    ]

    def __init__(self, home: Home) -> None:
        self._stopper = Stopper(home)
        super().__init__(ansi_color=True)
        self.theme = "ansi-dark"
        self._rig_watch = Watch(home)
        self._poller = Poller(self._rig_watch.poll, STATUS_S, self._rig_watch.close)
        self._scope = Scope()
        self._headline, self._alerts = Label(id="headline"), Label(id="alerts")
        self._activity = Label(id="activity")
        self._meters = {
            Meter("TED", "ted"): readouts.ted,
            Meter("DF", "df"): readouts.df,
            Meter("RF", "rf"): readouts.rf,
        }

    def get_driver_class(self) -> type[Driver]:
        return with_stop_key(super().get_driver_class(), self._stopper.press)

    def compose(self) -> ComposeResult:
        yield from (self._headline, self._alerts, self._scope)
        yield Horizontal(*self._meters, id="meters")
        yield self._activity
        yield Label(readouts.keys(), id="keys")

    def on_mount(self) -> None:
        self._poller.start()
        self.set_interval(FRAME_S, self._draw_frame)

    def on_unmount(self) -> None:
        self._poller.close()

    def action_stop(self) -> None:
        self._stopper.press()

    def _draw_frame(self) -> None:
        if not self.is_running:
            return
        heard, now, width = self._rig_watch.heard, time.monotonic(), self.size.width
        status = heard.status if heard and not heard.is_stale(now) else None
        self._headline.show(readouts.headline(heard, now, width))
        self._show_alerts(list(readouts.alerts(heard, self._stopper.outcome, now)), width)
        for meter, read in self._meters.items():
            meter.show(read(status) if status else readouts.SILENT)
        self._activity.show(readouts.activity(status, width))
        self._scope.source = heard.source if heard else None
        self._scope.stale = status is None or bool(status["failures"]["daq"])
        self._scope.draw_frame()

    def _show_alerts(self, alerts: list[tuple[str, str]], width: int) -> None:
        bands = [
            Text(f" {line.plain.rstrip()}", style)
            for text, style in alerts
            for line in Text(one_line(text)).wrap(self.console, max(width - 2, 1))
        ]
        for band in bands:
            band.truncate(width, pad=True)
        self._alerts.display = bool(bands)
        self._alerts.show(Text("\n").join(bands), layout=True)
