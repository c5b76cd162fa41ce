"""Turns a window of samples into a grid of characters. No terminal is involved."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from eprig.tui.console.views.scale import Scale
from eprig.tui.console.views.window import Window

BRAILLE = 0x2800
BLANK, STIMULUS, GAP = map(ord, " ▼░")
ERASED_DOTS = 6  # ahead of the pen, so that the eye finds the present
# For a cell's left and right side, the bits of its top 0 to 4 dots.
_TOP_DOTS = np.array([[0, 0x01, 0x03, 0x07, 0x47], [0, 0x08, 0x18, 0x38, 0xB8]])


class Ink(IntEnum):
    MARK = 0
    FAULT = 1
    TRACE = 2  # plus the lane's number


@dataclass(frozen=True)
class Picture:
    """(rows, columns): a row of stimulus marks, then the lanes."""

    characters: NDArray[np.uint32]
    inks: NDArray[np.uint8]

    def differs_from(self, other: "Picture") -> NDArray[np.bool_]:
        changed: NDArray[np.bool_] = (self.characters != other.characters) | (
            self.inks != other.inks
        )
        return changed


def draw(window: Window, scales: dict[int, Scale], lane_rows: int) -> Picture:
    view, buckets = window.view, window.buckets
    lanes, columns = len(view.channels), view.dots // 2
    shown = min(len(buckets.stimulated), max(view.dots - ERASED_DOTS, 0))
    newest = slice(len(buckets.stimulated) - shown, None)
    # Bucket n always lands on the same dot, which is what leaves most of the screen unchanged.
    places = np.arange(window.end - shown, window.end) % view.dots
    low, high = buckets.extremes[newest].transpose(2, 1, 0)

    def swept(values: NDArray[np.generic]) -> NDArray[np.int16]:
        """From (..., buckets) in time order to (..., columns, 2) in screen order."""
        screen = np.zeros((*values.shape[:-1], view.dots), np.int16)
        screen[..., places] = values
        return screen.reshape(*values.shape[:-1], columns, 2)

    top, below = _dot_rows(low, high, [scales[index] for index in view.channels], 4 * lane_rows)
    row_tops = np.arange(0, 4 * lane_rows, 4, dtype=np.int16)[:, None, None]
    begin, end = (np.clip(swept(dots)[:, None] - row_tops, 0, 4) for dots in (top, below))
    bits = sum(
        _TOP_DOTS[side][end[..., side]] - _TOP_DOTS[side][begin[..., side]] for side in (0, 1)
    )

    full_scales = np.array([[view.source.channels[index].full_scale] for index in view.channels])
    saturated = swept(np.maximum(high, -low) >= 0.9999 * full_scales).max(-1)[:, None]
    missing = swept(np.isnan(low)).max(-1)[:, None]
    characters = np.where(bits, BRAILLE + bits, np.where(missing, GAP, BLANK))
    inks = np.where(missing | saturated, Ink.FAULT, Ink.TRACE + np.arange(lanes)[:, None, None])
    marks = np.where(swept(buckets.stimulated[newest]).any(-1), STIMULUS, BLANK)
    return Picture(
        np.vstack([marks, characters.reshape(-1, columns)]).astype(np.uint32),
        np.vstack([np.full(columns, Ink.MARK), inks[:, 0].repeat(lane_rows, 0)]).astype(np.uint8),
    )


def _dot_rows(
    low: NDArray[np.float32], high: NDArray[np.float32], scales: list[Scale], height: int
) -> tuple[NDArray[np.int16], NDArray[np.int16]]:
    """Each bucket's first lit row and the row after its last; both 0 in a gap."""
    centres = np.array([[scale.centre] for scale in scales])
    spans = np.array([[scale.span] for scale in scales])
    top, bottom = (
        np.clip(np.floor((0.5 - (values - centres) / spans) * height), 0, height - 1)
        for values in (np.where(np.isnan(low), np.nan, high), low)
    )
    # Reaching to the previous bucket keeps a steep edge unbroken. NaN stops that at a gap.
    top[:, 1:], bottom[:, 1:] = (
        np.fmin(top[:, 1:], bottom[:, :-1] + 1),
        np.fmax(bottom[:, 1:], top[:, :-1] - 1),
    )
    first, after = (np.where(np.isnan(low), 0, rows) for rows in (top, bottom + 1))
    return first.astype(np.int16), after.astype(np.int16)
