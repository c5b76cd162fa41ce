"""Opens an experiment folder for reading, also while it is written or after a crash."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eprig.device.files import Recording, open_recording
from eprig.device.files.wfdb.extensions import RecordOrigin, is_sample_number
from eprig.device.files.wfdb.record import read_header
from eprig.device.store.layout import EVENTS_NAME, MANIFEST_NAME
from eprig.device.store.manifest import read_manifest
from eprig.device.text.json_text import parse_json
from eprig.hal.errors import InputError

Event = Mapping[str, Any]


@dataclass(frozen=True)
class ExperimentChannel:
    """A channel, as the manifest describes it."""

    name: str
    unit: str
    role: str


@dataclass(frozen=True)
class ExperimentRecording:
    """One record and its place in the experiment.

    `first_sample` is on the experiment's sample clock, like each event's `sample`.
    """

    path: Path
    label: str
    step: str
    first_sample: int

    def open(self) -> Recording:
        return open_recording(self.path)


@dataclass(frozen=True)
class Experiment:
    """A stored experiment, as it was when opened.

    Events and recordings are in order of time. `warnings` tells what could not be read.
    """

    path: Path
    simulated: bool
    rate_hz: float
    subject: Mapping[str, Any]
    channels: tuple[ExperimentChannel, ...]
    rig_text: str
    protocols: tuple[Mapping[str, Any], ...]
    events: tuple[Event, ...]
    recordings: tuple[ExperimentRecording, ...]
    warnings: tuple[str, ...]
    replay: str | None = None  # the name of the file that stood in for the DAQ


def open_experiment(path: str | os.PathLike[str]) -> Experiment:
    """Reads an experiment's folder, or a folder with exactly one in it. Changes nothing."""
    folder = find_experiment_folder(Path(path))
    warnings: list[str] = []
    manifest = read_manifest(folder)
    replay = None
    if source := manifest["instruments"].get("replay"):
        replay = Path(source["file"]).name
    rate_hz = float(manifest["rate_hz"])
    events = _read_events(folder / EVENTS_NAME, rate_hz, warnings)
    recordings = _find_recordings(folder, events, warnings)
    return Experiment(
        path=folder,
        simulated=manifest["simulated"],
        rate_hz=rate_hz,
        subject=manifest["subject"],
        channels=tuple(
            ExperimentChannel(each["name"], each["unit"], each["role"])
            for each in manifest["channels"]
        ),
        rig_text=manifest["rig"]["text"],
        protocols=tuple(manifest["protocols"]),
        events=events,
        recordings=recordings,
        warnings=tuple(warnings),
        replay=replay,
    )


def is_experiment(path: Path) -> bool:
    """Whether a path is meant as an experiment rather than as one recording."""
    return path.name == MANIFEST_NAME or (path.is_dir() and not Path(f"{path}.hea").is_file())


def find_experiment_folder(path: Path) -> Path:
    """The experiment meant by its folder, its manifest, or a folder with no other in it."""
    if not path.exists():
        raise InputError(f"There is no folder {path}.", "Check its name.")
    if path.name == MANIFEST_NAME:
        return path.parent
    if not path.is_dir():
        raise InputError(f"{path} is a file, not an experiment.", "Name an experiment's folder.")
    if (path / MANIFEST_NAME).is_file():
        return path
    found = sorted(manifest.parent for manifest in path.glob(f"*/{MANIFEST_NAME}"))
    if not found:
        record = min([*path.glob("[!.]*.hea"), *path.glob("[!.]*.csv")], default=None)
        instead = f", or recordings such as {record}" if record else ""
        raise InputError(
            f"{path} holds no experiment.", f"Name a folder with {MANIFEST_NAME}{instead}."
        )
    if len(found) > 1:
        raise InputError(
            f"{path} holds {len(found)} experiments.", f"Name one of them, such as {found[-1]}."
        )
    return found[0]


def _read_events(path: Path, rate_hz: float, warnings: list[str]) -> tuple[Event, ...]:
    if not path.is_file():
        warnings.append(f"{path.name} is missing, so burns, trips and notes are unknown.")
        return ()
    events = []
    for number, line in enumerate(path.read_bytes().split(b"\n"), 1):
        if event := _parse_event(line, rate_hz):
            events.append(event)
        elif line.strip():
            warnings.append(f"Line {number} of {path.name} is torn or damaged, and is skipped.")
    return tuple(sorted(events, key=lambda event: event["sample"]))


def _parse_event(line: bytes, rate_hz: float) -> Event | None:
    try:
        event: dict[str, Any] = parse_json(line)
        whole = isinstance(event["kind"], str) and is_sample_number(event["sample"])
    except (ValueError, KeyError, TypeError):
        return None
    if not whole:
        return None
    time_s = event.get("time_s")
    if not (isinstance(time_s, float) or is_sample_number(time_s)):
        event["time_s"] = event["sample"] / rate_hz
    return event


def _find_recordings(
    folder: Path, events: tuple[Event, ...], warnings: list[str]
) -> tuple[ExperimentRecording, ...]:
    """Lists the records by the headers on disk, since a crash can lose a record's event."""
    logged = {
        str(event.get("record")): event for event in events if event["kind"] == "recording_started"
    }
    found = []
    # Names that start with a dot are the shadow files that macOS leaves on shared disks.
    for header in sorted(folder.glob("[!.]*.hea")):
        try:
            found.append(_place(header, logged.pop(header.name, {})))
        except InputError as error:
            warnings.append(f"{error.message} It is left out.")
    warnings += [f"{name} was recorded, but is not in the folder." for name in logged]
    return tuple(sorted(found, key=lambda recording: recording.first_sample))


def _place(header: Path, event: Event) -> ExperimentRecording:
    if origin := RecordOrigin.from_comments(read_header(header).comments):
        return ExperimentRecording(header, origin.label, origin.step, origin.first_sample)
    first_sample = event.get("first_sample")
    if not is_sample_number(first_sample) or not {"label", "step"} <= event.keys():
        raise InputError(f"Nothing places {header.name} in this experiment.")
    return ExperimentRecording(header, str(event["label"]), str(event["step"]), first_sample)
