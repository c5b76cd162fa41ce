"""Measures each 2 s segment, a group of channels at a time, and sheds what there is no time for."""

import math
from array import array
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

from eprig.analysis.frequency.neighbours import REACH
from eprig.analysis.signals.checks import AnalysisError
from eprig.device.client.replies import (
    LiveActivations,
    LiveSegment,
)
from eprig.device.controller.live.activations import ActivationFollower
from eprig.device.controller.live.measurements import Measurements
from eprig.device.measure.catalogue import Lead, RhythmOptions
from eprig.device.measure.metrics import df, rhythm
from eprig.device.measure.selection import SEGMENT_S
from eprig.device.rig.rig_file import RigFile

CHANNELS_AT_ONCE = 32  # bounds the memory, and how long a beat may have to wait
MOST_SHARE = 0.5  # of a segment's own length may be spent on it
SHED = "the PC was too busy to measure it"


@dataclass(frozen=True, slots=True)
class Segment:
    """By channel index, and compact, since an hour of them is kept."""

    sample: int
    df_hz: "array[float]"  # NaN where there is a reason
    reasons: list[str | None]
    fibrillating: bool | None = None

    def describe(self, channels: Iterable[tuple[str, int]]) -> LiveSegment:
        df_hz: dict[str, float | None] = {}
        reasons = {}
        for name, index in channels:
            reason = self.reasons[index]
            df_hz[name] = None if reason or math.isnan(self.df_hz[index]) else self.df_hz[index]
            if df_hz[name] is None:
                reasons[name] = reason
        return {"sample": self.sample, "df_hz": df_hz, "reasons": reasons}


class SegmentFollower:
    """Samples come first: it never catches up on old segments, and stops while they are late."""

    def __init__(
        self, measure: Measurements, rig: RigFile, samples_are_late: Callable[[], bool]
    ) -> None:
        self.size = self.due = round(SEGMENT_S * measure.rate_hz)
        self.shed_segments = 0  # in whole or in part
        self._measure = measure
        self._samples_are_late = samples_are_late
        self._width = len(rig.channels)
        self._groups = [
            (
                indices,
                ActivationFollower(
                    measure.rate_hz, len(indices), lead, rig.profile, measure.stimuli
                ),
            )
            for lead, indices in _groups(measure, rig)
        ]
        self._rhythms = {indices[0]: df.DfFollower() for indices, _ in self._groups}
        self._recent: deque[Segment] = deque(maxlen=REACH + 1)  # whose DF may still be revised
        self._detectors = {
            index: (detector, column)
            for indices, detector in self._groups
            for column, index in enumerate(indices)
        }

    def activations(self, channel: int, since: int) -> LiveActivations:
        detector, column = self._detectors[channel]
        return detector.since(column, since)

    def follow(self, detect: bool, between_groups: Callable[[], None]) -> Segment | None:
        """The newest whole segment, if there is a new one. `detect` adds its activations."""
        ring = self._measure.ring
        if (now := ring.written) < self.due:
            return None
        stop = now - now % self.size
        start, passed_over = stop - self.size, (stop - self.due) // self.size
        self.due = stop + self.size
        # When the clock leaps over a gap, there was nothing to measure.
        if passed_over and (ring.counts(start - 1, start) != ring.missing).any():
            self.shed_segments += passed_over
        segment = Segment(start, array("d", [math.nan]) * self._width, [SHED] * self._width)
        self._recent.append(segment)
        for indices, detector in self._groups:
            if self._samples_are_late() or ring.written > now + MOST_SHARE * self.size:
                self.shed_segments += 1
                break
            self._measure_group(segment, indices, detector if detect else None)
            between_groups()
        return replace(segment, fibrillating=self._is_fibrillating(segment))

    def _is_fibrillating(self, segment: Segment) -> bool | None:
        """The verdict that a protocol would reach, on those of its channels that have a DF."""
        sides = [each for each in self._measure.channels() if not math.isnan(segment.df_hz[each])]
        if sides:
            selection = self._measure.select((segment.sample, segment.sample + self.size), sides)
            with suppress(AnalysisError):  # the rate is too low for an ECG's verdict
                return rhythm.verdict(selection, RhythmOptions()).fibrillating
        return None

    def _measure_group(
        self, segment: Segment, indices: list[int], detector: ActivationFollower | None
    ) -> None:
        selection = self._measure.select((segment.sample, segment.sample + self.size), indices)
        found = self._rhythms[indices[0]].follow(selection)
        for index, latest in zip(indices, found, strict=True):
            for kept, judged in zip(reversed(self._recent), reversed(latest), strict=False):
                kept.reasons[index] = judged.reason
                kept.df_hz[index] = math.nan if judged.df_hz is None else judged.df_hz
        if detector:
            detector.push(selection.start, selection.read())


def _groups(measure: Measurements, rig: RigFile) -> Iterator[tuple[Lead, list[int]]]:
    """The channels that `status` shows come first, so that they are the last to be shed."""
    by_lead: dict[Lead, list[int]] = {}
    for index in dict.fromkeys([*measure.channels(), *range(len(rig.channels))]):
        if index != measure.stimuli.sync:
            by_lead.setdefault(rhythm.lead_of(measure.select((0, 0), [index])), []).append(index)
    for lead, indices in by_lead.items():
        size = math.ceil(len(indices) / math.ceil(len(indices) / CHANNELS_AT_ONCE))
        for first in range(0, len(indices), size):
            yield lead, indices[first : first + size]
