"""How `eprig analyze ted` is shown."""

from __future__ import annotations

from typing import TYPE_CHECKING

from eprig.device.measure.metrics.ted import TedChannel, TedMeasurement
from eprig.device.measure.result import labelled
from eprig.device.measure.selection import Selection
from eprig.tui.plots.courses import Course, draw_courses
from eprig.tui.text.output import plain
from eprig.tui.text.tables import ABSENT, counted, figure, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.console import Console

_MOST_BEATS_SHOWN = 20
_SLOPES = {1: "rising", -1: "falling", None: ABSENT}
_MOST_RATES_SHOWN = 12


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
    for label, channel in channels:
        if channel.reason:
            console.print(plain(f"{label}: {channel.reason}."), style="yellow")
    if len(result.channels[0].rates) > 1:
        _show_rates(console, channels)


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
    draw_courses(picture, panels, selection)
