"""The stretch after each stimulus in which its response is sought."""

import math
import statistics
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eprig.analysis.signals import checks
from eprig.analysis.signals.checks import Floats

NO_ROOM = "the next stimulus leaves no time to search"
CUT_SHORT = "the recording ends too soon after the stimulus"
FEWEST_SAMPLES = 8  # in a search window, after decimation

_PREMATURE_SHARE = 0.95  # of the usual cycle: a stimulus that comes sooner is premature
_PAUSE_SHARE = 1.5  # of the usual cycle: a longer gap is a pause
_RAIL_BAND = 0.04  # of the distance to the baseline: noise that enters after the amplifier


@dataclass(frozen=True, eq=False)
class SearchWindow:
    """The search window of one beat, decimated."""

    samples: Floats
    start_ms: float
    step_ms: float

    @property
    def length_ms(self) -> float:
        return (self.samples.size - 1) * self.step_ms

    def slope_time_ms(self, position: float) -> float:
        """The time of a slope sample, which lies halfway between two signal samples."""
        return self.start_ms + (position + 0.5) * self.step_ms

    def slope_position(self, time_ms: float) -> float:
        """The inverse of `slope_time_ms`."""
        return (time_ms - self.start_ms) / self.step_ms - 0.5


@dataclass(frozen=True, eq=False)
class PacedSignal:
    """A signal, its stimuli, and how windows are cut from it. Counts are in samples."""

    samples: Floats
    onsets: list[int]
    per_ms: float
    blank: int
    margin: int
    longest: int
    factor: int  # of decimation
    max_clipped_fraction: float

    @cached_property
    def gaps(self) -> list[int]:
        """From each stimulus to the next."""
        return [int(gap) for gap in np.diff(self.onsets)]

    @cached_property
    def cycle(self) -> int:
        return statistics.median_low(self.gaps) if self.gaps else self.longest

    @property
    def premature(self) -> frozenset[int]:
        soonest = _PREMATURE_SHARE * self.cycle
        return frozenset(beat for beat, gap in enumerate(self.gaps, 1) if gap < soonest)

    @cached_property
    def trains(self) -> list[range]:
        """The beats between pauses."""
        pause = _PAUSE_SHARE * self.cycle
        starts = [0, *(beat for beat, gap in enumerate(self.gaps, 1) if gap >= pause)]
        return list(map(range, starts, [*starts[1:], len(self.onsets)]))

    def stops(self, *, through_pauses: bool) -> list[int]:
        """Where each beat's window ends, which may be beyond the recording."""
        lengths = [*self.gaps, self.cycle]
        if not through_pauses:
            # What comes in a pause, or after an unseen stimulus, is no response to this one.
            for train in self.trains:
                lengths[train[-1]] = self.cycle
        return [
            onset + min(length - self.margin, self.longest)
            for onset, length in zip(self.onsets, lengths, strict=True)
        ]

    def window(self, onset: int, stop: int, *, skip_rail: bool) -> SearchWindow | str:
        """The window after a stimulus, or the reason that there is none."""
        stretch = self.samples[onset + self.blank : max(stop, 0)]
        skipped = saturated_start(stretch, self.factor) if skip_rail else 0
        if stretch.size - skipped < FEWEST_SAMPLES * self.factor:
            if skipped:
                return checks.CLIPPED
            return CUT_SHORT if stop > self.samples.size else NO_ROOM
        if defect := checks.defect(stretch[skipped:], self.max_clipped_fraction):
            return defect
        return self.decimated(stretch[skipped:], self.blank + skipped)

    def decimated(self, stretch: Floats, start: int) -> SearchWindow:
        """Decimate by block means, which unlike a longer filter cannot reach the artefacts."""
        factor = self.factor
        if factor > 1:
            blocks = stretch[: stretch.size // factor * factor].reshape(-1, factor)
            stretch = blocks @ np.full(factor, 1 / factor)
        return SearchWindow(stretch, (start + (factor - 1) / 2) / self.per_ms, factor / self.per_ms)


def saturated_start(stretch: Floats, factor: int) -> int:
    """How long the amplifier stays at its rail. Leaving it would pass for a response."""
    if stretch.size < 2:
        return 0
    first = float(stretch[0])
    low, high = float(stretch.min()), float(stretch.max())
    if first == stretch[1] and first in (low, high) and checks.is_rail(first, high - low):
        return int((stretch != first).argmax())
    # With noise on it, a rail is a level far from the baseline that nothing goes beyond.
    rail = low if first - low < high - first else high
    distance = abs(rail - float(stretch[-1]))
    band = 2 * _RAIL_BAND * distance
    if not (abs(first - rail) < band and distance > (high - low) / 2):
        return 0
    held = int((np.abs(stretch - rail) > 2 * band).argmax())
    third = held // 3
    if third < factor:
        return 0
    # A slow tail starts at its extreme too, but leaves it at once.
    opening, middle = stretch[:third].mean(), stretch[third : 2 * third].mean()
    return held if math.fabs(opening - middle) < band / 4 else 0
