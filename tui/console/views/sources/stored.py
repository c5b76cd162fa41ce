"""An experiment or one file as a source. Metrics are worked out when first asked for."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eprig.analysis import AnalysisError, dominant_frequency, find_stimuli, stimulus_delay
from eprig.analysis.signals.quality import find_rails
from eprig.device.files import ReadOptions, Recording, open_with
from eprig.device.files.units import usual_spelling
from eprig.device.files.wfdb.record import read_header
from eprig.device.measure.burns import Burn, with_events
from eprig.device.measure.comparison import Comparison
from eprig.device.measure.recorded import refuse_for_experiment
from eprig.device.measure.signals import role_by_name, unit_doubts
from eprig.device.rig.electrodes import electrodes_of, read_electrodes
from eprig.device.rig.rig_file import parse_rig
from eprig.device.rig.stored_limits import limits_of
from eprig.device.store.experiment import Experiment, is_experiment, open_experiment
from eprig.hal.errors import InputError
from eprig.tui.console.views.sources.archive import StoredRecordings, compare
from eprig.tui.console.views.sources.source import (
    MOST_BURNS,
    SEGMENT_S,
    VALUES_PER_READ,
    Buckets,
    JudgedBeat,
    NotHeld,
    RecordedSpan,
    SourceChannel,
    ViewSource,
)

BLOCK_S = 60
CONTEXT_S = 10
LONGEST_CYCLE_S = 2.2
SEGMENTS_PER_READ = 30


class StoredSource(ViewSource):
    def __init__(
        self,
        archive: StoredRecordings,
        channels: Sequence[SourceChannel],
        experiment: Experiment | None = None,
    ) -> None:
        first = archive.pieces[0][1]
        super().__init__(first.rate_hz, channels)
        self.recorded_spans = [recorded for recorded, _ in archive.pieces]
        self.oldest, self.end = (
            self.recorded_spans[0].start,
            max(recorded.stop for recorded in self.recorded_spans),
        )
        self.simulated = experiment.simulated if experiment else first.simulated
        limits = limits_of(experiment) if experiment else None
        self.limits = limits.rf if limits else None
        self._archive, self._experiment = archive, experiment
        logged = experiment.events if experiment else ()
        self._burns = with_events([], logged, self.rate_hz)[-MOST_BURNS:]
        self._block = math.ceil(BLOCK_S * self.rate_hz)
        self._stimuli: dict[tuple[int, int], list[int]] = {}
        self._beats: dict[tuple[int | None, int, int], list[JudgedBeat]] = {}
        self._rhythms: dict[tuple[int | None, int], dict[int, float | None]] = {}
        self._comparison: Comparison | str | None = None
        self.update()

    def place(self, file: Path | None) -> None:
        """Gives the channels their positions and regions."""
        found = read_electrodes(file) if file else electrodes_of(self._archive.pieces[0][1]) or ()
        by_name = {each.name.casefold(): each for each in found}
        if file and not any(each.name.casefold() in by_name for each in self.channels):
            raise InputError(
                f"{file.name} names none of these channels.",
                "Name the electrodes as the recording does; `eprig info` lists its channels.",
            )
        self.placed_by_file = file is not None
        if found and not file:  # so the rig file can be read
            text = open_experiment(self._archive.pieces[0][1].path.parent).rig_text
            self.torso_rig = text if parse_rig(text, "its rig file").torso else None
        self.channels = tuple(
            replace(each, region=electrode.region, position_mm=electrode.position_mm)
            if (electrode := by_name.get(each.name.casefold()))
            else each
            for each in self.channels
        )

    def update(self) -> None:
        found = [text for _, recording in self._archive.pieces for text in recording.warnings]
        stored = zip(self._archive.pieces[0][1].channels, self.channels, strict=True)
        units = unit_doubts(each for each, shown in stored if not shown.is_sync)
        self.warnings = [*self._archive.left_out, *found, *units]

    def read(self, start: int, count: int, bucket: int, channels: Sequence[int]) -> Buckets:
        found = self._archive.read(start, count, bucket, channels)
        onsets = self.stimuli(start, start + count * bucket)
        found.stimulated[[(onset - start) // bucket for onset in onsets]] = True
        return found

    def values(self, start: int, stop: int, channels: Sequence[int]) -> NDArray[np.float64]:
        values, held = self._archive.values(start, stop, channels)
        if not held.all():
            raise NotHeld
        return values

    def stimuli(self, start: int, stop: int) -> list[int]:
        if (sync := self.sync) is None:
            return []
        found = []
        for block in self._blocks(start, stop):
            if (sync, block) not in self._stimuli:
                first, signal = self._around(block, sync)
                signal = signal * _stimulus_scale(self.channels[sync])
                onsets = (find_stimuli(signal, self.rate_hz) + first).tolist()
                self._stimuli[sync, block] = [n for n in onsets if n // self._block == block]
            found += self._stimuli[sync, block]
        return [onset for onset in found if start <= onset < stop]

    def beats(self, start: int, stop: int, channel: int) -> list[JudgedBeat]:
        found = []
        for block in self._blocks(start, stop) if self.sync is not None else ():
            if (key := (self.sync, channel, block)) not in self._beats:
                judged = self._judge(block, channel)
                self._beats[key] = [b for b in judged if b.sample // self._block == block]
            found += self._beats[key]
        return [beat for beat in found if start <= beat.sample < stop]

    def rhythm(self, channel: int) -> dict[int, float | None]:
        if (key := (self.sync, channel)) not in self._rhythms:
            self._rhythms[key] = dict(self._segments(channel))
        return self._rhythms[key]

    def burns(self) -> list[Burn]:
        return self._burns

    def comparison(self) -> Comparison | str:
        if self._experiment is None:
            return "One file has no before and after; `eprig compare` takes two."
        self._comparison = self._comparison or compare(self._experiment)
        return self._comparison

    def _blocks(self, start: int, stop: int) -> list[int]:
        spans = (
            (max(start, recorded.start), min(stop, recorded.stop))
            for recorded in self.recorded_spans
        )
        size = self._block
        return sorted({n for a, b in spans if a < b for n in range(a // size, (b - 1) // size + 1)})

    def _around(self, block: int, channel: int) -> tuple[int, NDArray[np.float64]]:
        context = round(CONTEXT_S * self.rate_hz)
        first = max(block * self._block - context, self.oldest)
        stop = min((block + 1) * self._block + context, self.end)
        return first, self._archive.values(first, stop, [channel])[0][:, 0]

    def _judge(self, block: int, channel: int) -> Iterator[JudgedBeat]:
        first, signal = self._around(block, channel)
        signal = signal * self.channels[channel].mv_per_unit
        onsets = np.array(self.stimuli(first, first + signal.size), int) - first
        starts = _train_starts(onsets.tolist(), LONGEST_CYCLE_S * self.rate_hz)
        for begin, end in pairwise([*starts, len(onsets)]):
            until = onsets[end] if end < len(onsets) else None
            beats = stimulus_delay(signal[:until], onsets[begin:end], self.rate_hz).beats
            for onset, beat in zip(onsets[begin:end].tolist(), beats, strict=True):
                captured = beat.captured if beat.judged else None
                yield JudgedBeat(first + onset, beat.delay_ms, captured, beat.reason)

    def _segments(self, channel: int) -> Iterator[tuple[int, float | None]]:
        size, covered = max(round(SEGMENT_S * self.rate_hz), 1), 0
        for recorded in self.recorded_spans:
            for first in range(
                max(recorded.start, covered), recorded.stop, size * SEGMENTS_PER_READ
            ):
                stop = min(first + size * SEGMENTS_PER_READ, recorded.stop)
                signal = self.values(first, stop, [channel])[:, 0]
                paced = {(onset - first) // size for onset in self.stimuli(first, stop)}
                with suppress(AnalysisError):  # the spectrum's panel gives the reason
                    in_mv = signal * self.channels[channel].mv_per_unit
                    for n, segment in enumerate(dominant_frequency(in_mv, self.rate_hz).segments):
                        yield first + n * size, None if n in paced else segment.df_hz
            covered = max(covered, recorded.stop)


def open_source(path: Path, options: ReadOptions, electrodes: Path | None = None) -> StoredSource:
    """An electrode file stands in place of the positions and regions in the experiment's rig."""
    source = _open(path, options)
    source.place(electrodes)
    return source


