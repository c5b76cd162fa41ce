"""Puts the controller's questions to the operator."""

from rich.text import Text

from eprig.device.client.replies import JobReport
from eprig.hal.errors import EprigError
from eprig.tui.console.label import wrapped
from eprig.tui.console.link import ControllerLink, controller_identity
from eprig.tui.console.operate.background import BackgroundCalls
from eprig.tui.console.operate.confirm import Confirm, settings_table
from eprig.tui.console.shell import Shell


class QuestionDialogs:
    """Shows each question of the controller, once no other dialog has the keyboard."""

    def __init__(self, shell: Shell, link: ControllerLink, background: BackgroundCalls) -> None:
        self._shell, self._link, self._background = shell, link, background
        self._dialog: Confirm | None = None
        self._shown: object = None
        self._answered: object = None

    @property
    def is_waiting(self) -> bool:
        """Whether there is an unanswered question that is not on the screen."""
        job = self._asking()
        showing = self._dialog is not None and not self._dialog.closed
        return job is not None and not showing and self._identity(job) != self._answered

    def show_new_question(self) -> None:
        job = self._asking()
        identity = job and self._identity(job)
        if identity != self._shown:
            if self._dialog:
                self._dialog.closed = True
            self._shown = None
            if job and self._shell.dialog is None and identity != self._answered:
                self.show()

    def show(self) -> None:
        job = self._asking()
        question = job["question"] if job else None
        if job is None or question is None or self._identity(job) == self._answered:
            self._link.tell("No question is waiting.")
            return
        identity = self._identity(job)
        settings = question["settings"]
        is_burn = bool(settings and "power_w" in settings)

        def content(width: int) -> list[Text]:
            lines = [*wrapped(question["text"], width, "bold"), Text()]
            if settings:
                pedal = [("Pedal", self._pedal())] if is_burn else []
                lines += [*settings_table(settings, width, *pedal), Text()]
            return lines

        def send(yes: bool) -> None:
            try:
                self._link.call("answer", job=job["id"], question=question["id"], yes=yes)
            except EprigError:
                if self._answered == identity:
                    self._answered = None  # the job still holds, so the question waits again
                raise

        def answer(yes: bool) -> None:
            self._answered = identity
            self._background.energise(lambda: send(yes))

        what = "RF" if is_burn else "Pacing"
        title = f"{what} is armed with these settings" if settings else f"{job['name']} asks"
        self._dialog = Confirm(title, content, answer, must_fit=bool(settings))
        self._dialog.hints = (*Confirm.hints[:2], ("^X", "answer later"))
        self._shown = identity
        self._shell.open(self._dialog)

    def _asking(self) -> JobReport | None:
        """The job of ours that has a question.

        A moment's silence does not withdraw it; the controller refuses an answer too late.
        """
        report = self._link.report
        jobs = report.status["jobs"] if report and not report.failure else []
        return next((job for job in jobs if job["question"] and job["yours"]), None)

    def _identity(self, job: JobReport) -> object:
        report, question = self._link.report, job["question"]
        return report and controller_identity(report.rig), job["id"], question and question["id"]

    def _pedal(self) -> str:
        status = self._link.status
        down = status["readings"]["pedal_down"] if status else None
        if down is None:
            return "unknown"
        return "DOWN" if down else "up. Confirm, then hold it down for the whole burn."
