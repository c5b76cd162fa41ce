"""`eprig analyze`: one metric from one recording."""

import argparse
import re
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING

from eprig.hal.errors import InputError
from eprig.tui.commands.analyze.metric import (
    Metric,
    Result,
    Selection,
    add_selection_options,
    select,
)
from eprig.tui.commands.result_files import Outputs, add_output_options
from eprig.tui.text.output import plain, rich_console
from eprig.tui.text.progress import progress_when_slow
from eprig.tui.text.tables import heading

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MODULES = (
    *("df", "ted", "sides", "morphology", "activations", "lorenz", "rhythm"),
    *("nse", "bicoherence", "map", "dipole"),
)
METRICS: dict[str, Metric] = {name: import_module(f"{__name__}.{name}").METRIC for name in _MODULES}


def define_analyze(parser: argparse.ArgumentParser) -> None:
    parser.epilog = f"Example: {METRICS['df'].example}"
    choices = parser.add_subparsers(title="metrics", metavar="METRIC", required=True)
    for metric in METRICS.values():
        command = choices.add_parser(
            metric.name,
            help=metric.title,
            description=f"{metric.title}.",
            epilog=f"Example: {metric.example}",
        )
        add_selection_options(command, metric)
        metric.add_options(command)
        add_output_options(command, "each value")
        command.set_defaults(handler=partial(_analyze, metric))


def measure(name: str, *words: str) -> tuple[Result, Selection]:
    """What `eprig analyze NAME WORDS...` finds, for the report."""
    from eprig.tui.parser import build_parser

    arguments = build_parser("analyze").parse_args(["analyze", name, *words])
    arguments.json = False
    return _measure(METRICS[name], arguments)


def _measure(metric: Metric, arguments: argparse.Namespace) -> tuple[Result, Selection]:
    selection = select(arguments)

    from eprig.analysis import AnalysisError
    from eprig.device.measure.millivolts import unit_warnings

    try:
        with progress_when_slow(f"Analysing {metric.name}") as progress:
            measured = metric.measure(replace(selection, progress=progress), arguments)
    except AnalysisError as error:
        raise InputError(
            f"Cannot analyse {arguments.file}: {_in_flags(str(error), arguments)}.",
            f"See `eprig analyze {metric.name} --help`.",
        ) from error
    recording = selection.recording
    numbers = {each["number"] for each in measured["channels"]}
    selection.notes.extend(unit_warnings(c for c in recording.channels if c.number in numbers))
    result = {
        "path": str(recording.path),
        "simulated": recording.simulated,
        "replay": recording.replay,
        "start_s": selection.start_s,
        "end_s": selection.end_s,
        **measured,
        "warnings": list(dict.fromkeys([*recording.warnings, *selection.notes])),
    }
    return result, selection


def _analyze(metric: Metric, arguments: argparse.Namespace) -> None:
    electrodes = getattr(arguments, "electrodes", None)
    outputs = Outputs(arguments, {"recording": arguments.file, "electrode file": electrodes})
    result, selection = _measure(metric, arguments)
    outputs.deliver(
        result,
        rows=partial(metric.rows, result),
        draw=partial(_draw, metric, result, selection),
        show=partial(_show, metric, result, selection),
    )


def _draw(metric: Metric, result: Result, selection: Selection, figure: "Figure") -> None:
    metric.plot(figure, result, selection)
    source = plain(selection.recording.path.name) + " (SIMULATED)" * result["simulated"]
    source += " (REPLAY)" * bool(result["replay"])
    figure.suptitle(f"{metric.title}: {source}", fontweight="bold")


def _show(metric: Metric, result: Result, selection: Selection) -> None:
    console, recording = rich_console(), selection.recording
    facts = [str(recording.path), f"{selection.start_s:g} to {selection.end_s:g} s"]
    if result["replay"]:
        facts.append(f"REPLAY of {result['replay']}")
    if result.get("method") == "plain":
        facts.append("plain method")
    console.print(heading(metric.title, *facts, simulated=recording.simulated))
    metric.show(console, result)


def _in_flags(message: str, arguments: argparse.Namespace) -> str:
    """`analysis` names its keywords; someone at the command line knows them as flags."""

    def flag(match: re.Match[str]) -> str:
        return f"--{match[0].replace('_', '-')}" if match[0] in arguments else match[0]

    return re.sub(r"\w+_\w+", flag, re.sub(r"(\w+)='(\w+)'", r"--\1 \2", message))
