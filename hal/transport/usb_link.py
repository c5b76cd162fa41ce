"""A USB device through pyusb, whose every failure is an `InstrumentError` that names it.

pyusb is imported on opening, so a rig without such an instrument never loads it.
"""

import errno
import math
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from eprig.hal.errors import InputError, InstrumentError, LinkLost
from eprig.hal.transport import trace
from eprig.hal.transport.usb_serial import read_serial, with_serial

Reply = TypeVar("Reply")

SIMULATED = "usbsim://"
TIMEOUT_S = 0.2
VENDOR_OUT, VENDOR_IN = 0x40, 0xC0
IN = 0x80  # the direction bit of an endpoint's address
BULK = 2
DRAIN_BYTES = 16384
CHECK_CABLE = "Check its cable and power."
OPEN_REMEDIES = {
    errno.EACCES: "Install the udev rules that `eprig doctor` offers, and plug it in again.",
    errno.EBUSY: "Another program holds it, perhaps a second eprig controller; end it.",
}


class UsbStall(InstrumentError):
    """The device refused a request, or halted an endpoint until `clear_halt`."""


@dataclass(frozen=True, kw_only=True)
class UsbSettings:
    """Which device. With none of these, it is the only one with the driver's own USB id."""

    usb_id: str = ""  # "vendor:product" in hex, or the vendor alone
    usb_serial: str = ""
    port: str = ""  # set by the simulator

    def __post_init__(self) -> None:
        if self.port and not self.port.startswith(SIMULATED):
            raise InputError(
                "This instrument is not on a serial port.",
                "Leave `port` out; give `usb_serial` if there are several.",
            )
        if not re.fullmatch(r"([0-9a-f]{4}(:[0-9a-f]{4})?)?", self.usb_id.lower()):
            raise InputError(
                f"`usb_id` cannot be {self.usb_id!r}.", 'Write it as lsusb does: "09db:00ea".'
            )


