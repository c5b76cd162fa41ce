"""A map's table, heat map and picture, drawn from its JSON alone."""

from __future__ import annotations

import math
import statistics
from collections import defaultdict
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from eprig.tui.commands.analyze.metric import Result, Selection, labelled
from eprig.tui.text.output import plain
from eprig.tui.text.tables import counted, figure, table
from eprig.tui.text.wording import listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from rich.console import Console

    from eprig.analysis.maps.layout import FlatLayout


class Quantity(NamedTuple):
    """`least_span` keeps a uniform map from being stretched into a pattern."""

    key: str
    reason_key: str
    title: str
    unit: str
    style: str
    least_span: float


QUANTITIES = {
    "activation": Quantity("activation_s", "reason", "Activation", "ms", ".1f", 2.0),
    "voltage": Quantity("voltage_mv", "reason", "Voltage", "mV", ".2f", 0.1),
    "velocity": Quantity("velocity_m_per_s", "velocity_reason", "Velocity", "m/s", ".2f", 0.1),
    "df": Quantity("df_hz", "df_reason", "DF", "Hz", ".2f", 0.5),
    "er": Quantity("equivalent_radius", "equivalent_radius_reason", "ER", "", ".3f", 0.05),
}
_PROJECTIONS = {
    "plane": "to scale",
    "patches": "regions side by side, not where they lie",
    "polar": "opened out flat, so stretched at the rim",
}
_ROWS_BEFORE_FOLDING = 24
_named = partial(listed, most=12)


def show(console: Console, result: Result) -> None:
    _show_table(console, result)
    _show_heat_map(console, result)
    quantity, absent = QUANTITIES[result["show"]], defaultdict(list)
    for label, channel in labelled(result["channels"]):
        if channel[quantity.key] is None:
            absent[channel[quantity.reason_key]].append(label)
    for reason, labels in absent.items():
        console.print(plain(f"{_named(labels)}: {reason}."), style="yellow")
    if low := [label for label, each in labelled(result["channels"]) if each.get("low_voltage")]:
        console.print(plain(f"Under 1.5 mV, which suggests scar or poor contact: {_named(low)}."))
    faint = [label for label, each in labelled(result["channels"]) if each["faint"]]
    if faint and result["show"] in ("activation", "velocity"):
        console.print(plain(f"Faint, so the time may be that of a far field: {_named(faint)}."))
    console.print(_choice(result))
    if not _placed(result):
        console.print("For a heat map and velocities, give --electrodes CSV.", style="dim")


def plot(picture: Figure, result: Result, _: Selection) -> None:
    shown = ["activation", "voltage"] if result["show"] == "activation" else [result["show"]]
    if placed := _placed(result):
        layout = _layout(placed)
        left, right, bottom, top = layout.extent_mm
        shape = (top - bottom) / (right - left)
        stacked = shape < 0.6
        height = min(7.5 * shape + 0.9, 4.5) * len(shown) if stacked else 4.4
        picture.set_size_inches(9 if stacked or len(shown) == 1 else 11, max(height, 2) + 0.9)
        grid = (len(shown), 1) if stacked else (1, len(shown))
        for axes, name in zip(picture.subplots(*grid, squeeze=False).flat, shown, strict=True):
            _plot_layout(picture, axes, result, layout, name)
        note = f"{_choice(result)}\nLayout {_PROJECTIONS[layout.projection]}. Grey: no value."
    else:
        panels = picture.subplots(len(shown), sharex=True, squeeze=False).flat
        for axes, name in zip(panels, shown, strict=True):
            _plot_channels(axes, result, name)
        note = _choice(result)
    picture.supxlabel(note, fontsize=8)


def _placed(result: Result) -> list[Result]:
    return [each for each in result["channels"] if each["position_mm"]]


def _layout(placed: list[Result]) -> FlatLayout:
    from eprig.analysis.maps.layout import flatten

    return flatten([each["position_mm"] for each in placed], [each["region"] for each in placed])


def _earliest_s(result: Result) -> float | None:
    times_s = (each["activation_s"] for each in result["channels"])
    return min((each for each in times_s if each is not None), default=None)


def _values(result: Result, channels: list[Result], name: str) -> list[float | None]:
    values = [each[QUANTITIES[name].key] for each in channels]
    if name != "activation":
        return values
    earliest_s = _earliest_s(result)
    return [None if each is None else 1000 * (each - earliest_s) for each in values]


def _limits(values: list[float | None], name: str) -> tuple[float, float]:
    known = sorted(each for each in values if each is not None) or [0.0]
    low, high = known[0], known[-1]
    if name == "velocity":  # where waves meet or break through, it is boundless
        high = min(high, 3 * statistics.median(known))
    span = max(high - low, QUANTITIES[name].least_span)
    low = max((low + high - span) / 2, 0.0)
    return low, low + span


def _title(name: str) -> str:
    quantity = QUANTITIES[name]
    return f"{quantity.title} ({quantity.unit})" if quantity.unit else quantity.title


