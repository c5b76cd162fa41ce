"""Signals from a file, with the roles and the place in time that its experiment gives it."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from eprig.analysis.signals.checks import Floats
from eprig.device.files import Channel, ReadOptions, Recording, open_with
from eprig.device.measure.burns import number
from eprig.device.measure.signals import Signals, Span, role_by_name
from eprig.device.rig.electrodes import Electrode, electrodes_of
from eprig.device.rig.rig_file import RigFile, parse_rig
from eprig.device.rig.species import stored_profile
from eprig.device.store.experiment import Experiment, ExperimentRecording, open_experiment
from eprig.device.store.layout import MANIFEST_NAME
from eprig.hal.errors import InputError

_DAQ_LAG_S = 0.25


class RecordedSignals(Signals):
    """One recording. Its samples count from its own start, which is `first_sample` on the clock."""

    def __init__(
        self,
        recording: Recording,
        experiment: Experiment | None = None,
        entry: ExperimentRecording | None = None,
    ) -> None:
        if experiment:
            stated = {each.name: each.role for each in experiment.channels}
            roles = [stated.get(each.name, "other") for each in recording.channels]
        else:
            roles = [role_by_name(each.name) for each in recording.channels]
        super().__init__(recording.path.name, recording.rate_hz, recording.channels, roles)
        if experiment:
            self.profile = stored_profile(experiment.rig_text)
        self.recording = recording
        self.experiment = experiment
        self.entry = entry
        self.first_sample = entry.first_sample if entry else 0
        self.step = entry.step if entry else "record"

    @property
    def held(self) -> Span:
        return 0, self.recording.samples

    @property
    def start_s(self) -> float:
        """Where the recording begins on its experiment's clock."""
        return self.first_sample / self.rate_hz

    def read(self, channels: Sequence[Channel], start: int, stop: int) -> Floats:
        return self.recording.read(channels, start, stop)

    def channel(self, name: str) -> Channel:
        return self.recording.channel(name)

    def label(self, channel: Channel) -> str:
        return self.recording.label(channel)

    def logged_pacing(self, sync: Channel | None) -> list[Span]:
        if self.step == "pace":
            return [self.held]
        # A stimulus channel times pacing exactly, so the log is asked only where there is none.
        if sync or not (self.experiment and self.entry):
            return []
        trains = logged_spans(self.experiment, "train_started", "train_ended")
        return [(start - self.first_sample, stop - self.first_sample) for start, stop in trains]

    def electrodes(self) -> Sequence[Electrode] | None:
        return electrodes_of(self.recording) if self.experiment else None

    def rig(self) -> RigFile | None:
        try:
            return parse_rig(self.experiment.rig_text, "its rig file") if self.experiment else None
        except InputError:
            return None


def open_signals(path: Path, options: ReadOptions | None = None) -> RecordedSignals:
    """Open one recording. If it lies in its experiment's folder, it gets the rig's roles."""
    recording = open_with(path, options or ReadOptions())
    if not (recording.path.parent / MANIFEST_NAME).is_file():
        return RecordedSignals(recording)
    try:
        experiment = open_experiment(recording.path.parent)
    except InputError as error:
        recording.warnings.append(f"{error.message} The channels' roles and events are unknown.")
        return RecordedSignals(recording)
    for entry in experiment.recordings:
        if entry.path.samefile(recording.path):
            return RecordedSignals(recording, experiment, entry)
    return RecordedSignals(recording)


def open_recordings(
    experiment: Experiment, entries: Iterable[ExperimentRecording] | None = None
) -> tuple[list[RecordedSignals], list[str]]:
    """Open an experiment's recordings, or some of them. Also gives what could not be read."""
    if not experiment.rate_hz > 0:
        raise InputError(f"{experiment.path} states no sample rate.", f"Restore {MANIFEST_NAME}.")
    opened, warnings = [], list(experiment.warnings)
    for entry in experiment.recordings if entries is None else entries:
        try:
            opened.append(RecordedSignals(entry.open(), experiment, entry))
        except InputError as error:
            warnings.append(f"{error.message} It is left out.")
    return opened, warnings


def without_overlap(recordings: Iterable[RecordedSignals]) -> Iterator[tuple[RecordedSignals, int]]:
    """Each recording of one experiment, with its first sample that no earlier one also holds."""
    covered = 0
    for each in sorted(recordings, key=lambda each: (each.first_sample, -each.recording.samples)):
        start = max(covered - each.first_sample, 0)
        if start < each.recording.samples:
            yield each, start
            covered = each.first_sample + each.recording.samples


def logged_spans(experiment: Experiment, opening: str, closing: str) -> list[Span]:
    """When an output was on. One whose end was never logged is taken to have run as planned."""
    spans: list[Span] = []
    for event in experiment.events:
        if event["kind"] == opening:
            planned = round((number(event, "duration_s") or 0) * experiment.rate_hz)
            spans.append((event["sample"], event["sample"] + planned))
        elif event["kind"] == closing and spans:
            spans[-1] = (spans[-1][0], _end(spans[-1][0], event["sample"], experiment))
    return spans


def refuse_for_experiment(options: ReadOptions, experiment: Experiment) -> None:
    """Refuse file options, since an experiment states all of that. A rate that agrees is let by."""
    options.refuse(experiment.path.name, *replace(options, rate_hz=None).given())
    rate_hz = options.rate_hz
    if rate_hz is not None and not math.isclose(rate_hz, experiment.rate_hz, rel_tol=1e-6):
        raise InputError(
            f"{experiment.path} states a rate of {experiment.rate_hz:.10g} Hz.",
            "Leave out --rate-hz.",
        )


def _end(start: int, logged: int, experiment: Experiment) -> int:
    """The next recording opens at the last block received, a little behind the events' clock."""
    earliest = max(start, logged - _DAQ_LAG_S * experiment.rate_hz)
    opened = (each.first_sample for each in experiment.recordings)
    return min((first for first in opened if earliest < first < logged), default=logged)
