"""Reads WFDB records lazily, and checks those that eprig wrote against their CRCs."""

import zlib
from collections.abc import Sequence
from functools import partial
from itertools import accumulate
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eprig.device.files.limits import MOST_HEADER_BYTES, check_loadable
from eprig.device.files.recording import Channel, Recording, take_labels
from eprig.device.files.slow_channels import at_full_rate
from eprig.device.files.wfdb.extensions import CRC_SUFFIX, CheckedBlock, RecordOrigin
from eprig.device.files.wfdb.header import NO_FILE, WfdbHeader, WfdbSignal, parse_header
from eprig.device.files.wfdb.samples import DataFile, open_data_file
from eprig.hal.errors import InputError

_PIECE_VALUES = 1 << 20


def read_header(path: Path) -> WfdbHeader:
    check_loadable(path.name, path.stat().st_size, MOST_HEADER_BYTES)
    content = path.read_bytes()
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("latin-1")
    return parse_header(text, path.name)


def channels_of(
    signals: Sequence[WfdbSignal], frame_rate_hz: float, per_frame: int
) -> list[Channel]:
    channels = []
    for number, each in enumerate(signals, 1):
        slower_hz = frame_rate_hz * each.per_frame if each.per_frame < per_frame else None
        channels.append(Channel(number, each.name, each.unit, slower_hz))
    return channels


class WfdbRecording(Recording):
    """A WFDB record of one segment.

    Its rate is that of its fastest signal, unless `per_frame` asks for more samples a frame.
    """

    format = "WFDB"

    def __init__(
        self, path: Path, header: WfdbHeader, frame_rate_hz: float, per_frame: int = 1
    ) -> None:
        origin = RecordOrigin.from_comments(header.comments)
        self._signals = header.signals
        self._per_frame = max(per_frame, *(each.per_frame for each in header.signals))
        self._files = _data_files(path, header)
        self._piece_samples = max(_PIECE_VALUES // len(header.signals), 1)
        self._aligned = self._per_frame == 1 and not any(each.skew for each in header.signals)
        # CRCs before sizes: a record still being written then never seems to have lost samples.
        blocks = checked_blocks(path) if self._aligned and self._files else []
        present = min((file.whole_frames() for file, _ in self._files), default=header.samples or 0)
        self._frames = min(present, header.samples or present)
        super().__init__(
            path,
            frame_rate_hz * self._per_frame,
            self._frames * self._per_frame,
            channels_of(header.signals, frame_rate_hz, self._per_frame),
            simulated=origin.simulated if origin else "SIMULATED" in header.comments,
        )
        take_labels(self, header.comments)
        self.count_scales = {
            n: (each.counts_per_unit, each.baseline) for n, each in enumerate(header.signals, 1)
        }
        self._blocks = sorted(
            (block for block in blocks if block.stop <= self.samples), key=lambda each: each.start
        )
        self._spans = np.array([(each.start, each.stop) for each in self._blocks]).reshape(-1, 2)
        self._unchecked = np.ones(len(self._blocks), bool)
        self._damaged: list[CheckedBlock] = []
        self._warn_of_length(
            header.samples and header.samples * self._per_frame,
            max((block.stop for block in blocks), default=0),
        )
        covered = sum(block.stop - block.start for block in self._blocks)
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
        values = np.full((stop - start, len(columns)), np.nan)
        for file, slots in self._files:
            places = [place for place, column in enumerate(columns) if column in slots]
            signals = [self._signals[columns[place]] for place in places]
            picks = [slots[columns[place]] for place in places]
            for first, last in self._pieces(start, stop) if places else ():
                rows = values[first - start : last - start]
                if self._aligned:
                    counts = file.read_counts(first, last).take(picks, axis=1)
                    whole = len(places) == len(columns)  # a slice is far quicker to fill
                    rows[:, slice(None) if whole else places] = _scaled(counts, signals, file)
                    continue
                for place, signal, pick in zip(places, signals, picks, strict=True):
                    rows[:, place] = at_full_rate(
                        partial(self._own_samples, file, signal, pick),
                        self._frames * signal.per_frame,
                        (signal.per_frame, self._per_frame),
                        first,
                        last,
                    )
        self._check(start, stop)
        for block in self._damaged:
            values[max(block.start - start, 0) : max(block.stop - start, 0)] = np.nan
        return values

    def _own_samples(
        self, file: DataFile, signal: WfdbSignal, slot: int, start: int, stop: int
    ) -> NDArray[np.float64]:
        """Reads one signal at its own rate.

        A skewed signal lies later in the file, so its end is missing.
        """
        first, lead = divmod(start, signal.per_frame)
        first += signal.skew
        last = min(-(-stop // signal.per_frame) + signal.skew, self._frames)
        values = np.full(stop - start, np.nan)
        if first < last:
            counts = file.read_counts(first, last)[:, slot : slot + signal.per_frame].ravel()
            counts = counts[lead : lead + stop - start]
            values[: len(counts)] = _scaled(counts, [signal], file)
        return values

    def _check(self, start: int, stop: int) -> None:
        """Checks each block the first time that any of it is wanted."""
        due = self._unchecked & (self._spans[:, 0] < stop) & (self._spans[:, 1] > start)
        for block in (self._blocks[index] for index in np.flatnonzero(due)):
            crc = 0
            for first, last in self._pieces(block.start, block.stop):
                crc = zlib.crc32(self._files[0][0].read_bytes(first, last), crc)
            if crc != block.crc:
                self._damaged.append(block)
                self.warnings.append(
                    f"{self.path.name} is damaged from {block.start / self.rate_hz:g} s to "
                    f"{block.stop / self.rate_hz:g} s (wrong CRC). That part is read as a gap."
                )
        self._unchecked &= ~due

    def _pieces(self, start: int, stop: int) -> list[tuple[int, int]]:
        size = self._piece_samples
        return [(first, min(first + size, stop)) for first in range(start, stop, size)]


def _scaled(
    counts: NDArray[np.int32], signals: list[WfdbSignal], file: DataFile
) -> NDArray[np.float64]:
    values = counts.astype(np.float64)
    values -= [signal.baseline for signal in signals]
    values /= [signal.counts_per_unit for signal in signals]
    if file.invalid_code is not None:
        values[counts == file.invalid_code] = np.nan
    return values


def _data_files(path: Path, header: WfdbHeader) -> list[tuple[DataFile, dict[int, int]]]:
    """Each file, with the place in its frames at which each of the record's columns starts."""
    columns_by_name: dict[str, list[int]] = {}
    for column, signal in enumerate(header.signals):
        columns_by_name.setdefault(signal.file_name, []).append(column)
    columns_by_name.pop(NO_FILE, None)
    files = []
    for name, columns in columns_by_name.items():
        if not (path.parent / name).is_file():
            raise InputError(
                f"{path.name} keeps its samples in {name}, which is missing.",
                "Put that file beside the header.",
            )
        signals = [header.signals[column] for column in columns]
        slots = accumulate((each.per_frame for each in signals), initial=0)
        file = open_data_file(path.parent / name, signals)
        files.append((file, dict(zip(columns, slots, strict=False))))
    return files


def checked_blocks(header: Path) -> list[CheckedBlock]:
    sidecar = header.with_suffix(CRC_SUFFIX)
    if not sidecar.is_file():
        return []
    lines = sidecar.read_text(encoding="ascii", errors="replace").splitlines()
    return [block for block in dict.fromkeys(map(CheckedBlock.from_line, lines)) if block]
