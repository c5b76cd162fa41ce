"""Values over time: drawn as lines for a few channels, and as a heat map for many."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from eprig.tui.text.output import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

    from eprig.device.measure.selection import Selection

Course = tuple[str, Sequence[float], Sequence[float | None]]  # a label, places and values

MOST_LINES = 7  # one for each colour
_MOST_LABELS = 16
_MOST_MARKERS = 150
_COLUMNS = 600


def draw_courses(
    picture: Figure | SubFigure, panels: Mapping[str, Sequence[Course]], selection: Selection
) -> None:
    """One panel for each title, on a common time axis."""
    if whole := picture.get_figure(root=True):
        whole.set_figheight(max(whole.get_figheight(), 1 + 2 * len(panels)))
    column = picture.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, (title, courses) in zip(column, panels.items(), strict=True):
        draw_panel(axes, title, courses, (selection.start_s, selection.end_s))
    column[-1].set_xlabel("Time (s)")


def draw_panel(
    axes: Axes, title: str, courses: Sequence[Course], span: tuple[float, float]
) -> None:
    axes.set_title(title)
    axes.set_xlim(span)
    if all(value is None for *_, values in courses for value in values):
        axes.text(0.5, 0.5, "no values", ha="center", color="grey", transform=axes.transAxes)
        axes.set_yticks([])
    elif len(courses) > MOST_LINES:
        _heat_map(axes, courses, span)
    else:
        lines = []
        for _, places, values in courses:
            heights = [math.nan if value is None else value for value in values]
            lines += axes.plot(places, heights, ".-" if len(values) <= _MOST_MARKERS else "-")
        axes.ticklabel_format(axis="y", useOffset=False)
        low, high = axes.get_ylim()
        if (least := 0.02 * max(abs(low), abs(high))) > high - low:  # rounding is not a trend
            axes.set_ylim(low - least, high + least)
        labels = [plain(label) for label, *_ in courses]
        axes.legend(lines, labels, loc="upper left", bbox_to_anchor=(1, 1))


def _heat_map(axes: Axes, courses: Sequence[Course], span: tuple[float, float]) -> None:
    import numpy as np

    centres = span[0] + (np.arange(_COLUMNS) + 0.5) * (span[1] - span[0]) / _COLUMNS
    cells = np.full((len(courses), _COLUMNS), np.nan)
    for row, (_, places, values) in zip(cells, courses, strict=True):
        if places:
            # A value holds until the next, and the last for as long as the one before it.
            end = 2 * places[-1] - places[-2] if len(places) > 1 else span[1]
            padded = np.array([None, *values, None], dtype=float)
            row[:] = padded[np.searchsorted([*places, end], centres, "right")]
    extent = (*span, len(courses) - 0.5, -0.5)
    image = axes.imshow(cells, aspect="auto", interpolation="nearest", extent=extent)
    shown = range(0, len(courses), math.ceil(len(courses) / _MOST_LABELS))
    axes.set_yticks(shown, [plain(courses[index][0]) for index in shown], fontsize=6)
    axes.grid(visible=False)
    axes.figure.colorbar(image, ax=axes, pad=0.01)
