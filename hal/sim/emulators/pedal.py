"""A pedal and an emergency stop, at the far end of a `ptylines://` port."""

import re

from eprig.hal.sim.emulator import Emulator

FRAME = re.compile(rb">([01])([01])([0-9a-f]{12})")
# A real port holds DTR for a frozen host, so this must outlast the generator's watchdog.
HOLD_S = 1.0


class PedalEmulator(Emulator):
    def __init__(self) -> None:
        super().__init__()
        self.pedal_down = False
        self.emergency_stop = False
        self.permitted = False
        self._supplied = False
        self._stamp = b""
        self._heard_at = 0.0
        self._line = b""
        self._reported = b""

    def receive(self, data: bytes, now: float) -> None:
        *lines, self._line = (self._line[-256:] + data).split(b"\n")
        for line in lines:
            self._supplied = self.permitted = False
            if frame := FRAME.fullmatch(line):
                self._supplied, self.permitted = frame[1] == b"1", frame[2] == b"1"
                self._stamp, self._heard_at, self._reported = frame[3], now, b""

    def tick(self, now: float) -> None:
        if now - self._heard_at > HOLD_S:
            self._supplied = self.permitted = False
        cts = self._supplied and self.pedal_down
        dsr = self._supplied and not self.emergency_stop
        frame = b"<%d%d%s\n" % (cts, dsr, self._stamp)
        if self._stamp and frame != self._reported:
            self._reported = frame
            self.outbox += frame
