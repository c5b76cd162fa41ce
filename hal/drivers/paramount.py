"""Advanced Energy Paramount MF RF generator. Not tried on real hardware."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from eprig.hal.codecs.ae_bus import ASK_PULSING_MODE, PULSING_MASTER, AeCommand
from eprig.hal.drivers.ae_generator import FREQUENCY_KHZ, AeGenerator, AeSettings
from eprig.hal.errors import InputError, InstrumentError
from eprig.hal.instruments import Backstop, RfReading


class ParamountMf(AeGenerator):
    MODEL = "Paramount MF"
    TYPE = "PT-MF"
    FENCES = (AeCommand.FORWARD_POWER, AeCommand.REFLECTED_POWER)

    @dataclass(frozen=True, kw_only=True)
    class Settings(AeSettings):
        watchdog_ms: int = 400

        def __post_init__(self) -> None:
            super().__post_init__()
            if self.watchdog_ms not in range(100, 501, 10):
                raise InputError(
                    f"`watchdog_ms` is {self.watchdog_ms}.", "Use 100 to 500, in steps of 10."
                )

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._watchdog_ms = settings.watchdog_ms

    def _read_round(self) -> Iterator[RfReading | None]:
        status = self._status()
        yield None
        (power_w,) = self._bus.report(AeCommand.DELIVERED_POWER, "H")
        impedance_ohm = None
        if status.on:
            yield None
            impedance_ohm = math.hypot(*self._bus.report(AeCommand.IMPEDANCE, "ii")) / 100
        if impedance_ohm == 0:
            # A dead short, or did RF go off in mid-round?
            yield None
            status = self._status()
            if not status.on:
                power_w, impedance_ohm = 0, None
        yield RfReading(
            status.on,
            float(power_w),
            impedance_ohm,
            fault=status.fault,
            interlock_open=status.interlock_open,
        )

    def _require_low_frequency(self) -> None:
        (frequency_khz,) = self._bus.report(AeCommand.FREQUENCY, "I")
        if frequency_khz not in FREQUENCY_KHZ:
            raise InstrumentError(
                f"The RF generator runs at {frequency_khz} kHz.", "Ablation needs 300 to 750 kHz."
            )

    def _require_steady_power(self) -> None:
        mode = self._bus.report_option(AeCommand.PULSING, "H2x", ASK_PULSING_MODE)
        if mode and mode[0] != PULSING_MASTER:
            raise InstrumentError(
                "The RF generator is a pulsing slave, so its sync input would switch the power.",
                "Make it a master (AE Bus command 26) with the maker's software.",
            )
        pulsing = self._bus.report_option(AeCommand.PULSING_FREQUENCY, "I")
        if pulsing and pulsing[0]:
            raise InstrumentError(
                f"The RF generator is set to pulse at {pulsing[0]} Hz, so the energy is unknown.",
                "Set its pulsing frequency to 0 (AE Bus command 93) with the maker's software.",
            )
        ramp = self._bus.report_option(AeCommand.RAMP, "H4x")
        if ramp and ramp[0]:
            raise InstrumentError(
                "The RF generator is set to ramp its power.",
                "Disable set point ramping with the maker's software.",
            )

    def _set_backstop(self, duration_s: float) -> Backstop:
        self._bus.set(AeCommand.SET_WATCHDOG, "BH", 1, self._watchdog_ms)
        return Backstop(watchdog_s=self._read_watchdog_ms() / 1000 or None)

    def _require_backstop(self) -> None:
        if self._read_watchdog_ms() != self._watchdog_ms:
            raise InstrumentError("The RF generator's watchdog is not as set.", "Arm it again.")

    def _read_watchdog_ms(self) -> int:
        return int(self._bus.report(AeCommand.WATCHDOG, "H", b"\0")[0])
