"""A serial port whose every failure is an `InstrumentError` that names the instrument."""

import errno
import os
import select
import termios
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeVar

import serial

from eprig.hal.errors import InputError, InstrumentError, LinkLost
from eprig.hal.transport import trace

Reply = TypeVar("Reply")

REPLY_TIMEOUT_S = 0.08  # short, since the guard can stop nothing while it waits
WRITE_TIMEOUT_S = 0.2
PSEUDO_TERMINAL_MAJORS = range(136, 144)
PORT_ERRORS = (OSError, termios.error)
OPEN_REMEDIES = {
    errno.EACCES: "Add your user to the port's group (usually dialout) and log in again.",
    errno.EAGAIN: "Another program holds the port, perhaps a second eprig controller; end it.",
    errno.EBUSY: "Another program holds the port (ModemManager does, briefly); end it or wait.",
}

serial.protocol_handler_packages.append(__name__.rpartition(".")[0])


@dataclass(frozen=True, kw_only=True)
class PortSettings:
    """Where an instrument is: a path, or a USB identity that outlives a change of path."""

    port: str = ""
    usb_id: str = ""  # "vendor:product" in hex, or the vendor alone
    usb_serial: str = ""

    def __post_init__(self) -> None:
        if bool(self.port) == bool(self.usb_id or self.usb_serial):
            raise InputError("Give either `port`, or `usb_id` and/or `usb_serial`.")

    def locate(self, instrument: str) -> str:
        if self.port:
            return self.port
        from serial.tools.list_ports import comports

        found = [
            port.device
            for port in comports()
            if port.vid is not None
            and f"{port.vid:04x}:{port.pid:04x}".startswith(self.usb_id.lower())
            and self.usb_serial in ("", port.serial_number)
        ]
        wanted = f"{self.usb_id} {self.usb_serial}".strip()
        if not found:
            raise LinkLost(f"No USB port matches the {instrument} ({wanted}).", "Plug it in.")
        if len(found) > 1:
            raise LinkLost(
                f"{' and '.join(found)} all match the {instrument} ({wanted}).",
                "Give its `usb_serial` in the rig file.",
            )
        return found[0]


class SerialLink:
    def __init__(
        self, instrument: str, where: PortSettings, baud: int, *, parity: str = "N"
    ) -> None:
        self._instrument = instrument
        self._where = where
        self._baud = baud
        self._parity = parity
        self._port: serial.Serial | None = None

    def open(self, *, exclusive: bool = True) -> None:
        self.close()
        path = self._where.locate(self._instrument)
        trace.note(self._instrument, f"open {path} {self._baud} 8{self._parity}1")
        try:
            # Timeouts are set once: changing one reconfigures the port.
            self._port = serial.serial_for_url(
                path,
                self._baud,
                parity="N" if _is_pseudo_terminal(path) else self._parity,
                timeout=0,
                write_timeout=WRITE_TIMEOUT_S,
                exclusive=exclusive or None,
            )
        except (OSError, termios.error, ValueError) as error:
            code = getattr(error, "errno", None) or 0
            reason = "it is in use" if code == errno.EAGAIN else code and os.strerror(code)
            raise LinkLost(
                f"Cannot open the {self._instrument} at {path}: {reason or error}.",
                OPEN_REMEDIES.get(code, "Check its cable and power, and its port in the rig file."),
            ) from error
        # An FTDI adapter otherwise holds each reply for up to 16 ms. Other ports may refuse.
        with suppress(ValueError, AttributeError):
            self._port.set_low_latency_mode(True)

    def close(self) -> None:
        if self._port is not None:
            trace.note(self._instrument, "close")
            with suppress(*PORT_ERRORS):
                self._port.close()
            self._port = None

    @contextmanager
    def port(self) -> Iterator[serial.Serial]:
        """The open port, with the three kinds of error that unplugging raises made into one."""
        port = self._connected()
        try:
            yield port
            if trace.is_on():
                trace.note_change(self._instrument, ">", f"RTS {port.rts:d} DTR {port.dtr:d}")
        except PORT_ERRORS as error:
            raise self._failure(error) from error

    # `sense` and `read` run a hundred times a second, and `port` would double their cost.

    def sense(self, line: Literal["cts", "dsr"]) -> bool:
        try:
            high = bool(getattr(self._connected(), line))
        except PORT_ERRORS as error:
            raise self._failure(error) from error
        if trace.is_on():
            trace.note_change(self._instrument, f"< {line.upper()}", int(high))
        return high

    def read(self, timeout_s: float = 0.0, most: int = 65536) -> bytes:
        """Whatever has arrived, waiting up to `timeout_s` for the first byte."""
        try:
            data = read_ready(self._connected().fileno(), max(timeout_s, 0.0), most)
        except PORT_ERRORS as error:
            raise self._failure(error) from error
        return trace.received(self._instrument, data)

    def write(self, data: bytes) -> None:
        with self.port() as port:
            trace.note(self._instrument, ">", data)
            port.write(data)

    def ask(
        self,
        question: bytes,
        parse: Callable[[bytes], Reply | None],
        timeout_s: float = REPLY_TIMEOUT_S,
    ) -> Reply:
        """Discard waiting input, send once, and read until `parse` finds the reply."""
        self.read()
        self.write(question)
        deadline = time.monotonic() + timeout_s
        received = b""
        while True:
            # The last read comes after the deadline, in case this process was descheduled.
            left_s = deadline - time.monotonic()
            received += self.read(left_s)
            if (reply := parse(received)) is not None:
                return reply
            if left_s <= 0:
                raise self.no_reply(received)

    def no_reply(self, received: bytes) -> InstrumentError:
        what = f"makes no sense ({received[:16].hex(' ')})" if received else "does not answer"
        return InstrumentError(
            f"The {self._instrument} {what}.",
            "Check its cable and power, and its settings in the rig file.",
        )

    def drain(self, quiet_s: float = 0.0, limit_s: float = 1.0) -> bytes:
        """Read until the line has been silent for `quiet_s`."""
        deadline = time.monotonic() + limit_s
        drained = bytearray()
        while chunk := self.read(quiet_s):
            drained += chunk
            if time.monotonic() > deadline:
                raise InstrumentError(
                    f"The {self._instrument} will not stop sending.",
                    "Check that its port in the rig file is right.",
                )
        return bytes(drained)

    def _connected(self) -> serial.Serial:
        if self._port is None:
            raise LinkLost(f"The {self._instrument} is not connected.", "Check its cable.")
        return self._port

    def _failure(self, error: Exception) -> InstrumentError:
        trace.note(self._instrument, f"error {error!r}")
        if isinstance(error, serial.SerialTimeoutException):
            message = f"The {self._instrument} takes no more bytes."
            return InstrumentError(message, "Switch it off and on.")
        self.close()
        message = f"The link to the {self._instrument} is lost."
        return LinkLost(message, "Check its cable and power.")


def _is_pseudo_terminal(path: str) -> bool:
    """Whether the port is one that has no parity, and fails the second open that asks for it."""
    try:
        return os.major(Path(path).stat().st_rdev) in PSEUDO_TERMINAL_MAJORS
    except (OSError, ValueError):
        return False


def read_ready(descriptor: int, timeout_s: float, most: int) -> bytes:
    """One wait and one read, where pyserial's own `read` would wait a second time."""
    if not select.select([descriptor], [], [], timeout_s)[0]:
        return b""
    try:
        data = os.read(descriptor, most)
    except BlockingIOError:
        return b""
    if not data:
        raise serial.SerialException("the port is ready, but gives nothing")
    return data
