"""MATLAB files of every version, and PhysioNet's among them."""

import math
import re
import struct
from pathlib import Path

import numpy as np

from eprig.device.files.arrays.array_recording import (
    TEXT_OPTIONS,
    ArrayColumn,
    ArrayRecording,
    choose_array,
    plain_columns,
    recording_of,
)
from eprig.device.files.arrays.matlab_hdf5 import list_hdf5
from eprig.device.files.arrays.matlab_v5 import list_level_5
from eprig.device.files.arrays.variables import Array, Variables, mapped
from eprig.device.files.libraries import reading
from eprig.device.files.limits import MOST_HEADER_BYTES, check_loadable
from eprig.device.files.options import ReadOptions
from eprig.device.files.recording import UNKNOWN_UNIT, Recording
from eprig.device.text.text_file import head_text
from eprig.hal.errors import InputError

_FORMAT = "MATLAB"
_LEVEL_5_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_HDF5_MARKS = (b"\x00\x02IM", b"\x02\x00MI")
_LEVEL_4_NUMBERS = ("f8", "f4", "i4", "i2", "u2", "u1")
_LEVEL_4_HEADER_BYTES = 20
_PHYSIONET_INVALID = -32768
_INFO_RATE = re.compile(r"Sampling frequency:\s*(\S+)\s*Hz")
_INFO_ROW = re.compile(r"^\d+\t([^\t]*)\t([^\t]+)\t([^\t\n]+)\t?([^\t\n]*)", re.MULTILINE)


def open_matlab(path: Path, head: bytes, options: ReadOptions) -> Recording | None:
    mark = head[124:128]
    with reading(path.name, _FORMAT):
        if order := _level_4_order(head):
            found = _list_level_4(path, order)
        elif b"\0" in head[:4]:
            return None
        elif mark in _LEVEL_5_ORDERS:
            found = list_level_5(path, _LEVEL_5_ORDERS[mark])
        elif mark in _HDF5_MARKS:
            found = list_hdf5(path)
        elif re.match(rb"MATLAB \d\.\d MAT-file", head):
            raise ValueError("its header is incomplete")
        else:
            return None
        name = choose_array(path.name, found, options.variable)
        array = found.arrays[name]
        alone = len(found.arrays) == 1 and not found.texts and array.shape[0] <= array.shape[-1]
        counts = path.with_suffix(".info").is_file() or (alone and array.dtype.kind == "i")
        if name == "val" and counts and options.channels_in != "columns":
            return _physionet(path, found.arrays[name], options)
        return recording_of(path, _FORMAT, found, name, options)


def _level_4_order(head: bytes) -> str | None:
    """The byte order of a level 4 file, or None if it is not one.

    Level 4 has no signature, but five small numbers and a name are as good as one.
    """
    if len(head) > _LEVEL_4_HEADER_BYTES:
        for thousands, order in enumerate("<>"):
            kind, _, _, imaginary, length = struct.unpack_from(order + "5I", head)
            name = head[_LEVEL_4_HEADER_BYTES:][:length]
            if 0 <= kind - 1000 * thousands <= 52 and imaginary < 2:
                return order if re.fullmatch(rb"[A-Za-z]\w*\0+", name) else None
    return None


def _list_level_4(path: Path, order: str) -> Variables:
    found = Variables()
    with path.open("rb") as file:
        while header := file.read(_LEVEL_4_HEADER_BYTES):
            kind, rows, columns, imaginary, length = struct.unpack(order + "5I", header)
            if kind % 1000 > 52 or length > 4096:
                raise ValueError("a variable's header is damaged")
            name = file.read(length).decode("latin-1").rstrip("\0")
            dtype = np.dtype(order + _LEVEL_4_NUMBERS[kind % 100 // 10])
            array = mapped(path, file.tell(), (rows, columns), dtype, "F")
            file.seek(array.size * dtype.itemsize * (2 if imaginary else 1), 1)
            if kind % 10 == 0 and not imaginary:
                found.arrays[name] = array
            elif kind % 10 == 1 and 0 < array.size <= 1 << 16:
                lines = ("".join(chr(int(code)) for code in row) for row in array.whole())
                found.texts[name] = [line.strip("\0 ") for line in lines]
    return found


def _physionet(path: Path, array: Array, options: ReadOptions) -> Recording:
    """Opens a PhysioNet export.

    A row of counts for each signal in `val`, and their meaning in the .info file if any.
    """
    options.refuse(path.name, *TEXT_OPTIONS)
    info = path.with_suffix(".info")
    if info.is_file():
        options.refuse(f"{path.name}, which {info.name} describes,", "unit", "scale")
        rate_hz, columns = _read_info(info, array.shape[0])
    else:
        rate_hz = options.required_rate_hz(path.name)
        columns = plain_columns(path.name, array.shape[0], options)
    return ArrayRecording(
        path, _FORMAT, array, rate_hz, columns, in_rows=True, invalid=_PHYSIONET_INVALID
    )


def _read_info(info: Path, rows: int) -> tuple[float, list[ArrayColumn]]:
    check_loadable(info.name, info.stat().st_size, MOST_HEADER_BYTES)
    text = "\n".join((head_text(info.read_bytes()) or "").splitlines())
    try:
        if not (rate := _INFO_RATE.search(text)):
            raise ValueError("it gives no sampling frequency")
        columns = []
        for name, gain, base, unit in _INFO_ROW.findall(text):
            if not math.isfinite(float(gain) + float(base)):
                raise ValueError(f"{name} has a gain of {gain} and a base of {base}")
            if float(gain):
                unit = unit.strip() or UNKNOWN_UNIT
                columns.append(ArrayColumn(name.strip(), unit, 1 / float(gain), float(base)))
            else:  # PhysioNet's way to say uncalibrated
                columns.append(ArrayColumn(name.strip(), UNKNOWN_UNIT))
        if len(columns) != rows:
            raise ValueError(f"it lists {len(columns)} signals for {rows} rows")
        return float(rate[1]), columns
    except ValueError as error:
        raise InputError(
            f"{info.name} does not describe the file beside it: {error}.",
            "Fetch it again, or move it away and give --rate-hz, --scale and --unit.",
        ) from error
