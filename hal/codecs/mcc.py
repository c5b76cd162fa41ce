"""Requests, calibration and sample stream of the Measurement Computing USB-1608FS-Plus."""

import struct
from collections.abc import Sequence
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

INPUTS = 8
CLOCK_HZ = 40_000_000
RANGE_CODES = {10.0: 0, 5.0: 1, 2.0: 3, 1.0: 5}  # by full scale in volts
ZERO_COUNT = 32768
RUNNING, OVERRUN = 0x02, 0x04  # status bits
CALIBRATION_BYTES = 512
CALIBRATION_PIECE_BYTES = 256
MOST_SLOPE_ERROR = 0.2
MOST_OFFSET_COUNTS = 0.2 * ZERO_COUNT


class MccCommand(IntEnum):
    """Every OUT request that eprig sends. Others erase the firmware or the calibration."""

    START = 0x11
    STOP = 0x12
    SET_RANGES = 0x14
    EMPTY_FIFO = 0x15


class Query(IntEnum):
    RANGES = 0x14
    CALIBRATION = 0x30
    STATUS = 0x44
    SERIAL = 0x48


def period(rate_hz: float) -> int:
    return round(CLOCK_HZ / rate_hz) - 1


def true_rate_hz(period: int) -> float:
    return CLOCK_HZ / (period + 1)


def start_payload(inputs: Sequence[int], period: int) -> bytes:
    """A continuous scan in whole packets, whose endpoint stalls on an overrun."""
    return struct.pack("<IIBB", 0, period, sum(1 << number for number in inputs), 0)


def calibration(memory: bytes, number: int, range_code: int) -> tuple[float, float] | None:
    """An input's slope and offset, or None if the memory is blank or spoilt there."""
    slope, offset = struct.unpack_from("<ff", memory, (range_code * INPUTS + number) * 8)
    sound = abs(slope - 1) <= MOST_SLOPE_ERROR and abs(offset) <= MOST_OFFSET_COUNTS
    return (slope, offset) if sound else None


class MccDecoder:
    """Cuts bytes into calibrated scans. The unit sends its inputs in rising order, not as asked."""

    def __init__(self, inputs: Sequence[int], pairs: Sequence[tuple[float, float]]) -> None:
        self._columns = [sorted(inputs).index(number) for number in inputs]
        self._slopes, self._offsets = np.array(pairs).T
        self._held = b""

    def decode(self, data: bytes) -> NDArray[np.int16]:
        data = self._held + data
        usable = len(data) - len(data) % (2 * len(self._columns))
        self._held = data[usable:]
        raw = np.frombuffer(data[:usable], "<u2").reshape(-1, len(self._columns))[:, self._columns]
        counts = np.rint(raw * self._slopes + self._offsets) - ZERO_COUNT
        # Calibration would move a saturated sample off the rail, where it passes for a true one.
        counts[raw == 0] = -ZERO_COUNT
        counts[raw == 0xFFFF] = ZERO_COUNT - 1
        scans: NDArray[np.int16] = counts.clip(-ZERO_COUNT, ZERO_COUNT - 1).astype(np.int16, "C")
        return scans
