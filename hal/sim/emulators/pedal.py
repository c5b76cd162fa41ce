"""A pedal and an emergency stop, at the far end of a `ptylines://` port."""

from eprig.hal.sim.emulator import Emulator
from eprig.hal.sim.emulators.modem_lines import ModemLines

# A real port holds DTR for a frozen host, so this must outlast the generator's watchdog.
HOLD_S = 1.0


class PedalEmulator(Emulator):
    def __init__(self) -> None:
        super().__init__()
        self.pedal_down = False
        self.emergency_stop = False
        self.permitted = False
        self._lines = ModemLines()

    def receive(self, data: bytes, now: float) -> None:
        self._lines.receive(data, now)
        self.permitted = self._lines.dtr

    def tick(self, now: float) -> None:
        held = now - self._lines.heard_at <= HOLD_S
        self.permitted = held and self._lines.dtr
        supplied = held and self._lines.rts
        self.outbox += self._lines.report(
            cts=supplied and self.pedal_down, dsr=supplied and not self.emergency_stop
        )
