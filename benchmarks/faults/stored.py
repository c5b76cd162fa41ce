"""Checks what is on disk against what the controller said that it had synced."""

import zlib
from pathlib import Path

from eprig.device.files import open_recording
from eprig.device.store.layout import CRC_SUFFIX, CheckedBlock

BYTES_A_VALUE = 2


def lost_samples(header: Path, synced: int) -> int:
    """How many of the first `synced` samples the reader lacks, or no good CRC covers."""
    if not synced:
        return 0
    recording = open_recording(header)
    frame = BYTES_A_VALUE * len(recording.channels)
    lines = header.with_suffix(CRC_SUFFIX).read_text().splitlines()
    data = memoryview(header.with_suffix(".dat").read_bytes())
    good = sum(
        max(min(block.stop, synced, recording.samples) - block.start, 0)
        for block in set(map(CheckedBlock.from_line, lines))
        if block and zlib.crc32(data[block.start * frame : block.stop * frame]) == block.crc
    )
    return synced - good
