"""USBTMC, the framing of test instruments' text on USB bulk endpoints."""

import struct

INTERFACE_CLASS = (0xFE, 0x03)
DATA, REPLY = 1, 2
END_OF_MESSAGE = 1
MOST_REPLY_BYTES = 1024
# Control requests for a device clear
CLEAR_REQUEST_TYPE, BEGIN_CLEAR, CHECK_CLEAR = 0xA1, 5, 6
SUCCESS, PENDING = 1, 2

_HEADER = struct.Struct("<BBBxIB3x")


def message(tag: int, text: bytes) -> bytes:
    header = _HEADER.pack(DATA, tag, tag ^ 0xFF, len(text), END_OF_MESSAGE)
    return header + text + bytes(-len(text) % 4)


def reply_request(tag: int) -> bytes:
    return _HEADER.pack(REPLY, tag, tag ^ 0xFF, MOST_REPLY_BYTES, 0)


def find_reply(received: bytes, tag: int) -> tuple[bytes, bool] | None:
    """The whole payload that answers this tag, and whether it ends the message."""
    start = received.find(bytes([REPLY, tag, tag ^ 0xFF, 0]))
    if start < 0 or len(received) < start + _HEADER.size:
        return None
    *_, length, flags = _HEADER.unpack_from(received, start)
    payload = received[start + _HEADER.size :][:length]
    return (payload, bool(flags & END_OF_MESSAGE)) if len(payload) == length else None
