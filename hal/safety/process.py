"""The guard's loop, and its two ways in: the controller's link and a socket of its own.

Only the link can arm. The socket, which any client may use, can only stop.
The loop writes no file, since a stalled disk would stall it.
"""

import signal
import socket
import sys
import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import cast

from eprig.hal.clock import SleepMeter
from eprig.hal.drivers import OUTPUTS, build_drivers
from eprig.hal.errors import EprigError, InputError
from eprig.hal.instruments import Train
from eprig.hal.messages import Message, Peer, describe_error, encode
from eprig.hal.priority import ask_for_priority
from eprig.hal.safety.bench import GuardedInstruments
from eprig.hal.safety.guard import Guard
from eprig.hal.safety.limits import Limits
from eprig.hal.safety.port_turns import turn_at_ports
from eprig.hal.safety.state import Burn, Finding
from eprig.hal.safety.status import describe
from eprig.hal.safety.wire import (
    GUARD_ENDING,
    NOTHING_INHERITED,
    Arm,
    Farewell,
    GuardReport,
    GuardRequest,
    GuardSetup,
    OutputEnded,
    StopReply,
)
from eprig.hal.settings import require_table
from eprig.hal.switchboard import Switchboard

BURN_TICK_S = 0.002  # the generator's replies set the pace
ACTIVE_TICK_S = 0.01
IDLE_TICK_S = 0.1
LAST_ATTEMPTS_S = 10.0


class GuardProcess:
    def __init__(self, controller: Peer, setup: GuardSetup) -> None:
        self._controller = controller
        self._farewell = setup.get("farewell")
        self._ending = False
        self._last_ended: deque[OutputEnded] = deque(maxlen=len(OUTPUTS))
        tables = setup["instruments"]
        bench = GuardedInstruments(build_drivers(tables), time.monotonic, self._announce_slow_work)
        limits = require_table(Limits, setup["limits"])
        self._switchboard = Switchboard(Path(setup["socket"]), self._handle_public)
        self._guard = Guard(
            limits, bench, time.monotonic, SleepMeter().total_s, self._switchboard.is_reachable
        )
        # `eprig stop` may be at the ports, having found no guard a moment ago.
        with turn_at_ports(tables):
            self._guard.take_over(setup.get("inherited", NOTHING_INHERITED))
        identities = {name: asdict(identity) for name, identity in bench.identities.items()}
        self._report({"id": 0, "identities": identities})

    def run(self, early_requests: Iterable[Message] = ()) -> None:
        signal.signal(signal.SIGTERM, lambda *_: self._end())
        ask_for_priority()
        try:
            self._answer(early_requests)
            while not self._ending:
                self._guard.tick(self._take_requests)
                # At once: were we to freeze now, the controller must know what has started.
                if any(event["kind"] != "rf_reading" for event in self._guard.events):
                    self._report({})
                self._switchboard.serve(self._pause_s(), [self._controller.fileno()])
        finally:
            self._leave_safe()

    def _pause_s(self) -> float:
        situation = self._guard.situation
        if situation.ablation:
            return BURN_TICK_S
        return ACTIVE_TICK_S if situation.active else IDLE_TICK_S

    def _end(self) -> None:
        self._ending = True

    def _leave_safe(self) -> None:
        guard = self._guard
        guard.stop(GUARD_ENDING)
        self._report({})
        give_up_at = time.monotonic() + LAST_ATTEMPTS_S
        while guard.situation.readings.unconfirmed and time.monotonic() < give_up_at:
            self._switchboard.serve(IDLE_TICK_S)
            guard.tick()
        # The ports first: a stop that finds no socket must find nobody else talking on them.
        guard.bench.close()
        self._leave_farewell()
        self._switchboard.close()
        if guard.alarm:
            sys.exit(guard.alarm)

    def _leave_farewell(self) -> None:
        if not self._farewell:
            return
        farewell: Farewell = {
            "trip": describe(self._guard)["trip"],
            "ended": list(self._last_ended),
        }
        with suppress(OSError):
            Path(self._farewell).write_bytes(encode(farewell))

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
            self._guard.stop(GUARD_ENDING)

    def _answer(self, requests: Iterable[Message]) -> None:
        for request in requests:
            try:
                reply = self._handle(cast(GuardRequest, request))
            except EprigError as error:
                reply = {"error": describe_error(error)}
            self._report({"id": request.get("id"), **reply})

    def _handle(self, request: GuardRequest) -> GuardReport:
        guard = self._guard
        if request["command"] == "renew":
            guard.renew(request["sent_at"])
        elif request["command"] == "arm":
            self._arm(request)
        elif request["command"] == "fire":
            guard.fire(request["ticket"], request["confirmed"])
        elif request["command"] == "cancel":
            guard.cancel(request["ticket"], Finding(**request["why"]))
        elif request["command"] == "trip":
            guard.latch(Finding(**request["why"]))
        elif request["command"] == "reset":
            guard.reset()
        else:
            reply = self._handle_public(dict(request))
            return {"alarm": reply["alarm"], "unreachable": reply["unreachable"]}
        return {}

    def _arm(self, request: Arm) -> None:
        ticket, wanted_at = request["ticket"], request["wanted_at"]
        if "burn" in request:
            self._guard.arm_rf(ticket, require_table(Burn, request["burn"]), wanted_at)
            return
        sent = request["train"]
        train = Train(
            tuple(sent["onsets_ms"]),
            sent["current_ma"],
            sent["width_ms"],
            biphasic=sent["biphasic"],
        )
        self._guard.arm_pacing(ticket, train, wanted_at)

    def _handle_public(self, request: Message) -> StopReply:
        if request.get("command") != "stop":
            raise InputError("The guard's socket takes only `stop`.")
        self._guard.stop(str(request.get("by"))[:100])
        self._report({})
        disconnected = self._guard.situation.readings.disconnected
        return {"alarm": self._guard.alarm, "unreachable": sorted(disconnected & {*OUTPUTS})}

    def _report(self, message: GuardReport) -> None:
        events = list(self._guard.events)
        self._guard.events.clear()
        for event in events:
            if "outcome" in event:
                self._last_ended.append(cast(OutputEnded, event))
        self._send({**message, "status": describe(self._guard), "events": events})

    def _announce_slow_work(self) -> None:
        """So that the controller does not take a slow instrument for a frozen guard."""
        self._send({"slow": True})

    def _send(self, message: GuardReport) -> None:
        try:
            self._controller.send(message)
        except OSError:
            # Dead, or frozen for so long that its socket is full. Half a message may be out.
            with suppress(OSError):
                self._controller.socket.shutdown(socket.SHUT_RDWR)
            self._end()
