"""DATAQ DI-2108 in its serial (CDC) and libusb modes. Not tried on real hardware."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from eprig.hal.codecs import dataq as codec
from eprig.hal.drivers.scan_count import ScanCount
from eprig.hal.errors import InputError, InstrumentError
from eprig.hal.instruments import Identity, Scan
from eprig.hal.transport.serial_link import PortSettings, SerialLink
from eprig.hal.transport.usb_link import UsbLink, UsbSettings
from eprig.hal.usb_sign import UsbSign

LIBUSB_ID = "0683:2108"
BAUD = 115200
INPUTS = range(8)
LEAST_RATE_HZ = 100
MOST_SAMPLES_PER_S = 160_000
DIVIDENDS = range(60_000_000, 1_000_000_000)  # those that reach every allowed rate
ECHO_TIMEOUT_S = 1.0
READ_WAIT_S = 0.05
QUIET_S = 0.2
QUIET_AFTER_ECHO_S = 0.03
OVERFLOW_SILENCE_S = 0.5
SILENCE_S = 1.0
BACKLOG_BYTES = 4000  # Linux hands over at most 4095 at a time


class Di2108:
    usb_signs = (UsbSign("0683", serial_port=True),)

    @dataclass(frozen=True, kw_only=True)
    class Settings(PortSettings):
        pass

    def __init__(self, settings: Settings) -> None:
        self._begin(SerialLink("DAQ", settings, BAUD))

    def _begin(self, link: SerialLink | UsbLink) -> None:
        self._link = link
        self._bytes_per_s = 0.0
        self._dividend = DIVIDENDS.start
        self._idle = False
        self._scan: tuple[codec.DataqDecoder, ScanCount] | None = None
        self._heard_at = 0.0

    def connect(self) -> Identity:
        self._link.open()
        try:
            self._stop()
            maker, model = self._ask("info 0"), self._ask("info 1")
            if (maker, model) != ("DATAQ", "2108"):
                raise InstrumentError(
                    f"The DAQ calls itself {maker} {model}, not DATAQ 2108.",
                    "Check its driver and port in the rig file.",
                )
            self._dividend = self._ask_number("info 9", 10, DIVIDENDS)
            firmware = self._ask_number("info 2", 16, range(0x10000)) / 100
            return Identity("DATAQ DI-2108", self._ask("info 6"), f"{firmware:.2f}")
        except InstrumentError:
            self.close()
            raise

    def close(self) -> None:
        self._scan, self._idle = None, False
        with suppress(InstrumentError):
            self._link.write(codec.encode("stop"))
        self._link.close()

    def check(self, inputs: Sequence[int], rate_hz: float) -> None:
        if not inputs or len(set(inputs) & set(INPUTS)) != len(inputs):
            raise InputError(
                f"The DI-2108 cannot scan the inputs {list(inputs)}.",
                "Use inputs 0 to 7, each at most once.",
            )
        most_hz = MOST_SAMPLES_PER_S / len(inputs)
        if not LEAST_RATE_HZ <= rate_hz <= most_hz:
            raise InputError(
                f"The DI-2108 cannot scan {len(inputs)} inputs at {rate_hz:g} Hz.",
                f"Use {LEAST_RATE_HZ} to {int(most_hz)} Hz.",
            )

    def start(self, inputs: Sequence[int], rate_hz: float) -> Scan:
        self.check(inputs, rate_hz)
        if not self._idle:
            self._stop()
        self._idle = False
        srate, dec = codec.divisors(self._dividend, rate_hz)
        true_rate_hz = self._dividend / (srate * dec)
        for command in codec.setup(inputs, srate, dec, true_rate_hz):
            if extra := self._ask(command):
                raise InstrumentError(f"The DAQ answered '{command}' with {extra!r}.")
        self._link.drain(QUIET_AFTER_ECHO_S)  # an echo's padding would shift every sample
        self._heard_at = time.monotonic()
        self._link.write(codec.encode("start 0"))
        self._bytes_per_s = 2 * len(inputs) * true_rate_hz
        self._scan = codec.DataqDecoder(len(inputs)), ScanCount(true_rate_hz, self._heard_at)
        return Scan(true_rate_hz, (codec.VOLTS_PER_COUNT,) * len(inputs), bits=16)

    def read(self) -> NDArray[np.int16]:
        if self._scan is None:
            raise InstrumentError("The DAQ is not scanning.", "Start it again.")
        try:
            return self._read(*self._scan)
        except InstrumentError:
            self._scan = None
            raise

    def _receive(self) -> tuple[bytes, bool]:
        """What has come, and whether more is waiting."""
        data = self._link.read(READ_WAIT_S)
        return data, len(data) >= BACKLOG_BYTES

    def _read(self, stream: codec.DataqDecoder, count: ScanCount) -> NDArray[np.int16]:
        silent_s = time.monotonic() - self._heard_at
        data, more_waiting = self._receive()
        scans = stream.decode(data)
        if data:
            self._heard_at = time.monotonic()
            count.add(len(scans), self._heard_at, more_waiting=more_waiting)
        elif silent_s > OVERFLOW_SILENCE_S and stream.ends_in_overflow:
            raise InstrumentError(
                "The DAQ's buffer overflowed, and it stopped scanning.",
                "Lower the sample rate or the load on this PC.",
            )
        elif silent_s > SILENCE_S:
            raise InstrumentError("The DAQ has stopped sending.", "Check its cable and power.")
        return scans

    def _stop(self) -> None:
        """Stop any scan, even one that an earlier program left running."""
        self._scan = None
        self._link.write(codec.encode("stop"))
        leftovers = self._link.read(ECHO_TIMEOUT_S) + self._link.drain(QUIET_AFTER_ECHO_S)
        if not leftovers.rstrip(codec.PADDING).endswith(b"stop"):
            self._link.drain(QUIET_S)
        self._idle = True

    def _ask(self, command: str) -> str:
        find = partial(codec.find_answer, command=command)
        return self._link.ask(codec.encode(command), find, ECHO_TIMEOUT_S)

    def _ask_number(self, command: str, base: int, allowed: range) -> int:
        answer = self._ask(command)
        with suppress(ValueError):
            if (number := int(answer, base)) in allowed:
                return number
        raise InstrumentError(f"The DAQ answered '{command}' with {answer!r}.", "Check its model.")


class Di2108Libusb(Di2108):
    usb_signs = (UsbSign(LIBUSB_ID),)

    @dataclass(frozen=True, kw_only=True)
    class Settings(UsbSettings):
        pass

    def __init__(self, settings: Settings) -> None:
        self._begin(UsbLink("DAQ", settings, LIBUSB_ID))

    def _receive(self) -> tuple[bytes, bool]:
        asked_at = time.monotonic()
        data = self._link.read(READ_WAIT_S, round(self._bytes_per_s * codec.PACKET_S))
        return data, time.monotonic() - asked_at < codec.PACKET_S / 4
