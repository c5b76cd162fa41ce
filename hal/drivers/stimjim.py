"""Open Ephys StimJim, an isolated current source. Not tried on real hardware."""

from dataclasses import dataclass
from itertools import cycle
from typing import Literal

from eprig.hal.codecs import stimjim as codec
from eprig.hal.drivers.pacer import Pacer
from eprig.hal.errors import InstrumentError
from eprig.hal.instruments import Identity, Train
from eprig.hal.transport.serial_link import PortSettings, SerialLink
from eprig.hal.usb_sign import UsbSign

BAUD = 115200


class StimJim(Pacer[codec.Program]):
    STOP_REMEDY = "Take the pacing leads off the StimJim."
    most_uneven_pulses = 0
    sync_as_short_as_pulse = True
    usb_signs = (UsbSign("16c0:0483", serial_port=True, shared=True),)

    @dataclass(frozen=True, kw_only=True)
    class Settings(PortSettings):
        output: Literal[0, 1] = 0

    def __init__(self, settings: Settings) -> None:
        self._output = settings.output
        self._link = SerialLink("stimulator", settings, BAUD)
        self._fences = cycle(range(99, 0, -1))
        super().__init__(self._link)

    def _open(self, *, exclusive: bool) -> None:
        self._link.open(exclusive=exclusive)

    def _stop_and_identify(self) -> Identity:
        self._stop_once()
        return Identity("Open Ephys StimJim")

    def _plan(self, train: Train) -> codec.Program:
        return codec.plan(train, self._output)

    def _upload(self, plan: codec.Program) -> float:
        self._expect(codec.define(plan), plan)
        return plan.last_pulse_ends_us / 1e6

    def _trigger(self, plan: codec.Program) -> None:
        self._expect(codec.ask_listing(0), plan)
        try:
            self._link.ask(codec.START, lambda received: codec.confirms_start(received) or None)
        except InstrumentError:
            self.stop()
            raise

    def _stop_once(self) -> None:
        """Stop both timers and ground the outputs; raise unless that is confirmed.

        Every stop is answered alike, so a listing that no late reply holds comes last.
        """
        fence = next(self._fences)

        def find_confirmation(received: bytes) -> bool | None:
            if codec.refuses_stops(received):
                return False
            if codec.find_listing(received, fence):
                return codec.confirms_safe_state(received)
            return None

        if not self._link.ask(codec.SAFE_STATE + codec.ask_listing(fence), find_confirmation):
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
