"""One JSON object a line over a Unix socket: how all of eprig's processes talk."""

import json
import os
import socket
import stat
import struct
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypedDict

from eprig.hal import errors

Message = dict[str, Any]

MAX_REQUEST_BYTES = 4 << 20
MAX_REPLY_BYTES = 256 << 20
BACKLOG = 32
_LONGEST_SOCKET_PATH = 100
_ERROR_KINDS: dict[str, type[errors.EprigError]] = {
    "input": errors.InputError,
    "refused": errors.Refused,
    "stopped": errors.Stopped,
    "instrument": errors.InstrumentError,
    "failed": errors.EprigError,
}


class ErrorReport(TypedDict):
    """An `EprigError`, as it is sent."""

    kind: str
    message: str
    remedy: str


def encode(message: Mapping[str, object]) -> bytes:
    return json.dumps(message, allow_nan=False, separators=(",", ":")).encode() + b"\n"


def describe_error(error: errors.EprigError) -> ErrorReport:
    kind = next(name for name, cls in _ERROR_KINDS.items() if isinstance(error, cls))
    return {"kind": kind, "message": error.message, "remedy": error.remedy}


def rebuild_error(described: ErrorReport) -> errors.EprigError:
    cls = _ERROR_KINDS.get(described["kind"], errors.EprigError)
    return cls(described["message"], described["remedy"])


class Peer:
    """One end of a connection. A closed link, a time-out or rubbish raises `OSError`."""

    def __init__(self, link: socket.socket, max_bytes: int = MAX_REQUEST_BYTES) -> None:
        self.socket = link
        self._max_bytes = max_bytes
        self._partial = bytearray()

    def fileno(self) -> int:
        return self.socket.fileno()

    @property
    def pid(self) -> int:
        """Of the process at the other end."""
        return self.credentials[0]

    @property
    def credentials(self) -> tuple[int, int, int]:
        """The process, user and group at the other end."""
        packed = self.socket.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
        pid, uid, gid = struct.unpack("3i", packed)
        return pid, uid, gid

    def close(self) -> None:
        self.socket.close()

    def send(self, message: Mapping[str, object]) -> None:
        self.socket.sendall(encode(message))

    def receive(self) -> list[Message]:
        """Read once, and return the messages which that completes."""
        chunk = self.socket.recv(1 << 16)
        if not chunk:
            raise ConnectionError("the connection is closed")
        self._partial += chunk
        lines: list[bytearray] = []
        if b"\n" in chunk:
            *lines, self._partial = self._partial.split(b"\n")
        if any(len(line) > self._max_bytes for line in (*lines, self._partial)):
            raise ConnectionError("a message is too long")
        try:
            messages = [json.loads(line) for line in lines]
        except (ValueError, RecursionError) as error:
            raise ConnectionError("a message is not JSON") from error
        if not all(isinstance(message, dict) for message in messages):
            raise ConnectionError("a message is not a JSON object")
        return messages

    def call(self, request: Mapping[str, object]) -> Message:
        """Send a request and return its reply, or raise the error that it holds."""
        self.send(request)
        return self.await_reply()

    def await_reply(self) -> Message:
        while not (replies := self.receive()):
            pass
        if "error" in replies[0]:
            raise rebuild_error(replies[0]["error"])
        return replies[0]


def dial(path: Path, timeout_s: float) -> Peer:
    link = socket.socket(socket.AF_UNIX)
    try:
        link.settimeout(timeout_s)
        with _address(path) as address:
            link.connect(address)
    except OSError:
        link.close()
        raise
    return Peer(link, MAX_REPLY_BYTES)


def ask(path: Path, request: Mapping[str, object], timeout_s: float) -> Message:
    peer = dial(path, timeout_s)
    try:
        return peer.call(request)
    finally:
        peer.close()


def listen(path: Path) -> socket.socket:
    """A socket that only its owner can use. The caller knows that nobody else serves `path`."""
    path.unlink(missing_ok=True)
    listener = socket.socket(socket.AF_UNIX)
    try:
        with _address(path) as address:
            listener.bind(address)
        path.chmod(0o600)
        listener.listen(BACKLOG)
    except OSError:
        listener.close()
        raise
    return listener


def socket_identity(path: str | Path) -> int | None:
    """Tells one socket file from a later one at its path. None if its owner cannot use it."""
    try:
        found = os.stat(path)  # noqa: PTH116 (the guard asks at every tick)
    except OSError:
        return None
    return found.st_ino if found.st_mode & stat.S_IWUSR else None


@contextmanager
def _address(path: Path) -> Iterator[str]:
    """Socket addresses are short, so a deep folder is reached through a descriptor."""
    if len(os.fsencode(path)) <= _LONGEST_SOCKET_PATH:
        yield os.fspath(path)
        return
    descriptor = os.open(path.parent, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{descriptor}/{path.name}"
    finally:
        os.close(descriptor)
