"""How `eprig analyze rhythm` is shown."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from eprig.device.measure.metrics.rhythm import RhythmChannel, RhythmMeasurement, RhythmSegment
from eprig.device.measure.result import labelled, median_of
from eprig.device.measure.selection import Selection
from eprig.tui.plots.courses import Course, draw_courses
from eprig.tui.text.output import plain
from eprig.tui.text.tables import ABSENT, counted, figure, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.console import Console


_MOST_RUNS_SHOWN = 20
_VERDICTS = {True: "fibrillation", False: "not fibrillation", None: "cannot tell"}


def show(console: Console, result: RhythmMeasurement) -> None:
    channels = labelled(result.channels)
    if len(channels) == 1 and (runs := _runs(channels[0][1].segments, result.segment_s)):
        console.print(table([">From", ">To", "Verdict"], runs[:_MOST_RUNS_SHOWN]))
        if (hidden := len(runs) - _MOST_RUNS_SHOWN) > 0:
            console.print(f"--csv covers {counted(hidden, 'more change')}.", style="dim")
    columns = ["Channel", ">Fibrillating", ">Its median DF", ">First at", ">Segments judged"]
    console.print(table(columns, [_row(*each) for each in channels]))
    for label, channel in channels:
        if channel.reason:
            console.print(plain(f"{label}: {channel.reason}."), style="yellow")
    if result.lead == "electrogram":
        console.print("For a surface ECG, use --lead ecg.", style="dim")


def _runs(segments: Sequence[RhythmSegment], segment_s: float) -> list[list[str]]:
    runs: list[list[str]] = []
    for each in segments:
        verdict = _VERDICTS[each.fibrillating]
        if each.reason and (each.df_hz or each.fibrillating is None):
            verdict += f": {each.reason}"
        if not runs or runs[-1][2] != verdict:
            runs.append([figure(each.start_s, ".1f", "s"), ABSENT, verdict])
        runs[-1][1] = figure(each.start_s + segment_s, ".1f", "s")
    return runs


def _row(label: str, channel: RhythmChannel) -> list[str]:
    segments = channel.segments
    fibrillating = [each for each in segments if each.fibrillating]
    return [
        label,
        figure(channel.fibrillating_fraction, ".0%"),
        figure(median_of(each.df_hz for each in fibrillating), ".2f", "Hz"),
        figure(fibrillating[0].start_s if fibrillating else None, ".1f", "s"),
        f"{sum(each.fibrillating is not None for each in segments)} of {len(segments)}",
    ]


def plot(picture: Figure, result: RhythmMeasurement, selection: Selection) -> None:
    panels: dict[str, list[Course]] = {
        title: [
            (label, [s.start_s for s in each.segments], [getattr(s, key) for s in each.segments])
            for label, each in labelled(result.channels)
        ]
        for key, title in (("fibrillating", "Fibrillating (1) or not (0)"), ("df_hz", "DF (Hz)"))
    }
    draw_courses(picture, panels, selection)
