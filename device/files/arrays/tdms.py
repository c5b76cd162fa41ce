"""LabVIEW's TDMS files, read in pieces by npTDMS with the scaling that they state."""

import logging
import math
import os
import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eprig.device.files.arrays.array_recording import TEXT_OPTIONS, plain_columns
from eprig.device.files.libraries import reading, require
from eprig.device.files.limits import check_claim, check_size
from eprig.device.files.options import ReadOptions
from eprig.device.files.recording import Channel, Recording
from eprig.device.files.slow_channels import slow_channel_warnings
from eprig.device.files.units import usual_spelling
from eprig.hal.errors import InputError

_FORMAT = "LabVIEW TDMS"
_MOST_SCALES = 1000
_LARGEST_CUT_BLOCK_BYTES = 256 << 20
# How a DAQmx index starts: its byte order, and the size of each of its scalers.
_DAQMX_INDEXES = {
    struct.pack(f"{order}L", tag): (order, scaler_bytes)
    for order in "<>"
    for tag, scaler_bytes in ((0x1269, 20), (0x126A, 17))
}
# npTDMS has one logger for all files, and a file has one position.
_ONE_AT_A_TIME = threading.Lock()


class _ReopenedFile:
    """Stands in for the file that npTDMS keeps, so that the real one is open only during a read."""

    def __init__(self, path: Path) -> None:
        self.path, self.size = path.absolute(), path.stat().st_size
        self.complaints: dict[str, None] = {}

    def __getattr__(self, name: str) -> Any:
        if name not in ("seek", "tell", "readinto"):
            raise AttributeError(name)
        return getattr(self._file, name)

    def read(self, count: int) -> bytes:
        # Python sets the memory aside first, however little the file holds.
        content = self._file.read(min(count, self.size))
        if count == 4 and content in _DAQMX_INDEXES:
            self._check_daqmx_index(*_DAQMX_INDEXES[content])
        return content

    def _check_daqmx_index(self, order: str, scaler_bytes: int) -> None:
        """Refuses a DAQmx index that claims too much.

        It looks ahead, as npTDMS sets memory aside for the list of widths before reading it.
        """
        start = self._file.tell()
        with suppress(struct.error):  # the file ends, which npTDMS will find too
            _, dimension, _, scalers = struct.unpack(f"{order}LLQL", self._file.read(20))
            if dimension == 1:  # or else those four bytes were only a property's value
                self._file.seek(scalers * scaler_bytes, os.SEEK_CUR)
                (widths,) = struct.unpack(f"{order}L", self._file.read(4))
                check_claim(self.path.name, 4 * widths, self.size)
        self._file.seek(start)

    def _note(self, record: logging.LogRecord) -> bool:
        self.complaints[record.getMessage()] = None
        return False

    @contextmanager
    def opened(self) -> Iterator[None]:
        handler = require("nptdms.log", f"Reading {self.path.name}").log_manager.console_handler
        with _ONE_AT_A_TIME, self.path.open("rb") as self._file, np.errstate(all="ignore"):
            handler.addFilter(self._note)
            try:
                with reading(self.path.name, _FORMAT):
                    yield
            finally:
                handler.removeFilter(self._note)


class _TdmsRecording(Recording):
    """The chosen channels of a TDMS file, at the rate of the fastest."""

    def __init__(
        self, path: Path, source: _ReopenedFile, stored: list[Any], options: ReadOptions
    ) -> None:
        rates_hz = [_rate_hz(path.name, each, options) for each in stored]
        rate_hz = max(rates_hz)
        names = [each.name.strip() for each in stored]
        columns = plain_columns(path.name, len(stored), options, names, [*map(_unit, stored)])
        channels = [
            Channel(at, column.name, column.unit, None if own_hz == rate_hz else own_hz)
            for at, (column, own_hz) in enumerate(zip(columns, rates_hz, strict=True), 1)
        ]
        self._strides = [rate_hz / each for each in rates_hz]
        ends = [round(len(each) * step) for each, step in zip(stored, self._strides, strict=True)]
        super().__init__(path, rate_hz, max(ends), channels, format=_FORMAT)
        self._source, self._stored, self._scale = source, stored, columns[0].scale
        if short := [name for name, end in zip(names, ends, strict=True) if end < self.samples]:
            self.warnings.append(
                f"In {path.name}, {len(short)} of the channels end early ({short[0]} is one)."
            )
        self.warnings += slow_channel_warnings(path.name, self.channels, rate_hz)

    def _read(self, columns: list[int], start: int, stop: int) -> NDArray[np.float64]:
        values = np.full((stop - start, len(columns)), np.nan)
        with self._source.opened():
            for at, column in enumerate(columns):
                piece = self._piece(column, start, stop)
                values[: len(piece), at] = piece
            values *= self._scale
        values[np.isinf(values)] = np.nan
        return values

    def _piece(self, column: int, start: int, stop: int) -> Any:
        stored, stride = self._stored[column], self._strides[column]
        stop = min(stop, round(len(stored) * stride))
        if stop <= start:
            return []
        if stride == 1:
            return stored.read_data(start, stop - start)
        places = np.arange(start, stop) / stride
        first = int(places[0])
        known = stored.read_data(first, int(places[-1]) + 2 - first)
        return np.interp(places, first + np.arange(len(known)), known)


