"""How `eprig analyze ted` is shown."""

from __future__ import annotations

from typing import TYPE_CHECKING

from eprig.device.measure.metrics.ted import TedChannel, TedMeasurement
from eprig.device.measure.result import labelled
from eprig.device.measure.selection import Selection
from eprig.device.measure.single_beats import single_beats
from eprig.tui.plots import paced_beats
from eprig.tui.plots.courses import Course, draw_courses
from eprig.tui.text.output import plain
from eprig.tui.text.tables import ABSENT, counted, figure, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.console import Console

_MOST_BEATS_SHOWN = 20
_SLOPES = {1: "rising", -1: "falling", None: ABSENT}
_MOST_RATES_SHOWN = 12
_MOST_CHANNELS_DRAWN = 4  # beat by beat
_COURSES_INCHES = 5.0


def show(console: Console, result: TedMeasurement) -> None:
    beats = result.channels[0].beats
    if beats and len(result.channels) == 1:
        rows = [
            (
                number,
                figure(beat.stimulus_s, ".3f", "s"),
                figure(beat.delay_ms, ".1f", "ms"),
                _SLOPES[beat.slope_sign],
                beat.reason or ("captured" if result.method == "robust" else "not checked"),
            )
            for number, beat in enumerate(beats[:_MOST_BEATS_SHOWN], 1)
        ]
        console.print(table([">Beat", ">Stimulus", ">Delay", "Slope", "Capture"], rows))
        if hidden := len(beats) - len(rows):
            console.print(f"--json lists {counted(hidden, 'more beat')}.", style="dim")
    columns = ["Channel", ">Median", ">Range", ">Beats with a delay", ">Captured"]
    channels = labelled(result.channels)
    console.print(table(columns, [_row(*each) for each in channels]))
    if answered := [_shape_row(*each) for each in channels if each[1].median_ms is not None]:
        columns = ["Channel", ">Rising", ">r² with next", ">r² with next but one", ">Velocity"]
        shown = slice(None if result.path_mm else -1)
        console.print(table(columns[shown], [row[shown] for row in answered]))
    _show_components(console, channels)
    for label, channel in channels:
        if channel.pattern and (channel.pattern != "1:1" or len(channels) == 1):
            console.print(plain(f"{label}: conduction is {channel.pattern}."))
        if channel.reason:
            console.print(plain(f"{label}: {channel.reason}."), style="yellow")
    if len(result.channels[0].rates) > 1:
        _show_rates(console, channels)


def _show_components(console: Console, channels: list[tuple[str, TedChannel]]) -> None:
    """Of the channels that have more than the one local response."""
    rows = [
        (
            label,
            figure(each.delay_ms, ".1f", "ms"),
            each.kind.replace("_", " "),
            figure(each.steepness_mv_per_ms, ".2g", "mV/ms"),
            figure(each.width_ms, ".1f", "ms"),
            each.beats,
            "timed" if each.timed else "",
        )
        for label, channel in channels
        if [(each.kind, each.timed) for each in channel.components] != [("local", True)]
        for each in channel.components
    ]
    if rows:
        columns = ["Channel", ">Deflection", "Kind", ">Steepness", ">Width", ">Beats", ""]
        console.print(table(columns, rows))


def _show_rates(console: Console, channels: list[tuple[str, TedChannel]]) -> None:
    rows = [
        (
            label,
            figure(each.pacing_rate_hz, ".3g", "Hz"),
            figure(each.median_ms, ".1f", "ms"),
            f"{each.delays} of {each.stimuli}",
        )
        for label, channel in channels
        for each in channel.rates[:_MOST_RATES_SHOWN]
    ]
    console.print(table(["Channel", ">Paced at", ">Median", ">Beats with a delay"], rows))
    if (hidden := len(channels[0][1].rates) - _MOST_RATES_SHOWN) > 0:
        console.print(f"--json lists {counted(hidden, 'more rate')}.", style="dim")


def _row(label: str, channel: TedChannel) -> list[str]:
    delays_ms = channel.delays_ms
    return [
        label,
        figure(channel.median_ms, ".1f", "ms"),
        f"{min(delays_ms):.1f}–{max(delays_ms):.1f} ms" if delays_ms else ABSENT,
        f"{len(delays_ms)} of {len(channel.beats)}",
        figure(channel.captured_fraction, ".0%"),
    ]


def _shape_row(label: str, channel: TedChannel) -> list[str]:
    signs = [beat.slope_sign for beat in channel.beats if beat.slope_sign]
    return [
        label,
        f"{signs.count(1)} of {len(signs)}",
        figure(channel.median_r2_next, ".2f"),
        figure(channel.median_r2_next_but_one, ".2f"),
        figure(channel.velocity_m_per_s, ".3f", "m/s"),
    ]


def plot(picture: Figure, result: TedMeasurement, selection: Selection) -> None:
    titles = {"delay_ms": "TED (ms)", "r2_next": "r², next", "r2_next_but_one": "r², next but one"}
    times_s = [beat.stimulus_s for beat in result.channels[0].beats]
    panels: dict[str, list[Course]] = {
        title: [
            (label, times_s, [getattr(beat, key) for beat in channel.beats])
            for label, channel in labelled(result.channels)
        ]
        for key, title in titles.items()
    }
    drawn = [each for each in labelled(result.channels)[:_MOST_CHANNELS_DRAWN] if each[1].beats]
    if not drawn:
        draw_courses(picture, panels, selection)
        return
    rows = [(label, single_beats(selection, each, paced_beats.COLUMNS)) for label, each in drawn]
    inches = [0.6 + paced_beats.ROW_INCHES * len(rows), _COURSES_INCHES]
    above, below = picture.subfigures(2, squeeze=False, height_ratios=inches)[:, 0]
    paced_beats.draw_beats(above, rows)
    draw_courses(below, panels, selection)
    picture.set_figheight(sum(inches))
