"""One WFDB data file: how many whole frames it holds, and their counts."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eprig.device.files.wfdb_header import BITS_BY_FORMAT
from eprig.hal.errors import InputError


@dataclass(frozen=True)
class DataFile:
    """`columns` are the record's channels that this file interleaves, counted from 0."""

    path: Path
    format: int
    byte_offset: int
    columns: tuple[int, ...]

    @property
    def invalid_code(self) -> int:
        return -(1 << (self._bits - 1))

    @property
    def _bits(self) -> int:
        return BITS_BY_FORMAT[self.format]

    def whole_frames(self) -> int:
        size = max(self.path.stat().st_size - self.byte_offset, 0)
        return size * 8 // (self._bits * len(self.columns))

    def read_bytes(self, start: int, stop: int) -> bytes:
        """The bytes that hold frames `start` up to `stop`, which must start on a whole byte."""
        frame_bits = self._bits * len(self.columns)
        size = -(-(stop - start) * frame_bits // 8)
        with self.path.open("rb") as file:
            file.seek(self.byte_offset + start * frame_bits // 8)
            content = file.read(size)
        if len(content) < size:
            raise InputError(f"{self.path.name} shrank while it was read.", "Open it again.")
        return content

    def read_counts(self, start: int, stop: int) -> NDArray[np.int32]:
        # Format 212 packs samples in pairs, and an even frame never starts inside a pair.
        lead = start % 2
        counts = _decode(self.read_bytes(start - lead, stop), self.format)
        width = len(self.columns)
        return counts[lead * width : (lead + stop - start) * width].reshape(-1, width)


def _decode(content: bytes, sample_format: int) -> NDArray[np.int32]:
    if sample_format in (16, 32):
        return np.frombuffer(content, f"<i{sample_format // 8}").astype(np.int32)
    if sample_format == 80:
        return np.frombuffer(content, np.uint8).astype(np.int32) - 128
    padded = content + bytes(-len(content) % 3)
    first, second, third = np.frombuffer(padded, np.uint8).astype(np.int32).reshape(-1, 3).T
    if sample_format == 24:
        unsigned = first | second << 8 | third << 16
    else:
        pairs = [first | (second & 0x0F) << 8, third | (second & 0xF0) << 4]
        unsigned = np.column_stack(pairs).ravel()
    sign = 1 << (BITS_BY_FORMAT[sample_format] - 1)
    signed: NDArray[np.int32] = (unsigned ^ sign) - sign
    return signed
