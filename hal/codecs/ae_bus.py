"""AE Bus, the serial protocol of Advanced Energy's RF generators."""

from dataclasses import dataclass
from enum import IntEnum
from functools import reduce
from operator import xor

ACK = b"\x06"
LONG = 7  # in the header's length bits: the true length follows the command
HOST_CONTROL = 2
REGULATE_DELIVERED = 7
ASK_PULSING_MODE = b"\x01\x00"  # the subcommand of PULSING that tells master from slave
PULSING_MASTER = 1
FEATURE_ABSENT = (b"\x0c", b"\x63")  # the refusals 12 and 99
REFUSALS = {
    1: "it is not under host control",
    2: "RF is on",
    4: "the value is out of range",
    5: "its user port holds RF off",
    7: "it has an active fault",
    8: "a ramp is active",
    9: "the data length is wrong",
    12: "it lacks that feature",
    19: "a recipe is active",
    99: "it does not know the command",
}


class AeCommand(IntEnum):
    RF_OFF = 1
    RF_ON = 2
    SET_REGULATION = 3
    SET_FORWARD_LIMIT = 4
    SET_POWER = 8
    SET_TIME_LIMIT = 10
    SET_CONTROL = 14
    SET_WATCHDOG = 39
    SET_PORT_TIMEOUT = 40
    TYPE = 128
    SIZE = 129
    WATCHDOG = 139
    PORT_TIMEOUT = 140
    FREQUENCY = 147
    RAMP = 151
    REGULATION = 154
    CONTROL = 155
    STATUS = 162
    SET_POINT = 164
    FORWARD_POWER = 165
    REFLECTED_POWER = 166
    DELIVERED_POWER = 167
    FORWARD_LIMIT = 169
    PULSING = 172
    PULSING_FREQUENCY = 193
    IMPEDANCE = 225
    TIME_LIMIT = 243

    @property
    def words(self) -> str:
        return self.name.lower().replace("_", " ").replace("rf ", "RF ")


@dataclass(frozen=True)
class Status:
    on: bool  # or asked to come on, which is no safer
    interlock_open: bool
    fault: str | None


def encode(address: int, command: int, data: bytes = b"") -> bytes:
    head = [address << 3 | min(len(data), LONG), command]
    if len(data) >= LONG:
        head.append(len(data))
    packet = bytes(head) + data
    return packet + bytes([reduce(xor, packet)])


def find_reply(received: bytes, address: int, command: int) -> bytes | None:
    """The data of the first whole, intact reply to this command, whatever surrounds it."""
    for start in range(len(received) - 3):
        ack, header, number, length = received[start : start + 4]
        if (ack, header >> 3, number) != (ACK[0], address, command):
            continue
        head, length = (3, length) if header & LONG == LONG else (2, header & LONG)
        packet = received[start + 1 : start + head + length + 2]
        if len(packet) == head + length + 1 and reduce(xor, packet) == 0:
            return packet[head:-1]
    return None


def decode_status(flags: bytes) -> Status:
    fault = None
    if flags[1] & 0x08:
        fault = "over-temperature"
    elif flags[3] & 0x20:
        fault = f"fault present (status {flags.hex(' ')})"
    return Status(on=bool(flags[0] & 0x60), interlock_open=bool(flags[1] & 0x80), fault=fault)


def refusal(code: int) -> str:
    return REFUSALS.get(code, f"status code {code}")
