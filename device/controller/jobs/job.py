"""One command or protocol run: its progress, its questions, and who attends it."""

import itertools
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

from eprig.device.client.replies import JobReport, JobState, OpenQuestion, StepProgress, StepResult
from eprig.device.controller.acquisition.recorder import OpenRecording
from eprig.hal.errors import EprigError, Refused, Stopped
from eprig.hal.messages import describe_error

PRESENCE_S = 1.5
POLL_S = 0.1
MOST_LINES = 1000


@dataclass(eq=False)
class Session:
    """One client's connection. It vouches for an operator for as long as it keeps saying so."""

    name: str
    seen_at: float = -math.inf
    closed: bool = False
    # The earliest that the request in hand can have been sent, however late it was read.
    sent_after: float = -math.inf

    @property
    def present(self) -> bool:
        return not self.closed and time.monotonic() - self.seen_at < PRESENCE_S


@dataclass
class Question:
    asked: OpenQuestion
    answer: bool | None = None


@dataclass(eq=False, kw_only=True)
class Job:
    id: int
    name: str
    is_run: bool
    has_outputs: bool
    steps: int
    owner: Session
    yes: bool
    tethered: bool  # it ends when its owner goes
    interruption: Callable[[float], EprigError | None]
    wanted_at: float  # any stop or trip after this ends it; infinite while it is `held`

    def __post_init__(self) -> None:
        self.alive_at = time.monotonic()
        self.energised = False  # one of its outputs has been on
        self.paused = False
        self.holding: str | None = None
        self.question: Question | None = None
        self._step: StepProgress | None = None
        self.results: list[StepResult] = []
        self.recordings: list[OpenRecording] = []
        self.error: EprigError | None = None
        self.aborted: EprigError | None = None
        self.abort_ends_recording = False
        self.finished = threading.Event()
        self._step_began_at = self.alive_at
        self._lines: deque[str] = deque(maxlen=MOST_LINES)
        self._told = 0
        self._question_ids = itertools.count(1)
        self._wake = threading.Event()
        self._revision = 0
        self._changed = threading.Condition()

    @property
    def held(self) -> bool:
        """Whether it is an interrupted run that nobody has asked to go on yet."""
        return self.wanted_at == math.inf

    @property
    def commander(self) -> str:
        return self.owner.name

    @property
    def state(self) -> JobState:
        if self.finished.is_set() and self.error:
            return "aborted" if isinstance(self.error, Stopped) else "failed"
        if self.finished.is_set():
            return "done"
        if self.holding or self.question:
            return "paused" if self.paused and not self.question else "holding"
        return "running"

    def describe(self, viewer: Session | None = None) -> JobReport:
        with self._changed:
            step = self._step.copy() if self._step else None
            if step:
                step["elapsed_s"] = time.monotonic() - self._step_began_at
            return {
                "id": self.id,
                "name": self.name,
                "is_run": self.is_run,
                "has_outputs": self.has_outputs,
                "energised": self.energised,
                "state": self.state,
                "revision": self._revision,
                "owner": self.owner.name,
                "attended": self.owner.present,
                "yours": self.owner is viewer,
                "pausing": self.paused,
                "holding": self.holding,
                "step": step,
                "question": self.question.asked if self.question else None,
                "failure": describe_error(self.error) if self.error else None,
            }

    def follow(self, viewer: Session, revision: int, told: int, wait_s: float) -> JobReport:
        """Waits for a change, and adds the lines of progress after the first `told`."""
        with self._changed:
            self._changed.wait_for(lambda: self._revision != revision, wait_s)
            unheard = min(max(self._told - told, 0), len(self._lines))
            report = self.describe(viewer)
            report["lines"] = list(self._lines)[len(self._lines) - unheard :]
            report["told"] = self._told
            report["results"] = self.results if self.finished.is_set() else None
            report["recordings"] = [str(recording.header) for recording in self.recordings]
            return report

    def answer(self, session: Session, question_id: int, yes: bool) -> None:
        if session is not self.owner:
            raise Refused(f"Only {self.owner.name} can answer.", "Attach to the run first.")
        question = self.question
        if question is None or question.asked["id"] != question_id or question.answer is not None:
            raise Refused("That question is no longer open.")
        question.answer = yes
        self.wake()

    def abort(self, why: EprigError, *, end_recording: bool = False) -> None:
        self.abort_ends_recording |= end_recording
        self.aborted = self.aborted or why
        self.wake()

    def wake(self) -> None:
        self._wake.set()

    # The rest is for the job's own thread.

    def begin_step(self, number: int, do: str, text: str, longest_s: float) -> None:
        with self._changing():
            self._step = {
                "number": number,
                "do": do,
                "text": text,
                "longest_s": longest_s,
                "of": self.steps,
                "elapsed_s": 0.0,
            }
            self._step_began_at = time.monotonic()

    def tell(self, line: str) -> None:
        with self._changing():
            self._lines.append(line)
            self._told += 1

    def finish(self, error: EprigError | None) -> None:
        with self._changing():
            self.error = error
            self.finished.set()

    def wait(self, timeout_s: float, until: Callable[[], object] = lambda: False) -> bool:
        """Wait, and show that this job is alive, or its outputs trip. Raises if it is to end."""
        deadline = time.monotonic() + timeout_s
        while True:
            self._wake.clear()
            self.alive_at = time.monotonic()
            if error := self.aborted or self.interrupted():
                raise error
            if until():
                return True
            if (left_s := deadline - time.monotonic()) <= 0:
                return False
            self._wake.wait(min(left_s, POLL_S))

    def hold(self, why: str, until: Callable[[], object]) -> None:
        if until():
            return
        self.tell(why)
        with self._waiting_on_people(holding=why):
            self.wait(math.inf, until)

    def ask(
        self,
        kind: Literal["confirm", "prompt"],
        text: str,
        settings: dict[str, float | None] | None,
        moot: Callable[[], object],
    ) -> bool | None:
        """None if the question became moot first."""
        number = next(self._question_ids)
        question = Question({"id": number, "kind": kind, "text": text, "settings": settings})
        with self._waiting_on_people(question=question):
            self.wait(math.inf, lambda: question.answer is not None or moot())
        return None if moot() else question.answer

    @contextmanager
    def excused(self) -> Iterator[None]:
        """For a call to the guard, which has its own time limit."""
        self.alive_at = math.inf
        try:
            yield
        finally:
            self.alive_at = time.monotonic()

    def interrupted(self) -> EprigError | None:
        """The stop or trip that ends this job. A plain recording carries on through any."""
        return self.interruption(self.wanted_at) if self.is_run or self.has_outputs else None

    @contextmanager
    def _waiting_on_people(
        self, holding: str | None = None, question: Question | None = None
    ) -> Iterator[None]:
        since = time.monotonic()
        with self._changing():
            self.holding, self.question = holding, question
        try:
            yield
        finally:
            with self._changing():
                self.holding = self.question = None
                self._step_began_at += time.monotonic() - since

    @contextmanager
    def _changing(self) -> Iterator[None]:
        with self._changed:
            yield
            self._revision += 1
            self._changed.notify_all()
