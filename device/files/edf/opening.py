"""Reads EDF, EDF+, BDF and BDF+ in pieces.

The edfio package is not used here: it loads a BDF file whole, and joins the parts of EDF+D.
"""

import re
from bisect import bisect_right
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eprig.device.files.edf.annotations import read_annotations
from eprig.device.files.edf.header import EdfHeader, EdfSignal, is_edf, read_header
from eprig.device.files.libraries import reading
from eprig.device.files.limits import check_claim
from eprig.device.files.options import ReadOptions
from eprig.device.files.recording import UNKNOWN_UNIT, Channel, Recording
from eprig.device.files.slow_channels import at_full_rate, slow_channel_warnings
from eprig.device.files.wfdb.samples import decode
from eprig.hal.errors import InputError

_PIECE_VALUES = 1 << 22


@dataclass
class _ContinuousRun:
    """Records that follow each other with no gap. `start` is a sample of the recording."""

    start: int
    first_record: int
    records: int


def open_edf(path: Path, head: bytes, options: ReadOptions) -> Recording | None:
    if options.raw_channels or not is_edf(head):
        return None
    options.refuse(path.name, "scale")
    recording = EdfRecording(path, options)
    if all(each.unit != options.unit for each in recording.channels):
        options.refuse(path.name, "unit")
    return recording


class EdfRecording(Recording):
    """An EDF or BDF file. Time between its records reads as a gap."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._header = header = read_header(path, options.encoding)
        size = path.stat().st_size
        check_claim(path.name, header.size_bytes + header.record_bytes, size)
        present = (size - header.size_bytes) // header.record_bytes
        self._records = min(present, header.records or present)
        self._per_record = max(each.per_record for each in header.signals)
        rate_hz = float(self._per_record / header.record_s)
        annotations = read_annotations(path, header, self._records, options.encoding)
        remarks = _remarks(header, present)
        try:
            self._runs = self._find_runs(annotations.record_starts_s, rate_hz)
        except ValueError as error:
            if header.discontinuous:
                raise InputError(
                    f"{path.name} has gaps that cannot be placed: {error}.", "Export it again."
                ) from None
            remarks.append(f"{error}. It is read as continuous, which it says it is.")
            self._runs = [_ContinuousRun(0, 0, self._records)]
        super().__init__(
            path,
            rate_hz,
            self._unpadded(self._end(self._runs[-1])),
            [self._channel(n, each, options) for n, each in enumerate(header.signals, 1)],
            simulated="SIMULATED" in header.description.split(),
            format=header.format,
            marks=annotations.marks,
        )
        self.count_scales = {
            n: (1 / each.units_per_count, each.baseline) for n, each in enumerate(header.signals, 1)
        }
        if annotations.unreadable:
            remarks.append(f"{annotations.unreadable} damaged annotations are left out.")
        if len(self._runs) > 1:
            remarks.append(f"it has {len(self._runs)} separate parts, with gaps between them.")
        self.warnings += [f"{path.name}: {each}" for each in remarks]
        self.warnings += slow_channel_warnings(path.name, self.channels, rate_hz)

    def _channel(self, number: int, signal: EdfSignal, options: ReadOptions) -> Channel:
        unit = (signal.unit or options.unit) if signal.calibrated else None
        slower = signal.per_record < self._per_record
        own_rate_hz = float(signal.per_record / self._header.record_s) if slower else None
        return Channel(number, signal.name, unit or UNKNOWN_UNIT, own_rate_hz)

    def _unpadded(self, samples: int) -> int:
        """The length without an export's padding, since it may end inside the last record."""
        stated = re.search(r" eprig .*samples=([0-9]+)", self._header.description)
        true = int(stated[1]) if stated else samples
        return true if 0 <= samples - true < self._per_record else samples

    def _end(self, run: _ContinuousRun) -> int:
        return run.start + run.records * self._per_record

    def _find_runs(self, starts_s: list[float | None], rate_hz: float) -> list[_ContinuousRun]:
        if not starts_s and not self._header.discontinuous:
            return [_ContinuousRun(0, 0, self._records)]
        runs = [_ContinuousRun(0, 0, 0)]
        for record, start_s in enumerate(starts_s or [None]):
            if start_s is None:
                raise ValueError(f"record {record + 1} has no start time in an annotation signal")
            late = start_s * rate_hz - self._end(runs[-1])
            if late < -1:
                raise ValueError(f"record {record + 1} starts before the previous one ends")
            # Times are written rounded, so less than a sample is no gap.
            if late > 0.99:
                runs.append(_ContinuousRun(round(start_s * rate_hz), record, 0))
            runs[-1].records += 1
        return runs

    def _read(self, columns: list[int], start: int, stop: int) -> NDArray[np.float64]:
        values = np.full((stop - start, len(columns)), np.nan)
        piece = max(_PIECE_VALUES // len(self.channels), 1)
        for run in self._runs[bisect_right(self._runs, start, key=self._end) :]:
            if run.start >= stop:
                break
            end = min(stop, self._end(run))
            for first in range(max(start, run.start), end, piece):
                last = min(first + piece, end)
                records = self._map(run)  # anew for each piece, which frees the last one's pages
                for place, column in enumerate(columns):
                    signal = self._header.signals[column]
                    values[first - start : last - start, place] = at_full_rate(
                        partial(self._own_samples, records, signal),
                        run.records * signal.per_record,
                        (signal.per_record, self._per_record),
                        first - run.start,
                        last - run.start,
                    )
        return values

    def _map(self, run: _ContinuousRun) -> NDArray[np.uint8]:
        size = self._header.record_bytes
        offset = self._header.size_bytes + run.first_record * size
        with reading(self.path.name, self.format):
            return np.asarray(np.memmap(self.path, np.uint8, "r", offset, (run.records, size)))

    def _own_samples(
        self, records: NDArray[np.uint8], signal: EdfSignal, start: int, stop: int
    ) -> NDArray[np.float64]:
        size = self._header.sample_bytes
        own = records[:, signal.offset : signal.offset + signal.per_record * size]
        (first, lead), (last, tail) = (divmod(n, signal.per_record) for n in (start, stop))
        if first == last:
            parts = [own[first, lead * size : tail * size]]
        else:
            parts = [
                own[first, lead * size :],
                own[first + 1 : last],
                own[last:][:1, : tail * size],
            ]
        counts = decode(b"".join(each.tobytes() for each in parts), 8 * size)
        values = np.asarray((counts - signal.baseline) * signal.units_per_count)
        if signal.missing_code is not None:
            values[counts == signal.missing_code] = np.nan
        return values


def _remarks(header: EdfHeader, present: int) -> list[str]:
    remarks = []
    if header.records is None:
        remarks.append(
            "it states no length, as when a recording is cut short or still running. "
            f"Its {present} whole records are read."
        )
    elif header.records != present:
        seconds = float(abs(header.records - present) * header.record_s)
        fate = "are missing" if present < header.records else "are not read"
        remarks.append(
            f"it should have {header.records} records and holds {present}: "
            f"the last {seconds:g} s {fate}."
        )
    if uncalibrated := [each.name for each in header.signals if not each.calibrated]:
        remarks.append(f"it gives no range for {', '.join(uncalibrated)}, so counts are read.")
    return remarks
