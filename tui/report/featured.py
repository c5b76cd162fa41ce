"""The few stretches whose traces, spectra and maps the report draws."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

from eprig.device.files import Channel
from eprig.device.measure.comparison import SIDES, Comparison
from eprig.device.measure.fitness import unfit_channels
from eprig.device.measure.groups import POOLED_STEPS
from eprig.device.measure.recorded import RecordedSignals
from eprig.device.measure.selection import Selection, select
from eprig.device.measure.signals import Signals
from eprig.tui.report.markup import caption

T = TypeVar("T")

MOST_LEADS = 6

_LONGEST_S = 120.0
_MOST_VALUES = 12_000_000  # all channels are read together
_LEAD_IN_S = 0.1  # shown before a train's first stimulus
_MOST_OF_A_KIND = 2
_MOST_FEATURED = 4
_MOST_SEARCHED = 12


@dataclass(eq=False)
class Featured:
    """A stretch of every channel but the sync. `when` is the side that it stands for, if any."""

    selection: Selection
    when: str = ""

    @property
    def signals(self) -> Signals:
        return self.selection.signals

    @property
    def title(self) -> str:
        name = self.signals.name
        return f"{self.when.capitalize()}: {name}" if self.when else caption(name, 48)

    @property
    def paced(self) -> bool:
        return self.selection.paced

    @cached_property
    def unfit(self) -> dict[Channel, str]:
        return unfit_channels(self.selection)

    @cached_property
    def leads(self) -> list[Channel]:
        """The fit electrograms that are measured one by one: near and far, or else a spread."""
        for roles in (("near", "far"), ("other",), ("ecg",)):
            if fit := [each for each in self.signals.having(*roles) if each not in self.unfit]:
                return spread(fit, MOST_LEADS)
        return []


def choose_featured(
    recordings: Sequence[RecordedSignals], comparison: Comparison | None
) -> list[Featured]:
    """What the comparison rests on, nearest the ablation. What that lacks is evenly spread.

    Only a stretch that the comparison used may stand for before or after. Any other could be an
    induction burst, or another rhythm.
    """
    chosen = _compared(comparison) if comparison else []
    taken = {each.signals.name for each in chosen}
    rest = [each for each in recordings if each.recording.samples and each.name not in taken]
    steady = [each for each in rest if each.step in POOLED_STEPS]
    if not (steady or chosen):
        steady = rest
    others = [
        each for signals in spread(steady, _MOST_SEARCHED) for each in _own_stretches(signals)
    ]
    kinds = {each.paced for each in others} - {each.paced for each in chosen}
    most = _MOST_FEATURED if len(kinds) == 1 and not chosen else _MOST_OF_A_KIND
    for paced in kinds:
        chosen += spread([each for each in others if each.paced == paced], most)
    order = {signals.name: index for index, signals in enumerate(recordings)}
    return sorted(chosen, key=lambda each: (order[each.signals.name], each.selection.start))


def spread(items: Sequence[T], most: int) -> list[T]:
    """At most so many, evenly spaced from the first to the last."""
    if len(items) <= most:
        return list(items)
    return [items[round(index * (len(items) - 1) / max(most - 1, 1))] for index in range(most)]


def _compared(comparison: Comparison) -> list[Featured]:
    chosen = []
    if comparison.ted.n_before or comparison.ted.n_after:
        for when, used in zip(SIDES, comparison.ted_used, strict=True):
            if train := _nearest(used.stretches, when):
                lead_in = round(_LEAD_IN_S * train.rate_hz)
                chosen.append(_featured(train.widened(lead_in, 0, train.signals.held), when))
    for when, used in zip(SIDES, comparison.df_used, strict=True):
        if stretch := _nearest(used.stretches, when):
            chosen.append(_featured(stretch, when))
    return chosen


def _nearest(stretches: Sequence[Selection], when: str) -> Selection | None:
    """The one nearest the ablation, passing over those that are under half the longest."""
    longest = max((each.samples for each in stretches), default=0)
    ample = [each for each in stretches if 2 * each.samples >= longest]
    return ample[-1 if when == "before" else 0] if ample else None


def _own_stretches(signals: RecordedSignals) -> list[Featured]:
    """A recording's opening: its pacing, if it has any, and its longest unpaced stretch."""
    opening = _featured(select(signals))
    selection = opening.selection
    unpaced = selection.unpaced() if selection.paced else []
    if not unpaced:
        return [opening]
    longest = _featured(max(unpaced, key=lambda each: each.samples))
    # One stray pulse, such as the last of the train before, makes no paced recording.
    return [opening, longest] if len(selection.stimuli) != 1 else [longest]


def _featured(stretch: Selection, when: str = "") -> Featured:
    signals = stretch.signals
    longest_s = min(_LONGEST_S, _MOST_VALUES / len(signals.channels) / signals.rate_hz)
    channels = (each for each in signals.channels if each != stretch.sync)
    return Featured(stretch.first(longest_s).of(channels), when)
