"""How `eprig analyze lorenz` is shown."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from eprig.device.measure.metrics.lorenz import LorenzChannel, LorenzMeasurement, RegionRhythm
from eprig.device.measure.result import labelled
from eprig.device.measure.selection import Selection
from eprig.tui.text.output import plain
from eprig.tui.text.tables import ABSENT, figure, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.console import Console


_QUANTITIES = {"df_hz": ("DF (Hz)", ".2f"), "equivalent_radius": ("ER", ".3f")}


def show(console: Console, result: LorenzMeasurement) -> None:
    channels = labelled(result.channels)
    columns = ["Channel", "Region", ">ER", ">Mean interval", ">DF", "Secondary peaks (Hz)"]
    rows = [_row(*each) for each in channels]
    if not result.regions:
        for cells in (columns, *rows):
            del cells[1]
    console.print(table(columns, rows))
    if any(peak.harmonic for _, each in channels for peak in each.secondary_peaks or ()):
        console.print("h: in harmonic ratio to the highest peak.", style="dim")
    for label, channel in channels:
        if why := channel.reason or (channel.df_reason and f"no DF: {channel.df_reason}"):
            console.print(plain(f"{label}: {why}."), style="yellow")
    if result.regions:
        _show_regions(console, result.regions)


def _row(label: str, channel: LorenzChannel) -> list[str]:
    peaks = channel.secondary_peaks
    listed = ", ".join(f"{each.frequency_hz:.1f}{'h' * each.harmonic}" for each in peaks or ())
    return [
        label,
        channel.region or ABSENT,
        figure(channel.equivalent_radius, ".3f"),
        figure(channel.mean_interval_ms, ".1f", "ms"),
        figure(channel.df_hz, ".2f", "Hz"),
        ABSENT if peaks is None else listed or "none",
    ]


def _show_regions(console: Console, regions: Sequence[RegionRhythm]) -> None:
    for key, (title, style) in _QUANTITIES.items():
        cells = {"n": "d", "mean": style, "sd": style, "relative": ".0%"}
        cells |= {"p": ".2g", "p_adjusted": ".2g"}
        columns = ["Region", ">n", f">Mean {title}", ">SD", ">Relative", ">p", ">Adjusted p"]
        summaries = [getattr(each, key) for each in regions]
        rows = [
            [each.region, *(figure(getattr(each, name), form) for name, form in cells.items())]
            for each in sorted(summaries, key=lambda each: -(each.mean or 0))
        ]
        console.print(table(columns, rows))
    note = "p: rank-sum test of channels against the highest region; it describes this heart only."
    console.print(note, style="dim")


def plot(picture: Figure, result: LorenzMeasurement, _: Selection) -> None:
    from eprig.tui.plots.lorenz import draw

    draw(picture, result)
