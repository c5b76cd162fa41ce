"""`eprig analyze`: one metric from one recording."""

import argparse
import re
from functools import partial

from eprig.hal.errors import InputError
from eprig.tui.commands.analyze import df, ted
from eprig.tui.commands.analyze.metric import Metric, add_selection_options, select
from eprig.tui.output import print_json, rich_console, warn
from eprig.tui.tables import heading

METRICS = (df.METRIC, ted.METRIC)


def define_analyze(parser: argparse.ArgumentParser) -> None:
    parser.epilog = f"Example: {METRICS[0].example}"
    choices = parser.add_subparsers(title="metrics", metavar="METRIC", required=True)
    for metric in METRICS:
        command = choices.add_parser(
            metric.name,
            help=metric.title,
            description=f"{metric.title}. --json prints one JSON object instead of a table.",
            epilog=f"Example: {metric.example}",
            allow_abbrev=False,
        )
        add_selection_options(command, metric)
        metric.add_options(command)
        command.set_defaults(handler=partial(_analyze, metric))


def _analyze(metric: Metric, arguments: argparse.Namespace) -> None:
    selection = select(arguments)

    from eprig.analysis import AnalysisError

    try:
        measured = metric.measure(selection, arguments)
    except AnalysisError as error:
        raise InputError(
            f"Cannot analyse {arguments.file}: {_in_flags(str(error), arguments)}.",
            f"See `eprig analyze {metric.name} --help`.",
        ) from error
    recording = selection.recording
    warnings = list(dict.fromkeys([*recording.warnings, *selection.notes]))
    for warning in warnings:
        warn(warning)
    result = {
        "path": str(recording.path),
        "simulated": recording.simulated,
        "start_s": selection.start_s,
        "end_s": selection.end_s,
        **measured,
        "warnings": warnings,
    }
    if arguments.json:
        print_json(result)
        return
    console = rich_console()
    facts = [str(recording.path), f"{selection.start_s:g} to {selection.end_s:g} s"]
    if result.get("method") == "plain":
        facts.append("plain method")
    console.print(heading(metric.title, *facts, simulated=recording.simulated))
    metric.show(console, result)


def _in_flags(message: str, arguments: argparse.Namespace) -> str:
    """`analysis` names its keywords; someone at the command line knows them as flags."""

    def flag(match: re.Match[str]) -> str:
        return f"--{match[0].replace('_', '-')}" if match[0] in arguments else match[0]

    return re.sub(r"\w+_\w+", flag, re.sub(r"(\w+)='(\w+)'", r"--\1 \2", message))
