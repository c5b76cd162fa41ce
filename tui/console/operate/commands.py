"""Every command that the operator has, and which of them apply now."""

import time
from collections.abc import Callable
from functools import partial

from eprig.device.client.caller import JobCommand
from eprig.device.client.replies import (
    JobReport,
    NoteReply,
    ResetReply,
    RigDescription,
    SubjectReply,
)
from eprig.hal.errors import InputError
from eprig.tui.console import palette
from eprig.tui.console.dialogs import Field, Form
from eprig.tui.console.key_help import KeyCommand
from eprig.tui.console.label import one_line
from eprig.tui.console.link import ControllerLink
from eprig.tui.console.operate.background import BackgroundCalls
from eprig.tui.console.operate.confirm import Confirm, statement
from eprig.tui.console.operate.protocols import ProtocolLauncher
from eprig.tui.console.operate.questions import QuestionDialogs
from eprig.tui.console.operate.steps import LABEL_HINT, ManualSteps
from eprig.tui.console.presence import LOST_S
from eprig.tui.console.shell import Shell

RECORDING_S = 86_400
SUBJECT_FIELDS = ("id", "species", "weight", "preparation", "operator")


class OperatorCommands:
    """The keys that command the rig, and the dialogs that they open."""

    def __init__(self, shell: Shell, link: ControllerLink) -> None:
        self._shell, self._link = shell, link
        self._background = background = BackgroundCalls(shell, link)
        self._steps = ManualSteps(shell, link, background)
        self._protocols = ProtocolLauncher(shell, link, background)
        self._questions = QuestionDialogs(shell, link, background)
        self._opened_at = time.monotonic()

    def show_new_question(self) -> None:
        self._questions.show_new_question()

    def alerts(self) -> list[tuple[str, str]]:
        alerts = []
        if self._questions.is_waiting and self._link.status:
            how = "Close this dialog, then press y." if self._shell.dialog else "Press y."
            alerts.append((f"A question is waiting. {how}", palette.CAUTION))
        run, trouble = self._run(), self._shell.presence.trouble
        settled = time.monotonic() - self._opened_at > 2 * LOST_S
        if trouble and settled and run and not run["attended"]:
            alerts.append((f"The run will hold when it needs you. {trouble}", palette.CAUTION))
        return alerts

    def commands(self) -> list[KeyCommand]:
        keys: list[tuple[str, str, Callable[[], object]]] = [
            ("y", "Answer the question", self._questions.show),
            ("ctrl+r", "Reset a trip", self._reset),
            ("r", "Start or stop recording", self._record),
            ("n", "Add a note", self._note),
            ("p", "Pace", partial(self._with_rig, self._steps.pace)),
            ("a", "Arm and ablate", partial(self._with_rig, self._steps.ablate)),
            ("o", "Open and run a protocol", partial(self._with_rig, self._protocols.choose)),
            ("u", "Pause or resume the run", self._pause),
            ("t", "Abort the run", self._abort),
            ("e", "Edit the subject's details", self._subject),
        ]
        hints = self._footer_hints()
        return [KeyCommand(key, title, run, hints.get(key, "")) for key, title, run in keys]

    def _footer_hints(self) -> dict[str, str]:
        """The footer's word for each key that is of use now."""
        run, status = self._run(), self._link.status
        hints = {"r": "end rec" if self._recording() else "record", "n": "note"}
        if self._questions.is_waiting:
            hints["y"] = "answer"
        if status and status["trip"]:
            hints["ctrl+r"] = "reset"
        if run is None:
            hints |= {"p": "pace", "a": "ablate", "o": "protocol"}
        else:
            hints |= {"u": "resume" if run["pausing"] else "pause", "t": "abort"}
        return hints

    def _jobs(self) -> list[JobReport]:
        report = self._link.report
        return list(report.status["jobs"]) if report and not report.failure else []

    def _run(self) -> JobReport | None:
        return next((job for job in self._jobs() if job["is_run"]), None)

    def _recording(self) -> JobReport | None:
        """The job of an open-ended recording, from any console.

        A timed `eprig record` is left to its owner.
        """
        for job in self._jobs():
            open_ended = job["step"] and job["step"]["longest_s"] >= RECORDING_S
            if job["name"] == "record" and not job["is_run"] and open_ended:
                return job
        return None

    def _with_rig(self, command: Callable[[RigDescription], None]) -> None:
        if report := self._link.report:
            command(report.rig)

    def _confirm(self, title: str, text: str, act: Callable[[], None]) -> None:
        self._shell.open(Confirm(title, statement(text), lambda yes: act() if yes else None))

    def _send(
        self, request: Callable[[], object], done: str = "", form: Form | None = None
    ) -> None:
        """Makes a request in the background, and says `done` if it succeeds."""

        def tell(_: object) -> None:
            if done:
                self._link.tell(done)

        self._background.run(request, tell, form)

    def _steering(self, command: JobCommand, job: JobReport) -> Callable[[], object]:
        return lambda: self._link.aside.call(command, job=job["id"])

    def _record(self) -> None:
        def start(form: Form) -> None:
            step = {"do": "record", "duration_s": RECORDING_S, "label": form.values["label"]}
            self._background.run(
                lambda: self._link.own("start", step=step, tethered=False), form=form
            )

        if job := self._recording():
            end = partial(self._send, self._steering("abort", job), "The recording is closed.")
            self._confirm(
                "Stop recording?", "Only pacing, burns and protocol steps will be stored.", end
            )
        else:
            fields = [Field("label", "Label", hint=LABEL_HINT)]
            self._shell.open(Form("Record", fields, "start", start))

    def _note(self) -> None:
        def tell(reply: NoteReply) -> None:
            if waiting := reply.get("waiting"):
                self._link.tell(f"{waiting} The note waits in memory.", palette.CAUTION)
            else:
                self._link.tell("Noted.")

        def add(form: Form) -> None:
            text = form.values["text"]
            self._background.run(lambda: self._link.aside.call("note", text=text), tell, form)

        form = Form("Note", [Field("text", "Text")], "add", add)
        form.survives_stop = True
        self._shell.open(form)

    def _subject(self) -> None:
        def edit(reply: SubjectReply) -> None:
            known = dict.fromkeys(SUBJECT_FIELDS, "") | reply["subject"]
            shown = {name: one_line(str(value)).strip() for name, value in known.items()}
            fields = [Field(f".{name}", name, value) for name, value in shown.items()]
            fields.append(Field("new", "another", hint="name = value"))
            form = Form("Subject", fields, "save", partial(save, shown))
            form.survives_stop = True
            self._shell.open(form)

        def save(shown: dict[str, str], form: Form) -> None:
            typed = form.values
            changes = {
                name: typed[f".{name}"] for name in shown if typed[f".{name}"] != shown[name]
            }
            if typed["new"]:
                name, equals, value = map(str.strip, typed["new"].partition("="))
                if not (name and equals):
                    raise InputError("Write another field as name = value.")
                changes[name] = value
            saved = "The subject's details are saved."
            self._send(lambda: self._link.aside.call("subject", changes=changes), saved, form)

        # It holds the keyboard meanwhile, so that details typed ahead are not taken for commands.
        waiting = Form("Subject", [], "save", lambda _: None)
        self._shell.open(waiting)
        self._background.run(lambda: self._link.aside.call("subject"), edit, waiting)

    def _reset(self) -> None:
        def tell(reply: ResetReply) -> None:
            cleared = "The trip is cleared. Nothing restarts."
            self._link.tell(cleared if reply["cleared"] else "There is no trip to clear.")

        self._background.run(lambda: self._link.aside.call("reset"), tell)

    def _pause(self) -> None:
        if (run := self._run()) is None:
            self._link.tell("No protocol is running.")
        elif run["pausing"]:
            resume = self._steering("resume", run)
            text = "The next step starts at once, and may pace."
            self._confirm(
                f"Resume {run['name']}?", text, partial(self._background.energise, resume)
            )
        else:
            self._send(self._steering("pause", run))

    def _abort(self) -> None:
        if (run := self._run()) is None:
            self._link.tell("No protocol is running.")
        else:
            abort = partial(self._send, self._steering("abort", run))
            self._confirm(f"Abort {run['name']}?", "Its outputs go off. Its data is kept.", abort)
