"""A foot switch and an emergency stop on a serial port's modem lines. Not tried on real hardware.

RTS is the supply. The normally open pedal joins it to CTS and the normally closed emergency stop
joins it to DSR, so a broken wire reads as released or stopped. DTR permits RF.
"""

from contextlib import suppress
from dataclasses import dataclass

from eprig.hal.drivers.permit_line import BAUD, PermitLine
from eprig.hal.errors import InstrumentError
from eprig.hal.instruments import Identity, Switches
from eprig.hal.transport.serial_link import PortSettings, SerialLink


class ModemLinePedal:
    @dataclass(frozen=True, kw_only=True)
    class Settings(PortSettings):
        pass

    def __init__(self, settings: Settings) -> None:
        self._link = SerialLink("pedal", settings, BAUD)
        self._permit = PermitLine(self._link, "pedal")

    def connect(self) -> Identity:
        self._link.open()
        try:
            self._permit.set(False)  # opening raised it
            with self._link.port() as port:
                port.rts = True
            self._permit.drop_on_close()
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
        self._permit.hold_low()
        sense = self._link.sense
        return Switches(pedal_down=sense("cts"), emergency_stop=not sense("dsr"))

    def permit(self, permitted: bool) -> None:
        self._permit.set(permitted)

    def stop_unowned(self) -> None:
        """Take the permit away despite the port's lock: for a dead or frozen guard."""
        self._link.open(exclusive=False)
        try:
            self.permit(False)
        finally:
            self._link.close()
