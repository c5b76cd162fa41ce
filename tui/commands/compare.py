"""`eprig compare`: TED and DF variance before against after ablation."""

from __future__ import annotations

import argparse
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eprig.hal.errors import InputError
from eprig.tui.commands.file_options import add_file_options, file_options
from eprig.tui.commands.options import add_channel_choice, add_method
from eprig.tui.commands.species_options import add_species_options, species_choice
from eprig.tui.text.output import plain, print_json, rich_console, warn
from eprig.tui.text.progress import progress_when_slow
from eprig.tui.text.tables import counted, figure, heading, table

if TYPE_CHECKING:
    from rich.console import Console

    from eprig.device.measure.catalogue import Method
    from eprig.device.measure.comparison import Comparison, Used
    from eprig.device.measure.groups import RecordingGroup
    from eprig.device.measure.selection import Choice

_MOST_LOGGED_SHOWN = 10


@dataclass(frozen=True)
class LoggedTrouble:
    time_s: float
    kind: str
    message: str | None


@dataclass(frozen=True)
class Compared:
    """A comparison, with what a reader must know of its recordings."""

    experiment: str | None
    simulated: bool
    replay: str | None
    method: str
    found: Comparison
    logged: list[LoggedTrouble]
    reference: str | None = None

    def as_json(self) -> dict[str, Any]:
        found = self.found
        return {
            "experiment": self.experiment,
            "simulated": self.simulated,
            "replay": self.replay,
            "method": self.method,
            "species": found.species,
            "reference": self.reference,
            "ted": asdict(found.ted)
            | {"pacing_rate_hz": found.pacing_rate_hz, "used": _used(found.ted_used)},
            "df": asdict(found.df) | {"used": _used(found.df_used)},
            "logged": [asdict(each) for each in self.logged],
            "warnings": found.warnings,
        }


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
    parser.add_argument(
        "--reference", metavar="C", help="a ventricular channel, whose far field is kept out of DF"
    )
    add_species_options(parser)
    add_method(
        parser,
        "plain is as published, with no check of capture or harmonics",
    )
    add_file_options(parser)
    parser.set_defaults(handler=_compare)


def compare_experiment(path: Path) -> Compared:
    """What `eprig compare EXPERIMENT` finds."""
    from eprig.device.measure.groups import before_and_after
    from eprig.device.store.experiment import open_experiment

    experiment = open_experiment(path)
    return _measure(*before_and_after(experiment), None, "robust", experiment.path)


def _compare(arguments: argparse.Namespace) -> None:
    from eprig.device.measure.groups import before_and_after, open_side
    from eprig.device.measure.recorded import refuse_for_experiment
    from eprig.device.measure.selection import Choice
    from eprig.device.store.experiment import is_experiment, open_experiment

    folder = None
    if arguments.after is not None:
        before = open_side(arguments.first, "before", file_options(arguments))
        after = open_side(arguments.after, "after", file_options(arguments))
    elif arguments.first.exists() and not is_experiment(arguments.first):
        raise InputError(
            f"{arguments.first} is one file, and there is nothing to compare it with.",
            "Name an experiment folder, or two recordings.",
        )
    else:
        experiment = open_experiment(arguments.first)
        refuse_for_experiment(file_options(arguments), experiment)
        folder = experiment.path
        before, after = before_and_after(experiment)
    species_choice(arguments).apply([*before.recordings, *after.recordings])
    choice = Choice(arguments.channel, arguments.stimulus, reference=arguments.reference)
    compared = _measure(before, after, choice, arguments.method, folder)
    if arguments.json:
        print_json(compared.as_json())
    else:
        show(compared)


