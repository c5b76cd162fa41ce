"""The standing connection: it hears the status, owns jobs and confirms the operator's presence."""

import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

from eprig.device.client.caller import Caller, JobCommand
from eprig.device.client.connection import DATED, ENDED, Connection, ControllerLost
from eprig.device.client.home import Home
from eprig.device.client.replies import JobReport, RigDescription, RigStatus
from eprig.hal.errors import EprigError, Refused
from eprig.tui.console import palette

NAME = "eprig console"
TIMEOUT_S = 10.0  # giving up ends the console's ownership; silence shows long before
STALE_S = 0.6


def controller_identity(rig: RigDescription) -> str:
    """What tells one controller from the next, given `Connection.rig`.

    The experiment's folder can be moved, and resumed, so it serves only for an older controller.
    """
    return str(rig.get("controller_id") or rig["experiment"])


@dataclass(frozen=True)
class StatusReport:
    """The controller's latest status, and when it was asked for."""

    rig: RigDescription
    status: RigStatus
    at: float
    failure: EprigError | None = None

    def is_stale(self, now: float) -> bool:
        return self.failure is not None or now - self.at > STALE_S


@dataclass(frozen=True)
class Notice:
    """A passing message to the operator."""

    text: str
    style: str
    at: float


class SeparateCaller(Caller):
    """Makes each call on a connection of its own, so that a slow answer holds up nothing else."""

    def __init__(self, home: Home) -> None:
        self._home = home

    def send(self, command: str, arguments: Mapping[str, object]) -> object:
        with Connection(self._home, NAME) as connection:
            return connection.send(command, arguments)


class ControllerLink(Caller):
    """Keeps `report` current, and finds the controller again after losing it."""

    def __init__(self, home: Home) -> None:
        self.home = home
        self.aside: Caller = SeparateCaller(home)
        self.report: StatusReport | None = None
        self.notice: Notice | None = None
        self.is_present: Callable[[], bool] = lambda: False
        self._connection: Connection | None = None
        self._turn = threading.RLock()
        self._told: dict[int, int] = {}  # the lines heard so far, for each job of ours

    @property
    def status(self) -> RigStatus | None:
        """The controller's status, or None while that is stale."""
        report = self.report
        return report.status if report and not report.is_stale(time.monotonic()) else None

    def tell(self, text: str, style: str = "") -> None:
        self.notice = Notice(text, style, time.monotonic())

    def own(self, command: JobCommand, **arguments: object) -> None:
        """Starts or attaches to a job, whose questions then come to this console."""
        if command in DATED:  # now, since a frozen controller can keep us from our turn
            arguments["sent_at"] = time.monotonic()
        with self._turn:
            self._told.setdefault(self.call(command, **arguments)["id"], 0)

    def send(self, command: str, arguments: Mapping[str, object]) -> object:
        with self._turn:  # so that presence is judged after any wait, not before it
            if self._connection is None:
                raise ControllerLost("The controller does not answer.")
            return self._connection.send(command, {**arguments, "present": self.is_present()})

    def poll(self) -> None:
        try:
            self._connection = self._connection or Connection(self.home, NAME, TIMEOUT_S)
            with self._turn:
                asked_at = time.monotonic()
                self.report = StatusReport(self._connection.rig, self.call("status"), asked_at)
                self._pick_up(self.report.status["jobs"])
                self._follow()
        except EprigError as error:
            self.close()
            if self.report:
                self.report = replace(self.report, failure=error.with_traceback(None))

    def close(self) -> None:
        with self._turn:
            if self._connection:
                self._connection.close()
            self._connection = None
            self._told.clear()

    def _pick_up(self, jobs: list[JobReport]) -> None:
        for job in jobs:
            orphaned = job["state"] == "holding" and not (job["attended"] or job["yours"])
            if job["is_run"] and orphaned and self.is_present():
                with suppress(Refused):  # another console was quicker
                    self.own("attach", job=job["id"])

    def _follow(self) -> None:
        for job_id, told in list(self._told.items()):
            try:
                job = self.call("follow", job=job_id, told=told)
            except ControllerLost:
                raise
            except EprigError:  # it ended and has been forgotten
                del self._told[job_id]
                continue
            self._told[job_id] = job["told"]
            # A step's heading and a hold are on the activity line already.
            news = [line for line in job["lines"] if not line.startswith(("[", "Hold", "Paused"))]
            if job["state"] in ENDED:
                del self._told[job_id]
                self._tell_end(job, news)
            elif news:
                self.tell(news[-1])

    def _tell_end(self, job: JobReport, news: list[str]) -> None:
        name = job["name"] if job["is_run"] else job["name"].capitalize()
        if job["state"] == "failed" and (failure := job["failure"]):
            self.tell(f"{failure['message']} {failure['remedy']}", palette.CAUTION)
        elif job["state"] == "aborted":
            self.tell(f"{name} was ended. Its data is kept.")
        else:
            self.tell(" ".join([f"{name} is done.", *news[-1:]]))
