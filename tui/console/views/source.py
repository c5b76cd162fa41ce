"""What the scope draws from, be it a running rig or a file."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Channel:
    name: str
    unit: str
    full_scale: float
    is_sync: bool = False


@dataclass(frozen=True)
class Buckets:
    """Equal runs of samples. A bucket that lacks any sample has NaN as its minimum."""

    extremes: NDArray[np.float32]  # (buckets, channels, 2): minimum and maximum
    stimulated: NDArray[np.bool_]  # (buckets,)


class SampleSource(Protocol):
    """The methods may block or raise `EprigError`, so the UI thread never calls them."""

    rate_hz: float
    channels: tuple[Channel, ...]

    def position(self) -> int:
        """The sample up to which the scope should show."""

    def read(self, start: int, count: int, bucket: int, channels: Sequence[int]) -> Buckets:
        """`count` buckets of `bucket` samples each, from sample `start`."""
