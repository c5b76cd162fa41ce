"""A Measurement Computing USB-1608FS-Plus with its analog inputs, each with errors of its own.

Triggers, the external clock, single conversions and the digital lines are not emulated.
"""

import math
import struct
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from eprig.hal.sim.emulators.scan_clock import ScanClock, Volts
from eprig.hal.sim.usb_emulator import Control, StallError, UsbEmulator

INPUTS = 8
CLOCK_HZ = 40_000_000
LEAST_PERIOD = 399
FIFO_BYTES = 2 * 32768
MEMORY_BYTES = 768
FULL_SCALES_V = np.array([10, 5, 2.5, 2, 1.25, 1, 0.625, 0.3125])  # by range code
OUT, IN = 0x40, 0xC0
EVERY_SCAN, COUNTER, NO_STALL = 0x01, 0x20, 0x80  # scan options
RUINOUS = {0x30: "calibration", 0x48: "serial number", 0x50: "firmware"}


class Usb1608FsPlusEmulator(UsbEmulator):
    USB_ID = (0x09DB, 0x00EA)
    RELEASE = 0x0103
    BULK_OUT = None
    MAKER = "MCC"
    PRODUCT = "USB-1608FS-Plus"
    FAULTS: ClassVar[dict[str, str]] = {
        "overrun": "its buffer overflows and it stops scanning, once",
        "stall": "its data endpoint stalls without an overrun, once",
        "blank-calibration": "its calibration memory reads as erased",
    }

    def __init__(self) -> None:
        super().__init__()
        self.inputs = list(range(INPUTS))
        self.scanning = self.overrun = False
        self.ruined: list[str] = []  # what the host has overwritten
        self.readable_after_overrun = True  # which a real unit does is not known
        errors = np.random.default_rng(1608)
        # By range code and input: the slope and offset that undo the converter's errors.
        self.calibration = errors.uniform((0.98, -400), (1.02, 400), (8, INPUTS, 2)).astype("<f4")
        self._range_codes = bytes(INPUTS)
        self._scanned = [0]
        self._options = self._counter = 0
        self._scans_left = math.inf
        self._step_s = 0.0
        self._clock = ScanClock()
        self._unsent = bytearray()  # less than a packet

    def feed(self, start_s: float, end_s: float, volts: Volts) -> None:
        if not self.scanning or not self._clock.is_due(end_s):
            return
        offsets_s = self._clock.take(start_s, end_s, self._step_s)
        offsets_s = offsets_s[: int(min(len(offsets_s), self._scans_left))]
        self._scans_left -= len(offsets_s)
        self._unsent += self._convert(volts(offsets_s)[:, self._scanned])
        whole = len(self._unsent)
        if not self._scans_left:
            self.scanning, self.ends_transfer = False, True
        elif not self._options & EVERY_SCAN:
            whole -= whole % self.PACKET_BYTES
        self.outbox += self._unsent[:whole]
        del self._unsent[:whole]
        if len(self.outbox) > FIFO_BYTES:
            self._overflow()

    def receive(self, data: bytes, now: float) -> None:
        raise StallError  # it has no bulk OUT endpoint

    def tick(self, now: float) -> None:
        if self.scanning and "overrun" in self.faults:
            self.faults.discard("overrun")
            self._overflow()
        if self.scanning and "stall" in self.faults:
            self.faults.discard("stall")
            self.halted.add(self.BULK_IN)

    def bus_reset(self, now: float) -> None:
        super().bus_reset(now)
        self.scanning = self.overrun = False
        self._range_codes = bytes(INPUTS)
        self._empty_fifo(keep_bytes=0)

    def control(self, transfer: Control, now: float) -> bytes:
        if transfer.kind == IN:
            return self._tell(transfer)
        if transfer.kind != OUT:
            raise StallError
        data = transfer.data
        match transfer.request:
            case 0x11 if len(data) == 10 and not self.scanning:
                self._start(data, now)
            case 0x12:
                self.scanning = False
            case 0x14 if len(data) == INPUTS and max(data) < 8 and not self.scanning:
                self._range_codes = data
            case 0x15:
                self._empty_fifo(keep_bytes=self.PACKET_BYTES)  # one is in the endpoint already
            case 0x42:
                self.bus_reset(now)
            case 0x44:
                self.overrun = False
            case request if request in RUINOUS:
                self.ruined.append(RUINOUS[request])
            case _:
                raise StallError
        return b""

    def _tell(self, transfer: Control) -> bytes:
        if "firmware" in self.ruined:
            raise StallError
        match transfer.request:
            case 0x14:
                return self._range_codes
            case 0x30 if transfer.value + transfer.length <= MEMORY_BYTES:
                blank = "blank-calibration" in self.faults or "calibration" in self.ruined
                memory = b"" if blank else self.calibration.tobytes()
                return memory.ljust(MEMORY_BYTES, b"\xff")[transfer.value :]
            case 0x44:
                return struct.pack("<H", 2 * self.scanning + 4 * self.overrun)
            case 0x48:
                return self.usb_serial.encode().ljust(8, b"\0")
        raise StallError

    def _start(self, payload: bytes, now: float) -> None:
        scans, period, mask, options = struct.unpack("<IIBB", payload)
        if period < LEAST_PERIOD or not mask:
            raise StallError
        self._scanned = [number for number in self.inputs if mask >> number & 1]
        self._scans_left, self._options, self._counter = scans or math.inf, options, 0
        self._step_s, self._clock = (period + 1) / CLOCK_HZ, ScanClock(now)
        self.scanning, self.overrun = True, False

    def _convert(self, volts: NDArray[np.floating]) -> bytes:
        if self._options & COUNTER:
            first, self._counter = self._counter, self._counter + volts.size
            return np.arange(first, self._counter).astype("<u2").tobytes()
        codes = [self._range_codes[number] for number in self._scanned]
        slopes, offsets = self.calibration[codes, self._scanned].T
        raw = (32768 * (1 + volts / FULL_SCALES_V[codes]) - offsets) / slopes
        return bytes(np.rint(raw).clip(0, 65535).astype("<u2").tobytes())

    def _overflow(self) -> None:
        self.scanning, self.overrun, self.ends_transfer = False, True, False
        del self.outbox[FIFO_BYTES if self.readable_after_overrun else 0 :]
        if not self._options & NO_STALL:
            self.halted.add(self.BULK_IN)

    def _empty_fifo(self, keep_bytes: int) -> None:
        del self.outbox[keep_bytes:]
        self._unsent.clear()
