"""Turns what the user named into excerpts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from eprig.device.export import marks
from eprig.device.export.excerpt import Excerpt, safe_stem
from eprig.device.export.wfdb import STIMULUS
from eprig.device.files.opening import open_with
from eprig.device.files.options import ReadOptions
from eprig.device.files.recording import Channel, Recording
from eprig.device.store.experiment import Experiment, ExperimentRecording, open_experiment
from eprig.device.store.layout import MANIFEST_NAME
from eprig.hal.errors import InputError


@dataclass(frozen=True)
class Choice:
    channels: Sequence[str] = ()
    stimulus: str | None = None
    start_s: float | None = None
    end_s: float | None = None


@dataclass
class Item:
    """One recording's export. `named` tells whether the user chose its channels."""

    excerpt: Excerpt
    stem: str
    sync: Channel | None
    named: bool
    place: tuple[Experiment, ExperimentRecording] | None
    notes: list[str] = field(default_factory=list)

    @property
    def values(self) -> int:
        return self.excerpt.samples * len(self.excerpt.channels)

    def gather_marks(self) -> None:
        excerpt, recording = self.excerpt, self.excerpt.recording
        own = marks.own_marks(recording)
        found = list(own)
        if self.place:
            found += marks.logged_marks(self.place[0], self.place[1].first_sample, excerpt.rate_hz)
        if self.sync:
            known = {round(m.time_s * excerpt.rate_hz) for m in found if m.text == STIMULUS}
            seen = marks.stimulus_marks(recording, self.sync, excerpt.start, excerpt.stop)
            found += [each for each in seen if round(each.time_s * excerpt.rate_hz) not in known]
        excerpt.marks = marks.within(found, recording, excerpt.start, excerpt.stop)
        outside = len(own) - len(marks.within(own, recording, 0, recording.samples))
        if outside and excerpt.samples == recording.samples:
            excerpt.warnings.append(f"Marks outside the samples are left out: {outside}.")

    def warnings(self) -> list[str]:
        excerpt = self.excerpt
        found = list(excerpt.warnings)
        if slow := [each.name for each in excerpt.channels if each.native_rate_hz]:
            found.append(f"Written at {excerpt.rate_hz:g} Hz, though slower: {', '.join(slow)}.")
        largest: dict[str, float] = {}
        for channel, change in excerpt.rounding.items():
            largest[channel.unit] = max(largest.get(channel.unit, 0), change)
        if largest:
            sizes = " and ".join(f"{change:.2g} {unit}" for unit, change in largest.items())
            found.append(f"Values are rounded, by up to {sizes}.")
        name = excerpt.recording.path.name
        return [*self.notes, *excerpt.recording.warnings, *(f"{name}: {each}" for each in found)]

    def summary(self) -> dict[str, Any]:
        excerpt = self.excerpt
        return {
            "source": str(excerpt.recording.path),
            "start_s": excerpt.start / excerpt.rate_hz,
            "duration_s": excerpt.samples / excerpt.rate_hz,
            "samples": excerpt.samples,
            "events": len(excerpt.marks),
            "channels": [
                {"name": each.name, "unit": each.unit, "rounding": excerpt.rounding.get(each, 0.0)}
                for each in excerpt.channels
            ],
        }


def recording_item(path: Path, options: ReadOptions, choice: Choice) -> Item:
    """A record that lies in its experiment's folder gets that experiment's events."""
    recording = open_with(path, options)
    place, notes = None, []
    if (recording.path.parent / MANIFEST_NAME).is_file():
        try:
            experiment = open_experiment(recording.path.parent)
        except InputError as error:
            notes.append(f"{error.message} Its events are left out.")
        else:
            for entry in experiment.recordings:
                if entry.path.samefile(recording.path):
                    place, notes = (experiment, entry), list(experiment.warnings)
    item = _item(recording, choice, place)
    item.notes += notes
    return item


def experiment_items(experiment: Experiment, choice: Choice) -> tuple[list[Item], list[str]]:
    """Also gives the warnings about what is left out."""
    if not experiment.rate_hz > 0:
        raise InputError(f"{experiment.path} states no sample rate.", f"Restore {MANIFEST_NAME}.")
    items, warnings = [], list(experiment.warnings)
    for entry in experiment.recordings:
        try:
            recording = entry.open()
        except InputError as error:
            warnings.append(f"{error.message} It is left out.")
            continue
        if recording.samples:
            items.append(_item(recording, choice, (experiment, entry)))
        else:
            warnings.append(f"{entry.path.name} has no samples. It is left out.")
    return items, warnings


def _item(
    recording: Recording, choice: Choice, place: tuple[Experiment, ExperimentRecording] | None
) -> Item:
    named = list(dict.fromkeys(map(recording.channel, choice.channels)))
    labels = marks.labels_of(recording, place[0] if place else None)
    excerpt = Excerpt(recording, named or list(recording.channels), *_range(recording, choice))
    excerpt.labels = labels
    if choice.stimulus:
        syncs = [recording.channel(choice.stimulus)]
    elif place:
        names = [each.name for each in place[0].channels if each.role == "sync"]
        syncs = [each for each in recording.channels if each.name in names]
    else:
        syncs = [each for each in recording.channels if each.name.casefold() == "sync"]
    return Item(
        excerpt, safe_stem(recording.path.stem), next(iter(syncs), None), bool(named), place
    )


def _range(recording: Recording, choice: Choice) -> tuple[int, int]:
    def sample(time_s: float) -> int:
        return math.floor(min(time_s * recording.rate_hz, recording.samples + 1) + 0.5)

    if not recording.samples:
        raise InputError(f"{recording.path.name} has no samples.", "Name another recording.")
    start = sample(choice.start_s or 0)
    stop = recording.samples if choice.end_s is None else sample(choice.end_s)
    if not start < stop <= recording.samples:
        raise InputError(
            f"That range is empty, or not all in {recording.path.name}.",
            f"Choose --start-s before --end-s, within 0 to {recording.duration_s:.10g} s.",
        )
    return start, stop
