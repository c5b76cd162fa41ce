"""A Sanworks Pulse Pal 2 with firmware 21.

Not modelled: bursts without a table, looped custom trains, the trigger inputs and the SD card.
"""

import struct
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from eprig.hal.sim.emulator import TICK_HZ
from eprig.hal.sim.emulators.pulse_pal_output import (
    AT_POWER_UP,
    RESTING,
    TABLE_SIZE,
    ZERO,
    CustomTrain,
    OutputChannel,
)
from eprig.hal.sim.emulators.stimulator import StimulatorEmulator, Stimulus

FIRMWARE = 21
START = 0xD5
STALL_S = 0.5
ARGUMENT_BYTES = {73: 178, 77: 1, 79: 3, 82: 2, 89: 6}
VALUE_BYTES = dict.fromkeys((2, 3, 17), 2) | dict.fromkeys(range(4, 12), 4)
ACKNOWLEDGED = (73, 74, 75, 76, 79, 82)


class PulsePalEmulator(StimulatorEmulator):
    seconds_per_byte = 8e-6  # estimated from its firmware, which takes each byte with a call
    FAULTS: ClassVar[dict[str, str]] = {
        "deaf": "ignores everything with its outputs frozen; clearing it unplugs it for a moment",
        "dead-output": "acknowledges everything but emits nothing",
    }

    def __init__(self) -> None:
        super().__init__()
        self._tables = {1: CustomTrain(), 2: CustomTrain()}
        self.outputs = [OutputChannel(self._tables) for _ in range(4)]
        self._inbox = bytearray()
        self._heard_at = 0.0
        self._handled_tick = -1
        self._was_deaf = False

    def volts(self, start_s: float, ticks: int) -> NDArray[np.float64]:
        """All four outputs from `start_s` on, which may be up to a minute ago."""
        return np.column_stack([self._volts_at(output, start_s, ticks) for output in self.outputs])

    def stimulus(self, wiring: Any, start_s: float, ticks: int) -> Stimulus:
        pacing_v = self._volts_at(self.outputs[wiring.output - 1], start_s, ticks)
        sync_v = self._volts_at(self.outputs[wiring.sync_output - 1], start_s, ticks)
        return pacing_v * wiring.isolator_ma_per_v, sync_v

    def playing(self, now: float) -> bool:
        return any(output.is_live(round(now * TICK_HZ)) for output in self.outputs)

    def receive(self, data: bytes, now: float) -> None:
        self._follow_deafness(now)
        if self._was_deaf:
            return
        self._inbox += data
        self._heard_at = now
        while self._skip_to_message() and len(self._inbox) >= (size := self._message_size()):
            self._handle(bytes(self._inbox[:size]), now)
            del self._inbox[:size]
        if self._inbox:  # the firmware waits for the rest inside its timer interrupt
            for output in self.outputs:
                output.freeze(self._next_tick(now))
        self._note_stop(now)

    def tick(self, now: float) -> None:
        if self._inbox and now - self._heard_at > STALL_S:
            # The firmware means to give up now and ask for its joystick. But it waits inside an
            # interrupt, where the clock that it watches stands still, so it hangs.
            self._inbox.clear()
            self.faults.add("deaf")
        self._follow_deafness(now)
        for output in self.outputs:
            output.advance(round(now * TICK_HZ))
        self._note_stop(now)

    def _volts_at(self, output: OutputChannel, start_s: float, ticks: int) -> NDArray[np.float64]:
        if "dead-output" in self.faults:
            return np.zeros(ticks)
        codes = output.codes(round(start_s * TICK_HZ), ticks)
        return np.multiply(codes - ZERO, 20 / 65535, dtype=np.float64)

    def _next_tick(self, now: float) -> int:
        return max(round(now * TICK_HZ), self._handled_tick + 1)

    def _follow_deafness(self, now: float) -> None:
        deaf = "deaf" in self.faults
        tick = self._next_tick(now)
        for output in self.outputs:
            if deaf:
                output.freeze(tick)
            elif self._was_deaf:
                output.thaw(tick)
                output.parameters = dict(AT_POWER_UP)
                output.hold(tick, ZERO)
        self._was_deaf = deaf

    def _skip_to_message(self) -> bool:
        start = self._inbox.find(START)
        del self._inbox[: start if start >= 0 else None]
        return start >= 0

    def _message_size(self) -> int:
        """As far as the bytes so far tell; those still missing count as 0."""
        head = bytes(self._inbox[:6]).ljust(6, b"\0")
        if head[1] == 74:
            return 4 + VALUE_BYTES.get(head[2], 1)
        if head[1] in (75, 76):
            return 6 + 6 * min(int.from_bytes(head[2:], "little"), 2 * TABLE_SIZE)
        if head[1] == 78:
            return 3 + head[2]
        return 2 + ARGUMENT_BYTES.get(head[1], 0)

    def _handle(self, message: bytes, now: float) -> None:
        tick = self._handled_tick = self._next_tick(now)
        for output in self.outputs:
            output.thaw(tick)
            output.advance(tick)
        op, arguments = message[1], message[2:]
        if op == 72:
            self.outbox += b"K" + struct.pack("<I", FIRMWARE)
        elif op == 73:
            self._set_everything(arguments)
        elif op in (75, 76):
            self._load(self._tables[op - 74], arguments[4:])
        else:
            for number, output in enumerate(self.outputs, 1):
                self._command(output, number, op, arguments, tick)
        if op in ACKNOWLEDGED:  # whatever the arguments were
            self.outbox.append(1)

    @staticmethod
    def _command(output: OutputChannel, number: int, op: int, arguments: bytes, tick: int) -> None:
        if op == 74 and arguments[1] == number:
            output.parameters[arguments[0]] = int.from_bytes(arguments[2:], "little")
        elif op == 77 and arguments[0] >> (number - 1) & 1:
            output.trigger(tick)
        elif op == 79 and arguments[0] == number:
            output.hold(tick, int.from_bytes(arguments[1:], "little"))
        elif op in (80, 81):
            output.abort(tick)
        elif op == 82 and arguments[0] == number:
            output.endless = bool(arguments[1])
            output.hold(tick, output.parameters[RESTING])
            if output.endless:
                output.trigger(tick)

    def _set_everything(self, payload: bytes) -> None:
        values = iter(struct.unpack("<32I12H26B", payload))
        for numbers in (range(4, 12), (2, 3, 17), (1, 14, 15, 16), (12,), (13,)):
            for output in self.outputs:
                output.parameters.update({number: next(values) for number in numbers})

    @staticmethod
    def _load(table: CustomTrain, entries: bytes) -> None:
        sent = len(entries) // 6
        table.count = count = min(sent, TABLE_SIZE)
        table.onsets[:count] = np.frombuffer(entries[: 4 * count], "<u4")
        table.codes[:count] = np.frombuffer(entries[4 * sent :], "<u2")[:count]
