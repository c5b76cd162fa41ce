"""A BioSemi ActiveTwo through its USB receiver. Not tried on real hardware."""

import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eprig.hal.codecs import biosemi as codec
from eprig.hal.errors import InputError, InstrumentError
from eprig.hal.instruments import Identity, Scan
from eprig.hal.settings import within
from eprig.hal.transport.usb_link import IN, UsbLink, UsbSettings
from eprig.hal.usb_sign import UsbSign

USB_ID = "0547:1005"
TRANSFER_BYTES = 1 << 16  # 28 ms at 2048 Hz
READ_WAIT_S = 0.05
QUIET_S = 0.03
FIRST_FRAME_S = 3.0
SILENCE_S = 1.0
BEHIND_S = 0.3
CLOCK_DRIFT = 2e-4
NO_DATA = ("The ActiveTwo sends nothing.", "Check that it is on, and its optical fibre.")


class ActiveTwo:
    usb_signs = (UsbSign(USB_ID, lines=("electrodes = 8  # give the number fitted",)),)

    @dataclass(frozen=True, kw_only=True)
    class Settings(UsbSettings):
        electrodes: int = within(8, 256)  # those fitted: the stream has slots for the others too

    def __init__(self, settings: Settings) -> None:
        self._electrodes = settings.electrodes
        self._link = UsbLink("ActiveTwo", settings, USB_ID)
        self._scan: tuple[codec.ActiveTwoDecoder, codec.Mode, list[int]] | None = None
        self._first: NDArray[np.int32] | None = None
        self._status = codec.CMS_IN_RANGE
        self._heard_at = 0.0
        self._due_at = 0.0  # when the frames counted so far should have been complete
        self._late_since: float | None = None

    @property
    def warnings(self) -> list[str]:
        said = []
        if self._status & codec.BATTERY_LOW:
            said.append("The ActiveTwo's battery is low: it may last only 30 minutes.")
        if not self._status & codec.CMS_IN_RANGE:
            said.append("The ActiveTwo's CMS may be out of range. Look at its CMS light.")
        return said

    def connect(self) -> Identity:
        self._scan = None
        self._link.open()
        try:
            self._link.clear_halt(IN)
            self._link.clear_halt(0)
            mode = self._identify()
        except InstrumentError:
            self.close()
            raise
        return Identity(f"BioSemi ActiveTwo Mk{mode.mark}")

    def close(self) -> None:
        self._scan = None
        with suppress(InstrumentError):
            self._link.write(codec.STOP)
        self._link.close()

    def check(self, inputs: Sequence[int], rate_hz: float) -> None:
        known = {*range(self._electrodes), *codec.EX_INPUTS, *codec.TRIGGER_INPUTS}
        wrong = [n for n, uses in Counter(inputs).items() if uses > 1 or n not in known]
        if wrong or not inputs:
            raise InputError(
                f"This ActiveTwo cannot send the inputs {wrong[:8]}.",
                f"Use 0 to {self._electrodes - 1} for its electrodes, 1001 to 1008 for EX1 to EX8, "
                "or 2001 to 2016 for its triggers, each at most once.",
            )
        slots = [mode.electrodes for mode in codec.MODES if mode.rate_hz == rate_hz]
        if not slots:
            raise InputError(
                f"The ActiveTwo has no rate of {rate_hz:g} Hz.", "Use 2048, 4096, 8192 or 16384."
            )
        if any(max(slots) <= number < self._electrodes for number in inputs):
            raise InputError(
                f"At {rate_hz:g} Hz the ActiveTwo sends only its first {max(slots)} electrodes.",
                "Use a lower rate.",
            )

    def start(self, inputs: Sequence[int], rate_hz: float) -> Scan:
        self.check(inputs, rate_hz)
        self._scan = None
        mode = self._identify()
        unsent = [number for number in inputs if mode.word_of(number) is None]
        if unsent or mode.rate_hz != rate_hz:
            wanted = next(each.speed for each in codec.MODES if each.rate_hz == rate_hz)
            what = (
                f"eprig finds no input {unsent[0]}" if unsent else f"it runs at {mode.rate_hz} Hz"
            )
            raise InstrumentError(
                f"The ActiveTwo is in speed mode {mode.speed}, where {what}.",
                f"Set its switch to {wanted} and restart it, or change the rig file.",
            )
        # No transfer is pending while frames are searched for, and the receiver may overflow in
        # the time that trying every mode takes. So the stream that is kept begins afresh.
        stream, _, self._first = self._lock_on(mode)
        self._scan = stream, mode, list(inputs)
        self._heard_at = self._due_at = time.monotonic()
        self._late_since = None
        return Scan(float(mode.rate_hz), tuple(map(codec.volts_per_count, inputs)), bits=24)

    def read(self) -> NDArray[np.int32]:
        if self._scan is None:
            raise InstrumentError("The DAQ is not scanning.", "Start it again.")
        stream, mode, inputs = self._scan
        frames, self._first = self._first, None
        try:
            if frames is None:
                frames = stream.decode(self._link.read(READ_WAIT_S, TRANSFER_BYTES))
                self._keep_time(len(frames) / mode.rate_hz)
        except InstrumentError:
            self._scan = None
            raise
        if len(frames):
            self._status = int(frames[-1, 1]) >> 8
        return codec.counts(frames, mode, inputs)

    def _keep_time(self, received_s: float) -> None:
        """Raise if the stream falls silent, or behind the PC's clock.

        Whole frames can be lost without a trace, except that the count falls behind for good.
        """
        now = time.monotonic()
        if received_s:
            self._heard_at = now
        elif now - self._heard_at > SILENCE_S:
            raise InstrumentError(*NO_DATA)
        self._due_at = min(self._due_at + received_s * (1 + CLOCK_DRIFT), now)
        if now - self._due_at < BEHIND_S:
            self._late_since = None
        elif self._late_since is None:
            self._late_since = now
        elif now - self._late_since > SILENCE_S:
            raise InstrumentError(
                f"The ActiveTwo's frames are {now - self._due_at:.1f} s short of the PC's clock.",
                "Look for what loads this PC or its USB bus.",
            )

    def _identify(self) -> codec.Mode:
        """Find the model and speed mode. Only its frames tell them, so it streams for a moment."""
        _, mode, _ = self._lock_on(None)
        self._link.write(codec.STOP)
        return mode

    def _lock_on(
        self, expected: codec.Mode | None
    ) -> tuple[codec.ActiveTwoDecoder, codec.Mode, NDArray[np.int32]]:
        self._link.write(codec.STOP)
        self._link.drain(QUIET_S)
        self._link.write(codec.START)
        stream, deadline = codec.ActiveTwoDecoder(expected), time.monotonic() + FIRST_FRAME_S
        while time.monotonic() < deadline:
            frames = stream.decode(self._link.read(READ_WAIT_S, codec.LOCK_BYTES))
            if stream.mode:
                return stream, stream.mode, frames
        raise InstrumentError(*NO_DATA)
