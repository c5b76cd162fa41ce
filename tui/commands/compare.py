"""`eprig compare`: TED and DF variance before against after ablation."""

from __future__ import annotations

import argparse
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eprig.hal.errors import InputError
from eprig.tui.commands.file_options import add_file_options, file_options, refuse_for_experiment
from eprig.tui.commands.options import add_channel_choice, add_method
from eprig.tui.text.output import plain, print_json, rich_console, warn
from eprig.tui.text.progress import progress_when_slow
from eprig.tui.text.tables import ABSENT, counted, figure, heading, table

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

    from eprig.device.measure.comparison import Method, Used
    from eprig.device.store.sides import Side

_MOST_LOGGED_SHOWN = 10


def define_compare(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Compare the stimulus-excitation delay (TED) and the variance of the dominant frequency "
        "(DF) before and after ablation."
    )
    parser.epilog = (
        "Example: eprig compare study\n"
        "Example: eprig compare a.csv b.csv --channel V1 --stimulus RVa"
    )
    parser.add_argument(
        "first",
        type=Path,
        metavar="EXPERIMENT|BEFORE",
        help="an experiment folder; or, with AFTER, the recording or experiment before",
    )
    parser.add_argument(
        "after", type=Path, nargs="?", metavar="AFTER", help="the recording or experiment after"
    )
    add_channel_choice(parser)
    add_method(
        parser,
        "plain is as published, with no check of capture or harmonics",
    )
    add_file_options(parser)
    parser.set_defaults(handler=_compare)


def compare_experiment(path: Path) -> dict[str, Any]:
    """What `eprig compare EXPERIMENT` finds."""
    from eprig.device.store.experiment import open_experiment
    from eprig.device.store.sides import ChannelChoice, split_experiment

    experiment = open_experiment(path)
    before, after = split_experiment(experiment, ChannelChoice())
    return _result(before, after, "robust", experiment.path)


def _compare(arguments: argparse.Namespace) -> None:
    from eprig.device.store.experiment import is_experiment, open_experiment
    from eprig.device.store.sides import ChannelChoice, open_side, split_experiment

    choice = ChannelChoice(arguments.channel, arguments.stimulus)
    folder = None
    if arguments.after is not None:
        before = open_side(arguments.first, "before", choice, file_options(arguments))
        after = open_side(arguments.after, "after", choice, file_options(arguments))
    elif arguments.first.exists() and not is_experiment(arguments.first):
        raise InputError(
            f"{arguments.first} is one file, and there is nothing to compare it with.",
            "Name an experiment folder, or two recordings.",
        )
    else:
        experiment = open_experiment(arguments.first)
        refuse_for_experiment(file_options(arguments), experiment)
        folder = experiment.path
        before, after = split_experiment(experiment, choice)
    present = print_json if arguments.json else show
    present(_result(before, after, arguments.method, folder))


def _result(before: Side, after: Side, method: Method, folder: Path | None) -> dict[str, Any]:
    from eprig.analysis import AnalysisError
    from eprig.device.measure.comparison import compare_sides

    try:
        with progress_when_slow("Comparing") as progress:
            comparison = compare_sides(before, after, method, progress)
    except AnalysisError as error:
        raise InputError(f"These recordings cannot be compared: {error}.") from error
    result = {
        "experiment": None if folder is None else str(folder.resolve()),
        "simulated": before.simulated or after.simulated,
        "replay": " and ".join(dict.fromkeys(filter(None, (before.replay, after.replay)))) or None,
        "method": method,
        "ted": asdict(comparison.ted)
        | {"pacing_rate_hz": comparison.pacing_rate_hz, "used": _used(comparison.ted_used)},
        "df": asdict(comparison.df) | {"used": _used(comparison.df_used)},
        "logged": _logged(before, after),
        "warnings": comparison.warnings,
    }
    for warning in comparison.warnings:
        warn(warning)
    return result


def _used(pair: tuple[Used, Used]) -> dict[str, Any]:
    return {"before": asdict(pair[0]), "after": asdict(pair[1])}


def _logged(*sides: Side) -> list[dict[str, Any]]:
    """The events that a reader must know of before trusting the figures."""
    experiments = {side.experiment.path: side.experiment for side in sides if side.experiment}
    return [
        {
            "time_s": event["sample"] / experiment.rate_hz,
            "kind": event["kind"],
            "message": (
                f"{event.get('samples')} samples lost: {event.get('cause')}"
                if event["kind"] == "gap"
                else event.get("message") or event.get("cause")
            ),
        }
        for experiment in experiments.values()
        for event in experiment.events
        if event["kind"] in ("warning", "trip", "gap")
    ]


