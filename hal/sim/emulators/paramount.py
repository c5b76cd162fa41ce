"""An Advanced Energy Paramount MF.

Where its behaviour is not documented, the emulator takes the less forgiving reading.
Pulsing and ramps are reported, but do not shape the power.
"""

import math
import struct
from typing import ClassVar

from eprig.hal.sim.emulator import Emulator

ACK, NAK = 0x06, 0x15
ACK_WAIT_S = 0.1
BITS_A_BYTE = 11  # with start, parity and stop
RATED_W = 2000
LINE_OHM = 50
HOST, USER_PORT = 2, 4
FORWARD, DELIVERED = 6, 7
ACCEPTED, WRONG_MODE, RF_IS_ON, OUT_OF_RANGE, HELD_OFF, FAULTED = 0, 1, 2, 4, 5, 7
WRONG_LENGTH, NO_SUCH_FEATURE, UNKNOWN = 9, 12, 99
MASTER, SLAVE = 1, 2
# command: the setting, its size in bytes, and the values it takes
SETTINGS = {
    3: ("regulation", 1, range(6, 9)),
    4: ("forward_limit_w", 2, range(RATED_W + 1)),
    8: ("set_point_w", 2, range(RATED_W + 1)),
    14: ("control", 1, range(2, 5, 2)),
    40: ("port_timeout_10ms", 2, range(2, 501)),
}
AT_POWER_UP = {
    "regulation": FORWARD,
    "forward_limit_w": RATED_W,
    "set_point_w": 20,
    "control": USER_PORT,
    "port_timeout_10ms": 75,
    "watchdog_ms": 0,
}


def _checksum(data: bytes) -> int:
    total = 0
    for byte in data:
        total ^= byte
    return total


