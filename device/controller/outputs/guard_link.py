"""Starts the guard, renews its lease, and replaces it if it dies or freezes."""

import itertools
import math
import select
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import cast

from eprig.hal.errors import EprigError, Refused
from eprig.hal.messages import Peer, describe_error, rebuild_error
from eprig.hal.safety.events import describe_end
from eprig.hal.safety.last_resort import switch_off_directly
from eprig.hal.safety.state import Finding, State
from eprig.hal.safety.wire import (
    NOTHING_INHERITED,
    GuardEvent,
    GuardReport,
    GuardRequest,
    GuardSetup,
    GuardStatus,
    Inheritance,
    LatestReadings,
    StopReply,
)

RENEW_S = 0.025
IDLE_RENEW_S = 0.25
SILENCE_S = 0.3
SLOW_WORK_S = 1.5
IDLE_SILENCE_S = 10.0
CURRENT_FOR_S = 0.9  # longer than a heartbeat or the connecting of an instrument
REREADING_S = 0.7  # for an idle guard to read each instrument afresh after a silence
HELD_UP_S = IDLE_RENEW_S + 0.2
AFTER_HOLD_UP_S = 1.0  # time enough for a client to read the replies that it was waiting for
MOST_REPLACEMENTS = 3  # in a row: with no reset between them, and none that lasted
LASTING_S = 60.0
UNCONFIRMED = "OUTPUT MAY STILL BE ON: no stop was confirmed."
GUARD_LOST = Finding(
    "guard_lost",
    "The guard process died or froze, and was replaced.",
    "Look for what ended it or overloaded the PC.",
)
GUARD_ABANDONED = Finding(
    "guard_abandoned",
    "The guard process keeps dying, so no other is started and no output can be.",
    "See the log. Then shut down, and go on with `eprig serve --resume`.",
)


