"""What every emulated instrument has in common."""

from abc import ABC, abstractmethod
from typing import ClassVar

TICK_HZ = 20_000  # the grid on which stimuli reach the heart: the Pulse Pal's own


class Emulator(ABC):
    """An instrument as its wire sees it. It does no I/O and is told the time."""

    seconds_per_byte: float = 0.0  # on the line, or in firmware that is slower than USB
    processing_s: float = 0.0  # from a command's last byte until it is acted on
    FAULTS: ClassVar[dict[str, str]] = {}  # name: what it does, for `eprig sim fault`

    def __init__(self) -> None:
        self.outbox = bytearray()  # the cable takes what the host has room for
        self.faults: set[str] = set()

    @abstractmethod
    def receive(self, data: bytes, now: float) -> None: ...

    def tick(self, now: float) -> None:  # noqa: B027
        """Let time pass: called every few milliseconds, with or without input."""
