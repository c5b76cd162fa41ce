"""What Advanced Energy's RF generators have in common. Not tried on real hardware."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar

from eprig.hal.codecs import ae_bus
from eprig.hal.codecs.ae_bus import AeCommand, Status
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


@dataclass(frozen=True, kw_only=True)
class AeSettings(PortSettings):
    baud: int = 19200
    address: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.baud not in BAUDS:
            raise InputError(f"`baud` is {self.baud}.", f"Use one of {list(BAUDS)}.")
        if self.address not in range(1, 32):
            raise InputError(f"`address` is {self.address}.", "Use 1 to 31.")


class AeGenerator(ABC):
    MODEL: ClassVar[str]
    TYPE: ClassVar[str]  # a part of its answer to the question of its type
    FENCES: ClassVar[
        tuple[AeCommand, AeCommand]
    ]  # two questions that the driver has no other use for

    def __init__(self, settings: AeSettings) -> None:
        self._link = SerialLink("RF generator", settings, settings.baud, parity="O")
        self._bus = AeBus(self._link, settings.address, self.FENCES)
        self._prepared_w: int | None = None
        self._round: Iterator[RfReading | None] | None = None

    def connect(self) -> Identity:
        self._open(exclusive=True)
        try:
            self._switch_off()
            model = self._bus.ask(AeCommand.TYPE).decode("ascii", "replace").strip()
            if self.TYPE not in model:
                raise InstrumentError(
                    f"The RF generator calls itself {model!r}, not a {self.MODEL}.",
                    "Check its driver and port in the rig file.",
                )
            self._shorten_port_timeout()
        except InstrumentError:
            self._link.close()
            raise
        return Identity(f"Advanced Energy {self.MODEL}")

    def close(self) -> None:
        with suppress(InstrumentError):
            self.stop()
        self._link.close()

    def check(self, power_w: float, duration_s: float) -> None:
        # Never 0: some AE units are reported to take it for full power.
        if not 1 <= power_w <= MOST_POWER_W or power_w != int(power_w):
            raise InputError(
                f"The {self.MODEL} cannot deliver {power_w:g} W.",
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
        self._bus.set(AeCommand.SET_CONTROL, "B", ae_bus.HOST_CONTROL)
        self._bus.set(AeCommand.SET_REGULATION, "B", ae_bus.REGULATE_DELIVERED)
        self._bus.set(AeCommand.SET_FORWARD_LIMIT, "H", limit_w)
        self._bus.set(AeCommand.SET_POWER, "H", watts)
        self._expect(AeCommand.CONTROL, "B", ae_bus.HOST_CONTROL)
        self._expect(AeCommand.FORWARD_LIMIT, "H", limit_w)
        self._expect(AeCommand.SET_POINT, "HB", watts, ae_bus.REGULATE_DELIVERED)
        self._require_low_frequency()
        self._require_steady_power()
        backstop = self._set_backstop(duration_s)
        self._prepared_w = watts
        return backstop

    def start(self) -> None:
        watts, self._prepared_w, self._round = self._prepared_w, None, None
        if watts is None:
            raise InstrumentError("No burn is prepared on the RF generator.", "Arm it again.")
        self._require_backstop()  # a break in its mains since `prepare` would have cleared it
        self._expect(AeCommand.SET_POINT, "HB", watts, ae_bus.REGULATE_DELIVERED)
        status = self._status()
        self._require_off(status)
        if status.interlock_open:
            raise InstrumentError("The RF generator's interlock is open.", "Close its loop.")
        if status.fault:
            raise InstrumentError(f"The RF generator reports: {status.fault}.", "Check it.")
        try:
            self._bus.set(AeCommand.RF_ON)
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

    @abstractmethod
    def _read_round(self) -> Iterator[RfReading | None]:
        """Take one reading, yielding None after each exchange but the last."""

    @abstractmethod
    def _require_low_frequency(self) -> None: ...

    @abstractmethod
    def _require_steady_power(self) -> None:
        """Refuse pulsing or a ramp, which the unit may remember from its last user."""

    @abstractmethod
    def _set_backstop(self, duration_s: float) -> Backstop:
        """Set the watchdog or time limit, and return what reads back."""

    @abstractmethod
    def _require_backstop(self) -> None: ...

    def _open(self, *, exclusive: bool) -> None:
        self._bus.in_step = False
        self._link.open(exclusive=exclusive)

    def _switch_off(self) -> None:
        self._prepared_w = self._round = None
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
        self._bus.set(AeCommand.SET_PORT_TIMEOUT, "H", PORT_TIMEOUT_MS // 10)
        self._expect(AeCommand.PORT_TIMEOUT, "H", PORT_TIMEOUT_MS // 10)

    def _status(self) -> Status:
        return ae_bus.decode_status(*self._bus.report(AeCommand.STATUS, "4s"))

    def _expect(self, command: AeCommand, layout: str, *wanted: int) -> None:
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
