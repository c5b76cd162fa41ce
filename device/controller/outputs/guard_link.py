"""Starts the guard, renews its lease, and replaces it if it dies or freezes."""

import itertools
import select
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import asdict

from eprig.hal.errors import EprigError
from eprig.hal.messages import Message, Peer, rebuild_error
from eprig.hal.safety.events import as_only_permitted, kind_of_end
from eprig.hal.safety.last_resort import switch_off_directly
from eprig.hal.safety.state import Finding

RENEW_S = 0.025
IDLE_RENEW_S = 0.25
SILENCE_S = 0.3
SLOW_WORK_S = 1.5
IDLE_SILENCE_S = 10.0
GUARD_LOST = Finding(
    "guard_lost",
    "The guard process died or froze, and was replaced.",
    "Look for what ended it or overloaded the PC.",
)


class GuardLink:
    def __init__(self, setup: Message) -> None:
        self.status: Message = {}
        self.changed = threading.Condition()
        self._setup = setup
        self._ids = itertools.count(1)
        self._calls: dict[int, Future[Message]] = {}
        self._send_lock = threading.RLock()
        self._closing = False
        self._left_safe: bool | None = None
        self._thread: threading.Thread | None = None
        self._on_event: Callable[[Message], None] = lambda _: None
        self._objection: Callable[[], Finding | None] = lambda: None
        self._spawn(None, [])

    @property
    def pid(self) -> int:
        return self._process.pid

    def await_ready(self) -> Message:
        """Returns the identities of the instruments that answered."""
        try:
            while True:
                for message in self._peer.receive():
                    self._take(message)
                    if "identities" in message:
                        return dict(message["identities"])
        except OSError as error:
            raise EprigError(f"The guard did not start: {error}.", "See the log.") from error

    def supervise(
        self, on_event: Callable[[Message], None], objection: Callable[[], Finding | None]
    ) -> None:
        """While an output is armed, `objection` is asked before each renewal. It must not wait."""
        self._on_event, self._objection = on_event, objection
        self._thread = threading.Thread(target=self._run, name="guard link", daemon=True)
        self._thread.start()

    def call(self, command: str, **arguments: object) -> Message:
        call_id = next(self._ids)
        try:
            reply = self._post({"id": call_id, "command": command, **arguments})
            answer = reply.result(2 * IDLE_SILENCE_S)
        except OSError as error:
            raise EprigError("The guard does not answer.", "Press the emergency stop.") from error
        finally:
            self._calls.pop(call_id, None)
        if "error" in answer:
            raise rebuild_error(answer["error"])
        return answer

    def trip(self, why: Finding) -> None:
        """Does not wait. A guard that cannot be told is being replaced, and comes back tripped."""
        with suppress(OSError):
            self._send({"command": "trip", "why": asdict(why)})

    def close(self) -> bool:
        """Ends the guard; returns whether every output confirmed that it is off."""
        if self._left_safe is None:
            self._left_safe = self._end()
        return self._left_safe

    def _end(self) -> bool:
        self._closing = True
        with suppress(OSError):
            self._peer.socket.shutdown(socket.SHUT_WR)
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(IDLE_SILENCE_S + 5)
        self._process.kill()
        left_safe = self._process.wait() == 0
        if self._thread:
            self._thread.join()
        self._peer.close()
        return left_safe or not switch_off_directly(self._setup["instruments"])

    def _spawn(self, trip: Message | None, unconfirmed: list[str]) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "eprig.hal.safety", str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                start_new_session=True,
            )
        ours.settimeout(2 * IDLE_SILENCE_S)
        with self._send_lock:
            self._peer = Peer(ours)
            self._peer.send({**self._setup, "trip": trip, "unconfirmed": unconfirmed})
        self._renewed_at = 0.0
        self._unanswered_since: float | None = None
        self._working_slowly = True

    def _post(self, request: Message) -> Future[Message]:
        """Under the lock, so that a call that fails with one guard never reaches the next."""
        with self._send_lock:
            reply = self._calls[request["id"]] = Future()
            try:
                # The answer to this renewal wakes the link's thread, which then keeps a quick pace.
                self._send({"command": "renew", "sent_at": time.monotonic()})
                self._send(request)
            except OSError:
                if self._closing:  # otherwise `_replace` answers, once the outputs are off
                    raise
        return reply

    def _send(self, message: Message) -> None:
        with self._send_lock:
            self._peer.send(message)

    def _run(self) -> None:
        while True:
            try:
                self._exchange()
            except OSError:
                if self._closing:
                    return
                self._replace()

    def _exchange(self) -> None:
        energised = bool(self.status["outputs"])
        interval_s = RENEW_S if energised or self._calls else IDLE_RENEW_S
        # Read before looking, so that a pause of our own is not taken for the guard's silence.
        now = time.monotonic()
        if now >= self._renewed_at + interval_s:
            self._renewed_at = now
            if not self._closing:
                self._renew(energised)
        if select.select([self._peer], [], [], max(self._renewed_at + interval_s - now, 0))[0]:
            for message in self._peer.receive():
                self._take(message)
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
                self._send({"command": "renew", "sent_at": time.monotonic()})
            finally:
                self._send_lock.release()
        self._unanswered_since = self._unanswered_since or time.monotonic()

    def _take(self, message: Message) -> None:
        self._unanswered_since = None
        self._working_slowly = "slow" in message
        if "status" not in message:
            return
        with self.changed:
            self.status = message["status"]
            for event in message["events"]:
                self._on_event(event)
            self.changed.notify_all()
        if reply := self._calls.get(message.get("id") or 0):
            reply.set_result(message)

    def _replace(self) -> None:
        self._process.kill()
        unconfirmed = switch_off_directly(self._setup["instruments"])
        self._process.wait()
        trip = self.status["trip"] or asdict(GUARD_LOST)
        events = [
            {
                "kind": kind_of_end(name, last["on"]),
                "ticket": last["ticket"],
                "outcome": GUARD_LOST.cause,
                "message": GUARD_LOST.message,
                "remedy": GUARD_LOST.remedy,
                "delivered_s": round(last["elapsed_s"], 3),
                "confirmed_off": name not in unconfirmed,
                **({"energy_j": last["energy_j"]} if name == "rf" else {}),
            }
            for name, last in self.status["outputs"].items()
        ]
        if self.status["outputs"].get("rf", {}).get("hand_operated"):
            events = [as_only_permitted(e) if "energy_j" in e else e for e in events]
        status = self.status | {
            "state": "tripped",
            "trip": trip,
            "alarm": "OUTPUT MAY STILL BE ON: no stop was confirmed." if unconfirmed else None,
            "stopped_at": time.monotonic(),
            "outputs": {},
            "readings": dict.fromkeys(self.status["readings"]),
        }
        self._take({"status": status, "events": events})
        with self._send_lock:
            self._peer.close()
            for reply in list(self._calls.values()):
                if not reply.done():
                    reply.set_result({"error": {"kind": "refused", **asdict(GUARD_LOST)}})
            if not self._closing:
                self._spawn(trip, list(unconfirmed))
