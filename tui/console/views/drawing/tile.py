"""Puts a canvas on the screen, sending as little as it can."""

import numpy as np
from numpy.typing import NDArray
from rich.segment import Segment
from rich.style import Style
from textual.geometry import Region
from textual.strip import Strip
from textual.widget import Widget

from eprig.tui.console.views.drawing.canvas import SECOND_HALF, TILE_COLUMNS, Canvas, Ink, decode

# The terminal's own 16 colours suit its background, and cost the fewest bytes.
_NAMED = {
    Ink.PLAIN: "none",
    Ink.QUIET: "dim",
    Ink.STRONG: "bold",
    Ink.CHOSEN: "bold reverse",
    Ink.MARK: "bright_yellow",
    Ink.FAULT: "bright_red",
    Ink.GOOD: "green",
    Ink.STALE: "dim bright_black",
    Ink.CAUTION: "bold reverse yellow",
}
_TRACES = ("bright_green", "bright_cyan", "bright_magenta", "yellow", "bright_blue", "cyan")
_HEAT = ("blue", "cyan", "green", "bright_yellow", "bright_red", "bright_magenta")
_ON_HEAT = [f"reverse {colour}" for colour in _HEAT]
STYLES = [Style.parse(style) for style in (*_NAMED.values(), *_TRACES, *_HEAT, *_ON_HEAT)]
_BLANK = Strip.blank(TILE_COLUMNS, Style())


class Tile(Widget):
    """A narrow upright slice of the canvas.

    Textual resends a changed line from its widget's left edge, however small the change. Narrow
    widgets keep that to the columns around the change.
    """

    DEFAULT_CSS = f"Tile {{ width: {TILE_COLUMNS}; height: 100%; }}"

    def __init__(self, left: int) -> None:
        super().__init__()
        self._columns = slice(left, left + TILE_COLUMNS)
        self._lines: dict[int, Strip] = {}

    def paint(self, canvas: Canvas, changed: NDArray[np.bool_] | None) -> None:
        """Shows this slice of a canvas.

        `changed` marks the canvas's cells that need sending; None means all of them.
        """
        characters, inks = canvas.characters[:, self._columns], canvas.inks[:, self._columns]
        if changed is None:
            self._lines.clear()
            rows = list(range(canvas.height))
            self.refresh()
        else:
            ys, xs = changed[:, self._columns].nonzero()
            reach = dict(zip(ys.tolist(), xs.tolist(), strict=True))
            if not (rows := list(reach)):
                return
            wide = bool((characters == SECOND_HALF).any())
            self.refresh(
                *(Region(0, y, TILE_COLUMNS if wide else x + 1, 1) for y, x in reach.items())
            )
        filters = self.get_line_filters() if self.is_attached and self.app.no_color else ()
        for y in rows:
            line = _strip(characters[y], inks[y].tolist())
            for each in filters:
                line = line.apply_filter(each, self.background_colors[1])
            self._lines[y] = line

    def render_lines(self, crop: Region) -> list[Strip]:
        # Asked of every tile for every frame, so it skips the styling that a tile never has.
        lines = [self._lines.get(y, _BLANK) for y in crop.line_range]
        return lines if crop.width == TILE_COLUMNS else [s.crop(*crop.column_span) for s in lines]


def _strip(characters: NDArray[np.uint32], inks: list[int]) -> Strip:
    starts = [x for x in range(len(inks)) if not x or inks[x] != inks[x - 1]]
    runs = zip(starts, [*starts[1:], len(inks)], strict=False)
    segments = [Segment(decode(characters[a:b]), STYLES[inks[a]]) for a, b in runs]
    return Strip(segments, len(inks)).extend_cell_length(TILE_COLUMNS, Style())
