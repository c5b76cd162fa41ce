"""Commands and sample stream of the DATAQ DI-2108."""

import math
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

VOLTS_PER_COUNT = 10 / 32768
MOST_SRATE = 65535
MOST_DEC = 512
PACKET_S = 0.02
SMALL_PACKET_BYTES = 1024
OVERFLOW = b"stop 01"
PADDING = b"\0\r\n "
LONGEST_ENDING = 80
# The overflow text with its padding, or as much of it as has arrived
ENDING = re.compile(rb"s(t(o(p( (0(1[\0\r\n ]*)?)?)?)?)?)?\Z")


def encode(command: str) -> bytes:
    return command.encode("ascii") + b"\r"


def find_answer(received: bytes, command: str) -> str | None:
    """What follows the command's echo, once its line is whole: empty unless it was a query."""
    for line in received.replace(b"\0", b"").split(b"\r")[:-1]:
        text = line.decode("ascii", "replace").strip()
        if f"{text} ".startswith(f"{command} "):
            return text.removeprefix(command).strip()
    return None


def divisors(dividend: int, rate_hz: float) -> tuple[int, int]:
    """The `srate` and `dec` that come nearest to the rate, with as little decimation as will do."""
    total = dividend / rate_hz
    decs = range(math.ceil(total / MOST_SRATE), MOST_DEC + 1)[:4]
    dec = min(decs, key=lambda dec: abs(round(total / dec) * dec - total))
    return round(total / dec), dec


def setup(inputs: Sequence[int], srate: int, dec: int, rate_hz: float) -> list[str]:
    """Every setting, since the defaults are not known."""
    packet_bytes = 2 * len(inputs) * rate_hz * PACKET_S
    # Each packet wakes the PC, but a large one leaves less of the DAQ's buffer to bridge a pause.
    packet_bytes = max(packet_bytes, min(1.5 * packet_bytes, SMALL_PACKET_BYTES))
    packet_size = max((size for size in range(8) if 16 << size <= packet_bytes), default=0)
    return [
        "encode 0",
        *(f"slist {position} {number}" for position, number in enumerate(inputs)),
        *(f"filter {number} 0" for number in inputs),
        f"srate {srate}",
        f"dec {dec}",
        "deca 1",
        f"ps {packet_size}",
    ]


class DataqDecoder:
    """Cuts bytes into scans. Samples can spell anything, so only later bytes clear a suspect."""

    def __init__(self, inputs: int) -> None:
        self._inputs = inputs
        self._held = b""

    @property
    def ends_in_overflow(self) -> bool:
        return self._held.rstrip(PADDING).endswith(OVERFLOW)

    def decode(self, data: bytes) -> NDArray[np.int16]:
        data = self._held + data
        suspect = ENDING.search(data, max(len(data) - LONGEST_ENDING, 0))
        usable = suspect.start() if suspect else len(data)
        usable -= usable % (2 * self._inputs)
        self._held = data[usable:]
        return np.ndarray((usable // 2 // self._inputs, self._inputs), "<i2", data)
