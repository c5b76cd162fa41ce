"""Brings a file's slower channels to the rate of its fastest."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from eprig.device.files.recording import Channel
from eprig.device.text.wording import first_few


def at_full_rate(
    read_own: Callable[[int, int], NDArray[np.float64]],
    own_samples: int,
    per_frame: tuple[int, int],
    start: int,
    stop: int,
) -> NDArray[np.float64]:
    """Interpolates a slower channel to the recording's rate.

    Samples `start` up to `stop` on straight lines between the channel's own; the last is held.

    `per_frame` is how many samples this channel and the fastest have in the same time.
    """
    own, fastest = per_frame
    if own == fastest or start == stop:
        return read_own(start, stop) if stop > start else np.empty(0)
    first, lead = divmod(start * own, fastest)
    before, part = np.divmod(lead + np.arange(stop - start) * own, fastest)
    values = read_own(first, min(first + int(before[-1]) + 2, own_samples))
    after = np.minimum(before + (part > 0), len(values) - 1)
    result: NDArray[np.float64] = values[before] + (values[after] - values[before]) * part / fastest
    return result


def slow_channel_warnings(file_name: str, channels: Sequence[Channel], rate_hz: float) -> list[str]:
    slow = [f"{each.name} ({each.native_rate_hz:g} Hz)" for each in channels if each.native_rate_hz]
    return [f"{file_name}: interpolated up to {rate_hz:g} Hz: {first_few(slow)}."] if slow else []
