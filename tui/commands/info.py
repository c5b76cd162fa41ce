"""`eprig info`: what a recording or an experiment holds."""

from __future__ import annotations

import argparse
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eprig.hal.errors import InputError
from eprig.tui.commands.file_options import add_file_options, file_options
from eprig.tui.text.output import print_json, rich_console, warn
from eprig.tui.text.progress import with_progress
from eprig.tui.text.tables import ABSENT, counted, figure, heading, table

if TYPE_CHECKING:
    from eprig.device.files import Recording
    from eprig.device.store.experiment import Event, Experiment

_PIECE_VALUES = 1 << 21
_EVENT_STAMP = ("kind", "sample", "time_s", "utc")
_SENTENCES = ("text", "message")
_STALE = ("ticket", "remedy")  # of use only while the rig ran
_NOTABLE_EVENTS = ("rf_started", "rf_ended", "gap", "trip", "warning", "note")
_MOST_EVENTS_SHOWN = 40
_MOST_ROWS_SHOWN = 12  # of gaps, and of kinds of mark


def define_info(parser: argparse.ArgumentParser) -> None:
    parser.description = "Describe a recording or an experiment, and check its samples for damage."
    parser.epilog = "Example: eprig info study/001-before.hea"
    parser.add_argument(
        "file", type=Path, metavar="FILE", help="a recording or an experiment folder"
    )
    add_file_options(parser)
    parser.set_defaults(handler=_info)


def _info(arguments: argparse.Namespace) -> None:
    from eprig.device.files import open_with
    from eprig.device.measure.recorded import refuse_for_experiment
    from eprig.device.store.experiment import is_experiment, open_experiment

    if is_experiment(arguments.file):
        experiment = open_experiment(arguments.file)
        refuse_for_experiment(file_options(arguments), experiment)
        summary, show = _summarise_experiment(experiment), _show_experiment
    else:
        recording = open_with(arguments.file, file_options(arguments))
        summary, show = _summarise_recording(recording), _show_recording
    for warning in summary["warnings"]:
        warn(warning)
    if arguments.json:
        print_json(summary)
    else:
        show(summary)


