"""Commands and frames of a BioSemi ActiveTwo's USB receiver."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eprig.hal.errors import InstrumentError

STOP = bytes(64)
START = b"\xff" + bytes(63)
SYNC = -256  # as a signed word, and so the same as a sample of -1 count
VOLTS_PER_COUNT = 31.25e-9
# eprig's numbers for the inputs, beside the electrodes' 0 to 255
EX_INPUTS = range(1001, 1009)
TRIGGER_INPUTS = range(2001, 2017)
TRIGGER_HIGH = 1 << 22  # half of full scale
TRIGGER_HIGH_V = 5.0  # nominal, since the line is only high or low
# Status bits
CMS_IN_RANGE = 1 << 20
BATTERY_LOW = 1 << 22
MK2 = 1 << 23
MODE_BITS = MK2 | 0b10111 << 17

LOCK_FRAMES = 4
LONGEST_FRAME_WORDS = 610
SEARCH_BYTES = 4 * LONGEST_FRAME_WORDS * (LOCK_FRAMES + 2)
LOCK_BYTES = 1 << 14  # the smallest transfer that holds those
HOPELESS_BYTES = 1 << 18


@dataclass(frozen=True)
class Mode:
    mark: int
    speed: int
    rate_hz: int
    words: int
    electrodes: int
    has_ex: bool = True

    @property
    def status(self) -> int:
        return (self.mark == 2) * MK2 | (self.speed & 7) << 17 | (self.speed & 8) << 18

    def word_of(self, number: int) -> int | None:
        """Where in a frame an input is, if this mode sends it."""
        if number in TRIGGER_INPUTS:
            return 1
        if number in EX_INPUTS:
            return 2 + self.electrodes + EX_INPUTS.index(number) if self.has_ex else None
        return 2 + number if 0 <= number < self.electrodes else None


_SPEEDS = list(enumerate(((2048, 256), (4096, 128), (8192, 64), (16384, 32))))
MODES = (
    *(Mode(2, 4 + step, hz, slots + 26, slots) for step, (hz, slots) in _SPEEDS),
    Mode(2, 8, 2048, 314, 256),
    *(Mode(1, step, hz, slots + 2, slots, has_ex=False) for step, (hz, slots) in _SPEEDS),
    *(Mode(1, 4 + step, hz, slots + 2, slots - 24) for step, (hz, slots) in _SPEEDS),
)
# Their length is known, so they can be named when refused, but their layout is not.
UNREAD_MODES = (
    *(Mode(2, speed, 2048, 610, 0, has_ex=False) for speed in range(4)),
    Mode(1, 8, 2048, 290, 0, has_ex=False),
)


def volts_per_count(number: int) -> float:
    return TRIGGER_HIGH_V / TRIGGER_HIGH if number in TRIGGER_INPUTS else VOLTS_PER_COUNT


def counts(frames: NDArray[np.int32], mode: Mode, inputs: list[int]) -> NDArray[np.int32]:
    """(samples, inputs) of whole frames. The mode must send every input."""
    picked: NDArray[np.int32] = frames[:, [mode.word_of(number) or 0 for number in inputs]] >> 8
    for column, number in enumerate(inputs):
        if number in TRIGGER_INPUTS:
            line = picked[:, column] >> TRIGGER_INPUTS.index(number) & 1
            picked[:, column] = line * TRIGGER_HIGH
    return picked


class ActiveTwoDecoder:
    """Finds the frames. Each is handed on only once the next is seen to begin where it should."""

    def __init__(self, expected: Mode | None = None) -> None:
        """Look for frames of any mode, or only of the `expected` one, which is far quicker."""
        self.mode: Mode | None = None
        self._candidates = (expected,) if expected else (*MODES, *UNREAD_MODES)
        self._held = bytearray()
        self._searched_bytes = 0
        self._failure: InstrumentError | None = None

    def decode(self, data: bytes) -> NDArray[np.int32]:
        """(frames, words). Good frames ahead of a bad one are returned; the next call raises."""
        if self._failure:
            raise self._failure
        self._held += data
        while self.mode is None and len(self._held) >= SEARCH_BYTES:
            self._search()
        if (mode := self.mode) is None:
            return np.empty((0, 0), np.int32)
        words = np.frombuffer(bytes(self._held), "<i4", len(self._held) // 4)
        headed = _headed(words, mode, np.arange(0, len(words) - 1, mode.words))
        good = len(headed) if headed.all() else int(headed.argmin())
        if good < len(headed):
            self._failure = InstrumentError(
                "The ActiveTwo's frames are out of step: data were lost, or its speed was changed.",
                "Look for what loads this PC or its USB bus, and leave the speed switch alone.",
            )
        whole = max(good - 1, 0) * mode.words
        del self._held[: 4 * whole]
        return words[:whole].reshape(-1, mode.words)

    def _search(self) -> None:
        """Look for the first frame, and its mode.

        Locks on only if there is one way to read the bytes: samples can look like a header.
        """
        window = bytes(self._held[:SEARCH_BYTES])
        found = []
        for shift in range(4):
            words = np.frombuffer(window, "<i4", (len(window) - shift) // 4, shift)
            for mode in self._candidates:
                places = np.arange((len(words) - 1) // mode.words * mode.words)
                recurs = _headed(words, mode, places).reshape(-1, mode.words).all(axis=0)
                found += [(shift + 4 * int(word), mode) for word in np.flatnonzero(recurs)]
        if len(found) == 1:
            skipped, self.mode = found[0]
        else:
            skipped = SEARCH_BYTES // 2
        del self._held[:skipped]
        self._searched_bytes += skipped
        if self.mode is None and self._searched_bytes > HOPELESS_BYTES:
            raise InstrumentError(
                "The ActiveTwo sends data in which no frames can be told apart.",
                "Check its battery and electrodes, and set its speed switch to 4, 5, 6, 7 or 8.",
            )


def _headed(words: NDArray[np.int32], mode: Mode, places: NDArray[np.intp]) -> NDArray[np.bool_]:
    status = words[places + 1]
    headed: NDArray[np.bool_] = (words[places] == SYNC) & (status >> 8 & MODE_BITS == mode.status)
    headed &= status & 0xFF == 0
    return headed
