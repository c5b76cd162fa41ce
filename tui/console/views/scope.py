"""Sweeping traces, with their names, scales and time axis."""

import math
from contextlib import suppress
from typing import ClassVar

import numpy as np
from rich.segment import Segment
from rich.style import Style
from rich.text import Text
from textual.app import ComposeResult
from textual.binding import BindingType
from textual.containers import Horizontal
from textual.geometry import Region
from textual.strip import Strip
from textual.widget import Widget

from eprig.hal.errors import EprigError
from eprig.tui.console import palette
from eprig.tui.console.label import Label, one_line
from eprig.tui.console.poller import Poller
from eprig.tui.console.views.raster import Picture, draw
from eprig.tui.console.views.scale import Scale, fit
from eprig.tui.console.views.source import SampleSource
from eprig.tui.console.views.window import View, Window, advance

FRAME_S = 0.1
SPANS_S = (1, 2, 4, 8, 16)
TICKS_S = (0.1, 0.2, 0.5, 1, 2, 5)
TICK_COLUMNS = 12
GUTTER_COLUMNS = 11
TILE_COLUMNS = 16
LEAST_LANE_ROWS = 2


class Tile(Widget):
    """A narrow upright slice of the picture.

    Textual resends a changed line from its widget's left edge, however small the change. Narrow
    widgets keep that to the columns around the pen.
    """

    def __init__(self, left: int) -> None:
        super().__init__()
        self.styles.width = TILE_COLUMNS
        self._columns = slice(left, left + TILE_COLUMNS)
        self._lines: dict[int, Strip] = {}

    def paint(self, picture: Picture, inks: list[Style], changed: np.ndarray | None) -> None:
        """`changed` marks the picture's cells that need sending; None means all of them."""
        if changed is None:
            self._lines.clear()
            rows = list(range(len(picture.inks)))
            self.refresh()
        else:
            ys, xs = changed[:, self._columns].nonzero()
            reach = dict(zip(ys.tolist(), xs.tolist(), strict=True))
            if not (rows := list(reach)):
                return
            self.refresh(*(Region(0, y, x + 1, 1) for y, x in reach.items()))
        for y in rows:
            text = picture.characters[y, self._columns].astype("<u4").tobytes().decode("utf-32-le")
            used = picture.inks[y, self._columns].tolist()
            starts = [x for x in range(len(used)) if not x or used[x] != used[x - 1]]
            runs = zip(starts, [*starts[1:], len(used)], strict=False)
            segments = [Segment(text[a:b], inks[used[a]]) for a, b in runs]
            line = Strip(segments, len(text)).extend_cell_length(TILE_COLUMNS, Style())
            for each in self.get_line_filters():
                line = line.apply_filter(each, self.background_colors[1])
            self._lines[y] = line

    def render_lines(self, crop: Region) -> list[Strip]:
        # Asked of every tile for every frame, so it skips the styling that a tile never has.
        blank = Strip.blank(TILE_COLUMNS, Style())
        lines = [self._lines.get(y, blank) for y in crop.line_range]
        return lines if crop.width == TILE_COLUMNS else [s.crop(*crop.column_span) for s in lines]


