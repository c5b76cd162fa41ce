"""`eprig analyze df`."""

from __future__ import annotations

import argparse
from collections import Counter
from typing import TYPE_CHECKING

from eprig.tui.commands.analyze.metric import Metric, Result, Selection, given, labelled
from eprig.tui.output import plain
from eprig.tui.tables import ABSENT, figure, table

if TYPE_CHECKING:
    from rich.console import Console


def _add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--method",
        choices=("robust", "plain"),
        default="robust",
        help="robust finds the fundamental and gives nothing for noise; "
        "plain is the published highest peak (default: robust)",
    )
    parser.add_argument(
        "--domain",
        choices=("spectral", "time"),
        default="spectral",
        help="time gives one rate for each interval between beats (default: spectral)",
    )
    parser.add_argument(
        "--source",
        choices=("envelope", "signal"),
        default="envelope",
        help="signal suits fibrillation on a surface ECG (default: envelope)",
    )
    parser.add_argument(
        "--segment-s", type=float, metavar="S", help="the length of a segment (default: 2)"
    )
    parser.add_argument(
        "--search-hz",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="the band in which to look (default: 1 20)",
    )


def _measure(selection: Selection, arguments: argparse.Namespace) -> Result:
    from eprig.analysis import dominant_frequency

    options = given(arguments, "method", "domain", "source", "segment_s")
    if arguments.search_hz:
        options["search_hz"] = tuple(arguments.search_hz)
    channels = []
    for channel in selection.channels:
        found = dominant_frequency(
            selection.signal(channel), selection.recording.rate_hz, **options
        )
        selection.notes.extend(found.notes)
        channels.append(
            {
                "name": channel.name,
                "number": channel.number,
                "median_hz": found.median_hz,
                "variance_hz2": found.variance_hz2,
                "reason": found.reason,
                "df_hz": [segment.df_hz for segment in found.segments],
                "times_s": [selection.start_s + segment.start_s for segment in found.segments],
                "reasons": [segment.reason for segment in found.segments],
            }
        )
    return given(arguments, "method", "domain", "source") | {"channels": channels}


def _show(console: Console, result: Result) -> None:
    counted = "Segments" if result["domain"] == "spectral" else "Intervals"
    columns = ["Channel", ">Median", ">Variance", ">Range", f">{counted} used"]
    channels = labelled(result["channels"])
    console.print(table(columns, [_row(*each) for each in channels]))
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
    from eprig.analysis.frequency import NOISE

    return bool(2 * channel["reasons"].count(NOISE) > len(channel["reasons"]))


def _row(label: str, channel: Result) -> list[str]:
    values_hz = [value for value in channel["df_hz"] if value is not None]
    return [
        label,
        figure(channel["median_hz"], ".2f", "Hz"),
        figure(channel["variance_hz2"], ".3f", "Hz²"),
        f"{min(values_hz):.2f}–{max(values_hz):.2f} Hz" if values_hz else ABSENT,
        f"{len(values_hz)} of {len(channel['df_hz'])}",
    ]


METRIC = Metric(
    name="df",
    title="Dominant frequency (DF) and its variance",
    example="eprig analyze df flutter.csv --channel CS12 --end-s 10",
    add_options=_add_options,
    measure=_measure,
    show=_show,
)
