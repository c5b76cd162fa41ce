"""What surrounds the scope's traces: names, scale bars, the time axis and the cursors."""

import math
from collections.abc import Mapping, Sequence

from eprig.tui.console.views.drawing.canvas import Canvas, Ink, trace_ink
from eprig.tui.console.views.drawing.numbers import clock
from eprig.tui.console.views.scope.scale import LaneScale
from eprig.tui.console.views.scope.window import Frame, Window

GUTTER = 11
SYNC_ROWS = 2
TICKS_S = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 60)
TICK_COLUMNS = 12


def lane_rows(frame: Frame, rows: int) -> list[int]:
    """Shares the rows among the lanes.

    A sync channel has only two levels to show, so it leaves its rows to the others.
    """
    count = len(frame.channels)
    heights = [max(rows // count, 1)] * count
    traces = [
        n for n, index in enumerate(frame.channels) if not frame.source.channels[index].is_sync
    ]
    for lane in set(range(count)) - set(traces) if traces else ():
        heights[lane] = min(heights[lane], SYNC_ROWS)
    growing = traces or range(count)
    for spare in range(rows - sum(heights)):
        heights[growing[spare % len(growing)]] += 1
    return heights


def draw_gutter(
    canvas: Canvas,
    frame: Frame,
    heights: Sequence[int],
    scales: Mapping[int, LaneScale],
    fixed: Mapping[int, LaneScale],
    chosen: int,
) -> None:
    top = 1
    for lane, (index, height) in enumerate(zip(frame.channels, heights, strict=True)):
        channel, middle = frame.source.channels[index], top + (height - 1) // 2
        ink = Ink.CHOSEN if index == chosen else trace_ink(index)
        canvas.write(1, middle, channel.name, ink, GUTTER - 2)
        if height > 1:
            words = f"{'=' if index in fixed else ' '}{scales[index].span:g} {channel.unit}"
            canvas.write(0, middle + 1, words, Ink.QUIET, GUTTER - 1)
        bar = canvas.characters[top : top + height, GUTTER - 1 : GUTTER]
        bar[:] = ord("┃│"[lane % 2])  # neighbours differ even without colour
        canvas.inks[top : top + height, GUTTER - 1 : GUTTER] = trace_ink(index)
        top += height


def draw_axis(canvas: Canvas, y: int, window: Window, sweeping: bool) -> None:
    """Draws the time axis.

    A sweep is ruled from its left edge, and a still picture by the sample clock.
    """
    frame = window.frame
    columns, column_s = frame.dots // 2, 2 * frame.bucket / frame.source.rate_hz
    left_s = 0 if sweeping else window.first * column_s / 2
    tick_s = next((s for s in TICKS_S if s >= TICK_COLUMNS * column_s), TICKS_S[-1])
    decimals = max(-math.floor(math.log10(tick_s)), 0)
    ruler = ""
    for tick in range(
        math.ceil(left_s / tick_s), math.ceil(left_s / tick_s + columns * column_s / tick_s)
    ):
        at = int((tick * tick_s - left_s) / column_s + 1e-6)
        label = f"┴ {tick * tick_s:g} s " if sweeping else f"┴ {clock(tick * tick_s, decimals)} "
        if len(ruler) <= at <= columns - len(label):
            ruler = ruler.ljust(at, "─") + label
    canvas.write(GUTTER, y, ruler.ljust(columns, "─"), Ink.QUIET)


def draw_cursors(
    canvas: Canvas, rows: int, window: Window, cursors: Sequence[int], active: int
) -> None:
    for number in sorted(range(len(cursors)), key=lambda each: each == active):
        dot = cursors[number] // window.frame.bucket - window.first
        if 0 <= dot < window.frame.dots and (x := GUTTER + dot // 2) < canvas.width:
            line = canvas.characters[1 : 1 + rows, x]
            line[line == ord(" ")] = ord("│")
            canvas.inks[1 : 1 + rows, x] = Ink.MARK if number == active else Ink.PLAIN
            canvas.write(x, 0, "AB"[number], Ink.CHOSEN if number == active else Ink.STRONG)
