"""The live metrics: a thread that nothing waits for, and what it has found."""

import logging
import math
import statistics
import threading
from collections import deque
from collections.abc import Callable, Sequence
from itertools import islice

from eprig.analysis.pacing.patterns import conduction_pattern
from eprig.device.client.replies import (
    LiveBeat,
    LiveDf,
    LiveTed,
    LiveValues,
    MetricsHistory,
)
from eprig.device.controller.acquisition.ring import Outline
from eprig.device.controller.acquisition.sampling import HISTORY_S
from eprig.device.controller.live.beats import CONTEXT_BEATS, BeatFollower
from eprig.device.controller.live.measurements import NO_SYNC, Measurements
from eprig.device.controller.live.segments import Segment, SegmentFollower
from eprig.device.measure.selection import SEGMENT_S
from eprig.device.rig.rig_file import RigFile
from eprig.hal.safety.state import Finding

MOST_SEGMENTS = 1800
MOST_BEATS = 5000
IDLE_POLL_S = 0.5  # for the first stimulus of a train
CURRENT_FOR_S = 3.0
WANTED_FOR_S = 60.0  # activations are detected for this long after a client has asked
SHEDDING_FOR_S = 10.0  # the warning outlasts its cause, so that it is seen and logged once
OUTLINE_RUN_S = 0.025
SHEDDING = Finding(
    "metrics_shed",
    "The PC is falling behind: live metrics are being dropped, so that samples need not be.",
    "End other programs, or use fewer channels or a lower rate.",
)

log = logging.getLogger("eprig")


class LiveMetrics:
    def __init__(
        self,
        measure: Measurements,
        rig: RigFile,
        *,
        samples_are_late: Callable[[], bool],
        is_recording: Callable[[], bool],
        warn: Callable[[Finding], None],
    ) -> None:
        self.revision = 0
        self.changed = threading.Condition()
        self._measure = measure
        self._ring, self._rate_hz = measure.ring, measure.rate_hz
        self._is_recording = is_recording
        self._warn = warn
        self._names = [channel.name for channel in rig.channels]
        self._electrodes = {n: i for i, n in enumerate(self._names) if i != measure.stimuli.sync}
        self._beat_follower = BeatFollower(measure)
        self._segment_follower = SegmentFollower(measure, rig, samples_are_late)
        self._beats: dict[int, LiveBeat] = {}
        self._segments: deque[Segment] = deque(maxlen=MOST_SEGMENTS)
        self._wanted_until = self._shedding_until = -math.inf
        self.outline: Outline | None = None
        if self._ring.capacity < round(HISTORY_S * self._rate_hz):
            run = max(round(OUTLINE_RUN_S * self._rate_hz), 1)
            self.outline = Outline(self._ring, run, round(HISTORY_S * self._rate_hz / run))
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="metrics", daemon=True)

    @property
    def shed_segments(self) -> int:
        return self._segment_follower.shed_segments

    @property
    def warning(self) -> str | None:
        shedding = self._ring.written < self._shedding_until
        return f"{SHEDDING.message} {SHEDDING.remedy}" if shedding else None

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._ring.wake()
        self._thread.join(SEGMENT_S)

    def history(
        self, since: int, channels: Sequence[str] | None = None, activations: bool = False
    ) -> MetricsHistory:
        """`channels` narrows the segments and the activations to those channels."""
        names = self._electrodes if channels is None else channels
        chosen = [(name, self._electrodes[name]) for name in names if name in self._electrodes]
        with self.changed:
            revision = self.revision
            beats = [beat for sample, beat in self._beats.items() if sample >= since]
            segments = [each for each in self._segments if each.sample >= since] if names else []
        described = [each.describe(chosen) for each in segments]
        history: MetricsHistory = {"revision": revision, "beats": beats, "segments": described}
        if activations:
            self._wanted_until = self._ring.written + WANTED_FOR_S * self._rate_hz
            find = self._segment_follower.activations
            history["activations"] = {name: find(index, since) for name, index in chosen}
        return history

    def latest(self) -> LiveValues:
        """The present values. One that is no longer current is absent, with its reason."""
        recent = self._ring.written - CURRENT_FOR_S * self._rate_hz
        with self.changed:
            last = list(islice(reversed(self._beats.values()), CONTEXT_BEATS))
            segment = self._segments[-1] if self._segments else None
        beats = [beat for beat in last if beat["sample"] >= recent]
        current = segment and segment.sample + self._segment_follower.size >= recent
        return {**self._ted_of(beats), **self._df_of(segment if current else None)}

    def catch_up(self) -> None:
        """One turn of the thread's work."""
        self._follow_beats()
        if self.outline:
            self.outline.catch_up()
        shed_before = self.shed_segments
        detect = self._is_recording() or self._ring.written < self._wanted_until
        segment = self._segment_follower.follow(detect, between_groups=self._follow_beats)
        if self.shed_segments > shed_before:
            if not self.warning:
                self._warn(SHEDDING)
            self._shedding_until = self._ring.written + SHEDDING_FOR_S * self._rate_hz
        if segment:
            with self.changed:
                self._segments.append(segment)
                self._publish()

    def _ted_of(self, beats: list[LiveBeat]) -> LiveTed:
        delays_ms = [
            ms for beat in beats if beat["captured"] and (ms := beat["delay_ms"]) is not None
        ]
        judged = [beat for beat in beats if beat["captured"] is not None]
        reason: str | None = "there is no pacing"
        if beats:
            reason = beats[0]["reason"]
        elif self._measure.stimuli.sync is None:
            reason = NO_SYNC
        return {
            "ted_ms": statistics.median(delays_ms) if delays_ms else None,
            "captured_fraction": len(delays_ms) / len(judged) if judged else None,
            "ted_reason": None if delays_ms else reason,
            "ted_pattern": conduction_pattern([beat["delay_ms"] for beat in reversed(judged)]),
        }

    def _df_of(self, segment: Segment | None) -> LiveDf:
        if segment is None:
            return {"df_hz": None, "fibrillating": None, "df_reason": "no segment is current"}
        sides = [self._names[index] for index in self._measure.channels()]
        found = segment.describe((n, self._electrodes[n]) for n in sides if n in self._electrodes)
        return {
            "df_hz": found["df_hz"].get(sides[0]),
            "fibrillating": segment.fibrillating,
            "df_reason": found["reasons"].get(sides[0]),
        }

    def _run(self) -> None:
        while not self._closing.is_set():
            try:
                seen = self._ring.written
                self.catch_up()
                self._await_work(seen)
            except Exception:  # a metric's fault must cost neither the recording nor a burn
                log.exception("A live metric failed")
                self._closing.wait(SEGMENT_S)

    def _await_work(self, seen: int) -> None:
        """Each waking costs battery, so it sleeps until the sample at which there is work."""
        stimuli, segment_due = self._measure.stimuli, self._segment_follower.due
        poll = max(round(IDLE_POLL_S * self._rate_hz), 1)
        due = min(segment_due, (self._ring.written // poll + 1) * poll)
        if self._beat_follower.paced:  # a stimulus that comes early ends the window before it
            stimuli.wait(min(due, self._beat_follower.due or due), seen)
        else:
            self._ring.wait(due)

    def _follow_beats(self) -> None:
        if not (beats := self._beat_follower.follow()):
            return
        with self.changed:
            self._beats |= {beat["sample"]: beat for beat in beats}
            while len(self._beats) > MOST_BEATS:
                del self._beats[next(iter(self._beats))]
            self._publish()

    def _publish(self) -> None:
        self.revision += 1
        self.changed.notify_all()
