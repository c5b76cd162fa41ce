"""Writes one WFDB record as its samples arrive, readable at every moment."""

import math
import os
import re
import zlib
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from io import FileIO
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eprig.device.store.durable import (
    append_lines,
    append_whole,
    create_file,
    replace_file,
    sync_folder,
)
from eprig.device.store.layout import CRC_SUFFIX, CheckedBlock
from eprig.hal.errors import InputError

_GAP_PIECE_SAMPLES = 16_384
# Other readers drop what is not ASCII, which would turn µV into V.
_UNIT_SPELLINGS = str.maketrans({"µ": "u", "μ": "u", "°": "deg", "Ω": "ohm", " ": "_"})


@dataclass(frozen=True)
class StoredChannel:
    name: str
    unit: str
    counts_per_unit: float
    bits: int

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[\w^?%/-]+", self.header_unit, re.ASCII):
            raise InputError(
                f"The unit {self.unit!r} of channel {self.name} cannot be stored.",
                "Spell it with letters, digits and ^ / % -, such as mV or mmHg.",
            )
        if not math.isfinite(self.counts_per_unit) or self.counts_per_unit == 0:
            raise ValueError(f"{self.name}: counts_per_unit must be finite and not zero")
        if not 1 <= self.bits <= 32:
            raise ValueError(f"{self.name}: bits must be from 1 to 32")

    @property
    def header_unit(self) -> str:
        return self.unit.translate(_UNIT_SPELLINGS)


class RecordWriter:
    """One thread at a time may use it.

    A write that fails raises OSError and leaves the record as `samples` describes it, so the
    caller may try again, store a gap in its place, or close.
    """

    def __init__(
        self,
        header: Path,
        rate_hz: float,
        channels: Sequence[StoredChannel],
        comments: Iterable[str] = (),
    ) -> None:
        if header.suffix != ".hea" or not re.fullmatch(r"[\w-]+", header.stem, re.ASCII):
            raise ValueError(f"{header.name} is not a valid name for a WFDB header")
        if not channels or not 0 < rate_hz < math.inf:
            raise ValueError("a record needs at least one channel and a positive rate")
        self.header = header
        self.samples = 0
        self.synced_samples = 0
        self._rate_hz = rate_hz
        self._channels = tuple(channels)
        self._comments = tuple(comments)
        self._format = 32 if any(channel.bits > 16 for channel in channels) else 16
        self._dtype = np.dtype(f"<i{self._format // 8}")
        self._invalid = -(1 << (self._format - 1))
        self._first_frame = np.zeros(len(channels), np.int64)
        self._sums = np.zeros(len(channels), np.int64)
        self._unsynced_crc = 0
        self._file = self._create_files()

    def append(self, counts: NDArray[np.integer[Any]], *, lowest_is_gap: bool = False) -> None:
        """Stores raw counts of shape (samples, channels)."""
        if counts.ndim != 2 or counts.shape[1] != len(self._channels):
            raise ValueError(f"expected shape (n, {len(self._channels)}), got {counts.shape}")
        if counts.dtype.kind not in "iu":
            raise ValueError(f"counts must be integers, not {counts.dtype}")
        if not counts.size:
            return
        if int(counts.min()) < self._invalid or int(counts.max()) >= -self._invalid:
            raise ValueError(f"counts do not fit in {self._format} bits")
        # The lowest code means "no sample", so a sample clipped there moves up by one count.
        lowest = self._invalid if lowest_is_gap else self._invalid + 1
        self._write(np.maximum(counts.astype(self._dtype), lowest))

    def append_gap(self, samples: int) -> None:
        """Marks lost samples as invalid, which keeps the later ones at their true times."""
        if samples < 0:
            raise ValueError("a gap cannot be negative")
        for done in range(0, samples, _GAP_PIECE_SAMPLES):
            shape = (min(_GAP_PIECE_SAMPLES, samples - done), len(self._channels))
            self._write(np.full(shape, self._invalid, self._dtype))

    def sync(self) -> None:
        """Makes every sample durable, and only then logs the CRC that vouches for them."""
        if self.samples == self.synced_samples:
            return
        os.fsync(self._file.fileno())
        block = CheckedBlock(self.synced_samples, self.samples, self._unsynced_crc)
        append_lines(self.header.with_suffix(CRC_SUFFIX), [block.line()])
        self.synced_samples = self.samples
        self._unsynced_crc = 0

    def close(self) -> None:
        """Syncs and completes the header. The file is released even if that fails."""
        if self._file.closed:
            return
        with self._file:
            self.sync()
        replace_file(self.header, self._header_text(complete=True))

    def _create_files(self) -> FileIO:
        data = self.header.with_suffix(".dat")
        # The header comes last, so that no reader finds one without its samples.
        files = {
            data: "",
            self.header.with_suffix(CRC_SUFFIX): "",
            self.header: self._header_text(complete=False),
        }
        with ExitStack() as undo:
            for path, text in files.items():
                create_file(path, text)
                undo.callback(path.unlink)
            sync_folder(self.header.parent)
            file = FileIO(data, "r+")
            undo.pop_all()
        return file

    def _write(self, frames: NDArray[np.signedinteger[Any]]) -> None:
        content = frames.astype(self._dtype, copy=False).tobytes()
        frame_bytes = len(self._channels) * self._dtype.itemsize
        append_whole(self._file, self.samples * frame_bytes, content)
        if self.samples == 0:
            self._first_frame[:] = frames[0]
        self._sums[:] = (self._sums + frames.sum(axis=0, dtype=np.int64)) % 65_536
        self._unsynced_crc = zlib.crc32(content, self._unsynced_crc)
        self.samples += len(frames)

    def _header_text(self, *, complete: bool) -> str:
        name = self.header.stem
        length = f" {self.samples}" if complete else ""
        lines = [f"{name} {len(self._channels)} {_decimal(self._rate_hz)}{length}"]
        for channel, first, total in zip(
            self._channels, self._first_frame, self._sums, strict=True
        ):
            gain = f"{_decimal(channel.counts_per_unit)}(0)/{channel.header_unit}"
            checksum = (total + 32_768) % 65_536 - 32_768
            lines.append(
                f"{name}.dat {self._format} {gain} {channel.bits} 0 {first} {checksum} 0 "
                f"{_one_line(channel.name)}"
            )
        lines += [f"# {_one_line(comment)}" for comment in self._comments]
        return "\n".join(lines) + "\n"


def _decimal(value: float) -> str:
    return np.format_float_positional(float(value), trim="-")


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
