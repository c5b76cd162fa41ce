"""Signal names, replies and the waveform stream of Intan's RHX software."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from eprig.hal.errors import InstrumentError, SamplesLost

PORTS = "ABCDEFGH"
PER_PORT = 128
# eprig's numbers for the inputs. Their order is that of the stream.
AMPLIFIER_INPUTS = range(len(PORTS) * PER_PORT)
ANALOG_INPUTS = range(2001, 2009)
RATES_HZ = (1000, 1250, 1500, 2000, 2500, 3000, 3333, 4000, 5000, 6250, 8000, 10000, 12500, 15000,
            20000, 25000, 30000)  # fmt: skip
MAGIC = 0x2EF07A08
FRAMES = 128  # in a block


def signal_name(number: int) -> str:
    if number in ANALOG_INPUTS:
        return f"ANALOG-IN-{ANALOG_INPUTS.index(number) + 1}"
    return f"{PORTS[number // PER_PORT]}-{number % PER_PORT:03}"


def volts_per_count(number: int) -> float:
    return 1 / 3200 if number in ANALOG_INPUTS else 0.195e-6


def true_rate_hz(named_hz: float) -> float:
    return 10000 / 3 if round(named_hz) == 3333 else named_hz


def is_newer_than_known(version: str) -> bool:
    """Whether this RHX came after 3.4, whose source the commands were taken from."""
    return tuple(map(int, re.findall(r"\d+", version)[:2])) > (3, 4)


def encode(*commands: str) -> bytes:
    return "".join(f"{command};" for command in commands).encode("ascii")


def find_reply(received: bytes, name: str) -> tuple[str, str] | None:
    """Any complaint ahead of the reply to `get name`, and as much of the value as has come."""
    text = received.decode("ascii", "replace")
    match = re.search(rf"Return: {re.escape(name.rpartition('.')[2])} (.+)", text, re.IGNORECASE)
    return (text[: match.start()].strip(), match[1].strip()) if match else None


class RhxDecoder:
    """Cuts bytes into blocks, and hands on none whose magic number or timestamps are wrong."""

    def __init__(self, inputs: Sequence[int]) -> None:
        frame = np.dtype([("timestamp", "<u4"), ("raw", "<u2", (len(inputs),))])
        self._block = np.dtype([("magic", "<u4"), ("frames", frame, (FRAMES,))])
        self._columns = np.argsort(np.argsort(inputs))
        self._held = bytearray()
        self._next: int | None = None
        self._failure: InstrumentError | None = None

    def decode(self, data: bytes) -> NDArray[np.int16]:
        """(samples, inputs). Good blocks ahead of a bad one are returned; the next call raises.

        After `SamplesLost` it goes on with the block that follows the gap.
        """
        self._held += data
        if failure := self._failure:
            self._failure = None if isinstance(failure, SamplesLost) else failure
            raise failure
        whole = len(self._held) - len(self._held) % self._block.itemsize
        blocks = np.frombuffer(bytes(self._held[:whole]), self._block)
        good = 0
        try:
            for block in blocks:
                self._follow(int(block["magic"]), block["frames"]["timestamp"])
                good += 1
        except InstrumentError as error:
            self._failure = error
        del self._held[: good * self._block.itemsize]
        raw = blocks[:good]["frames"]["raw"].reshape(-1, len(self._columns))
        counts: NDArray[np.int16] = (raw.take(self._columns, axis=1) ^ 0x8000).view(np.int16)
        return counts

    def _follow(self, magic: int, timestamps: NDArray[np.uint32]) -> None:
        if magic != MAGIC or (np.diff(timestamps) != 1).any():  # unsigned, so a wrap is a step of 1
            raise InstrumentError(
                "A block from RHX is out of step: data were lost, or its TCP outputs were changed.",
                "Leave RHX's TCP data outputs alone while eprig runs.",
            )
        first = int(timestamps[0])
        if self._next is not None and first != self._next:
            skipped, self._next = (first - self._next) % 2**32, first
            remedy = "Check its window, and the load on this PC."
            if skipped < 2**31:
                raise SamplesLost(skipped, f"RHX skipped {skipped} samples.", remedy)
            raise InstrumentError("RHX restarted its count.", remedy)
        self._next = (first + FRAMES) % 2**32
