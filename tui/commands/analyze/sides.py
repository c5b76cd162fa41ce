"""`eprig analyze sides`."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from eprig.tui.commands.analyze.df_options import add_df_options, df_options
from eprig.tui.commands.analyze.metric import Metric, Result, Selection, labelled
from eprig.tui.commands.analyze.pairs import course, pair, segment_results, show_segments
from eprig.tui.plots.courses import draw_courses
from eprig.tui.text.tables import figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.console import Console

_RATES = (
    ("A Hz", "df_a_hz", ".2f"),
    ("B Hz", "df_b_hz", ".2f"),
    ("B-A Hz", "df_difference_hz", "+.2f"),
)
_COLUMNS = {
    "time": (*_RATES, ("Phase rad", "phase_at_a_rad", "+.2f")),
    "spectral": (
        *_RATES,
        ("Phase\nat A", "phase_at_a_rad", "+.2f"),
        ("Phase\nat B", "phase_at_b_rad", "+.2f"),
        ("Power\nB at A", "power_b_at_a", ".3g"),
        ("Power\nA at B", "power_a_at_b", ".3g"),
    ),
}


def _measure(selection: Selection, arguments: argparse.Namespace) -> Result:
    from eprig.analysis.frequency.sides import SidesResult, compare_sides

    channels, unfit = pair(selection)
    a, b = map(selection.signal, selection.channels)
    options = df_options(selection, arguments)
    found = compare_sides(a, b, selection.recording.rate_hz, **options)
    if unfit:
        found = SidesResult((), None, None, None, unfit)
    selection.notes.extend(found.notes)
    return {key: options[key] for key in ("method", "domain", "source")} | {
        "channels": channels,
        "median_difference_hz": found.median_difference_hz,
        "phase_rad": found.phase_rad,
        "phase_locking": found.phase_locking,
        "reason": found.reason,
        "segments": segment_results(found.segments, selection),
    }


def _show(console: Console, result: Result) -> None:
    show_segments(console, result, _COLUMNS[result["domain"]])
    console.print(
        f"Median difference {figure(result['median_difference_hz'], '+.2f', 'Hz')}, "
        f"mean phase {figure(result['phase_rad'], '+.2f', 'rad')}, "
        f"phase locking {figure(result['phase_locking'], '.2f')}",
        style="bold",
        highlight=False,
    )


def _plot(picture: Figure, result: Result, selection: Selection) -> None:
    (a, _), (b, _) = labelled(result["channels"])
    phases = [course(result, f"at {a}'s DF", "phase_at_a_rad")]
    panels = {
        "DF (Hz)": [course(result, a, "df_a_hz"), course(result, b, "df_b_hz")],
        "Phase (rad), positive when the second is later": phases,
    }
    if result["domain"] == "spectral":
        phases.append(course(result, f"at {b}'s DF", "phase_at_b_rad"))
        panels["Power, relative to the other side's peak"] = [
            course(result, f"{b} at {a}'s DF", "power_b_at_a"),
            course(result, f"{a} at {b}'s DF", "power_a_at_b"),
        ]
    draw_courses(picture, panels, selection)


METRIC = Metric(
    name="sides",
    title="DF, phase and power on two sides of a lesion",
    example="eprig analyze sides flutter.csv --channel CS12 --channel CS78",
    add_options=add_df_options,
    measure=_measure,
    show=_show,
    needs_channel=True,
    rows=lambda result: result["segments"],
    plot=_plot,
)
