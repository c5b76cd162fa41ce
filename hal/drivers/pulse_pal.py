"""Sanworks Pulse Pal 2 behind an analog stimulus isolator. Not tried on real hardware."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import cycle

from eprig.hal.codecs import pulse_pal as codec
from eprig.hal.drivers.pacer import Pacer
from eprig.hal.errors import InputError, InstrumentError
from eprig.hal.instruments import Identity, Train
from eprig.hal.transport.serial_link import REPLY_TIMEOUT_S, PortSettings, SerialLink
from eprig.hal.usb_sign import UsbSign

BAUD = 115200
OLDEST_FIRMWARE = 20
# The firmware takes about 8 µs a byte. With half as much again, the longest train's two tables
# are given 0.44 s each, which keeps the guard well within the time it has for slow work.
MOST_S_PER_BYTE = 12e-6


class PulsePal(Pacer[codec.Upload]):
    STOP_REMEDY = "Switch the isolator off, then unplug the Pulse Pal and plug it in again."
    most_uneven_pulses = codec.MOST_CUSTOM_PULSES
    usb_signs = (UsbSign("2341:003e", serial_port=True, shared=True),)

    @dataclass(frozen=True, kw_only=True)
    class Settings(PortSettings):
        isolator_ma_per_v: float
        output: int = 1
        sync_output: int = 2

        def __post_init__(self) -> None:
            super().__post_init__()
            if not 0 < self.isolator_ma_per_v < math.inf:
                raise InputError(
                    f"`isolator_ma_per_v` is {self.isolator_ma_per_v}.",
                    "Give the isolator's gain, above 0.",
                )
            if len({self.output, self.sync_output} & set(codec.OUTPUTS)) != 2:
                raise InputError(
                    f"`output` is {self.output} and `sync_output` is {self.sync_output}.",
                    "Use two different outputs from 1 to 4.",
                )

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._link = SerialLink("stimulator", settings, BAUD)
        self._counts = cycle(range(len(codec.STOPPED) + 1, 64))
        self._in_step = False
        super().__init__(self._link)

    def _open(self, *, exclusive: bool) -> None:
        self._in_step = False
        self._link.open(exclusive=exclusive)

    def _stop_and_identify(self) -> Identity:
        firmware = self._stop_and_resynchronise()
        if firmware < OLDEST_FIRMWARE:
            raise InstrumentError(
                f"The stimulator is a Pulse Pal 1 (firmware {firmware}).", "Use a Pulse Pal 2."
            )
        self._send(codec.set_everything({}))
        return Identity("Sanworks Pulse Pal 2", firmware=str(firmware))

    def _plan(self, train: Train) -> codec.Upload:
        wiring = self._settings
        return codec.encode_train(
            train, wiring.isolator_ma_per_v, wiring.output, wiring.sync_output
        )

    def _upload(self, plan: codec.Upload) -> float:
        self._send(*plan.messages)
        return plan.duration_s

    def _trigger(self, plan: codec.Upload) -> None:
        self._stop_once()  # a busy output would play twice, and one left looping for ever
        self._link.write(codec.trigger(self._settings.output, self._settings.sync_output))

    def _send(self, *messages: bytes) -> None:
        for message in messages:
            self._exchange(message, codec.ACK)
        self._stop_once()  # only an abort applies a new resting voltage

    def _stop_once(self) -> None:
        if self._in_step:
            self._exchange(codec.STOP, codec.STOPPED)
        else:
            self._stop_and_resynchronise()

    def _stop_and_resynchronise(self) -> int:
        """Stop, get past any late reply, and return the firmware's version.

        All acknowledgements look alike, so ask for a number of them that no late reply has.
        """
        self._in_step = False
        count = next(self._counts)
        firmware = self._link.ask(
            codec.counted_stop(count), partial(codec.find_firmware, count=count)
        )
        self._in_step = True
        return firmware

    def _exchange(self, message: bytes, reply: bytes) -> None:
        self._in_step = False
        timeout_s = REPLY_TIMEOUT_S + len(message) * MOST_S_PER_BYTE
        self._link.ask(message, lambda received: received == reply or None, timeout_s)
        self._in_step = True
