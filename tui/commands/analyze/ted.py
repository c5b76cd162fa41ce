"""`eprig analyze ted`."""

from __future__ import annotations

import argparse
import statistics
from collections.abc import Iterator
from dataclasses import asdict
from itertools import pairwise
from typing import TYPE_CHECKING

from eprig.tui.commands.analyze.metric import Metric, Result, Selection, given, labelled
from eprig.tui.commands.options import add_method
from eprig.tui.plots.courses import Course, draw_courses, median_of
from eprig.tui.text.output import plain
from eprig.tui.text.tables import ABSENT, counted, figure, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.console import Console

_MOST_BEATS_SHOWN = 20
_SLOPES = {1: "rising", -1: "falling", None: ABSENT}
_STEADY_CYCLE = 0.05  # how far a cycle may differ from the usual one, as a share of it


def _add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--stimulus",
        required=True,
        metavar="S",
        help="the sync channel, or one that shows the pacing artefact",
    )
    add_method(
        parser,
        "robust gives a delay only for a captured beat; plain, as published, always gives one",
    )
    parser.add_argument(
        "--blank-ms",
        type=float,
        metavar="MS",
        help="the time ignored after each stimulus (default: 30)",
    )
    parser.add_argument(
        "--path-mm",
        type=float,
        metavar="MM",
        help="the length of the path from the pacing site, which gives a conduction velocity",
    )


def _measure(selection: Selection, arguments: argparse.Namespace) -> Result:
    from eprig.analysis import find_stimuli, stimulus_delay

    rate_hz = selection.recording.rate_hz
    stimulus = selection.recording.channel(arguments.stimulus)
    stimuli = find_stimuli(selection.stimulus_signal(stimulus), rate_hz)
    if doubt := _doubt(stimuli.tolist(), stimulus.name):
        selection.notes.append(f"{doubt}; --stimulus must name a channel that shows the pacing")
    options = given(arguments, "method", "blank_ms")
    channels: list[Result] = []
    for channel in selection.in_turn():
        found = stimulus_delay(selection.signal(channel), stimuli, rate_hz, **options)
        selection.notes.extend(found.notes)
        path_mm = arguments.path_mm
        channels.append(
            {
                "name": channel.name,
                "number": channel.number,
                "median_ms": found.median_ms,
                "captured_fraction": found.captured_fraction,
                "velocity_m_per_s": None if path_mm is None else found.velocity_m_per_s(path_mm),
                "median_r2_next": median_of(beat.r2_next for beat in found.beats),
                "median_r2_next_but_one": median_of(beat.r2_next_but_one for beat in found.beats),
                "reason": found.reason,
                "beats": [
                    asdict(beat) | {"stimulus_s": selection.start_s + beat.stimulus_s}
                    for beat in found.beats
                ],
            }
        )
    first = {key: value for key, value in channels[0].items() if key not in ("name", "number")}
    settings = {
        "method": arguments.method,
        "stimulus": selection.recording.label(stimulus),
        "path_mm": arguments.path_mm,
    }
    return {**settings, **first, "channels": channels}


def _doubt(stimuli: list[int], name: str) -> str | None:
    """A heart's own sharp beats pass for artefacts, and then seem to answer each other."""
    if not stimuli:
        return f"{name} shows no stimuli"
    cycles = [later - earlier for earlier, later in pairwise(stimuli)]
    if len(cycles) < 3:
        return None
    usual = statistics.median_low(cycles)
    steady = sum(abs(cycle - usual) <= _STEADY_CYCLE * usual for cycle in cycles)
    return None if 2 * steady > len(cycles) else f"the stimuli on {name} keep no steady rate"


def _show(console: Console, result: Result) -> None:
    beats = result["beats"]
    if beats and len(result["channels"]) == 1:
        rows = [
            (
                number,
                figure(beat["stimulus_s"], ".3f", "s"),
                figure(beat["delay_ms"], ".1f", "ms"),
                _SLOPES[beat["slope_sign"]],
                beat["reason"] or ("captured" if result["method"] == "robust" else "not checked"),
            )
            for number, beat in enumerate(beats[:_MOST_BEATS_SHOWN], 1)
        ]
        console.print(table([">Beat", ">Stimulus", ">Delay", "Slope", "Capture"], rows))
        if hidden := len(beats) - len(rows):
            console.print(f"--json lists {counted(hidden, 'more beat')}.", style="dim")
    columns = ["Channel", ">Median", ">Range", ">Beats with a delay", ">Captured"]
    channels = labelled(result["channels"])
    console.print(table(columns, [_row(*each) for each in channels]))
    if answered := [_shape_row(*each) for each in channels if each[1]["median_ms"] is not None]:
        columns = ["Channel", ">Rising", ">r² with next", ">r² with next but one", ">Velocity"]
        shown = slice(None if result["path_mm"] else -1)
        console.print(table(columns[shown], [row[shown] for row in answered]))
    for label, channel in channels:
        if channel["reason"]:
            console.print(plain(f"{label}: {channel['reason']}."), style="yellow")


def _row(label: str, channel: Result) -> list[str]:
    delays_ms = [beat["delay_ms"] for beat in channel["beats"] if beat["delay_ms"] is not None]
    return [
        label,
        figure(channel["median_ms"], ".1f", "ms"),
        f"{min(delays_ms):.1f}–{max(delays_ms):.1f} ms" if delays_ms else ABSENT,
        f"{len(delays_ms)} of {len(channel['beats'])}",
        figure(channel["captured_fraction"], ".0%"),
    ]


def _shape_row(label: str, channel: Result) -> list[str]:
    signs = [beat["slope_sign"] for beat in channel["beats"] if beat["slope_sign"]]
    return [
        label,
        f"{signs.count(1)} of {len(signs)}",
        figure(channel["median_r2_next"], ".2f"),
        figure(channel["median_r2_next_but_one"], ".2f"),
        figure(channel["velocity_m_per_s"], ".3f", "m/s"),
    ]


def _rows(result: Result) -> Iterator[Result]:
    for label, channel in labelled(result["channels"]):
        for beat in channel["beats"]:
            yield {"channel": label, **beat}


def _plot(picture: Figure, result: Result, selection: Selection) -> None:
    titles = {"delay_ms": "TED (ms)", "r2_next": "r², next", "r2_next_but_one": "r², next but one"}
    times_s = [beat["stimulus_s"] for beat in result["beats"]]
    panels: dict[str, list[Course]] = {
        title: [
            (label, times_s, [beat[key] for beat in channel["beats"]])
            for label, channel in labelled(result["channels"])
        ]
        for key, title in titles.items()
    }
    draw_courses(picture, panels, selection)


METRIC = Metric(
    name="ted",
    title="Translesion stimulus-excitation delay (TED)",
    example="eprig analyze ted paced.csv --channel V1 --stimulus RVa",
    add_options=_add_options,
    measure=_measure,
    show=_show,
    rows=_rows,
    plot=_plot,
    needs_channel=True,
)
