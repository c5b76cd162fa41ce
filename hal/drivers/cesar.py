"""Advanced Energy (Dressler) Cesar RF generator. Not tried on real hardware.

It has no watchdog and measures no impedance. Its own limit on RF-on time is the backstop.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from eprig.hal.codecs.ae_bus import AeCommand
from eprig.hal.drivers.ae_generator import FREQUENCY_KHZ, AeGenerator, AeSettings
from eprig.hal.errors import InputError, InstrumentError
from eprig.hal.instruments import Backstop, RfReading

LONGEST_LIMIT_S = 3600
LIMIT_MARGIN_S = 1  # so that the guard ends a burn, and the limit only a burn without a guard
LEAST_JUDGED_REFLECTION_W = 3  # readings are whole watts


def _mismatched(reflected_w: int, delivered_w: int) -> bool:
    return reflected_w > delivered_w and reflected_w >= LEAST_JUDGED_REFLECTION_W


class Cesar(AeGenerator):
    MODEL = "Cesar"
    TYPE = "CESAR"
    FENCES = (AeCommand.FORWARD_POWER, AeCommand.REGULATION)
    caveats = (
        "The Cesar measures no impedance: no limit on it, its rise or its fall guards a burn.",
        "The Cesar has no watchdog: if the PC or its cable fails, RF stays on until up to 2 s "
        "after the burn's planned end, unless the interlock loop is opened.",
    )
    # No command was found that tells whether it pulses, so the bench check asks.
    panel_questions = ("Does the generator's panel show that pulsing is off, and no recipe?",)

    @dataclass(frozen=True, kw_only=True)
    class Settings(AeSettings):
        frequency_khz: int
        accept_no_impedance_limits: bool = False

        def __post_init__(self) -> None:
            super().__post_init__()
            if self.frequency_khz not in FREQUENCY_KHZ:
                raise InputError(
                    f"`frequency_khz` is {self.frequency_khz}.", "Ablation needs 300 to 750 kHz."
                )
            if not self.accept_no_impedance_limits:
                raise InputError(
                    "A Cesar measures no impedance, so the limits on impedance, its rise and its "
                    "fall cannot act.",
                    "To burn without them, set `accept_no_impedance_limits = true`.",
                )

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._limit_s = 0

    def check(self, power_w: float, duration_s: float) -> None:
        super().check(power_w, duration_s)
        if duration_s > (longest_s := LONGEST_LIMIT_S - LIMIT_MARGIN_S):
            raise InputError(
                f"The Cesar cannot time a burn of {duration_s:g} s.", f"Use {longest_s} s or less."
            )

    def _read_round(self) -> Iterator[RfReading | None]:
        status = self._status()
        fault = status.fault
        yield None
        (power_w,) = self._bus.report(AeCommand.DELIVERED_POWER, "H")
        if status.on:
            yield None
            (reflected_w,) = self._bus.report(AeCommand.REFLECTED_POWER, "H")
            if _mismatched(reflected_w, power_w):
                # Or did the power only appear between the two questions?
                yield None
                (power_w,) = self._bus.report(AeCommand.DELIVERED_POWER, "H")
            if _mismatched(reflected_w, power_w):
                fault = fault or (
                    f"{reflected_w} W is reflected and {power_w} W delivered, as with a short or "
                    "an open lead"
                )
        yield RfReading(
            status.on, float(power_w), None, fault=fault, interlock_open=status.interlock_open
        )

    def _require_low_frequency(self) -> None:
        """Refuse a model that is known to run at 13.56 MHz.

        No command for its frequency is confirmed, but the size names the 13.56 MHz models.
        """
        size = self._bus.report(AeCommand.SIZE, "5s")[0].decode("ascii", "replace").strip("_ ")
        if size.startswith("13"):
            raise InstrumentError(
                f"The RF generator is a Cesar {size}, which runs at 13.56 MHz.",
                "Ablation needs 300 to 750 kHz.",
            )

    def _require_steady_power(self) -> None:
        ramp = self._bus.report_option(AeCommand.RAMP, "HH")
        if ramp and any(ramp):
            rise_s, fall_s = (tenths / 10 for tenths in ramp)
            raise InstrumentError(
                f"The RF generator is set to ramp up in {rise_s:g} s and down in {fall_s:g} s.",
                "Set both times to 0 (AE Bus commands 31 and 32).",
            )

    def _set_backstop(self, duration_s: float) -> Backstop:
        self._limit_s = math.ceil(duration_s) + LIMIT_MARGIN_S
        self._bus.set(AeCommand.SET_TIME_LIMIT, "H", self._limit_s)
        self._require_backstop()
        return Backstop(time_limit_s=self._limit_s)

    def _require_backstop(self) -> None:
        self._expect(AeCommand.TIME_LIMIT, "H", self._limit_s)
