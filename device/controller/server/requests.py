"""The socket's commands. A method's keyword arguments are the keys that its request may hold."""

import inspect
import json
import threading
import time
from collections.abc import Callable
from dataclasses import field, make_dataclass
from typing import Any, Literal

from eprig.device.controller.jobs.job import Job, Session
from eprig.device.controller.jobs.runner import Jobs
from eprig.device.controller.parts import Parts
from eprig.device.controller.server import status
from eprig.device.controller.server.reading import Reading
from eprig.device.files import ReadOptions
from eprig.device.protocol.plan import LONGEST_TEXT, Table
from eprig.hal.errors import EprigError, InputError, Stopped
from eprig.hal.messages import Message
from eprig.hal.settings import nearest, require_table

LONGEST_WAIT_S = 1.0
MOST_SUBJECT_FIELDS = 50

Baseline = Literal["auto", "paced", "tachycardia"]

_COMMANDS: dict[str, tuple[Callable[..., Message | None], type]] = {}


def command(method: Callable[..., Message | None]) -> Callable[..., Message | None]:
    keys: list[Any] = [
        (name, key.annotation, field() if key.default is key.empty else field(default=key.default))
        for name, key in inspect.signature(method).parameters.items()
        if key.kind is key.KEYWORD_ONLY
    ]
    _COMMANDS[method.__name__] = method, make_dataclass(method.__name__, keys, kw_only=True)
    return method


