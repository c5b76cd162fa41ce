"""How `eprig analyze repolarisation` is shown."""

from __future__ import annotations

from typing import TYPE_CHECKING

from eprig.device.measure.metrics.repolarisation import (
    RepolarisationChannel,
    RepolarisationMeasurement,
)
from eprig.device.measure.result import labelled, present
from eprig.device.measure.selection import Selection
from eprig.tui.plots.beats import MOST_CHANNELS, Trace, draw_course, panels, title_of
from eprig.tui.text.output import plain
from eprig.tui.text.tables import ABSENT, figure, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.console import Console


def show(console: Console, result: RepolarisationMeasurement) -> None:
    channels = labelled(result.channels)
    columns = ["Channel", ">Beats measured", ">Rate", f">Median {result.quantity}", ">Range"]
    rows = [_row(*each) for each in channels]
    if result.level_percent is not None:
        columns.append("Points")
        rows = [[*row, c.polarity or ABSENT] for row, c in zip(rows, result.channels, strict=True)]
    console.print(table(columns, rows))
    for label, channel in channels:
        if channel.reason:
            console.print(plain(f"{label}: {channel.reason}."), style="yellow")
    console.print("--csv lists each beat; --plot marks it.", style="dim")


def _row(label: str, channel: RepolarisationChannel) -> list[str]:
    known_ms = list(present(each.duration_ms for each in channel.beats))
    return [
        label,
        f"{len(known_ms)} of {len(channel.beats)}",
        figure(channel.heart_rate_per_min, ".0f", "/min"),
        figure(channel.median_duration_ms, ".1f", "ms"),
        f"{min(known_ms):.0f}–{max(known_ms):.0f} ms" if known_ms else ABSENT,
    ]


def plot(picture: Figure, result: RepolarisationMeasurement, selection: Selection) -> None:
    channels = labelled(result.channels)[:MOST_CHANNELS]
    rows = panels(picture, len(result.channels))
    for (label, channel), (left, right) in zip(channels, rows, strict=True):
        source, beats = selection.signals.channels[channel.number - 1], channel.beats
        trace = Trace(left, selection, source, beats)
        trace.mark([each.time_s for each in beats], "activation", "o")
        ends_s = [each.time_s + each.duration_ms / 1000 for each in beats if each.duration_ms]
        trace.mark(ends_s, "recovery", "s")
        left.set(title=title_of(label, channel), ylabel=plain(source.unit))
        draw_course(
            right, selection, beats, {result.quantity: [b.duration_ms for b in beats]}, "ms"
        )
    picture.legend(*rows[0][0].get_legend_handles_labels(), loc="outside lower left", ncols=2)
