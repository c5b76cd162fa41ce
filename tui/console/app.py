"""The live console: copies onto the screen whatever the background threads last heard."""

import math
import time
from collections.abc import Callable
from functools import partial

from rich.text import Text
from textual.app import ComposeResult
from textual.containers import Horizontal

from eprig.device.client.home import Home
from eprig.device.client.replies import RigDescription, RigStatus
from eprig.tui.console import palette, readouts
from eprig.tui.console.dialogs import Page, table
from eprig.tui.console.event_log import EventLog, LiveEvents
from eprig.tui.console.key_help import KeyCommand
from eprig.tui.console.label import Label, fitted, one_line
from eprig.tui.console.link import ControllerLink, StatusReport, controller_identity
from eprig.tui.console.meter import Meter
from eprig.tui.console.operate.commands import OperatorCommands
from eprig.tui.console.poller import Poller
from eprig.tui.console.presence import Presence
from eprig.tui.console.shell import Shell
from eprig.tui.console.views import Look, View, live_views

STATUS_S = 0.15
SLOW_FIGURES_S = 1.0
NOTICE_S = 4.0
FAILURE_NOTICE_S = 15.0


def all_views(home: Home, rig: RigDescription, look: Look) -> list[View]:
    return [*live_views(home, rig, look), EventLog(LiveEvents(home))]


class ConsoleApp(Shell):
    """The console of a running rig. With `watching`, it can stop but not command."""

    def __init__(
        self,
        link: ControllerLink,
        look: Look,
        presence: Presence,
        *,
        watching: bool = False,
        make_views: Callable[[Home, RigDescription, Look], list[View]] = all_views,
    ) -> None:
        super().__init__(link.home, look, presence)
        self.link = link
        self._make_views = make_views
        self._commands = None if watching else OperatorCommands(self, link)
        link.is_present = lambda: not watching and presence.is_fresh
        self._poller = Poller(link.poll, STATUS_S, link.close)
        self._controller: str | None = None
        self._passed_on: RigStatus | None = None
        self._drawn: tuple[object, float] = None, -math.inf
        self._activity, self._meter_line = Label(id="activity"), Label(id="meter-line")
        self._meters = {
            Meter("TED", "ted"): readouts.ted,
            Meter("DF", "df"): readouts.df,
            Meter("RF", "rf"): readouts.rf,
        }
        self._meter_row = Horizontal(*self._meters, id="meters")

    def compose_readouts(self) -> ComposeResult:
        yield from (self._meter_row, self._meter_line, self._activity)

    def on_mount(self) -> None:
        self._poller.start()

    def on_unmount(self) -> None:
        self._poller.close()

    def can_command(self) -> bool:
        return self._commands is not None

    def own_commands(self) -> list[KeyCommand]:
        page = partial(Page, "Rig", lambda width: table(readouts.details(self.link.status), width))
        details = KeyCommand("f2", "Rig details and warnings", lambda: self.open(page()))
        return [*(self._commands.commands() if self._commands else []), details]

    async def tick(self) -> None:
        if not self.is_running:
            return
        # From this thread, so that an answer also shows that the screen is being drawn.
        asking = self._commands and not self._leaving
        if asking and self._driver and (query := self.presence.query(self.size.width)):
            self._driver.write(query)
        report = self.link.report
        if report and controller_identity(report.rig) != self._controller:
            await self._show_controller(report.rig)
        if (status := self.link.status) is not self._passed_on:
            self._passed_on = status
            for view in self.views:
                view.show_status(status)
        if self._commands:
            self._commands.show_new_question()
        await super().tick()

    async def _show_controller(self, rig: RigDescription) -> None:
        """Replaces the views, whose data belong to the controller before."""
        self._controller, self._passed_on = controller_identity(rig), None
        await self.set_views(self._make_views(self.link.home, rig, self.look))
        titles = [view.title for view in self.views]
        if "Origin" in titles and rig.get("torso"):
            self.link.tell(f"Press {titles.index('Origin') + 1} to find a beat's origin.")

    def draw_readouts(self, width: int) -> None:
        report, now, watching = self.link.report, time.monotonic(), self._commands is None
        status = report.status if report and not report.is_stale(now) else None
        alerts = list(readouts.alerts(report, self.stopper.outcome, now, watching))
        alerts += self._commands.alerts() if self._commands else []
        notice = self.link.notice
        if notice and now - notice.at > (FAILURE_NOTICE_S if notice.style else NOTICE_S):
            notice = None
        if notice and notice.style and not _repeats_trip(notice.text, status):
            alerts.append((notice.text, notice.style))
        # Only running figures wait in low-bandwidth mode. Any change of state is drawn at once.
        state = alerts, notice, self.size, self.view, _state_of(report) if status else None
        pause_s = SLOW_FIGURES_S if self.look.low_bandwidth else 0
        if state == self._drawn[0] and now - self._drawn[1] < pause_s:
            return
        self._drawn = state, now
        bands = readouts.bands(alerts, width) + readouts.warning_line(status, width)
        headline = readouts.headline(report, now, width, watching)
        self.draw_top(headline, readouts.health(status, width), bands)
        if self._meter_row.display:
            for meter, read in self._meters.items():
                meter.show(read(status) if status else readouts.SILENT)
        else:
            self._meter_line.show(readouts.meter_line(status, width))
        if notice and not notice.style and status and not status["outputs"]:
            self._activity.show(fitted(Text(f" {one_line(notice.text)}", palette.KEY), width))
        else:
            self._activity.show(readouts.activity(status, width))


def _state_of(report: StatusReport | None) -> object:
    if report is None:
        return None
    status = report.status
    outputs = [(name, each["on"], each["waiting_for"]) for name, each in status["outputs"].items()]
    jobs = [(job["id"], job["revision"]) for job in status["jobs"]]
    return status["state"], status["failures"], len(status["recordings"]), outputs, jobs


def _repeats_trip(text: str, status: RigStatus | None) -> bool:
    """Whether a notice says only what the trip's own band does, as a tripped job's will."""
    if status is None or not status["trip"]:
        return False
    return (status["trip_message"] or "") in text
