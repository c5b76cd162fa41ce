"""DTR as the line that permits RF, for the pedal's port and the relay's."""

import math
import termios
import time
import tty

from eprig.hal.errors import InstrumentError
from eprig.hal.transport.serial_link import SerialLink

BAUD = 9600  # no data are sent
LOWER_EVERY_S = 0.02  # each time may cost a USB transfer, and the guard reads far more often


class PermitLine:
    """Keeps DTR low unless RF is permitted.

    Linux raises DTR whenever any program opens the port, even one that then fails to lock it,
    and drops it only at the last close. So lowering it once is not enough.
    """

    def __init__(self, link: SerialLink, instrument: str) -> None:
        self._link = link
        self._instrument = instrument
        self._permitted = False
        self._set_at = -math.inf

    def set(self, permitted: bool) -> None:
        self._permitted, self._set_at = permitted, time.monotonic()
        with self._link.port() as port:
            port.dtr = permitted

    def hold_low(self) -> None:
        """Undo what another program's open did. Call it with each reading."""
        if not self._permitted and time.monotonic() - self._set_at >= LOWER_EVERY_S:
            self.set(False)

    def drop_on_close(self) -> None:
        """Have the kernel take the permit away when this process dies (HUPCL)."""
        with self._link.port() as port:
            attributes = termios.tcgetattr(port.fileno())
            attributes[tty.CFLAG] |= termios.HUPCL
            termios.tcsetattr(port.fileno(), termios.TCSANOW, attributes)
            kept = termios.tcgetattr(port.fileno())[tty.CFLAG] & termios.HUPCL
        if not kept:
            raise InstrumentError(
                f"The {self._instrument}'s port would keep permitting RF after a crash "
                "(it ignores HUPCL).",
                "Use another serial adapter.",
            )
