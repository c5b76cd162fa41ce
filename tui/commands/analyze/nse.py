"""How `eprig analyze nse` is shown."""

from __future__ import annotations

from typing import TYPE_CHECKING

from eprig.device.measure.metrics.nse import NseChannel, NseMeasurement
from eprig.device.measure.result import labelled
from eprig.device.measure.selection import Selection
from eprig.tui.plots.courses import Course, draw_courses, draw_panel
from eprig.tui.text.output import plain
from eprig.tui.text.tables import ABSENT, figure, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.console import Console


_TITLES = {"df_hz": "DF (Hz)", "da": "DA", "mp": "MP", "sp": "SP"}


def show(console: Console, result: NseMeasurement) -> None:
    channels = labelled(result.channels)
    columns = ["Channel", *(f">{title}" for title in _TITLES.values())]
    console.print(table([*columns, "Source", ">Windows"], [_row(*each) for each in channels]))
    varying = [
        [
            label,
            *(
                f"{v.mean:.2f} ± {v.sd:.3f}"
                for v in (course.df_hz, course.da, course.mp, course.sp)
            ),
        ]
        for label, channel in channels
        if (course := channel.continuous) and course.df_hz.sd is not None
    ]
    if varying:
        console.print("Continuous spectrum: mean ± standard deviation", style="bold")
        console.print(table(columns, varying))
    console.print("DA: the DF's height. MP, SP: the 0-1 spectrum's mean and SD.", style="dim")
    for label, channel in channels:
        if reason := channel.reason or (channel.continuous and channel.continuous.reason):
            console.print(plain(f"{label}: {reason}."), style="yellow")


def _row(label: str, channel: NseChannel) -> list[str]:
    windows = channel.windows
    return [
        label,
        *(figure(getattr(channel, key), ".2f") for key in _TITLES),
        ABSENT if channel.reason else str(channel.source),
        f"{sum(not window.reason for window in windows)} of {len(windows)}",
    ]


def plot(picture: Figure, result: NseMeasurement, selection: Selection) -> None:
    channels = labelled(result.channels)
    spectra: list[Course] = [
        (label, found.frequencies_hz, found.height) if (found := each.spectrum) else (label, [], [])
        for label, each in channels
    ]
    edges_hz = [hz for _, frequencies_hz, _ in spectra for hz in frequencies_hz] or [3.0, 12.0]
    grid = picture.add_gridspec(2, height_ratios=(1, 3))
    above, below = (picture.add_subfigure(grid[row]) for row in (0, 1))
    axes = above.subplots()
    draw_panel(axes, "Static spectrum", spectra, (min(edges_hz), max(edges_hz)))
    axes.set_xlabel("Frequency (Hz)")
    panels = {
        title: [_course(label, each, key) for label, each in channels]
        for key, title in _TITLES.items()
    }
    picture.set_figheight(11)
    draw_courses(below, panels, selection)


def _course(label: str, channel: NseChannel, key: str) -> Course:
    points = {each.start_s: getattr(each, key) for each in channel.windows}
    if (course := channel.continuous) and not course.reason:
        breaks = {start_s: None for start_s, value in points.items() if value is None}
        points = dict(zip(course.times_s, getattr(course, key).values, strict=True)) | breaks
    return label, sorted(points), [points[time_s] for time_s in sorted(points)]