def _open(path: Path, options: ReadOptions) -> StoredSource:
    if not is_experiment(path):
        return of_recording(open_with(path, options))
    experiment = open_experiment(path)
    refuse_for_experiment(options, experiment)
    archive = StoredRecordings.of(experiment)
    if not archive.pieces:
        remedy = " ".join(archive.left_out) or "`eprig info` shows what it does hold."
        raise InputError(f"{experiment.path} holds no recording to show.", remedy)
    first = archive.pieces[0][1]
    channels = _describe(first, [each.role for each in experiment.channels])
    for index, signal in enumerate(read_header(first.path).signals):
        # Format 32 holds converters of several widths, so there the samples must tell.
        if signal.format == 16:
            each, full_scale = channels[index], 32767 / signal.counts_per_unit
            channels[index] = SourceChannel.of_converter(
                each.name, each.unit, full_scale, each.role
            )
    return StoredSource(archive, channels, experiment)


def of_recording(recording: Recording) -> StoredSource:
    if not recording.samples:
        raise InputError(f"{recording.path.name} holds no samples.")
    names = [each.name.casefold() for each in recording.channels]
    roles = [name if name in ("near", "far", "sync", "ventricular") else "other" for name in names]
    recorded = RecordedSpan(recording.path.name, 0, recording.samples)
    return StoredSource(StoredRecordings([(recorded, recording)]), _describe(recording, roles))


def _describe(recording: Recording, roles: Sequence[str]) -> list[SourceChannel]:
    """Takes the channels' limits from the recording's beginning."""
    head = recording.read(stop=min(recording.samples, VALUES_PER_READ // len(roles)))
    channels = []
    for each, role, values in zip(recording.channels, roles, head.T, strict=True):
        largest = float(np.abs(values[np.isfinite(values)]).max(initial=0)) or 1.0
        low, high = (-math.inf, math.inf) if role == "sync" else find_rails(values)
        hair = largest * 1e-6  # the scope's extremes are single precision
        channels.append(
            SourceChannel(
                recording.label(each), each.unit, largest, role, (low + hair, high - hair)
            )
        )
    return channels


def _stimulus_scale(channel: SourceChannel) -> float:
    """As for the commands, a sync line stays in volts, so that pick-up never counts as pacing."""
    is_line = channel.is_sync or role_by_name(channel.name) == "sync"
    return 1.0 if is_line and usual_spelling(channel.unit) == "V" else channel.mv_per_unit


def _train_starts(onsets: list[int], longest: float) -> list[int]:
    """A train ends at a pause, or where a new rate holds; an extrastimulus stays with its drive."""
    cycles, starts = np.diff(onsets).tolist(), [0] if onsets else []

    def same(a: int, b: int) -> bool:
        return math.isclose(cycles[a], cycles[b], rel_tol=0.02, abs_tol=2)

    for n in range(1, len(onsets)):
        steady = starts[-1] < n - 1 and n + 1 < len(cycles) and same(n, n + 1)
        if cycles[n - 1] > longest or (steady and not same(n, starts[-1])):
            starts.append(n)
    return starts
