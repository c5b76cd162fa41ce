"""`eprig export`: recordings and results, for other programs."""

import argparse
import math
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from eprig.device.export import placing, results
from eprig.device.export.formats import FORMATS, Format
from eprig.device.export.selecting import RecordingExport, experiment_exports, recording_export
from eprig.device.measure.recorded import refuse_for_experiment
from eprig.device.measure.selection import Choice
from eprig.device.store.experiment import Experiment, is_experiment, open_experiment
from eprig.hal.errors import EprigError, InputError
from eprig.tui.commands.file_options import add_file_options, file_options
from eprig.tui.text.output import print_result, warn
from eprig.tui.text.progress import progress_bar
from eprig.tui.text.tables import counted

_MOST_LISTED = 12
_BAR_FROM_VALUES = 2_000_000


def define_export(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Write a recording, or all of an experiment's, with every event; or an experiment's "
        "results as tidy CSV."
    )
    parser.epilog = "Example: eprig export study --format edf --out study-edf"
    add = parser.add_argument
    add("source", type=Path, metavar="SOURCE", help="a recording, or an experiment's folder")
    add(
        "--out",
        type=Path,
        required=True,
        metavar="PATH",
        help="a file for a recording (.edf, .bdf, .hea, .mat or .csv), or a folder",
    )
    add("--format", choices=FORMATS, type=str.lower, help="needed if --out is a folder")
    add("--results", action="store_true", help="an experiment's results instead of its samples")
    add("--channel", action="append", metavar="C", help="a name or number; repeat for several")
    add("--start-s", type=float, metavar="S", help="from here (default: the start)")
    add("--end-s", type=float, metavar="S", help="up to here (default: the end)")
    add("--stimulus", metavar="C", help="mark the stimuli on this channel (default: sync)")
    add("--overwrite", action="store_true", help="replace files of the same names")
    add_file_options(parser)
    parser.set_defaults(handler=_export)


def _export(arguments: argparse.Namespace) -> None:
    for name in ("start_s", "end_s"):
        if not 0 <= (getattr(arguments, name) or 0) < math.inf:
            raise InputError(f"--{name.replace('_', '-')} is no time in a file.", "Give 0 or more.")
    if not arguments.out.absolute().parent.is_dir():
        raise InputError(f"There is no folder {arguments.out.parent}.", "Make it first.")
    choice = Choice(arguments.channel or (), arguments.stimulus, arguments.start_s, arguments.end_s)
    try:
        with _ending_in_order():
            work = _experiment if is_experiment(arguments.source) else _recording
            result = work(arguments, choice)
    except OSError as error:
        raise EprigError(
            f"Cannot write {arguments.out}: {error.strerror or error}.",
            "Nothing was changed. Make room, or name another place with --out.",
        ) from error
    result["warnings"] = list(dict.fromkeys(result["warnings"]))
    for message in result["warnings"]:
        warn(message)
    print_result(result, _in_words(result), arguments.json)


def _recording(arguments: argparse.Namespace, choice: Choice) -> dict[str, Any]:
    if arguments.results:
        raise InputError(
            "--results needs an experiment's folder.",
            "For one recording, use `eprig analyze` with --csv.",
        )
    out: Path = arguments.out
    named = None if out.is_dir() else _format_named(out)
    kind = FORMATS[arguments.format] if arguments.format else named
    if kind is None:
        raise InputError(
            f"{out} names no format.",
            "End it with .edf, .bdf, .hea, .mat or .csv, or add --format.",
        )
    if named not in (None, kind):
        raise InputError(
            f"{out} is not a name for --format {arguments.format}.", f"End it with {kind.suffix}."
        )
    item = recording_export(arguments.source, file_options(arguments), choice)
    if out.is_dir():
        return _write([item], kind, out, None, arguments.overwrite)
    item.stem = kind.checked_stem(out.stem if named else out.name)
    return _write([item], kind, out.parent, None, arguments.overwrite)


def _format_named(path: Path) -> Format | None:
    return next((each for each in FORMATS.values() if each.suffix == path.suffix.lower()), None)


