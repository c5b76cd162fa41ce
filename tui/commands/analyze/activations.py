"""How `eprig analyze activations` is shown."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from eprig.device.measure.metrics.activations import ActivationChannel, ActivationMeasurement
from eprig.device.measure.result import labelled
from eprig.device.measure.selection import Selection
from eprig.tui.text.output import plain
from eprig.tui.text.tables import ABSENT, figure, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from rich.console import Console

_MOST_TRACES = 8
_MOST_LABELS = 32
_PLOTTED_S = 10.0


def show(console: Console, result: ActivationMeasurement) -> None:
    channels = labelled(result.channels)
    columns = ["Channel", ">Activations", ">Median interval", ">Range"]
    console.print(table(columns, [_row(*each) for each in channels]))
    for label, channel in channels:
        if channel.reason:
            console.print(plain(f"{label}: {channel.reason}."), style="yellow")
    console.print("--csv lists the times.", style="dim")


def _row(label: str, channel: ActivationChannel) -> list[str]:
    known_ms = [each for each in channel.intervals_ms if each is not None]
    return [
        label,
        figure(channel.count, "d"),
        figure(channel.median_interval_ms, ".1f", "ms"),
        f"{min(known_ms):.0f}–{max(known_ms):.0f} ms" if known_ms else ABSENT,
    ]


def plot(picture: Figure, result: ActivationMeasurement, selection: Selection) -> None:
    channels = labelled(result.channels)
    end_s = min(selection.end_s, selection.start_s + _PLOTTED_S)
    if len(channels) > _MOST_TRACES:
        picture.set_size_inches(9, 7)
        _raster(bottom := picture.subplots(), channels, end_s)
    else:
        picture.set_size_inches(9, 1.6 + 1.1 * len(channels))
        panels = picture.subplots(len(channels), sharex=True, squeeze=False)[:, 0]
        for axes, (label, channel) in zip(panels, channels, strict=True):
            _trace(axes, channel, selection, end_s)
            why = f": {channel.reason}" if channel.reason else ""
            uncancelled = " (before cancelling)" if result.reference and not why else ""
            axes.set_title(plain(label + uncancelled + why))
        bottom = panels[-1]
    shown = f"; the first {_PLOTTED_S:g} s are shown" if end_s < selection.end_s else ""
    bottom.set(xlim=(selection.start_s, end_s), xlabel=f"Time (s){shown}")


def _trace(axes: Axes, channel: ActivationChannel, selection: Selection, end_s: float) -> None:
    signals = selection.signals
    source = signals.channels[channel.number - 1]
    stop = min(round(end_s * signals.rate_hz), selection.stop)
    signal = signals.read([source], selection.start, stop)[:, 0]
    times_s = selection.start_s + np.arange(signal.size) / signals.rate_hz
    marks_s = [each for each in channel.times_s if each < end_s]
    axes.plot(times_s, signal, linewidth=0.6)
    axes.plot(marks_s, np.interp(marks_s, times_s, signal), "o", markersize=3)
    axes.set_ylabel(plain(source.unit))


def _raster(axes: Axes, channels: list[tuple[str, ActivationChannel]], end_s: float) -> None:
    for row, (_, channel) in enumerate(channels):
        if channel.times_s:
            axes.vlines([t for t in channel.times_s if t < end_s], row - 0.45, row + 0.45)
        else:
            axes.axhspan(row - 0.5, row + 0.5, color="0.88", linewidth=0)
    rows = range(0, len(channels), -(-len(channels) // _MOST_LABELS))
    axes.set_yticks(rows, [plain(channels[row][0]) for row in rows])
    axes.set(ylim=(len(channels) - 0.5, -0.5), title="A grey row is left out, or has no activation")
    axes.grid(visible=False)
