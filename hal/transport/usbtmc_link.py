"""Lines of text to and from a USBTMC instrument."""

import time
from itertools import cycle

from eprig.hal.codecs import usbtmc
from eprig.hal.errors import InstrumentError
from eprig.hal.transport.usb_link import UsbLink

TIMEOUT_S = 0.1  # short, since the guard can stop nothing while it waits
CLEAR_POLL_S = 0.005
BULK_OUT = 0


class UsbtmcLink:
    def __init__(self, link: UsbLink) -> None:
        self._link = link
        self._tags = cycle(range(1, 256))
        self.in_step = False  # if not, an old reply or a held-back command may be in the way

    def open(self, *, exclusive: bool = True) -> None:
        self.in_step = False
        self._link.open(exclusive=exclusive)
        with self._link.device() as device:
            interface = device.get_active_configuration()[0, 0]
        if (interface.bInterfaceClass, interface.bInterfaceSubClass) != usbtmc.INTERFACE_CLASS:
            self._link.close()
            raise InstrumentError(
                "The USB device that matches is no USBTMC instrument.",
                "Give the right `usb_id` or `usb_serial` in the rig file.",
            )

    def write(self, line: str, timeout_s: float = TIMEOUT_S) -> None:
        was_in_step, self.in_step = self.in_step, False
        self._link.write(usbtmc.message(next(self._tags), f"{line}\n".encode()), timeout_s)
        self.in_step = was_in_step

    def ask(self, line: str, timeout_s: float = TIMEOUT_S) -> str:
        deadline = time.monotonic() + timeout_s
        self.write(line, timeout_s)
        was_in_step, self.in_step = self.in_step, False
        text, ended = self._read_part(deadline)
        while not ended:
            if time.monotonic() > deadline:
                raise self._link.no_reply(text)
            part, ended = self._read_part(deadline)
            text += part
        self.in_step = was_in_step
        return text.decode("ascii", "replace").strip()

    def clear(self) -> None:
        """A device clear, which drops waiting commands and replies."""
        deadline = time.monotonic() + TIMEOUT_S
        status = self._control(usbtmc.BEGIN_CLEAR, 1)
        if status[0] == usbtmc.SUCCESS:
            while (status := self._control(usbtmc.CHECK_CLEAR, 2))[0] == usbtmc.PENDING:
                if time.monotonic() > deadline:
                    break
                self._link.read(CLEAR_POLL_S)  # it may be waiting to be rid of an old reply
        if status[0] != usbtmc.SUCCESS:
            raise self._link.no_reply(status)
        self._link.clear_halt(BULK_OUT)
        self.in_step = True

    def _control(self, request: int, length: int) -> bytes:
        kind = usbtmc.CLEAR_REQUEST_TYPE
        return self._link.control_in(request, length, kind=kind, timeout_s=TIMEOUT_S)

    def _read_part(self, deadline: float) -> tuple[bytes, bool]:
        tag, received = next(self._tags), b""
        self._link.write(usbtmc.reply_request(tag), TIMEOUT_S)
        while True:
            # The last read comes after the deadline, in case this process was descheduled.
            left_s = deadline - time.monotonic()
            received += self._link.read(left_s, 2 * usbtmc.MOST_REPLY_BYTES)
            if found := usbtmc.find_reply(received, tag):
                return found
            if left_s <= 0:
                raise self._link.no_reply(received)
