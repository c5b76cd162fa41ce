"""A pseudo-terminal between a driver and an emulator, with a real cable's speed and faults."""

import math
import os
import random
import termios
import tty
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import ClassVar

from eprig.hal.sim.emulator import Emulator

LATE_S = 1.5
SPLIT_GAP_S = 0.001
STALL_S = 0.02
PIECE_S = 0.016  # a long message arrives in pieces, as through an FTDI adapter


class Cable:
    """Carries bytes between a driver and an emulator, in the time that they would take.

    `path` is a link to the current device, as in /dev/serial/by-id.
    """

    FAULTS: ClassVar[dict[str, str]] = {
        "unplug": "the cable is pulled; clearing the fault puts it back under another device name",
        "garbage": "replies are replaced by random bytes",
        "split": "replies arrive in pieces",
        "late": f"replies arrive {LATE_S} s late",
        "silent": "replies are lost",
    }

    def __init__(self, emulator: Emulator, path: Path, seed: int = 0) -> None:
        self.emulator = emulator
        self.path = path
        self.faults: set[str] = set()
        self.fd: int | None = None
        self._device_fd: int | None = None
        self._device = Path()
        self._random = random.Random(seed)
        self._to_emulator: deque[tuple[float, bytes]] = deque()
        self._to_host: deque[tuple[float, bytes]] = deque()
        self._pumped_at = math.inf
        self._plug()

    @property
    def fds(self) -> list[int]:
        """Where input arrives."""
        return [] if self.fd is None else [self.fd]

    @property
    def next_due(self) -> float:
        """When bytes on the wire next arrive at either end."""
        due = self._to_emulator[0][0] if self._to_emulator else math.inf
        return min(due, self._to_host[0][0]) if self._to_host else due

    @property
    def host_is_full(self) -> bool:
        return bool(self._to_host) and self._to_host[0][0] == math.inf

    def pump(self, now: float) -> None:
        if "unplug" in self.faults:
            self._unplug()
        elif self.fd is None:
            self._plug()
        if self.fd is not None:
            self._carry_to_emulator(self.fd, now)
        self._pumped_at = now
        self.emulator.tick(now)
        if self.fd is None:
            self.emulator.outbox.clear()
        else:
            self._carry_to_host(self.fd, now)

    def close(self) -> None:
        self._unplug()
        if self._device_fd is not None:
            os.close(self._device_fd)
            self._device_fd = None

    def _plug(self) -> None:
        # Holding the old device until now makes the new one get another name.
        self.fd, device_fd = os.openpty()
        if self._device_fd is not None:
            os.close(self._device_fd)
        self._device_fd = device_fd
        tty.setraw(device_fd)
        os.set_blocking(self.fd, False)
        self.path.unlink(missing_ok=True)
        # Not its name in /dev/pts, which a stranger's terminal gets next if we are killed.
        self._device = Path(f"/proc/{os.getpid()}/fd/{device_fd}")
        self.path.symlink_to(self._device)

    def _unplug(self) -> None:
        if self.fd is not None:
            with suppress(OSError):
                if self.path.readlink() == self._device:  # a newer simulator may have taken it
                    self.path.unlink()
            os.close(self.fd)
            self.fd = None
            self._to_emulator.clear()
            self._to_host.clear()

    def _carry_to_emulator(self, fd: int, now: float) -> None:
        # Bytes that waited while the simulator was descheduled were not sent late by the host.
        sent_at = self._pumped_at if now - self._pumped_at > STALL_S else now
        try:
            data = os.read(fd, 65536)
        except BlockingIOError:
            pass
        else:
            self._send(self._to_emulator, data, sent_at + self.emulator.processing_s)
            self._forget_parity(fd)
        while self._to_emulator and self._to_emulator[0][0] <= now:
            self.emulator.receive(self._to_emulator.popleft()[1], now)

    def _carry_to_host(self, fd: int, now: float) -> None:
        if self.emulator.outbox and not self.host_is_full:
            self._send_reply(bytes(self.emulator.outbox), now)
            self.emulator.outbox.clear()
        while self._to_host and not now < self._to_host[0][0] < math.inf:
            data = self._to_host.popleft()[1]
            written = 0
            with suppress(BlockingIOError):
                written = os.write(fd, data)
            if written < len(data):
                self._to_host.appendleft((math.inf, data[written:]))
                return

    def _send_reply(self, data: bytes, now: float) -> None:
        if "silent" in self.faults:
            return
        if "garbage" in self.faults:
            data = self._random.randbytes(len(data))
        if "late" in self.faults:
            now += LATE_S
        if "split" in self.faults:
            cut = self._random.randrange(len(data))
            self._send(self._to_host, data[:cut], now)
            data, now = data[cut:], now + SPLIT_GAP_S
        self._send(self._to_host, data, now)

    def _send(self, queue: deque[tuple[float, bytes]], data: bytes, now: float) -> None:
        byte_s = self.emulator.seconds_per_byte
        size = math.ceil(PIECE_S / byte_s) if byte_s else max(len(data), 1)
        for first in range(0, len(data), size):
            piece = data[first : first + size]
            begins = max(now, queue[-1][0]) if queue else now
            queue.append((begins + len(piece) * byte_s, piece))

    @staticmethod
    def _forget_parity(fd: int) -> None:
        # A pseudo-terminal keeps PARODD but drops PARENB, which makes a second open with odd
        # parity fail. `SerialLink` asks it for none, but other clients may.
        attributes = termios.tcgetattr(fd)
        if attributes[tty.CFLAG] & termios.PARODD:
            attributes[tty.CFLAG] &= ~termios.PARODD
            termios.tcsetattr(fd, termios.TCSANOW, attributes)