def show(result: dict[str, Any]) -> None:
    console = rich_console()
    ted, df = result["ted"], result["df"]
    facts = [result["experiment"]] if result["experiment"] else []
    if result["replay"]:
        facts.append(f"REPLAY of {result['replay']}")
    if result["method"] == "plain":
        facts.append("plain method")
    console.print(heading("Before and after ablation", *facts, simulated=result["simulated"]))
    figures = table(["", ">Before", ">After", ">Ratio"], [])
    _add_rows(figures, ted_rows(ted))
    _add_rows(figures, df_rows(df))
    console.print(figures)
    for name, metric in (("TED", ted), ("DF variance", df)):
        if metric["reason"]:
            console.print(plain(f"{name}: {metric['reason']}."), style="yellow")
    _show_sources(console, ted, df)
    _show_logged(console, result["logged"])
    console.print("These figures are evidence about conduction, not proof of block.", style="dim")
    if result["simulated"]:
        console.print("They come from a simulation, and say nothing of real hearts.", style="dim")


def _add_rows(figures: Table, rows: list[list[str]]) -> None:
    figures.add_row(*rows[0], style="bold")
    for row in rows[1:]:
        figures.add_row(*row)
    figures.add_section()


def ted_rows(ted: dict[str, Any]) -> list[list[str]]:
    return [
        [
            "TED, median",
            figure(ted["before_ms"], ".1f", "ms"),
            figure(ted["after_ms"], ".1f", "ms"),
            figure(ted["ratio"], ".2f"),
        ],
        [
            f"  {ted['confidence']:.0%} interval",
            _interval(ted["before_interval_ms"], ".1f"),
            _interval(ted["after_interval_ms"], ".1f"),
            _interval(ted["ratio_interval"], ".2f"),
        ],
        ["  beats with a delay", *_shares(ted), "after / before"],
    ]


def df_rows(df: dict[str, Any]) -> list[list[str]]:
    return [
        [
            "DF variance",
            figure(df["variance_before_hz2"], ".3g", "Hz²"),
            figure(df["variance_after_hz2"], ".3g", "Hz²"),
            figure(df["variance_ratio"], ".3g"),
        ],
        [
            f"  {df['confidence']:.0%} interval",
            _interval(df["before_interval_hz2"], ".2g"),
            _interval(df["after_interval_hz2"], ".2g"),
            _interval(df["ratio_interval"], ".3g"),
        ],
        ["  segments with a DF", *_shares(df), "before / after"],
        [
            "  mean DF",
            figure(df["mean_before_hz"], ".2f", "Hz"),
            figure(df["mean_after_hz"], ".2f", "Hz"),
            "",
        ],
        ["  p of a fall (F)", "", "", figure(df["p"], ".2g")],
    ]


def _interval(bounds: tuple[float, float] | None, style: str) -> str:
    return ABSENT if bounds is None else "–".join(figure(bound, style) for bound in bounds)


def _shares(metric: dict[str, Any]) -> list[str]:
    return [f"{metric[f'n_{when}']} of {used['examined']}" for when, used in metric["used"].items()]


def _show_sources(console: Console, ted: dict[str, Any], df: dict[str, Any]) -> None:
    paced = f", paced at {ted['pacing_rate_hz']:.3g} Hz" if ted["pacing_rate_hz"] else ""
    for name, metric, detail in (("TED", ted, paced), ("DF", df, ", unpaced")):
        for when, used in metric["used"].items():
            if used["recordings"]:
                files, channels = ", ".join(used["recordings"]), ", ".join(used["channels"])
                console.print(plain(f"{name} {when}: {files} ({channels}{detail})"), style="dim")


def _show_logged(console: Console, logged: list[dict[str, Any]]) -> None:
    if not logged:
        return
    # However many warnings there are, a trip must not scroll out of sight behind them.
    shown = sorted(logged, key=lambda each: each["kind"] != "trip")[:_MOST_LOGGED_SHOWN]
    rows = [
        (figure(each["time_s"], ".1f", "s"), each["kind"], each["message"])
        for each in sorted(shown, key=lambda each: each["time_s"])
    ]
    console.print(table([">Time", "Logged", "Message"], rows))
    if hidden := len(logged) - len(shown):
        console.print(f"--json lists {counted(hidden, 'more event')}.", style="dim")
