"""Turns a window of samples into a grid of characters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eprig.tui.console.views.drawing.canvas import BRAILLE, Ink, trace_ink
from eprig.tui.console.views.scope.scale import LaneScale
from eprig.tui.console.views.scope.window import Window
from eprig.tui.console.views.sources.source import Coverage

BLANK, STIMULUS, ACTIVATION, GAP, CLIPPED, ABSENT = map(ord, " ▼◆░!·")
ERASED_DOTS = 6  # ahead of the pen, so that the eye finds the present
# For a cell's left and right side, the bits of its top 0 to 4 dots.
_TOP_DOTS = np.array([[0, 0x01, 0x03, 0x07, 0x47], [0, 0x08, 0x18, 0x38, 0xB8]])


@dataclass(frozen=True)
class Picture:
    """Characters and inks as (rows, columns): a row of marks, then the lanes."""

    characters: NDArray[np.int_]
    inks: NDArray[np.int_]


def draw(
    window: Window,
    scales: Mapping[int, LaneScale],
    lane_rows: Sequence[int],
    activations: Mapping[int, Sequence[int]],
    *,
    sweeping: bool,
) -> Picture:
    """Draws the traces. A still picture has its oldest bucket at the left."""
    frame, buckets = window.frame, window.buckets
    columns = frame.dots // 2
    shown = min(len(buckets.held), max(frame.dots - ERASED_DOTS * sweeping, 0))
    newest, first = slice(len(buckets.held) - shown, None), window.end - shown
    # In a sweep bucket n always lands on the same dot, which leaves most of the screen unchanged.
    places = (np.arange(shown) + first * sweeping) % frame.dots
    low, high = buckets.extremes[newest].transpose(2, 1, 0)

    def placed(values: NDArray[np.generic]) -> NDArray[np.int16]:
        """From (..., buckets) in time order to (..., columns, 2) in screen order."""
        screen = np.zeros((*values.shape[:-1], frame.dots), np.int16)
        screen[..., places] = values
        return screen.reshape(*values.shape[:-1], columns, 2)

    def in_column(flags: NDArray[np.bool_]) -> NDArray[np.bool_]:
        sides = placed(flags)
        return np.asarray((sides[..., 0] | sides[..., 1]) > 0)

    heights = np.array(lane_rows)
    lanes, tops = np.arange(len(heights)).repeat(heights), heights.cumsum() - heights
    spans = _dot_rows(low, high, [scales[index] for index in frame.channels], 4 * heights[:, None])
    row_tops = (4 * (np.arange(len(lanes)) - tops[lanes])).astype(np.int16)[:, None, None]
    begin, end = (np.clip(placed(dots)[lanes] - row_tops, 0, 4) for dots in spans)
    bits = sum(
        _TOP_DOTS[side][end[..., side]] - _TOP_DOTS[side][begin[..., side]] for side in (0, 1)
    )

    held = buckets.held[newest] != Coverage.NOTHING
    rails = np.array([frame.source.channels[index].rails for index in frame.channels])
    over, under = in_column(high >= rails[:, 1:]), in_column(low <= rails[:, :1])
    missing = in_column(np.isnan(low) & held)
    absent = (placed(~held).min(-1) > 0) & (np.arange(columns) % 2 == 0)
    characters = np.where(bits, BRAILLE + bits, np.where(missing[lanes], GAP, BLANK))
    characters[(tops + heights // 2)[:, None], absent] = ABSENT
    for rows, beyond in ((tops, over), (tops + heights - 1, under)):
        characters[rows] = np.where(beyond, CLIPPED, characters[rows])
    colours = np.array([[trace_ink(index)] for index in frame.channels])
    inks = np.where(missing | over | under, Ink.FAULT, np.where(absent, Ink.QUIET, colours))

    marks, mark_inks = np.full(columns, BLANK), np.full(columns, int(Ink.MARK))
    for lane, index in enumerate(frame.channels):
        if index in activations:
            numbers = np.array(activations[index], int) // frame.bucket - first
            at = places[numbers[(numbers >= 0) & (numbers < shown)]] // 2
            marks[at], mark_inks[at] = ACTIVATION, trace_ink(index)
            inks[lane, at] = np.where(inks[lane, at] == Ink.FAULT, Ink.FAULT, Ink.STRONG)
    stimulated = in_column(buckets.stimulated[newest])
    marks[stimulated], mark_inks[stimulated] = STIMULUS, Ink.MARK
    return Picture(np.vstack([marks, characters]), np.vstack([mark_inks, inks[lanes]]))


def _dot_rows(
    low: NDArray[np.float32],
    high: NDArray[np.float32],
    scales: list[LaneScale],
    height: NDArray[np.int_],
) -> tuple[NDArray[np.int16], NDArray[np.int16]]:
    """Each bucket's first lit row and the row after its last; both 0 in a gap."""
    centres = np.array([[scale.centre] for scale in scales])
    spans = np.array([[scale.span] for scale in scales])
    # The half dot puts a lane's centre within a row, so that a quiet baseline is one dot thick.
    top, bottom = (
        np.clip(np.floor((0.5 - (values - centres) / spans) * height - 0.5), 0, height - 1)
        for values in (np.where(np.isnan(low), np.nan, high), low)
    )
    # Reaching to the previous bucket keeps a steep edge unbroken. NaN stops that at a gap.
    top[:, 1:], bottom[:, 1:] = (
        np.fmin(top[:, 1:], bottom[:, :-1] + 1),
        np.fmax(bottom[:, 1:], top[:, :-1] - 1),
    )
    first, after = (np.where(np.isnan(low), 0, rows) for rows in (top, bottom + 1))
    return first.astype(np.int16), after.astype(np.int16)
