"""Measurement Computing USB-1608FS-Plus. Not tried on real hardware."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eprig.hal.codecs import mcc as codec
from eprig.hal.codecs.mcc import MccCommand, Query
from eprig.hal.drivers.scan_count import ScanCount
from eprig.hal.errors import InputError, InstrumentError
from eprig.hal.instruments import Identity, Scan
from eprig.hal.transport.usb_link import UsbLink, UsbSettings, UsbStall
from eprig.hal.usb_sign import UsbSign

USB_ID = "09db:00ea"
WIDEST_RANGE_V = 10.0
LEAST_RATE_HZ = 100
MOST_RATE_HZ = 100_000
MOST_SAMPLES_PER_S = 400_000
CONTROL_TIMEOUT_S = 1.0
TRANSFER_S = 0.02  # of samples in one read
READ_WAIT_S = 0.05
QUIET_S = 0.01
ASK_STATUS_AFTER_S = 0.1
SILENCE_S = 1.0


class Usb1608FsPlus:
    usb_signs = (UsbSign(USB_ID),)

    @dataclass(frozen=True, kw_only=True)
    class Settings(UsbSettings):
        input_ranges_v: tuple[float, ...] = ()  # from input 0 on; the rest have the widest

        def __post_init__(self) -> None:
            super().__post_init__()
            ranges_v = self.input_ranges_v
            if len(ranges_v) > codec.INPUTS or not set(ranges_v) <= set(codec.RANGE_CODES):
                raise InputError(
                    f"`input_ranges_v` cannot be {list(ranges_v)}.",
                    "Give 10, 5, 2 or 1 for each of up to 8 inputs, from input 0 on.",
                )

    def __init__(self, settings: Settings) -> None:
        self._link = UsbLink("DAQ", settings, USB_ID)
        self._ranges_v = (*settings.input_ranges_v, *[WIDEST_RANGE_V] * codec.INPUTS)
        self._range_codes = bytes(codec.RANGE_CODES[v] for v in self._ranges_v[: codec.INPUTS])
        self._memory = b""
        self._scan: tuple[codec.MccDecoder, ScanCount] | None = None
        self._transfer_bytes = 0
        self._heard_at = 0.0

    def connect(self) -> Identity:
        self._scan = None
        self._link.open()
        try:
            with self._link.device() as device:
                usb_id, release = f"{device.idVendor:04x}:{device.idProduct:04x}", device.bcdDevice
            if usb_id != USB_ID:  # these requests mean other things to other models
                raise InstrumentError(
                    f"The DAQ has the USB id {usb_id}, so it is not a USB-1608FS-Plus ({USB_ID}).",
                    "Check its driver and `usb_id` in the rig file.",
                )
            self._command(MccCommand.STOP)  # an earlier program may have left it scanning
            piece = codec.CALIBRATION_PIECE_BYTES
            addresses = range(0, codec.CALIBRATION_BYTES, piece)
            self._memory = b"".join(self._query(Query.CALIBRATION, piece, at) for at in addresses)
            serial = self._query(Query.SERIAL, 8).rstrip(b"\0")
            if not (serial.isascii() and serial.decode().isprintable()):
                raise self._link.no_reply(serial)
        except InstrumentError:
            self._link.close()
            raise
        return Identity(
            "MCC USB-1608FS-Plus", serial.decode(), f"{release >> 8:x}.{release & 255:02x}"
        )

    def close(self) -> None:
        self._scan = None
        with suppress(InstrumentError):
            self._command(MccCommand.STOP)
            self._command(MccCommand.EMPTY_FIFO)
        self._link.close()

    def check(self, inputs: Sequence[int], rate_hz: float) -> None:
        if not inputs or len(set(inputs) & set(range(codec.INPUTS))) != len(inputs):
            raise InputError(
                f"The USB-1608FS-Plus cannot scan the inputs {list(inputs)}.",
                "Use inputs 0 to 7, each at most once.",
            )
        most_hz = min(MOST_RATE_HZ, MOST_SAMPLES_PER_S / len(inputs))
        if not LEAST_RATE_HZ <= rate_hz <= most_hz:
            raise InputError(
                f"The USB-1608FS-Plus cannot scan {len(inputs)} inputs at {rate_hz:g} Hz.",
                f"Use {LEAST_RATE_HZ} to {int(most_hz)} Hz.",
            )

    def start(self, inputs: Sequence[int], rate_hz: float) -> Scan:
        self.check(inputs, rate_hz)
        self._scan = None
        self._command(MccCommand.STOP)
        stream = codec.MccDecoder(inputs, [self._calibration(number) for number in inputs])
        self._command(MccCommand.EMPTY_FIFO)
        self._discard_leftovers()
        self._command(MccCommand.SET_RANGES, self._range_codes)
        if self._query(Query.RANGES, codec.INPUTS) != self._range_codes:
            raise InstrumentError("The DAQ did not take its input ranges.", "Plug it in again.")
        self._link.clear_halt()
        period = codec.period(rate_hz)
        true_rate_hz = codec.true_rate_hz(period)
        self._transfer_bytes = round(2 * len(inputs) * true_rate_hz * TRANSFER_S)
        self._heard_at = time.monotonic()
        self._command(MccCommand.START, codec.start_payload(inputs, period))
        self._scan = stream, ScanCount(true_rate_hz, self._heard_at)
        scales = tuple(self._ranges_v[number] / codec.ZERO_COUNT for number in inputs)
        return Scan(true_rate_hz, scales, bits=16)

    def read(self) -> NDArray[np.int16]:
        if self._scan is None:
            raise InstrumentError("The DAQ is not scanning.", "Start it again.")
        try:
            return self._read(*self._scan)
        except InstrumentError:
            self._scan = None
            raise

    def _read(self, stream: codec.MccDecoder, count: ScanCount) -> NDArray[np.int16]:
        asked_at = time.monotonic()
        try:
            data = self._link.read(READ_WAIT_S, self._transfer_bytes)
        except UsbStall:
            self._require_running()
            raise
        scans = stream.decode(data)
        if data:
            self._heard_at = time.monotonic()
            more_waiting = self._heard_at - asked_at < TRANSFER_S / 2
            count.add(len(scans), self._heard_at, more_waiting=more_waiting)
        elif asked_at - self._heard_at > ASK_STATUS_AFTER_S:
            self._require_running()
            if asked_at - self._heard_at > SILENCE_S:
                raise InstrumentError("The DAQ has stopped sending.", "Check its cable and power.")
        return scans

    def _require_running(self) -> None:
        status = int.from_bytes(self._query(Query.STATUS, 2), "little")
        if status & codec.OVERRUN:
            raise InstrumentError(
                "The DAQ's buffer overflowed, and it stopped scanning.",
                "Lower the sample rate or the load on this PC.",
            )
        if not status & codec.RUNNING:
            raise InstrumentError("The DAQ has stopped scanning.", "Check its cable and power.")

    def _discard_leftovers(self) -> None:
        """Empty the endpoint before a scan.

        Packets already in the endpoint outlive the FIFO, and would shift every sample.
        """
        try:
            self._link.drain(QUIET_S)
        except UsbStall:
            self._link.clear_halt()
            self._link.drain(QUIET_S)

    def _calibration(self, number: int) -> tuple[float, float]:
        if pair := codec.calibration(self._memory, number, self._range_codes[number]):
            return pair
        raise InstrumentError(
            f"The DAQ has no sound calibration for input {number} at "
            f"±{self._ranges_v[number]:g} V, so its values would be wrong.",
            "Use another input or range, or have it calibrated.",
        )

    def _command(self, command: MccCommand, data: bytes = b"") -> None:
        self._link.control_out(command, data, timeout_s=CONTROL_TIMEOUT_S)

    def _query(self, query: Query, length: int, value: int = 0) -> bytes:
        return self._link.control_in(query, length, value, timeout_s=CONTROL_TIMEOUT_S)