def _choice(result: Result) -> str:
    """Which samples the map rests on."""
    beat, earliest_s = result["beat"], _earliest_s(result)
    if result["show"] in ("df", "er"):
        return f"Over {result['start_s']:g} to {result['end_s']:g} s."
    if earliest_s is None:
        return "No activation was found."
    text = f"The beat at {beat['start_s']:.3f} to {beat['end_s']:.3f} s"
    if beat["found"] > 1:
        first_s, last_s = beat["searched_s"]
        text += f": number {beat['number']} of {beat['found']} in {first_s:g} to {last_s:g} s"
    if beat["automatic"]:
        text += ", the first whole one that nearly all channels share (see --beat)"
    text += f".\nTimes of {result['lead']} leads, from the earliest at {earliest_s:.4f} s"
    if beat["stimulus_s"] is not None:
        text += f", {1000 * (earliest_s - beat['stimulus_s']):.1f} ms after a stimulus"
    return f"{text}."


def _show_table(console: Console, result: Result) -> None:
    names = ["activation", "voltage", *["velocity"] * bool(_placed(result))]
    names = names if result["show"] in names else [result["show"]]
    channels = result["channels"]
    labels = [label for label, _ in labelled(channels)]
    folded = len(channels) > _ROWS_BEFORE_FOLDING
    titles = [QUANTITIES[name].unit or "ER" if folded else _title(name) for name in names]
    cells = [[figure(v, QUANTITIES[n].style) for v in _values(result, channels, n)] for n in names]
    rows = list(zip(labels, *cells, strict=True))
    width = sum(max(map(len, each)) + 3 for each in [["Channel", *labels], *cells])
    across = max((console.width - 1) // width, 1) if folded else 1
    down = math.ceil(len(rows) / across)
    rows += [("",) * len(rows[0])] * (across * down - len(rows))
    if folded:
        console.print(", ".join(map(_title, names)), style="bold")
    columns = ["Channel", *(f">{title}" for title in titles)] * across
    console.print(table(columns, [sum(rows[first::down], ()) for first in range(down)]))


def _show_heat_map(console: Console, result: Result) -> None:
    placed, name = _placed(result), result["show"]
    values = _values(result, placed, name)
    if all(each is None for each in values):
        return

    from eprig.tui.plots.heat_map import heat_key, heat_map

    layout, limits, quantity = _layout(placed), _limits(values, name), QUANTITIES[name]
    colour = console.color_system in ("256", "truecolor") and not console.no_color
    facts = f"{counted(len(placed), 'electrode')}, {_PROJECTIONS[layout.projection]}"
    console.print(f"{quantity.title}: {facts}", style="bold")
    lines = min(max(len(placed) // 3, 6), 20)
    for line in heat_map(layout, values, limits, console.width - 1, lines, colour=colour):
        console.print(line)
    low, high = (figure(each, quantity.style, quantity.unit) for each in limits)
    console.print(heat_key(low, high, colour=colour))


def _plot_layout(
    picture: Figure, axes: Axes, result: Result, layout: FlatLayout, name: str
) -> None:
    import numpy as np

    from eprig.analysis.maps.layout import rasterise

    placed = _placed(result)
    values = _values(result, placed, name)
    owners, (low, high) = rasterise(layout, 600, 600), _limits(values, name)
    extent, known = layout.extent_mm, np.array([*values, None], dtype=float)
    axes.imshow(np.where(owners < 0, np.nan, 0.4), "Greys", vmin=0, vmax=1, extent=extent)
    image = axes.imshow(known[owners], "viridis", vmin=low, vmax=high, extent=extent)
    if not np.isnan(known).all():
        beyond = np.nanmax(known) > high * (1 + 1e-9)
        picture.colorbar(image, ax=axes, shrink=0.85, extend="max" if beyond else "neither")
    x_mm, y_mm = layout.points_mm.T
    axes.scatter(x_mm, y_mm, s=7, c="white", edgecolors="black", linewidths=0.4)
    tag = {"boxstyle": "round,pad=0.15", "facecolor": "white", "alpha": 0.75, "linewidth": 0}
    tags = [(each["name"], point) for each, point in zip(placed, layout.points_mm, strict=True)]
    if len(placed) > _ROWS_BEFORE_FOLDING:
        tags = []
        for region in filter(None, dict.fromkeys(layout.regions)):
            inside = [each == region for each in layout.regions]
            tags.append((region, (x_mm[inside].mean(), y_mm[inside].max())))
    for text, point in tags:
        axes.annotate(
            plain(text), point, (0, 5), textcoords="offset points", ha="center", size=7, bbox=tag
        )
    axes.set_title(_title(name), pad=10)
    axes.grid(visible=False)
    if layout.projection == "plane":
        axes.set(xlabel="mm", ylabel="mm")
    else:
        axes.set_axis_off()


def _plot_channels(axes: Axes, result: Result, name: str) -> None:
    labels = [plain(label) for label, _ in labelled(result["channels"])]
    values = _values(result, result["channels"], name)
    axes.plot([math.nan if each is None else each for each in values], "o", markersize=4)
    step = math.ceil(len(labels) / 40)
    axes.set_xticks(range(0, len(labels), step), labels[::step], rotation=90 * (len(labels) > 8))
    axes.set(title=_title(name), xlim=(-0.5, len(labels) - 0.5))