class GuardLink:
    """Only the link's own thread starts or kills a guard, once `supervise` has begun it."""

    status: GuardStatus  # from `await_ready` on

    def __init__(self, setup: GuardSetup) -> None:
        self.changed = threading.Condition()
        self._setup = setup
        self._ids = itertools.count(1)
        self._calls: dict[int, Future[GuardReport]] = {}
        self._send_lock = threading.RLock()
        self._closing = False
        self._abandoned = False
        self._replacements = 0
        self._heard_at = time.monotonic()
        self._silence_ended_at = -math.inf
        self._turn_at = math.inf  # of the link's thread, while it is supervising
        self._hold_up = (math.inf, -math.inf)
        self._left_safe: bool | None = None
        self._thread: threading.Thread | None = None
        self._on_event: Callable[[GuardEvent], None] = lambda _: None
        self._objection: Callable[[], Finding | None] = lambda: None
        self.on_stop: Callable[[], None] = lambda: None  # after each stop or trip; must not wait
        self._spawn(setup.get("inherited", NOTHING_INHERITED))

    @property
    def pid(self) -> int:
        return self._process.pid

    def status_to_show(self) -> GuardStatus:
        """The status, unless the guard is silent: an old "off" must not pass for the present."""
        status = self.status.copy()
        now = time.monotonic()
        if now - self._heard_at > CURRENT_FOR_S or now - self._silence_ended_at < REREADING_S:
            silence = "The guard has not reported on its instruments lately."
            status["failures"] = {
                name: each or silence for name, each in status["failures"].items()
            }
            status["readings"] = _no_readings(status["readings"])
        return status

    def held_up_at(self) -> float:
        """When this process was frozen or starved, if that has only just ended. Else infinity."""
        now, turn_at = time.monotonic(), self._turn_at
        if now - turn_at > HELD_UP_S:  # the link's thread has yet to notice
            return turn_at
        began_at, ended_at = self._hold_up
        return began_at if now - ended_at < AFTER_HOLD_UP_S else math.inf

    def await_ready(self) -> dict[str, dict[str, str]]:
        """Returns the identities of the instruments that answered."""
        try:
            while True:
                for report in self._receive():
                    if "identities" in report:
                        self.status, self._heard_at = report["status"], time.monotonic()
                        return report["identities"]
        except OSError as error:
            raise EprigError(f"The guard did not start: {error}.", "See the log.") from error

    def supervise(
        self, on_event: Callable[[GuardEvent], None], objection: Callable[[], Finding | None]
    ) -> None:
        """While an output is armed, `objection` is asked before each renewal. It must not wait."""
        self._on_event, self._objection = on_event, objection
        self._thread = threading.Thread(target=self._run, name="guard link", daemon=True)
        self._thread.start()

    def call(self, request: GuardRequest) -> GuardReport:
        """Send a request and wait for its reply, or raise the error that it holds."""
        call_id = request["id"] = next(self._ids)
        try:
            answer = self._post(request).result(2 * IDLE_SILENCE_S)
        except OSError as error:
            raise EprigError("The guard does not answer.", "Press the emergency stop.") from error
        finally:
            self._calls.pop(call_id, None)
        if "error" in answer:
            raise rebuild_error(answer["error"])
        return answer

    def stop(self, by: str) -> StopReply:
        """Switch every output off: at the ports, if no guard is left to ask."""
        if self._abandoned:
            failed = switch_off_directly(self._setup["instruments"])
            self.status["alarm"] = UNCONFIRMED if failed else None
            return {"alarm": self.status["alarm"], "unreachable": []}
        reply = self.call({"command": "stop", "by": by})
        return {"alarm": reply["alarm"], "unreachable": reply["unreachable"]}

    def reset(self) -> None:
        self.call({"command": "reset"})
        self._replacements = 0

    def trip(self, why: Finding) -> None:
        """Does not wait. A guard that cannot be told is being replaced, and comes back tripped."""
        with suppress(OSError):
            self._send({"command": "trip", "why": why.as_cause()})

    def close(self) -> bool:
        """Ends the guard; returns whether every output confirmed that it is off."""
        if self._left_safe is None:
            self._left_safe = self._end()
        return self._left_safe

    def _end(self) -> bool:
        # Under the lock, so that the guard that is told is the last one to be started.
        with self._send_lock, suppress(OSError):
            self._closing = True
            self._peer.socket.shutdown(socket.SHUT_WR)
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(IDLE_SILENCE_S + 5)
        self._process.kill()
        left_safe = self._process.wait() == 0
        if self._thread:
            self._thread.join()
        self._peer.close()
        return left_safe or not switch_off_directly(self._setup["instruments"])

    def _spawn(self, inherited: Inheritance) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            arguments = [str(theirs.fileno()), self._setup["socket"]]
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "eprig.hal.safety", *arguments],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                start_new_session=True,
            )
        ours.settimeout(2 * IDLE_SILENCE_S)
        self._peer = Peer(ours)
        with suppress(OSError):  # it has died already, which the first read will show
            self._peer.send({**self._setup, "inherited": inherited})
        self._spawned_at = time.monotonic()
        self._renewed_at = 0.0
        self._unanswered_since: float | None = None
        self._working_slowly = True

    def _post(self, request: GuardRequest) -> Future[GuardReport]:
        """Under the lock, so that a call that fails with one guard never reaches the next."""
        with self._send_lock:
            if self._abandoned:
                raise Refused(GUARD_ABANDONED.message, GUARD_ABANDONED.remedy)
            reply = self._calls[request["id"]] = Future()
            try:
                # The answer to this renewal wakes the link's thread, which then keeps a quick pace.
                self._send({"command": "renew", "sent_at": time.monotonic()})
                self._send(request)
            except OSError:
                if self._closing:  # otherwise `_replace` answers, once the outputs are off
                    raise
        return reply

    def _send(self, request: GuardRequest) -> None:
        with self._send_lock:
            self._peer.send(request)

    def _receive(self) -> list[GuardReport]:
        return cast(list[GuardReport], self._peer.receive())

    def _run(self) -> None:
        while not self._abandoned:
            try:
                self._exchange()
            except OSError:
                self._turn_at = math.inf
                if self._closing or not self._replace():
                    break
        self._fail_calls(GUARD_LOST)

    def _exchange(self) -> None:
        energised = bool(self.status["outputs"])
        interval_s = RENEW_S if energised or self._calls else IDLE_RENEW_S
        # Read before looking, so that a pause of our own is not taken for the guard's silence.
        now = time.monotonic()
        if now - self._turn_at > HELD_UP_S:
            self._hold_up = (self._turn_at, now)
        self._turn_at = now
        if now >= self._renewed_at + interval_s:
            self._renewed_at = now
            if not self._closing:
                self._renew(energised)
        if select.select([self._peer], [], [], max(self._renewed_at + interval_s - now, 0))[0]:
            for report in self._receive():
                self._take(report)
            return
        patience_s = SLOW_WORK_S if self._working_slowly else SILENCE_S
        if now - (self._unanswered_since or now) > (patience_s if energised else IDLE_SILENCE_S):
            raise TimeoutError

    def _renew(self, energised: bool) -> None:
        # A long request to a frozen guard keeps the lock, and that silence must count too.
        if self._send_lock.acquire(timeout=RENEW_S):
            try:
                if energised and (finding := self._objection()):
                    self.trip(finding)
                with suppress(BrokenPipeError):  # its last reports may still be waiting
                    self._send({"command": "renew", "sent_at": time.monotonic()})
            finally:
                self._send_lock.release()
        self._unanswered_since = self._unanswered_since or time.monotonic()

    def _take(self, report: GuardReport) -> None:
        now = time.monotonic()
        if self._unanswered_since and now - self._unanswered_since > CURRENT_FOR_S:
            self._silence_ended_at = now
        self._unanswered_since, self._heard_at = None, now
        self._working_slowly = "slow" in report
        if "status" not in report:
            return
        with self.changed:
            stopped = report["status"]["stopped_at"] != self.status["stopped_at"]
            self.status = report["status"]
            if stopped:
                self.on_stop()
            for event in report["events"]:
                self._on_event(event)
            self.changed.notify_all()
        if reply := self._calls.get(report.get("id") or 0):
            reply.set_result(report)

    def _replace(self) -> bool:
        """Stop the outputs of a lost guard, and start another. Returns whether one was started."""
        self._process.kill()
        unconfirmed = list(switch_off_directly(self._setup["instruments"]))
        self._process.wait()
        if time.monotonic() - self._spawned_at > LASTING_S:
            self._replacements = 0
        self._replacements += 1
        giving_up = self._replacements > MOST_REPLACEMENTS
        self._take(_report_of_loss(self.status, unconfirmed, giving_up))
        with self._send_lock:
            self._peer.close()
            self._abandoned = giving_up
            self._fail_calls(GUARD_LOST)
            if self._closing or giving_up:
                return False
            self._spawn(
                {
                    "trip": self.status["trip"],
                    "unconfirmed": unconfirmed,
                    "total_energy_j": self.status["total_energy_j"],
                    "burn_ended_at": self.status["burn_ended_at"],
                }
            )
        return True

    def _fail_calls(self, why: Finding) -> None:
        for reply in list(self._calls.values()):
            if not reply.done():
                reply.set_result({"error": describe_error(Refused(why.message, why.remedy))})


def _report_of_loss(last: GuardStatus, unconfirmed: list[str], giving_up: bool) -> GuardReport:
    """What the lost guard would have reported, had it ended its outputs itself."""
    now = time.monotonic()
    events: list[GuardEvent] = [
        describe_end(name, output, GUARD_LOST, confirmed_off=name not in unconfirmed, at=now)
        for name, output in last["outputs"].items()
    ]
    status = last.copy()
    if giving_up or last["trip"] is None:
        trip = status["trip"] = (GUARD_ABANDONED if giving_up else GUARD_LOST).as_cause()
        events.append({"kind": "trip", "at": now, **trip})
    if "rf" in last["outputs"] and last["outputs"]["rf"]["on"]:
        status["burn_ended_at"] = now
    status["state"], status["stopped_at"], status["outputs"] = State.TRIPPED, now, {}
    status["alarm"] = UNCONFIRMED if unconfirmed else None
    status["readings"] = _no_readings(last["readings"])
    return {"status": status, "events": events}


def _no_readings(last: LatestReadings) -> LatestReadings:
    return cast(LatestReadings, dict.fromkeys(last))
