"""The emulated RHX's two listeners, on loopback ports that the kernel picks."""

import math
import random
import socket
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import ClassVar

from eprig.hal.sim.cable import SPLIT_GAP_S
from eprig.hal.sim.emulators.intan import RhxEmulator
from eprig.hal.transport.tcp_link import LOOPBACK

OPERATOR_S = 1.0  # to start the command listener again


class Listener:
    """Takes one client and then closes, as RHX's do."""

    def __init__(self) -> None:
        # Bound but never listening: no other program gets the port while the listener is closed.
        self._reservation = self._bound(0)
        self.port: int = self._reservation.getsockname()[1]
        self.waiting: socket.socket | None = None
        self.client: socket.socket | None = None

    def listen(self) -> None:
        if not (self.waiting or self.client):
            self.waiting = self._bound(self.port)
            self.waiting.listen(1)

    def receive(self) -> bytes:
        """Also takes a client who waits, and notices one who has left."""
        if self.waiting:
            with suppress(BlockingIOError, ConnectionError):
                client = self.waiting.accept()[0]
                self.hang_up()
                client.setblocking(False)
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self.client = client
        if self.client:
            try:
                if data := self.client.recv(65536):
                    return data
            except BlockingIOError:
                return b""
            except OSError:
                pass
            self.hang_up()
        return b""

    def send(self, data: bytes | bytearray) -> int:
        """How many of the bytes are gone."""
        try:
            return self.client.send(data) if self.client else len(data)
        except BlockingIOError:
            return 0
        except OSError:
            self.hang_up()
            return len(data)

    def hang_up(self) -> None:
        for link in filter(None, (self.waiting, self.client)):
            link.close()
        self.waiting = self.client = None

    def close(self) -> None:
        self.hang_up()
        self._reservation.close()

    @staticmethod
    def _bound(port: int) -> socket.socket:
        link = socket.socket()
        link.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        link.setblocking(False)
        link.bind((LOOPBACK, port))
        return link


class RhxPorts:
    """Stands in the rack where a `Cable` would. The file at `path` holds the command port."""

    FAULTS: ClassVar[dict[str, str]] = {
        "unplug": "both connections drop; after clearing it the operator restarts the listener",
        "garbage": "replies and samples are replaced by random bytes",
        "split": "replies and samples arrive in pieces",
        "silent": "replies and samples are lost",
    }

    def __init__(self, emulator: RhxEmulator, path: Path, seed: int = 0) -> None:
        self.emulator = emulator
        self.faults: set[str] = set()
        self.host_is_full = False
        self.next_due = math.inf
        self._random = random.Random(seed)
        self._commands, self._waveform = Listener(), Listener()
        self._listens_at = math.inf
        self._heard: deque[tuple[float, bytes]] = deque()  # each read, and when it is acted on
        self._commands.listen()
        self.port = self._commands.port
        emulator.waveform_port = self._waveform.port
        path.unlink(missing_ok=True)  # it may be a link to an earlier rig's terminal
        path.write_text(str(self.port))

    @property
    def fds(self) -> list[int]:
        ends = (self._commands.waiting, self._commands.client, self._waveform.waiting)
        return [end.fileno() for end in ends if end]

    def pump(self, now: float) -> None:
        emulator, commands, waveform = self.emulator, self._commands, self._waveform
        if "unplug" in self.faults:
            commands.hang_up()
            waveform.hang_up()
        if commands.waiting or commands.client or "unplug" in self.faults:
            self._listens_at = now + OPERATOR_S
        elif now >= self._listens_at:
            commands.listen()
        waveform.receive()
        idle = "Pending" if waveform.waiting else "Disconnected"
        emulator.waveform_status = "Connected" if waveform.client else idle
        if data := commands.receive():
            self._heard.append((now + emulator.processing_s, data))
        while self._heard and self._heard[0][0] <= now:
            emulator.receive(self._heard.popleft()[1], now)
        emulator.tick(now)
        if emulator.waveform_status == "Pending":
            waveform.listen()
        self.next_due = self._heard[0][0] if self._heard else math.inf
        self._carry(emulator.outbox, commands, now)
        self.host_is_full = self._carry(emulator.waveform, waveform, now)

    def close(self) -> None:
        self._commands.close()
        self._waveform.close()

    def _carry(self, outbox: bytearray, listener: Listener, now: float) -> bool:
        """Returns whether the host declined any of it."""
        if "silent" in self.faults or not listener.client:
            outbox.clear()
        if not outbox:
            return False
        size = len(outbox)
        if "split" in self.faults:
            size = self._random.randint(1, size)
            self.next_due = now + SPLIT_GAP_S
        garbled = "garbage" in self.faults
        sent = listener.send(self._random.randbytes(size) if garbled else outbox[:size])
        del outbox[:sent]
        return sent < size
