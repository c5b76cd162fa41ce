"""An experiment or one file as a source. Metrics are worked out when first asked for."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eprig.device.files import ReadOptions, Recording
from eprig.device.files.wfdb.record import read_header
from eprig.device.measure.burns import Burn, with_events
from eprig.device.measure.comparison import Comparison
from eprig.device.measure.recorded import RecordedSignals, open_signals, refuse_for_experiment
from eprig.device.measure.signals import unit_doubts
from eprig.device.measure.views import lesion
from eprig.device.measure.views.quality import stored_rails
from eprig.device.rig.electrodes import electrodes_of, read_electrodes
from eprig.device.rig.rig_file import parse_rig
from eprig.device.rig.stored_limits import limits_of
from eprig.device.store.experiment import Experiment, is_experiment, open_experiment
from eprig.hal.errors import InputError
from eprig.tui.console.views.sources.archive import StoredRecordings
from eprig.tui.console.views.sources.signals import SourceSignals
from eprig.tui.console.views.sources.source import (
    MOST_BURNS,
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


class StoredSource(ViewSource):
    """Stored samples, whose stimuli and beats are found a block at a time and remembered.

    `logged` gives the first sample here of each recording whose experiment may have logged pacing.
    """

    def __init__(
        self,
        archive: StoredRecordings,
        channels: Sequence[SourceChannel],
        experiment: Experiment | None = None,
        logged: Sequence[tuple[int, RecordedSignals]] = (),
    ) -> None:
        first = archive.pieces[0][1]
        super().__init__(first.rate_hz, channels)
        self.recorded_spans = [recorded for recorded, _ in archive.pieces]
        self.oldest = self.recorded_spans[0].start
        self.end = max(recorded.stop for recorded in self.recorded_spans)
        self.simulated = experiment.simulated if experiment else first.simulated
        limits = limits_of(experiment, self.end) if experiment else None
        self.limits = limits.rf if limits else None
        self._archive, self._experiment = archive, experiment
        self._logged = logged
        if logged and (origin := logged[0][1].experiment):
            self.rig_text = origin.rig_text
        self._logged_pacing: dict[int | None, list[tuple[int, int]]] = {}
        events = experiment.events if experiment else ()
        self._burns = with_events([], events, self.rate_hz)[-MOST_BURNS:]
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
                onsets = self._across_recordings().search_stimuli(*self._around(block))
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
        self._comparison = self._comparison or lesion.comparison(self._experiment, self.species)
        return self._comparison

    def logged_pacing(self) -> list[tuple[int, int]]:
        if self.sync not in self._logged_pacing:
            spans = []
            for first, signals in self._logged:
                sync = None if self.sync is None else signals.channels[self.sync]
                spans += [(first + a, first + b) for a, b in signals.logged_pacing(sync)]
            self._logged_pacing[self.sync] = spans
        return self._logged_pacing[self.sync]

    def _blocks(self, start: int, stop: int) -> list[int]:
        """The numbers of the blocks in which a span has recorded samples."""
        numbers: set[int] = set()
        for recorded in self.recorded_spans:
            first, last = max(start, recorded.start), min(stop, recorded.stop)
            if first < last:
                numbers.update(range(first // self._block, (last - 1) // self._block + 1))
        return sorted(numbers)

    def _around(self, block: int) -> tuple[int, int]:
        context = round(CONTEXT_S * self.rate_hz)
        first = max(block * self._block - context, self.oldest)
        return first, min((block + 1) * self._block + context, self.end)

    def _across_recordings(self) -> SourceSignals:
        """The signals with the time between recordings as a gap, since a block may span several."""
        return SourceSignals(self, lambda *where: self._archive.values(*where)[0])

    def _judge(self, block: int, channel: int) -> Iterator[JudgedBeat]:
        selection = self._across_recordings().select(self._around(block), [channel])
        for beat in lesion.responses(selection).beats:
            sample = round(beat.stimulus_s * self.rate_hz)
            captured = beat.captured if beat.judged else None
            yield JudgedBeat(sample, beat.delay_ms, captured, beat.reason)

    def _segments(self, channel: int) -> Iterator[tuple[int, float | None]]:
        signals, covered = SourceSignals(self), 0
        for recorded in self.recorded_spans:
            if covered < recorded.stop:
                span = max(recorded.start, covered), recorded.stop
                yield from lesion.df_trend(signals.select(span, [channel]))
                covered = recorded.stop


def open_source(path: Path, options: ReadOptions, electrodes: Path | None = None) -> StoredSource:
    """An electrode file stands in place of the positions and regions in the experiment's rig."""
    source = _open(path, options)
    source.place(electrodes)
    return source


def _open(path: Path, options: ReadOptions) -> StoredSource:
    if not is_experiment(path):
        return of_recording(open_signals(path, options))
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
    entries = {entry.path: entry for entry in experiment.recordings}
    logged = [
        (recorded.start, RecordedSignals(recording, experiment, entries[recording.path]))
        for recorded, recording in archive.pieces
    ]
    return StoredSource(archive, channels, experiment, logged)


def of_recording(signals: RecordedSignals) -> StoredSource:
    """One file, whose samples count from its own start."""
    recording = signals.recording
    if not recording.samples:
        raise InputError(f"{recording.path.name} holds no samples.")
    recorded = RecordedSpan(recording.path.name, 0, recording.samples)
    channels = _describe(recording, list(signals.roles.values()))
    return StoredSource(StoredRecordings([(recorded, recording)]), channels, logged=[(0, signals)])


def _describe(recording: Recording, roles: Sequence[str]) -> list[SourceChannel]:
    """Takes the channels' limits from the recording's beginning."""
    head = recording.read(stop=min(recording.samples, VALUES_PER_READ // len(roles)))
    channels = []
    for each, role, values in zip(recording.channels, roles, head.T, strict=True):
        largest = float(np.abs(values[np.isfinite(values)]).max(initial=0)) or 1.0
        low, high = stored_rails(values, role)
        hair = largest * 1e-6  # the scope's extremes are single precision
        channels.append(
            SourceChannel(
                recording.label(each), each.unit, largest, role, (low + hair, high - hair)
            )
        )
    return channels
