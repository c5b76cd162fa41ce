"""The USB side of the emulated function generator."""

import struct
from typing import Any, ClassVar

from eprig.hal.sim.emulators.scpi_generator import ScpiGeneratorEmulator
from eprig.hal.sim.emulators.stimulator import StimulatorEmulator, Stimulus
from eprig.hal.sim.usb_emulator import Control, StallError, UsbEmulator

HEADER_BYTES = 12
OUT_ENDPOINT = 0x01
PRODUCT_IDS = {"33500B": 0x2C07, "33220A": 0x0407}


class UsbtmcGeneratorEmulator(UsbEmulator, StimulatorEmulator):
    USB_ID = (0x0957, PRODUCT_IDS["33500B"])
    INTERFACE = (0xFE, 0x03, 0x01)
    PACKET_BYTES = 512
    HAS_KERNEL_DRIVER = True
    FAULTS: ClassVar[dict[str, str]] = ScpiGeneratorEmulator.FAULTS

    def __init__(self, model: str = "33500B") -> None:
        super().__init__()
        self.generator = ScpiGeneratorEmulator(model)
        self.faults = self.generator.faults
        self.most_reply_bytes = 1024  # in one transfer, whatever the host would take
        self._request: tuple[int, int] | None = None  # its tag, and the most bytes wanted
        self._clear_polls_left = 0

    def stimulus(self, wiring: Any, start_s: float, ticks: int) -> Stimulus:
        return self.generator.stimulus(wiring, start_s, ticks)

    def playing(self, now: float) -> bool:
        return self.generator.playing(now)

    def describe(self) -> dict[str, Any]:
        described = super().describe()
        described["device"]["idProduct"] = PRODUCT_IDS[self.generator.model]
        return described

    def receive(self, data: bytes, now: float) -> None:
        kind, tag, inverse, length = struct.unpack_from("<BBBxI", data.ljust(HEADER_BYTES, b"\0"))
        whole = HEADER_BYTES + (length + -length % 4 if kind == 1 else 0)
        if kind not in (1, 2) or not tag or tag + inverse != 255 or len(data) != whole:
            self.halted.add(OUT_ENDPOINT)
            raise StallError
        if kind == 2:
            self._request = (tag, length)
            if not self.generator.outbox and not self.generator.is_waiting:
                self.generator.complain(-420)
        else:
            text = data[HEADER_BYTES:][:length]
            ended = data[8] & 1 and not text.endswith(b"\n")
            self.generator.receive(text + b"\n" * ended, now)
        self.tick(now)

    def tick(self, now: float) -> None:
        self.generator.tick(now)
        self.stopped_at = self.generator.stopped_at
        waiting = self.generator.outbox
        if self._request and waiting:
            (tag, most), self._request = self._request, None
            text = bytes(waiting[: min(most, self.most_reply_bytes)])
            del waiting[: len(text)]
            self.outbox += struct.pack("<BBBxIB3x", 2, tag, 255 - tag, len(text), not waiting)
            self.outbox += text + bytes(-len(text) % 4)
            self.ends_transfer = True

    def control(self, transfer: Control, now: float) -> bytes:
        if (transfer.kind, transfer.request) == (0xA1, 5):
            self.generator.device_clear()
            self.outbox.clear()
            self._request, self._clear_polls_left = None, 1
            self.halted.add(OUT_ENDPOINT)
            return b"\x01"
        if (transfer.kind, transfer.request) == (0xA1, 6):
            pending, self._clear_polls_left = self._clear_polls_left, 0
            return bytes([2 if pending else 1, 0])
        raise StallError
