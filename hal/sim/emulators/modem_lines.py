"""The far end of a `ptylines://` port: the lines that the host drives, and those that it senses."""

import math
import re

FRAME = re.compile(rb">([01])([01-])([0-9a-f]{12})")


class ModemLines:
    def __init__(self) -> None:
        self.rts = self.dtr = False
        self.heard_at = -math.inf
        self._stamp = self._unfinished = self._reported = b""

    def receive(self, data: bytes, now: float) -> None:
        *frames, self._unfinished = (self._unfinished[-256:] + data).split(b"\n")
        for frame in map(FRAME.fullmatch, frames):
            if frame is None:
                self.drop()
                continue
            self.rts = frame[1] == b"1"
            if frame[2] != b"-":
                self.dtr = frame[2] == b"1"
            self._stamp, self.heard_at, self._reported = frame[3], now, b""

    def drop(self) -> None:
        self.rts = self.dtr = False

    def report(self, *, cts: bool, dsr: bool) -> bytes:
        """The frame that tells the host of its inputs, or nothing if it knows them already."""
        frame = b"<%d%d%s\n" % (cts, dsr, self._stamp)
        if not self._stamp or frame == self._reported:
            return b""
        self._reported = frame
        return frame
