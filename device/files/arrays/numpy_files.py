"""NumPy's .npy and .npz files. Pickled objects are never loaded, as they can run code."""

import math
import struct
import warnings
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from eprig.device.files.arrays.array_recording import choose_array, recording_of
from eprig.device.files.arrays.variables import Order, Variables, mapped, unpacked
from eprig.device.files.libraries import reading
from eprig.device.files.limits import MOST_HEADER_BYTES, check_claim, check_loadable
from eprig.device.files.options import ReadOptions
from eprig.device.files.recording import Recording
from eprig.hal.errors import InputError

_FORMAT = "NumPy"
_ZIP_HEADER_BYTES = 30


def open_numpy(path: Path, head: bytes, options: ReadOptions) -> Recording | None:
    found = Variables()
    with reading(path.name, _FORMAT):
        if head.startswith(b"\x93NUMPY"):
            options.refuse(path.name, "variable")
            with path.open("rb") as file:
                shape, dtype, order = _header(file)
                if dtype.kind not in "iuf":
                    raise InputError(
                        f"{path.name} holds values of type {dtype}, not plain real numbers.",
                        "Save the signals as one array of integers or floats.",
                    )
                found.arrays["array"] = mapped(path, file.tell(), shape, dtype, order)
        elif head.startswith(b"PK\x03\x04") and b".npy" in head[_ZIP_HEADER_BYTES:300]:
            with zipfile.ZipFile(path) as archive:
                for member in archive.infolist():
                    if member.filename.endswith(".npy"):
                        _add_member(found, path.absolute(), archive, member)
        else:
            return None
        name = choose_array(path.name, found, options.variable)
        return recording_of(path, _FORMAT, found, name, options)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any], Order]:
    formats = np.lib.format
    with warnings.catch_warnings(action="ignore"):
        if formats.read_magic(file) == (1, 0):
            shape, fortran, dtype = formats.read_array_header_1_0(file)
        else:
            shape, fortran, dtype = formats.read_array_header_2_0(file)
    return shape, dtype, "F" if fortran else "C"


def _add_member(
    found: Variables, path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo
) -> None:
    with archive.open(member) as file:
        shape, dtype, order = _header(file)
        header_bytes = file.tell()
    if dtype.kind not in "iufUS":
        return
    name, length = member.filename.removesuffix(".npy"), math.prod(shape) * dtype.itemsize
    check_claim(path.name, header_bytes + length, member.file_size)

    def unpack() -> bytes:
        check_loadable(path.name, length)
        with zipfile.ZipFile(path) as again, again.open(member) as file:
            file.read(header_bytes)
            return file.read(length)

    if dtype.kind in "US":
        if 0 < length <= MOST_HEADER_BYTES:
            found.texts[name] = [str(each) for each in np.frombuffer(unpack(), dtype).astype(str)]
    elif member.compress_type == zipfile.ZIP_STORED:
        with path.open("rb") as raw:
            raw.seek(member.header_offset)
            name_bytes, extra_bytes = struct.unpack("<26xHH", raw.read(_ZIP_HEADER_BYTES))
            start = raw.tell() + name_bytes + extra_bytes + header_bytes
        found.arrays[name] = mapped(path, start, shape, dtype, order)
    else:
        found.arrays[name] = unpacked(unpack, shape, dtype, order)
