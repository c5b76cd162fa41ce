"""Chooses the reader for a file, by its content."""

import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from eprig.device.files.arrays.abf import open_abf
from eprig.device.files.arrays.matlab import open_matlab
from eprig.device.files.arrays.numpy_files import open_numpy
from eprig.device.files.arrays.raw import open_raw
from eprig.device.files.arrays.tdms import open_tdms
from eprig.device.files.edf.opening import open_edf
from eprig.device.files.options import ReadOptions
from eprig.device.files.recording import Recording, take_labels
from eprig.device.files.tables.delimited import open_delimited
from eprig.device.files.vendors.bard import open_bard
from eprig.device.files.vendors.cardiolab import open_cardiolab
from eprig.device.files.vendors.labchart import open_labchart
from eprig.device.files.vendors.lvm import open_lvm
from eprig.device.files.vendors.openbci import open_openbci_text
from eprig.device.files.wfdb.opening import open_wfdb
from eprig.hal.errors import InputError

HEAD_BYTES = 4096

# Tried in order, so those that know their format by a signature come first. Each is given the
# file's first bytes, and returns None for a file that is not of its format.
READERS: tuple[Callable[[Path, bytes, ReadOptions], Recording | None], ...] = (
    open_raw,  # only when asked for
    open_tdms,
    open_abf,
    open_numpy,
    open_edf,
    open_wfdb,  # a MATLAB file may be a record's data
    open_matlab,
    open_lvm,
    open_labchart,
    open_bard,
    open_openbci_text,
    open_cardiolab,
    open_delimited,
)
_REMEDY = "docs/files.md lists the formats. For raw 16-bit samples, give --raw-channels."


def open_recording(path: str | os.PathLike[str], **options: Any) -> Recording:
    """Opens a recording in any format of docs/files.md.

    The keywords give what a file does not state: `rate_hz`, `unit`, `scale`, `time_unit`,
    `decimal`, `encoding`, `variable`, `channels_in`, `raw_channels`, `raw_offset_bytes` and
    `raw_byte_order`.
    """
    return open_with(Path(path), ReadOptions(**options))


def open_with(path: Path, options: ReadOptions) -> Recording:
    try:
        path = _existing(path)
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES)
        if head.startswith(b"Source: record ") and path.suffix.lower() == ".info":
            raise InputError(
                f"{path.name} only describes a MATLAB file from PhysioNet.",
                f"Name {path.stem}.mat, and keep the two in one folder.",
            )
        recording = next(filter(None, (reader(path, head, options) for reader in READERS)), None)
    except OSError as error:
        raise InputError(f"Cannot read {error.filename or path}: {error.strerror}.") from error
    if recording is None and path.suffix.lower() in (".dat", ".atr"):
        raise InputError(
            f"{path} is in no format that eprig reads, and no {path.stem}.hea describes it.",
            f"If it belongs to a WFDB record, name that record's header. {_REMEDY}",
        )
    if recording is None:
        raise InputError(f"{path} is not in a format that eprig reads.", _REMEDY)
    take_labels(recording, (mark.text for mark in recording.marks if mark.time_s == 0))
    rate_hz = options.rate_hz
    if rate_hz is not None and not math.isclose(rate_hz, recording.rate_hz, rel_tol=1e-6):
        raise InputError(
            f"{path.name} states a rate of {recording.rate_hz:.10g} Hz, not {rate_hz:.10g} Hz.",
            "Leave out --rate-hz.",
        )
    return recording


def _existing(path: Path) -> Path:
    """The file itself, or the header of the WFDB record of that name."""
    for each in (path, Path(f"{path}.hea")):
        if each.is_file():
            return each
    if path.is_dir():
        raise InputError(f"{path} is a folder, not a recording.", "Name a file in it.")
    if path.exists():
        raise InputError(f"{path} is not a regular file.", "Save its content to a file first.")
    raise InputError(f"There is no file {path}.", "Check the name and the folder.")
