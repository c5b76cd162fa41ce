"""Omega FOB100 fibre-optic thermometer. Not tried on real hardware."""

import math
import time
from dataclasses import dataclass

from eprig.hal.codecs import fob100 as codec
from eprig.hal.errors import InputError, InstrumentError
from eprig.hal.instruments import Identity
from eprig.hal.transport.serial_link import PortSettings, SerialLink

BAUD = 9600
ASK_EVERY_S = 0.04
OVERDUE_S = 0.5
SETTING_TIMEOUT_S = 0.15  # the reply may wait behind a round of streamed readings
INFO_TIMEOUT_S = 1.0  # about 440 bytes take 0.46 s, and wider columns would take longer
QUIET_S = 0.04
# A command, and a text that only its reply holds. The first is much the quicker.
FENCES = (("b", "b:"), ("i", "Model:"))
COLDEST_C, HOTTEST_C = 1.0, 150.0


class Fob100:
    @dataclass(frozen=True, kw_only=True)
    class Settings(PortSettings):
        channels: tuple[int, ...] = (1,)

        def __post_init__(self) -> None:
            super().__post_init__()
            if not 0 < len(self.channels) == len(set(self.channels) & {1, 2, 3, 4}):
                raise InputError(
                    f"`channels` is {list(self.channels)}.",
                    "List the channels that have a probe, from 1 to 4, each once.",
                )

    def __init__(self, settings: Settings) -> None:
        self._channels = settings.channels
        self._link = SerialLink("thermometer", settings, BAUD)
        self._fitted = 0
        self._asked_at = -math.inf
        self._received: bytes | None = None  # None while no question is open
        # Readings carry no time. After a lost one, the reply to a different question shows that
        # it can no longer come. Two questions take turns, as repeats of one may also be late.
        self._fences = list(FENCES)
        self._in_step = False
        # A long silence or an error may mean that it was switched off, and lost its settings.
        self._set_by: tuple[str, ...] = ()
        self._to_repeat: tuple[str, ...] = ()

    def connect(self) -> Identity:
        self._link.open()
        try:
            return self._set_up()
        except InstrumentError:
            self.close()
            raise

    def close(self) -> None:
        self._link.close()
        self._received = None

    def poll(self) -> float | None:
        now = time.monotonic()
        command, holding = self._question()
        if self._received is None:
            if now - self._asked_at >= ASK_EVERY_S:
                self._link.read()
                self._link.write(codec.encode(command))
                self._asked_at, self._received = now, b""
            return None
        received = self._received + self._link.read()
        reply = codec.find_reply(received, holding)
        patience_s = INFO_TIMEOUT_S if command == "i" else OVERDUE_S
        if reply is None and now - self._asked_at <= patience_s:
            self._received = received
            return None
        self._received = None
        if reply is None:
            if not self._in_step:
                self._to_repeat = self._set_by
            self._in_step = False
            raise self._link.no_reply(received)
        if not self._in_step:
            self._fences.reverse()
            self._in_step = True
        elif reply.error:
            self._to_repeat = self._set_by
            raise InstrumentError(
                f"The thermometer has no reading ({reply.error}).", "Let it warm up."
            )
        elif not self._to_repeat:
            hottest_c = self._hottest_c(reply, received)
            self._fences = list(FENCES)  # replies keep their order, so no older one is left
            return hottest_c
        elif reply.lines:  # a setting is answered with none, so this is a late reply
            self._in_step = False
            raise self._link.no_reply(received)
        else:
            self._to_repeat = self._to_repeat[1:]
        return None

    def _question(self) -> tuple[str, str]:
        """The command that is due, and a text that its reply must hold."""
        if not self._in_step:
            return self._fences[0]
        return (self._to_repeat[0] if self._to_repeat else "t"), ""

    def _set_up(self) -> Identity:
        self._ask("ta-")
        self._link.drain(QUIET_S, INFO_TIMEOUT_S)
        info = self._ask("i", "Model:", INFO_TIMEOUT_S)
        self._link.drain(QUIET_S, INFO_TIMEOUT_S)  # a "*" within its text passes for the end
        fitted = codec.fitted_channels(info)
        if fitted is None:
            raise InstrumentError(
                f"The thermometer calls itself {info.field('Model:')!r}, which is not a FOB100 "
                "of 1, 2 or 4 channels.",
                "Check its driver and port in the rig file.",
            )
        if fitted < max(self._channels):
            raise InstrumentError(
                f"The thermometer is a FOB10{fitted}, which has no channel {max(self._channels)}.",
                "Check its port and `channels` in the rig file.",
            )
        self._fitted = fitted
        # Locked first, so that nobody can change the unit after it is set. Some models cannot.
        lock = () if self._ask("l+").error else ("l+",)
        if not lock:
            self._link.drain(QUIET_S, OVERDUE_S)
        commands = ["uc", "q+", "p-"]
        if self._fitted > 1:
            enabled = (n if n in self._channels else -n for n in range(1, self._fitted + 1))
            commands.append("e" + " ".join(map(str, enabled)))
        for command in commands:
            if error := self._ask(command).error:
                raise InstrumentError(f"The thermometer refused '{command}' with {error}.")
        self._received, self._in_step = None, True
        self._set_by, self._to_repeat = (*lock, *commands), ()
        return Identity(f"Omega FOB10{fitted}", info.field("Serial:"), info.field("Software:"))

    def _ask(
        self, command: str, holding: str = "", timeout_s: float = SETTING_TIMEOUT_S
    ) -> codec.Reply:
        return self._link.ask(
            codec.encode(command), lambda received: codec.find_reply(received, holding), timeout_s
        )

    def _hottest_c(self, reply: codec.Reply, received: bytes) -> float:
        readings = codec.temperatures(reply)
        if readings is None or len(readings) != self._fitted:
            self._in_step = False
            raise self._link.no_reply(received)
        hottest_c = -math.inf
        for channel in self._channels:
            reading_c = readings[channel - 1]
            if reading_c is None or not COLDEST_C <= reading_c <= HOTTEST_C:
                what = "no reading" if reading_c is None else f"an implausible {reading_c} °C"
                raise InstrumentError(
                    f"The thermometer gives {what} on channel {channel}.", "Check that probe."
                )
            hottest_c = max(hottest_c, reading_c)
        return hottest_c