def _experiment(arguments: argparse.Namespace, choice: Choice) -> dict[str, Any]:
    out: Path = arguments.out
    if not out.is_dir() and (out.exists() or _format_named(out)):
        raise InputError(
            f"An experiment makes several files, and {out} is not a folder.",
            "Name a folder with --out, or export one recording (.hea) of the experiment.",
        )
    if choice.start_s is not None or choice.end_s is not None:
        raise InputError("A range needs one recording.", "Name one (.hea) in the folder.")
    experiment = open_experiment(arguments.source)
    refuse_for_experiment(file_options(arguments), experiment)
    if not arguments.results:
        if not arguments.format:
            raise InputError("No format is named.", "Add --format, or --results for the results.")
        items, warnings = experiment_exports(experiment, choice)
        result = _write(items, FORMATS[arguments.format], out, experiment, arguments.overwrite)
        return result | {"warnings": [*warnings, *result["warnings"]]}
    if arguments.format not in (None, "csv"):
        raise InputError("Results are written as CSV.", "Leave out --format.")
    return _results(experiment, choice, out, arguments.overwrite)


def _results(experiment: Experiment, choice: Choice, out: Path, overwrite: bool) -> dict[str, Any]:
    targets = [out / f"{name}.csv" for name in results.table_names(experiment)]
    placing.require_writable(targets, (), overwrite)
    with placing.drafts_for(out, overwrite) as drafts, progress_bar("Measuring") as progress:
        tables, warnings = results.result_tables(experiment, choice, progress)
        for name, text in tables.items():
            (drafts / f"{name}.csv").write_bytes(text.encode())
    return _result(targets, [], experiment, warnings)


def _write(
    items: list[RecordingExport],
    kind: Format,
    folder: Path,
    experiment: Experiment | None,
    overwrite: bool,
) -> dict[str, Any]:
    targets = [folder / f"{item.stem}{suffix}" for item in items for suffix in kind.suffixes]
    targets += [folder / "events.csv"] * (experiment is not None)
    sources = {path for item in items for path in placing.source_files(item.excerpt.recording.path)}
    placing.require_writable(targets, sources, overwrite)
    for item in items:
        kind.check_size(item.excerpt)
    total, done = sum(item.values for item in items), 0
    with placing.drafts_for(folder, overwrite) as drafts, ExitStack() as bars:
        show = bars.enter_context(progress_bar("Exporting")) if total > _BAR_FROM_VALUES else None
        for item in items:

            def advance(share: float, done: int = done, values: int = item.values) -> None:
                if show:
                    show((done + share * values) / total)

            item.excerpt.progress = advance
            item.gather_marks()
            kind.write(item.excerpt, drafts / f"{item.stem}{kind.suffix}")
            done += item.values
        if experiment:
            (drafts / "events.csv").write_bytes(results.events_table(experiment).encode())
    return _result(targets, items, experiment, [each for item in items for each in item.warnings()])


def _result(
    files: list[Path],
    items: list[RecordingExport],
    experiment: Experiment | None,
    warnings: list[str],
) -> dict[str, Any]:
    labels = [label for item in items for label in item.excerpt.labels]
    replays = (each.removeprefix("REPLAY of ") for each in labels if each != "SIMULATED")
    return {
        "files": [str(each.absolute()) for each in files],
        "recordings": [item.summary() for item in items],
        "simulated": experiment.simulated if experiment else "SIMULATED" in labels,
        "replay": experiment.replay if experiment else next(replays, None),
        "warnings": warnings,
    }


def _in_words(result: dict[str, Any]) -> str:
    files, recordings = result["files"], result["recordings"]
    lines = ["SIMULATED"] * result["simulated"]
    lines += [f"REPLAY of {result['replay']}"] * bool(result["replay"])
    lines += [f"Wrote {each}" for each in files[:_MOST_LISTED]]
    lines += [f"and {len(files) - _MOST_LISTED} more."] * (len(files) > _MOST_LISTED)
    if recordings:
        rounded = any(each["rounding"] for one in recordings for each in one["channels"])
        events = sum(each["events"] for each in recordings)
        values = "Values are rounded" if rounded else "No value changed"
        duration_s = sum(each["duration_s"] for each in recordings)
        lines.append(f"{duration_s:g} s and {counted(events, 'event')}. {values}.")
    return "\n".join(lines)


@contextmanager
def _ending_in_order() -> Iterator[None]:
    """A lost SSH session or a `kill` then removes the drafts, as Ctrl-C does."""
    with ExitStack() as restore:
        for name in ("SIGTERM", "SIGHUP"):
            number = getattr(signal, name, None)
            in_charge = number and threading.current_thread() is threading.main_thread()
            if in_charge and number and signal.getsignal(number) == signal.SIG_DFL:
                earlier = signal.signal(number, signal.default_int_handler)
                restore.callback(signal.signal, number, earlier)
        yield
