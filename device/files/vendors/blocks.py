"""Lays a vendor's blocks of rows along one clock, with gaps between them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from eprig.device.files.recording import UNKNOWN_UNIT, Channel, Mark, Recording
from eprig.device.files.slow_channels import slow_channel_warnings
from eprig.device.files.tables.time_column import fit_clock
from eprig.device.files.vendors.text_export import TextExport
from eprig.hal.errors import InputError

# Blocks recorded days apart would otherwise make a small file endless to analyse.
_LONGEST_PAUSE_SAMPLES = 10**8
_UNKNOWN_PAUSE_S = 1.0
_SLACK_S = 1e-9
_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Block:
    """Rows that were recorded in one go.

    `positions` are the rows' sample numbers, from 0. `start_s` is NaN if it is not known.
    """

    values: NDArray[np.float64]
    positions: NDArray[np.int64]
    start_s: float = math.nan
    comments: dict[int, list[str]] = field(default_factory=dict)  # by sample number


def unbroken(values: NDArray[np.float64]) -> Block:
    return Block(values, np.arange(len(values)))


def rate_of(
    source: TextExport, columns_s: Sequence[NDArray[np.float64]], stated_hz: float
) -> float:
    """The stated rate, unless the longest rising stretch of the times contradicts it."""
    times_s = np.concatenate(columns_s)
    if not (np.abs(times_s) < 1e12).all():
        raise source.damaged("has a row without a valid time")
    longest_s = max((times_s[rows] for rows in _rising(times_s)), key=len)
    if len(longest_s) < 3:
        return stated_hz
    stated, free = fit_clock(longest_s, stated_hz), fit_clock(longest_s)
    if free is None or free.rate_hz == stated_hz:
        return stated_hz
    # Gaps can explain any times that run slower than the stated rate, so it may need no more.
    if stated and stated.positions[-1] <= free.positions[-1]:
        misfits_s = [np.ptp(longest_s - each.positions / each.rate_hz) for each in (stated, free)]
        if misfits_s[0] <= 2 * misfits_s[1] + _SLACK_S:
            return stated_hz
    source.warn(
        f"its header implies {stated_hz:.7g} Hz, but its times run at {free.rate_hz:.7g} Hz, "
        "which is used."
    )
    return free.rate_hz


def positions_of(
    source: TextExport, times_s: NDArray[np.float64], rate_hz: float
) -> NDArray[np.int64]:
    if len(times_s) == 1:
        return np.zeros(1, np.int64)
    rising = (np.abs(times_s) < 1e12).all() and (np.diff(times_s) >= 0).all()
    clock = fit_clock(times_s, rate_hz) if rising else None
    if clock is None:
        raise InputError(
            f"The times in {source.name} do not advance in even steps.",
            "eprig reads evenly sampled signals. Record with a sample clock, or resample it.",
        )
    return clock.positions


def timed_blocks(
    source: TextExport,
    values: NDArray[np.float64],
    times_s: NDArray[np.float64],
    rate_hz: float,
    comments: dict[int, list[str]],
) -> list[Block]:
    """Splits rows into blocks wherever their times start again. `comments` is by row."""
    blocks, commented = [], np.array(sorted(comments), np.int64)
    for rows in _rising(times_s):
        positions = positions_of(source, times_s[rows], rate_hz)
        inside = commented[slice(*np.searchsorted(commented, [rows.start, rows.stop]))]
        placed = {int(positions[row - rows.start]): comments[row] for row in inside}
        blocks.append(Block(values[rows], positions, float(times_s[rows.start]), placed))
    return blocks


def _rising(times_s: NDArray[np.float64]) -> list[slice]:
    edges = [0, *(np.flatnonzero(np.diff(times_s) < 0) + 1), len(times_s)]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def chosen(source: TextExport, parts: list[_Item], word: str) -> list[_Item]:
    """All of a file's blocks, or the one that --variable numbers."""
    if not parts:
        raise source.damaged("holds no samples")
    wanted = source.options.variable
    if wanted is None:
        return parts
    if wanted not in map(str, range(1, len(parts) + 1)):
        raise InputError(
            f"{source.name} has no {word} {wanted!r}.",
            f"Give --variable a number from 1 to {len(parts)}.",
        )
    return [parts[int(wanted) - 1]]


