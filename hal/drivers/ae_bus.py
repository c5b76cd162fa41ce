"""Transactions on AE Bus, kept in step although the protocol numbers none of them."""

import struct
import time
from typing import Any

from eprig.hal.codecs import ae_bus
from eprig.hal.codecs.ae_bus import AeCommand
from eprig.hal.errors import InstrumentError
from eprig.hal.transport.serial_link import SerialLink

PORT_TIMEOUT_MS = 20  # the shortest: a half-sent packet swallows RF-off for this long
ACK_IN_TIME_S = 0.09


class AeBus:
    def __init__(self, link: SerialLink, address: int, fences: tuple[AeCommand, AeCommand]) -> None:
        self._link = link
        self._address = address
        self._fences = list(fences)
        self.in_step = False

    def resynchronise(self) -> None:
        """Get past late replies by asking something that nothing else asks.

        Replies keep their order, so all older ones are gone once this one is here. The two
        questions take turns, because repeats of the last one may still be on their way.
        """
        self._exchange(self._fences[0])
        self._fences.reverse()
        self.in_step = True

    def switch_off(self) -> None:
        """Send RF-off, even when out of step: only the status can confirm it anyway."""
        self._exchange(AeCommand.RF_OFF)

    def set(self, command: AeCommand, layout: str = "", *values: int) -> None:
        reply = self.ask(command, struct.pack(f"<{layout}", *values))
        if reply != b"\0":
            raise self._unexpected(command, reply)

    def report(self, command: AeCommand, layout: str, data: bytes = b"") -> tuple[Any, ...]:
        return self._unpack(command, layout, self.ask(command, data))

    def report_option(
        self, command: AeCommand, layout: str, data: bytes = b""
    ) -> tuple[Any, ...] | None:
        """As `report`, but None if the unit says that it was built without that feature."""
        reply = self.ask(command, data)
        return None if reply in ae_bus.FEATURE_ABSENT else self._unpack(command, layout, reply)

    def ask(self, command: AeCommand, data: bytes = b"") -> bytes:
        if not self.in_step:
            self.resynchronise()
        return self._exchange(command, data)

    def _exchange(self, command: AeCommand, data: bytes = b"") -> bytes:
        was_in_step, self.in_step = self.in_step, False
        asked_at = time.monotonic()
        reply = self._link.ask(
            ae_bus.encode(self._address, command, data),
            lambda received: ae_bus.find_reply(received, self._address, command),
        )
        self._link.write(ae_bus.ACK)
        if time.monotonic() - asked_at > ACK_IN_TIME_S:
            # A unit that has given up waiting takes the ACK for the header of a long packet.
            time.sleep(1.5 * PORT_TIMEOUT_MS / 1000)
        self.in_step = was_in_step
        return reply

    def _unpack(self, command: AeCommand, layout: str, reply: bytes) -> tuple[Any, ...]:
        if len(reply) != struct.calcsize(f"<{layout}"):
            raise self._unexpected(command, reply)
        return struct.unpack(f"<{layout}", reply)

    @staticmethod
    def _unexpected(command: AeCommand, reply: bytes) -> InstrumentError:
        why = ae_bus.refusal(reply[0]) if len(reply) == 1 else f"it sent [{reply.hex(' ')}]"
        return InstrumentError(
            f"The RF generator refused '{command.words}': {why}.", "Check the generator."
        )