class Scope(Widget, can_focus=True):
    DEFAULT_CSS = f"""
    Scope {{ height: 1fr; layout: horizontal; }}
    Scope #axis {{ dock: bottom; height: 1; }}
    Scope #gutter {{ width: {GUTTER_COLUMNS}; height: 1fr; }}
    """
    BINDINGS: ClassVar[list[BindingType]] = [
        ("left_square_bracket", "span(-1)"),
        ("right_square_bracket", "span(1)"),
        ("pageup", "page(-1)"),
        ("pagedown", "page(1)"),
    ]

    def __init__(self) -> None:
        super().__init__()
        self.source: SampleSource | None = None
        self.stale = False
        self.picture: Picture | None = None
        self._span = SPANS_S.index(4)
        self._page, self._pages = 0, 1
        self._view: View | None = None
        self._fetched: Window | None = None
        self._drawn: Window | None = None
        self._look: tuple[View, int, bool] | None = None
        self._scales: dict[int, Scale] = {}
        self._tiles: list[Tile] = []
        self._gutter, self._axis = Label(id="gutter"), Label(id="axis")
        self._screenful = Horizontal()
        self._reader = Poller(self._fetch, FRAME_S * 0.8)

    def compose(self) -> ComposeResult:
        yield from (self._gutter, self._screenful, self._axis)

    def on_mount(self) -> None:
        self._reader.start()

    def on_unmount(self) -> None:
        self._reader.close()

    def action_span(self, step: int) -> None:
        self._span = min(max(self._span + step, 0), len(SPANS_S) - 1)

    def action_page(self, step: int) -> None:
        self._page = (self._page + step) % self._pages

    def draw_frame(self) -> None:
        columns, rows = self.size.width - GUTTER_COLUMNS - 1, self.size.height - 2
        if self.source is None or columns < 1 or rows < 1:
            self._view = None
            return
        self._view = self._choose_view(self.source, columns, rows)
        # Until the wanted view arrives, which a silent source may never allow, the last one stays.
        if (window := self._fetched) is None:
            return
        lane_rows = max(rows // len(window.view.channels), 1)
        look = window.view, lane_rows, self.stale
        if window is not self._drawn or look != self._look:
            self._paint(window, lane_rows, whole=look != self._look)
            self._drawn, self._look = window, look

    def _fetch(self) -> None:
        if view := self._view:
            with suppress(EprigError):  # the source's owner reports its loss
                self._fetched = advance(view, self._fetched)

    def _choose_view(self, source: SampleSource, columns: int, rows: int) -> View:
        count = len(source.channels)
        self._pages = math.ceil(count / max(rows // LEAST_LANE_ROWS, 1))
        self._page = min(self._page, self._pages - 1)
        first, last = (count * page // self._pages for page in (self._page, self._page + 1))
        bucket = max(round(SPANS_S[self._span] * source.rate_hz / (2 * columns)), 1)
        return View(source, tuple(range(first, last)), 2 * columns, bucket)

    def _paint(self, window: Window, lane_rows: int, whole: bool) -> None:
        view, before = window.view, self._drawn
        same = before is not None and before.view == view
        wrapped = before is not None and before.end // view.dots != window.end // view.dots
        scales = fit(window, self._scales if same else {}, tighten=wrapped)
        if whole or scales != self._scales:
            self._gutter.show(self._names_and_scales(view, scales, lane_rows))
        if whole:
            self._axis.show(_axis(view))
            while len(self._tiles) * TILE_COLUMNS < view.dots // 2:
                self._tiles.append(Tile(len(self._tiles) * TILE_COLUMNS))
                self._screenful.mount(self._tiles[-1])
        picture = draw(window, scales, lane_rows)
        changed = None if whole or not self.picture else picture.differs_from(self.picture)
        colours = [palette.MARK, palette.FAULT, *map(palette.trace, view.channels)]
        inks = [Style.parse(palette.STALE if self.stale else colour) for colour in colours]
        for tile in self._tiles:
            tile.paint(picture, inks, changed)
        self.picture, self._scales = picture, scales

    def _names_and_scales(self, view: View, scales: dict[int, Scale], lane_rows: int) -> Text:
        heading = f" PgDn {self._page + 1}/{self._pages}" if self._pages > 1 else " stimuli"
        lines = [Text(heading, palette.QUIET)]
        for index in view.channels:
            channel, middle = view.source.channels[index], (lane_rows - 1) // 2
            colour = palette.STALE if self.stale else palette.trace(index)
            bar = "┃│"[index % 2]  # neighbours differ even without colour
            words = {
                middle: (channel.name, f"bold {colour}"),
                middle + 1: (f"{scales[index].span:g} {channel.unit}", palette.QUIET),
            }
            for row in range(lane_rows):
                text, style = words.get(row, ("", ""))
                line = Text.assemble(" ", (one_line(text), style))
                line.truncate(GUTTER_COLUMNS - 1, overflow="ellipsis", pad=True)
                lines.append(line.append(bar, colour))
        return Text("\n").join(lines)


def _axis(view: View) -> Text:
    columns = view.dots // 2
    column_s = view.span_s / columns
    tick_s = next((s for s in TICKS_S if s >= TICK_COLUMNS * column_s), TICKS_S[-1])
    ruler = ""
    for tick in range(math.ceil(view.span_s / tick_s)):
        at, label = int(tick * tick_s / column_s), f"┴ {tick * tick_s:g} s "
        if len(ruler) <= at <= columns - len(label):
            ruler = ruler.ljust(at, "─") + label
    return Text(" " * GUTTER_COLUMNS + ruler.ljust(columns, "─"), palette.QUIET)
