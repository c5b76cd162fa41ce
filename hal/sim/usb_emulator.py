"""What every emulated USB device has in common."""

from dataclasses import dataclass
from typing import Any, ClassVar

from eprig.hal.sim.emulator import Emulator

GET_DESCRIPTOR = (0x80, 6)
STRINGS = 0x300
BULK = 2


class StallError(Exception):
    """Raised by a device to refuse a transfer."""


@dataclass(frozen=True)
class Control:
    """A control transfer. `length` is what the host asks for, and `data` what it sends."""

    kind: int
    request: int
    value: int = 0
    index: int = 0
    length: int = 0
    data: bytes = b""


class UsbEmulator(Emulator):
    """Bulk OUT arrives in `receive`, and bulk IN leaves from `outbox`.

    What is left in `outbox` after whole packets goes as a short packet, which ends a transfer.
    """

    USB_ID: ClassVar[tuple[int, int]]
    RELEASE: ClassVar[int] = 0x0100  # bcdDevice
    INTERFACE: ClassVar[tuple[int, int, int]] = (0xFF, 0, 0)  # class, subclass and protocol
    BULK_IN: ClassVar[int] = 0x81
    BULK_OUT: ClassVar[int | None] = 0x01
    PACKET_BYTES: ClassVar[int] = 64
    HAS_KERNEL_DRIVER: ClassVar[bool] = False  # which takes it as it is plugged in
    MAKER: ClassVar[str] = "Emulated"
    PRODUCT: ClassVar[str] = "Instrument"

    def __init__(self) -> None:
        super().__init__()
        self.usb_serial = "SIM00001"
        self.halted: set[int] = set()  # endpoints that stall until the host clears them
        self.ends_transfer = False  # if so, a zero-length packet follows a full last one

    def control(self, transfer: Control, now: float) -> bytes:
        """Answer a vendor or class request."""
        raise StallError

    def send(self, room: int, now: float) -> tuple[bytes, bool]:
        """The packets for a read with `room` bytes left, and whether the last one is short."""
        packets = -(-room // self.PACKET_BYTES)
        data = bytes(self.outbox[: packets * self.PACKET_BYTES])
        del self.outbox[: len(data)]
        short = len(data) % self.PACKET_BYTES > 0 or (self.ends_transfer and len(data) < room)
        if short:
            self.ends_transfer = False
        return data, short

    def clear_halt(self, endpoint: int) -> None:
        self.halted.discard(endpoint)

    def bus_reset(self, now: float) -> None:
        """The host reset the device, or its cable was pulled."""
        self.halted.clear()

    def answer(self, transfer: Control, now: float) -> bytes:
        if (transfer.kind, transfer.request) != GET_DESCRIPTOR:
            return self.control(transfer, now)[: transfer.length]
        texts = ("\u0409", self.MAKER, self.PRODUCT, self.usb_serial)  # first, the language
        if transfer.value - STRINGS not in range(len(texts)):
            raise StallError
        text = texts[transfer.value - STRINGS].encode("utf-16-le")
        return (bytes([len(text) + 2, 3]) + text)[: transfer.length]

    def describe(self) -> dict[str, Any]:
        names = ("bInterfaceClass", "bInterfaceSubClass", "bInterfaceProtocol")
        return {
            "device": {
                "idVendor": self.USB_ID[0],
                "idProduct": self.USB_ID[1],
                "bcdDevice": self.RELEASE,
                "iManufacturer": 1,
                "iProduct": 2,
                "iSerialNumber": 3 if self.usb_serial else 0,
            },
            "interface": dict(zip(names, self.INTERFACE, strict=True)),
            "endpoints": [
                {"bEndpointAddress": end, "bmAttributes": BULK, "wMaxPacketSize": self.PACKET_BYTES}
                for end in (self.BULK_IN, self.BULK_OUT)
                if end is not None
            ],
        }
