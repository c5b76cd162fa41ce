"""`usbsim:///path`: a pyusb backend that stands in for libusb, with the device behind a socket.

Each transfer is one packet: `REQUEST`, then any data. It is answered by `REPLY`, then any data.
"""

import errno
import json
import os
import select
import socket
import struct
import time
from array import array
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import IntEnum
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from usb.backend import IBackend
from usb.core import USBError, USBTimeoutError

# Number, operation, endpoint or request type, request, value, index, length, timeout in ms.
REQUEST = struct.Struct("<IBBBHHII")
REPLY = struct.Struct("<IB")  # the request's number, and an errno or 0
MOST_BYTES = 1 << 17  # in one transfer
HOUSEKEEPING_MS = 300
GRACE_MS = 20  # for the far end to say that a read has timed out


class UsbOperation(IntEnum):
    DESCRIBE = 0
    OPEN = 1
    CLAIM = 2
    RELEASE = 3
    RESET = 4
    CLEAR_HALT = 5
    CONTROL = 6
    WRITE = 7
    READ = 8
    DETACH_KERNEL = 9
    ATTACH_KERNEL = 10


@contextmanager
def short_address(path: Path) -> Iterator[str]:
    """A name for `path` that fits a socket's address however deep its folder is."""
    folder = os.open(path.parent, os.O_PATH)
    try:
        yield f"/proc/self/fd/{folder}/{path.name}"
    finally:
        os.close(folder)


def _failure(code: int) -> OSError:
    kind = USBTimeoutError if code == errno.ETIMEDOUT else USBError
    error: OSError = kind(os.strerror(code), None, code)
    return error


class _Device:
    def __init__(self) -> None:
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET | socket.SOCK_NONBLOCK)
        self.description: dict[str, Any] = {}
        self._number = 0
        self._reads: dict[int, int] = {}  # endpoint: the number of the read that is under way
        self._replies: dict[int, tuple[int, bytes]] = {}

    def ask(
        self,
        operation: UsbOperation,
        target: int = 0,
        setup: tuple[int, int, int, int] = (0, 0, 0, 0),
        data: bytes = b"",
        timeout_ms: int = HOUSEKEEPING_MS,
    ) -> bytes:
        number = self._send(operation, target, setup, data, timeout_ms)
        self._await(number, timeout_ms)
        return self._result(number)

    def read(self, endpoint: int, most: int, timeout_ms: int) -> bytes:
        # A read that the far end was too busy to finish is taken up again, so no data are lost.
        if endpoint not in self._reads:
            setup = (0, 0, 0, min(most, MOST_BYTES))
            self._reads[endpoint] = self._send(UsbOperation.READ, endpoint, setup, b"", timeout_ms)
        number = self._reads[endpoint]
        self._await(number, timeout_ms + GRACE_MS)
        data = self._result(self._reads.pop(endpoint))
        if len(data) > most:
            self._reads[endpoint], self._replies[number] = number, (0, data[most:])
        return data[:most]

    def _send(
        self, operation: UsbOperation, target: int, setup: tuple[int, ...], data: bytes, ms: int
    ) -> int:
        self._number += 1
        try:
            self.socket.send(REQUEST.pack(self._number, operation, target, *setup, ms) + data)
        except BlockingIOError:
            raise _failure(errno.ETIMEDOUT) from None
        except OSError:
            raise _failure(errno.ENODEV) from None
        return self._number

    def _await(self, number: int, timeout_ms: int) -> None:
        deadline = time.monotonic() + timeout_ms / 1000
        while number not in self._replies:
            if not select.select([self.socket], [], [], max(deadline - time.monotonic(), 0))[0]:
                raise _failure(errno.ETIMEDOUT)
            packet = b""
            with suppress(OSError):
                packet = self.socket.recv(REPLY.size + MOST_BYTES)
            if not packet:
                raise _failure(errno.ENODEV)
            answered, code = REPLY.unpack_from(packet)
            if answered == number or answered in self._reads.values():
                self._replies[answered] = code, packet[REPLY.size :]

    def _result(self, number: int) -> bytes:
        code, data = self._replies.pop(number)
        if code:
            raise _failure(code)
        return data


