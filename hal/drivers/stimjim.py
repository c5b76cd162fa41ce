"""Open Ephys StimJim, an isolated current source. Not tried on real hardware."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import cycle
from typing import Literal

from eprig.hal.codecs import stimjim as codec
from eprig.hal.drivers.pacing_stop import stop_pacing
from eprig.hal.errors import InstrumentError
from eprig.hal.instruments import Identity, Train
from eprig.hal.transport.serial_link import PortSettings, SerialLink
from eprig.hal.usb_sign import UsbSign

BAUD = 115200


class StimJim:
    most_uneven_pulses = 0
    usb_signs = (UsbSign("16c0:0483", serial_port=True, shared=True),)

    @dataclass(frozen=True, kw_only=True)
    class Settings(PortSettings):
        output: Literal[0, 1] = 0

    def __init__(self, settings: Settings) -> None:
        self._output = settings.output
        self._link = SerialLink("stimulator", settings, BAUD)
        self._fences = cycle(range(99, 0, -1))
        self._prepared: codec.Program | None = None

    def connect(self) -> Identity:
        self._prepared = None
        self._link.open()
        try:
            self._stop_once()
        except InstrumentError:
            self._link.close()
            raise
        return Identity("Open Ephys StimJim")

    def close(self) -> None:
        self._prepared = None
        with suppress(InstrumentError):
            self.stop()
        self._link.close()

    def check(self, train: Train) -> None:
        codec.plan(train, self._output)

    def prepare(self, train: Train) -> float:
        self._prepared = None
        program = codec.plan(train, self._output)
        self._stop_once()  # a running train would change as it is redefined
        self._expect(codec.define(program), program)
        self._prepared = program
        pulse_us = sum(stage[-1] for stage in program.stages)
        return ((len(train.onsets_ms) - 1) * program.period_us + pulse_us) / 1e6

    def start(self) -> None:
        program, self._prepared = self._prepared, None
        if program is None:
            raise InstrumentError("No train is prepared on the stimulator.", "Arm it again.")
        self._expect(codec.ask_listing(0), program)
        try:
            self._link.ask(codec.START, lambda received: codec.confirms_start(received) or None)
        except InstrumentError:
            self.stop()
            raise

    def stop(self) -> None:
        stop_pacing(self._stop_once, "Take the pacing leads off the StimJim.")

    def stop_unowned(self) -> None:
        self._prepared = None
        self._link.open(exclusive=False)
        try:
            self.stop()
        finally:
            self._link.close()

    def ping(self) -> None:
        self._stop_once()

    def check_link(self) -> None:
        self._link.read()

    def _stop_once(self) -> None:
        """Every stop is answered alike, so a listing that no late reply holds comes last."""
        fence = next(self._fences)
        received = self._link.ask(
            codec.SAFE_STATE + codec.ask_listing(fence),
            lambda received: received if codec.find_listing(received, fence) else None,
        )
        if not codec.confirms_safe_state(received):
            raise InstrumentError(
                "The StimJim does not confirm a stop.",
                "Firmware from before October 2020 has none: update it.",
            )

    def _expect(self, question: bytes, program: codec.Program) -> None:
        # It applies a damaged line as far as it can read it, and says nothing.
        if self._link.ask(question, lambda received: codec.find_listing(received, 0)) != program:
            raise InstrumentError(
                "The StimJim lists another train than the one sent.",
                "Check that nothing else uses its port, and arm it again.",
            )
