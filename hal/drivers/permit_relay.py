"""A hand-operated RF generator, of which eprig has only a relay. Not tried on real hardware.

DTR drives the coil, and the normally open contact is in the generator's interlock loop. A linked,
normally closed contact joins RTS to DSR, so a weld or a broken wire never reads as open.
"""

import time
from contextlib import suppress
from dataclasses import dataclass

from eprig.hal.drivers.permit_line import BAUD, PermitLine
from eprig.hal.errors import InstrumentError
from eprig.hal.instruments import Backstop, Identity
from eprig.hal.transport.serial_link import PortSettings, SerialLink

OPENS_WITHIN_S = 0.15
LOOK_EVERY_S = 0.002


class PermitRelay:
    hand_operated = True

    @dataclass(frozen=True, kw_only=True)
    class Settings(PortSettings):
        pass

    def __init__(self, settings: Settings) -> None:
        self._link = SerialLink("RF generator's relay", settings, BAUD)
        self._permit = PermitLine(self._link, "relay")

    def connect(self) -> Identity:
        self._link.open()
        try:
            self.stop()  # opening raised DTR
            self._permit.drop_on_close()
        except InstrumentError:
            self.close()
            raise
        return Identity("Hand-operated RF generator, behind a permit relay")

    def close(self) -> None:
        with suppress(InstrumentError):
            self._permit.set(False)
        self._link.close()

    def check(self, power_w: float, duration_s: float) -> None:
        """Only the operator knows what the generator can do."""

    def prepare(self, power_w: float, duration_s: float) -> Backstop:
        self.stop()
        return Backstop()

    def start(self) -> None:
        self._permit.set(True)

    def relay_closed(self) -> bool:
        self._permit.hold_low()
        return not self._link.sense("dsr")

    def stop(self) -> None:
        self._permit.set(False)
        with self._link.port() as port:
            port.rts = True
        deadline = time.monotonic() + OPENS_WITHIN_S
        while True:
            late = time.monotonic() > deadline  # the last look comes after it
            if not self.relay_closed():
                return
            if late:
                raise InstrumentError(
                    "The RF generator's relay does not read as open.",
                    "Stop the generator at its panel. The relay is welded, or a wire is broken.",
                )
            time.sleep(LOOK_EVERY_S)

    def stop_unowned(self) -> None:
        self._link.open(exclusive=False)
        try:
            self.stop()
        finally:
            self.close()
