"""Writes a record's .dat file, and puts its samples back if it is disturbed.

Each block's CRC is kept in memory, so only bytes that are known to be right are put back. They
come from the file that is still open though it has lost its name, or else from the recorder's
memory. A block that is in neither becomes a gap. A long record is restored a part at a time,
newest first, while new samples go on being appended.
"""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eprig.device.files.wfdb.extensions import CheckedBlock
from eprig.device.store.held_file import Disturbance, HeldFile
from eprig.device.store.held_folder import HeldFolder

RESTORED_AT_ONCE_BYTES = 16 << 20

Frames = NDArray[np.signedinteger[Any]]
Recall = Callable[[int, int], Frames]


@dataclass
class _Restoration:
    """The state of one effort to put a disturbed file back."""

    cause: Disturbance
    disturbed: HeldFile
    aside: str | None = None
    needed: bool = False  # a file that was only touched may turn out to be intact
    earlier_files: list[HeldFile] = field(default_factory=list)
    lost: set[tuple[int, int]] = field(default_factory=set)


class SampleFile:
    """The samples of one record, with their CRCs and WFDB's checksums.

    One thread at a time may use it. A failed write raises OSError, and may be tried again.
    """

    def __init__(
        self,
        folder: HeldFolder,
        name: str,
        channels: int,
        dtype: np.dtype[Any],
        rate_hz: float,
        recall: Recall | None,
    ) -> None:
        self.samples = 0
        self.blocks: list[CheckedBlock] = []
        self.first_frame = np.zeros(channels, np.int64)
        self.sums = np.zeros(channels, np.int64)
        self.lost_spans: list[tuple[int, int]] = []
        self._folder = folder
        self._channels = channels
        self._dtype = dtype
        self._frame_bytes = channels * dtype.itemsize
        self._rate_hz = rate_hz
        self._recall = recall
        self._open_block_crc = 0
        self._restoration: _Restoration | None = None
        self._unrestored_blocks = 0  # counted from the record's start
        self._file = HeldFile(folder, name, create=True)

    @property
    def unrestored_samples(self) -> int:
        """How many of the first samples have yet to be put back."""
        if not self._unrestored_blocks:
            return 0
        return self.blocks[self._unrestored_blocks - 1].stop

    def append(self, frames: Frames) -> None:
        self._notice_disturbance()
        content = frames.astype(self._dtype, copy=False).tobytes()
        self._file.append(content)
        self._count(self.samples, frames)
        self._open_block_crc = zlib.crc32(content, self._open_block_crc)
        self.samples += len(frames)

    def sync(self) -> None:
        """Makes the new samples durable as a block, and goes on with any restoration."""
        self._end_block()
        self._notice_disturbance()
        if self._restoration:
            self._restore_part(self._restoration)
        self._file.sync()

    def close(self) -> None:
        self._file.close()
        if self._restoration:
            for file in self._restoration.earlier_files:
                file.close()

    def _count(self, start: int, frames: Frames) -> None:
        if start == 0:
            self.first_frame[:] = frames[0]
        self.sums[:] = (self.sums + frames.sum(axis=0, dtype=np.int64)) % 65_536

    def _end_block(self) -> None:
        start = self.blocks[-1].stop if self.blocks else 0
        if start < self.samples:
            self.blocks.append(CheckedBlock(start, self.samples, self._open_block_crc))
            self._open_block_crc = 0

    def _notice_disturbance(self) -> None:
        disturbance = self._file.disturbance()
        if disturbance is None:
            return
        self._end_block()
        self._unrestored_blocks = len(self.blocks)
        self.sums[:] = 0  # counted again block by block, since some may become gaps
        restoration = self._restoration or _Restoration(disturbance, self._file)
        self._restoration = restoration
        if disturbance is Disturbance.TOUCHED:
            self._file.accept_time()
            return
        restoration.cause, restoration.needed = disturbance, True
        restoration.aside = self._folder.set_aside(self._file.name) or restoration.aside
        fresh = self._new_file()
        restoration.earlier_files.append(self._file)
        self._file = fresh
        self._folder.sync()

    def _new_file(self) -> HeldFile:
        """Makes the file again at full length, so that new samples need not wait for the old."""
        file = HeldFile(self._folder, self._file.name, create=True)
        try:
            file.resize(self.samples * self._frame_bytes)
        except OSError:
            self._folder.remove(file.name)
            raise
        return file

    def _restore_part(self, restoration: _Restoration) -> None:
        until = self.unrestored_samples - RESTORED_AT_ONCE_BYTES / self._frame_bytes
        try:
            while self._unrestored_blocks and self.unrestored_samples > until:
                self._restore_block(self._unrestored_blocks - 1, restoration)
                self._unrestored_blocks -= 1
        finally:
            # The disk may have no room for the record twice over.
            self._file.sync()
            for file in restoration.earlier_files:
                file.free_space_from(self.unrestored_samples * self._frame_bytes)
        if not self._unrestored_blocks:
            self._finish(restoration)

    def _restore_block(self, index: int, restoration: _Restoration) -> None:
        block = self.blocks[index]
        content = self._read(self._file, block)
        if zlib.crc32(content) != block.crc:
            restoration.needed = True
            copies = self._copies(block, restoration)
            found = next((each for each in copies if zlib.crc32(each) == block.crc), None)
            content = found or self._gap(block)
            self._file.write_at(block.start * self._frame_bytes, content)
            if not found:
                self.blocks[index] = replace(block, crc=zlib.crc32(content))
                restoration.lost.add((block.start, block.stop))
        self._count(block.start, np.frombuffer(content, self._dtype).reshape(-1, self._channels))

    def _copies(self, block: CheckedBlock, restoration: _Restoration) -> Iterator[bytes]:
        for file in restoration.earlier_files:
            yield self._read(file, block)
        if self._recall:
            yield self._recall(block.start, block.stop).astype(self._dtype).tobytes()
        yield self._gap(block)  # it may have been one all along

    def _read(self, file: HeldFile, block: CheckedBlock) -> bytes:
        size = (block.stop - block.start) * self._frame_bytes
        return file.read(block.start * self._frame_bytes, size)

    def _gap(self, block: CheckedBlock) -> bytes:
        values = (block.stop - block.start) * self._channels
        return np.full(values, np.iinfo(self._dtype).min, self._dtype).tobytes()

    def _finish(self, restoration: _Restoration) -> None:
        self._restoration = None
        for file in restoration.earlier_files:
            file.close()
        spans = _joined(sorted(restoration.lost))
        self.lost_spans += spans
        lost = ""
        if spans:
            lost_s = sum(stop - start for start, stop in spans) / self._rate_hz
            lost = f"{lost_s:.1f} s of it ARE LOST, and marked as a gap. The rest is written again."
        if restoration.needed:
            restoration.disturbed.report_restored(restoration.cause, restoration.aside, lost)


def _joined(spans: list[tuple[int, int]]) -> list[tuple[int, int]]:
    joined: list[tuple[int, int]] = []
    for start, stop in spans:
        if joined and joined[-1][1] == start:
            joined[-1] = (joined[-1][0], stop)
        else:
            joined.append((start, stop))
    return joined
