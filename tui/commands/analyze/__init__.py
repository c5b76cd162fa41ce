"""`eprig analyze`: one metric of the catalogue from one recording.

A module here with a metric's name draws it, by its `show` and `plot`. `general` draws the rest.
"""

from __future__ import annotations

import argparse
import re
from dataclasses import Field, fields, replace
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType, NoneType, UnionType
from typing import TYPE_CHECKING, Any, Literal, Union, get_args, get_origin

from eprig.device.measure.catalogue import METRICS
from eprig.device.measure.metric import Metric, Options
from eprig.hal.errors import InputError
from eprig.tui.commands.file_options import add_file_options, file_options
from eprig.tui.commands.result_files import Outputs, add_output_options
from eprig.tui.commands.species_options import add_species_options, species_choice
from eprig.tui.text.output import plain, rich_console
from eprig.tui.text.progress import progress_when_slow
from eprig.tui.text.tables import heading

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from eprig.device.files import Recording
    from eprig.device.measure.result import Measurement
    from eprig.device.measure.selection import Selection
    from eprig.device.measure.signals import Signals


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
        _add_selection_flags(command, metric)
        add_species_options(command)
        for each in fields(metric.options):
            command.add_argument(f"--{each.name.replace('_', '-')}", **_flag_settings(each))
        add_output_options(command, "each value")
        command.set_defaults(handler=partial(_analyze, metric), stimulus=None)


def _add_selection_flags(parser: argparse.ArgumentParser, metric: Metric) -> None:
    add = parser.add_argument
    usual = " and ".join(metric.roles) if metric.needs_roles else "all"
    add("file", type=Path, metavar="FILE", help="a recording, in any format")
    add(
        "--channel",
        action="append",
        metavar="C",
        help=f"a name or number, repeatable (default: {usual})",
    )
    if metric.rhythm:
        add(
            "--stimulus",
            metavar="S",
            help="the sync channel, or one that shows the pacing artefact (default: sync)",
        )
    add("--start-s", type=float, metavar="T", help="where to begin, from the start of the file")
    add("--end-s", type=float, metavar="T", help="where to end")
    add_file_options(parser)


def _flag_settings(option: Field[Any]) -> dict[str, Any]:
    """What argparse needs to know of an option, from its annotation and its declaration."""
    kind: Any = option.type
    if get_origin(kind) in (Union, UnionType):
        (kind,) = (each for each in get_args(kind) if each is not NoneType)
    text = option.metadata["help"]
    if kind is bool:
        return {"action": "store_true", "help": text}
    if option.default is not None:
        text += f" (default: {option.default})"
    settings = {"default": option.default, "help": text, "metavar": option.metadata["metavar"]}
    if get_origin(kind) is Literal:
        return settings | {"choices": get_args(kind)}
    if get_origin(kind) is tuple:
        return settings | {"type": get_args(kind)[0], "nargs": len(get_args(kind))}
    return settings | {"type": kind}


def _analyze(metric: Metric, arguments: argparse.Namespace) -> None:
    from eprig.analysis.signals.checks import AnalysisError
    from eprig.device.measure.recorded import open_signals

    electrodes = getattr(arguments, "electrodes", None)
    outputs = Outputs(arguments, {"recording": arguments.file, "electrode file": electrodes})
    signals = open_signals(arguments.file, file_options(arguments))
    species_choice(arguments).apply([signals])
    selection, recording = _select(metric, signals, arguments), signals.recording
    try:
        with progress_when_slow(f"Analysing {metric.name}") as progress:
            watched = replace(selection, progress=progress)
            result = metric.measure(watched, _options(metric, arguments))
    except AnalysisError as error:
        raise InputError(
            f"Cannot analyse {arguments.file}: {_in_flags(str(error), arguments)}.",
            f"See `eprig analyze {metric.name} --help`.",
        ) from error
    doubts = [*result.doubts, *metric.headline_doubts(selection, result)]
    described = {
        "path": str(recording.path),
        "simulated": recording.simulated,
        "replay": recording.replay,
        "species": selection.profile.species,
        "start_s": selection.start_s,
        "end_s": selection.end_s,
        **result.as_json(),
        "warnings": list(dict.fromkeys([*recording.warnings, *doubts])),
    }
    outputs.deliver(
        described,
        rows=result.rows,
        draw=partial(_draw, metric, result, selection, recording),
        show=partial(_show, metric, result, selection, recording),
    )


def _select(metric: Metric, signals: Signals, arguments: argparse.Namespace) -> Selection:
    from eprig.device.measure.selection import Choice, select

    if signals.held == (0, 0):
        raise InputError(f"{arguments.file} holds no samples.", "Choose another recording.")
    choice = Choice(arguments.channel or (), arguments.stimulus, arguments.start_s, arguments.end_s)
    if not metric.needs_roles:
        return select(signals, choice)
    if not (choice.channels or signals.having(*metric.roles)):
        raise InputError(
            f"No channel of {signals.name} is known to be {' or '.join(metric.roles)}.",
            f"Name the channels with --channel, as in `{metric.example}`.",
        )
    return select(signals, choice, metric.roles)


def _options(metric: Metric, arguments: argparse.Namespace) -> Options:
    given = {each.name: getattr(arguments, each.name) for each in fields(metric.options)}
    return metric.options(**{k: tuple(v) if isinstance(v, list) else v for k, v in given.items()})


def _view(metric: Metric) -> ModuleType:
    own = f"{__name__}.{metric.name}"
    return import_module(own if find_spec(own) else f"{__name__}.general")


def _draw(
    metric: Metric, result: Measurement, selection: Selection, recording: Recording, figure: Figure
) -> None:
    _view(metric).plot(figure, result, selection)
    title = f"{metric.title}: {plain(recording.path.name)}"
    if recording.simulated:
        title += " (SIMULATED)"
    if recording.replay:
        title += " (REPLAY)"
    figure.suptitle(title, fontweight="bold")


def _show(metric: Metric, result: Measurement, selection: Selection, recording: Recording) -> None:
    console = rich_console()
    facts = [str(recording.path), f"{selection.start_s:g} to {selection.end_s:g} s"]
    if recording.replay:
        facts.append(f"REPLAY of {recording.replay}")
    if selection.profile.species:
        facts.append(selection.profile.species)
    if getattr(result, "method", None) == "plain":
        facts.append("plain method")
    console.print(heading(metric.title, *facts, simulated=recording.simulated))
    _view(metric).show(console, result)


def _in_flags(message: str, arguments: argparse.Namespace) -> str:
    """`analysis` names its keywords; someone at the command line knows them as flags."""

    def flag(match: re.Match[str]) -> str:
        return f"--{match[0].replace('_', '-')}" if match[0] in arguments else match[0]

    return re.sub(r"\w+_\w+", flag, re.sub(r"(\w+)='(\w+)'", r"--\1 \2", message))
