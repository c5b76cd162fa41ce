"""Serves short requests from a loop that must never wait on a client."""

import select
import socket
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from eprig.hal.errors import EprigError
from eprig.hal.messages import BACKLOG, Message, Peer, describe_error, listen, socket_identity

MAX_CALLERS = 16


class Switchboard:
    def __init__(self, path: Path, handler: Callable[[Message], Mapping[str, object]]) -> None:
        self._path = path
        self._handler = handler
        self._listener = listen(path)
        self._listener.setblocking(False)
        self._identity = socket_identity(path)
        self._callers: list[Peer] = []

    def is_reachable(self) -> bool:
        """Whether its path still leads here: it may have been deleted, barred or taken over."""
        return socket_identity(self._path) == self._identity

    def serve(self, timeout_s: float, also_wake_for: Iterable[int] = ()) -> None:
        """Wait for a request, input on another descriptor or the time-out; answer what came."""
        watched: list[socket.socket | Peer | int] = [self._listener, *self._callers, *also_wake_for]
        ready = select.select(watched, [], [], max(timeout_s, 0.0))[0]
        if self._listener in ready:
            ready += self._accept()
        for caller in [caller for caller in self._callers if caller in ready]:
            self._answer(caller)
        # Idle callers make room, so that they can never keep a stop out.
        while len(self._callers) > MAX_CALLERS:
            self._callers.pop(0).close()

    def close(self) -> None:
        if self.is_reachable():  # or the path may be a successor's
            self._path.unlink(missing_ok=True)
        self._listener.close()
        for caller in self._callers:
            caller.close()

    def _accept(self) -> list[Peer]:
        """All who wait, so that a stop does not queue a turn of the loop behind each of them."""
        known = len(self._callers)
        with suppress(OSError):  # nobody is left, or no descriptor is
            for _ in range(BACKLOG + 1):
                link = self._listener.accept()[0]
                link.setblocking(False)
                self._callers.append(Peer(link, max_bytes=4096))
        return self._callers[known:]

    def _answer(self, caller: Peer) -> None:
        """One request a connection, so that no caller can keep the loop busy."""
        with suppress(OSError):
            try:
                requests = caller.receive()
            except BlockingIOError:
                return
            if not requests:
                return
            try:
                reply = self._handler(requests[0])
            except EprigError as error:
                reply = {"error": describe_error(error)}
            caller.send(reply)
        self._callers.remove(caller)
        caller.close()
