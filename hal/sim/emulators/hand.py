"""A generator and a stimulator with no link to the PC, and the operator who works them."""

import fcntl
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np

from eprig.hal.settings import positive
from eprig.hal.sim.cable import Cable
from eprig.hal.sim.emulator import TICK_HZ, Emulator
from eprig.hal.sim.emulators.modem_lines import ModemLines
from eprig.hal.sim.emulators.stimulator import Stimulus

REACTION_S = 0.3
TRAVEL_S = 0.01
TIMER_SPARE_S = 2.0
QUIET_S = 0.08  # a living host refreshes the lines more often during a burn
SYNC_V = 5.0
SYNC_MS = 2.0
WRONG_RATE = 0.8


@dataclass(frozen=True)
class GeneratorDials:
    power_w: float = positive(high=200)
    duration_s: float = positive()


class HandGeneratorEmulator(Emulator):
    """A hand-operated generator with its permit relay.

    The relay is at the far end of a `ptylines://` port, and holds for a frozen host.
    """

    FAULTS: ClassVar[dict[str, str]] = {
        "welded": "the relay, once closed, does not open",
        "dead-coil": "the relay does not close",
        "bypassed": "the relay works, but is not in the generator's loop",
        "not-started": "the operator does not start the generator",
        "wrong-power": "the operator sets twice the power that was asked for",
    }

    def __init__(self) -> None:
        super().__init__()
        self.dials = GeneratorDials(30.0, 30.0)
        self.interlock_closed = True
        self.load_ohm = 0.0
        self.relay_closed = self.rf_on = False
        self.rf_on_at: float | None = None
        self.rf_off_at: float | None = None
        self.rf_off_by: str | None = None
        self._lines = ModemLines()
        self._driven = False
        self._driven_at = -math.inf
        self._starts_at = self._timer_ends_at = math.inf

    @property
    def delivered_w(self) -> float:
        return self.dials.power_w * (1 + ("wrong-power" in self.faults)) * self.rf_on

    def receive(self, data: bytes, now: float) -> None:
        self._lines.receive(data, now)
        self._follow_dtr(now)

    def may_be_abandoned(self, now: float) -> bool:
        return self._driven and now - self._lines.heard_at > QUIET_S

    def hang_up(self, now: float) -> None:
        self._lines.drop()
        self._follow_dtr(now)

    def tick(self, now: float) -> None:
        if now - self._driven_at >= TRAVEL_S:
            pulled = self._driven and "dead-coil" not in self.faults
            closed = pulled or (self.relay_closed and "welded" in self.faults)
            if closed and not self.relay_closed and "not-started" not in self.faults:
                self._starts_at = now + REACTION_S
            self.relay_closed = closed
        self._run_generator(now)
        self.outbox += self._lines.report(cts=False, dsr=self._lines.rts and not self.relay_closed)

    def _follow_dtr(self, now: float) -> None:
        if self._lines.dtr != self._driven:
            self._driven, self._driven_at = self._lines.dtr, now

    def _run_generator(self, now: float) -> None:
        permitted = self.interlock_closed and (self.relay_closed or "bypassed" in self.faults)
        if self.rf_on and (not permitted or now >= self._timer_ends_at):
            self.rf_on, self.rf_off_at = False, now
            self.rf_off_by = "timer" if permitted else "interlock"
        if not self.relay_closed:
            self._starts_at = math.inf
        elif now >= self._starts_at and permitted:
            self.rf_on, self.rf_on_at, self._starts_at = True, now, math.inf
            self._timer_ends_at = now + self.dials.duration_s + TIMER_SPARE_S


class RelayCable(Cable):
    """The relay's cable.

    As with HUPCL, the lines drop when the port's holder is gone, not when it is silent.
    """

    emulator: HandGeneratorEmulator

    def pump(self, now: float) -> None:
        super().pump(now)
        if self.emulator.may_be_abandoned(now) and not _is_held(self.path):
            self.emulator.hang_up(now)


def _is_held(port: Path) -> bool:
    try:
        fd = os.open(port, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
    except OSError:  # unplugged
        return False
    try:
        fcntl.flock(fd, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    finally:
        os.close(fd)
    return False


@dataclass(frozen=True)
class StimulatorDials:
    rate_hz: float = positive(high=200)
    current_ma: float = positive(high=100)
    width_ms: float = positive(2.0, high=100)
    biphasic: bool = False


@dataclass
class _FreeRun:
    dials: StimulatorDials
    period: int  # all in ticks
    first: int
    end: float = math.inf


class HandStimulator:
    """Runs free from one press of its switch to the next."""

    FAULTS: ClassVar[dict[str, str]] = {
        "not-started": "the operator does not start the stimulator",
        "wrong-rate": f"the operator sets {WRONG_RATE:.0%} of the rate that was asked for",
        "left-on": "the operator does not stop the stimulator",
    }

    def __init__(self) -> None:
        self.faults: set[str] = set()
        self.stopped_at: float | None = None
        self._runs: list[_FreeRun] = []

    def switch_on(self, dials: StimulatorDials, now: float) -> None:
        if "not-started" not in self.faults:
            self._end(now + REACTION_S)
            rate_hz = dials.rate_hz * (WRONG_RATE if "wrong-rate" in self.faults else 1)
            run = _FreeRun(dials, round(TICK_HZ / rate_hz), round((now + REACTION_S) * TICK_HZ))
            self._runs = [*self._runs[-3:], run]  # the heart may still be living through them

    def switch_off(self, now: float) -> None:
        if "left-on" not in self.faults:
            self._end(now + REACTION_S)

    def playing(self, now: float) -> bool:
        return any(run.first <= now * TICK_HZ < run.end for run in self._runs)

    def stimulus(self, wiring: None, start_s: float, ticks: int) -> Stimulus:
        current_ma, sync_v = np.zeros(ticks), np.zeros(ticks)
        times = round(start_s * TICK_HZ) + np.arange(ticks)
        for run in self._runs:
            phase = (times - run.first) % run.period
            live = (times >= run.first) & (times - phase < run.end)
            half = phase // max(round(run.dials.width_ms * TICK_HZ / 1000), 1)
            sign = (half == 0) * 1.0 - (half == 1) * run.dials.biphasic
            current_ma += live * sign * run.dials.current_ma
            sync_v += (live & (phase < SYNC_MS * TICK_HZ / 1000)) * SYNC_V
        return current_ma, sync_v

    def _end(self, at: float) -> None:
        if self._runs and self._runs[-1].end == math.inf:
            self._runs[-1].end, self.stopped_at = at * TICK_HZ, at
