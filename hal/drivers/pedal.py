"""A foot switch and an emergency stop on a serial port's modem lines. Not tried on real hardware.

RTS is the supply. The normally open pedal joins it to CTS and the normally closed emergency stop
joins it to DSR, so a broken wire reads as released or stopped. DTR permits RF.
"""

import termios
import tty
from contextlib import suppress
from dataclasses import dataclass

from eprig.hal.errors import InstrumentError
from eprig.hal.instruments import Identity, Switches
from eprig.hal.transport.serial_link import PortSettings, SerialLink

BAUD = 9600  # no data are sent


class ModemLinePedal:
    @dataclass(frozen=True, kw_only=True)
    class Settings(PortSettings):
        pass

    def __init__(self, settings: Settings) -> None:
        self._link = SerialLink("pedal", settings, BAUD)

    def connect(self) -> Identity:
        self._link.open()
        try:
            with self._link.port() as port:
                port.dtr = False  # opening raised it
                port.rts = True
                drop_lines_on_close(port.fileno(), "pedal")
            self.read()
        except InstrumentError:
            self.close()
            raise
        return Identity("Pedal and emergency stop on modem lines")

    def close(self) -> None:
        with suppress(InstrumentError):
            self.permit(False)
        self._link.close()

    def read(self) -> Switches:
        sense = self._link.sense
        return Switches(pedal_down=sense("cts"), emergency_stop=not sense("dsr"))

    def permit(self, permitted: bool) -> None:
        with self._link.port() as port:
            port.dtr = permitted


def drop_lines_on_close(fd: int, instrument: str) -> None:
    """With HUPCL, the kernel takes the permit away when this process dies."""
    attributes = termios.tcgetattr(fd)
    attributes[tty.CFLAG] |= termios.HUPCL
    termios.tcsetattr(fd, termios.TCSANOW, attributes)
    if not termios.tcgetattr(fd)[tty.CFLAG] & termios.HUPCL:
        raise InstrumentError(
            f"The {instrument}'s port would keep permitting RF after a crash (it ignores HUPCL).",
            "Use another serial adapter.",
        )
