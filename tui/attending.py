"""Stays with a job at a terminal: shows its progress, asks its questions, and stops on Ctrl-C."""

import os
import select
import signal
import sys
from collections.abc import Callable
from contextlib import suppress

from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from eprig.device.client.connection import ENDED, Connection, ControllerLost
from eprig.device.client.home import Home
from eprig.device.client.replies import (
    JobReport,
    OpenQuestion,
    RigStatus,
)
from eprig.device.client.stopping import stop_everything
from eprig.hal.errors import EprigError, Refused
from eprig.tui.text import wording
from eprig.tui.text.output import plain, rich_console

_ALERTS = ("warning", "gap")
_LONGEST_ANSWER = 1000


def attend(home: Home, connection: Connection, start: Callable[[], JobReport]) -> JobReport:
    """Starts a job and returns its end. Progress goes to standard error."""
    attendant = _Attendant(home, connection)
    # Not KeyboardInterrupt: a second Ctrl-C would break into the stop that the first began.
    earlier = signal.signal(signal.SIGINT, lambda *_: attendant.interrupt())
    try:
        with attendant.display:
            return connection.follow(attendant.adopt(start()), attendant.watch)
    except ControllerLost as lost:
        raise attendant.failed_stop or lost from None
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN if attendant.interrupted else earlier)


class _Attendant:
    def __init__(self, home: Home, connection: Connection) -> None:
        self._home = home
        self._connection = connection
        self.interrupted = False
        self.failed_stop: EprigError | None = None
        self._has_outputs = False
        self._console = rich_console(stderr=True)
        self.display = Live(
            console=self._console, auto_refresh=False, transient=True, redirect_stdout=False
        )
        self._events = connection.call("status")["events"]
        self._asked: int | None = None
        self._typed = b""
        self._hold: str | None = None

    def adopt(self, job: JobReport) -> JobReport:
        self._has_outputs = job["has_outputs"]
        return job

    def interrupt(self) -> None:
        already, self.interrupted = self.interrupted, True
        if self._has_outputs and not already:
            try:
                stop_everything(self._home, "Ctrl-C")
            except EprigError as alarm:  # the job's error says the same, if the controller lives
                self.failed_stop = alarm

    def watch(self, job: JobReport) -> None:
        if self.interrupted and job["state"] not in ENDED:
            self._connection.call("abort", job=job["id"])
        for line in job["lines"]:
            is_heading = line.startswith("[")
            self._say(line if is_heading or not job["is_run"] else f"  {line}", "bold" * is_heading)
        status = self._connection.call("status")
        self._show_alerts(status)
        if job["question"] and job["yours"]:
            self._ask(job, job["question"])
        else:
            self._asked = None
            self._show_progress(job, status)

    def _say(self, line: str, style: str = "") -> None:
        self._console.print(Text(plain(line), style), soft_wrap=True)

    def _show_alerts(self, status: RigStatus) -> None:
        if status["events"] == self._events:
            return
        news = self._connection.call("events", after=self._events)
        self._events = news["count"]
        for event in news["events"]:
            if event["kind"] in _ALERTS:
                what = event.get("message") or f"{event['samples']} samples were lost."
                self._say(f"warning: {what} {event.get('remedy', '')}".strip(), "yellow")

    def _show_progress(self, job: JobReport, status: RigStatus) -> None:
        waits = (output["waiting_for"] for output in status["outputs"].values())
        hold = next((text for text in waits if text and "pedal" in text), None)
        if hold and hold != self._hold and not self._console.is_terminal:
            self._say(hold)
        self._hold = hold
        if not self._console.is_terminal or not (step := job["step"]):
            return
        doing = [wording.output(name, status) for name in status["outputs"]]
        if status["metrics"]["ted_ms"] is not None:
            doing.append(f"TED {wording.ted(status['metrics'])}")
        elif status["metrics"]["df_hz"] is not None and not doing:
            doing.append(f"DF {wording.df(status['metrics'])}")
        row = Table.grid(padding=(0, 1))
        row.add_row(
            ProgressBar(step["longest_s"] or 1, step["elapsed_s"], width=16),
            wording.clock(step["elapsed_s"]),
            Text(plain(job["holding"] or "  ".join(doing)), no_wrap=True),
        )
        self.display.update(row, refresh=True)

    def _ask(self, job: JobReport, question: OpenQuestion) -> None:
        """Never blocks: the controller must go on hearing that the operator is there."""
        if self._asked != question["id"]:
            self._asked = question["id"]
            # A piped answer is a `--yes`. And through `ssh` without `-t`, Ctrl-C stops nothing.
            piped = question["kind"] == "confirm" and not os.isatty(0)
            if piped and not self._connection.rig["operation"]["allow_yes"]:
                raise _nobody_to_ask(self._connection, job)
            self.display.update("", refresh=True)
            _discard_typeahead()
            self._say(f"{question['text']} Type yes or no, then Enter.", "bold yellow")
        if (line := self._read_line(job)) is None:
            return
        if line not in ("y", "yes", "n", "no"):
            self._say("Type yes or no.")
            return
        with suppress(Refused):  # the arming has just expired, which the job will report
            answer = {"job": job["id"], "question": question["id"], "yes": line.startswith("y")}
            self._connection.call("answer", **answer)

    def _read_line(self, job: JobReport) -> str | None:
        while b"\n" not in self._typed:
            try:
                if not select.select([0], [], [], 0)[0]:
                    return None
                typed = os.read(0, 256)
            except OSError:
                typed = b""
            if not typed and not self._typed:
                raise _nobody_to_ask(self._connection, job)
            self._typed += typed or b"\n"
            if len(self._typed) > _LONGEST_ANSWER:
                self._typed += b"\n"
        line, _, self._typed = self._typed.partition(b"\n")
        return line.decode(errors="replace").strip().lower()


def _nobody_to_ask(connection: Connection, job: JobReport) -> EprigError:
    message = "This needs the operator's answer, and there is no terminal to ask at."
    if job["is_run"]:
        return Refused(message, "The run is holding: use `eprig attach` or `eprig abort`.")
    connection.call("abort", job=job["id"])
    return Refused(
        message, "Run it at a terminal (`ssh -t`), or add `--yes` if the rig file allows that."
    )


def _discard_typeahead() -> None:
    """What was typed before the question cannot be its answer."""
    if sys.stdin and sys.stdin.isatty():
        import termios

        with suppress(termios.error):
            termios.tcflush(0, termios.TCIFLUSH)
