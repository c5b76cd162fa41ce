"""`eprig analyze df`."""

from __future__ import annotations

import argparse
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

from eprig.tui.commands.analyze.df_options import add_df_options, df_options
from eprig.tui.commands.analyze.metric import Metric, Result, Selection, labelled
from eprig.tui.plots.courses import draw_courses, median_of
from eprig.tui.text.output import plain
from eprig.tui.text.tables import ABSENT, figure, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.console import Console

_PLOTTED = {"df_hz": "DF (Hz)", "regularity": "Regularity", "organization": "Organisation"}
_FAST_INTERVAL_S = 0.1


def _measure(selection: Selection, arguments: argparse.Namespace) -> Result:
    from eprig.device.measure.pieces import SEGMENT_S, frequencies_of

    spectral = arguments.domain == "spectral"
    selection.require_rows((arguments.segment_s or SEGMENT_S) if spectral else _FAST_INTERVAL_S)
    options = df_options(selection, arguments)
    results = frequencies_of(selection.stretch, selection.progress, **options)
    channels = []
    for channel, found in zip(selection.channels, results, strict=True):
        selection.notes.extend(found.notes)
        regularity = [segment.regularity for segment in found.segments]
        organization = [segment.organization for segment in found.segments]
        channels.append(
            {
                "name": channel.name,
                "number": channel.number,
                "median_hz": found.median_hz,
                "variance_hz2": found.variance_hz2,
                "median_regularity": median_of(regularity),
                "median_organization": median_of(organization),
                "reason": found.reason,
                "df_hz": [segment.df_hz for segment in found.segments],
                "regularity": regularity,
                "organization": organization,
                "times_s": [selection.start_s + segment.start_s for segment in found.segments],
                "reasons": [segment.reason for segment in found.segments],
            }
        )
    return {key: options[key] for key in ("method", "domain", "source")} | {"channels": channels}


def _show(console: Console, result: Result) -> None:
    counted = "Segments" if result["domain"] == "spectral" else "Intervals"
    columns = ["Channel", ">Median", ">Variance", ">Range", ">RI", ">OI", f">{counted}"]
    channels = labelled(result["channels"])
    console.print(table(columns, [_row(*each) for each in channels]))
    if result["domain"] == "spectral":
        console.print("RI, OI: the median regularity and organisation indices.", style="dim")
    for label, channel in channels:
        if text := _why_absent(channel):
            console.print(plain(f"{label}: {text}."), style="yellow")
    noisy = ", ".join(label for label, channel in channels if _is_mostly_noise(channel))
    if noisy and result["source"] == "envelope":
        hint = f"Mostly noise: {noisy}.\nFor fibrillation on a surface ECG, use --source signal."
        console.print(plain(hint), style="dim")


def _why_absent(channel: Result) -> str:
    withheld = Counter(filter(None, channel["reasons"]))
    parts = [f"{reason} ({count} left out)" for reason, count in withheld.most_common()]
    if channel["reason"] and channel["reason"] not in withheld:
        parts.append(channel["reason"])
    return "; ".join(parts)


def _is_mostly_noise(channel: Result) -> bool:
    from eprig.analysis.frequency.dominant import NOISE

    return bool(2 * channel["reasons"].count(NOISE) > len(channel["reasons"]))


def _row(label: str, channel: Result) -> list[str]:
    values_hz = [value for value in channel["df_hz"] if value is not None]
    return [
        label,
        figure(channel["median_hz"], ".2f", "Hz"),
        figure(channel["variance_hz2"], ".3f", "Hz²"),
        f"{min(values_hz):.2f}–{max(values_hz):.2f} Hz" if values_hz else ABSENT,
        figure(channel["median_regularity"], ".2f"),
        figure(channel["median_organization"], ".2f"),
        f"{len(values_hz)} of {len(channel['df_hz'])}",
    ]


def _rows(result: Result) -> Iterator[Result]:
    for label, channel in labelled(result["channels"]):
        for index, time_s in enumerate(channel["times_s"]):
            values = {key: channel[key][index] for key in _PLOTTED}
            reason = channel["reasons"][index]
            yield {"channel": label, "time_s": time_s, **values, "reason": reason}


def _plot(picture: Figure, result: Result, selection: Selection) -> None:
    keys = list(_PLOTTED) if result["domain"] == "spectral" else ["df_hz"]
    channels = labelled(result["channels"])
    panels = {
        _PLOTTED[key]: [(label, each["times_s"], each[key]) for label, each in channels]
        for key in keys
    }
    draw_courses(picture, panels, selection)


METRIC = Metric(
    name="df",
    title="Dominant frequency (DF) and its variance",
    example="eprig analyze df flutter.csv --channel CS12 --end-s 10",
    add_options=add_df_options,
    measure=_measure,
    show=_show,
    rows=_rows,
    plot=_plot,
)
