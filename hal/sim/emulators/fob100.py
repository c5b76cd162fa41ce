"""An Omega FOB100 at 9600 baud, with a probe on its first channel."""

import math
from collections import deque
from statistics import fmean
from typing import ClassVar

from eprig.hal.sim.emulator import Emulator

SCAN_S = 0.25  # for each enabled channel; assumed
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
    processing_s = 0.01  # assumed
    FAULTS: ClassVar[dict[str, str]] = {
        "no-probe": "the probe is pulled out",
        "warming-up": "answers with an error in place of a reading",
        "fahrenheit": "the unit is changed at the keypad, unless that is locked",
    }

    def __init__(self, channels: int = 1) -> None:
        super().__init__()
        self.temperature_c = 37.0
        self.other_probes_c: dict[int, float] = {}  # by channel
        self.footnote_mark = ""  # the manual prints "*" twice in the reply to `i`, perhaps its own
        self.settings = {name: False for name, _ in SWITCHES.values()}
        self._channels = range(1, channels + 1)
        self._disabled: set[int] = set()
        self._scans_c: deque[dict[int, float]] = deque(maxlen=4)  # each by channel
        self.scanned_at = -math.inf
        self._line = b""

    def receive(self, data: bytes, now: float) -> None:
        self.tick(now)
        *lines, self._line = (self._line[-256:] + data).split(b"\r")
        for line in lines:
            self.outbox += self._answer(line.decode("ascii", "replace").strip()).encode()

    def tick(self, now: float) -> None:
        if "fahrenheit" in self.faults and not self.settings["locked"]:
            self.settings["fahrenheit"] = True
        enabled = len(self._channels) - len(self._disabled)
        if now - self.scanned_at >= SCAN_S * max(enabled, 1):
            self.scanned_at = now
            self._scans_c.append({**self.other_probes_c, 1: self.temperature_c})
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
            return self._describe() + "*"
        return "b:32.2\r*" if command == "b" else "Err6"

    def _describe(self) -> str:
        """The reply to `i`, after page 14 of the manual, whose exact spacing is not known."""
        settings = self.settings
        lines = [
            "Model: FOB100",
            f"Option: NB Channel: {len(self._channels)}",
            "Mode: Continuous Scanning Mode",
            f"Scanning rate: {'Fast' if settings['fast'] else 'Slow'}",
            "Serial: SIM0001",
            "Internal Software: V1.21",
            f"Last Factory Calibration{self.footnote_mark}: 05/02/04 (YY/MM/DD)",
            f"Unit o{'F' if settings['fahrenheit'] else 'C'}",
            "Analog out, if error Toggle",
            f"Keyboard Status: {'Lock' if settings['locked'] else 'Unlock'}",
            f"Channel  Zero    Span    Enabled  Temperature offset{self.footnote_mark}",
        ]
        for channel in self._channels:
            enabled = "No" if channel in self._disabled else "Yes"
            lines.append(f"{channel:<8} -100.0  400.0   {enabled:8} +0000.0")
        return "".join(f"{line}\r" for line in lines)

    def _reading(self, channel: int) -> str:
        """The latest scan, or in slow mode the mean of the last four."""
        if channel not in self._scans_c[-1] or channel in self._disabled:
            return "---.-"
        if "no-probe" in self.faults:
            return "---.-"
        values = [scan[channel] for scan in self._scans_c if channel in scan]
        value = values[-1] if self.settings["fast"] else fmean(values)
        return f"{value * 1.8 + 32 if self.settings['fahrenheit'] else value:+.1f}"
