"""The simulator's loop in real time, its socket, and when it ends."""

import math
import os
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from eprig.hal.errors import InputError
from eprig.hal.messages import Message
from eprig.hal.settings import nearest, require_table
from eprig.hal.sim.bench import SimulatedRig
from eprig.hal.sim.emulators.hand import (
    GeneratorDials,
    HandGeneratorEmulator,
    HandStimulator,
    StimulatorDials,
)
from eprig.hal.sim.faults import Faults
from eprig.hal.sim.rack import Rack
from eprig.hal.sim.setup import SimulatorSetup
from eprig.hal.sim.torso import Subject
from eprig.hal.switchboard import Switchboard

COMMANDS = (
    "state",
    "faults",
    "fault",
    "defibrillate",
    "catheter",
    "tachycardia",
    "truth",
    "generator",
    "stimulator",
    "owner",
    "quit",
)
LOOK_AROUND_S = 0.1


@dataclass(frozen=True)
class _Move:
    by_mm: tuple[float, ...]


@dataclass(frozen=True)
class _Switch:
    on: bool


class Simulator:
    def __init__(self, setup: SimulatorSetup) -> None:
        self._setup = setup
        self._controller_born = setup.controller_pid and _birth_time(setup.controller_pid)
        self._ends_at = math.inf
        self._rack = Rack(setup)
        self._bench = SimulatedRig(setup, self._rack, time.monotonic())
        with ExitStack() as cleanup:
            self._switchboard = Switchboard(Path(setup.socket), self._answer)
            cleanup.callback(self._switchboard.close)
            cleanup.callback(self._rack.close)
            self._rack.plug(Path(setup.ports), setup.seed)
            self._cleanup = cleanup.pop_all()
        self._faults = Faults(self._rack, self._bench.faults)

    def run(self) -> None:
        looks_at = 0.0
        while (now := time.monotonic()) < self._ends_at:
            self._bench.step(now)
            if now >= looks_at:
                looks_at = now + LOOK_AROUND_S
                self._end_if_abandoned(now)
            ports = [fd for cable in self._rack.cables.values() for fd in cable.fds]
            self._switchboard.serve(self._bench.next_due - time.monotonic(), ports)

    def quit(self) -> None:
        self._ends_at = -math.inf

    def close(self) -> None:
        self._cleanup.close()

    @property
    def _subject(self) -> Subject:
        if not isinstance(heart := self._bench.tank.heart, Subject):
            raise InputError(
                "This simulated rig has no torso, focus or catheter.",
                "Start one that has with `eprig serve --sim --rig torso`.",
            )
        return heart

    def _work_by_hand(self, what: str, dials: object, now: float) -> None:
        rf, stimulator = self._rack.rf, self._rack.stimulator
        if what == "generator" and isinstance(rf, HandGeneratorEmulator):
            rf.dials = require_table(GeneratorDials, dials)
        elif what == "generator" or not isinstance(stimulator, HandStimulator):
            raise InputError(f"This simulated rig has no hand-operated {what}.")
        elif dials is None:
            stimulator.switch_off(now)
        else:
            stimulator.switch_on(require_table(StimulatorDials, dials), now)

    def _end_if_abandoned(self, now: float) -> None:
        pid, born = self._setup.controller_pid, self._controller_born
        if not self._switchboard.is_reachable():
            self.quit()
        elif pid is not None and (not born or _birth_time(pid) != born):
            self._ends_at = min(self._ends_at, now + self._setup.linger_s)

    def _answer(self, request: Message) -> Message:
        now = time.monotonic()
        self._bench.serve_instruments(now)
        match request.get("command"):
            case "state":
                return {"pid": os.getpid(), **self._bench.state(now), "faults": self._faults.active}
            case "faults":
                return {"faults": self._faults.descriptions}
            case "truth":
                return self._subject.truth()
            case "owner":
                return {"controller_pid": self._setup.controller_pid}
        return self._act(request, now)

    def _act(self, request: Message, now: float) -> Message:
        match command := request.get("command"):
            case "fault":
                change = self._faults.clear if request.get("clear") else self._faults.inject
                change(str(request.get("name", "")))
                self._bench.serve_instruments(now)
            case "defibrillate":
                self._bench.tank.heart.defibrillate()
            case "catheter":
                move = require_table(_Move, {"by_mm": request.get("by_mm")})
                self._subject.move_catheter(move.by_mm)
            case "tachycardia":
                switch = require_table(_Switch, {"on": request.get("on")})
                return {"at": now, "tachycardia": self._subject.set_tachycardia(switch.on)}
            case "generator" | "stimulator":
                self._work_by_hand(command, request.get("dials"), now)
            case "quit":
                self.quit()
            case _:
                raise InputError(
                    f"The simulator has no command `{command}`.", nearest(str(command), COMMANDS)
                )
        return {"at": now}


def _birth_time(pid: int) -> str | None:
    """Tells a process from a later one with its number. None if it is gone or a zombie."""
    try:
        stat = Path(f"/proc/{pid}/stat").read_text(errors="replace")
    except OSError:
        return None
    fields = stat.rpartition(")")[2].split()
    return None if not fields or fields[0] in "ZX" else fields[19]