def _summarise_recording(recording: Recording) -> dict[str, Any]:
    import numpy as np

    width = len(recording.channels)
    lowest, highest = np.full((2, width), np.nan)
    missing = np.zeros(width, np.int64)
    edges: list[int] = []  # where gaps begin and end, in turn
    piece = max(_PIECE_VALUES // width, 1)
    for start in with_progress("Reading", range(0, recording.samples, piece)):
        values = recording.read(None, start, min(start + piece, recording.samples))
        values = np.where(np.isinf(values), np.nan, values)
        lowest = np.fmin(lowest, np.fmin.reduce(values))
        highest = np.fmax(highest, np.fmax.reduce(values))
        lost = np.isnan(values)
        missing += lost.sum(axis=0)
        edges += (
            start + np.flatnonzero(np.diff(lost.all(axis=1), prepend=len(edges) % 2))
        ).tolist()
    edges += [recording.samples] * (len(edges) % 2)
    return {
        "path": str(recording.path),
        "format": recording.format,
        "simulated": recording.simulated,
        "replay": recording.replay,
        "rate_hz": recording.rate_hz,
        "samples": recording.samples,
        "duration_s": recording.duration_s,
        "channels": [
            {
                "name": channel.name,
                "number": channel.number,
                "unit": channel.unit,
                "native_rate_hz": channel.native_rate_hz or recording.rate_hz,
                "minimum": None if np.isnan(low) else float(low) + 0.0,
                "maximum": None if np.isnan(high) else float(high) + 0.0,
                "missing_samples": int(lost),
            }
            for channel, low, high, lost in zip(
                recording.channels, lowest, highest, missing, strict=True
            )
        ],
        "gaps": [
            {"time_s": first / recording.rate_hz, "duration_s": (last - first) / recording.rate_hz}
            for first, last in zip(edges[::2], edges[1::2], strict=True)
        ],
        "marks": [asdict(mark) for mark in recording.marks],
        "warnings": recording.warnings,
    }


def _show_recording(summary: dict[str, Any]) -> None:
    mixed = any(each["native_rate_hz"] != summary["rate_hz"] for each in summary["channels"])
    rows = [
        (
            number,
            channel["name"],
            channel["unit"],
            *[f"{channel['native_rate_hz']:.10g} Hz"] * mixed,
            figure(channel["minimum"], "#.4g"),
            figure(channel["maximum"], "#.4g"),
            channel["missing_samples"],
        )
        for number, channel in enumerate(summary["channels"], 1)
    ]
    console = rich_console()
    console.print(
        heading(
            summary["path"],
            summary["format"],
            f"{summary['rate_hz']:.10g} Hz",
            counted(summary["samples"], "sample"),
            f"{summary['duration_s']:g} s",
            *([f"REPLAY of {summary['replay']}"] if summary["replay"] else []),
            simulated=summary["simulated"],
        )
    )
    titles = [">#", "Channel", "Unit", *[">Stored at"] * mixed, ">Lowest", ">Highest"]
    console.print(table([*titles, ">Missing samples"], rows))
    gaps = [(_seconds(each["time_s"]), _seconds(each["duration_s"])) for each in summary["gaps"]]
    times_by_text: dict[str, list[float]] = {}
    for mark in summary["marks"]:
        times_by_text.setdefault(mark["text"], []).append(mark["time_s"])
    marks = [(text, len(times), _seconds(times[0])) for text, times in times_by_text.items()]
    for columns, listed in (([">Gap at", ">Length"], gaps), (["Mark", ">Count", ">First"], marks)):
        if listed:
            console.print(table(columns, listed[:_MOST_ROWS_SHOWN]))
        if len(listed) > _MOST_ROWS_SHOWN:
            console.print(f"--json lists the other {len(listed) - _MOST_ROWS_SHOWN}.", style="dim")


def _seconds(time_s: float) -> str:
    return f"{round(time_s, 6):.10g} s"


def _summarise_experiment(experiment: Experiment) -> dict[str, Any]:
    warnings = list(experiment.warnings)
    recordings = []
    for entry in with_progress("Checking", experiment.recordings):
        try:
            recording = entry.open()
            recording.verify()
        except InputError as error:
            warnings.append(error.message)
            continue
        warnings += recording.warnings
        recordings.append(
            {
                "record": entry.path.name,
                "label": entry.label,
                "step": entry.step,
                "start_s": entry.first_sample / recording.rate_hz,
                "duration_s": recording.duration_s,
                "samples": recording.samples,
            }
        )
    return {
        "path": str(experiment.path),
        "simulated": experiment.simulated,
        "replay": experiment.replay,
        "subject": experiment.subject,
        "rate_hz": experiment.rate_hz,
        "samples": sum(each["samples"] for each in recordings),
        "channels": [
            {"name": each.name, "unit": each.unit, "role": each.role}
            for each in experiment.channels
        ],
        "recordings": recordings,
        "event_counts": Counter(event["kind"] for event in experiment.events),
        "notable_events": [each for each in experiment.events if each["kind"] in _NOTABLE_EVENTS],
        "warnings": warnings,
    }


def _show_experiment(summary: dict[str, Any]) -> None:
    console = rich_console()
    console.print(
        heading(
            summary["path"],
            f"{summary['rate_hz']:.10g} Hz",
            *([f"REPLAY of {summary['replay']}"] if summary["replay"] else []),
            counted(len(summary["recordings"]), "recording"),
            counted(summary["event_counts"].total(), "event"),
            *(f"{key}: {value}" for key, value in summary["subject"].items()),
            simulated=summary["simulated"],
        )
    )
    channels = [
        (number, each["name"], each["unit"], each["role"])
        for number, each in enumerate(summary["channels"], 1)
    ]
    console.print(table([">#", "Channel", "Unit", "Role"], channels))
    if recordings := [
        (
            each["record"],
            each["label"] or ABSENT,
            each["step"],
            figure(each["start_s"], ".1f", "s"),
            figure(each["duration_s"], ".1f", "s"),
        )
        for each in summary["recordings"]
    ]:
        console.print(table(["Recording", "Label", "Step", ">Start", ">Length"], recordings))
    if notable := summary["notable_events"]:
        events = [
            (figure(each["sample"] / summary["rate_hz"], ".1f", "s"), each["kind"], _details(each))
            for each in notable[:_MOST_EVENTS_SHOWN]
        ]
        console.print(table([">Time", "Event", "Details"], events))
    if len(notable) > _MOST_EVENTS_SHOWN:
        console.print(f"--json lists the other {len(notable) - _MOST_EVENTS_SHOWN}.", style="dim")


def _details(event: Event) -> str:
    """Its sentences, then its values."""
    values = ", ".join(
        f"{key} {value:.4g}" if isinstance(value, float) else f"{key} {value}"
        for key, value in event.items()
        if key not in (*_EVENT_STAMP, *_SENTENCES, *_STALE) and value not in (None, "")
    )
    said = " ".join(str(event[key]) for key in _SENTENCES if event.get(key))
    return f"{said} ({values})" if said and values else said or values
