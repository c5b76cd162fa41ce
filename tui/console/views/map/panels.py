"""The heat map, its legend and the summary by region."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import binary_closing, distance_transform_edt

from eprig.analysis.maps.layout import FlatLayout, flatten, rasterise
from eprig.analysis.signals.checks import Indices
from eprig.device.measure.views.maps import MapFindings
from eprig.tui.console.views.drawing.canvas import HEAT_LEVELS, Box, Canvas, Ink
from eprig.tui.console.views.drawing.chart import heading
from eprig.tui.console.views.drawing.numbers import round_up
from eprig.tui.console.views.sources.source import SourceChannel

SHADES = ".:+o#@"  # in place of colour
FINEST_STEP = {"Activation": 1.0, "Voltage": 0.01, "DF": 0.2, "ER": 0.01}
FORMS = {"Activation": ".0f", "Voltage": ".2f", "DF": ".1f", "ER": ".2f"}
NARROW_SIDE, WIDE_SIDE = 29, 48
FOOT_ROWS = 4
OUTLIERS = 0.02  # at each end, so that one stray value cannot flatten the picture


class HeatMap:
    """Draws a value for each electrode that has a position.

    If none has, all of them are laid out in rows, in their order.
    """

    def __init__(self, described: Sequence[SourceChannel]) -> None:
        self._described = described
        placed = {
            n: c.position_mm for n, c in enumerate(described) if c.position_mm and not c.is_sync
        }
        self._is_placed = bool(placed)
        if not placed:
            roles = ("sync", "ventricular")
            order = [n for n, each in enumerate(described) if each.role not in roles] or [0]
            across = math.ceil(math.sqrt(len(order)))
            placed = {index: (n % across, -(n // across), 0) for n, index in enumerate(order)}
        self.channels = list(placed)
        self._layout = flatten(list(placed.values()), [described[n].region for n in placed])
        self._area: Box | None = None
        self._cells = np.full((0, 0), -1)

    def fit(self, area: Box) -> None:
        """Works out which electrode colours each cell. Not for the UI thread."""
        if area != self._area:
            side = WIDE_SIDE if area.width >= 140 else NARROW_SIDE
            columns, rows = max(area.width - side - 4, 1), max(area.height - FOOT_ROWS - 1, 1)
            # A cell is twice as high as it is wide.
            cells = _squared(rasterise(self._layout, columns, 2 * rows), self._layout)[::2]
            self._cells, self._area = cells, area

    def draw(
        self, canvas: Canvas, found: MapFindings, chosen: int, plain: bool, wanted: str
    ) -> None:
        box, cells = Box(1, 0, canvas.width - 2, canvas.height - 2), self._cells
        remark = {"plane": "", "patches": "patches side by side", "polar": "seen from the pole"}[
            self._layout.projection
        ]
        remark = remark if self._is_placed else "in channel order: no positions"
        remark = remark or "(m: next map)"  # a narrow footer has no room for the key
        heading(
            canvas,
            box,
            found.kind,
            "",
            remark if wanted == found.kind else f"measuring {wanted}…",
            found.unit,
        )
        if found.reason:
            canvas.paragraph(box.below(2), f"No map: {found.reason}.")
        else:
            edges = _edges(found)
            self._draw_cells(canvas, cells, found, edges, chosen, plain)
            left = cells.shape[1] + 3
            side = Box(left, 1, min(box.width + 1 - left, WIDE_SIDE), box.height - 3)
            side = side.below(_draw_legend(canvas, side, found, edges, plain) + 1)
            _draw_regions(canvas, side, found)
        self._draw_words(canvas, box.below(max(box.height - 2, 1)), found, chosen)

    def _draw_cells(
        self,
        canvas: Canvas,
        cells: Indices,
        found: MapFindings,
        edges: list[float],
        chosen: int,
        plain: bool,
    ) -> None:
        labels = {n: format(value, FORMS[found.kind]) for n, value in found.values.items()}
        # The colour is that of the figure shown, so that the two agree with the legend.
        values = np.array([*(float(labels.get(index, "nan")) for index in self.channels), np.nan])
        levels = np.searchsorted(edges, np.nan_to_num(values), "right")
        signs = np.array([ord(each) for each in (SHADES if plain else "█" * HEAT_LEVELS)])
        characters = np.where(np.isnan(values), ord(" "), signs[levels])
        canvas.paste(1, 1, characters[cells], (Ink.HEAT + levels)[cells])
        (rows, columns), (left, right, bottom, top) = cells.shape, self._layout.extent_mm
        labels = {n: f" {words} " if plain else words for n, words in labels.items()}
        labelled = max(map(len, labels.values()), default=0) + 1 <= _pitch(cells, self._layout)
        # Last come the marks that nothing may cover.
        for n in sorted(range(len(self.channels)), key=lambda n: self.channels[n] in found.bad):
            index, (x_mm, y_mm) = self.channels[n], self._layout.points_mm[n]
            # By position, not by the patch's middle, so that a row of electrodes keeps one line.
            x = (x_mm - left) / (right - left) * columns - 0.5
            y = min((top - y_mm) / (top - bottom) * rows - 0.25, rows - 1)
            if index in found.bad:
                words, ink = "X", int(Ink.FAULT)
            elif index not in found.values:
                words, ink = "?", Ink.QUIET
            else:
                words = "◆" if index == chosen else ""
                if labelled:
                    words = labels[index]
                ink = Ink.PLAIN if plain else Ink.ON_HEAT + int(levels[n])
            if words:
                ink = Ink.CHOSEN if index == chosen else ink
                canvas.write(1 + int(x + 1 - len(words) / 2), 1 + int(y + 0.5), words, ink)

    def _draw_words(self, canvas: Canvas, box: Box, found: MapFindings, chosen: int) -> None:
        channel = self._described[chosen]
        detail = found.bad.get(chosen) or found.absent.get(chosen) or ""
        if chosen in found.values:
            detail = format(found.values[chosen], FORMS[found.kind])
        if not found.reason:
            canvas.line(
                box,
                (f"◆ {channel.name} ", Ink.STRONG),
                (f"{channel.region} ".lstrip(), Ink.QUIET),
                (detail, Ink.PLAIN),
            )
        parts: list[tuple[str, int]] = []
        if found.bad:
            named = (
                f"{self._described[n].name} {why.partition(':')[0]}" for n, why in found.bad.items()
            )
            parts += [
                (f"X {len(found.bad)} left out: ", Ink.FAULT),
                (", ".join(named) + "  ", Ink.PLAIN),
            ]
        if found.absent:
            names = ", ".join(self._described[n].name for n in found.absent)
            parts += [(f"? {len(found.absent)} with no value: {names}", Ink.QUIET)]
        canvas.line(box.below(1), *parts)


def _squared(pixels: Indices, layout: FlatLayout) -> Indices:
    """Fills the notches between the round patches along an array's edge."""
    size = max(round(_pitch(pixels, layout)), 1)
    covered = binary_closing(np.pad(pixels >= 0, size), np.ones((size, size), bool))[
        size:-size, size:-size
    ]
    nearest = distance_transform_edt(pixels < 0, return_distances=False, return_indices=True)
    return np.where(covered, pixels[tuple(nearest)], pixels)


