"""Checks what is on disk against what the controller said that it had synced."""

import zlib
from pathlib import Path

import numpy as np

from eprig.device.files import open_recording
from eprig.device.files.wfdb.extensions import CRC_SUFFIX, CheckedBlock

BYTES_A_VALUE = 2
VALUES_AT_ONCE = 1 << 20


def lost_samples(header: Path, synced: int) -> int:
    """How many of the first `synced` samples the reader lacks, or no good CRC covers."""
    if not synced:
        return 0
    recording = open_recording(header)
    frame = BYTES_A_VALUE * len(recording.channels)
    lines = header.with_suffix(CRC_SUFFIX).read_text().splitlines()
    good = 0
    with header.with_suffix(".dat").open("rb") as data:
        for block in filter(None, set(map(CheckedBlock.from_line, lines))):
            data.seek(block.start * frame)
            if zlib.crc32(data.read((block.stop - block.start) * frame)) == block.crc:
                good += max(min(block.stop, synced, recording.samples) - block.start, 0)
    return synced - good


def samples_in_gaps(header: Path) -> int:
    """How many samples are stored as missing on some channel."""
    recording = open_recording(header)
    numbers = [channel.number for channel in recording.channels]
    step = max(VALUES_AT_ONCE // len(numbers), 1)
    pieces = (
        recording.read(numbers, at, min(at + step, recording.samples))
        for at in range(0, recording.samples, step)
    )
    return sum(int(np.isnan(piece).any(axis=1).sum()) for piece in pieces)
