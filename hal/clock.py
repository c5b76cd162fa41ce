"""Notices suspends, which the monotonic clock does not count."""

import math
import time


class SleepMeter:
    def __init__(self) -> None:
        self._total_s = -math.inf
        self.total_s()  # so that no caller's baseline rests on a single reading

    def total_s(self) -> float:
        """How long the PC has been suspended since it started."""
        # Being descheduled between the two readings errs low, so the highest yet is the truest.
        reading_s = time.clock_gettime(time.CLOCK_BOOTTIME) - time.monotonic()
        self._total_s = max(self._total_s, reading_s)
        return self._total_s
