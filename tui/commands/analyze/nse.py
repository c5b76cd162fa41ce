"""`eprig analyze nse`."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from eprig.tui.commands.analyze.metric import Metric, Result, Selection, given, labelled
from eprig.tui.commands.options import add_band, add_method
from eprig.tui.plots.courses import Course, draw_courses, draw_panel
from eprig.tui.text.output import plain
from eprig.tui.text.tables import ABSENT, figure, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.console import Console

    from eprig.analysis.frequency.nse.estimator import NseCourse, NseResult

_TITLES = {"df_hz": "DF (Hz)", "da": "DA", "mp": "MP", "sp": "SP"}
_COURSE_POINTS = 200


def _add_options(parser: argparse.ArgumentParser) -> None:
    add_method(
        parser,
        "robust finds the fundamental and gives nothing for noise; plain is the tallest peak",
    )
    parser.add_argument(
        "--source",
        choices=("auto", "envelope", "signal", "smoothed"),
        help="auto takes the envelope, or for a smooth wave the smoothed signal; "
        "with --method plain, the signal (default: auto)",
    )
    parser.add_argument(
        "--window-s", type=float, metavar="S", help="the time behind a spectrum (default: 8)"
    )
    add_band(parser, "--search-hz", "the band in which to look (default: 3 12)")
    parser.add_argument(
        "--static", action="store_true", help="skip the continuous spectrum, which takes longer"
    )


def _measure(selection: Selection, arguments: argparse.Namespace) -> Result:
    from eprig.analysis.frequency.nse.estimator import continuous_nse, static_nse

    options = given(arguments, "method", "source", "window_s", "search_hz")
    rate_hz, unfit = selection.recording.rate_hz, selection.unfit(gaps_allowed=True)
    channels = []
    for channel in selection.in_turn():
        entry: Result = {"name": channel.name, "number": channel.number, **dict.fromkeys(_TITLES)}
        entry |= {"reason": unfit.get(channel), "source": None, "windows": []}
        entry |= {"spectrum": None, "continuous": None}
        if channel not in unfit:
            signal = selection.signal(channel)
            entry |= _static(static_nse(signal, rate_hz, **options), selection.start_s)
            if not (arguments.static or entry["reason"]):
                course = continuous_nse(signal, rate_hz, **options)
                entry["continuous"] = _continuous(course, selection.start_s)
        channels.append(entry)
    return {"method": arguments.method, "channels": channels}


def _static(found: NseResult, start_s: float) -> Result:
    result: Result = {key: found.median(key) for key in _TITLES}
    result |= {"reason": found.reason, "source": found.source}
    result["windows"] = [
        {"start_s": start_s + window.start_s}
        | {key: getattr(window, key) for key in (*_TITLES, "reason")}
        for window in found.windows
    ]
    if spectra := [window.spectrum for window in found.windows if not window.reason]:
        mean: Any = sum(spectra) / len(spectra)
        frequencies_hz = found.frequencies_hz[::-1].tolist()
        result["spectrum"] = {"frequencies_hz": frequencies_hz, "height": mean[::-1].tolist()}
    return result


def _continuous(course: NseCourse, start_s: float) -> Result:
    """The variability of every sample's values, and a thinned course of them."""
    kept = slice(None, None, course.times_s.size // _COURSE_POINTS + 1)
    result: Result = {"reason": course.reason, "times_s": (start_s + course.times_s[kept]).tolist()}
    for key in _TITLES:
        mean, sd = course.variability(key) or (None, None)
        result[key] = {"mean": mean, "sd": sd, "values": getattr(course, key)[kept].tolist()}
    return result


def _show(console: Console, result: Result) -> None:
    channels = labelled(result["channels"])
    columns = ["Channel", *(f">{title}" for title in _TITLES.values())]
    console.print(table([*columns, "Source", ">Windows"], [_row(*each) for each in channels]))
    varying = [
        [label, *(f"{course[key]['mean']:.2f} ± {course[key]['sd']:.3f}" for key in _TITLES)]
        for label, channel in channels
        if (course := channel["continuous"]) and course["df_hz"]["sd"] is not None
    ]
    if varying:
        console.print("Continuous spectrum: mean ± standard deviation", style="bold")
        console.print(table(columns, varying))
    console.print("DA: the DF's height. MP, SP: the 0-1 spectrum's mean and SD.", style="dim")
    for label, channel in channels:
        if reason := channel["reason"] or (channel["continuous"] or {}).get("reason"):
            console.print(plain(f"{label}: {reason}."), style="yellow")


def _row(label: str, channel: Result) -> list[str]:
    windows = channel["windows"]
    return [
        label,
        *(figure(channel[key], ".2f") for key in _TITLES),
        ABSENT if channel["reason"] else channel["source"],
        f"{sum(not window['reason'] for window in windows)} of {len(windows)}",
    ]


def _rows(result: Result) -> Iterator[Result]:
    for label, channel in labelled(result["channels"]):
        row = {"channel": label} | {key: channel[key] for key in _TITLES}
        for key in _TITLES:
            course = channel["continuous"][key] if channel["continuous"] else {}
            row |= {f"{figure}_{key}": course.get(figure) for figure in ("mean", "sd")}
        yield row | {"source": channel["source"], "reason": channel["reason"]}


def _plot(picture: Figure, result: Result, selection: Selection) -> None:
    channels = labelled(result["channels"])
    spectra: list[Course] = [
        (label, found["frequencies_hz"], found["height"])
        if (found := each["spectrum"])
        else (label, [], [])
        for label, each in channels
    ]
    edges_hz = [hz for _, frequencies_hz, _ in spectra for hz in frequencies_hz] or [3.0, 12.0]
    grid = picture.add_gridspec(2, height_ratios=(1, 3))
    above, below = (picture.add_subfigure(grid[row]) for row in (0, 1))
    axes = above.subplots()
    draw_panel(axes, "Static spectrum", spectra, (min(edges_hz), max(edges_hz)))
    axes.set_xlabel("Frequency (Hz)")
    panels = {
        title: [_course(label, each, key) for label, each in channels]
        for key, title in _TITLES.items()
    }
    picture.set_figheight(11)
    draw_courses(below, panels, selection)


def _course(label: str, channel: Result, key: str) -> Course:
    points = {each["start_s"]: each[key] for each in channel["windows"]}
    if (course := channel["continuous"]) and not course["reason"]:
        breaks = {start_s: None for start_s, value in points.items() if value is None}
        points = dict(zip(course["times_s"], course[key]["values"], strict=True)) | breaks
    return label, sorted(points), [points[time_s] for time_s in sorted(points)]


METRIC = Metric(
    name="nse",
    title="New spectral estimator (NSE)",
    example="eprig analyze nse flutter.csv --channel CS12",
    add_options=_add_options,
    measure=_measure,
    show=_show,
    rows=_rows,
    plot=_plot,
)
