"""TED for each beat and DF for each segment, on a thread that nothing waits for."""

import logging
import statistics
import threading
from collections import deque
from collections.abc import Sequence
from itertools import islice, pairwise

import numpy as np

from eprig.analysis.fibrillation import ABOVE_HZ
from eprig.analysis.frequency import dominant_frequencies
from eprig.device.controller.acquisition import HISTORY_S
from eprig.device.controller.measurements import NO_SYNC, PACED, Measurements
from eprig.device.controller.ring import Outline
from eprig.device.protocol.step import Paced
from eprig.device.rig import RigFile
from eprig.hal.messages import Message

SEGMENT_S = 2.0
CHANNELS_AT_ONCE = 16  # bounds the memory, and how long other threads may have to wait
MOST_SEGMENTS = 1800
MOST_BEATS = 5000
CONTEXT_BEATS = 8
REVISED_BEATS = 4  # a verdict may change while the beats after it come in
LONGEST_CYCLE_S = 2.2
BEAT_BATCH_S = 0.2  # in a burst, several beats are judged at once
PACED_POLL_S = 0.02
IDLE_POLL_S = 0.2
CURRENT_FOR_S = 3.0
OUTLINE_RUN_S = 0.025

log = logging.getLogger("eprig")


class LiveMetrics:
    def __init__(self, measure: Measurements, rig: RigFile) -> None:
        self.skipped_segments = 0
        self.revision = 0
        self.changed = threading.Condition()
        self._measure = measure
        self._rate_hz = measure.rate_hz
        self._names = [channel.name for channel in rig.channels]
        self._electrodes = [i for i in range(len(self._names)) if i != measure.stimuli.sync]
        self._segment = round(SEGMENT_S * self._rate_hz)
        self._next_segment = 0
        self._judged_through = -1
        self._judged_at = 0
        self._beats: dict[int, Message] = {}
        self._segments: deque[Message] = deque(maxlen=MOST_SEGMENTS)
        self.outline: Outline | None = None
        if measure.ring.capacity < round(HISTORY_S * self._rate_hz):
            run = max(round(OUTLINE_RUN_S * self._rate_hz), 1)
            self.outline = Outline(measure.ring, run, round(HISTORY_S * self._rate_hz / run))
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="metrics", daemon=True)
        self._thread.start()

    def history(self, since: int, channels: Sequence[str] | None = None) -> Message:
        """`channels` narrows the segments to those channels."""
        with self.changed:
            revision = self.revision
            beats = [beat for sample, beat in self._beats.items() if sample >= since]
            segments = [each for each in self._segments if each["sample"] >= since]
        if channels is not None:
            segments = [_narrowed(each, channels) for each in segments if channels]
        return {"revision": revision, "beats": beats, "segments": segments}

    def latest(self) -> Message:
        """The present values. One that is no longer current is absent, with its reason."""
        recent = self._measure.ring.written - CURRENT_FOR_S * self._rate_hz
        with self.changed:
            last = list(islice(reversed(self._beats.values()), CONTEXT_BEATS))
            segment = self._segments[-1] if self._segments else None
        beats = [beat for beat in last if beat["sample"] >= recent]
        current = segment if segment and segment["sample"] + self._segment >= recent else None
        return self._ted_of(beats) | self._df_of(current)

    def close(self) -> None:
        self._closing.set()
        self._thread.join(SEGMENT_S)

    def _ted_of(self, beats: list[Message]) -> Message:
        delays_ms = [beat["delay_ms"] for beat in beats if beat["captured"]]
        judged = [beat for beat in beats if beat["captured"] is not None]
        idle = NO_SYNC if self._measure.stimuli.sync is None else "there is no pacing"
        return {
            "ted_ms": statistics.median(delays_ms) if delays_ms else None,
            "captured_fraction": len(delays_ms) / len(judged) if judged else None,
            "ted_reason": None if delays_ms else beats[0]["reason"] if beats else idle,
        }

    def _df_of(self, segment: Message | None) -> Message:
        if segment is None:
            return {"df_hz": None, "fibrillating": None, "df_reason": "no segment is current"}
        sides = [self._names[index] for index in self._measure.channels()]
        values_hz = [hz for name in sides if (hz := segment["df_hz"].get(name))]
        return {
            "df_hz": segment["df_hz"].get(sides[0]),
            "fibrillating": max(values_hz) > ABOVE_HZ if values_hz else None,
            "df_reason": segment["reasons"].get(sides[0]),
        }

    def _run(self) -> None:
        pause_s = IDLE_POLL_S
        while not self._closing.wait(pause_s):
            try:
                if self.outline:
                    self.outline.catch_up()
                pause_s = PACED_POLL_S if self._follow_beats() else IDLE_POLL_S
                self._follow_segments()
            except Exception:  # a metric's fault must cost neither the recording nor a burn
                log.exception("A live metric failed")
                pause_s = SEGMENT_S

    def _follow_beats(self) -> bool:
        """Returns whether a beat's window is still open."""
        now, longest = self._measure.ring.written, round(LONGEST_CYCLE_S * self._rate_hz)
        onsets = self._measure.stimuli.between(now - CONTEXT_BEATS * longest, now)
        if not onsets or onsets[-1] <= self._judged_through:
            return False
        waiting = sum(onset > self._judged_through for onset in onsets)
        onsets = onsets[-max(CONTEXT_BEATS, waiting + REVISED_BEATS) :]
        breaks = [at for at, (a, b) in enumerate(pairwise(onsets), 1) if b - a > longest]
        onsets = onsets[max(breaks, default=0) :]
        cycle = statistics.median_low([b - a for a, b in pairwise(onsets)] or [longest])
        closed = onsets if now >= onsets[-1] + cycle else onsets[:-1]
        rested = now - self._judged_at >= BEAT_BATCH_S * self._rate_hz
        if closed and closed[-1] > self._judged_through and rested:
            revisable = sum(onset > self._judged_through for onset in closed) + REVISED_BEATS - 1
            self._judged_through, self._judged_at = closed[-1], now
            self._judge(Paced((onsets[0], now), onsets, False), closed[-revisable:])
        return True

    def _judge(self, paced: Paced, wanted: list[int]) -> None:
        beats = self._measure.ted(paced).beats
        with self.changed:
            for onset, beat in zip(paced.stimuli[-len(beats) :], beats, strict=False):
                if onset in wanted:
                    self._beats[onset] = {
                        "sample": onset,
                        "delay_ms": beat.delay_ms,
                        "captured": beat.captured if beat.judged else None,
                        "reason": beat.reason,
                    }
            while len(self._beats) > MOST_BEATS:
                del self._beats[next(iter(self._beats))]
            self._publish()

    def _follow_segments(self) -> None:
        whole = self._measure.ring.written // self._segment
        if whole <= self._next_segment:
            return
        # Whatever this thread is late for is dropped: samples come first.
        self.skipped_segments += whole - 1 - self._next_segment
        self._next_segment = whole
        start, stop = (whole - 1) * self._segment, whole * self._segment
        paced = bool(self._measure.stimuli.between(start, stop))
        segment: Message = {"sample": start, "df_hz": {}, "reasons": {}}
        for first in range(0, len(self._electrodes), CHANNELS_AT_ONCE):
            indices = self._electrodes[first : first + CHANNELS_AT_ONCE]
            found = [(None, PACED)] * len(indices) if paced else self._df(start, stop, indices)
            for index, (df_hz, reason) in zip(indices, found, strict=True):
                segment["df_hz"][self._names[index]] = df_hz
                if df_hz is None:
                    segment["reasons"][self._names[index]] = reason
        with self.changed:
            self._segments.append(segment)
            self._publish()

    def _df(
        self, start: int, stop: int, channels: list[int]
    ) -> list[tuple[float | None, str | None]]:
        ring = self._measure.ring
        counts = ring.counts(start, stop, channels)
        values = np.where(counts == ring.missing, np.nan, counts / ring.counts_per_unit[channels])
        return [(df.median_hz, df.reason) for df in dominant_frequencies(values, self._rate_hz)]

    def _publish(self) -> None:
        self.revision += 1
        self.changed.notify_all()


def _narrowed(segment: Message, channels: Sequence[str]) -> Message:
    return segment | {
        key: {name: segment[key][name] for name in channels if name in segment[key]}
        for key in ("df_hz", "reasons")
    }
