"""Axon Binary Format 1 and 2. pyabf reads the header; the samples are mapped from the file."""

import bisect
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eprig.device.files.arrays.array_recording import TEXT_OPTIONS, ArrayColumn, ArrayRecording
from eprig.device.files.arrays.variables import mapped
from eprig.device.files.libraries import reading, require
from eprig.device.files.limits import check_claim, check_size
from eprig.device.files.options import ReadOptions
from eprig.device.files.recording import UNKNOWN_UNIT, Mark, Recording

_FORMAT = "Axon ABF"
_BLOCK_BYTES = 512
_GAP_FREE = 3
# Where version 2 lists each section that pyabf reads: the least size and most count of entries.
_SECTIONS = {
    76: (1, 1),  # protocol
    92: (64, 1024),  # inputs
    108: (64, 1024),  # outputs
    124: (4, 10_000),  # epochs
    156: (16, 10_000),  # epochs by output
    172: (8, 10_000),  # user lists
    236: (2, 2**31),  # samples
    252: (64, 100_000),  # tags
    316: (8, 1_000_000),  # sweep starts
}
_STRINGS_SECTION = 220
_MOST_STRINGS_BYTES = 64 << 20
_OLD_HEADER_BYTES = 2048


@dataclass(frozen=True)
class _AbfSweep:
    """Where one sweep lies in the recording, and where it is stored in the file."""

    start: int
    length: int
    stored_at: int


class _AbfRecording(Recording):
    """An ABF file's sweeps at their times, with NaN between them."""

    def __init__(self, stored: Recording, sweeps: list[_AbfSweep], marks: list[Mark]) -> None:
        samples = sweeps[-1].start + sweeps[-1].length
        super().__init__(
            stored.path, stored.rate_hz, samples, stored.channels, format=_FORMAT, marks=marks
        )
        self._stored, self._sweeps = stored, sweeps

    def _read(self, columns: list[int], start: int, stop: int) -> NDArray[np.float64]:
        values = np.full((stop - start, len(columns)), np.nan)
        first = bisect.bisect(self._sweeps, start, key=lambda sweep: sweep.start + sweep.length)
        last = bisect.bisect_left(self._sweeps, stop, key=lambda sweep: sweep.start)
        for sweep in self._sweeps[first:last]:
            low, high = max(start, sweep.start), min(stop, sweep.start + sweep.length)
            shift = sweep.stored_at - sweep.start
            piece = self._stored._read(columns, low + shift, high + shift)
            values[low - start : high - start] = piece
        return values


