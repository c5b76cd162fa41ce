"""A few beats with the points that were chosen on them, beside every beat's value."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from eprig.device.files.recording import Channel
from eprig.device.measure.beatwise import Beat
from eprig.device.measure.result import ChannelResult, present
from eprig.device.measure.selection import Selection
from eprig.tui.text.output import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_CHANNELS = 6
_BEATS_SHOWN = 5
_LONGEST_S = 10.0


def panels(picture: Figure, channels: int) -> list[tuple[Axes, Axes]]:
    """For each channel that is drawn, the axes of its trace and of its course."""
    count = min(channels, MOST_CHANNELS)
    picture.set_size_inches(11, 2 + 1.6 * count)
    grid = picture.subplots(count, 2, squeeze=False, width_ratios=(2, 1))
    more = f"; {count} of {channels} channels (choose with --channel)" if count < channels else ""
    grid[-1, 0].set_xlabel(f"Time (s), the first beats{more}")
    grid[-1, 1].set_xlabel("Time (s), every beat")
    return [(left, right) for left, right in grid]


def title_of(label: str, channel: ChannelResult) -> str:
    return plain(f"{label}: {channel.reason}" if channel.reason else label)


class Trace:
    """Draws a channel's first beats as they were recorded."""

    def __init__(
        self,
        axes: Axes,
        selection: Selection,
        channel: Channel,
        beats: Sequence[Beat],
        scale: float = 1.0,
    ) -> None:
        rate_hz = selection.rate_hz
        shown = selection.first(_LONGEST_S)
        if len(beats) > _BEATS_SHOWN:
            first_s, second_s = beats[0].time_s, beats[1].time_s
            start = max(
                round((first_s - min(second_s - first_s, 1) / 2) * rate_hz), selection.start
            )
            shown = selection.during(start, round(beats[_BEATS_SHOWN].time_s * rate_hz))
            shown = shown.first(_LONGEST_S)
        self._axes = axes
        self._signal = scale * selection.signals.read([channel], shown.start, shown.stop)[:, 0]
        self._times_s = np.arange(shown.start, shown.stop) / rate_hz
        axes.plot(self._times_s, self._signal, linewidth=0.7)

    def mark(self, times_s: Iterable[float | None], meaning: str, marker: str) -> None:
        shown_s = [at for at in present(times_s) if self._times_s[0] <= at <= self._times_s[-1]]
        heights = np.interp(shown_s, self._times_s, self._signal)
        self._axes.plot(shown_s, heights, marker, markersize=5, label=meaning)


def draw_course(
    axes: Axes,
    selection: Selection,
    beats: Sequence[Beat],
    values: Mapping[str, Sequence[float | None]],
    unit: str,
) -> None:
    """Each beat's values over the whole span, with a tick under any beat that lacks one."""
    for name, series in values.items():
        axes.plot([b.time_s for b in beats], np.array(series, float), ".", markersize=4, label=name)
    if lacking_s := [each.time_s for each in beats if each.reason]:
        floor = axes.get_xaxis_transform()
        axes.plot(lacking_s, [0.03] * len(lacking_s), "k|", transform=floor, label="No value")
    axes.set(xlim=(selection.start_s, selection.end_s), ylabel=unit)
    axes.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=3,
        borderaxespad=0,
        columnspacing=0.6,
        handletextpad=0,
    )
