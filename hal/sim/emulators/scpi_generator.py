"""The text side of a Keysight 33500B or Agilent 33220A, with an isolator on its output.

Not modelled: the second channel, the rear connectors, and the shape of anything but pulses.
"""

import math
import re
from collections import deque
from typing import Any, ClassVar

import numpy as np

from eprig.hal.sim.emulators.stimulator import LevelHistory, Pulses, StimulatorEmulator, Stimulus

INFINITE = 9.9e37
SYNC_V = 3.3
TTL_THRESHOLD_V = 2.0
MOST_ERRORS = 20
# How long a command takes, by its header. All are assumed.
SLOW_COMMANDS_S = {"*RST": 0.3, "FUNC": 0.12, "BURS:STAT": 0.05, "OUTP": 0.01}
SLOW_COMMANDS_S |= dict.fromkeys(("VOLT:HIGH", "VOLT:LOW", "OUTP:LOAD"), 0.03)
COMMAND_S = 0.001
IDENTITIES = {
    "33500B": "Agilent Technologies,33522B,MY00000000,4.00-1.19-2.00-58-00",
    "33220A": "Agilent Technologies,33220A,MY00000000,2.02-2.02-22-2",
}
ERRORS = {
    0: "No error",
    -113: "Undefined header",
    -211: "Trigger ignored",
    -221: "Settings conflict",
    -222: "Data out of range",
    -410: "Query INTERRUPTED",
    -420: "Query UNTERMINATED",
}
AFTER_RESET: dict[str, Any] = {
    "OUTP": False,
    "OUTP:LOAD": 50.0,
    "OUTP:SYNC": True,
    "OUTP:SYNC:MODE": "NORM",
    "FUNC": "SIN",
    "FUNC:PULS:HOLD": "WIDT",
    "FUNC:PULS:PER": 1e-3,
    "FUNC:PULS:WIDT": 1e-4,
    "VOLT:HIGH": 0.05,
    "VOLT:LOW": -0.05,
    "BURS:MODE": "TRIG",
    "BURS:NCYC": 1.0,
    "BURS:STAT": False,
    "TRIG:SOUR": "IMM",
}
CHOICES = {
    "OUTP:SYNC:MODE": ("NORM", "CARR"),
    "FUNC": ("SIN", "SQU", "RAMP", "PULS"),
    "FUNC:PULS:HOLD": ("WIDT", "DCYC"),
    "BURS:MODE": ("TRIG", "GAT"),
    "TRIG:SOUR": ("IMM", "EXT", "BUS"),
}
# What each model calls a header, where that differs; None if it lacks it.
DIALECTS: dict[str, dict[str, str | None]] = {
    "33500B": {},
    "33220A": {"PULS:PER": "FUNC:PULS:PER"}
    | dict.fromkeys(("FUNC:PULS:PER", "OUTP:SYNC:MODE", "ABOR")),
}


def _short(keyword: str) -> str:
    """SCPI's rule: four letters, or three if the fourth is a vowel."""
    return keyword if len(keyword) <= 4 else keyword[: 3 if keyword[3] in "AEIOU" else 4]


