"""The guard process: `python -m eprig.hal.safety FD`, where FD is its link to the controller.

Only that link can arm. The guard's own socket, which any client may use, can only stop.
The loop writes no file, since a stalled disk would stall it.
"""

import signal
import socket
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from eprig.hal.clock import SleepMeter
from eprig.hal.drivers import build_drivers
from eprig.hal.errors import InputError
from eprig.hal.instruments import Train
from eprig.hal.messages import Message, Peer
from eprig.hal.priority import ask_for_priority
from eprig.hal.safety.bench import Bench
from eprig.hal.safety.guard import Guard
from eprig.hal.safety.limits import Limits
from eprig.hal.safety.state import Burn, Finding
from eprig.hal.safety.status import describe
from eprig.hal.settings import require_table
from eprig.hal.switchboard import Switchboard, answer
from eprig.hal.transport import trace

BURN_TICK_S = 0.002  # the generator's replies set the pace
ACTIVE_TICK_S = 0.01
IDLE_TICK_S = 0.1
LAST_ATTEMPTS_S = 10.0


class GuardProcess:
    def __init__(self, controller: Peer, setup: Message) -> None:
        self._controller = controller
        self._ending = False
        bench = Bench(build_drivers(setup["instruments"]), time.monotonic, self._announce_slow_work)
        limits = require_table(Limits, setup["limits"])
        self._guard = Guard(limits, bench, time.monotonic, SleepMeter().total_s)
        self._switchboard = Switchboard(Path(setup["socket"]), self._handle_public)
        # What the last guard may have left on stays an alarm until it is seen to be off.
        bench.readings.unconfirmed.update(setup.get("unconfirmed", ()))
        bench.repair()
        if setup["trip"]:
            self._guard.latch(Finding(**setup["trip"]))
        elif bench.readings.disconnected:  # one reply missed while the PC is busiest is no fault
            bench.repair()
        identities = {name: asdict(identity) for name, identity in bench.identities.items()}
        self._reply({"id": 0, "identities": identities})

    def run(self, early_requests: Iterable[Message] = ()) -> None:
        signal.signal(signal.SIGTERM, lambda *_: self._end())
        ask_for_priority()
        situation = self._guard.situation
        try:
            self._answer(early_requests)
            while not self._ending:
                self._guard.tick(self._take_requests)
                # At once: were we to freeze now, the controller must know what has started.
                if any(event["kind"] != "rf_reading" for event in self._guard.events):
                    self._reply({})
                pause_s = ACTIVE_TICK_S if situation.active else IDLE_TICK_S
                pause_s = BURN_TICK_S if situation.ablation else pause_s
                self._switchboard.serve(pause_s, [self._controller.fileno()])
        finally:
            self._leave_safe()

    def _end(self) -> None:
        self._ending = True

    def _leave_safe(self) -> None:
        guard = self._guard
        guard.stop("the end of the guard")
        self._reply({})
        give_up_at = time.monotonic() + LAST_ATTEMPTS_S
        while guard.situation.readings.unconfirmed and time.monotonic() < give_up_at:
            self._switchboard.serve(IDLE_TICK_S)
            guard.tick()
        self._switchboard.close()
        guard.bench.close()
        if guard.alarm:
            sys.exit(guard.alarm)

    def _take_requests(self) -> None:
        while not self._ending:
            self._switchboard.serve(0)  # each time: a stop may have come during a slow request
            try:
                requests = self._controller.receive()
            except BlockingIOError:
                return
            except OSError:
                self._guard.stop("the end of the controller")
                self._end()
                return
            self._answer(requests)
        if self._guard.situation.active:  # or this last tick could still start an output
            self._guard.stop("the end of the guard")

    def _answer(self, requests: Iterable[Message]) -> None:
        for request in requests:
            self._reply({"id": request.get("id"), **answer(self._handle, request)})

    def _handle(self, request: Message) -> Message:
        guard = self._guard
        match request:
            case {"command": "renew", "sent_at": sent_at}:
                guard.renew(sent_at)
            case {"command": "arm", "ticket": ticket, "burn": burn, "wanted_at": wanted_at}:
                guard.arm_rf(ticket, require_table(Burn, burn), wanted_at)
            case {"command": "arm", "ticket": ticket, "train": train, "wanted_at": wanted_at}:
                train["onsets_ms"] = tuple(train["onsets_ms"])
                guard.arm_pacing(ticket, Train(**train), wanted_at)
            case {"command": "fire", "ticket": ticket, "confirmed": confirmed}:
                guard.fire(ticket, confirmed)
            case {"command": "cancel", "ticket": ticket, "why": why}:
                guard.cancel(ticket, Finding(**why))
            case {"command": "trip", "why": why}:
                guard.latch(Finding(**why))
            case {"command": "reset"}:
                guard.reset()
            case _:
                return self._handle_public(request)
        return {}

    def _handle_public(self, request: Message) -> Message:
        if request.get("command") != "stop":
            raise InputError("The guard's socket takes only `stop`.")
        self._guard.stop(str(request.get("by"))[:100])
        self._reply({})
        readings = self._guard.situation.readings
        return {
            "alarm": self._guard.alarm,
            "unreachable": sorted(readings.disconnected & {"rf", "stimulator"}),
        }

    def _reply(self, message: Message) -> None:
        events = list(self._guard.events)
        self._guard.events.clear()
        self._send({**message, "status": describe(self._guard), "events": events})

    def _announce_slow_work(self) -> None:
        """So that the controller does not take a slow instrument for a frozen guard."""
        self._send({"slow": True})

    def _send(self, message: Message) -> None:
        try:
            self._controller.send(message)
        except OSError:
            # Dead, or frozen for so long that its socket is full. Half a message may be out.
            with suppress(OSError):
                self._controller.socket.shutdown(socket.SHUT_RDWR)
            self._end()


def main() -> None:
    for ignored in (signal.SIGINT, signal.SIGHUP):
        signal.signal(ignored, signal.SIG_IGN)
    controller = Peer(socket.socket(fileno=int(sys.argv[1])))
    while not (messages := controller.receive()):
        pass
    controller.socket.setblocking(False)
    setup, *early_requests = messages  # a replacement may be asked things while it starts
    if setup.get("trace"):
        trace.start(Path(setup["trace"]))
    GuardProcess(controller, setup).run(early_requests)


if __name__ == "__main__":
    main()
