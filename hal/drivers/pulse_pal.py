"""Sanworks Pulse Pal 2 behind an analog stimulus isolator. Not tried on real hardware."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import cycle

from eprig.hal.codecs import pulse_pal as codec
from eprig.hal.drivers.pacing_stop import stop_pacing
from eprig.hal.errors import InputError, InstrumentError
from eprig.hal.instruments import Identity, Train
from eprig.hal.transport.serial_link import PortSettings, SerialLink
from eprig.hal.usb_sign import UsbSign

BAUD = 115200
OLDEST_FIRMWARE = 20


class PulsePal:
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
        self._prepared = False

    @property
    def most_uneven_pulses(self) -> int:
        return codec.MOST_CUSTOM_PULSES

    def connect(self) -> Identity:
        self._prepared = False
        self._link.open()
        try:
            firmware = self._stop_and_resynchronise()
            if firmware < OLDEST_FIRMWARE:
                raise InstrumentError(
                    f"The stimulator is a Pulse Pal 1 (firmware {firmware}).", "Use a Pulse Pal 2."
                )
            self._upload(codec.set_everything({}))
        except InstrumentError:
            self._link.close()
            raise
        return Identity("Sanworks Pulse Pal 2", firmware=str(firmware))

    def close(self) -> None:
        self._prepared = False
        with suppress(InstrumentError):
            self.stop()
        self._link.close()

    def check(self, train: Train) -> None:
        self._encode(train)

    def prepare(self, train: Train) -> float:
        self._prepared = False
        upload = self._encode(train)
        self._stop_once()  # outputs freeze while a message is read
        self._upload(*upload.messages)
        self._prepared = True
        return upload.duration_s

    def start(self) -> None:
        prepared, self._prepared = self._prepared, False
        if not prepared:
            raise InstrumentError("No train is prepared on the stimulator.", "Arm it again.")
        self._stop_once()  # a busy output would play twice, and one left looping for ever
        self._link.write(codec.trigger(self._settings.output, self._settings.sync_output))

    def stop(self) -> None:
        stop_pacing(
            self._stop_once,
            "Switch the isolator off; if the Pulse Pal shows a failure, click its joystick.",
        )

    def stop_unowned(self) -> None:
        self._in_step = self._prepared = False
        self._link.open(exclusive=False)
        try:
            self.stop()
        finally:
            self._link.close()

    def ping(self) -> None:
        # Also ends whatever was started at the front panel.
        self._stop_once()

    def check_link(self) -> None:
        self._link.read()

    def _encode(self, train: Train) -> codec.Upload:
        wiring = self._settings
        return codec.encode_train(
            train, wiring.isolator_ma_per_v, wiring.output, wiring.sync_output
        )

    def _upload(self, *messages: bytes) -> None:
        for message in messages:
            self._exchange(message, codec.ACK)
        self._stop_once()  # only an abort applies a new resting voltage

    def _stop_once(self) -> None:
        if self._in_step:
            self._exchange(codec.STOP, codec.STOPPED)
        else:
            self._stop_and_resynchronise()

    def _stop_and_resynchronise(self) -> int:
        """All acknowledgements look alike, so ask for a number of them that no late reply has."""
        self._in_step = False
        count = next(self._counts)
        firmware = self._link.ask(
            codec.counted_stop(count), partial(codec.find_firmware, count=count)
        )
        self._in_step = True
        return firmware

    def _exchange(self, message: bytes, reply: bytes) -> None:
        self._in_step = False
        self._link.ask(message, lambda received: received == reply or None)
        self._in_step = True