class ScpiGeneratorEmulator(StimulatorEmulator):
    FAULTS: ClassVar[dict[str, str]] = {
        "deaf": "ignores everything, while a burst runs on",
        "dead-output": "acknowledges everything but emits nothing",
        "stuck-on": "ignores the commands that end a burst",
        "burst-off": "someone switches burst mode off at the panel, once",
    }

    def __init__(self, model: str = "33500B") -> None:
        super().__init__()
        self.model = model
        self.settings = dict(AFTER_RESET)
        self.output, self.sync = LevelHistory(), LevelHistory()
        self.errors: deque[int] = deque()
        self._inbox = b""
        self._commands: deque[str] = deque()  # a line's end is "\n"
        self._begun_at = -math.inf  # when work on the first of them began
        self._answers: list[str] = []
        self._burst_s = (-math.inf, -math.inf)

    def stimulus(self, wiring: Any, start_s: float, ticks: int) -> Stimulus:
        if "dead-output" in self.faults:
            return np.zeros(ticks), np.zeros(ticks)
        volts = self.output.levels(start_s, ticks)
        sync_v = self.sync.levels(start_s, ticks) if self.model == "33500B" else volts
        if wiring.isolator_knob_ma:
            return np.where(volts > TTL_THRESHOLD_V, wiring.isolator_knob_ma, 0.0), sync_v
        return volts * wiring.isolator_ma_per_v, sync_v

    def playing(self, now: float) -> bool:
        return self.output.is_live(now)

    def receive(self, data: bytes, now: float) -> None:
        if "deaf" in self.faults:
            return
        if not self._commands:
            self._begun_at = now
        *lines, self._inbox = (self._inbox + data).split(b"\n")
        for line in lines:
            path = ""
            for part in filter(None, map(str.strip, line.decode("latin-1").upper().split(";"))):
                command = part.lstrip(":") if part[0] in ":*" else path + part
                if part[0] != "*":
                    path = "".join(command.partition(" ")[0].rpartition(":")[:2])
                self._commands.append(command)
            self._commands.append("\n")
        self.tick(now)

    def tick(self, now: float) -> None:
        if "burst-off" in self.faults:
            self.faults.discard("burst-off")
            self._obey("BURS:STAT OFF", now)
        while self._commands:
            if self._commands[0] in ("*WAI", "*OPC?") and now < self._burst_s[1]:
                self._begun_at = now
                break  # and everything behind it waits too, a stop included
            done_at = self._begun_at + self._duration_s(self._commands[0])
            if now < done_at:
                break
            self._begun_at = done_at
            self._obey(self._commands.popleft(), now)
        self._note_stop(now)

    @property
    def is_waiting(self) -> bool:
        return bool(self._commands)

    def device_clear(self) -> None:
        self._inbox = b""
        for pending in (self._commands, self._answers, self.outbox):
            pending.clear()

    def complain(self, code: int) -> None:
        if len(self.errors) < MOST_ERRORS:
            self.errors.append(code)

    def _header(self, spelt: str) -> str:
        keywords = re.sub(r"1(?=:|$)", "", spelt.rstrip("?")).split(":")
        header = ":".join(map(_short, keywords)).removeprefix("SOUR:")
        return DIALECTS[self.model].get(header, header) or ""

    def _duration_s(self, command: str) -> float:
        if command == "\n":
            return 0.0
        spelt = command.partition(" ")[0]
        if spelt.endswith("?"):
            return COMMAND_S
        return SLOW_COMMANDS_S.get(self._header(spelt), COMMAND_S)

    def _obey(self, command: str, now: float) -> None:
        if command == "\n":
            self._end_line()
            return
        spelt, _, value = command.partition(" ")
        header = self._header(spelt)
        if "stuck-on" in self.faults and self.playing(now) and not spelt.endswith("?"):
            return
        if spelt.endswith("?"):
            self._answer(header)
        elif header in self.settings:
            self._set(header, _short(value.strip()) if value.isalpha() else value.strip())
            self._drive(now)
        else:
            self._act(header, now)

    def _end_line(self) -> None:
        if self._answers:
            if self.outbox:
                self.complain(-410)
            self.outbox[:] = f"{';'.join(self._answers)}\n".encode()
            self._answers.clear()

    def _answer(self, header: str) -> None:
        value = {"*IDN": IDENTITIES[self.model], "*OPC": "1", **self.settings}.get(header)
        if header == "SYST:ERR":
            code = self.errors.popleft() if self.errors else 0
            self._answers.append(f'{code:+},"{ERRORS[code]}"')
        elif value is None:
            self.complain(-113)
        elif isinstance(value, float):
            self._answers.append(f"{value:+.15E}")
        else:
            self._answers.append(str(int(value) if isinstance(value, bool) else value))

    def _act(self, header: str, now: float) -> None:
        settings = self.settings
        if header == "*CLS":
            self.errors.clear()
        elif header == "*TRG":
            if settings["BURS:STAT"] and settings["TRIG:SOUR"] == "BUS" and now >= self._burst_s[1]:
                self._burst_s = (now, now + settings["BURS:NCYC"] * settings["FUNC:PULS:PER"])
                self._drive(now)
            else:
                self.complain(-211)
        elif header in ("*RST", "ABOR") or header.startswith("APPL"):
            if header == "*RST":
                settings |= AFTER_RESET
            elif header != "ABOR":
                settings |= {"OUTP": True, "BURS:STAT": False, "TRIG:SOUR": "IMM"}
            self._burst_s = (-math.inf, -math.inf)
            self._drive(now)
        elif header != "*WAI":
            self.complain(-113)

    def _set(self, header: str, text: str) -> None:
        if header in CHOICES and text in CHOICES[header]:
            self.settings[header] = text
        elif isinstance(self.settings[header], bool) and text in ("ON", "OFF", "1", "0"):
            self.settings[header] = text in ("ON", "1")
        elif isinstance(self.settings[header], float) and text == "INF":
            self._set_number(header, INFINITE)
        elif isinstance(self.settings[header], float) and re.fullmatch(
            r"[-+]?(\d+\.?\d*|\.\d+)(E[-+]?\d+)?", text
        ):
            self._set_number(header, float(text))
        else:
            self.complain(-222)

    def _set_number(self, header: str, value: float) -> None:
        """Set a number. A bad one is clamped and applied, as well as reported."""
        settings, older = self.settings, self.model == "33220A"
        most_v, gain = 10 / self._gain, self._gain
        low, high = {
            "OUTP:LOAD": (1, INFINITE),
            "FUNC:PULS:PER": (2e-7, 2000) if older else (3.3e-8, 1e6),
            "FUNC:PULS:WIDT": (2e-8, settings["FUNC:PULS:PER"] - 2e-8),
            "VOLT:HIGH": (settings["VOLT:LOW"] + 0.001, most_v),
            "VOLT:LOW": (-most_v, settings["VOLT:HIGH"] - 0.001),
            "BURS:NCYC": (1, INFINITE if value == INFINITE else 50_000 if older else 1e8),
        }[header]
        settings[header] = float(min(max(value, low), high))
        if settings[header] != value:
            self.complain(-222)
        if settings["FUNC:PULS:WIDT"] >= settings["FUNC:PULS:PER"]:
            settings["FUNC:PULS:WIDT"] = settings["FUNC:PULS:PER"] - 2e-8
            self.complain(-221)
        for level in ("VOLT:HIGH", "VOLT:LOW"):  # a new load changes the figures, not the output
            settings[level] *= gain / self._gain

    @property
    def _gain(self) -> float:
        """From the set voltage to what a high-impedance input gets."""
        return 1 + 50 / float(self.settings["OUTP:LOAD"])

    def _drive(self, now: float) -> None:
        settings = self.settings
        self.output.cut(now)
        self.sync.cut(now)
        period_s, width_s = settings["FUNC:PULS:PER"], settings["FUNC:PULS:WIDT"]
        if settings["FUNC"] != "PULS":
            width_s = period_s / 2
        counted = settings["BURS:STAT"] and settings["TRIG:SOUR"] != "IMM"
        began_s, end_s = self._burst_s if counted else (now, math.inf)
        high_v, low_v = (settings[level] * self._gain for level in ("VOLT:HIGH", "VOLT:LOW"))
        if settings["OUTP"]:
            self.output.hold(low_v, now)
        if now >= end_s:
            return
        first_s = began_s + math.ceil((now - began_s) / period_s) * period_s
        if settings["OUTP"]:
            last_s = end_s - period_s + width_s
            self.output.add(Pulses(first_s, last_s, period_s, ((width_s, high_v - low_v),)))
        if settings["OUTP:SYNC"] and (counted or settings["OUTP"]):
            high_s = width_s if settings["OUTP:SYNC:MODE"] == "CARR" else period_s
            self.sync.add(Pulses(first_s, end_s, period_s, ((high_s, SYNC_V),)))
