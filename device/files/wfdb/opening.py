"""Finds the WFDB record that a file belongs to."""

import re
from pathlib import Path

from eprig.device.files.limits import check_loadable
from eprig.device.files.options import ReadOptions
from eprig.device.files.recording import Recording
from eprig.device.files.slow_channels import slow_channel_warnings
from eprig.device.files.wfdb.annotations import parse_annotations
from eprig.device.files.wfdb.header import WfdbHeader
from eprig.device.files.wfdb.record import WfdbRecording, read_header
from eprig.device.files.wfdb.segments import SegmentedRecording
from eprig.hal.errors import InputError

# Annotation files have no signature, so these usual names must tell.
_ANNOTATORS = {".atr", ".ann", ".ari", ".ecg", ".man", ".qrs", ".qrsc", ".gqrs", ".sqrs", ".wqrs"}
_MOST_ANNOTATION_BYTES = 64 << 20
# A record's name and number of signals, then a file or segment with its format or length.
_HEADER_START = re.compile(
    rb"(\xef\xbb\xbf)?(\s*#[^\n]*\n)*\s*[\w.-]+(/[0-9]+)? +[0-9]+( [^\n]*)?\r?\n"
    rb"(\s*#[^\n]*\n)*\s*(?![-+.,0-9eE]+\s)[^\s,;]+ +[0-9]+[\sx:+]"
)
# What is left of a damaged header: a record line, a signal line, or nothing.
_HEADER_TRACE = re.compile(
    rb"\A[\w/-]+ +[0-9]+(\s|\Z)|^[\w-]+\.[A-Za-z]\w* +[0-9]|\A[\0\s]*\Z", re.MULTILINE
)


def open_wfdb(path: Path, head: bytes, options: ReadOptions) -> Recording | None:
    """Opens a record from its header, one of its data files, or one of its annotation files."""
    if options.raw_channels or options.variable or not (found := _header_of(path, head)):
        return None
    header_path, header = found
    options.refuse(header_path.name, "scale")
    frame_rate_hz = header.rate_hz or options.required_rate_hz(header_path.name)
    kind = SegmentedRecording if header.segments else WfdbRecording
    recording = kind(header_path, header, frame_rate_hz)
    if any(each.unit != options.unit for each in recording.channels):
        options.refuse(header_path.name, "unit")
    recording.warnings += slow_channel_warnings(
        header_path.name, recording.channels, recording.rate_hz
    )
    named = path != header_path and _is_annotations(path, header)
    _add_marks(recording, path if named else header_path.with_suffix(".atr"), frame_rate_hz)
    return recording


def _header_of(path: Path, head: bytes) -> tuple[Path, WfdbHeader] | None:
    suffix = path.suffix.lower()
    if suffix == ".hea" or _HEADER_START.match(head):
        try:
            return path, read_header(path)
        except InputError:
            if suffix == ".hea" and (_HEADER_START.match(head) or _HEADER_TRACE.search(head)):
                raise
            return None
    beside = (path.with_suffix(each) for each in (".hea", ".HEA"))
    if header_path := next(filter(Path.is_file, beside), None):
        try:
            header = read_header(header_path)
        except InputError:
            if suffix == ".dat":
                raise
            return None
        if _is_data(path, header) or _is_annotations(path, header):
            return header_path, header
    return None


def _is_data(path: Path, header: WfdbHeader) -> bool:
    return any(each.file_name.casefold() == path.name.casefold() for each in header.signals)


def _is_annotations(path: Path, header: WfdbHeader) -> bool:
    return path.suffix.lower() in _ANNOTATORS and not _is_data(path, header)


def _add_marks(recording: Recording, path: Path, frame_rate_hz: float) -> None:
    """Adds a record's annotations. If they are damaged it warns, and the samples still open."""
    if not path.is_file():
        return
    try:
        check_loadable(path.name, path.stat().st_size, _MOST_ANNOTATION_BYTES)
        marks = parse_annotations(path.read_bytes(), frame_rate_hz)
    except (ValueError, OSError, InputError) as error:
        reason = str(error).rstrip(".")
        recording.warnings.append(f"The annotations in {path.name} are left out: {reason}.")
    else:
        recording.marks = tuple(sorted(marks, key=lambda mark: mark.time_s))
