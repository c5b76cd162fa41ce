"""Each interval between activations against the next, and the equivalent radius."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from eprig.device.measure.catalogue import LorenzOptions
from eprig.device.measure.metrics import lorenz
from eprig.device.measure.metrics.lorenz import LorenzChannel
from eprig.tui.plots.plotting import COLOURS
from eprig.tui.report.contents import Contents
from eprig.tui.report.featured import Featured
from eprig.tui.report.markup import Html, caption, note, table
from eprig.tui.text.tables import figure

_MOST_DRAWN = 12


@dataclass(frozen=True)
class _ChannelCloud:
    featured: Featured
    channel: LorenzChannel
    colour: str


def section(contents: Contents) -> Iterator[Html]:
    found, doubts = [], []
    for featured in contents.require_unpaced():
        leads = replace(featured.selection.of(featured.leads), named=True)
        result = lorenz.measure(leads, LorenzOptions())
        doubts += [f"{featured.signals.name}: {text}" for text in result.doubts]
        colour = contents.colour(featured)
        found += [_ChannelCloud(featured, each, colour) for each in result.channels]
    if measured := [each for each in found if each.channel.equivalent_radius is not None]:
        yield contents.picture(
            partial(_draw, measured[:_MOST_DRAWN]),
            "Each interval between activations against the next. The circle is the points' mean "
            "distance from their centre; the equivalent radius (ER) is that over the mean "
            "interval, and is small for a regular rhythm."
            + f" The first {_MOST_DRAWN} are drawn."
            * (len(measured) > _MOST_DRAWN),
        )
    columns = ["Recording", "Channel", ">Points", ">Mean interval", ">ER", ""]
    yield table(columns, map(_row, found))
    yield from map(note, doubts)


def _row(found: _ChannelCloud) -> list[object]:
    return [
        found.featured.title,
        found.channel.name,
        len(found.channel.plot.points_ms),
        figure(found.channel.mean_interval_ms, ".1f", "ms"),
        figure(found.channel.equivalent_radius, ".3f"),
        found.channel.reason or "",
    ]


def _draw(found: list[_ChannelCloud], canvas: Figure) -> None:
    columns = 3 if len(found) in (5, 6, 9) else min(len(found), 4)
    rows = -(-len(found) // columns)
    canvas.set_size_inches(9, 0.35 + 2.45 * rows)
    grid = canvas.subplots(rows, columns, squeeze=False)
    # One scale for all, so that the clouds can be compared by eye.
    top_ms = 1.08 * max(each.channel.plot.points_ms.max() for each in found)
    for each, axes in zip(found, grid.flat, strict=False):
        cloud = each.channel.plot
        axes.axline((0, 0), slope=1, color=COLOURS[-1], linewidth=0.5)
        axes.plot(*cloud.points_ms.T, "o", markersize=2.5, alpha=0.5, color=each.colour)
        if cloud.centre_ms and cloud.equivalent_radius and cloud.mean_interval_ms:
            radius_ms = cloud.equivalent_radius * cloud.mean_interval_ms
            axes.add_patch(Circle(cloud.centre_ms, radius_ms, fill=False, zorder=3))
        name = f"{caption(each.channel.name, 14)}, ER {cloud.equivalent_radius:.2f}"
        axes.set_title(f"{caption(each.featured.title, 26)}\n{name}", fontsize=9)
        axes.set(xlim=(0, top_ms), ylim=(0, top_ms), box_aspect=1, xlabel="Interval (ms)")
        axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    for axes in grid[:, 0]:
        axes.set_ylabel("Next interval (ms)")
    for axes in grid.flat[len(found) :]:
        axes.remove()
