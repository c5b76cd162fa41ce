"""Each interval between activations against the next, and the equivalent radius."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from eprig.analysis.activations.lorenz import Lorenz, lorenz_plot
from eprig.tui.commands.analyze.metric import Result
from eprig.tui.plots.plotting import COLOURS
from eprig.tui.report.markup import Html, caption, note, table
from eprig.tui.report.study import Study
from eprig.tui.report.take import Take
from eprig.tui.text.tables import figure

_MOST_DRAWN = 12


@dataclass(frozen=True)
class _Found:
    take: Take
    channel: Result
    lorenz: Lorenz
    colour: str


def section(study: Study) -> Iterator[Html]:
    found, doubts = [], []
    for take in study.require_unpaced():
        lead = "ecg" if take.leads[0] in take.having("ecg") else "electrogram"
        result, _ = take.measure("lorenz", take.leads, f"--lead={lead}")
        doubts += [f"{take.name}: {text}" for text in result["warnings"]]
        found += [
            _Found(take, each, lorenz_plot(each["intervals_ms"]), study.colour(take))
            for each in result["channels"]
        ]
    if measured := [each for each in found if each.lorenz.equivalent_radius is not None]:
        yield study.picture(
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


def _row(found: _Found) -> list[object]:
    return [
        found.take.title,
        found.channel["name"],
        len(found.lorenz.points_ms),
        figure(found.lorenz.mean_interval_ms, ".1f", "ms"),
        figure(found.lorenz.equivalent_radius, ".3f"),
        found.channel["reason"] or "",
    ]


def _draw(found: list[_Found], canvas: Figure) -> None:
    columns = 3 if len(found) in (5, 6, 9) else min(len(found), 4)
    rows = -(-len(found) // columns)
    canvas.set_size_inches(9, 0.35 + 2.45 * rows)
    grid = canvas.subplots(rows, columns, squeeze=False)
    # One scale for all, so that the clouds can be compared by eye.
    top_ms = 1.08 * max(each.lorenz.points_ms.max() for each in found)
    for each, axes in zip(found, grid.flat, strict=False):
        lorenz = each.lorenz
        axes.axline((0, 0), slope=1, color=COLOURS[-1], linewidth=0.5)
        axes.plot(*lorenz.points_ms.T, "o", markersize=2.5, alpha=0.5, color=each.colour)
        if lorenz.centre_ms and lorenz.equivalent_radius and lorenz.mean_interval_ms:
            radius_ms = lorenz.equivalent_radius * lorenz.mean_interval_ms
            axes.add_patch(Circle(lorenz.centre_ms, radius_ms, fill=False, zorder=3))
        name = f"{caption(each.channel['name'], 14)}, ER {lorenz.equivalent_radius:.2f}"
        axes.set_title(f"{caption(each.take.title, 26)}\n{name}", fontsize=9)
        axes.set(xlim=(0, top_ms), ylim=(0, top_ms), box_aspect=1, xlabel="Interval (ms)")
        axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    for axes in grid[:, 0]:
        axes.set_ylabel("Next interval (ms)")
    for axes in grid.flat[len(found) :]:
        axes.remove()
