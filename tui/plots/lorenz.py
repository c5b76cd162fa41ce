"""The picture of `eprig analyze lorenz`."""

import math

from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Circle

from eprig.device.measure.metrics.lorenz import LorenzChannel, LorenzMeasurement
from eprig.device.measure.result import labelled, present
from eprig.tui.plots.plotting import COLOURS
from eprig.tui.text.output import plain

_MOST_PANELS = 12
_MOST_LABELS = 32
_QUANTITIES = {"equivalent_radius": "ER", "df_hz": "DF (Hz)"}


def draw(picture: Figure, result: LorenzMeasurement) -> None:
    """A Lorenz plot for each channel or, of many, for some from the lowest ER to the highest."""
    channels = labelled(result.channels)
    shown, title = channels, ""
    if len(channels) > _MOST_PANELS:
        measured = [each for each in channels if each[1].equivalent_radius is not None]
        shown = sorted(measured, key=lambda each: each[1].equivalent_radius or 0) or channels[:4]
        if len(shown) > 8:
            shown = [shown[round(rank * (len(shown) - 1) / 7)] for rank in range(8)]
        title = f"{len(shown)} of {len(channels)} channels, from the lowest ER to the highest"
    columns = len(shown) if len(shown) <= 4 else 3 if len(shown) <= 6 else 4
    rows = math.ceil(len(shown) / columns)
    height = rows * min(8.6 / columns, 4.2) + 0.9
    if title or result.regions:
        picture.set_size_inches(9, height + 3.8)
        grid = picture.add_gridspec(2, height_ratios=(height, 3.8))
        top = picture.add_subfigure(grid[0])
        _overview(picture.add_subfigure(grid[1]), result, channels)
    else:
        picture.set_size_inches(9, height)
        top = picture.add_subfigure(picture.add_gridspec()[0])
    _panels(top, shown, rows, columns)
    if title:
        top.suptitle(title, fontsize=10)


def _panels(
    part: SubFigure, shown: list[tuple[str, LorenzChannel]], rows: int, columns: int
) -> None:
    needs_ms = [_needed_ms(channel) for _, channel in shown]
    least_ms = min(filter(None, needs_ms), default=300.0)
    # Channels share a scale, but a far slower one must not squeeze the rest into a corner.
    shared_ms = max(each for each in (least_ms, *needs_ms) if each <= 2.5 * least_ms)
    for index, (label, channel) in enumerate(shown, 1):
        axes = part.add_subplot(rows, columns, index)
        limit_ms = max(shared_ms, needs_ms[index - 1])
        axes.set(xlim=(0, limit_ms), ylim=(0, limit_ms), aspect="equal", title=plain(label))
        _panel(axes, channel, limit_ms)
    part.supxlabel("Interval (ms); the circle has the equivalent radius", fontsize=9)
    part.supylabel("Next interval (ms)", fontsize=9)


def _needed_ms(channel: LorenzChannel) -> float:
    known_ms: list[float] = sorted(filter(None, channel.intervals_ms))
    return 1.4 * known_ms[int(0.95 * len(known_ms))] if known_ms else 0.0


def _panel(axes: Axes, channel: LorenzChannel, limit_ms: float) -> None:
    found = channel.plot
    axes.axline((0, 0), slope=1, color="0.8", linewidth=0.8)
    axes.plot(*found.points_ms.T, ".", markersize=4, alpha=0.6)
    text = "no ER"
    if found.centre_ms and found.mean_interval_ms and found.equivalent_radius is not None:
        radius_ms = found.equivalent_radius * found.mean_interval_ms
        axes.add_patch(Circle(found.centre_ms, radius_ms, fill=False, color=COLOURS[1], zorder=3))
        text = f"ER {found.equivalent_radius:.3f}"
    if beyond := int((found.points_ms > limit_ms).any(axis=1).sum()):
        text += f"\n{beyond} off scale"
    axes.text(0.04, 0.97, text, transform=axes.transAxes, va="top")


def _overview(
    part: SubFigure, result: LorenzMeasurement, channels: list[tuple[str, LorenzChannel]]
) -> None:
    """Every channel's value, by region if there are regions."""
    regions = [each.region for each in result.regions]
    names = regions or [label for label, _ in channels]
    panels = part.subplots(len(_QUANTITIES), sharex=True)
    for axes, (key, title) in zip(panels, _QUANTITIES.items(), strict=True):
        for place in range(len(names)):
            members = [c for _, c in channels if c.region == names[place]] if regions else []
            values = list(present(getattr(c, key) for c in members or [channels[place][1]]))
            spread = [0.5 * ((index + 0.5) / len(values) - 0.5) for index in range(len(values))]
            axes.plot([place + each for each in spread], values, ".", color=COLOURS[0])
            if regions and values:
                axes.hlines(sum(values) / len(values), place - 0.35, place + 0.35, COLOURS[1])
        axes.set_ylabel(title)
    places = range(0, len(names), math.ceil(len(names) / _MOST_LABELS))
    labels = [plain(names[place]) for place in places]
    panels[-1].set_xticks(places, labels, rotation=90 if len("".join(labels)) > 80 else 0)
    panels[0].set_title("By region, with means" if regions else "By channel")
