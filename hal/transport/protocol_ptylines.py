"""`ptylines:///path`: modem lines for a pseudo-terminal, which has none, carried as bytes.

The host sends `>`, RTS and DTR as digits, a time stamp of 12 hex digits and a newline. The far end
answers in the same form with `<`, CTS and DSR, and again when they change, repeating the newest
stamp. So the host knows how old a state is. One that is too old, or garbled, is an I/O error.
A frame that only asks for a fresh state has `-` for DTR, which leaves that line as it is.

As on Linux, every open raises both lines, even one that fails to lock the port, and only the last
close drops them.
"""

import fcntl
import math
import os
import re
import struct
import time
from contextlib import suppress

import serial

from eprig.hal.transport.serial_link import REPLY_TIMEOUT_S, read_ready

SCHEME = "ptylines://"
FRAME = re.compile(rb"<([01])([01])([0-9a-f]{12})\n")
FRAME_BYTES = 16
REFRESH_S = 0.05
STALE_S = 0.4
FILE_LOCK = struct.Struct("hhqqi4x")  # kind, whence, start, length and pid


class Serial(serial.Serial):
    """A port with emulated modem lines. pyserial finds it by this name and its module's."""

    def open(self) -> None:
        self.portstr = str(self.portstr).removeprefix(SCHEME)
        self._received = b""
        self._inputs = (False, False)
        self._sent_at = self._true_at = -math.inf
        super().open()

    def close(self) -> None:
        if self.is_open:
            with suppress(OSError):
                if self._lock(fcntl.F_OFD_GETLK, fcntl.F_WRLCK) == fcntl.F_UNLCK:
                    self._send(rts=False, dtr=False)
        super().close()

    @property
    def cts(self) -> bool:
        return self._read_inputs()[0]

    @property
    def dsr(self) -> bool:
        return self._read_inputs()[1]

    def _reconfigure_port(self, force_update: bool = False) -> None:
        if force_update:  # pyserial has just opened the device, and is about to lock it
            self._lock(fcntl.F_OFD_SETLK, fcntl.F_RDLCK)
            self._send(rts=True, dtr=True)
        super()._reconfigure_port(force_update)  # type: ignore[misc]

    def _lock(self, command: int, kind: int) -> int:
        """Count the port's holders by a shared lock, which pyserial's `flock` does not see."""
        if self.fd is None:
            raise serial.PortNotOpenError
        answer = fcntl.fcntl(self.fd, command, FILE_LOCK.pack(kind, os.SEEK_SET, 0, 0, 0))
        return int(FILE_LOCK.unpack(answer)[0])

    def _update_rts_state(self) -> None:
        self._send(rts=self.rts, dtr=None)

    def _update_dtr_state(self) -> None:
        self._send(rts=self.rts, dtr=self.dtr)

    def _send(self, *, rts: bool, dtr: bool | None) -> None:
        if self.fd is None:
            raise serial.PortNotOpenError
        self._sent_at = time.monotonic()
        dtr_digit = b"-" if dtr is None else b"%d" % dtr
        os.write(self.fd, b">%d%s%012x\n" % (rts, dtr_digit, int(self._sent_at * 1000)))

    def _read_inputs(self) -> tuple[bool, bool]:
        now = time.monotonic()
        if now - self._sent_at >= REFRESH_S:
            self._update_rts_state()
        self._receive(0.0)
        deadline = time.monotonic() + REPLY_TIMEOUT_S
        while now - self._true_at > STALE_S:
            left_s = deadline - time.monotonic()
            self._receive(max(left_s, 0.0))
            if left_s <= 0 and now - self._true_at > STALE_S:
                raise serial.SerialException("the modem lines are not being refreshed")
        return self._inputs

    def _receive(self, timeout_s: float) -> None:
        self._received += read_ready(self.fileno(), timeout_s, 4096)
        if len(self._received) % FRAME_BYTES:  # the rest may be just behind
            self._received += read_ready(self.fileno(), 0.0, 4096)
        while len(self._received) >= FRAME_BYTES:
            frame = FRAME.match(self._received)
            if frame is None:
                self._received, self._true_at = b"", -math.inf
                raise serial.SerialException("the modem lines make no sense")
            self._inputs = (frame[1] == b"1", frame[2] == b"1")
            self._true_at = int(frame[3], 16) / 1000
            self._received = self._received[FRAME_BYTES:]
