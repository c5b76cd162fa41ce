"""Lists the variables of a MAT-file of level 5, which MATLAB writes with -v6 and -v7.

SciPy's reader loads whole variables and trusts their tags, so that one damaged byte can end the
process. This walk checks every length against what is left, and maps the samples where it can.
"""

import math
import struct
import zlib
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from eprig.device.files.arrays.variables import (
    DEEPEST_STRUCT,
    LONGEST_LABELS,
    Variables,
    mapped,
    unpacked,
)
from eprig.device.files.limits import check_loadable

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBERS |= {12: "i8", 13: "u8"}
_CHARACTERS = {1: "u1", 2: "u1", 4: "u2", 17: "u2", 18: "u4"}
_CELL, _STRUCT, _CHAR = 1, 2, 4
_NUMERIC_CLASSES = range(6, 16)
_COMPLEX_FLAG = 0x800
_BLOCK_BYTES = 1 << 20
_MOST_CELLS = 1 << 20


class _Stream:
    """One top-level element, read forwards. `position` counts unpacked bytes."""

    def __init__(self, file: BinaryIO, start: int, length: int, *, compressed: bool) -> None:
        file.seek(start)
        self.file, self.start, self.length = file, start, length
        self.position = 0
        self.inflater = zlib.decompressobj() if compressed else None

    def _some(self, count: int) -> bytes:
        left = self.start + self.length - self.file.tell()
        if self.inflater is None:
            return self.file.read(min(count, left))
        while not self.inflater.eof:
            packed = self.inflater.unconsumed_tail or self.file.read(min(left, 1 << 16))
            left = self.start + self.length - self.file.tell()
            if (block := self.inflater.decompress(packed, count)) or not packed:
                return block
        return b""

    def read(self, count: int) -> bytearray:
        got = bytearray()
        while len(got) < count:
            if not (block := self._some(min(count - len(got), _BLOCK_BYTES))):
                raise ValueError("a variable ends early")
            got += block
        self.position += count
        return got

    def skip_to(self, position: int) -> None:
        if position < self.position:
            raise ValueError("a variable is longer than it claims")
        if self.inflater is None:
            self.position = min(position, self.length)
            self.file.seek(self.start + self.position)
            return
        while self.position < position:
            self.read(min(position - self.position, _BLOCK_BYTES))

    def check_sum(self) -> None:
        """Reads to the end of a compressed element, where zlib compares its checksum."""
        if self.inflater is not None:
            self._some(8)
            if not self.inflater.eof:
                raise ValueError("a compressed variable does not end where it should")


