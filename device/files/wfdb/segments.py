"""A WFDB record made of other records, end to end."""

import math
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eprig.device.files.recording import Recording
from eprig.device.files.wfdb.header import NO_FILE, WfdbHeader, WfdbSignal
from eprig.device.files.wfdb.record import WfdbRecording, channels_of, read_header
from eprig.hal.errors import InputError


class SegmentedRecording(Recording):
    """A record made of other records, end to end.

    A segment called "~", and a signal that a segment lacks, are gaps.
    """

    format = "WFDB"

    def __init__(self, path: Path, header: WfdbHeader, frame_rate_hz: float) -> None:
        headers = {
            name: _segment_header(path, name, frame_rate_hz)
            for name in dict.fromkeys(name for name, _ in header.segments)
            if name != NO_FILE
        }
        if not headers:
            raise InputError(f"{path.name} has only empty segments.", "Open another record.")
        # An empty first segment lists the signals, of which the others hold any in any order.
        by_name = header.segments[0][1] == 0
        layout = next(iter(headers.values())).signals
        per_frame = max(each.per_frame for part in headers.values() for each in part.signals)
        self._parts: list[tuple[int, int, WfdbRecording, dict[int, int]]] = []
        start, remarks = 0, []
        for name, frames in header.segments:
            length = frames * per_frame
            if name != NO_FILE and frames:
                own = path.with_name(f"{name}.hea")
                part = WfdbRecording(own, headers[name], frame_rate_hz, per_frame)
                columns = _columns(own, layout, headers[name].signals, by_name)
                self._parts.append((start, start + min(length, part.samples), part, columns))
                if part.samples < length:
                    remarks.append(f"{own.name} is shorter than {path.name} says: a gap follows.")
            start += length
        super().__init__(
            path,
            frame_rate_hz * per_frame,
            start,
            channels_of(layout, frame_rate_hz, per_frame),
            simulated=any(part.simulated for _, _, part, _ in self._parts),
        )
        self.warnings += remarks
        if header.samples not in (None, start // per_frame):
            self.warnings.append(
                f"{path.name} should have {header.samples} frames, "
                f"but its segments add up to {start // per_frame}."
            )
        for _, _, part, _ in self._parts:
            self._adopt_warnings(part)

    def verify(self) -> None:
        for _, _, part, _ in self._parts:
            part.verify()
            self._adopt_warnings(part)

    def _adopt_warnings(self, part: Recording) -> None:
        self.warnings += part.warnings
        part.warnings.clear()

    def _read(self, columns: list[int], start: int, stop: int) -> NDArray[np.float64]:
        values = np.full((stop - start, len(columns)), np.nan)
        for begins, ends, part, own in self._parts:
            first, last = max(start, begins), min(stop, ends)
            if first < last:
                places = [place for place, column in enumerate(columns) if column in own]
                numbers = [own[columns[place]] + 1 for place in places]
                values[first - start : last - start, places] = part.read(
                    numbers, first - begins, last - begins
                )
                self._adopt_warnings(part)
        return values


def _segment_header(record: Path, name: str, frame_rate_hz: float) -> WfdbHeader:
    path = record.with_name(f"{name}.hea")
    if not path.is_file():
        raise InputError(
            f"{record.name} has a segment {path.name}, which is missing.",
            "Put that header and its data beside it.",
        )
    header = read_header(path)
    if header.segments:
        raise _misfit(path, "has segments of its own")
    if not math.isclose(header.rate_hz or frame_rate_hz, frame_rate_hz, rel_tol=1e-6):
        raise _misfit(path, "has another rate than its record")
    return header


def _columns(
    path: Path, layout: tuple[WfdbSignal, ...], signals: tuple[WfdbSignal, ...], by_name: bool
) -> dict[int, int]:
    """The segment's column for each of the record's."""
    if not by_name and len(signals) != len(layout):
        raise _misfit(path, f"has {len(signals)} signals, and its record {len(layout)}")
    columns: dict[int, int] = {}
    for own, signal in enumerate(signals):
        free = (n for n, each in enumerate(layout) if each.name == signal.name and n not in columns)
        column = next(free, None) if by_name else own
        if column is None:
            raise _misfit(path, f"has a signal {signal.name!r} that its record does not list")
        if signal.unit != layout[column].unit:
            raise _misfit(path, f"has {signal.name} in {signal.unit}, not {layout[column].unit}")
        columns[column] = own
    return columns


def _misfit(path: Path, fault: str) -> InputError:
    return InputError(f"The segment {path.name} {fault}.", "Open the segments one at a time.")
