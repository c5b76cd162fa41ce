"""How `eprig analyze map` is shown."""

from __future__ import annotations

import math
from collections import defaultdict
from functools import partial
from typing import TYPE_CHECKING

from eprig.device.measure.metrics.map import SCAR_MV, MapMeasurement
from eprig.device.measure.result import labelled
from eprig.device.measure.selection import Selection
from eprig.tui.plots.heat_map import heat_key, heat_map
from eprig.tui.plots.map import (
    PROJECTIONS,
    QUANTITIES,
    draw,
    flat_layout,
    placed_channels,
    quantity_title,
    scale_limits,
    shown_values,
    what_was_mapped,
)
from eprig.tui.text.output import plain
from eprig.tui.text.tables import counted, figure, table
from eprig.tui.text.wording import listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.console import Console

_ROWS_BEFORE_FOLDING = 24
_named = partial(listed, most=12)


def plot(picture: Figure, result: MapMeasurement, _: Selection) -> None:
    draw(picture, result)


def show(console: Console, result: MapMeasurement) -> None:
    _show_table(console, result)
    _show_heat_map(console, result)
    quantity, absent = QUANTITIES[result.show], defaultdict(list)
    for label, channel in labelled(result.channels):
        if getattr(channel, quantity.key) is None:
            absent[getattr(channel, quantity.reason_key)].append(label)
    for reason, labels in absent.items():
        console.print(plain(f"{_named(labels)}: {reason}."), style="yellow")
    if low := [label for label, each in labelled(result.channels) if each.low_voltage]:
        console.print(
            plain(f"Under {SCAR_MV:g} mV, which suggests scar or poor contact: {_named(low)}.")
        )
    faint = [label for label, each in labelled(result.channels) if each.faint]
    if faint and result.show in ("activation", "velocity"):
        console.print(plain(f"Faint, so the time may be that of a far field: {_named(faint)}."))
    console.print(what_was_mapped(result))
    if not placed_channels(result):
        console.print("For a heat map and velocities, give --electrodes CSV.", style="dim")


def _show_table(console: Console, result: MapMeasurement) -> None:
    names = ["activation", "voltage", *["velocity"] * bool(placed_channels(result))]
    names = names if result.show in names else [result.show]
    channels = result.channels
    labels = [label for label, _ in labelled(channels)]
    folded = len(channels) > _ROWS_BEFORE_FOLDING
    titles = [QUANTITIES[name].unit or "ER" if folded else quantity_title(name) for name in names]
    cells = [
        [figure(v, QUANTITIES[n].style) for v in shown_values(result, channels, n)] for n in names
    ]
    rows = list(zip(labels, *cells, strict=True))
    width = sum(max(map(len, each)) + 3 for each in [["Channel", *labels], *cells])
    across = max((console.width - 1) // width, 1) if folded else 1
    down = math.ceil(len(rows) / across)
    rows += [("",) * len(rows[0])] * (across * down - len(rows))
    if folded:
        console.print(", ".join(map(quantity_title, names)), style="bold")
    columns = ["Channel", *(f">{title}" for title in titles)] * across
    console.print(table(columns, [sum(rows[first::down], ()) for first in range(down)]))


def _show_heat_map(console: Console, result: MapMeasurement) -> None:
    placed, name = placed_channels(result), result.show
    values = shown_values(result, placed, name)
    if all(each is None for each in values):
        return

    layout, limits, quantity = flat_layout(placed), scale_limits(values, name), QUANTITIES[name]
    colour = console.color_system in ("256", "truecolor") and not console.no_color
    facts = f"{counted(len(placed), 'electrode')}, {PROJECTIONS[layout.projection]}"
    console.print(f"{quantity.title}: {facts}", style="bold")
    lines = min(max(len(placed) // 3, 6), 20)
    for line in heat_map(layout, values, limits, console.width - 1, lines, colour=colour):
        console.print(line)
    low, high = (figure(each, quantity.style, quantity.unit) for each in limits)
    console.print(heat_key(low, high, colour=colour))
