"""What really happened in a trial: read at the emulators and on the wire, never asked of eprig."""

import math
import time
from collections.abc import Container
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from unittest.mock import patch

from benchmarks.virtual_faults.coarse_rig import CoarseRig
from benchmarks.virtual_faults.plan import RF, TRAIN
from eprig.hal.drivers.ae_generator import AeGenerator
from eprig.hal.drivers.pacer import Pacer
from eprig.hal.messages import Peer
from eprig.hal.sim import cable, process
from eprig.hal.sim.faults import Faults
from tests.support.virtual import VirtualPc
from tests.support.virtual.processes import Process

GUARD, CONTROLLER = "eprig.hal.safety", "eprig.device.controller"


@dataclass
class Request:
    """A client's request for one output, dated as it left the client."""

    sent_at: float
    client: Process
    controller: Process | None
    is_protocol: bool
    used: bool = False


@dataclass
class Spell:
    """A time for which an output was on."""

    output: str
    on_at: float
    by_itself: bool  # the generator's own fault, and no command
    guard: Process | None
    request: Request | None  # None if it has none of its own
    off_at: float = math.inf


class Truth:
    def __init__(self, pc: VirtualPc) -> None:
        self.spells: list[Spell] = []
        self.on: dict[str, Spell] = {}
        self.faults: Faults | None = None
        self.story: list[tuple[float, str]] = []
        self.starting = False  # the guard has begun to start an output
        self._pc = pc
        self._requests: list[Request] = []
        self._taps = ExitStack()

    def __enter__(self) -> "Truth":
        send = Peer.send

        def tapped_send(peer, message):
            send(peer, message)
            if message.get("command") in ("start", "run"):
                self._note_request(message["command"] == "run")

        def tapped_start(start):
            def note_start(driver):
                self.starting = True
                start(driver)

            return note_start

        for owner, name, stand_in in (
            *((driver, "start", tapped_start(driver.start)) for driver in (AeGenerator, Pacer)),
            (Peer, "send", tapped_send),
            (process, "SimulatedRig", partial(CoarseRig, served=self._read_emulators)),
            (cable, "STALL_S", math.inf),  # a cable that was not served for a while had no input
        ):
            self._taps.enter_context(patch.object(owner, name, stand_in))
        return self

    def __exit__(self, *_: object) -> None:
        self._taps.close()

    def tell(self, text: str) -> None:
        self.story.append((time.monotonic(), text))

    def newest(self, name: str) -> Process | None:
        return next(reversed(self._pc.living(name)), None)

    def _note_request(self, is_protocol: bool) -> None:
        client, controller = self._pc.process, self.newest(CONTROLLER)
        self._requests.append(Request(time.monotonic(), client, controller, is_protocol))
        self.tell(f"{client.name} sends its request")

    def _read_emulators(self, bench: CoarseRig, now: float, served: Container[str]) -> None:
        rack = bench.rack
        if self.faults is None:
            self.faults = Faults(rack, bench.faults)
        if rack.rf.rf_on != (RF in self.on):
            self._switch(RF, now, by_itself=bench.rf_failed_on_at == now)
        if TRAIN in served and rack.stimulator.playing(now) != (TRAIN in self.on):
            self._switch(TRAIN, now, by_itself=False)

    def _switch(self, output: str, now: float, *, by_itself: bool) -> None:
        if spell := self.on.pop(output, None):
            spell.off_at = now
            self.tell(f"{output} goes OFF")
            return
        request = None
        if not by_itself and self._requests and not self._requests[-1].used:
            request = self._requests[-1]
            request.used = True
        self.on[output] = Spell(output, now, by_itself, self.newest(GUARD), request)
        self.spells.append(self.on[output])
        self.tell(f"{output} comes ON{' by its own fault' * by_itself}")
