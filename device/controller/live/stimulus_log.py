"""The sample at which each stimulus began, as the sync channel shows it."""

import threading
from bisect import bisect_left

import numpy as np

from eprig.analysis import find_stimuli
from eprig.device.controller.acquisition.ring import Counts, Ring

MOST_KEPT = 200_000
LOOK_BACK_S = 0.25
SETTLE_S = 0.002  # an edge that is still rising would be found twice
LEAST_SWING_V = 0.5  # a short stretch with no pulse in it must not make one of pick-up


class StimulusLog:
    def __init__(self, ring: Ring, rate_hz: float, sync: int | None) -> None:
        self.sync = sync
        self.scanned = 0
        self._ring = ring
        self._rate_hz = rate_hz
        self._samples: list[int] = []
        self._lock = threading.Lock()

    def between(self, start: int, stop: int | None = None) -> list[int]:
        with self._lock:
            self._catch_up()
            end = None if stop is None else bisect_left(self._samples, stop)
            return self._samples[bisect_left(self._samples, start) : end]

    def wait(self, sample: int, seen: int | None = None) -> None:
        """As `Ring.wait`, but no longer than until `between` may have a new stimulus to give."""
        if self.sync is None:
            return self._ring.wait(sample)
        sync, least = self.sync, LEAST_SWING_V * abs(self._ring.counts_per_unit.item(self.sync))

        def swings(counts: Counts) -> bool:
            levels = counts[:, sync].tolist()  # quicker than NumPy on so few
            return bool(max(levels) - min(levels) >= least)

        # The newest samples may hold a pulse too young to have been scanned.
        written = self._ring.written
        if swings(self._ring.counts(min(self.scanned, written) - 1, written)):
            sample = min(sample, written + 1)
        return self._ring.wait(sample, swings, seen)

    def _catch_up(self) -> None:
        settle = max(round(SETTLE_S * self._rate_hz), 1)
        self.scanned = max(self.scanned, self._ring.oldest)
        last = self._ring.written - settle
        while (start := self.scanned) < last:
            self.scanned = min(last, start + round(self._rate_hz))
            if self.sync is not None:
                self._scan(start, self.scanned, settle, self.sync)
        if len(self._samples) > MOST_KEPT:
            del self._samples[: MOST_KEPT // 2]

    def _scan(self, start: int, stop: int, settle: int, sync: int) -> None:
        fresh = self._ring.values(start - settle, stop + settle, sync)
        if not np.fmax.reduce(fresh) - np.fmin.reduce(fresh) >= LEAST_SWING_V:
            return
        first = start - round(LOOK_BACK_S * self._rate_hz)
        onsets = find_stimuli(self._ring.values(first, stop + settle, sync), self._rate_hz) + first
        earliest = max(start - settle, self._samples[-1] + settle if self._samples else 0)
        self._samples += [onset for onset in onsets.tolist() if earliest <= onset < stop]
