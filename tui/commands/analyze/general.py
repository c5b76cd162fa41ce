"""The table and the picture of a metric that has none of its own, from its rows."""

from __future__ import annotations

from typing import TYPE_CHECKING

from eprig.device.measure.result import Measurement, row_time_s
from eprig.device.measure.selection import Selection
from eprig.tui.plots.courses import draw_courses
from eprig.tui.text.tables import ABSENT, counted, figure, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.console import Console

_MOST_ROWS_SHOWN = 20


def show(console: Console, result: Measurement) -> None:
    rows = list(result.rows())
    shown = rows[:_MOST_ROWS_SHOWN]
    columns = list(dict.fromkeys(key for row in shown for key in row))
    console.print(table(columns, ([_cell(row.get(key)) for key in columns] for row in shown)))
    if hidden := len(rows) - len(shown):
        console.print(f"--csv lists {counted(hidden, 'more row')}.", style="dim")


def plot(picture: Figure, result: Measurement, selection: Selection) -> None:
    """Each column of numbers over time, with a line for each channel."""
    points: dict[str, dict[str, list[tuple[float, float]]]] = {}
    for row in result.rows():
        time_s = row_time_s(row, selection.start_s)
        for key, value in row.items():
            if isinstance(value, float) and value is not time_s:
                by_channel = points.setdefault(key, {})
                by_channel.setdefault(row.get("channel", key), []).append((time_s, value))
    panels = {
        key: [(label, [t for t, _ in own], [v for _, v in own]) for label, own in channels.items()]
        for key, channels in points.items()
    }
    draw_courses(picture, panels or {"": []}, selection)


def _cell(value: object) -> object:
    if isinstance(value, float):
        return figure(value, ".4g")
    return ABSENT if value is None else value