def _measure(
    before: RecordingGroup,
    after: RecordingGroup,
    choice: Choice | None,
    method: Method,
    folder: Path | None,
) -> Compared:
    from eprig.analysis.signals.checks import AnalysisError
    from eprig.device.measure.comparison import compare

    try:
        with progress_when_slow("Comparing") as progress:
            found = compare(before, after, choice, method, progress)
    except AnalysisError as error:
        raise InputError(f"These recordings cannot be compared: {error}.") from error
    for warning in found.warnings:
        warn(warning)
    return Compared(
        experiment=None if folder is None else str(folder.resolve()),
        simulated=before.simulated or after.simulated,
        replay=" and ".join(dict.fromkeys(filter(None, (before.replay, after.replay)))) or None,
        method=method,
        found=found,
        logged=_logged(before, after),
        reference=choice.reference if choice else None,
    )


def _used(pair: tuple[Used, Used]) -> dict[str, Any]:
    return {
        when: {"recordings": used.recordings, "channels": used.channels, "examined": used.examined}
        for when, used in zip(("before", "after"), pair, strict=True)
    }


def _logged(*groups: RecordingGroup) -> list[LoggedTrouble]:
    """The events that a reader must know of before trusting the figures."""
    experiments = {each.experiment.path: each.experiment for each in groups if each.experiment}
    logged = []
    for experiment in experiments.values():
        for event in experiment.events:
            if event["kind"] == "gap":
                message: str | None = f"{event.get('samples')} samples lost: {event.get('cause')}"
            elif event["kind"] in ("warning", "trip"):
                message = event.get("message") or event.get("cause")
            else:
                continue
            time_s = event["sample"] / experiment.rate_hz
            logged.append(LoggedTrouble(time_s, event["kind"], message))
    return logged


def show(compared: Compared) -> None:
    from eprig.tui.text.comparison import df_rows, ted_rows

    console, found = rich_console(), compared.found
    facts = [compared.experiment] if compared.experiment else []
    if compared.replay:
        facts.append(f"REPLAY of {compared.replay}")
    if found.species:
        facts.append(found.species)
    if compared.reference:
        facts.append(f"DF without the far field of {compared.reference}")
    if compared.method == "plain":
        facts.append("plain method")
    console.print(heading("Before and after ablation", *facts, simulated=compared.simulated))
    figures = table(["", ">Before", ">After", ">Ratio"], [])
    for main, *details in (ted_rows(found), df_rows(found)):
        figures.add_row(*main, style="bold")
        for row in details:
            figures.add_row(*row)
        figures.add_section()
    console.print(figures)
    for name, reason in (("TED", found.ted.reason), ("DF variance", found.df.reason)):
        if reason:
            console.print(plain(f"{name}: {reason}."), style="yellow")
    _show_sources(console, found)
    _show_logged(console, compared.logged)
    console.print("These figures are evidence about conduction, not proof of block.", style="dim")
    if compared.simulated:
        console.print("They come from a simulation, and say nothing of real hearts.", style="dim")


def _show_sources(console: Console, found: Comparison) -> None:
    paced = f", paced at {found.pacing_rate_hz:.3g} Hz" if found.pacing_rate_hz else ""
    for name, pair, detail in (("TED", found.ted_used, paced), ("DF", found.df_used, ", unpaced")):
        for when, used in zip(("before", "after"), pair, strict=True):
            if used.recordings:
                files, channels = ", ".join(used.recordings), ", ".join(used.channels)
                console.print(plain(f"{name} {when}: {files} ({channels}{detail})"), style="dim")


def _show_logged(console: Console, logged: list[LoggedTrouble]) -> None:
    if not logged:
        return
    # However many warnings there are, a trip must not scroll out of sight behind them.
    shown = sorted(logged, key=lambda each: each.kind != "trip")[:_MOST_LOGGED_SHOWN]
    rows = [
        (figure(each.time_s, ".1f", "s"), each.kind, each.message)
        for each in sorted(shown, key=lambda each: each.time_s)
    ]
    console.print(table([">Time", "Logged", "Message"], rows))
    if hidden := len(logged) - len(shown):
        console.print(f"--json lists {counted(hidden, 'more event')}.", style="dim")
