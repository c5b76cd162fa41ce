"""What may be pooled over recordings: each sample once, one pacing rate, and one rhythm."""

import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from eprig.device.measure.catalogue import DF, DfOptions, Method
from eprig.device.measure.far_field import reference_of
from eprig.device.measure.groups import RecordingGroup
from eprig.device.measure.metric import Metric
from eprig.device.measure.metrics import df
from eprig.device.measure.recorded import RecordedSignals, without_overlap
from eprig.device.measure.result import commonest
from eprig.device.measure.selection import Choice, Progress, Selection, part_of, select
from eprig.device.measure.signals import Signals, unit_doubts

_DIFFERENT_RHYTHMS = 1.5  # ratio of two stretches' DF


@dataclass(frozen=True)
class UnpacedStretch:
    selection: Selection
    df: df.DfMeasurement

    @property
    def rate_hz(self) -> float | None:
        """The median DF of the fastest channel, among those that mostly have one."""
        series = [each.values_hz for each in self.df.channels]
        most = max(map(len, series))
        usable = (each for each in series if each and 2 * len(each) >= most)
        return max(map(statistics.median, usable), default=None)


@dataclass(frozen=True)
class Rhythm:
    """The unpaced stretches whose DF is near `rate_hz`, the fastest of them, in order of time."""

    rate_hz: float
    stretches: tuple[UnpacedStretch, ...]

    def is_like(self, rate_hz: float) -> bool:
        return max(self.rate_hz, rate_hz) <= _DIFFERENT_RHYTHMS * min(self.rate_hz, rate_hz)


def channels_of(signals: Signals, metric: Metric, choice: Choice) -> Selection:
    """The channels over which a metric is pooled: those named, or else those of its roles."""
    if metric.reads_unit:
        every = select(signals, replace(choice, channels=()))
        own = [each for each in every.channels if metric.reads_unit(each.unit)]
        named = [each for each in map(signals.channel, choice.channels) if each in own]
        return every.of(named or own)
    selection = select(signals, choice, metric.roles)
    selection = selection.of(each for each in selection.channels if each != selection.sync)
    reference = reference_of(selection, choice.reference, None) if metric is DF else None
    return selection.of(each for each in selection.channels if each != reference)


def selections(
    recordings: Iterable[RecordedSignals], metric: Metric, choice: Choice
) -> list[tuple[RecordedSignals, Selection]]:
    """A metric's channels in each recording. Samples that two recordings share count once."""
    found = []
    for signals, start in without_overlap(recordings):
        selection = channels_of(signals, metric, choice)
        if selection.channels:
            found.append((signals, selection.during(start, selection.stop)))
    return found


def paced_selections(group: RecordingGroup, metric: Metric, choice: Choice) -> list[Selection]:
    """The recordings that hold stimuli, on the one channel that lies across the lesion."""
    wired = [each for each in group.recordings if _is_wired(each, metric, choice)]
    found = (selection for _, selection in selections(wired, metric, choice))
    return [each.of(each.channels[:1]) for each in found if each.stimuli]


def why_not_paced(group: RecordingGroup, metric: Metric, choice: Choice, when: str) -> str:
    if not group.recordings:
        return f"there is no recording {when}"
    if not any(_is_wired(each, metric, choice) for each in group.recordings):
        return "no far and sync channels are known; name them with --channel and --stimulus"
    return f"no steady pacing was found {when}"


def unpaced_stretches(
    group: RecordingGroup, choice: Choice, method: Method, progress: Progress
) -> list[UnpacedStretch]:
    """Each stretch that shows the heart's own rhythm, with its DF."""
    # A pacing step is all paced, and must not hide what a recording beside it holds.
    recordings = [each for each in group.recordings if each.step != "pace"]
    found = [part for _, each in selections(recordings, DF, choice) for part in each.unpaced()]
    stretches, options = [], DfOptions(method=method, reference=choice.reference)
    for index, each in enumerate(found):
        watched = replace(each, progress=part_of(progress, index, len(found)))
        stretches.append(UnpacedStretch(each, df.measure(watched, options)))
    return stretches


def rhythms(stretches: Sequence[UnpacedStretch]) -> list[Rhythm]:
    """Sort stretches into rhythms, the fastest first. One with no DF belongs to none.

    Pooling sinus rhythm with fibrillation would give a variance that neither has.
    """
    left = [(rate_hz, each) for each in stretches if (rate_hz := each.rate_hz)]
    found = []
    while left:
        rhythm = Rhythm(max(rate_hz for rate_hz, _ in left), ())
        alike = tuple(each for rate_hz, each in left if rhythm.is_like(rate_hz))
        left = [(rate_hz, each) for rate_hz, each in left if not rhythm.is_like(rate_hz)]
        found.append(replace(rhythm, stretches=alike))
    return found


def rhythm_doubts(kept: Rhythm, found: Sequence[Rhythm], when: str) -> list[str]:
    """What was left out so that one rhythm remains, and what is doubtful in the rest."""
    doubts = []
    for other in (each for each in found if each is not kept):
        names = dict.fromkeys(each.selection.signals.name for each in other.stretches)
        doubts.append(
            f"The recordings {when} hold different rhythms. That near {kept.rate_hz:.1f} Hz is "
            f"used, and that near {other.rate_hz:.1f} Hz ({', '.join(names)}) is left out."
        )
    for stretch in kept.stretches:
        doubts += [f"DF: {doubt}." for doubt in stretch.df.doubts]
        doubts += unit_doubts(stretch.selection.channels)
        doubts += [
            f"DF {when} leaves out {channel.name}: {channel.reason}."
            for channel in stretch.df.channels
            if not channel.values_hz
        ]
    return doubts


def why_no_rhythm(stretches: Sequence[UnpacedStretch], when: str) -> str:
    if not stretches:
        return f"there is no unpaced recording {when}"
    reason = commonest(channel.reason for each in stretches for channel in each.df.channels)
    return f"no segment {when} has a DF ({reason})"


def _is_wired(signals: RecordedSignals, metric: Metric, choice: Choice) -> bool:
    """Whether it is known which channel shows the stimuli, and which the responses."""
    has_channel = choice.channels or signals.having(*metric.roles) or not metric.needs_roles
    return bool(has_channel and (choice.stimulus or signals.having("sync")))