class Requests:
    def __init__(self, parts: Parts, jobs: Jobs, shut_down: Callable[[str], None]) -> None:
        self._parts = parts
        self._jobs = jobs
        self._shut_down = shut_down
        self._reading = Reading(parts)
        self.files_closed = threading.Event()

    def handle(self, session: Session, request: Message) -> Message:
        arguments = dict(request)
        name = str(arguments.pop("command", ""))[:100]
        if arguments.pop("present", False) is True:
            session.seen_at = time.monotonic()
        if name not in _COMMANDS:
            raise InputError(f"There is no command `{name}`.", nearest(name, _COMMANDS))
        method, keys = _COMMANDS[name]
        _require_storable(arguments)
        return method(self, session, **vars(require_table(keys, arguments))) or {}

    @command
    def hello(self, session: Session, *, name: str) -> Message:
        session.name = f"{name[:60]} {session.name[session.name.rfind('(') :]}"
        return status.describe_rig(self._parts)

    @command
    def status(self, session: Session) -> Message:
        return status.describe_now(self._parts, self._jobs, session)

    @command
    def stop(self, session: Session) -> Message:
        try:
            reply = self._parts.guard.stop(session.name)
        finally:
            self._jobs.stop_all(self._parts.outputs.tripped() or _by("Stopped", session))
        return {**reply}

    @command
    def reset(self, session: Session) -> Message:
        trip = self._parts.guard.status["trip"]
        if trip:
            self._jobs.end_interrupted()
            self._parts.guard.reset()
            self._parts.journal.add("reset", cause=trip["cause"], by=session.name)
        return {"cleared": trip["cause"] if trip else None}

    @command
    def shutdown(self, session: Session) -> Message:
        now = status.describe_now(self._parts, self._jobs, session)
        self._shut_down(session.name)
        return {key: now[key] for key in ("pids", "experiment")}

    @command
    def ending(self, session: Session, *, wait_s: float = 0.0) -> Message:
        """After `shutdown`: whether the files are closed yet, and what they lack."""
        closed = self.files_closed.wait(_bounded(wait_s))
        return {"closed": closed, "losses": status.losses(self._parts) if closed else []}

    @command
    def start(
        self,
        session: Session,
        *,
        step: Table,
        yes: bool = False,
        tethered: bool = True,
        sent_at: float | None = None,
    ) -> Message:
        _date_request(session, sent_at)
        return self._jobs.start_step(session, step, yes, tethered).describe(session)

    @command
    def run(
        self,
        session: Session,
        *,
        text: str,
        source: str = "protocol",
        parameters: Table | None = None,
        yes: bool = False,
        tethered: bool = True,
        sent_at: float | None = None,
    ) -> Message:
        _date_request(session, sent_at)
        job = self._jobs.start_run(session, text, source[:200], parameters or {}, yes, tethered)
        return job.describe(session)

    @command
    def follow(
        self,
        session: Session,
        *,
        job: int | None = None,
        revision: int = -1,
        told: int = 0,
        wait_s: float = 0.0,
    ) -> Message:
        return self._jobs.find(job).follow(session, revision, told, _bounded(wait_s))

    @command
    def answer(self, session: Session, *, job: int, question: int, yes: bool) -> None:
        self._jobs.find(job).answer(session, question, yes)

    @command
    def attach(self, session: Session, *, job: int | None = None, yes: bool = False) -> Message:
        found = self._jobs.find(job)
        self._jobs.attach(session, found, yes)
        return found.describe(session)

    @command
    def pause(self, session: Session, *, job: int | None = None) -> Message:
        return self._set_paused(session, self._running(job), True)

    @command
    def resume(self, session: Session, *, job: int | None = None) -> Message:
        found = self._running(job)
        if found.has_outputs and (tripped := self._parts.outputs.tripped()):
            raise tripped
        return self._set_paused(session, found, False)

    @command
    def abort(self, session: Session, *, job: int | None = None) -> Message:
        found = self._running(job) if job is None else self._jobs.find(job)
        found.abort(_by("Aborted", session), end_recording=True)
        found.finished.wait(LONGEST_WAIT_S)
        return found.describe(session)

    @command
    def note(self, session: Session, *, text: str) -> Message:
        if not 0 < len(text) <= LONGEST_TEXT:
            raise InputError(f"A note must have 1 to {LONGEST_TEXT} characters.")
        if self._parts.journal.crowded:
            raise EprigError("Too many events are waiting for the disk.", "Try again shortly.")
        self._parts.journal.add("note", text=text, by=session.name)
        return {"waiting": self._parts.journal.failure}

    @command
    def subject(self, session: Session, *, changes: Table | None = None) -> Message:
        experiment = self._parts.experiment
        if changes:
            fields = experiment.subject | changes
            for key, value in changes.items():
                if not isinstance(value, str):
                    raise InputError(f"A subject's details are text: put `{key}` in quotes.")
                if len(key + value) > LONGEST_TEXT:
                    raise InputError(f"A detail may have at most {LONGEST_TEXT} characters.")
            if len(fields) > MOST_SUBJECT_FIELDS:
                raise InputError(f"A subject has at most {MOST_SUBJECT_FIELDS} details.")
            experiment.update_subject(changes, sample=self._parts.acquisition.sample_now())
        return {"subject": experiment.subject}

    @command
    def events(self, session: Session, *, after: int = 0) -> Message:
        events, count = self._parts.journal.since(after)
        return {"events": events, "count": count}

    @command
    def metrics(
        self,
        session: Session,
        *,
        since: int = 0,
        revision: int = -1,
        wait_s: float = 0.0,
        channels: tuple[str, ...] | None = None,
        activations: bool = False,
    ) -> Message:
        live = self._parts.live
        with live.changed:
            live.changed.wait_for(lambda: live.revision != revision, _bounded(wait_s))
        return live.history(since, channels, activations)

    @command
    def samples(
        self,
        session: Session,
        *,
        start: int,
        stop: int,
        channels: tuple[str, ...] | None = None,
        bucket: int = 1,
    ) -> Message:
        return self._reading.samples(start, stop, channels, bucket)

    @command
    def outline(
        self, session: Session, *, start: int, count: int, bucket: int, channels: tuple[str, ...]
    ) -> Message:
        return self._reading.outline(start, count, bucket, channels)

    @command
    def spectrum(self, session: Session, *, channel: str = "", stop: int | None = None) -> Message:
        return self._reading.spectrum(channel, stop)

    @command
    def dipoles(
        self,
        session: Session,
        *,
        start_s: float | None = None,
        end_s: float | None = None,
        baseline: Baseline = "auto",
        record: str = "",
        file_options: ReadOptions | None = None,
    ) -> Message:
        return self._parts.guiding.dipoles(start_s, end_s, baseline, (record, file_options))

    @command
    def target(
        self,
        session: Session,
        *,
        start_s: float | None = None,
        end_s: float | None = None,
        at_s: float | None = None,
        baseline: Baseline = "auto",
        record: str = "",
        file_options: ReadOptions | None = None,
        clear: bool = False,
    ) -> Message:
        guiding = self._parts.guiding
        if clear:
            return guiding.clear(session.name)
        named = (record, file_options)
        return guiding.set_target((start_s, end_s), at_s, baseline, named, session.name)

    @command
    def guidance(
        self, session: Session, *, revision: int = -1, wait_s: float = 0.0, since: int = 0
    ) -> Message:
        return self._parts.guiding.latest(revision, _bounded(wait_s), since)

    def _running(self, job_id: int | None) -> Job:
        job = self._jobs.find(job_id)
        if job.finished.is_set():
            raise InputError(f"{job.name} has already ended.")
        return job

    def _set_paused(self, session: Session, job: Job, paused: bool) -> Message:
        job.paused = paused
        job.wake()
        self._parts.journal.add("paused" if paused else "resumed", job=job.id, by=session.name)
        return job.describe(session)


def _date_request(session: Session, sent_at: float | None) -> None:
    """A client that says when it sent a request is believed, unless that lies in the future."""
    if sent_at is not None and session.sent_after < sent_at <= time.monotonic():
        session.sent_after = sent_at


def _require_storable(arguments: Message) -> None:
    """Python's JSON lets in what no reply or file could hold."""
    try:
        json.dumps(arguments, ensure_ascii=False, allow_nan=False).encode()
    except (ValueError, RecursionError):
        raise InputError("Give only finite numbers and valid Unicode text.") from None


def _by(what: str, session: Session) -> Stopped:
    return Stopped(f"{what} by {session.name}.")


def _bounded(wait_s: float) -> float:
    return min(max(wait_s, 0.0), LONGEST_WAIT_S)
