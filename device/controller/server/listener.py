"""The controller's socket. Each client has a thread, and is sent only what it asks for."""

import logging
import pwd
import select
import socket
import threading
import time
from base64 import b64encode
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from itertools import chain
from pathlib import Path

from eprig.device.controller.jobs.job import Session
from eprig.hal.errors import EprigError, InputError
from eprig.hal.messages import Message, Peer, describe_error, encode, listen, socket_identity

MOST_CLIENTS = 64
PARTING_S = 0.5
UNREAD_S = 10.0  # a reply that nobody reads is held no longer
FREE_WORK_S = 0.1
LONGEST_REST_S = 0.25
PIECE_BYTES = 3 << 16  # a multiple of 3, so that the pieces' base64 joins up
_TAIL = b'"}\n'

log = logging.getLogger("eprig")


class Server:
    def __init__(
        self,
        path: Path,
        handle: Callable[[Session, Message], Mapping[str, object]],
        on_end: Callable[[Session], None],
    ) -> None:
        self._path = path
        self._handle = handle
        self._on_end = on_end
        began_at = time.monotonic()
        self._listener = listen(path)
        self._identity = socket_identity(path)
        self._heard_at: dict[Peer, float] = {}
        # When each socket was last seen to have nothing waiting: what it holds now came later.
        self._empty_at: dict[socket.socket, float] = {self._listener: began_at}
        self._closing = False
        threading.Thread(target=self._accept, name="server", daemon=True).start()

    def note_empty_sockets(self) -> None:
        """Call after each stop, so that later requests can be told from those still waiting.

        A request is dated by this, and not by when it is read: a controller that was frozen
        would otherwise start what a client asked for before the stop.
        """
        for link in list(self._empty_at):
            self._note_if_empty(link)

    def close(self) -> None:
        self._closing = True
        if socket_identity(self._path) == self._identity:  # or the path may be a successor's
            self._path.unlink(missing_ok=True)
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        # Long enough for attached clients to hear how their jobs ended.
        deadline = time.monotonic() + PARTING_S
        while self._heard_at and time.monotonic() < deadline:
            time.sleep(0.01)

    def _note_if_empty(self, link: socket.socket) -> None:
        now = time.monotonic()
        with suppress(OSError, ValueError, KeyError):  # it has just been closed
            if not select.select([link], [], [], 0)[0]:
                self._empty_at[link] = max(self._empty_at[link], now)

    def _accept(self) -> None:
        while not self._closing:
            try:
                select.select([self._listener], [], [])
                came_after = self._empty_at[self._listener]
                peer = Peer(self._listener.accept()[0])
            except (OSError, ValueError):
                time.sleep(0.05)  # closing, or out of descriptors
                continue
            # The longest silent makes room, so that idle clients can never keep a stop out.
            if len(waiting := self._heard_at.copy()) >= MOST_CLIENTS:
                silent = min(waiting, key=waiting.__getitem__)
                self._heard_at.pop(silent, None)
                with suppress(OSError):
                    silent.socket.shutdown(socket.SHUT_RDWR)
            self._heard_at[peer] = time.monotonic()
            self._empty_at[peer.socket] = came_after
            self._note_if_empty(peer.socket)
            self._note_if_empty(self._listener)
            threading.Thread(target=self._serve, args=(peer,), name="client", daemon=True).start()

    def _serve(self, peer: Peer) -> None:
        session = Session(_name(peer))
        throttle = _Throttle()
        try:
            while True:
                peer.socket.settimeout(None)
                peer.socket.recv(1, socket.MSG_PEEK)
                session.sent_after = self._empty_at[peer.socket]
                requests = peer.receive()
                self._note_if_empty(peer.socket)
                peer.socket.settimeout(UNREAD_S)
                for request in requests:
                    self._heard_at[peer] = time.monotonic()
                    for piece in self._answer(session, request):
                        peer.socket.sendall(piece)
                    throttle.rest(len(self._heard_at))
        except OSError as error:
            with suppress(OSError):
                peer.socket.setblocking(False)
                parting = InputError(f"The controller is closing this connection: {error}.")
                peer.socket.send(encode({"error": describe_error(parting)}))
        finally:
            self._on_end(session)
            self._heard_at.pop(peer, None)
            self._empty_at.pop(peer.socket)
            peer.close()

    def _answer(self, session: Session, request: Message) -> Iterable[bytes]:
        try:
            return _in_pieces(self._handle(session, request))
        except EprigError as error:
            failure = error
        except OSError as error:
            failure = EprigError(f"{error.filename or 'A file'}: {error.strerror or error}.")
        except Exception as bug:  # one bad request must not cost anyone else anything
            log.exception("A request failed")
            failure = EprigError(f"The request failed unexpectedly: {bug!r}.", "See the log.")
        return [encode({"error": describe_error(failure)})]


def _in_pieces(reply: Mapping[str, object]) -> Iterable[bytes]:
    """Raw `values` go as base64. Encoded whole, they would keep the lease's thread waiting."""
    if not isinstance(values := reply.get("values"), memoryview):
        return [encode(reply)]
    rest = {key: value for key, value in reply.items() if key != "values"}
    head = encode(rest | {"values": ""}).removesuffix(_TAIL)
    pieces = (b64encode(values[at : at + PIECE_BYTES]) for at in range(0, len(values), PIECE_BYTES))
    return chain([head], pieces, [_TAIL])


class _Throttle:
    """Keeps a client to its share of the interpreter, which acquisition and the lease need too."""

    def __init__(self) -> None:
        self._used_s = time.thread_time()
        self._paid_until = time.monotonic()

    def rest(self, clients: int) -> None:
        now, used_s = time.monotonic(), time.thread_time()
        cost_s = (used_s - self._used_s) * 2 * max(clients, 1)
        owed_s = min(max(self._paid_until - now, 0) + cost_s, FREE_WORK_S + LONGEST_REST_S)
        self._used_s, self._paid_until = used_s, now + owed_s
        if owed_s > FREE_WORK_S:
            time.sleep(owed_s - FREE_WORK_S)


def _name(peer: Peer) -> str:
    pid, uid, _ = peer.credentials
    try:
        user = pwd.getpwuid(uid).pw_name
    except KeyError:
        user = f"user {uid}"
    return f"a client ({user}, pid {pid})"
