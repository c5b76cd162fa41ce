"""What the views draw from, be it a running rig or stored data. Times are sample numbers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from eprig.device.files.units import mv_per_unit
from eprig.device.measure.burns import Burn
from eprig.hal.errors import EprigError
from eprig.hal.safety.limits import RfLimits

if TYPE_CHECKING:
    from eprig.device.measure.comparison import Comparison
    from eprig.device.measure.species import SpeciesChoice

MOST_BURNS = 50
SEGMENT_S = 2.0
VALUES_PER_READ = 1 << 20


class NotHeld(EprigError):
    def __init__(self) -> None:
        super().__init__("Part of this stretch is not held sample by sample.")


class Coverage(IntEnum):
    NOTHING = 0
    OUTLINE = 1
    SAMPLES = 2


@dataclass(frozen=True)
class SourceChannel:
    """A value at or beyond one of the `rails` is clipped."""

    name: str
    unit: str
    full_scale: float
    role: str = "other"
    rails: tuple[float, float] = (-math.inf, math.inf)
    region: str = ""
    position_mm: tuple[float, float, float] | None = None

    @classmethod
    def of_converter(cls, name: str, unit: str, full_scale: float, role: str) -> SourceChannel:
        rail = 0.9999 * abs(full_scale)
        return cls(name, unit, abs(full_scale), role, (-rail, rail))

    @property
    def is_sync(self) -> bool:
        return self.role == "sync"

    @property
    def mv_per_unit(self) -> float:
        return mv_per_unit(self.unit) or 1.0


@dataclass(frozen=True)
class Buckets:
    """Equal runs of samples. A bucket that lost any sample has NaN as its minimum."""

    extremes: NDArray[np.float32]  # (buckets, channels, 2): minimum and maximum
    stimulated: NDArray[np.bool_]  # (buckets,)
    held: NDArray[np.uint8]  # (buckets,) of Coverage

    @classmethod
    def empty(cls, count: int, channels: int) -> Buckets:
        extremes = np.full((count, channels, 2), np.nan, np.float32)
        return cls(extremes, np.zeros(count, bool), np.zeros(count, np.uint8))


@dataclass(frozen=True)
class JudgedBeat:
    """`captured` is None where the signal could not tell."""

    sample: int
    delay_ms: float | None
    captured: bool | None
    reason: str | None


@dataclass(frozen=True)
class RecordedSpan:
    label: str
    start: int
    stop: int


class ViewSource(ABC):
    """The abstract methods may block or raise `EprigError`, so the UI thread never calls them."""

    live = False
    simulated = False
    limits: RfLimits | None = None
    rig_text = ""  # of the rig file that states the species, if there is one
    species: SpeciesChoice | None = None  # as named for a review
    torso_rig: str | None = None  # the rig file, if it has a torso
    placed_by_file = False
    recorded_spans: Sequence[RecordedSpan] = ()
    warnings: Sequence[str] = ()
    oldest = 0
    end = 0

    def __init__(self, rate_hz: float, channels: Sequence[SourceChannel]) -> None:
        self.rate_hz = rate_hz
        self.channels = tuple(channels)
        self.sync = self.having("sync")

    def having(self, *roles: str) -> int | None:
        """The first channel with the first of these roles that any has."""
        found = (n for role in roles for n, each in enumerate(self.channels) if each.role == role)
        return next(found, None)

    def next_electrode(self, after: int, step: int) -> int:
        """Round and round the channels, past any sync channel."""
        count = len(self.channels)
        order = ((after + step * n) % count for n in range(1, count + 1))
        return next((index for index in order if not self.channels[index].is_sync), after)

    def ted_channel(self, chosen: int) -> int:
        """The channel across the lesion; where none is known, the chosen one."""
        far = self.having("far")
        return chosen if far is None else far

    def activations(self, start: int, stop: int, chosen: int) -> dict[int, list[int]]:
        """By channel. The captured beats, which the scope marks unless it runs the detector."""
        channel, per_ms = self.ted_channel(chosen), self.rate_hz / 1000
        beats = self.beats(max(start - round(self.rate_hz), 0), stop, channel)
        return {channel: [b.sample + round(b.delay_ms * per_ms) for b in beats if b.delay_ms]}

    def logged_pacing(self) -> list[tuple[int, int]]:
        """The spans that an experiment's log shows to be paced."""
        return []

    def update(self) -> None:  # noqa: B027 (stored data does not move)
        """Brings `oldest` and `end` up to date."""

    def close(self) -> None:  # noqa: B027
        """Lets go of what it holds open. It may still be used afterwards."""

    @abstractmethod
    def read(self, start: int, count: int, bucket: int, channels: Sequence[int]) -> Buckets:
        """`count` buckets of `bucket` samples each."""

    @abstractmethod
    def values(self, start: int, stop: int, channels: Sequence[int]) -> NDArray[np.float64]:
        """(samples, channels), with NaN for lost samples. Raises `NotHeld`."""

    @abstractmethod
    def stimuli(self, start: int, stop: int) -> list[int]: ...

    @abstractmethod
    def beats(self, start: int, stop: int, channel: int) -> list[JudgedBeat]:
        """`channel` comes from `ted_channel`."""

    @abstractmethod
    def rhythm(self, channel: int) -> dict[int, float | None]:
        """Each segment's DF by its first sample, in order."""

    @abstractmethod
    def burns(self) -> list[Burn]: ...

    @abstractmethod
    def comparison(self) -> Comparison | str:
        """What `eprig compare` finds, or why there is nothing to compare."""
