"""An Omega FOB100 at 9600 baud, with a probe on its first channel."""

import math
from collections import deque
from statistics import fmean
from typing import ClassVar

from eprig.hal.sim.emulator import Emulator

SCAN_S = 0.25
# command: the setting and its new value
SWITCHES = {
    "uc": ("fahrenheit", False),
    "uf": ("fahrenheit", True),
    **{
        f"{command}{sign}": (name, sign == "+")
        for command, name in (("q", "fast"), ("ta", "streaming"), ("l", "locked"), ("p", "asleep"))
        for sign in "+-"
    },
}


class Fob100Emulator(Emulator):
    seconds_per_byte = 10 / 9600
    FAULTS: ClassVar[dict[str, str]] = {
        "no-probe": "the probe is pulled out",
        "warming-up": "answers with an error in place of a reading",
        "fahrenheit": "the unit is changed at the keypad, unless that is locked",
    }

    def __init__(self, channels: int = 1) -> None:
        super().__init__()
        self.temperature_c = 37.0
        self.other_probes_c: dict[int, float] = {}  # by channel
        self.settings = {name: False for name, _ in SWITCHES.values()}
        self._channels = range(1, channels + 1)
        self._disabled: set[int] = set()
        self._scans_c: deque[float] = deque(maxlen=4)
        self._scanned_at = -math.inf
        self._line = b""

    def receive(self, data: bytes, now: float) -> None:
        *lines, self._line = (self._line[-256:] + data).split(b"\r")
        for line in lines:
            self.outbox += self._answer(line.decode("ascii", "replace").strip()).encode()

    def tick(self, now: float) -> None:
        if "fahrenheit" in self.faults and not self.settings["locked"]:
            self.settings["fahrenheit"] = True
        if now - self._scanned_at >= SCAN_S:
            self._scanned_at = now
            self._scans_c.append(self.temperature_c)
            if self.settings["streaming"]:
                for channel in self._channels:
                    self.outbox += f"C:{channel};T: {self._reading(channel)}\r".encode()

    def _answer(self, command: str) -> str:
        asked = [n for n in self._channels if command in ("t", f"t{n}")]
        if asked and "warming-up" in self.faults:
            return "Err1"
        if asked:
            return "".join(f"{self._reading(channel)}\r" for channel in asked) + "*"
        if command in SWITCHES:
            name, value = SWITCHES[command]
            self.settings[name] = value
            return "*"
        if command.startswith("e") and len(self._channels) > 1:
            self._disabled = {n for n in self._channels if f"-{n}" in command[1:].split()}
            return "*"
        if command == "i":
            return f"Model: FOB10{len(self._channels)}\rSerial: SIM0001\r*"
        return "b:32.2\r*" if command == "b" else "Err6"

    def _reading(self, channel: int) -> str:
        value = self.other_probes_c.get(channel)
        if channel == 1:
            averaged = self._scans_c and not self.settings["fast"]
            value = fmean(self._scans_c) if averaged else self.temperature_c
        if value is None or channel in self._disabled or "no-probe" in self.faults:
            return "---.-"
        return f"{value * 1.8 + 32 if self.settings['fahrenheit'] else value:+.1f}"
