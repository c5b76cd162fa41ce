"""A DATAQ DI-2108 with its analog inputs. Decimation always keeps the last point."""

import math
from typing import ClassVar

import numpy as np

from eprig.hal.sim.emulator import Emulator
from eprig.hal.sim.emulators.scan_clock import ScanClock, Volts
from eprig.hal.sim.usb_emulator import UsbEmulator

INPUTS = 8
DIVIDEND = 60_000_000
BUFFER_BYTES = 2 * 1024
INFO = {0: "DATAQ", 1: "2108", 2: "87", 6: "51A00001", 9: str(DIVIDEND)}
SETTINGS = {
    "encode": range(2),
    "srate": range(375, 65536),
    "dec": range(1, 513),
    "deca": range(1, 40001),
    "ps": range(8),
}


class Di2108Emulator(Emulator):
    processing_s = 0.002  # assumed
    FAULTS: ClassVar[dict[str, str]] = {
        "overrun": "its buffer overflows and it stops scanning, once",
        "wrong-rate": "shares the sample rate among the channels",
    }

    def __init__(self) -> None:
        super().__init__()
        self.inputs = list(range(INPUTS))
        self.scanning = False
        self._settings = {"encode": 0, "srate": 60000, "dec": 1, "deca": 1, "ps": 0}
        self._inputs = [0]
        self._line = b""
        self._unsent = bytearray()  # less than a packet
        self._clock = ScanClock()
        self._outbox_was_offered = False

    def feed(self, start_s: float, end_s: float, volts: Volts) -> None:
        self._check_buffer()
        self._outbox_was_offered = False
        if not self.scanning or not self._clock.is_due(end_s):
            return
        step_s = math.prod(self._settings[name] for name in ("srate", "dec", "deca")) / DIVIDEND
        if "wrong-rate" in self.faults:
            step_s *= max(len(self._inputs), 2)
        offsets_s = self._clock.take(start_s, end_s, step_s)
        counts = np.rint(volts(offsets_s)[:, self._inputs] * 3276.8)
        self._unsent += np.clip(counts, -32768, 32767).astype("<i2").tobytes()
        whole = len(self._unsent) - len(self._unsent) % (16 << self._settings["ps"])
        self.outbox += self._unsent[:whole]
        del self._unsent[:whole]

    def receive(self, data: bytes, now: float) -> None:
        *lines, self._line = (self._line[-256:] + data).split(b"\r")
        for line in lines:
            command = line.decode("ascii", "replace").strip()
            if command == "stop":
                self._end_scan(b"stop\r")
            elif self.scanning:
                continue
            elif command in ("start", "start 0"):
                self.scanning, self._clock = True, ScanClock(now)
            elif (answer := self._obey(command)) is not None:
                self.outbox += f"{command}{answer}\r\0".encode()

    def tick(self, now: float) -> None:
        self._check_buffer()
        self._outbox_was_offered = True

    def _check_buffer(self) -> None:
        # Only what the cable has declined counts: a long span fed at once is not the host's fault.
        full = self._outbox_was_offered and len(self.outbox) > BUFFER_BYTES
        if self.scanning and (full or "overrun" in self.faults):
            self.faults.discard("overrun")
            self._unsent[:0] = self.outbox
            self.outbox.clear()
            del self._unsent[BUFFER_BYTES:]
            self._end_scan(b"stop 01")

    def _end_scan(self, text: bytes) -> None:
        self.outbox += self._unsent + text
        self._unsent.clear()
        self.scanning = False

    def _obey(self, command: str) -> str | None:
        """What follows the echo, or None for a command that gets none."""
        name, *words = command.split(" ")
        if not all(word.isdecimal() for word in words):
            return None
        match name, *map(int, words):
            case "info", int(item) if item in INFO:
                return f" {INFO[item]}"
            case "slist", int(place), int(word) if place <= len(self._inputs) and word < INPUTS:
                self._inputs[place:] = [word]
            case "filter", int(channel), int(mode) if channel < INPUTS and mode < 4:
                pass
            case _, int(value) if value in SETTINGS.get(name, ()):
                self._settings[name] = value
            case _:
                return None
        return ""


class Di2108LibusbEmulator(Di2108Emulator, UsbEmulator):
    USB_ID = (0x0683, 0x2108)
    MAKER = "DATAQ"
    PRODUCT = "DI-2108"