class _VariableScan:
    """Steps through a level 5 file's elements to list its variables."""

    def __init__(self, path: Path, order: str, stream: _Stream) -> None:
        self.path, self.order, self.stream = path, order, stream

    def _tag(self) -> tuple[int, int, int]:
        """An element's type, its length, and where the next one starts."""
        (word,) = struct.unpack(self.order + "I", self.stream.read(4))
        if word >> 16:  # up to four bytes share the tag's eight
            return word & 0xFFFF, word >> 16, self.stream.position + 4
        (length,) = struct.unpack(self.order + "I", self.stream.read(4))
        return word, length, self.stream.position + length + -length % 8

    def _short(self) -> bytearray:
        _, length, following = self._tag()
        if length > _BLOCK_BYTES:
            raise ValueError(f"a variable's description claims {length:,} bytes")
        content = self.stream.read(length)
        self.stream.skip_to(following)
        return content

    def _integers(self) -> list[int]:
        return [int(each) for each in np.frombuffer(self._short(), self.order + "i4")]

    def matrix(self, found: Variables, name: str | None = None, depth: int = 0) -> None:
        kind, length, _ = self._tag()
        if kind != _MATRIX:
            raise ValueError(f"an element of type {kind} stands where a variable should")
        end = self.stream.position + length
        flags = self._integers()[0] if length else 0
        form = flags & 0xFF
        if form in (_CELL, _STRUCT, _CHAR) or form in _NUMERIC_CLASSES:
            shape = tuple(self._integers())
            own_name = self._short().decode("latin-1")
            name = own_name if name is None else name
            if min(shape) < 0:
                raise ValueError(f"{name} has a negative size")
            # The nameless variable is MATLAB's own store for objects.
            if name and min(shape) and depth <= DEEPEST_STRUCT and not flags & _COMPLEX_FLAG:
                self._content(found, name, form, shape, depth)
        self.stream.skip_to(end)

    def _content(
        self, found: Variables, name: str, form: int, shape: tuple[int, ...], depth: int
    ) -> None:
        count = math.prod(shape)
        if form in _NUMERIC_CLASSES:
            self._numbers(found, name, shape)
        elif count > (_MOST_CELLS if form == _CELL else LONGEST_LABELS):
            return
        elif form == _CHAR:
            found.texts[name] = self._rows(shape[0])
        elif form == _STRUCT:
            (width,) = self._integers()
            names = self._short().decode("latin-1")
            fields = [names[at : at + width].split("\0")[0] for at in range(0, len(names), width)]
            for number in range(1, count + 1):
                owner = name if count == 1 else f"{name}({number})"
                for each in fields:
                    self.matrix(found, f"{owner}.{each}", depth + 1)
        else:
            cells = Variables()
            for number in range(1, count + 1):
                self.matrix(cells, f"{name}{{{number}}}", depth + 1)
            found.arrays |= cells.arrays
            found.texts |= cells.texts
            if cells.texts and not cells.arrays:
                labels = (cells.texts.get(f"{name}{{{at + 1}}}", [""]) for at in range(count))
                found.texts[name] = [rows[0] for rows in labels]

    def _rows(self, rows: int) -> list[str]:
        kind, length, _ = self._tag()
        content = self.stream.read(min(length, 4 * LONGEST_LABELS))
        if kind == _UTF8:
            text = content.decode("utf-8", "replace")
        else:
            codes = np.frombuffer(content, self.order + _CHARACTERS[kind]).astype("<u4")
            text = codes.tobytes().decode("utf-32-le", "replace")
        return [text[row::rows].strip("\0 ") for row in range(rows)]

    def _numbers(self, found: Variables, name: str, shape: tuple[int, ...]) -> None:
        kind, length, _ = self._tag()
        if kind not in _NUMBERS:
            raise ValueError(f"{name} holds numbers of the unknown type {kind}")
        dtype: np.dtype[Any] = np.dtype(self.order + _NUMBERS[kind])
        if math.prod(shape) * dtype.itemsize != length:
            raise ValueError(f"{name} claims {math.prod(shape):,} numbers in {length:,} bytes")
        path, stream, at = self.path, self.stream, self.stream.position
        if stream.inflater is None:
            found.arrays[name] = mapped(path, stream.start + at, shape, dtype, "F")
        else:

            def unpack() -> bytearray:
                check_loadable(path.name, length)
                with path.open("rb") as file:
                    again = _Stream(file, stream.start, stream.length, compressed=True)
                    again.skip_to(at)
                    return again.read(length)

            found.arrays[name] = unpacked(unpack, shape, dtype, "F")
        stream.skip_to(at + length)


def list_level_5(path: Path, order: str) -> Variables:
    """Lists the variables of a level 5 file.

    `order` is "<" or ">". Raises ValueError and the like for a damaged file.
    """
    found = Variables()
    size, start = path.stat().st_size, _HEADER_BYTES
    with path.open("rb") as file:
        while start < size:
            file.seek(start)
            kind, length = struct.unpack(order + "II", file.read(8))
            if start + 8 + length > size:
                left = size - start - 8
                raise ValueError(f"a variable claims {length:,} bytes where {left:,} are left")
            if kind == _COMPRESSED:
                stream = _Stream(file, start + 8, length, compressed=True)
            else:
                stream = _Stream(file, start, length + 8, compressed=False)
            _VariableScan(path.absolute(), order, stream).matrix(found)
            stream.check_sum()
            start += 8 + length
    return found
