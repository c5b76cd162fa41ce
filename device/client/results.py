"""What a script gets back. A value that could not be computed is None, and `reason` says why."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eprig.hal.errors import InputError

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Recorded:
    path: Path
    samples: int
    lost_samples: int
    df_hz: float | None
    df_variance_hz2: float | None
    reason: str | None


@dataclass(frozen=True)
class Pacing:
    path: Path
    pulses_seen: int
    ted_ms: float | None
    captured_fraction: float | None
    reason: str | None


@dataclass(frozen=True)
class Ablation:
    path: Path
    delivered_s: float | None  # both are unknown with a hand-operated generator
    energy_j: float | None


@dataclass(frozen=True, eq=False)
class Samples:
    """`values` is (samples, channels), NaN where lost. `stimuli` are rows of it."""

    values: Floats
    channels: tuple[str, ...]
    rate_hz: float
    start_s: float
    stimuli: NDArray[np.intp]

    def __getitem__(self, channel: str) -> Floats:
        if channel not in self.channels:
            known = ", ".join(self.channels)
            raise InputError(f"These samples have no channel `{channel}`.", f"Choose from {known}.")
        return self.values[:, self.channels.index(channel)]


@dataclass(frozen=True, eq=False)
class Metrics:
    """The present values, then their course. The arrays leave out what could not be computed."""

    ted_ms: float | None
    captured_fraction: float | None
    ted_reason: str | None
    df_hz: float | None
    fibrillating: bool | None
    df_reason: str | None
    beat_times_s: Floats
    beat_delays_ms: Floats
    segment_times_s: dict[str, Floats]
    segment_df_hz: dict[str, Floats]
