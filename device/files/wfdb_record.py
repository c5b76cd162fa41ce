"""Reads WFDB records lazily, and checks those that eprig wrote against their CRCs."""

import zlib
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eprig.device.files.options import ReadOptions
from eprig.device.files.recording import Channel, Recording
from eprig.device.files.wfdb_header import Header, parse_header
from eprig.device.files.wfdb_samples import DataFile
from eprig.device.store.layout import CRC_SUFFIX, CheckedBlock, Origin
from eprig.hal.errors import InputError

_PIECE_VALUES = 1 << 20


def open_wfdb(path: Path, head: bytes, options: ReadOptions) -> Recording | None:
    """Takes the header, the .dat file or the record's bare name."""
    if path.suffix.lower() == ".hea":
        header = path
    elif path.suffix.lower() == ".dat":
        header = path.with_suffix(".hea")
    elif not path.is_file():
        header = Path(f"{path}.hea")
    else:
        return None
    return WfdbRecording(header, options.rate_hz) if header.is_file() else None


def read_header(path: Path) -> Header:
    content = path.read_bytes()
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("latin-1")
    return parse_header(text, path.name)


class WfdbRecording(Recording):
    def __init__(self, path: Path, rate_hz: float | None = None) -> None:
        header = read_header(path)
        rate_hz = header.rate_hz or rate_hz
        if rate_hz is None:
            raise InputError(f"{path.name} does not state its rate.", "Give it with --rate-hz.")
        origin = Origin.from_comments(header.comments)
        self._signals = header.signals
        self._files = _data_files(path, header)
        self._piece_samples = max(_PIECE_VALUES // len(header.signals), 1)
        # CRCs before sizes: a record still being written then never seems to have lost samples.
        blocks = _checked_blocks(path)
        present = min(file.whole_frames() for file in self._files)
        super().__init__(
            path,
            rate_hz,
            min(present, header.samples or present),
            [Channel(n, each.name, each.unit) for n, each in enumerate(header.signals, 1)],
            simulated=origin is not None and origin.simulated,
        )
        self._unchecked = [block for block in blocks if block.stop <= self.samples]
        self._damaged: list[CheckedBlock] = []
        self._warn_of_length(header.samples, max((block.stop for block in blocks), default=0))
        covered = sum(block.stop - block.start for block in self._unchecked)
        if (origin or blocks) and covered < self.samples:
            self.warnings.append(
                f"{path.name}: {self.samples - covered} samples have no CRC, "
                "so damage to them cannot be detected."
            )
        if uncalibrated := [each.name for each in header.signals if not each.calibrated]:
            self.warnings.append(
                f"{path.name} gives no gain for {', '.join(uncalibrated)}, "
                "so amplitudes there are nominal."
            )

    def verify(self) -> None:
        self._check(0, self.samples)

    def _warn_of_length(self, stated: int | None, synced: int) -> None:
        expected = stated or synced
        if stated is None:
            self.warnings.append(
                f"{self.path.name} states no length, as when a recording is cut short or still "
                f"running. Its {self.samples} whole samples ({self.duration_s:g} s) are read."
            )
        if expected > self.samples:
            self.warnings.append(
                f"{self.path.name} should have {expected} samples, but its data ends after "
                f"{self.samples}: the last {(expected - self.samples) / self.rate_hz:g} s "
                "are missing."
            )

    def _read(self, columns: list[int], start: int, stop: int) -> NDArray[np.float64]:
        values = np.empty((stop - start, len(columns)))
        for file in self._files:
            places = [place for place, column in enumerate(columns) if column in file.columns]
            if not places:
                continue
            picks = [file.columns.index(columns[place]) for place in places]
            signals = [self._signals[columns[place]] for place in places]
            baselines = np.array([signal.baseline for signal in signals], np.float64)
            gains = np.array([signal.counts_per_unit for signal in signals])
            for first, last in self._pieces(start, stop):
                counts = file.read_counts(first, last)[:, picks]
                values[first - start : last - start, places] = np.where(
                    counts == file.invalid_code, np.nan, (counts - baselines) / gains
                )
        self._check(start, stop)
        for block in self._damaged:
            values[max(block.start - start, 0) : max(block.stop - start, 0)] = np.nan
        return values

    def _check(self, start: int, stop: int) -> None:
        """Checks each block the first time that any of it is wanted."""
        due = {block for block in self._unchecked if block.start < stop and block.stop > start}
        for block in sorted(due, key=lambda block: block.start):
            crc = 0
            for first, last in self._pieces(block.start, block.stop):
                crc = zlib.crc32(self._files[0].read_bytes(first, last), crc)
            if crc != block.crc:
                self._damaged.append(block)
                self.warnings.append(
                    f"{self.path.name} is damaged from {block.start / self.rate_hz:g} s to "
                    f"{block.stop / self.rate_hz:g} s (wrong CRC). That part is read as a gap."
                )
        self._unchecked = [block for block in self._unchecked if block not in due]

    def _pieces(self, start: int, stop: int) -> list[tuple[int, int]]:
        size = self._piece_samples
        return [(first, min(first + size, stop)) for first in range(start, stop, size)]


def _data_files(path: Path, header: Header) -> list[DataFile]:
    columns_by_name: dict[str, list[int]] = {}
    for column, signal in enumerate(header.signals):
        columns_by_name.setdefault(signal.file_name, []).append(column)
    files = []
    for name, columns in columns_by_name.items():
        if not (path.parent / name).is_file():
            raise InputError(
                f"{path.name} keeps its samples in {name}, which is missing.",
                "Put that file beside the header.",
            )
        first = header.signals[columns[0]]
        files.append(DataFile(path.parent / name, first.format, first.byte_offset, tuple(columns)))
    return files


def _checked_blocks(header: Path) -> list[CheckedBlock]:
    sidecar = header.with_suffix(CRC_SUFFIX)
    if not sidecar.is_file():
        return []
    lines = sidecar.read_text(encoding="ascii", errors="replace").splitlines()
    return [block for block in dict.fromkeys(map(CheckedBlock.from_line, lines)) if block]
