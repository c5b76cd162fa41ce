"""A map's picture, and the quantities, scales and words that it shares with the terminal's map."""

from __future__ import annotations

import math
import statistics
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from eprig.analysis.maps.layout import FlatLayout, flatten, rasterise
from eprig.device.measure.metrics.map import MapChannel, MapMeasurement
from eprig.device.measure.result import labelled, present
from eprig.tui.text.output import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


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
PROJECTIONS = {
    "plane": "to scale",
    "patches": "regions side by side, not where they lie",
    "polar": "opened out flat, so stretched at the rim",
}
_MOST_NAMED = 24


def draw(picture: Figure, result: MapMeasurement) -> None:
    shown = ["activation", "voltage"] if result.show == "activation" else [result.show]
    if placed := placed_channels(result):
        layout = flat_layout(placed)
        left, right, bottom, top = layout.extent_mm
        shape = (top - bottom) / (right - left)
        stacked = shape < 0.6
        height = min(7.5 * shape + 0.9, 4.5) * len(shown) if stacked else 4.4
        picture.set_size_inches(9 if stacked or len(shown) == 1 else 11, max(height, 2) + 0.9)
        grid = (len(shown), 1) if stacked else (1, len(shown))
        for axes, name in zip(picture.subplots(*grid, squeeze=False).flat, shown, strict=True):
            _plot_layout(picture, axes, result, layout, name)
        note = (
            f"{what_was_mapped(result)}\nLayout {PROJECTIONS[layout.projection]}. Grey: no value."
        )
    else:
        panels = picture.subplots(len(shown), sharex=True, squeeze=False).flat
        for axes, name in zip(panels, shown, strict=True):
            _plot_channels(axes, result, name)
        note = what_was_mapped(result)
    picture.supxlabel(note, fontsize=8)


def placed_channels(result: MapMeasurement) -> list[MapChannel]:
    return [each for each in result.channels if each.position_mm]


def flat_layout(placed: list[MapChannel]) -> FlatLayout:
    return flatten(
        [each.position_mm for each in placed if each.position_mm], [each.region for each in placed]
    )


def _earliest_s(result: MapMeasurement) -> float | None:
    return min(present(each.activation_s for each in result.channels), default=None)


def shown_values(
    result: MapMeasurement, channels: Sequence[MapChannel], name: str
) -> list[float | None]:
    values = [getattr(each, QUANTITIES[name].key) for each in channels]
    if name != "activation":
        return values
    earliest_s = _earliest_s(result) or 0.0
    return [None if each is None else 1000 * (each - earliest_s) for each in values]


def scale_limits(values: list[float | None], name: str) -> tuple[float, float]:
    known = sorted(each for each in values if each is not None) or [0.0]
    low, high = known[0], known[-1]
    if name == "velocity":  # where waves meet or break through, it is boundless
        high = min(high, 3 * statistics.median(known))
    span = max(high - low, QUANTITIES[name].least_span)
    low = max((low + high - span) / 2, 0.0)
    return low, low + span


def quantity_title(name: str) -> str:
    quantity = QUANTITIES[name]
    return f"{quantity.title} ({quantity.unit})" if quantity.unit else quantity.title


def what_was_mapped(result: MapMeasurement) -> str:
    """Which samples the map rests on."""
    beat, earliest_s = result.beat, _earliest_s(result)
    if result.show in ("df", "er"):
        return f"Over {result.start_s:g} to {result.end_s:g} s."
    if earliest_s is None:
        return "No activation was found."
    text = f"The beat at {beat.start_s:.3f} to {beat.end_s:.3f} s"
    if beat.found > 1:
        first_s, last_s = beat.searched_s
        text += f": number {beat.number} of {beat.found} in {first_s:g} to {last_s:g} s"
    if beat.automatic:
        text += ", the first whole one that nearly all channels share (see --beat)"
    text += f".\nTimes of {result.lead} leads, from the earliest at {earliest_s:.4f} s"
    if beat.stimulus_s is not None:
        text += f", {1000 * (earliest_s - beat.stimulus_s):.1f} ms after a stimulus"
    return f"{text}."


def _plot_layout(
    picture: Figure, axes: Axes, result: MapMeasurement, layout: FlatLayout, name: str
) -> None:
    placed = placed_channels(result)
    values = shown_values(result, placed, name)
    owners, (low, high) = rasterise(layout, 600, 600), scale_limits(values, name)
    extent, known = layout.extent_mm, np.array([*values, None], dtype=float)
    axes.imshow(np.where(owners < 0, np.nan, 0.4), "Greys", vmin=0, vmax=1, extent=extent)
    image = axes.imshow(known[owners], "viridis", vmin=low, vmax=high, extent=extent)
    if not np.isnan(known).all():
        beyond = np.nanmax(known) > high * (1 + 1e-9)
        picture.colorbar(image, ax=axes, shrink=0.85, extend="max" if beyond else "neither")
    x_mm, y_mm = layout.points_mm.T
    axes.scatter(x_mm, y_mm, s=7, c="white", edgecolors="black", linewidths=0.4)
    tag = {"boxstyle": "round,pad=0.15", "facecolor": "white", "alpha": 0.75, "linewidth": 0}
    tags = [(each.name, point) for each, point in zip(placed, layout.points_mm, strict=True)]
    if len(placed) > _MOST_NAMED:
        tags = []
        for region in filter(None, dict.fromkeys(layout.regions)):
            inside = [each == region for each in layout.regions]
            tags.append((region, (x_mm[inside].mean(), y_mm[inside].max())))
    for text, point in tags:
        axes.annotate(
            plain(text), point, (0, 5), textcoords="offset points", ha="center", size=7, bbox=tag
        )
    axes.set_title(quantity_title(name), pad=10)
    axes.grid(visible=False)
    if layout.projection == "plane":
        axes.set(xlabel="mm", ylabel="mm")
    else:
        axes.set_axis_off()


def _plot_channels(axes: Axes, result: MapMeasurement, name: str) -> None:
    labels = [plain(label) for label, _ in labelled(result.channels)]
    values = shown_values(result, result.channels, name)
    axes.plot([math.nan if each is None else each for each in values], "o", markersize=4)
    step = math.ceil(len(labels) / 40)
    axes.set_xticks(range(0, len(labels), step), labels[::step], rotation=90 * (len(labels) > 8))
    axes.set(title=quantity_title(name), xlim=(-0.5, len(labels) - 0.5))
