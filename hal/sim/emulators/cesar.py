"""An Advanced Energy Cesar: AE Bus as on the Paramount, with an on-time limit for a watchdog.

No document of a low-frequency Cesar was found, so the size that it reports is made up.
"""

from typing import ClassVar

from eprig.hal.sim.emulators.paramount import (
    ACCEPTED,
    FAULTED,
    OUT_OF_RANGE,
    RATED_W,
    UNKNOWN,
    ParamountEmulator,
)

FRONT_PANEL = 6
PARAMOUNT_ONLY = (39, 139, 147, 172, 225)
LEAST_FORWARD_LIMIT_W = 30


class CesarEmulator(ParamountEmulator):
    FAULTS: ClassVar[dict[str, str]] = {
        name: text for name, text in ParamountEmulator.FAULTS.items() if name != "no-watchdog"
    } | {
        "power-cycle": "loses its settings and its time limit, once",
        "no-time-limit": "accepts the time limit but does not keep it",
        "wrong-model": "is a 13.56 MHz model",
    }

    def __init__(self, address: int = 1, baud: int = 19200) -> None:
        super().__init__(address, baud)
        self.ramp = (0, 0)  # rise and fall, in tenths of a second
        self._timed_out = False  # a fault, latched until the next RF-off

    def tick(self, now: float) -> None:
        super().tick(now)
        if self.rf_on and 0 < self._limit_s <= now - (self.rf_on_at or 0):
            self._switch_off(now, "time-limit")
            self._timed_out = True

    @property
    def _limit_s(self) -> int:
        return 0 if "no-time-limit" in self.faults else self.settings.get("time_limit_s", 0)

    def _obey(self, command: int, data: bytes, now: float) -> int:
        if command in PARAMOUNT_ONLY:
            return UNKNOWN
        if command == 10:
            return self._set("time_limit_s", 2, range(3601), data)
        if command == 4 and not LEAST_FORWARD_LIMIT_W <= int.from_bytes(data, "little") <= RATED_W:
            return OUT_OF_RANGE
        if command == 14 and data == bytes([FRONT_PANEL]):
            self.settings["control"] = FRONT_PANEL
            self._switch_off(now, "front-panel")
            return ACCEPTED
        if command == 2 and self._timed_out:
            return FAULTED
        self._timed_out &= command != 1
        return super()._obey(command, data, now)

    def _report(self, command: int, data: bytes) -> bytes:
        own = dict.fromkeys(PARAMOUNT_ONLY, bytes([UNKNOWN])) | {
            128: b"CESAR",
            129: b"_1312" if "wrong-model" in self.faults else b"_0420",
            243: self._limit_s.to_bytes(2, "little"),
        }
        return own.get(command) or super()._report(command, data)

    def _status(self) -> bytes:
        *flags, last = super()._status()
        return bytes([*flags, last | 0x20 * self._timed_out])
