"""`eprig analyze df`."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from eprig.tui.commands.analyze.metric import Metric, Result, Selection, given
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
        help="signal suits a surface ECG (default: envelope)",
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
                "median_hz": found.median_hz,
                "variance_hz2": found.variance_hz2,
                "reason": found.reason,
                "df_hz": [segment.df_hz for segment in found.segments],
                "times_s": [selection.start_s + segment.start_s for segment in found.segments],
                "reasons": [segment.reason for segment in found.segments],
            }
        )
    return {"method": arguments.method, "domain": arguments.domain, "channels": channels}


def _show(console: Console, result: Result) -> None:
    counted = "Segments" if result["domain"] == "spectral" else "Intervals"
    columns = ["Channel", ">Median", ">Variance", ">Range", f">{counted} used"]
    console.print(table(columns, map(_row, result["channels"])))
    for channel in result["channels"]:
        reasons = [channel["reason"]] if channel["reason"] else channel["reasons"]
        if text := "; ".join(dict.fromkeys(filter(None, reasons))):
            scope = "" if channel["reason"] else ", in places"
            console.print(plain(f"{channel['name']}{scope}: {text}."), style="yellow")


def _row(channel: Result) -> list[str]:
    values_hz = [value for value in channel["df_hz"] if value is not None]
    return [
        channel["name"],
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
