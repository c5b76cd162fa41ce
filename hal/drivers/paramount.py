"""Advanced Energy Paramount MF RF generator. Not tried on real hardware."""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from eprig.hal.codecs import ae_bus
from eprig.hal.codecs.ae_bus import Command, Status
from eprig.hal.drivers.ae_bus import PORT_TIMEOUT_MS, AeBus
from eprig.hal.errors import InputError, InstrumentError, LinkLost
from eprig.hal.instruments import Backstop, Identity, RfReading
from eprig.hal.transport.serial_link import PortSettings, SerialLink

BAUDS = (9600, 19200, 38400, 57600, 115200)
MOST_POWER_W = 2000
LEAST_FORWARD_LIMIT_W = 30
FREQUENCY_KHZ = range(300, 751)
STOP_TRIES = 3
STOP_TRYING_S = 0.2


class ParamountMf:
    @dataclass(frozen=True, kw_only=True)
    class Settings(PortSettings):
        baud: int = 19200
        address: int = 1
        watchdog_ms: int = 400

        def __post_init__(self) -> None:
            super().__post_init__()
            if self.baud not in BAUDS:
                raise InputError(f"`baud` is {self.baud}.", f"Use one of {list(BAUDS)}.")
            if self.address not in range(1, 32):
                raise InputError(f"`address` is {self.address}.", "Use 1 to 31.")
            if self.watchdog_ms not in range(100, 501, 10):
                raise InputError(
                    f"`watchdog_ms` is {self.watchdog_ms}.", "Use 100 to 500, in steps of 10."
                )

    def __init__(self, settings: Settings) -> None:
        self._watchdog_ms = settings.watchdog_ms
        self._link = SerialLink("RF generator", settings, settings.baud, parity="O")
        self._bus = AeBus(self._link, settings.address)
        self._prepared_w: int | None = None
        self._round: Iterator[RfReading | None] | None = None

    def connect(self) -> Identity:
        self._open(exclusive=True)
        try:
            self._switch_off()
            model = self._bus.ask(Command.TYPE).decode("ascii", "replace").strip()
            if "PT-MF" not in model:
                raise InstrumentError(
                    f"The RF generator calls itself {model!r}, not a Paramount MF.",
                    "Check its driver and port in the rig file.",
                )
            self._shorten_port_timeout()
        except InstrumentError:
            self._link.close()
            raise
        return Identity("Advanced Energy Paramount MF")

    def close(self) -> None:
        self._prepared_w = None
        with suppress(InstrumentError):
            self.stop()
        self._link.close()

    def check(self, power_w: float, duration_s: float) -> None:
        # Never 0: some AE units are reported to take it for full power.
        if not 1 <= power_w <= MOST_POWER_W or power_w != int(power_w):
            raise InputError(
                f"The Paramount MF cannot deliver {power_w:g} W.",
                f"Use whole watts from 1 to {MOST_POWER_W}.",
            )
        if not 0 < duration_s < math.inf:
            raise InputError(f"A burn cannot last {duration_s:g} s.", "Give a time above 0.")

    def prepare(self, power_w: float, duration_s: float) -> Backstop:
        self.check(power_w, duration_s)
        self._prepared_w = self._round = None
        watts = int(power_w)
        # Twice the set point covers what a 250 ohm load reflects, and no more.
        limit_w = min(max(2 * watts, LEAST_FORWARD_LIMIT_W), MOST_POWER_W)
        self._require_off(self._status())
        self._shorten_port_timeout()
        self._bus.set(Command.SET_CONTROL, "B", ae_bus.HOST_CONTROL)
        self._bus.set(Command.SET_REGULATION, "B", ae_bus.REGULATE_DELIVERED)
        self._bus.set(Command.SET_FORWARD_LIMIT, "H", limit_w)
        self._bus.set(Command.SET_POWER, "H", watts)
        self._bus.set(Command.SET_WATCHDOG, "BH", 1, self._watchdog_ms)
        self._expect(Command.CONTROL, "B", ae_bus.HOST_CONTROL)
        self._expect(Command.FORWARD_LIMIT, "H", limit_w)
        self._expect(Command.SET_POINT, "HB", watts, ae_bus.REGULATE_DELIVERED)
        (frequency_khz,) = self._bus.report(Command.FREQUENCY, "I")
        if frequency_khz not in FREQUENCY_KHZ:
            raise InstrumentError(
                f"The RF generator runs at {frequency_khz} kHz.", "Ablation needs 300 to 750 kHz."
            )
        watchdog_ms = self._read_watchdog_ms()
        self._prepared_w = watts
        return Backstop(watchdog_s=watchdog_ms / 1000 or None)

    def start(self) -> None:
        watts, self._prepared_w, self._round = self._prepared_w, None, None
        if watts is None:
            raise InstrumentError("No burn is prepared on the RF generator.", "Arm it again.")
        # A break in its mains since `prepare` would have switched the watchdog off.
        if self._read_watchdog_ms() != self._watchdog_ms:
            raise InstrumentError("The RF generator's watchdog is not as set.", "Arm it again.")
        self._expect(Command.SET_POINT, "HB", watts, ae_bus.REGULATE_DELIVERED)
        status = self._status()
        self._require_off(status)
        if status.interlock_open:
            raise InstrumentError("The RF generator's interlock is open.", "Close its loop.")
        if status.fault:
            raise InstrumentError(f"The RF generator reports: {status.fault}.", "Check it.")
        try:
            self._bus.set(Command.RF_ON)
        except InstrumentError:
            self.stop()
            raise

    def stop(self) -> None:
        try:
            self._switch_off()
        except InstrumentError as error:
            raise type(error)(
                f"RF may still be on. {error.message}", "Press the emergency stop."
            ) from error

    def stop_unowned(self) -> None:
        self._open(exclusive=False)
        try:
            self.stop()
        finally:
            self._link.close()

    def poll(self) -> RfReading | None:
        if not self._bus.in_step:
            self._round = None
            self._bus.resynchronise()
            return None
        steps, self._round = self._round or self._read_round(), None
        reading = next(steps)
        if reading is None:
            self._round = steps
        return reading

    def _read_round(self) -> Iterator[RfReading | None]:
        """One exchange for each item."""
        status = self._status()
        yield None
        (power_w,) = self._bus.report(Command.DELIVERED_POWER, "H")
        impedance_ohm = None
        if status.on:
            yield None
            impedance_ohm = math.hypot(*self._bus.report(Command.IMPEDANCE, "ii")) / 100
        if impedance_ohm == 0:
            # A dead short, or did RF go off in mid-round?
            yield None
            status = self._status()
            if not status.on:
                power_w, impedance_ohm = 0, None
        yield RfReading(
            status.on, float(power_w), impedance_ohm, status.fault, status.interlock_open
        )

    def _open(self, *, exclusive: bool) -> None:
        self._prepared_w = None
        self._bus.in_step = False
        self._link.open(exclusive=exclusive)

    def _switch_off(self) -> None:
        self._round = None
        deadline = time.monotonic() + STOP_TRYING_S
        tries = 0
        while tries < STOP_TRIES or time.monotonic() < deadline:
            tries += 1
            try:
                self._bus.switch_off()
                self._require_off(self._status())
            except LinkLost:
                raise
            except InstrumentError as error:
                failure = error
            else:
                return
        raise failure

    def _shorten_port_timeout(self) -> None:
        self._bus.set(Command.SET_PORT_TIMEOUT, "H", PORT_TIMEOUT_MS // 10)
        self._expect(Command.PORT_TIMEOUT, "H", PORT_TIMEOUT_MS // 10)

    def _status(self) -> Status:
        return ae_bus.decode_status(*self._bus.report(Command.STATUS, "4s"))

    def _read_watchdog_ms(self) -> int:
        return int(self._bus.report(Command.WATCHDOG, "H", b"\0")[0])

    def _expect(self, command: Command, layout: str, *wanted: int) -> None:
        found = self._bus.report(command, layout)
        if found != wanted:
            raise InstrumentError(
                f"The RF generator's {command.words} reads {list(found)}, not {list(wanted)}.",
                "Check that nothing else controls it, and arm it again.",
            )

    @staticmethod
    def _require_off(status: Status) -> None:
        if status.on:
            raise InstrumentError("The RF generator says that RF is on.", "Switch it off.")
