"""A small chart of points or lines, with its axes and limits."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eprig.tui.console.views.drawing.canvas import BRAILLE, DOT_BITS, Box, Canvas, Ink
from eprig.tui.console.views.drawing.numbers import round_up

Range = tuple[float, float]
LABEL_COLUMNS = 5


@dataclass(frozen=True)
class Series:
    """Points to draw. NaN breaks a joined line. A `marker` stands in place of dots."""

    x: ArrayLike
    y: ArrayLike
    ink: int = Ink.PLAIN
    joined: bool = False
    marker: str = ""


def round_range(values: ArrayLike, least_span: float) -> Range:
    """Round ends that hold every finite value, so that the axis seldom moves."""
    array = np.asarray(values, float)
    finite = array[np.isfinite(array)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    margin = max(least_span - (high - low), 0) / 2
    low, high = max(low - margin, 0 if low >= 0 else -math.inf), high + margin
    step = round_up(max(high - low, least_span) / 5)
    return math.floor(low / step) * step, math.ceil(high / step) * step


def heading(canvas: Canvas, box: Box, title: str, value: str, remark: str, name: str = "") -> None:
    """Draws a panel's title line.

    The value comes before the name, so that a long name cannot crowd it out.
    """
    parts = [(f"{title} ", Ink.STRONG)]
    if value:
        parts += [(f" {value} ", Ink.CHOSEN), (" ", Ink.PLAIN)]
    if name:
        parts.append((f"{name} ", Ink.PLAIN))
    x = canvas.line(box, *parts, (remark, Ink.QUIET))
    if remark:
        x += 1
    canvas.line(
        Box(x, box.y, box.x + box.width - x, box.height), ("─" * (box.x + box.width - x), Ink.QUIET)
    )


def chart(
    canvas: Canvas,
    box: Box,
    series: Sequence[Series],
    x_range: Range,
    y_range: Range,
    *,
    x_label: Callable[[float], str] = "{:g}".format,
    limits: Sequence[float] = (),
) -> None:
    """Draws series, with axes and any limits.

    Points outside `x_range` are left out; those outside `y_range` lie on the edge.
    """
    plot = Box(box.x + LABEL_COLUMNS, box.y, box.width - LABEL_COLUMNS, box.height - 1)
    if (
        plot.width < 2
        or plot.height < 1
        or not (x_range[0] < x_range[1] and y_range[0] < y_range[1])
    ):
        return

    def dot_row(y: ArrayLike) -> NDArray[np.float64]:
        share = (y_range[1] - np.asarray(y, float)) / (y_range[1] - y_range[0])
        return np.asarray(np.clip(share, 0, 1) * (4 * plot.height - 1))

    step = round_up((y_range[1] - y_range[0]) * 3 / plot.height)
    ticks = step * np.arange(math.ceil(y_range[0] / step), y_range[1] / step)
    values = [*(ticks.tolist() if plot.height > 4 else ()), *y_range]
    placed = zip(dot_row(values).tolist(), values, strict=True)
    labels = {round(dot) // 4: (value, Ink.QUIET) for dot, value in placed}
    for limit in limits:
        row = round(float(dot_row(limit))) // 4
        labels[row] = limit, Ink.FAULT
        canvas.write(plot.x, plot.y + row, "╌" * plot.width, Ink.FAULT)
    axis = np.array([[ord("┤" if row in labels else "│")] for row in range(plot.height)])
    canvas.paste(plot.x - 1, plot.y, axis, np.full(axis.shape, Ink.QUIET))
    for row, (value, ink) in labels.items():
        words = f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
        canvas.write(box.x, plot.y + row, words.rjust(LABEL_COLUMNS - 1), ink, LABEL_COLUMNS - 1)
    canvas.write(plot.x - 1, plot.y + plot.height, _ruler(plot.width, x_range, x_label), Ink.QUIET)

    for each in (each for each in series if np.size(each.x)):
        x = (np.asarray(each.x, float) - x_range[0]) / (x_range[1] - x_range[0])
        points = np.stack([dot_row(each.y), x * (2 * plot.width - 1)])
        points[:, ~((x >= 0) & (x <= 1))] = np.nan
        points = _joined(points) if each.joined else points
        rows, columns = np.rint(points[:, np.isfinite(points).all(0)]).astype(int)
        bits = np.zeros((plot.height, plot.width), int)
        np.bitwise_or.at(bits, (rows // 4, columns // 2), DOT_BITS[rows % 4, columns % 2])
        if not each.joined:  # a lone dot is too faint
            np.bitwise_or.at(bits, (rows // 4, columns // 2), DOT_BITS[rows % 4, 1 - columns % 2])
        characters = np.where(bits, ord(each.marker) if each.marker else BRAILLE + bits, ord(" "))
        canvas.paste(plot.x, plot.y, characters, np.full(bits.shape, each.ink))


def _joined(points: NDArray[np.float64]) -> NDArray[np.float64]:
    """The points, and a dot for each step between neighbours."""
    strides = np.diff(points)
    counts = np.ceil(np.nan_to_num(np.abs(strides).max(0))).astype(int)
    owners = np.arange(counts.size).repeat(counts)
    steps = np.arange(owners.size) - (counts.cumsum() - counts)[owners]
    return np.hstack([points, points[:, owners] + strides[:, owners] * steps / counts[owners]])


def _ruler(width: int, x_range: Range, label: Callable[[float], str]) -> str:
    span = x_range[1] - x_range[0]
    least = span * (6 if width < 40 else 10) / width
    tick = next(
        (s for s in (15, 30, 60, 120, 300, 600) if least <= s and least > 10), round_up(least)
    )
    ruler = ""
    for number in range(math.ceil(x_range[0] / tick), math.floor(x_range[1] / tick) + 1):
        at = round((number * tick - x_range[0]) / span * (2 * width - 1)) // 2
        words = f"┴{label(number * tick)} "
        if len(ruler) <= at <= width - len(words) + 1:
            ruler = ruler.ljust(at, "─") + words
    return "└" + ruler.ljust(width, "─")[:width]
