"""Follows the stimuli, and measures each beat's TED as soon as its window has ended."""

import statistics
from itertools import pairwise

from eprig.analysis.pacing.judging import MAY_WRAP
from eprig.device.client.replies import (
    LiveBeat,
)
from eprig.device.controller.live.measurements import Measurements
from eprig.device.measure.metrics.ted import LONGEST_WINDOW_S, TedBeat
from eprig.device.measure.pacing import LONGEST_CYCLE_S, split_trains
from eprig.device.protocol.step import Paced

CONTEXT_BEATS = 8
REVISED_BEATS = 5  # a verdict may change until the beats after it show which train it is in
BATCH_S = 0.08  # in a burst, several beats are judged at once


class BeatFollower:
    def __init__(self, measure: Measurements) -> None:
        self.due: int | None = None  # when to look again; None unless a window is open
        self._measure = measure
        self._judged_through = -1
        self._judged_at = 0
        self._may_wrap_through = -1  # the last stimulus of a train whose start raised that doubt

    @property
    def paced(self) -> bool:
        """Whether a train may be running."""
        since_s = (self._measure.ring.written - self._judged_at) / self._measure.rate_hz
        return self.due is not None or (self._judged_through >= 0 and since_s < LONGEST_CYCLE_S)

    def follow(self) -> list[LiveBeat]:
        """The beats that are new, or whose verdict may have changed."""
        now, rate_hz = self._measure.ring.written, self._measure.rate_hz
        self.due = None
        if not (onsets := self._context(now)):
            return []
        cycles = [b - a for a, b in pairwise(split_trains(onsets, rate_hz)[-1])]
        longest = round(LONGEST_WINDOW_S * rate_hz)
        window_end = onsets[-1] + min(statistics.median_low(cycles or [longest]), longest)
        closed = onsets if now >= window_end else onsets[:-1]
        if now < window_end:
            self.due = window_end
        if not (new := sum(onset > self._judged_through for onset in closed)):
            return []
        if now < (rested := self._judged_at + round(BATCH_S * rate_hz)):
            self.due = rested
            return []
        self._judged_through, self._judged_at = closed[-1], now
        wanted = closed[-(new + REVISED_BEATS - 1) :]
        beats = self._measure.ted(Paced((onsets[0], now), onsets, False)).beats
        by_onset = {round(beat.stimulus_s * rate_hz): beat for beat in beats}
        train = split_trains(onsets, rate_hz)[-1]
        began_so = train[0] in by_onset and by_onset[train[0]].reason == MAY_WRAP
        if began_so or train[0] <= self._may_wrap_through:
            self._may_wrap_through = train[-1]
            by_onset |= dict.fromkeys(train, TedBeat(0.0, None, False, MAY_WRAP))
        return [
            {
                "sample": onset,
                "delay_ms": beat.delay_ms,
                "captured": beat.captured if beat.judged else None,
                "reason": beat.reason,
            }
            for onset in wanted
            if (beat := by_onset.get(onset))
        ]

    def _context(self, now: int) -> list[int]:
        """The stimuli still to be judged, after some earlier ones to judge them by."""
        longest = round(LONGEST_CYCLE_S * self._measure.rate_hz)
        onsets = self._measure.stimuli.between(now - CONTEXT_BEATS * longest, now)
        if not (waiting := sum(onset > self._judged_through for onset in onsets)):
            return []
        onsets = onsets[-max(CONTEXT_BEATS, waiting + REVISED_BEATS) :]
        # A train that is over must not be judged anew by the few beats of it that are left.
        trains = split_trains(onsets, self._measure.rate_hz)
        return [onset for train in trains if train[-1] > self._judged_through for onset in train]
