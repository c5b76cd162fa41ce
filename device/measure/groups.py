"""Which recordings belong together: before and after ablation, or under one label."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from eprig.device.files import ReadOptions
from eprig.device.measure.recorded import (
    RecordedSignals,
    logged_spans,
    open_recordings,
    open_signals,
)
from eprig.device.measure.signals import Span
from eprig.device.store.experiment import (
    Experiment,
    ExperimentRecording,
    is_experiment,
    open_experiment,
)
from eprig.hal.errors import InputError

When = Literal["before", "after"]

POOLED_STEPS = ("record", "pace")  # the others provoke the heart, or burn it


@dataclass(frozen=True)
class RecordingGroup:
    """Recordings on one clock whose results are pooled, and what had to be left out."""

    recordings: tuple[RecordedSignals, ...]
    experiment: Experiment | None = None
    left_out: tuple[str, ...] = ()

    @property
    def warnings(self) -> list[str]:
        """Reading finds damage, so look at these after measuring."""
        damage = (text for each in self.recordings for text in each.recording.warnings)
        return [*self.left_out, *damage]

    @property
    def simulated(self) -> bool:
        stated = self.experiment is not None and self.experiment.simulated
        return stated or any(each.recording.simulated for each in self.recordings)

    @property
    def replay(self) -> str | None:
        if self.experiment:
            return self.experiment.replay
        return next(filter(None, (each.recording.replay for each in self.recordings)), None)


def before_and_after(experiment: Experiment) -> tuple[RecordingGroup, RecordingGroup]:
    """Each side is the recordings of its label or, with no such label, all beyond the burns."""
    burns = _burns(experiment)
    if not (burns or (_labelled(experiment, "before") and _labelled(experiment, "after"))):
        raise InputError(
            f"{experiment.path} has no burn, and no recordings labelled both before and after.",
            "Name two recordings instead: eprig compare BEFORE AFTER.",
        )
    before, after = _side(experiment, "before"), _side(experiment, "after")
    if before.recordings and after.recordings:
        last_before = max(each.first_sample for each in before.recordings)
        first_after = min(each.first_sample for each in after.recordings)
        if not any(last_before <= start <= first_after for start, _ in burns):
            warning = "No burn is logged between the recordings before and after."
            after = replace(after, left_out=(*after.left_out, warning))
    return before, after


def open_side(path: Path, when: When, options: ReadOptions) -> RecordingGroup:
    """One recording, or the part of an experiment that is `when`; with no burn, all of it."""
    if is_experiment(path):
        return _side(open_experiment(path), when)
    return RecordingGroup((open_signals(path, options),))


def labelled_group(experiment: Experiment, labels: Collection[str]) -> RecordingGroup:
    """The recordings whose `group_label` is one of these."""
    entries = [each for each in experiment.recordings if group_label(each.label) in labels]
    return _group(experiment, entries, None)


def group_label(label: str) -> str:
    """Labels that differ only in letter case or spacing mean the same."""
    return " ".join(label.split()).casefold()


def _side(experiment: Experiment, when: When) -> RecordingGroup:
    if _labelled(experiment, when):
        return labelled_group(experiment, [when])
    if not _burns(experiment):
        return _group(experiment, experiment.recordings, None)
    other = "after" if when == "before" else "before"
    entries = [each for each in experiment.recordings if group_label(each.label) != other]
    return _group(experiment, entries, when)


def _group(
    experiment: Experiment, entries: Sequence[ExperimentRecording], when: When | None
) -> RecordingGroup:
    """With `when`, only the entries on that side of all the burns."""
    opened, left_out = open_recordings(experiment, (e for e in entries if e.step in POOLED_STEPS))
    burns, kept = _burns(experiment), []
    for each in opened:
        start, stop = each.first_sample, each.first_sample + each.recording.samples
        if any(first < stop and start < last for first, last in burns):
            left_out.append(f"{each.name} overlaps a burn, and is left out.")
        elif when is None or (stop <= burns[0][0] if when == "before" else start >= burns[-1][1]):
            kept.append(each)
    return RecordingGroup(tuple(kept), experiment, tuple(left_out))


def _labelled(experiment: Experiment, when: When) -> bool:
    pooled = (each for each in experiment.recordings if each.step in POOLED_STEPS)
    return any(group_label(each.label) == when for each in pooled)


def _burns(experiment: Experiment) -> list[Span]:
    return logged_spans(experiment, "rf_started", "rf_ended")
