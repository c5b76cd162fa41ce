"""Real sockets that wait in virtual time, and that name virtual processes as their peers."""

import os
import socket
import struct
from collections import deque

from tests.support.virtual.patching import Active, is_inside, replace

_Real = socket.socket


def _identity(address):
    if os.fsencode(address).startswith(b"\0"):  # an abstract one, which has no file
        return os.fsencode(address)
    found = os.stat(address)  # noqa: PTH116 (an address is text)
    return found.st_dev, found.st_ino


class Socket(_Real):
    """Linux is never asked to wait. The time-out that the caller set is kept here."""

    def __new__(cls, *arguments, **options):
        return super().__new__(cls) if is_inside() else _Real(*arguments, **options)

    def __init__(self, family=-1, type=-1, proto=-1, fileno=None):
        pc = self._pc = Active.pc
        if fileno is not None:
            fileno = pc.process.passed.pop(fileno, fileno)
            pc.descriptors.owners.pop(fileno, None)
        super().__init__(family, type, proto, fileno)
        self._timeout_s = super().gettimeout()
        super().setblocking(False)
        self._peer_pid = pc.process.pid
        self._callers = deque()
        pc.process.files.add(self)
        pc.descriptors.stir()

    def __del__(self):
        self._pc.descriptors.stir()
        super().__del__()

    def settimeout(self, timeout_s):
        if timeout_s is not None and timeout_s < 0:
            raise ValueError("Timeout value out of range")
        self._timeout_s = timeout_s

    def gettimeout(self):
        return self._timeout_s

    def setblocking(self, blocking):
        self._timeout_s = None if blocking else 0.0

    def getblocking(self):
        return self._timeout_s != 0

    def getsockopt(self, level, option, *size):
        if (level, option) == (socket.SOL_SOCKET, socket.SO_PEERCRED):
            return struct.pack("3i", self._peer_pid, os.getuid(), os.getgid())
        return super().getsockopt(level, option, *size)

    def bind(self, address):
        super().bind(address)
        if self.family == socket.AF_UNIX:
            self._pc.listeners[_identity(address)] = self._pc.process.pid, self._callers

    def connect(self, address):
        self._pc.scheduler.system_call()
        self._pc.descriptors.stir()
        if not isinstance(address, tuple):
            super().connect(address)
            self._peer_pid, callers = self._pc.listeners[_identity(address)]
            callers.append(self._pc.process.pid)
            return
        super().settimeout(self._timeout_s)  # TCP on the loopback, which answers at once
        try:
            super().connect(address)
        finally:
            super().setblocking(False)

    def accept(self):
        link, address = self._when_ready(super().accept)
        if self._callers:
            link._peer_pid = self._callers.popleft()
        return link, address

    def recv(self, most, flags=0):
        return self._when_ready(super().recv, most, flags, flags=flags)

    def recv_into(self, buffer, most=0, flags=0):
        return self._when_ready(super().recv_into, buffer, most, flags, flags=flags)

    def send(self, data, flags=0):
        return self._when_ready(super().send, data, flags, flags=flags, writing=True)

    def sendall(self, data, flags=0):
        left = memoryview(data).cast("B")
        while left := left[self.send(left, flags) :]:
            pass

    def shutdown(self, how):
        self._pc.descriptors.stir()
        super().shutdown(how)

    def close(self):
        if (fd := self.fileno()) >= 0:
            self._pc.descriptors.forget(fd)
        super().close()

    def _when_ready(self, call, *arguments, flags=0, writing=False):
        scheduler, descriptors = self._pc.scheduler, self._pc.descriptors
        deadline = scheduler.deadline(self._timeout_s)
        scheduler.system_call(writing)
        while True:
            try:
                result = call(*arguments)
            except BlockingIOError:
                if self._timeout_s == 0 or flags & socket.MSG_DONTWAIT:
                    raise
            else:
                descriptors.stir()
                return result
            if scheduler.now >= deadline:
                raise TimeoutError("timed out")
            waited = [self.fileno()]
            descriptors.wait((), *(((), waited) if writing else (waited, ())), deadline)


replace(socket, "socket", Socket)
