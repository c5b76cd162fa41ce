"""Chooses the recordings and channels that stand for before and after ablation."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from eprig.device.files import Channel, ReadOptions, Recording, open_with
from eprig.device.store.experiment import (
    Event,
    Experiment,
    ExperimentRecording,
    is_experiment,
    open_experiment,
)
from eprig.device.store.layout import MANIFEST_NAME
from eprig.hal.errors import InputError

When = Literal["before", "after"]
Span = tuple[int, int]

_DAQ_LAG_S = 0.25


@dataclass(frozen=True)
class ChannelChoice:
    """What the user named, in place of the channels' roles. TED uses the first channel."""

    channels: Sequence[str] = ()
    stimulus: str | None = None


@dataclass(frozen=True)
class Source:
    """A recording, its place on the sample clock, and the channels to measure in it."""

    recording: Recording
    first_sample: int
    known_paced: bool
    sync: Channel | None
    delay_channel: Channel | None
    rhythm_channels: tuple[Channel, ...]


@dataclass
class Side:
    sources: list[Source] = field(default_factory=list)
    experiment: Experiment | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def simulated(self) -> bool:
        return bool(self.experiment and self.experiment.simulated) or any(
            source.recording.simulated for source in self.sources
        )

    @property
    def replay(self) -> str | None:
        if self.experiment:
            return self.experiment.replay
        return next(filter(None, (each.recording.replay for each in self.sources)), None)


def split_experiment(experiment: Experiment, choice: ChannelChoice) -> tuple[Side, Side]:
    """By label if both labels are used; otherwise around the burns."""
    labelled = bool(_labelled(experiment, "before") and _labelled(experiment, "after"))
    burns = _burns(experiment)
    if not labelled and not burns:
        raise InputError(
            f"{experiment.path} has no burn, and no recordings labelled both before and after.",
            "Name two recordings instead: eprig compare BEFORE AFTER.",
        )
    before = _experiment_side(experiment, "before", labelled, choice)
    after = _experiment_side(experiment, "after", labelled, choice)
    if labelled and before.sources and after.sources:
        last_before = max(source.first_sample for source in before.sources)
        first_after = min(source.first_sample for source in after.sources)
        if not any(last_before <= start <= first_after for start, _ in burns):
            after.warnings.append("No burn is logged between the recordings before and after.")
    return before, after


def open_side(path: Path, when: When, choice: ChannelChoice, options: ReadOptions) -> Side:
    """One recording, or the part of an experiment that is `when`; with no burn, all of it."""
    if is_experiment(path):
        experiment = open_experiment(path)
        return _experiment_side(experiment, when, bool(_labelled(experiment, when)), choice)
    recording = open_with(path, options)
    side = Side()
    roles = [channel.name.casefold() for channel in recording.channels]
    if (recording.path.parent / MANIFEST_NAME).is_file():
        try:
            roles = _roles(open_experiment(recording.path.parent), recording)
        except InputError as error:
            side.warnings.append(f"{error.message} The channels' roles are unknown.")
    side.sources.append(_source(recording, roles, choice))
    return side


def labelled_side(experiment: Experiment, labels: Collection[str], choice: ChannelChoice) -> Side:
    """The recordings whose `group_label` is one of these."""
    entries = [each for each in experiment.recordings if group_label(each.label) in labels]
    return _side_of(experiment, entries, None, choice)


def group_label(label: str) -> str:
    """Labels that differ only in letter case or spacing mean the same."""
    return " ".join(label.split()).casefold()


def _experiment_side(
    experiment: Experiment, when: When, by_label: bool, choice: ChannelChoice
) -> Side:
    if by_label:
        return labelled_side(experiment, [when], choice)
    return _side_of(experiment, experiment.recordings, when, choice)


def _side_of(
    experiment: Experiment,
    entries: Sequence[ExperimentRecording],
    when: When | None,
    choice: ChannelChoice,
) -> Side:
    """With `when`, only the entries on that side of the burns."""
    side = Side(experiment=experiment, warnings=list(experiment.warnings))
    burns, trains = _burns(experiment), _spans(experiment, "train_started", "train_ended")
    for entry in entries:
        if entry.step not in ("record", "pace"):
            continue
        try:
            recording = entry.open()
        except InputError as error:
            side.warnings.append(f"{error.message} It is left out.")
            continue
        start, stop = entry.first_sample, entry.first_sample + recording.samples
        if _overlaps((start, stop), burns):
            side.warnings.append(f"{entry.path.name} overlaps a burn, and is left out.")
            continue
        if burns and when:
            outside = stop <= burns[0][0] if when == "before" else start >= burns[-1][1]
            if not outside:
                continue
        roles = _roles(experiment, recording)
        # The sync channel times pacing exactly, so the log is asked only where there is none.
        logged_pacing = "sync" not in roles and _overlaps((start, stop), trains)
        paced = entry.step == "pace" or logged_pacing
        side.sources.append(_source(recording, roles, choice, start, known_paced=paced))
    return side


def _roles(experiment: Experiment, recording: Recording) -> list[str]:
    by_name = {channel.name: channel.role for channel in experiment.channels}
    return [by_name.get(channel.name, "other") for channel in recording.channels]


def _source(
    recording: Recording,
    roles: list[str],
    choice: ChannelChoice,
    first_sample: int = 0,
    *,
    known_paced: bool = False,
) -> Source:
    def having(*wanted: str) -> list[Channel]:
        return [each for each in recording.channels if roles[each.number - 1] in wanted]

    named = list(dict.fromkeys(map(recording.channel, choice.channels)))
    syncs = [recording.channel(choice.stimulus)] if choice.stimulus else having("sync")
    rhythm = named or having("near", "far") or [c for c in recording.channels if c not in syncs]
    return Source(
        recording,
        first_sample,
        known_paced,
        sync=next(iter(syncs), None),
        delay_channel=next(iter(named or having("far")), None),
        rhythm_channels=tuple(rhythm),
    )


def _labelled(experiment: Experiment, when: When) -> list[ExperimentRecording]:
    return [each for each in experiment.recordings if group_label(each.label) == when]


def _burns(experiment: Experiment) -> list[Span]:
    return _spans(experiment, "rf_started", "rf_ended")


def _spans(experiment: Experiment, opening: str, closing: str) -> list[Span]:
    """An output whose end was never logged is taken to have run for its planned time."""
    spans: list[Span] = []
    for event in experiment.events:
        if event["kind"] == opening:
            spans.append((event["sample"], event["sample"] + _planned_samples(event, experiment)))
        elif event["kind"] == closing and spans:
            spans[-1] = (spans[-1][0], _end(spans[-1][0], event["sample"], experiment))
    return spans


def _end(start: int, logged: int, experiment: Experiment) -> int:
    """The next recording opens at the last block received, a little behind the events' clock."""
    earliest = max(start, logged - _DAQ_LAG_S * experiment.rate_hz)
    opened = (each.first_sample for each in experiment.recordings)
    return min((first for first in opened if earliest < first < logged), default=logged)


def _planned_samples(event: Event, experiment: Experiment) -> int:
    return round((event.get("duration_s") or 0) * experiment.rate_hz)


def _overlaps(span: Span, others: list[Span]) -> bool:
    return any(start < span[1] and span[0] < stop for start, stop in others)