class ParamountEmulator(Emulator):
    processing_s = 0.005  # assumed
    FAULTS: ClassVar[dict[str, str]] = {
        "no-power": "says that RF is on but delivers nothing",
        "over-power": "delivers far more than its set point",
        "stuck-on": "acknowledges RF-off but stays on",
        "turns-on": "comes on unasked, once",
        "no-watchdog": "accepts the watchdog setting but does not keep it",
        "hardware-fault": "reports a fault and refuses to come on",
        "power-cycle": "loses its settings and its watchdog, once",
    }

    def __init__(self, address: int = 1, baud: int = 19200) -> None:
        super().__init__()
        self.seconds_per_byte = BITS_A_BYTE / baud
        self._address = address
        self.load_ohm = 100.0
        self.interlock_closed = True
        self.rf_on = False
        self.rf_on_at: float | None = None
        self.rf_off_at: float | None = None
        self.rf_off_by: str | None = None
        self.settings = dict(AT_POWER_UP)
        # What it keeps without power. A feature that is None was not fitted.
        self.pulsing_mode: int | None = MASTER
        self.pulsing_hz: int | None = 0
        self.ramp: tuple[int, ...] | None = (0, 0, 0)  # its mode, then up and down
        self._packet = bytearray()
        self._unacknowledged = b""
        self._heard_at = self._replied_at = self._fed_at = -math.inf

    @property
    def delivered_w(self) -> float:
        return self._forward_w * self._absorbed

    def receive(self, data: bytes, now: float) -> None:
        self._heard_at = now
        for byte in data:
            if not self._unacknowledged:
                self._collect(byte, now)
            elif byte == ACK:
                self._unacknowledged = b""
            elif byte == NAK:
                self._send(self._unacknowledged, now)

    def tick(self, now: float) -> None:
        if now - self._heard_at > self.settings["port_timeout_10ms"] / 100:
            self._packet.clear()
        if now - self._replied_at > ACK_WAIT_S:
            self._unacknowledged = b""
        if "power-cycle" in self.faults:
            self.faults.discard("power-cycle")
            self._switch_off(now, "power-cycle")
            self.settings = dict(AT_POWER_UP)
        if not self.interlock_closed:
            self._switch_off(now, "interlock")
        elif "turns-on" in self.faults:
            self.faults.discard("turns-on")
            self._fed_at = now
            self._energise(now)
        if 0 < self._watchdog_ms <= (now - self._fed_at) * 1000:
            self._switch_off(now, "watchdog")

    @property
    def _watchdog_ms(self) -> int:
        return 0 if "no-watchdog" in self.faults else self.settings["watchdog_ms"]

    @property
    def _resistance_ohm(self) -> float:
        return min(max(self.load_ohm, 0.0), 1e6)

    @property
    def _absorbed(self) -> float:
        return 1 - ((self._resistance_ohm - LINE_OHM) / (self._resistance_ohm + LINE_OHM)) ** 2

    @property
    def _forward_w(self) -> float:
        if not self.rf_on or "no-power" in self.faults:
            return 0.0
        wanted_w: float = self.settings["set_point_w"] or RATED_W
        if self.settings["regulation"] == DELIVERED:
            wanted_w /= max(self._absorbed, 1e-9)
        forward_w = min(wanted_w, self.settings["forward_limit_w"])
        return 1.5 * forward_w + 10 if "over-power" in self.faults else forward_w

    def _energise(self, now: float) -> None:
        if not self.rf_on:
            self.rf_on, self.rf_on_at = True, now

    def _switch_off(self, now: float, cause: str) -> None:
        if self.rf_on:
            self.rf_on, self.rf_off_at, self.rf_off_by = False, now, cause

    def _collect(self, byte: int, now: float) -> None:
        self._packet.append(byte)
        if len(self._packet) < 3:
            return
        packet = bytes(self._packet)
        address, length = divmod(packet[0], 8)
        head, length = (3, packet[2]) if length == 7 else (2, length)
        if len(packet) <= head + length:
            return
        self._packet.clear()
        if _checksum(packet):
            if address == self._address:
                self.outbox.append(NAK)
        elif address in (0, self._address):
            self._fed_at = now
            command, data = packet[1], packet[head:-1]
            if command > 127:
                reply = self._report(command, data)
            else:
                reply = bytes([self._obey(command, data, now)])
            if address == self._address:
                self._reply(command, reply, now)

    def _reply(self, command: int, data: bytes, now: float) -> None:
        size = len(data)
        header = self._address * 8 + min(size, 7)
        head = [header, command] if size < 7 else [header, command, size]
        body = bytes(head) + data
        self.outbox.append(ACK)
        self._send(body + bytes([_checksum(body)]), now)

    def _send(self, packet: bytes, now: float) -> None:
        self.outbox += packet
        self._unacknowledged, self._replied_at = packet, now

    def _obey(self, command: int, data: bytes, now: float) -> int:
        if command in SETTINGS:
            return self._set(*SETTINGS[command], data)
        if command not in (1, 2, 39):
            return UNKNOWN
        if len(data) != (3 if command == 39 else 0):
            return WRONG_LENGTH
        if command == 2:
            return self._switch_on(now)
        if command == 39:
            enable, ms = struct.unpack("<BH", data)
            self.settings["watchdog_ms"] = max(ms - ms % 10, 10) if enable and ms else 0
        elif "stuck-on" not in self.faults:
            self._switch_off(now, "command")
        return ACCEPTED

    def _set(self, name: str, size: int, allowed: range, data: bytes) -> int:
        value = int.from_bytes(data, "little")
        if len(data) != size:
            return WRONG_LENGTH
        if value not in allowed:
            return OUT_OF_RANGE
        if self.rf_on and name in ("control", "regulation"):
            return RF_IS_ON
        if name == "set_point_w" and self.settings["control"] != HOST:
            return WRONG_MODE
        self.settings[name] = value
        return ACCEPTED

    def _switch_on(self, now: float) -> int:
        if self.settings["control"] != HOST:
            return WRONG_MODE
        if "hardware-fault" in self.faults:
            return FAULTED
        if not self.interlock_closed:
            return HELD_OFF
        self._energise(now)
        return ACCEPTED

    def _report_option(self, command: int, data: bytes) -> bytes:
        if command == 151 and self.ramp is not None:
            return struct.pack(f"<{len(self.ramp)}H", *self.ramp)
        if command == 172 and self.pulsing_mode is not None and data == b"\x01\x00":
            return struct.pack("<H2x", self.pulsing_mode)
        if command == 193 and self.pulsing_hz is not None:
            return struct.pack("<I", self.pulsing_hz)
        return bytes([NO_SUCH_FEATURE])

    def _report(self, command: int, data: bytes) -> bytes:
        if command in (151, 172, 193):
            return self._report_option(command, data)
        settings = self.settings
        reports = {
            128: ("9s", b"PT-MF    "),
            129: ("4s", b"2000"),
            139: ("H", self._watchdog_ms),
            140: ("H", settings["port_timeout_10ms"]),
            147: ("I", 400),
            154: ("B", settings["regulation"]),
            155: ("B", settings["control"]),
            162: ("4s", self._status()),
            164: ("HB", settings["set_point_w"], settings["regulation"]),
            165: ("H", round(self._forward_w)),
            166: ("H", round(self._forward_w - self.delivered_w)),
            167: ("H", round(self.delivered_w)),
            169: ("H", settings["forward_limit_w"]),
            225: ("ii", round(self._resistance_ohm * 100) if self.rf_on else 0, 0),
        }
        layout, *values = reports.get(command, ("B", UNKNOWN))
        return struct.pack(f"<{layout}", *values)

    def _status(self) -> bytes:
        fault = "hardware-fault" in self.faults
        return bytes([0x60 * self.rf_on, 0x80 * (not self.interlock_closed), 0, 0x20 * fault])
