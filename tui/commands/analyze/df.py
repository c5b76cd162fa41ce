"""How `eprig analyze df` is shown."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING

from eprig.device.measure.metrics.df import DfChannel, DfMeasurement
from eprig.device.measure.result import labelled
from eprig.device.measure.selection import Selection
from eprig.tui.plots.courses import draw_courses
from eprig.tui.text.output import plain
from eprig.tui.text.tables import ABSENT, figure, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.console import Console

_PLOTTED = {"df_hz": "DF (Hz)", "regularity": "Regularity", "organization": "Organisation"}


def show(console: Console, result: DfMeasurement) -> None:
    counted = "Segments" if result.domain == "spectral" else "Intervals"
    columns = ["Channel", ">Median", ">Variance", ">Range", ">RI", ">OI", f">{counted}"]
    channels = labelled(result.channels)
    console.print(table(columns, [_row(*each) for each in channels]))
    if result.domain == "spectral":
        console.print("RI, OI: the median regularity and organisation indices.", style="dim")
    if result.reference:
        console.print(plain(f"The far field of {result.reference.name} is cancelled."), style="dim")
    for label, channel in channels:
        if text := _why_absent(channel):
            console.print(plain(f"{label}: {text}."), style="yellow")
    noisy = ", ".join(label for label, channel in channels if channel.is_mostly_noise)
    if noisy and result.source == "envelope":
        hint = f"Mostly noise: {noisy}.\nFor fibrillation on a surface ECG, use --source signal."
        console.print(plain(hint), style="dim")


def _why_absent(channel: DfChannel) -> str:
    withheld = Counter(filter(None, channel.reasons))
    parts = [f"{reason} ({count} left out)" for reason, count in withheld.most_common()]
    if channel.reason and channel.reason not in withheld:
        parts.append(channel.reason)
    return "; ".join(parts)


def _row(label: str, channel: DfChannel) -> list[str]:
    values_hz = channel.values_hz
    return [
        label,
        figure(channel.median_hz, ".2f", "Hz"),
        figure(channel.variance_hz2, ".3f", "Hz²"),
        f"{min(values_hz):.2f}–{max(values_hz):.2f} Hz" if values_hz else ABSENT,
        figure(channel.median_regularity, ".2f"),
        figure(channel.median_organization, ".2f"),
        f"{len(values_hz)} of {len(channel.df_hz)}",
    ]


def plot(picture: Figure, result: DfMeasurement, selection: Selection) -> None:
    keys = list(_PLOTTED) if result.domain == "spectral" else ["df_hz"]
    channels = labelled(result.channels)
    panels = {
        _PLOTTED[key]: [(label, each.times_s, getattr(each, key)) for label, each in channels]
        for key in keys
    }
    draw_courses(picture, panels, selection)