def open_tdms(path: Path, head: bytes, options: ReadOptions) -> Recording | None:
    if head[:4] not in (b"TDSm", b"TDSh") or b"\0" not in head:
        return None
    if head.startswith(b"TDSh"):
        raise InputError(f"{path.name} is only an index.", "Name the .tdms file beside it.")
    options.refuse(path.name, *TEXT_OPTIONS, "channels_in")
    nptdms = require("nptdms", f"Reading {path.name}")
    source = _ReopenedFile(path)
    with source.opened():
        file = nptdms.TdmsFile.open(source)
        stored = _group(path.name, _signals(file, source), options.variable)
        if unknown := [each for each in source.complaints if "scal" in each.casefold()]:
            raise InputError(
                f"{path.name} has a scaling that cannot be applied ({unknown[0]}).",
                "Save it from LabVIEW with the values already scaled.",
            )
        _check_common_start(path.name, stored, options)
        recording = _TdmsRecording(path, source, stored, options)
        if source.complaints:
            recording.warnings.append(
                f"{path.name} is cut short or damaged, and is read as far as it goes: "
                f"{next(iter(source.complaints))}."
            )
    return recording


def _signals(file: Any, source: _ReopenedFile) -> dict[str, list[Any]]:
    """The channels of numbers in each group that has any."""
    # npTDMS sets aside a whole block to read any of it, also one that the file's end cuts off.
    for segment in file._reader._segments:
        if (block_bytes := segment._get_chunk_size()) > _LARGEST_CUT_BLOCK_BYTES:
            check_claim(source.path.name, block_bytes, source.size)
    groups: dict[str, list[Any]] = {}
    for group in file.groups():
        for channel in group.channels():
            check_claim(source.path.name, len(channel), source.size)
            for owner in (channel, group, file):
                if int(owner.properties.get("NI_Number_Of_Scales", 0)) > _MOST_SCALES:
                    raise ValueError(f"{channel.name} claims more than {_MOST_SCALES} scales")
            if len(channel) and channel.dtype.kind in "iufb":
                groups.setdefault(group.name, []).append(channel)
    return groups


def _group(file_name: str, groups: dict[str, list[Any]], wanted: str | None) -> list[Any]:
    """A group by its name, or one channel as GROUP/CHANNEL."""
    if not groups:
        raise InputError(
            f"{file_name} holds no samples.", "It may be cut short. Copy or export it again."
        )
    if wanted is None and len(groups) == 1:
        return next(iter(groups.values()))
    singles = {f"{name}/{each.name}": [each] for name in groups for each in groups[name]}
    choices = singles | groups
    alike = [name for name in choices if wanted and name.casefold() == wanted.casefold()]
    if wanted in choices or len(alike) == 1:
        return choices[wanted if wanted in choices else alike[0]]
    cause = f"has {len(groups)} groups" if wanted is None else f"has no group {wanted!r}"
    listed = ", ".join(map(repr, list(groups)[:20]))
    raise InputError(f"{file_name} {cause}.", f"Choose with --variable: {listed}.")


def _rate_hz(file_name: str, channel: Any, options: ReadOptions) -> float:
    step_s = float(channel.properties.get("wf_increment", 1))
    # LabVIEW writes a step of 1 for values that have no timing.
    if step_s in (0, 1):
        return options.required_rate_hz(f"Channel {channel.name!r} of {file_name}")
    axis_unit = str(channel.properties.get("wf_xunit_string", "")).strip()
    if axis_unit.casefold() not in ("", "s", "sec", "second", "seconds"):
        return options.required_rate_hz(f"{file_name}, whose steps are in {axis_unit},")
    rate_hz = float(f"{1 / step_s:.12g}")
    check_size(file_name, channels=1, rate_hz=rate_hz)
    return rate_hz


def _unit(channel: Any) -> str:
    stated = channel.properties.get("unit_string") or channel.properties.get("NI_UnitDescription")
    return usual_spelling(str(stated or ""))


def _check_common_start(file_name: str, stored: list[Any], options: ReadOptions) -> None:
    """Refuses channels that began at different times, which would give false delays."""
    timed = [each for each in stored if "wf_start_time" in each.properties]
    starts_s = [
        (each.properties["wf_start_time"] - timed[0].properties["wf_start_time"])
        / np.timedelta64(1, "s")
        + each.properties.get("wf_start_offset", 0)
        for each in timed
    ]
    step_s = max((1 / _rate_hz(file_name, each, options) for each in timed), default=math.inf)
    if timed and (spread_s := max(starts_s) - min(starts_s)) > step_s:
        raise InputError(
            f"The channels of {file_name} began up to {spread_s:g} s apart.",
            f"Choose one, as in --variable '{timed[0].group_name}/{timed[0].name}'.",
        )
