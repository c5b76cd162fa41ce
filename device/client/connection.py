"""A connection to the controller. Light, since `eprig status` has to be quick."""

import threading
import time
from collections.abc import Callable, Mapping
from typing import Self

from eprig.device.client.caller import Caller
from eprig.device.client.home import Home
from eprig.device.client.replies import JobReport
from eprig.hal.errors import EprigError, InputError
from eprig.hal.messages import MAX_REQUEST_BYTES, dial, encode, rebuild_error

GREETING_S = 2.0
TIMEOUT_S = 25.0  # a reset may have to reconnect every instrument
FOLLOW_S = 0.2
DATED = ("start", "run")  # so that one that was asked for before a stop is known for that
ENDED = ("done", "aborted", "failed")


class NoController(EprigError):
    """No controller runs in this home."""


class ControllerLost(EprigError):
    """The controller died, or is frozen."""


class Connection(Caller):
    """Any thread may call; calls take turns. `rig` holds what never changes."""

    def __init__(self, home: Home, name: str, timeout_s: float = TIMEOUT_S) -> None:
        self.opened_at = time.monotonic()  # when a command's user asked, however late its start
        self._lock = threading.Lock()
        try:
            self._peer = dial(home.controller_socket, min(GREETING_S, timeout_s))
        except (FileNotFoundError, ConnectionRefusedError, NotADirectoryError):
            raise _no_controller(home) from None
        except (BlockingIOError, TimeoutError) as error:
            raise _lost(error, None) from error
        self._pid = self._peer.pid
        self.rig = self.call("hello", name=name)
        self._peer.socket.settimeout(timeout_s)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._peer.close()

    def send(self, command: str, arguments: Mapping[str, object]) -> object:
        request = {"command": command, **arguments}
        if command in DATED:
            request.setdefault("sent_at", time.monotonic())
        try:
            size = len(encode(request))
        except (TypeError, ValueError) as error:
            raise InputError(f"Give only finite numbers, text and lists: {error}.") from error
        if size > MAX_REQUEST_BYTES:
            raise InputError(f"A request may hold at most {MAX_REQUEST_BYTES >> 20} MB.")
        with self._lock:
            try:
                return self._peer.call(request)
            except OSError as error:
                self.close()  # a late reply would be taken for the next one's
                raise _lost(error, self._pid) from error
            except KeyboardInterrupt:
                self.close()
                raise

    def follow(self, job: JobReport, watcher: Callable[[JobReport], None]) -> JobReport:
        """Keeps saying that the operator is there until the job ends, and returns its end."""
        while True:
            job = self.poll(job, FOLLOW_S)
            watcher(job)
            if job["state"] in ENDED:
                return job

    def poll(self, job: JobReport, wait_s: float) -> JobReport:
        heard = {"revision": job["revision"], "told": job["told"]} if "told" in job else {}
        return self.call("follow", job=job["id"], wait_s=wait_s, present=True, **heard)


def require_done(job: JobReport) -> JobReport:
    if job["failure"]:
        raise rebuild_error(job["failure"])
    return job


def _no_controller(home: Home) -> NoController:
    absent = f"No controller is running in {home.folder}."
    if home.outputs.exists():
        return NoController(
            f"{absent} The last one did not end cleanly: `eprig stop` makes sure that all is off.",
            "Go on with its experiment with `eprig serve --resume --detach`.",
        )
    return NoController(
        absent, "Start one with `eprig serve --rig FILE --detach`, or `--sim` to try things out."
    )


def _lost(error: OSError, pid: int | None) -> ControllerLost:
    remedy = "Run `eprig stop`: the guard ends any output by itself, but only if it is alive."
    if not isinstance(error, TimeoutError | BlockingIOError):
        return ControllerLost("The controller has gone.", remedy)
    if pid:
        remedy += f" If it stays frozen, `kill -9 {pid}`: what is on disk is kept."
    return ControllerLost("The controller does not answer.", remedy)
