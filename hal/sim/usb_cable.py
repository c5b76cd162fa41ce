"""The far end of `usbsim://`: what the kernel, libusb and a cable do between driver and device."""

import errno
import json
import math
import random
import socket
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from eprig.hal.sim.cable import LATE_S, SPLIT_GAP_S, Cable
from eprig.hal.sim.usb_emulator import Control, StallError, UsbEmulator
from eprig.hal.transport.usb_socket import MOST_BYTES, REPLY, REQUEST, UsbOperation, short_address

KIND = socket.SOCK_SEQPACKET | socket.SOCK_NONBLOCK


@dataclass
class _Read:
    host: socket.socket
    number: int
    length: int
    ends_at: float
    data: bytes = b""


class UsbCable:
    """Stands in the rack where a `Cable` would. Data leave the device only while a read waits."""

    FAULTS: ClassVar[dict[str, str]] = Cable.FAULTS

    def __init__(self, emulator: UsbEmulator, path: Path, seed: int = 0) -> None:
        self.emulator = emulator
        self.path = path
        self.faults: set[str] = set()
        self.permitted = True  # as by a udev rule
        self.kernel_driver_active = False
        self._random = random.Random(seed)
        self._listener: socket.socket | None = None
        self._inode = 0
        self._hosts: list[socket.socket] = []
        self._owner: socket.socket | None = None
        self._read: _Read | None = None
        self._arriving = b""  # sent by the device, and held up by a fault
        self._arrives_at = 0.0
        self._ends_short = False
        self._plug()

    @property
    def fds(self) -> list[int]:
        return [end.fileno() for end in (self._listener, *self._hosts) if end]

    @property
    def next_due(self) -> float:
        if self._read is None:
            return math.inf
        return min(self._read.ends_at, self._arrives_at if self._arriving else math.inf)

    @property
    def host_is_full(self) -> bool:
        return self._read is None and bool(self.emulator.outbox)

    def pump(self, now: float) -> None:
        if "unplug" not in self.faults:
            self._serve(self._listener or self._plug(), now)
        elif self._listener:
            self.close()
            self.emulator.bus_reset(now)
        self.emulator.tick(now)
        if self._listener is None or "silent" in self.faults:
            self.emulator.outbox.clear()
        if self._read:
            self._continue(self._read, now)

    def close(self) -> None:
        for host in list(self._hosts):
            self._drop(host)
        if self._listener:
            with suppress(OSError):
                if self.path.stat().st_ino == self._inode:  # a newer simulator may have taken it
                    self.path.unlink()
            self._listener.close()
        self._listener, self._arriving = None, b""

    def _plug(self) -> socket.socket:
        self.path.unlink(missing_ok=True)
        self._listener = socket.socket(socket.AF_UNIX, KIND)
        with short_address(self.path) as address:
            self._listener.bind(address)
        self._listener.listen()
        self.kernel_driver_active = self.emulator.HAS_KERNEL_DRIVER
        self._inode = self.path.stat().st_ino
        return self._listener

    def _serve(self, listener: socket.socket, now: float) -> None:
        with suppress(BlockingIOError):
            self._hosts.append(listener.accept()[0])
            self._hosts[-1].setblocking(False)
        for host in list(self._hosts):
            try:
                while packet := host.recv(REQUEST.size + MOST_BYTES):
                    self._obey(host, packet, now)
            except BlockingIOError:
                continue
            except (ConnectionError, ValueError):
                pass
            self._drop(host)

    def _drop(self, host: socket.socket) -> None:
        self._hosts.remove(host)
        host.close()
        if host is self._owner:
            self._owner = self._read = None

    def _obey(self, host: socket.socket, packet: bytes, now: float) -> None:
        if len(packet) < REQUEST.size:
            raise ValueError("not a transfer")
        number, code, target, request, value, index, length, ms = REQUEST.unpack_from(packet)
        operation, data = UsbOperation(code), packet[REQUEST.size :]
        try:
            if operation is UsbOperation.CONTROL:
                transfer = Control(target, request, value, index, length, data)
                reply = self._garbled(self.emulator.answer(transfer, now))
                if not self.faults & {"silent", "late"}:  # the host gives up before either
                    _reply(host, number, 0, reply)
            elif operation not in (UsbOperation.READ, UsbOperation.WRITE, UsbOperation.CLEAR_HALT):
                _reply(host, number, *self._manage(host, operation, now))
            elif host is not self._owner:
                _reply(host, number, errno.EIO)
            elif operation is UsbOperation.READ:
                self._read = _Read(host, number, length, now + ms / 1000)
            elif operation is UsbOperation.CLEAR_HALT:
                self.emulator.clear_halt(target)
                _reply(host, number, 0)
            elif target in self.emulator.halted:
                raise StallError
            else:
                self.emulator.receive(data, now)
                _reply(host, number, 0)
        except StallError:
            _reply(host, number, errno.EPIPE)

    def _manage(
        self, host: socket.socket, operation: UsbOperation, now: float
    ) -> tuple[int, bytes]:
        match operation:
            case UsbOperation.DESCRIBE:
                kernel = {"kernel_driver_active": self.kernel_driver_active}
                return 0, json.dumps(self.emulator.describe() | kernel).encode()
            case UsbOperation.OPEN if not self.permitted:
                return errno.EACCES, b""
            case UsbOperation.CLAIM if self.kernel_driver_active or self._owner not in (None, host):
                return errno.EBUSY, b""
            case UsbOperation.ATTACH_KERNEL if self._owner:
                return errno.EBUSY, b""
            case UsbOperation.ATTACH_KERNEL | UsbOperation.DETACH_KERNEL:
                self.kernel_driver_active = operation is UsbOperation.ATTACH_KERNEL
            case UsbOperation.CLAIM:
                self._owner = host
            case UsbOperation.RELEASE if host is self._owner:
                self._owner = self._read = None
            case UsbOperation.RESET:
                if self._read:
                    self._finish(self._read, errno.EIO)
                self._owner = None
                self.emulator.bus_reset(now)
        return 0, b""

    def _continue(self, read: _Read, now: float) -> None:
        try:
            data, short = self._take(read.length - len(read.data), now)
        except StallError:
            self._finish(read, errno.EPIPE)
            return
        read.data += data
        if len(read.data) > read.length:
            self._finish(read, errno.EOVERFLOW)
        elif short or len(read.data) == read.length:
            self._finish(read, 0)
        elif now >= read.ends_at:
            self._finish(read, 0 if read.data else errno.ETIMEDOUT)

    def _take(self, room: int, now: float) -> tuple[bytes, bool]:
        packet_bytes = self.emulator.PACKET_BYTES
        if not self._arriving:
            if self.emulator.BULK_IN in self.emulator.halted:
                raise StallError
            split = "split" in self.faults and room > packet_bytes
            if split:  # USB delivers whole packets, so a reply comes apart only between them
                room = self._random.randrange(1, room)
            data, short = self.emulator.send(room, now)
            if "silent" in self.faults:
                return b"", False
            if not data or not (split or "late" in self.faults):
                return self._garbled(data), short
            self._arriving, self._ends_short = self._garbled(data), short
            self._arrives_at = now + (LATE_S if "late" in self.faults else SPLIT_GAP_S)
        if now < self._arrives_at:
            return b"", False
        whole = -(-room // packet_bytes) * packet_bytes
        data, self._arriving = self._arriving[:whole], self._arriving[whole:]
        return data, self._ends_short and not self._arriving

    def _garbled(self, data: bytes) -> bytes:
        return self._random.randbytes(len(data)) if "garbage" in self.faults else data

    def _finish(self, read: _Read, code: int) -> None:
        self._read = None
        _reply(read.host, read.number, code, b"" if code else read.data)  # as pyusb drops them


def _reply(host: socket.socket, number: int, code: int, data: bytes = b"") -> None:
    with suppress(OSError):  # the host is gone, which the next read of its socket shows
        host.send(REPLY.pack(number, code) + data)