class UsbLink:
    """The link to one USB instrument.

    Holds interface 0. `read` and `write` use its first bulk endpoint in that direction.
    """

    def __init__(self, instrument: str, where: UsbSettings, usb_id: str = "") -> None:
        self._instrument = instrument
        self._where = where
        self._usb_id = (where.usb_id or usb_id).lower()
        self._simulated: Any = None
        self._device: Any = None
        self._took_from_kernel = False
        self._bulk: dict[int, tuple[int, int]] = {}  # direction: address and packet size

    def open(self, *, exclusive: bool = True) -> None:
        """Find the device and claim it.

        Unless `exclusive`, a device that another process holds is taken by a USB reset.
        """
        self.close()
        trace.note(self._instrument, f"open {self._where.port or self._usb_id}")
        try:
            self._device = self._find()
            self._claim(exclusive)
        except OSError as error:
            self.close()
            code = error.errno or 0
            reason = {errno.EACCES: "permission denied", errno.EBUSY: "it is in use"}.get(code)
            raise LinkLost(
                f"Cannot open the {self._instrument} on USB: {reason or error.strerror}.",
                OPEN_REMEDIES.get(code, CHECK_CABLE),
            ) from error
        except InstrumentError:
            self.close()
            raise

    def close(self) -> None:
        if self._device is not None:
            trace.note(self._instrument, "close")
            import usb.util

            if self._took_from_kernel:  # or /dev/usbtmc0 would be gone until a replug
                with suppress(OSError):
                    usb.util.release_interface(self._device, 0)
                    self._device.attach_kernel_driver(0)
            with suppress(OSError):
                usb.util.dispose_resources(self._device)
        if self._simulated is not None:
            self._simulated.close()
        self._device = self._simulated = None
        self._took_from_kernel = False

    @contextmanager
    def device(self) -> Iterator[Any]:
        """The open `usb.core.Device`, with pyusb's errors made into ours."""
        if self._device is None:
            raise LinkLost(f"The {self._instrument} is not connected.", "Check its cable.")
        try:
            yield self._device
        except OSError as error:
            raise self._explain(error) from error

    @property
    def packet_bytes(self) -> int:
        return self._endpoint(IN)[1]

    def serial_number(self) -> str:
        with self.device() as device:
            return read_serial(device)

    def control_in(
        self,
        request: int,
        length: int,
        value: int = 0,
        index: int = 0,
        *,
        kind: int = VENDOR_IN,
        timeout_s: float = TIMEOUT_S,
    ) -> bytes:
        """Make a control transfer that returns exactly `length` bytes."""
        self._trace_control(kind, request, value, index)
        with self.device() as device:
            reply = bytes(device.ctrl_transfer(kind, request, value, index, length, _ms(timeout_s)))
        trace.received(self._instrument, reply)
        if len(reply) != length:
            raise self.no_reply(reply)
        return reply

    def control_out(
        self,
        request: int,
        data: bytes = b"",
        value: int = 0,
        index: int = 0,
        *,
        kind: int = VENDOR_OUT,
        timeout_s: float = TIMEOUT_S,
    ) -> None:
        self._trace_control(kind, request, value, index, data)
        with self.device() as device:
            sent = device.ctrl_transfer(kind, request, value, index, data, _ms(timeout_s))
        self._require_whole(sent, data)

    def write(self, data: bytes, timeout_s: float = TIMEOUT_S) -> None:
        with self.device() as device:
            trace.note(self._instrument, ">", data)
            sent = device.write(self._endpoint(0)[0], data, _ms(timeout_s))
        self._require_whole(sent, data)

    def read(self, timeout_s: float = 0.0, most: int = DRAIN_BYTES) -> bytes:
        """One transfer: it ends at `most` bytes, at a short packet, or with what came in time.

        `most` is rounded up to whole packets, since a packet that does not fit is lost.
        """
        with self.device() as device:
            address, packet = self._endpoint(IN)
            try:
                data = device.read(address, math.ceil(most / packet) * packet, _ms(timeout_s))
                return trace.received(self._instrument, bytes(data))
            except OSError as error:
                if error.errno == errno.ETIMEDOUT:
                    return b""
                raise

    def ask(
        self, question: bytes, parse: Callable[[bytes], Reply | None], timeout_s: float = TIMEOUT_S
    ) -> Reply:
        """Discard waiting input, send once, and read until `parse` finds the reply."""
        self.read()
        self.write(question, timeout_s)
        deadline = time.monotonic() + timeout_s
        received = b""
        while True:
            left_s = deadline - time.monotonic()
            received += self.read(left_s, self.packet_bytes)  # a full packet ends no longer read
            if (reply := parse(received)) is not None:
                return reply
            if left_s <= 0:
                raise self.no_reply(received)

    def drain(self, quiet_s: float = 0.0, limit_s: float = 1.0) -> bytes:
        """Read until the device has been silent for `quiet_s`."""
        deadline = time.monotonic() + limit_s
        drained = bytearray()
        while chunk := self.read(quiet_s):
            drained += chunk
            if time.monotonic() > deadline:
                raise InstrumentError(
                    f"The {self._instrument} will not stop sending.", "Plug it in again."
                )
        return bytes(drained)

    def clear_halt(self, direction: int = IN) -> None:
        with self.device() as device:
            trace.note(self._instrument, "clear halt")
            device.clear_halt(self._endpoint(direction)[0])

    def no_reply(self, received: bytes) -> InstrumentError:
        what = f"makes no sense ({received[:16].hex(' ')})" if received else "does not answer"
        return InstrumentError(f"The {self._instrument} {what}.", CHECK_CABLE)

    def _find(self) -> Any:
        import usb.core

        found = [
            device
            for device in usb.core.find(find_all=True, backend=self._backend())
            if f"{device.idVendor:04x}:{device.idProduct:04x}".startswith(self._usb_id)
        ]
        if self._where.usb_serial:
            found = with_serial(found, self._where.usb_serial)
        wanted = f"{self._usb_id} {self._where.usb_serial}".strip()
        if not found:
            raise LinkLost(
                f"No USB device matches the {self._instrument} ({wanted}).", "Plug it in."
            )
        if len(found) > 1:
            raise LinkLost(
                f"{len(found)} USB devices match the {self._instrument} ({wanted}).",
                "Give its `usb_serial` in the rig file.",
            )
        return found[0]

    def _backend(self) -> Any:
        if self._where.port:
            from eprig.hal.transport.usb_socket import SocketBackend

            self._simulated = SocketBackend(self._where.port.removeprefix(SIMULATED))
            return self._simulated
        # Not pyusb's older backends: they drop what a read had received when it times out.
        from usb.backend import libusb1

        if (backend := libusb1.get_backend()) is None:
            raise LinkLost(
                f"The {self._instrument} needs libusb 1.0, which is not installed.",
                "Install it (on Debian or Ubuntu: sudo apt install libusb-1.0-0).",
            )
        return backend

    def _claim(self, exclusive: bool) -> None:
        import usb.util

        device = self._device
        with suppress(NotImplementedError):
            if device.is_kernel_driver_active(0):
                device.detach_kernel_driver(0)
                self._took_from_kernel = True
        try:
            configuration = device.get_active_configuration()
        except OSError as error:
            if error.errno is not None:
                raise
            device.set_configuration()  # only now: on a configured device it is a small reset
            configuration = device.get_active_configuration()
        try:
            usb.util.claim_interface(device, 0)
        except OSError as error:
            if exclusive or error.errno != errno.EBUSY:
                raise
            device.reset()
            usb.util.claim_interface(device, 0)
        self._bulk = {
            end.bEndpointAddress & IN: (end.bEndpointAddress, end.wMaxPacketSize)
            for end in reversed(configuration[0, 0].endpoints())
            if end.bmAttributes & 3 == BULK
        }

    def _endpoint(self, direction: int) -> tuple[int, int]:
        if direction not in self._bulk:
            raise InstrumentError(
                f"The USB device taken for the {self._instrument} lacks a bulk endpoint.",
                "Check its driver and `usb_id` in the rig file.",
            )
        return self._bulk[direction]

    def _require_whole(self, sent: int, data: bytes) -> None:
        if sent != len(data):
            raise InstrumentError(
                f"The {self._instrument} takes no more bytes.", "Switch it off and on."
            )

    def _trace_control(
        self, kind: int, request: int, value: int, index: int, data: bytes = b""
    ) -> None:
        if trace.is_on():
            what = f"> control {kind:02x} {request:02x} {value:04x} {index:04x}"
            trace.note(self._instrument, what, data)

    def _explain(self, error: OSError) -> InstrumentError:
        trace.note(self._instrument, f"error {error!r}")
        match error.errno:
            case errno.ETIMEDOUT:
                return self.no_reply(b"")
            case errno.EPIPE:
                return UsbStall(f"The {self._instrument} refused a USB transfer.", CHECK_CABLE)
            case errno.EOVERFLOW:
                return InstrumentError(f"The {self._instrument} sent too much.", CHECK_CABLE)
        self.close()
        return LinkLost(f"The link to the {self._instrument} is lost.", CHECK_CABLE)


def _ms(timeout_s: float) -> int:
    return max(math.ceil(timeout_s * 1000), 1)  # to libusb, 0 is for ever
