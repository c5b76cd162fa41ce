"""A Keysight 33500B or Agilent 33220A behind a stimulus isolator. Not tried on real hardware."""

import math
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

from eprig.hal.codecs import scpi_generator as codec
from eprig.hal.drivers.pacer import Pacer
from eprig.hal.errors import InputError, InstrumentError, Unable
from eprig.hal.instruments import Identity, Train
from eprig.hal.settings import positive
from eprig.hal.transport.usb_link import UsbLink, UsbSettings
from eprig.hal.transport.usbtmc_link import TIMEOUT_S, UsbtmcLink
from eprig.hal.usb_sign import UsbSign

VENDOR = "0957"
TRIGGER_V = 5.0
ARMING_S = 1.2  # for the reset and all settings; the guard has 1.5 s for slow work


class ScpiGenerator(Pacer[codec.CountedBurst]):
    STOP_REMEDY = "Switch the isolator off."
    most_uneven_pulses = 0
    sync_as_short_as_pulse = True
    slow_to_arm = True  # nobody would watch a burn meanwhile
    usb_signs = (UsbSign(VENDOR, shared=True, lines=("model = ?", "isolator_ma_per_v = ?")),)

    @dataclass(frozen=True, kw_only=True)
    class Settings(UsbSettings):
        model: Literal["33500B", "33220A"] = "33500B"
        isolator_ma_per_v: float | None = positive(None)
        isolator_knob_ma: float | None = positive(None)

        def __post_init__(self) -> None:
            super().__post_init__()
            if (self.isolator_ma_per_v is None) == (self.isolator_knob_ma is None):
                raise InputError(
                    "Give either `isolator_ma_per_v`, for an isolator with an analog input, or "
                    "`isolator_knob_ma`, for one whose knob sets the current."
                )

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._model = codec.MODELS[settings.model]
        usb = UsbLink("stimulator", settings, VENDOR)
        self._link = UsbtmcLink(usb)
        super().__init__(usb)

    def _open(self, *, exclusive: bool) -> None:
        self._link.open(exclusive=exclusive)

    def _stop_and_identify(self) -> Identity:
        self._stop_once()
        fields = [field.strip() for field in self._link.ask("*IDN?").split(",")]
        if len(fields) != 4 or not fields[1].startswith(self._model.prefix):
            raise InstrumentError(
                f"The stimulator calls itself {','.join(fields)!r}, not a {self._settings.model}.",
                "Check its `model` and `usb_serial` in the rig file.",
            )
        maker, model, serial, firmware = fields
        return Identity(f"{maker} {model}", serial, firmware)

    def _plan(self, train: Train) -> codec.CountedBurst:
        settings = self._settings
        if settings.isolator_ma_per_v:
            return codec.plan(train, train.current_ma / settings.isolator_ma_per_v, settings.model)
        burst = codec.plan(train, TRIGGER_V, settings.model)
        if not math.isclose(train.current_ma, knob_ma := settings.isolator_knob_ma or 0):
            raise Unable(
                f"The isolator's knob sets the current, to {knob_ma:g} mA, so eprig can neither "
                "give another nor search for a threshold.",
                f"Ask for {knob_ma:g} mA, or turn the knob and change `isolator_knob_ma` in the "
                "rig file.",
            )
        return burst

    def _upload(self, plan: codec.CountedBurst) -> float:
        deadline = time.monotonic() + ARMING_S

        def left_s() -> float:
            if (seconds := deadline - time.monotonic()) <= 0:
                raise InstrumentError(
                    f"The stimulator took over {ARMING_S:g} s to be set.", "Switch it off and on."
                )
            return seconds

        # The reset undoes what no read-back covers, such as an inverted or modulated output.
        self._link.ask("*RST;*CLS;:OUTP?", left_s())
        for header, value in plan.settings.items():
            self._link.write(f"{header} {value}", left_s())
        # Answered only when every setting is done, and a change of function moves relays.
        self._expect(plan.settings | {"OUTP": "0"}, left_s())
        return plan.duration_s

    def _trigger(self, plan: codec.CountedBurst) -> None:
        try:
            # With burst mode switched off at the panel, the output would pace for ever.
            self._expect(plan.settings | {"OUTP": "0"})
            self._link.write("OUTP ON")
            self._expect({"OUTP": "1"})
            self._link.write("*TRG")  # alone: `*WAI` or `*OPC?` would hold back the stop
        except InstrumentError:
            self.stop()
            raise

    def _stop_once(self) -> None:
        if not self._link.in_step:
            with suppress(InstrumentError):  # first, since the clear needs an answer
                self._link.write("OUTP OFF")
            self._link.clear()
        for command in ("OUTP OFF", *self._model.halt):
            self._link.write(command)
        if self._link.ask("OUTP?") != "0":
            self._link.in_step = False
            raise InstrumentError("The stimulator says that its output is on.", "Switch it off.")

    def _expect(self, settings: dict[str, str], timeout_s: float = TIMEOUT_S) -> None:
        """Raise unless the settings read back: the instrument clamps a bad value and applies it."""
        question = ";:".join(f"{header}?" for header in (*settings, "SYST:ERR"))
        *values, complaint = self._link.ask(question, timeout_s).split(";", len(settings))
        remedy = "Keep hands off its panel, and arm it again."
        if len(values) != len(settings) or not complaint.lstrip("+").startswith("0,"):
            raise InstrumentError(f"The stimulator reports {complaint}.", remedy)
        for (header, sent), found in zip(settings.items(), values, strict=True):
            if not codec.agrees(sent, found):
                raise InstrumentError(
                    f"The stimulator's {header} reads {found}, not {sent}.", remedy
                )
