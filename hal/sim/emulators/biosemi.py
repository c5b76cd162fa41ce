"""A BioSemi ActiveTwo Mk2 and its USB receiver, whose real buffer size is not known."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from eprig.hal.sim.emulators.scan_clock import ScanClock, Volts
from eprig.hal.sim.usb_emulator import UsbEmulator

# Speed mode: rate, words in a frame, electrode slots
SPEEDS = {
    4: (2048, 282, 256),
    5: (4096, 154, 128),
    6: (8192, 90, 64),
    7: (16384, 58, 32),
    8: (2048, 314, 256),
    0: (2048, 610, 128),
}
COUNTS_PER_VOLT = 32e6
LOGIC_HIGH_V = 1.5
LEAD_IN_BYTES = 100  # the stream begins in mid-frame


class ActiveTwoEmulator(UsbEmulator):
    USB_ID = (0x0547, 0x1005)
    BULK_IN = 0x82
    PACKET_BYTES = 512
    FAULTS: ClassVar[dict[str, str]] = {
        "overrun": "the receiver drops a packet, once",
        "lost-frames": "every other frame is lost whole, which no header shows",
        "amplifier-off": "the receiver is there, but has nothing to send",
        "battery-low": "the amplifier says that its battery is low",
        "battery-flat": "the frames lose their sync word",
        "cms": "the reference loop is out of range",
    }

    def __init__(self, rate_hz: float, electrodes: int, wired: Sequence[int]) -> None:
        super().__init__()
        self.usb_serial = ""
        self.inputs = list(wired)
        self.speed = next((key for key, each in SPEEDS.items() if each[0] == rate_hz), 4)
        self.buffer_bytes = 1 << 20
        self.unfitted_count = -1  # which looks like the sync word; some say that it is 0
        self.scanning = False
        self._electrodes = electrodes
        self._unsent = bytearray()  # less than a packet
        self._lead_in = 0
        self._frames = 0
        self._clock = ScanClock()

    def receive(self, data: bytes, now: float) -> None:
        if data == bytes(64):
            self.scanning = False  # what is in the buffer stays there
            self._unsent.clear()
        elif data == b"\xff" + bytes(63) and not self.scanning:
            self.scanning, self._clock, self._lead_in = True, ScanClock(now), LEAD_IN_BYTES

    def bus_reset(self, now: float) -> None:
        super().bus_reset(now)
        self.receive(bytes(64), now)

    def feed(self, start_s: float, end_s: float, volts: Volts) -> None:
        if not self.scanning or not self._clock.is_due(end_s):
            return
        offsets_s = self._clock.take(start_s, end_s, 1 / SPEEDS[self.speed][0])
        frames = self._frames_of(volts(offsets_s))
        if "lost-frames" in self.faults:
            frames = frames[self._frames % 2 :: 2]
        self._frames += len(offsets_s)
        if "amplifier-off" not in self.faults:
            self._queue((frames << 8).astype("<u4").tobytes())

    def _frames_of(self, volts: NDArray[np.floating]) -> NDArray[np.int64]:
        _, words, slots = SPEEDS[self.speed]
        frames = np.zeros((len(volts), words), np.int64)
        frames[:, 0] = 0 if "battery-flat" in self.faults else -1
        frames[:, 1] = 1 << 23 | (self.speed & 7) << 17 | (self.speed >> 3) << 21 | 0xFFFF
        frames[:, 1] |= ("cms" not in self.faults) << 20 | ("battery-low" in self.faults) << 22
        frames[:, 2 + self._electrodes : 2 + slots] = self.unfitted_count
        counts = np.rint(volts.astype(float) * COUNTS_PER_VOLT).clip(-(2**23), 2**23 - 1)
        for column, number in enumerate(self.inputs):
            if number > 2000:  # an open trigger input is pulled high
                frames[volts[:, column] < LOGIC_HIGH_V, 1] &= ~(1 << number - 2001)
            elif number > 1000:
                frames[:, 2 + slots + number - 1001] = counts[:, column]
            elif number < min(slots, self._electrodes):
                frames[:, 2 + number] = counts[:, column]
        return frames & 0xFFFFFF

    def _queue(self, data: bytes) -> None:
        self._unsent += data[self._lead_in :]
        self._lead_in = 0
        whole = len(self._unsent) - len(self._unsent) % self.PACKET_BYTES
        dropped = self.PACKET_BYTES if whole and "overrun" in self.faults else 0
        if dropped:
            self.faults.discard("overrun")
        room = max(self.buffer_bytes - len(self.outbox), 0) // self.PACKET_BYTES * self.PACKET_BYTES
        self.outbox += self._unsent[dropped:whole][:room]
        del self._unsent[:whole]
