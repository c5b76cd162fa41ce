"""`eprig analyze activations`."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from typing import TYPE_CHECKING

from eprig.tui.commands.analyze.detection import add_detector_options, described, detect
from eprig.tui.commands.analyze.metric import Metric, Result, Selection, labelled
from eprig.tui.text.output import plain
from eprig.tui.text.tables import ABSENT, figure, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from rich.console import Console

_MOST_TRACES = 8
_MOST_LABELS = 32
_PLOTTED_S = 10.0


def _measure(selection: Selection, arguments: argparse.Namespace) -> Result:
    channels = [
        {
            "name": channel.name,
            "number": channel.number,
            "count": None if signal is None else len(found.times_s),
            "median_interval_ms": found.median_interval_ms,
            "reason": found.reason
            or (None if found.median_interval_ms else "an interval needs two activations"),
            "times_s": [selection.start_s + time_s for time_s in found.times_s],
            "intervals_ms": list(found.intervals_ms),
        }
        for channel, signal, found in detect(selection, arguments)
    ]
    return described(selection, arguments) | {"channels": channels}


def _show(console: Console, result: Result) -> None:
    channels = labelled(result["channels"])
    columns = ["Channel", ">Activations", ">Median interval", ">Range"]
    console.print(table(columns, [_row(*each) for each in channels]))
    for label, channel in channels:
        if channel["reason"]:
            console.print(plain(f"{label}: {channel['reason']}."), style="yellow")
    console.print("--csv lists the times.", style="dim")


def _row(label: str, channel: Result) -> list[str]:
    known_ms = [each for each in channel["intervals_ms"] if each is not None]
    return [
        label,
        figure(channel["count"], "d"),
        figure(channel["median_interval_ms"], ".1f", "ms"),
        f"{min(known_ms):.0f}–{max(known_ms):.0f} ms" if known_ms else ABSENT,
    ]


def _rows(result: Result) -> Iterator[Result]:
    for label, channel in labelled(result["channels"]):
        beats = zip(channel["times_s"] or [None], [None, *channel["intervals_ms"]], strict=True)
        for time_s, interval_ms in beats:
            reason = channel["reason"] if time_s is None else None
            yield {"channel": label, "time_s": time_s, "interval_ms": interval_ms, "reason": reason}


def _plot(picture: Figure, result: Result, selection: Selection) -> None:
    channels = labelled(result["channels"])
    end_s = min(selection.end_s, selection.start_s + _PLOTTED_S)
    if len(channels) > _MOST_TRACES:
        picture.set_size_inches(9, 7)
        _raster(bottom := picture.subplots(), channels, end_s)
    else:
        picture.set_size_inches(9, 1.6 + 1.1 * len(channels))
        panels = picture.subplots(len(channels), sharex=True, squeeze=False)[:, 0]
        for axes, (label, channel) in zip(panels, channels, strict=True):
            _trace(axes, channel, selection, end_s)
            why = f": {channel['reason']}" if channel["reason"] else ""
            uncancelled = " (before cancelling)" if result["reference"] and not why else ""
            axes.set_title(plain(label + uncancelled + why))
        bottom = panels[-1]
    shown = f"; the first {_PLOTTED_S:g} s are shown" if end_s < selection.end_s else ""
    bottom.set(xlim=(selection.start_s, end_s), xlabel=f"Time (s){shown}")


def _trace(axes: Axes, channel: Result, selection: Selection, end_s: float) -> None:
    import numpy as np

    recording = selection.recording
    source = recording.channel(channel["number"])
    stop = min(round(end_s * recording.rate_hz), selection.stop)
    signal = recording.read([source], selection.start, stop)[:, 0]
    times_s = selection.start_s + np.arange(signal.size) / recording.rate_hz
    marks_s = [each for each in channel["times_s"] if each < end_s]
    axes.plot(times_s, signal, linewidth=0.6)
    axes.plot(marks_s, np.interp(marks_s, times_s, signal), "o", markersize=3)
    axes.set_ylabel(plain(source.unit))


def _raster(axes: Axes, channels: list[tuple[str, Result]], end_s: float) -> None:
    for row, (_, channel) in enumerate(channels):
        if channel["times_s"]:
            axes.vlines([t for t in channel["times_s"] if t < end_s], row - 0.45, row + 0.45)
        else:
            axes.axhspan(row - 0.5, row + 0.5, color="0.88", linewidth=0)
    rows = range(0, len(channels), -(-len(channels) // _MOST_LABELS))
    axes.set_yticks(rows, [plain(channels[row][0]) for row in rows])
    axes.set(ylim=(len(channels) - 0.5, -0.5), title="A grey row is left out, or has no activation")
    axes.grid(visible=False)


METRIC = Metric(
    name="activations",
    title="Activation times",
    example="eprig analyze activations af.csv --reference V1 --csv",
    add_options=add_detector_options,
    measure=_measure,
    show=_show,
    rows=_rows,
    plot=_plot,
)
