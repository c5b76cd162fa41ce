"""Turns what the user named into excerpts."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from eprig.device.export import marks
from eprig.device.export.excerpt import Excerpt, safe_stem
from eprig.device.export.wfdb import STIMULUS
from eprig.device.files.options import ReadOptions
from eprig.device.files.recording import Channel, Mark, Recording
from eprig.device.measure.recorded import RecordedSignals, open_recordings, open_signals
from eprig.device.measure.selection import Choice, select
from eprig.device.store.experiment import Experiment
from eprig.hal.errors import InputError


@dataclass
class RecordingExport:
    """One recording's export: what is written, and under which name."""

    excerpt: Excerpt
    stem: str
    signals: RecordedSignals
    sync: Channel | None
    notes: list[str] = field(default_factory=list)

    @property
    def values(self) -> int:
        return self.excerpt.samples * len(self.excerpt.channels)

    def gather_marks(self) -> None:
        excerpt, recording = self.excerpt, self.excerpt.recording
        own = marks.own_marks(recording)
        found = list(own)
        signals = self.signals
        if signals.experiment:
            found += marks.logged_marks(signals.experiment, signals.first_sample, excerpt.rate_hz)
        if self.sync:
            known = {round(m.time_s * excerpt.rate_hz) for m in found if m.text == STIMULUS}
            seen = signals.stimuli(self.sync, excerpt.start, excerpt.stop)
            found += [Mark(at / excerpt.rate_hz, STIMULUS, 0.0) for at in seen if at not in known]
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


def recording_export(path: Path, options: ReadOptions, choice: Choice) -> RecordingExport:
    """A record that lies in its experiment's folder gets that experiment's events."""
    signals = open_signals(path, options)
    export = _export(signals, choice)
    export.notes += signals.experiment.warnings if signals.experiment else ()
    return export


def experiment_exports(
    experiment: Experiment, choice: Choice
) -> tuple[list[RecordingExport], list[str]]:
    """One for each recording that has samples, and the warnings about what is left out."""
    recordings, warnings = open_recordings(experiment)
    exports = []
    for each in recordings:
        if each.recording.samples:
            exports.append(_export(each, choice))
        else:
            warnings.append(f"{each.name} has no samples. It is left out.")
    return exports, warnings


def _export(signals: RecordedSignals, choice: Choice) -> RecordingExport:
    recording = signals.recording
    selection = select(signals, replace(choice, start_s=None, end_s=None))
    excerpt = Excerpt(recording, list(selection.channels), *_range(recording, choice))
    excerpt.labels = marks.labels_of(recording, signals.experiment)
    return RecordingExport(excerpt, safe_stem(recording.path.stem), signals, selection.sync)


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
