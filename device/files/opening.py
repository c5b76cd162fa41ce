"""Chooses the reader for a file."""

import math
import os
from pathlib import Path

from eprig.device.files.delimited import open_delimited
from eprig.device.files.recording import Recording
from eprig.device.files.wfdb_record import open_wfdb
from eprig.hal.errors import InputError

# Tried in order. A reader returns None for a file that is not of its format.
READERS = (open_wfdb, open_delimited)
_REMEDY = "Name a WFDB record (.hea) or a CSV file."


def open_recording(path: str | os.PathLike[str], *, rate_hz: float | None = None) -> Recording:
    """Opens a WFDB record or a CSV file. `rate_hz` is for files that do not state their rate."""
    path = Path(path)
    if rate_hz is not None and not 0 < rate_hz < math.inf:
        raise InputError(f"A rate of {rate_hz:g} Hz is impossible.", "Give a rate above zero.")
    try:
        recording = next(filter(None, (reader(path, rate_hz) for reader in READERS)), None)
    except OSError as error:
        raise InputError(f"Cannot read {error.filename or path}: {error.strerror}.") from error
    if recording is None:
        if path.is_dir():
            raise InputError(f"{path} is a folder, not a recording.", _REMEDY)
        if not path.exists():
            raise InputError(f"There is no file {path}.", "Check the name and the folder.")
        raise InputError(f"{path} is not in a format that eprig reads.", _REMEDY)
    if rate_hz is not None and not math.isclose(rate_hz, recording.rate_hz, rel_tol=1e-6):
        raise InputError(
            f"{path.name} states a rate of {recording.rate_hz:.10g} Hz, not {rate_hz:.10g} Hz.",
            "Leave out --rate-hz.",
        )
    return recording
