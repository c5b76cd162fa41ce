"""One WFDB data file: how many whole frames it holds, and their counts."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eprig.device.files.libraries import reading, require
from eprig.device.files.wfdb.header import BITS_BY_FORMAT, FLAC_FORMATS, WfdbSignal
from eprig.hal.errors import InputError

_PLAIN_TYPES = {8: "i1", 16: "<i2", 32: "<i4", 61: ">i2", 80: "u1", 160: "<u2"}
# Samples and bytes in the smallest group that starts and ends on a whole byte.
_PACKED_GROUPS = {212: (2, 3), 310: (3, 4), 311: (3, 4)}
_FLAC_BITS = {"PCM_S8": 8, "PCM_16": 16, "PCM_24": 24}
_PIECE_VALUES = 1 << 20


def open_data_file(path: Path, signals: list[WfdbSignal]) -> "DataFile":
    """Picks the reader for a data file's format.

    `signals` are those that the file interleaves, in order.
    """
    if signals[0].format in FLAC_FORMATS:
        return _FlacFile(path, signals)
    return (_DifferenceFile if signals[0].format == 8 else DataFile)(path, signals)


class DataFile:
    """Reads the interleaved counts of one data file."""

    def __init__(self, path: Path, signals: list[WfdbSignal]) -> None:
        self.path = path
        self.width = sum(each.per_frame for each in signals)
        self._signals = signals
        self._format = signals[0].format
        self._offset = signals[0].byte_offset
        bits = BITS_BY_FORMAT[self._format]
        self._group = _PACKED_GROUPS.get(self._format, (1, bits // 8))
        self.invalid_code: int | None = None if self._format == 8 else -(1 << (bits - 1))

    def whole_frames(self) -> int:
        size = max(self.path.stat().st_size - self._offset, 0)
        if self._format == 310:
            size -= size % 2
        return size * self._group[0] // (self._group[1] * self.width)

    def read_bytes(self, start: int, stop: int) -> bytes:
        """The bytes that hold frames `start` up to `stop`, which must start on a whole group."""
        samples, group_bytes = self._group
        size = -(-(stop - start) * self.width * group_bytes // samples)
        if self._format == 310:
            size += size % 2
        with self.path.open("rb") as file:
            file.seek(self._offset + start * self.width * group_bytes // samples)
            content = file.read(size)
        if len(content) < size:
            raise InputError(f"{self.path.name} shrank while it was read.", "Open it again.")
        return content

    def read_counts(self, start: int, stop: int) -> NDArray[Any]:
        """Reads counts, one row a frame, in which a faster signal has several columns."""
        lead = start % self._group[0]
        counts = decode(self.read_bytes(start - lead, stop), self._format)
        return counts[lead * self.width : (lead + stop - start) * self.width].reshape(
            -1, self.width
        )


class _DifferenceFile(DataFile):
    """Reads format 8, which stores steps, so a read needs the sum of all that lies before it."""

    def __init__(self, path: Path, signals: list[WfdbSignal]) -> None:
        super().__init__(path, signals)
        self._stride = max(_PIECE_VALUES // self.width, 1)
        self._levels = [np.array([each.initial for each in signals], np.int64)]  # one a stride
        self._edges = np.cumsum([0, *(each.per_frame for each in signals)])

    def read_counts(self, start: int, stop: int) -> NDArray[Any]:
        stride, lead = divmod(start, self._stride)
        while (known := len(self._levels)) <= stride:
            counts = self._summed(known - 1, known * self._stride)
            self._levels[known:] = [counts[-1, self._edges[1:] - 1]]
        return self._summed(stride, stop)[lead:]

    def _summed(self, stride: int, stop: int) -> NDArray[np.int64]:
        steps = super().read_counts(stride * self._stride, stop)
        signals = zip(self._levels[stride], np.hsplit(steps, self._edges[1:-1]), strict=True)
        return np.hstack(
            [level + own.cumsum(dtype=np.int64).reshape(own.shape) for level, own in signals]
        )


class _FlacFile(DataFile):
    """Reads the FLAC formats, in which the header's offset counts samples."""

    def __init__(self, path: Path, signals: list[WfdbSignal]) -> None:
        super().__init__(path, signals)
        self._soundfile = require("soundfile", f"Reading {path.name}, which is compressed,")
        self._per_frame = signals[0].per_frame
        with reading(path.name, "FLAC"), self._soundfile.SoundFile(path) as file:
            if file.format != "FLAC" or file.channels * self._per_frame != self.width:
                raise ValueError("it does not hold the signals that the header describes")
            self._shift = 32 - _FLAC_BITS[file.subtype]
            self._frames: int = max(file.frames - self._offset, 0) // self._per_frame

    def whole_frames(self) -> int:
        return self._frames

    def read_counts(self, start: int, stop: int) -> NDArray[Any]:
        with reading(self.path.name, "FLAC"), self._soundfile.SoundFile(self.path) as file:
            file.seek(self._offset + start * self._per_frame)
            counts = file.read((stop - start) * self._per_frame, "int32", always_2d=True)
            frames = (counts >> self._shift).reshape(stop - start, self._per_frame, file.channels)
        return np.asarray(frames.transpose(0, 2, 1).reshape(-1, self.width))


def decode(content: bytes, sample_format: int) -> NDArray[Any]:
    sign = 1 << (BITS_BY_FORMAT[sample_format] - 1)
    if sample_format in _PLAIN_TYPES:
        plain = np.frombuffer(content, _PLAIN_TYPES[sample_format])
        return plain.astype(np.int32) - sign if plain.dtype.kind == "u" else plain
    size = 4 if sample_format in (310, 311) else 3
    padded = content + bytes(-len(content) % size)
    if size == 3:
        first, second, third = np.frombuffer(padded, np.uint8).astype(np.int32).reshape(-1, 3).T
        if sample_format == 24:
            parts = [first | second << 8 | third << 16]
        else:
            parts = [first | (second & 0x0F) << 8, third | (second & 0xF0) << 4]
    else:
        word = np.frombuffer(padded, "<i4")
        if sample_format == 310:
            parts = [word >> 1, word >> 17, (word >> 11 & 0x1F) | (word >> 27 << 5)]
        else:
            parts = [word, word >> 10, word >> 20]
    unsigned = np.column_stack(parts).ravel() & (2 * sign - 1)
    return np.asarray((unsigned ^ sign) - sign)