def unlike(source: TextExport, word: str, number: int, what: str) -> InputError:
    return InputError(
        f"In {source.name}, {word} {number} differs from the first in its {what}.",
        f"Read one {word} at a time, as with --variable {number}.",
    )


class GappedRecording(Recording):
    """Blocks laid out in time and held in memory, where gaps take no room.

    With `apart`, no two blocks may touch.
    """

    def __init__(
        self,
        source: TextExport,
        format: str,
        rate_hz: float,
        channels: Sequence[Channel],
        blocks: Sequence[Block],
        *,
        apart: bool = False,
    ) -> None:
        if not all(len(block.values) for block in blocks):
            raise source.damaged("holds no samples")
        options = source.options
        options.refuse(source.name, "time_unit", "channels_in")
        unknown = np.array([each.unit == UNKNOWN_UNIT for each in channels])
        if not unknown.any():
            options.refuse(source.name, "unit", "scale")
        self._scales = np.where(unknown, options.scale or 1.0, 1.0)
        channels = [
            replace(each, unit=options.unit) if options.unit and lacks else each
            for each, lacks in zip(channels, unknown, strict=True)
        ]
        firsts = _first_samples(source, blocks, rate_hz, apart)
        placed = list(zip(firsts, blocks, strict=True))
        marks = [
            Mark((first + sample) / rate_hz, text)
            for first, block in placed
            for sample, texts in block.comments.items()
            for text in texts
        ]
        samples = firsts[-1] + int(blocks[-1].positions[-1]) + 1
        super().__init__(source.path, rate_hz, samples, channels, format=format, marks=marks)
        self._positions = np.concatenate([first + block.positions for first, block in placed])
        self._values = (
            np.concatenate([b.values for b in blocks]) if blocks[1:] else blocks[0].values
        )
        if len(jumps := np.flatnonzero(np.diff(self._positions) > 1)):
            gaps = "gaps" if len(jumps) > 1 else "gap"
            source.warn(
                f"it has {len(jumps):,} {gaps}, "
                f"{(samples - len(self._positions)) / rate_hz:g} s in all, "
                f"starting at {(jumps[0] + 1) / rate_hz:g} s."
            )
        self.warnings += source.warnings
        self.warnings += slow_channel_warnings(source.name, self.channels, rate_hz)

    def _read(self, columns: list[int], start: int, stop: int) -> NDArray[np.float64]:
        rows = slice(*np.searchsorted(self._positions, [start, stop]))
        values = np.full((stop - start, len(columns)), np.nan)
        values[self._positions[rows] - start] = self._values[rows, columns] * self._scales[columns]
        return values


def _first_samples(
    source: TextExport, blocks: Sequence[Block], rate_hz: float, apart: bool
) -> list[int]:
    firsts = [0]
    origin, origin_s = 0, blocks[0].start_s  # counted from, so that rounding does not add up
    for before, block in pairwise(blocks):
        end = firsts[-1] + int(before.positions[-1]) + 1
        pause = origin + (block.start_s - origin_s) * rate_hz - end
        if -0.5 < pause < _LONGEST_PAUSE_SAMPLES:
            firsts.append(end + max(round(pause), apart))
            continue
        source.warn(
            "the time between some of its blocks is unknown or very long, and is read as a gap of "
            f"{_UNKNOWN_PAUSE_S:g} s. Do not measure times across it."
        )
        firsts.append(end + math.ceil(_UNKNOWN_PAUSE_S * rate_hz))
        origin, origin_s = firsts[-1], block.start_s
    return firsts
