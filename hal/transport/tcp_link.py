"""A TCP connection to a program on this PC, whose every failure is an `InstrumentError`."""

import select
import socket

from eprig.hal.errors import LinkLost
from eprig.hal.transport import trace

LOOPBACK = "127.0.0.1"
TIMEOUT_S = 1.0
MOST_BYTES = 1 << 18


class TcpLink:
    def __init__(self, peer: str, remedy: str) -> None:
        self._peer = peer
        self._remedy = remedy
        self._socket: socket.socket | None = None

    @property
    def is_open(self) -> bool:
        return self._socket is not None

    def open(self, port: int) -> None:
        self.close()
        trace.note(self._peer, f"open {LOOPBACK}:{port}")
        try:
            self._socket = socket.create_connection((LOOPBACK, port), TIMEOUT_S)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except OSError as error:
            raise self._lost(f"does not answer at {LOOPBACK}:{port}", error) from error

    def close(self) -> None:
        if self._socket:
            trace.note(self._peer, "close")
            self._socket.close()
        self._socket = None

    def write(self, data: bytes) -> None:
        link = self._connected()
        trace.note(self._peer, ">", data)
        try:
            link.sendall(data)
        except OSError as error:
            raise self._lost("is lost", error) from error

    def read(self, wait_s: float) -> bytes:
        """What has come, or nothing after `wait_s`."""
        link = self._connected()
        try:
            if not select.select([link], [], [], max(wait_s, 0.0))[0]:
                return b""
            data = link.recv(MOST_BYTES)
        except OSError as error:
            raise self._lost("is lost", error) from error
        if not data:
            raise self._lost("was closed")
        return trace.received(self._peer, data)

    def _connected(self) -> socket.socket:
        if self._socket is None:
            raise self._lost("is not connected")
        return self._socket

    def _lost(self, what: str, error: OSError | None = None) -> LinkLost:
        trace.note(self._peer, f"error {error or what!r}")
        self.close()
        cause = f" ({error.strerror or error})" if error else ""
        return LinkLost(f"{self._peer} {what}{cause}.", self._remedy)
