"""Creates an experiment folder and keeps its manifest and event log."""

import hashlib
import itertools
import json
import math
import platform
import re
import threading
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import numpy as np

from eprig.device.files.wfdb.extensions import RecordOrigin
from eprig.device.store.durable import create_file, replace_file, sync_folder
from eprig.device.store.experiment import find_experiment_folder, open_experiment
from eprig.device.store.held_folder import HeldFolder
from eprig.device.store.kept_text import KeptText
from eprig.device.store.layout import EVENTS_NAME, FORMAT_VERSION, MANIFEST_NAME, ROLES
from eprig.device.store.manifest import Manifest, read_manifest
from eprig.device.store.resuming import last_record_number
from eprig.device.text.wording import first_few
from eprig.hal.errors import InputError

_LONGEST_LABEL_IN_NAME = 40


class ExperimentWriter:
    """The one writer of a folder, until it is closed. Any thread may call it."""

    def __init__(
        self,
        held_folder: HeldFolder,
        manifest: Manifest,
        latest_sample: int = 0,
        last_record: int = 0,
    ) -> None:
        self.held_folder = held_folder
        self._manifest = manifest
        self._manifest_file = KeptText.open(held_folder, MANIFEST_NAME)
        self._events_file = KeptText.open(held_folder, EVENTS_NAME)
        self._latest_sample = latest_sample
        self._record_numbers = itertools.count(last_record + 1)
        self._lock = threading.RLock()

    @classmethod
    def create(
        cls,
        folder: Path,
        *,
        rig_text: str,
        rig_name: str,
        simulated: bool,
        rate_hz: float,
        channels: Sequence[Mapping[str, str]],
        instruments: Mapping[str, Any],
        subject: Mapping[str, Any],
    ) -> Self:
        """Starts an experiment in a new or empty folder.

        `channels` holds a name, a unit and a role for each.
        """
        if unknown := {channel["role"] for channel in channels} - set(ROLES):
            raise ValueError(f"unknown channel roles {sorted(unknown)}")
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(
                f"{folder} is already in use, and eprig never overwrites.",
                "Name a new or empty folder.",
            )
        software = {name: version(name) for name in ("eprig", "numpy", "scipy")}
        manifest = {
            "format_version": FORMAT_VERSION,
            "created_utc": _utc_now(),
            "simulated": simulated,
            "subject": dict(subject),
            "rate_hz": rate_hz,
            "channels": [dict(channel) for channel in channels],
            "software": software | {"python": platform.python_version()},
            "instruments": dict(instruments),
            "rig": {"name": rig_name, "text": rig_text},
            "protocols": [],
        }
        folder.mkdir(parents=True, exist_ok=True)
        with _locked_unless_failing(folder) as held:
            # Made exclusively, so only one of two racing writers gets the folder.
            create_file(folder / EVENTS_NAME)
            replace_file(folder / MANIFEST_NAME, _manifest_text(manifest))
            sync_folder(folder.parent)
            return cls(held, manifest)

    @classmethod
    def reopen(cls, folder: Path) -> Self:
        """Opens a stored experiment to go on with it, however its last writer ended.

        Nothing stored is changed: a torn last event is closed by appending, and new records are
        numbered after the old. Raises InputError if a running controller is writing there.
        """
        folder = find_experiment_folder(folder).absolute()
        with _locked_unless_failing(folder) as held:
            stored = open_experiment(folder)
            latest_sample = max((event["sample"] for event in stored.events), default=0)
            with suppress(FileExistsError):
                create_file(folder / EVENTS_NAME)
            held.sync()
            writer = cls(held, read_manifest(folder), latest_sample, last_record_number(stored))
            writer._events_file.append_lines([])
            return writer

    def close(self) -> None:
        """Lets another writer have the folder."""
        self.held_folder.unlock()

    def require_same_signals(
        self, *, simulated: bool, rate_hz: float, channels: Sequence[Mapping[str, str]]
    ) -> None:
        """Raises InputError unless the manifest also describes what a rig will now record."""
        stored = self._manifest
        if simulated != stored["simulated"]:
            difference = "simulated and real signals cannot share an experiment"
        elif rate_hz != stored["rate_hz"]:
            difference = f"it was sampled at {stored['rate_hz']:.10g} Hz, not {rate_hz:.10g} Hz"
        elif _described(channels) != _described(stored["channels"]):
            difference = f"its channels are {first_few(_described(stored['channels']))}"
        else:
            return
        raise InputError(
            f"This rig cannot go on with {self.folder}: {difference}.",
            "Use the rig file that it was started with, or start a new experiment.",
        )

    @property
    def folder(self) -> Path:
        """Where the folder is now. It may be moved at any time, so keep no copy."""
        return self.held_folder.path

    @property
    def subject(self) -> dict[str, Any]:
        return dict(self._manifest["subject"])

    def add_protocol(self, name: str, text: str, parameters: Mapping[str, Any]) -> str:
        """Stores a protocol as it is about to run, and returns the SHA-256 of its text."""
        sha256 = hashlib.sha256(text.encode()).hexdigest()
        entry = {"name": name, "sha256": sha256, "parameters": dict(parameters), "text": text}
        with self._lock:
            self._revise(protocols=[*self._manifest["protocols"], entry])
        return sha256

    def update_subject(self, changes: Mapping[str, Any], *, sample: int | None = None) -> None:
        """Sets the given fields and keeps the others, logging the earlier values first.

        Without `sample`, the event takes the place of the latest one logged.
        """
        with self._lock:
            earlier = self._manifest["subject"]
            subject = {**earlier, **changes}
            sample = self._latest_sample if sample is None else sample
            event = {
                "kind": "subject_changed",
                "sample": sample,
                "time_s": sample / self._manifest["rate_hz"],
                "utc": _utc_now(),
                "earlier": earlier,
                "subject": subject,
            }
            self.append_events([event])
            self._revise(subject=subject)

    def append_events(self, events: Sequence[Mapping[str, Any]]) -> None:
        """Appends and syncs. If the disk is full none is stored, so the batch can be retried."""
        if not events:
            return
        lines = [_strict_json(event) for event in events]
        latest = max(event["sample"] for event in events)
        with self._lock:
            self._events_file.append_lines(lines)
            self._latest_sample = max(self._latest_sample, latest)

    def restore_if_disturbed(self) -> None:
        """Puts back the folder, the manifest or the events, if deleted or changed by others."""
        with self._lock:
            self._events_file.restore_if_disturbed()
            self._manifest_file.restore_if_disturbed()

    def next_record_path(self, label: str) -> Path:
        """Numbers a new record, and gives its header's path, such as 003-before.hea."""
        number = next(self._record_numbers)
        letters = unicodedata.normalize("NFKD", label).encode("ascii", "ignore").decode().lower()
        words = "-".join(re.findall(r"[a-z0-9]+", letters))[:_LONGEST_LABEL_IN_NAME]
        return self.folder / (f"{number:03d}-{words}".rstrip("-") + ".hea")

    def record_comments(self, label: str, step: str, first_sample: int) -> list[str]:
        """Comments for `RecordWriter` that place a record even if its event is lost."""
        comments = [
            RecordOrigin(label, step, int(first_sample), self._manifest["simulated"]).comment()
        ]
        if replay := self._manifest["instruments"].get("replay"):
            comments.append(f"REPLAY of {Path(replay['file']).name}")
        return comments

    def _revise(self, **fields: Any) -> None:
        manifest = self._manifest | fields
        self._manifest_file.replace(_manifest_text(manifest))
        self._manifest = manifest


@contextmanager
def _locked_unless_failing(folder: Path) -> Iterator[HeldFolder]:
    held = HeldFolder(folder)
    held.lock()
    try:
        yield held
    except BaseException:
        held.unlock()
        raise


def _described(channels: Sequence[Mapping[str, str]]) -> list[str]:
    return [f"{each['name']} ({each['role']}, {each['unit']})" for each in channels]


def _manifest_text(manifest: Manifest) -> str:
    return _strict_json(manifest, indent=2) + "\n"


def _utc_now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def _strict_json(value: object, indent: int | None = None) -> str:
    return json.dumps(_storable(value), indent=indent, allow_nan=False, default=str)


def _storable(value: object) -> object:
    """Makes a value fit for strict JSON, so that a NaN cannot cost the events around it."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _storable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_storable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