def open_abf(path: Path, head: bytes, options: ReadOptions) -> Recording | None:
    if head[:4] not in (b"ABF ", b"ABF2") or b"\0" not in head:
        return None
    options.refuse(path.name, *TEXT_OPTIONS, "unit", "scale", "variable", "channels_in")
    pyabf = require("pyabf", f"Reading {path.name}")
    with reading(path.name, _FORMAT):
        old = head.startswith(b"ABF ")
        (_check_claims_1 if old else _check_claims_2)(path, head)
        abf = pyabf.ABF(path, loadData=False)
        count = abf.channelCount
        if old:
            header = abf._headerV1
            interval_us, tick_us = header.fADCSampleInterval * count, header.fSynchTimeUnit
            place = header.lSynchArrayPtr * _BLOCK_BYTES
            table = np.fromfile(path, "<u4", 2 * header.lSynchArraySize, offset=max(place, 0))
            starts, lengths = table[::2].tolist(), table[1::2].tolist()
            (repeat_s,) = struct.unpack_from("<f", head, 178)
        else:
            protocol, table = abf._protocolSection, abf._synchArraySection
            interval_us, tick_us = protocol.fADCSequenceInterval, protocol.fSynchTimeUnit
            starts, lengths = [each % 2**32 for each in table.lStart], table.lLength
            repeat_s = protocol.fEpisodeStartToStart
        # pyabf drops the rate's fraction. The interval is a 32-bit float, good to seven digits.
        rate_hz = 1e6 / interval_us
        rate_hz = round(rate_hz) if abs(round(rate_hz) / rate_hz - 1) < 1e-7 else rate_hz
        check_size(path.name, channels=count, rate_hz=rate_hz)
        tick_s = (tick_us or interval_us / count) / 1e6
        shape = (abf.dataPointCount // count, count)
        dtype = np.dtype("<f4" if abf._nDataFormat else "<i2")
        array = mapped(path, abf.dataByteStart, shape, dtype, "C")
        columns = _columns(abf, head)
        stored = ArrayRecording(path, _FORMAT, array, float(rate_hz), columns, in_rows=False)
        if abf.nOperationMode == _GAP_FREE or not starts:
            length = stored.samples // abf.sweepCount
            spacing = max(length, repeat_s * rate_hz)
            placed = [(round(at * spacing), length) for at in range(abf.sweepCount)]
        else:
            pairs = zip(starts, lengths, strict=True)
            placed = [(round(start * tick_s * rate_hz), size // count) for start, size in pairs]
        sweeps = _sweeps(placed, stored.samples)
        recording = _AbfRecording(stored, sweeps, _marks(abf, sweeps, rate_hz, tick_s))
        if len(sweeps) > 1 and not starts and not repeat_s:
            recording.warnings.append(
                f"{path.name} does not say when its sweeps began. They are placed end to end."
            )
        return recording


def _check_claims_1(path: Path, head: bytes) -> None:
    """Refuses an ABF 1 header that claims more than the file can hold.

    pyabf makes lists as long as the header says, before it reads anything.
    """
    size = path.stat().st_size
    (sweeps,) = struct.unpack_from("<I", head, 16)
    _check_count(sweeps, 1_000_000)
    _check_count(struct.unpack_from("<H", head, 120)[0], 16)
    for place, entry_bytes in ((44, 64), (92, 8)):  # tags, sweep starts
        block, count = struct.unpack_from("<II", head, place)
        if count:
            check_claim(path.name, block * _BLOCK_BYTES + count * entry_bytes, size)


def _check_claims_2(path: Path, head: bytes) -> None:
    size = path.stat().st_size
    (sweeps,) = struct.unpack_from("<I", head, 12)
    _check_count(sweeps, 1_000_000)
    for place, (least_bytes, most) in _SECTIONS.items():
        block, entry_bytes, count = struct.unpack_from("<III", head, place)
        if count:
            claimed = block * _BLOCK_BYTES + count * max(entry_bytes, least_bytes)
            check_claim(path.name, claimed, size)
            _check_count(count, most)
    # This section alone gives its whole size, not that of an entry.
    block, section_bytes, count = struct.unpack_from("<III", head, _STRINGS_SECTION)
    check_claim(path.name, block * _BLOCK_BYTES + section_bytes, size)
    _check_count(count, min(section_bytes, _MOST_STRINGS_BYTES // max(section_bytes, 1)))


def _check_count(count: int, most: int) -> None:
    if count > most:
        raise ValueError(f"its header counts {count:,} entries where {most:,} is the most")


def _columns(abf: Any, head: bytes) -> list[ArrayColumn]:
    columns = []
    for at in range(abf.channelCount):
        name, unit = abf.adcNames[at].strip("\0 "), abf.adcUnits[at]
        gain, offset = (1.0, 0.0) if abf._nDataFormat else (abf._dataGain[at], abf._dataOffset[at])
        if head.startswith(b"ABF "):
            header = abf._headerV1
            physical = header.nADCSamplingSeq[at]
            # pyabf drops the µ of µV here, which would leave volts.
            unit = head[602 + 8 * physical :][:8].decode("latin-1").replace("\xb5", "u")
            # After a short header, what pyabf takes for an amplifier's gain is samples.
            if abf.dataByteStart <= _OLD_HEADER_BYTES and header.nTelegraphEnable[physical] == 1:
                gain *= header.fTelegraphAdditGain[physical]
        if not (np.isfinite([gain, offset]).all() and gain):
            raise ValueError(f"channel {at + 1} has a gain of {gain} and an offset of {offset}")
        name, unit = name.strip("?"), unit.strip("\0 ?")
        columns.append(
            ArrayColumn(name or f"ch{at + 1}", unit or UNKNOWN_UNIT, gain, -offset / gain)
        )
    return columns


def _sweeps(placed: list[tuple[int, int]], samples: int) -> list[_AbfSweep]:
    sweeps, stored_at, end = [], 0, 0
    for number, (start, length) in enumerate(placed, 1):
        if length < 1 or start < end - 1:  # one sample's overlap is rounding
            raise ValueError(f"sweep {number} is empty or begins before the last one ends")
        sweeps.append(_AbfSweep(max(start, end), length, stored_at))
        stored_at, end = stored_at + length, max(start, end) + length
    if stored_at != samples:
        raise ValueError(f"its sweeps have {stored_at:,} samples, and it holds {samples:,}")
    return sweeps


def _marks(abf: Any, sweeps: list[_AbfSweep], rate_hz: float, tick_s: float) -> list[Mark]:
    old = abf.abfVersion["major"] == 1
    times_s = [ticks * tick_s for ticks in abf._headerV1.lTagTime] if old else abf.tagTimesSec
    marks = [Mark(*each) for each in zip(times_s, abf.tagComments, strict=True)]
    if len(sweeps) > 1:
        for number, sweep in enumerate(sweeps, 1):
            marks.append(Mark(sweep.start / rate_hz, f"sweep {number}", sweep.length / rate_hz))
    return marks
