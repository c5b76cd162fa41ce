"""`eprig analyze rhythm`."""

from __future__ import annotations

import argparse
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING

from eprig.hal.errors import InputError
from eprig.tui.commands.analyze.metric import Metric, Result, Selection, given, labelled
from eprig.tui.plots.courses import Course, draw_courses, median_of
from eprig.tui.text.output import plain
from eprig.tui.text.tables import ABSENT, counted, figure, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.console import Console

    from eprig.device.files import Channel

_MOST_RUNS_SHOWN = 20
_VERDICTS = {True: "fibrillation", False: "not fibrillation", None: "cannot tell"}


def _add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--lead",
        choices=("electrogram", "ecg"),
        help="ecg suits a human surface ECG (default: electrogram, as in protocols)",
    )
    parser.add_argument(
        "--above-hz",
        type=float,
        metavar="F",
        help="the DF over which a rhythm counts (default: 5, or 2 for an ECG)",
    )
    parser.add_argument(
        "--segment-s",
        type=float,
        default=2.0,
        metavar="S",
        help="the time behind each verdict, 2 or more (default: 2)",
    )


def _measure(selection: Selection, arguments: argparse.Namespace) -> Result:
    from eprig.analysis.frequency.rhythm import SEGMENT_S, judge_rhythm

    rate_hz = selection.recording.rate_hz
    if not SEGMENT_S <= arguments.segment_s < float("inf"):
        raise InputError("A verdict needs at least 2 s.", "Give a --segment-s of 2 or more.")
    options: Result = {"lead": "electrogram"} | given(arguments, "lead", "above_hz")
    selection.require_rows(arguments.segment_s)
    size, unfit = round(arguments.segment_s * rate_hz), selection.unfit_in_windows()
    judged: dict[Channel, list[Result]] = {channel: [] for channel in selection.channels}
    for first, stop in selection.stretch.spans(size, selection.progress):
        for channel, signal in zip(judged, selection.stretch.read(first, stop).T, strict=True):
            judged[channel] += [
                {"start_s": (first + start) / rate_hz}
                | asdict(judge_rhythm(signal[start : start + size], rate_hz, **options))
                for start in range(0, 0 if channel in unfit else signal.size - size + 1, size)
            ]
    channels = []
    for channel, segments in judged.items():
        verdicts = [each["fibrillating"] for each in segments if each["fibrillating"] is not None]
        channels.append(
            {
                "name": channel.name,
                "number": channel.number,
                "fibrillating_fraction": sum(verdicts) / len(verdicts) if verdicts else None,
                "reason": None if verdicts else unfit.get(channel) or _why_none(segments),
                "segments": segments,
            }
        )
    return {"lead": options["lead"], "segment_s": size / rate_hz, "channels": channels}


def _why_none(segments: list[Result]) -> str:
    reasons = Counter(each["reason"] for each in segments).most_common(1)
    return reasons[0][0] if reasons else "the signal is shorter than one segment"


def _show(console: Console, result: Result) -> None:
    channels = labelled(result["channels"])
    if len(channels) == 1 and (runs := _runs(channels[0][1]["segments"], result["segment_s"])):
        console.print(table([">From", ">To", "Verdict"], runs[:_MOST_RUNS_SHOWN]))
        if (hidden := len(runs) - _MOST_RUNS_SHOWN) > 0:
            console.print(f"--csv covers {counted(hidden, 'more change')}.", style="dim")
    columns = ["Channel", ">Fibrillating", ">Its median DF", ">First at", ">Segments judged"]
    console.print(table(columns, [_row(*each) for each in channels]))
    for label, channel in channels:
        if channel["reason"]:
            console.print(plain(f"{label}: {channel['reason']}."), style="yellow")
    if result["lead"] == "electrogram":
        console.print("For a surface ECG, use --lead ecg.", style="dim")


def _runs(segments: list[Result], segment_s: float) -> list[list[str]]:
    runs: list[list[str]] = []
    for each in segments:
        verdict = _VERDICTS[each["fibrillating"]]
        if not runs or runs[-1][2] != verdict:
            runs.append([figure(each["start_s"], ".1f", "s"), ABSENT, verdict])
        runs[-1][1] = figure(each["start_s"] + segment_s, ".1f", "s")
    return runs


def _row(label: str, channel: Result) -> list[str]:
    segments = channel["segments"]
    fibrillating = [each for each in segments if each["fibrillating"]]
    return [
        label,
        figure(channel["fibrillating_fraction"], ".0%"),
        figure(median_of(each["df_hz"] for each in fibrillating), ".2f", "Hz"),
        figure(fibrillating[0]["start_s"] if fibrillating else None, ".1f", "s"),
        f"{sum(each['fibrillating'] is not None for each in segments)} of {len(segments)}",
    ]


def _rows(result: Result) -> Iterator[Result]:
    for label, channel in labelled(result["channels"]):
        absent = {"start_s": None, "fibrillating": None, "df_hz": None, "reason": channel["reason"]}
        for segment in channel["segments"] or [absent]:
            yield {"channel": label, **segment}


def _plot(picture: Figure, result: Result, selection: Selection) -> None:
    panels: dict[str, list[Course]] = {
        title: [
            (label, [s["start_s"] for s in each["segments"]], [s[key] for s in each["segments"]])
            for label, each in labelled(result["channels"])
        ]
        for key, title in (("fibrillating", "Fibrillating (1) or not (0)"), ("df_hz", "DF (Hz)"))
    }
    draw_courses(picture, panels, selection)


METRIC = Metric(
    name="rhythm",
    title="Fibrillation or not, segment by segment",
    example="eprig analyze rhythm holter.hea --lead ecg --channel 1",
    add_options=_add_options,
    measure=_measure,
    show=_show,
    rows=_rows,
    plot=_plot,
)
