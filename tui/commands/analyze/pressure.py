"""How `eprig analyze pressure` is shown."""

from __future__ import annotations

from typing import TYPE_CHECKING

from eprig.device.measure.metrics.pressure import PressureChannel, PressureMeasurement
from eprig.device.measure.pressure_units import mmhg_per_unit
from eprig.device.measure.result import labelled
from eprig.device.measure.selection import Selection
from eprig.tui.plots.beats import MOST_CHANNELS, Trace, draw_course, panels, title_of
from eprig.tui.text.output import plain
from eprig.tui.text.tables import figure, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.console import Console

_LINES = (
    ("Heart rate", "heart_rate_per_min", ".1f", "/min"),
    ("Developed pressure", "developed_mmhg", ".1f", "mmHg"),
    ("Systolic", "systolic_mmhg", ".1f", "mmHg"),
    ("End-diastolic", "end_diastolic_mmhg", ".1f", "mmHg"),
    ("Lowest", "minimum_mmhg", ".1f", "mmHg"),
    ("Greatest dP/dt", "max_rise_mmhg_per_s", "+.0f", "mmHg/s"),
    ("Least dP/dt", "max_fall_mmhg_per_s", "+.0f", "mmHg/s"),
)
_POINTS = (
    ("end_diastole_s", "end-diastole", "o"),
    ("time_s", "steepest rise", "^"),
    ("peak_s", "peak", "s"),
    ("max_fall_s", "steepest fall", "v"),
)


def show(console: Console, result: PressureMeasurement) -> None:
    labels, channels = zip(*labelled(result.channels), strict=True)
    rows = [["Beats", *(figure(len(each.beats), "d") for each in channels)]]
    for title, name, style, unit in _LINES:
        rows.append([title, *(figure(getattr(each, name), style, unit) for each in channels)])
    console.print(table(["", *(f">{label}" for label in labels)], rows))
    for label, channel in zip(labels, channels, strict=True):
        if channel.reason:
            console.print(plain(f"{label}: {channel.reason}."), style="yellow")
    console.print("Pressures are medians. --csv lists each beat; --plot marks it.", style="dim")


def plot(picture: Figure, result: PressureMeasurement, selection: Selection) -> None:
    channels = labelled(result.channels)[:MOST_CHANNELS]
    rows = panels(picture, len(result.channels))
    for (label, channel), (left, right) in zip(channels, rows, strict=True):
        source = selection.signals.channels[channel.number - 1]
        trace = Trace(left, selection, source, channel.beats, mmhg_per_unit(source.unit) or 1)
        for name, meaning, marker in _POINTS:
            trace.mark([getattr(beat, name) for beat in channel.beats], meaning, marker)
        left.set(title=title_of(label, channel), ylabel="mmHg")
        draw_course(right, selection, channel.beats, _courses(channel), "mmHg")
    picture.legend(*rows[0][0].get_legend_handles_labels(), loc="outside lower left", ncols=4)


def _courses(channel: PressureChannel) -> dict[str, list[float | None]]:
    return {
        "Developed": [each.developed_mmhg for each in channel.beats],
        "End-diastolic": [each.end_diastolic_mmhg for each in channel.beats],
    }
