"""`eprig analyze morphology`."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from eprig.tui.commands.analyze.metric import Metric, Result, Selection, given, labelled
from eprig.tui.commands.analyze.pairs import course, pair, segment_results, show_segments
from eprig.tui.commands.options import add_method
from eprig.tui.plots.courses import draw_courses
from eprig.tui.text.tables import figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.console import Console


def _add_options(parser: argparse.ArgumentParser) -> None:
    add_method(
        parser,
        "robust removes hum and wander, and prefers the shortest lag; plain is as published",
    )
    parser.add_argument(
        "--rhythm",
        choices=("sinus", "fibrillation"),
        default="sinus",
        help="sinus takes 1 s segments and lags to 250 ms; "
        "fibrillation 0.2 s and 100 ms (default: sinus)",
    )
    parser.add_argument("--segment-s", type=float, metavar="S", help="the length of a segment")
    parser.add_argument("--max-lag-ms", type=float, metavar="MS", help="the longest lag either way")


def _measure(selection: Selection, arguments: argparse.Namespace) -> Result:
    from eprig.analysis.frequency.morphology import MorphologyResult, compare_morphology

    channels, unfit = pair(selection)
    a, b = map(selection.signal, selection.channels)
    options = given(arguments, "method", "rhythm", "segment_s", "max_lag_ms")
    found = compare_morphology(a, b, selection.recording.rate_hz, **options)
    if unfit:
        found = MorphologyResult((), None, None, unfit)
    selection.notes.extend(found.notes)
    return {
        "method": arguments.method,
        "rhythm": arguments.rhythm,
        "channels": channels,
        "median_delay_ms": found.median_delay_ms,
        "median_r": found.median_r,
        "reason": found.reason,
        "segments": segment_results(found.segments, selection),
    }


def _show(console: Console, result: Result) -> None:
    columns = [("Delay ms", "delay_ms", "+.1f"), ("r", "r", ".3f"), ("Overlap", "overlap", ".0%")]
    show_segments(console, result, columns)
    delay, r = figure(result["median_delay_ms"], "+.1f", "ms"), figure(result["median_r"], ".3f")
    console.print(f"Median delay {delay}, median r {r}", style="bold", highlight=False)


def _plot(picture: Figure, result: Result, selection: Selection) -> None:
    (a, _), (b, _) = labelled(result["channels"])
    panels = {
        "Delay (ms)": [course(result, f"{b} after {a}", "delay_ms")],
        "Likeness": [course(result, "r", "r"), course(result, "overlap", "overlap")],
    }
    draw_courses(picture, panels, selection)


METRIC = Metric(
    name="morphology",
    title="Morphology across the lesion",
    example="eprig analyze morphology flutter.csv --channel CS12 --channel CS34",
    add_options=_add_options,
    measure=_measure,
    show=_show,
    needs_channel=True,
    rows=lambda result: result["segments"],
    plot=_plot,
)