class _Descriptor(SimpleNamespace):
    def __getattr__(self, name: str) -> int:
        return 0  # pyusb copies every standard field, and most mean nothing here


class SocketBackend(IBackend):  # type: ignore[misc]
    """One device for each path, with one configuration and one interface."""

    def __init__(self, *paths: str) -> None:
        super().__init__()
        self._paths = paths
        self._devices: list[_Device] = []

    def close(self) -> None:
        for device in self._devices:
            device.socket.close()

    def enumerate_devices(self) -> Iterator[_Device]:
        for path in self._paths:
            self._devices.append(device := _Device())
            try:
                with short_address(Path(path)) as address:
                    device.socket.connect(address)
            except OSError:
                continue  # unplugged
            device.description = json.loads(device.ask(UsbOperation.DESCRIBE))
            yield device

    def get_device_descriptor(self, dev: _Device) -> _Descriptor:
        return _Descriptor(**dev.description["device"], bNumConfigurations=1)

    def get_configuration_descriptor(self, dev: _Device, config: int) -> _Descriptor:
        return _Descriptor(bNumInterfaces=1, bConfigurationValue=1)

    def get_interface_descriptor(
        self, dev: _Device, intf: int, alt: int, config: int
    ) -> _Descriptor:
        if intf or alt:
            raise IndexError("no such interface")
        endpoints = len(dev.description["endpoints"])
        return _Descriptor(**dev.description["interface"], bNumEndpoints=endpoints)

    def get_endpoint_descriptor(
        self, dev: _Device, ep: int, intf: int, alt: int, config: int
    ) -> _Descriptor:
        return _Descriptor(**dev.description["endpoints"][ep])

    def open_device(self, dev: _Device) -> _Device:
        dev.ask(UsbOperation.OPEN)
        return dev

    def close_device(self, handle: _Device) -> None:
        """The socket stays open until `close`, since pyusb may open the device again."""

    def get_configuration(self, handle: _Device) -> int:
        return 1

    def set_configuration(self, handle: _Device, value: int) -> None:
        """There is only the one."""

    def is_kernel_driver_active(self, handle: _Device, intf: int) -> bool:
        return bool(handle.description["kernel_driver_active"])

    def detach_kernel_driver(self, handle: _Device, intf: int) -> None:
        handle.ask(UsbOperation.DETACH_KERNEL)

    def attach_kernel_driver(self, handle: _Device, intf: int) -> None:
        handle.ask(UsbOperation.ATTACH_KERNEL, timeout_ms=GRACE_MS)

    def claim_interface(self, handle: _Device, intf: int) -> None:
        handle.ask(UsbOperation.CLAIM)

    def release_interface(self, handle: _Device, intf: int) -> None:
        handle.ask(UsbOperation.RELEASE, timeout_ms=GRACE_MS)

    def reset_device(self, handle: _Device) -> None:
        handle.ask(UsbOperation.RESET)

    def clear_halt(self, handle: _Device, ep: int) -> None:
        handle.ask(UsbOperation.CLEAR_HALT, ep)

    def ctrl_transfer(
        self,
        handle: _Device,
        kind: int,
        request: int,
        value: int,
        index: int,
        data: "array[int]",
        timeout: int,
    ) -> int:
        setup = request, value, index, len(data)
        if kind & 0x80:
            return _fill(data, handle.ask(UsbOperation.CONTROL, kind, setup, b"", timeout))
        handle.ask(UsbOperation.CONTROL, kind, setup, bytes(data), timeout)
        return len(data)

    def bulk_write(
        self, handle: _Device, ep: int, intf: int, data: "array[int]", timeout: int
    ) -> int:
        handle.ask(UsbOperation.WRITE, ep, data=bytes(data), timeout_ms=timeout)
        return len(data)

    def bulk_read(
        self, handle: _Device, ep: int, intf: int, buff: "array[int]", timeout: int
    ) -> int:
        return _fill(buff, handle.read(ep, len(buff), timeout))


def _fill(buffer: "array[int]", data: bytes) -> int:
    memoryview(buffer)[: len(data)] = data
    return len(data)
