"""An Open Ephys StimJim with the pulser firmware of April 2025.

Not modelled: the trigger inputs, the marker connectors, compliance, and `A`, `B`, `C`, `D`, `E`.
"""

import math
import re
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from eprig.hal.sim.emulators.stimulator import LevelHistory, Pulses, StimulatorEmulator, Stimulus

VOLTAGE, CURRENT, GROUNDED = 0, 1, 3
MODES = ("Voltage output", "Current output", "No output (high-Z)", "No output (grounded)")
STEPS = {VOLTAGE: 0.4574, CURRENT: 0.1017}  # mV and uA a count
MOST_STAGES, LINE_BYTES = 10, 1000
RULE = "-" * 34
BANNER = ("Booting StimJim on Teensy 3.5!", "Ready to go!")
LOAD_KOHM = 1.0


@dataclass
class Definition:
    head: list[int] = field(default_factory=lambda: [GROUNDED, GROUNDED, 10_000, 500_000])
    stages: list[list[int]] = field(default_factory=list)


@dataclass
class Run:
    index: int
    start_s: float
    period_s: float
    pulse_s: float
    count: int
    pulses: list[Pulses]

    def busy_until(self, now: float) -> float:
        """The end of the latest pulse to have begun."""
        latest = min((now - self.start_s) // self.period_s, self.count - 1)
        return self.start_s + latest * self.period_s + self.pulse_s


def _driven(amplitude: int, mode: int) -> float:
    """What the converter really gives: a count that does not fit its 16 bits wraps round."""
    if mode not in STEPS:
        return 0.0
    return ((int(amplitude / STEPS[mode]) + 32768) % 65536 - 32768) * STEPS[mode]


def _unit(mode: int) -> str:
    return "mV" if mode == VOLTAGE else "uA"


class StimJimEmulator(StimulatorEmulator):
    seconds_per_byte = 1e-6  # full-speed USB
    processing_s = 0.002  # assumed
    FAULTS: ClassVar[dict[str, str]] = {
        "deaf": "ignores everything, while a train runs on",
        "dead-output": "acknowledges everything but emits nothing",
        "old-firmware": "is that of 2019, with ten trains and no command to stop",
        "damaged-line": "loses the end of each train's definition",
    }

    def __init__(self) -> None:
        super().__init__()
        self.trains = [Definition() for _ in range(100)]
        self.outputs = (
            LevelHistory(),
            LevelHistory(),
        )  # in V, or in mA: the load makes them the same number
        self._held = (LevelHistory(), LevelHistory())
        self._set_mv = [0, 0]
        self._runs: dict[str, Run] = {}
        self._inbox = bytearray()
        self._print(*BANNER)

    def stimulus(self, wiring: Any, start_s: float, ticks: int) -> Stimulus:
        if "dead-output" in self.faults:
            return np.zeros(ticks), np.zeros(ticks)
        paced, marker = (
            self.outputs[output].levels(start_s, ticks) + self._held[output].levels(start_s, ticks)
            for output in (wiring.output, 1 - wiring.output)
        )
        return paced / LOAD_KOHM, marker

    def playing(self, now: float) -> bool:
        return any(trace.is_live(now) for trace in (*self.outputs, *self._held))

    def receive(self, data: bytes, now: float) -> None:
        if "deaf" not in self.faults:
            self._inbox += data
        self._work(now)

    def tick(self, now: float) -> None:
        self._work(now)

    def _work(self, now: float) -> None:
        for timer, run in list(self._runs.items()):
            if now >= run.start_s + run.count * run.period_s:
                self._summarise(self._runs.pop(timer))
        # A pulse is a busy wait, so nothing is heard until it is over.
        while b"\n" in self._inbox and all(now >= r.busy_until(now) for r in self._runs.values()):
            line, _, self._inbox = self._inbox.partition(b"\n")
            self._obey(line.decode("ascii", "replace").strip(), now)
        self._note_stop(now)

    def _obey(self, line: str, now: float) -> None:
        if len(line) >= LINE_BYTES or line.count(";") > MOST_STAGES:
            self._crash()
            return
        if "damaged-line" in self.faults and ";" in line:
            line = line[:-1]
        legible = re.match(r"(-?\d+[,;]?)*", line[1:])
        numbers = [int(text) for text in re.findall(r"-?\d+", legible[0] if legible else "")]
        letter, (first, *rest) = line[:1], numbers or [0]
        old = "old-firmware" in self.faults
        known = first in range(10 if old else len(self.trains))
        stops = letter != "S" and first < 0 and not old
        if letter in ("S", "T", "U") and not (known or stops):
            self._print("Invalid PulseTrain index.")
        elif letter == "S":
            self._define(first, rest, now)
        elif letter in ("T", "U") and first >= 0:
            self._print("", f"Started {letter} train with parameters of PulseTrain {first}")
            self._run(letter, first, now, now)
        elif letter in ("T", "U"):
            self._halt(letter, now)
            self._print(f"Forcing {letter} train to stop")
        elif first in (0, 1) and rest:
            self._obey_for_connector(letter, first, rest, now)

    def _obey_for_connector(self, letter: str, number: int, values: list[int], now: float) -> None:
        if letter == "V":
            self._set_mv[number] = values[0]
        elif letter == "M":
            self._held[number].cut(now)
            if values[0] == VOLTAGE:
                self._held[number].hold(_driven(self._set_mv[number], VOLTAGE) / 1000, now)
            self._print(f"Set channel {number} to mode {values[0]}")
        elif letter == "R" and (values[0] < 0 or values[1:] == [1]):
            self._print(
                f"Detaching interrupt to IN{number}",
                f"Programming IN{number} as output that indicates activity on output {number}",
            )
        elif letter == "R":
            self._print(f"Attaching interrupt to IN{number} to run PulseTrain[{values[0]}]")

    def _define(self, index: int, numbers: list[int], now: float) -> None:
        train = self.trains[index]
        if numbers:
            train.head[: len(numbers[:4])] = numbers[:4]
            train.head[:2] = [mode if 0 <= mode <= 3 else GROUNDED for mode in train.head[:2]]
            train.head[2:] = [time_us % 2**32 for time_us in train.head[2:]]
            train.stages = [numbers[at : at + 3] for at in range(4, len(numbers) - 2, 3)]
            for timer, run in list(self._runs.items()):
                if run.index == index:  # it changes in mid-train
                    self._run(timer, index, run.start_s, now)
        *modes, period_us, duration_us = train.head
        rate_hz = 1e6 / period_us if period_us else math.inf
        self._print(
            RULE,
            f"Parameters for PulseTrain[{index}]",
            *(f"  mode[ch{n}]: {mode} ({MODES[mode]})" for n, mode in enumerate(modes)),
            f"  period:    {period_us} usec ({period_us / 1e6:.3f} sec, {rate_hz:.3f} Hz)",
            f"  duration:  {duration_us} usec ({duration_us / 1e6:.3f} sec)",
            "",
            "  stage    duration     output0   output1",
            *(
                f"   {n:2}  {us:7} usec {a0:8}{_unit(modes[0])} {a1:8}{_unit(modes[1])}"
                for n, (a0, a1, us) in enumerate(train.stages)
            ),
            RULE,
            "",
        )

    def _run(self, timer: str, index: int, start_s: float, now: float) -> None:
        self._halt(timer, now)
        train = self.trains[index]
        *modes, period_us, duration_us = train.head
        period_s = max(period_us, 1) / 1e6
        count = max(math.ceil(duration_us / max(period_us, 1)), 1)
        pulse_s = sum(stage[2] for stage in train.stages) / 1e6
        first_s = start_s + math.ceil((now - start_s) / period_s) * period_s
        end_s = start_s + (count - 1) * period_s + pulse_s
        pulses = []
        for output, mode in enumerate(modes):
            stages = tuple((s[2] / 1e6, _driven(s[output], mode) / 1000) for s in train.stages)
            pulses.append(self.outputs[output].add(Pulses(first_s, end_s, period_s, stages)))
        self._runs[timer] = Run(index, start_s, period_s, pulse_s, count, pulses)

    def _halt(self, timer: str, now: float) -> None:
        if run := self._runs.pop(timer, None):
            for pulses in run.pulses:
                pulses.end_s = min(pulses.end_s, now)

    def _crash(self) -> None:
        """Its memory is overwritten, after which anything may happen."""
        self.faults.add("deaf")
        self._inbox.clear()

    def _summarise(self, run: Run) -> None:
        train = self.trains[run.index]
        self._print(
            f"Train complete. Delivered {run.count} pulses.",
            "Current/Voltage by stage: ",
            "           Ch0                Ch1 ",
        )
        for number, stage in enumerate(train.stages):
            values = zip(stage[:2], train.head[:2], strict=True)
            cells = (f"{round(_driven(a, mode)):6}{_unit(mode)},{' ' * 10}" for a, mode in values)
            self._print(f"Stage {number}{''.join(cells)}")

    def _print(self, *lines: str) -> None:
        self.outbox += "".join(f"{line}\r\n" for line in lines).encode()