def _pitch(cells: Indices, layout: FlatLayout) -> float:
    """The columns from one electrode to the next, or a little under."""
    left, right, _, _ = layout.extent_mm
    return float(1.3 * layout.reach_mm / (right - left) * cells.shape[1])


def _edges(found: MapFindings) -> list[float]:
    """The round values between one level and the next."""
    values = list(found.values.values()) or [0.0]
    low, high = np.quantile(values, [OUTLIERS, 1 - OUTLIERS]).tolist()
    step = round_up(max((high - low) / (HEAT_LEVELS + 1), FINEST_STEP[found.kind]))
    first = max(round((low + high) / 2 / step) - HEAT_LEVELS // 2 + 1, 1)
    return [round((first + n) * step, 9) for n in range(HEAT_LEVELS - 1)]


def _draw_legend(
    canvas: Canvas, box: Box, found: MapFindings, edges: list[float], plain: bool
) -> int:
    """Draws the legend, and returns the rows used."""
    if not found.values:
        return canvas.paragraph(box, "No channel has a value.")
    bounds = [f"{edge:g}" for edge in edges]
    ranges = [f"< {bounds[0]}", *map("{}-{}".format, bounds, bounds[1:]), f">= {bounds[-1]}"]
    rows = HEAT_LEVELS if box.height > 20 else HEAT_LEVELS // 2
    for level, words in enumerate(ranges):
        place = box.columns(*[1] * (HEAT_LEVELS // rows))[level // rows].below(level % rows)
        sign = SHADES[level] if plain else "█"
        canvas.line(place, (2 * sign, Ink.HEAT + level), (f" {words}", Ink.PLAIN))
    return rows


def _draw_regions(canvas: Canvas, box: Box, found: MapFindings) -> None:
    regions, wide = found.regions, box.width >= WIDE_SIDE
    if not regions:
        return
    form = FORMS[found.kind]
    rows = [["Region", "n", "mean", "SD", "of top", "p adj"]]
    for each in regions:
        figures = (
            (each.mean, form),
            (each.sd, form),
            (each.relative, ".0%"),
            (each.p_adjusted, ".1g"),
        )
        rows.append(
            [each.region, str(each.n), *("-" if v is None else format(v, f) for v, f in figures)]
        )
    widths = (3, 6, 5, 7, 7) if wide else (3, 6, 5)
    if len(rows) > box.height > 1:
        rows[box.height - 1 :] = [[f"{len(rows) - box.height + 1} more"]]
    for row, (name, *cells) in enumerate(rows):
        line, ink = box.below(row), Ink.PLAIN if row else Ink.QUIET
        room = max(box.width - sum(widths), 1)
        canvas.line(line._replace(width=room), (name, ink))
        words = "".join(f" {cell}".rjust(width) for cell, width in zip(cells, widths, strict=False))
        canvas.line(Box(box.x + room, line.y, box.width - room, line.height), (words, ink))
