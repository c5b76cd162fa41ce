"""A script's connection: sees its jobs through, and ends their outputs however the script goes."""

import os
import sys
import threading
import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any, Literal

import numpy as np

from eprig.device.client.aborting import abort
from eprig.device.client.caller import Caller
from eprig.device.client.connection import ENDED, FOLLOW_S, Connection, require_done
from eprig.device.client.home import Home
from eprig.device.client.replies import JobReport
from eprig.device.client.stopping import OutputMayBeOn
from eprig.hal.errors import EprigError, Refused

Confirm = Callable[[str], bool]
STARTING_POLL_S = 0.02

_open_links: weakref.WeakSet[Connection] = weakref.WeakSet()


def _let_go_in_child() -> None:
    """A worker that kept the socket would hide its parent's death from the controller."""
    for connection in _open_links:
        connection.close()


os.register_at_fork(after_in_child=_let_go_in_child)


def ask_at_terminal(question: str) -> bool:
    try:
        with redirect_stdout(sys.stderr):
            return input(f"{question} Type yes to go on: ").strip().lower() in ("y", "yes")
    except (EOFError, OSError):
        raise Refused(
            "This needs the operator's answer, and there is no terminal to ask at.",
            "Give `connect` a `confirm` function, or `yes=True` if the rig file allows that.",
        ) from None


class ScriptLink(Caller):
    def __init__(self, home: Home, name: str, yes: bool, confirm: Confirm) -> None:
        self.home = home
        self.name = name
        self._yes = yes
        self._confirm = confirm
        self._energising: set[int] = set()
        self._answered: tuple[int, int] | None = None
        self._closed = False
        self._connect()
        self.rig = self._connection.rig

    def send(self, command: str, arguments: Mapping[str, object]) -> object:
        if self._closed:
            raise EprigError("This rig has been closed.")
        try:
            return self._connection.send(command, {"present": True, **_plain(dict(arguments))})
        except KeyboardInterrupt:
            # That closed the connection, which ends our outputs. A notebook wants to go on.
            with suppress(EprigError):
                self._connect()
            raise

    def begin(self, command: Literal["start", "run"], **arguments: object) -> JobReport:
        job = self.call(command, yes=self._yes, tethered=True, **arguments)
        if job["has_outputs"] or job["is_run"]:
            self._energising.add(job["id"])
        return job

    def advance(self, job: JobReport, wait_s: float) -> JobReport:
        """The job as it is now, with any question answered."""
        if job["state"] in ENDED and "results" in job:
            return job
        with self._aborting_on_error(job):
            job = self.call("follow", job=job["id"], revision=job["revision"], wait_s=wait_s)
            if (question := job["question"]) and self._answered != (job["id"], question["id"]):
                self._answered = job["id"], question["id"]
                with self._vouching():
                    yes = bool(self._confirm(question["text"]))
                with suppress(Refused):  # the arming expired meanwhile, which the job will report
                    self.call("answer", job=job["id"], question=question["id"], yes=yes)
        if job["state"] in ENDED:
            self._energising.discard(job["id"])
        return job

    def finish(self, job: JobReport) -> JobReport:
        with self._aborting_on_error(job):
            while (job := self.advance(job, FOLLOW_S))["state"] not in ENDED:
                pass
        return job

    def await_start(self, job: JobReport) -> JobReport:
        with self._aborting_on_error(job):
            while (job := self.advance(job, STARTING_POLL_S))["state"] not in ENDED:
                if job["step"] and (job["energised"] or not job["has_outputs"]):
                    return job
        return require_done(job)

    def close(self) -> None:
        try:
            for job_id in sorted(self._energising):
                self._abort(job_id)
        finally:
            self._closed = True
            self._connection.close()

    def _connect(self) -> None:
        self._connection = Connection(self.home, self.name)
        _open_links.add(self._connection)

    def _abort(self, job_id: int) -> None:
        if job_id not in self._energising:
            with suppress(EprigError):
                self.call("abort", job=job_id)
            return
        self._energising.discard(job_id)
        try:
            abort(self, self.home, self.name, job_id)
        except OutputMayBeOn:
            raise
        except EprigError:
            pass  # it is so old that it has been forgotten, or was stopped without the controller

    @contextmanager
    def _aborting_on_error(self, job: JobReport) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self._abort(job["id"])
            raise

    @contextmanager
    def _vouching(self) -> Iterator[None]:
        """An operator who is thinking about a question has not left."""
        answered = threading.Event()

        def vouch() -> None:
            with suppress(EprigError):
                while not answered.wait(FOLLOW_S):
                    self.call("status")

        thread = threading.Thread(target=vouch, daemon=True)
        thread.start()
        try:
            yield
        finally:
            answered.set()
            thread.join()


def _plain(value: Any) -> Any:
    """Scripts compute their settings with NumPy, and JSON knows none of its types."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value
