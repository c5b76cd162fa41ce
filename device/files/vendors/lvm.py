"""Reads LabVIEW measurement files (.lvm)."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eprig.device.files.limits import check_loadable, check_size
from eprig.device.files.options import ReadOptions
from eprig.device.files.recording import Channel, Recording
from eprig.device.files.vendors.blocks import (
    Block,
    GappedRecording,
    chosen,
    positions_of,
    rate_of,
    timed_blocks,
    unlike,
)
from eprig.device.files.vendors.lvm_segments import LvmColumn, LvmSegment, read_segments
from eprig.device.files.vendors.text_export import TextExport, opening_text

# LabVIEW writes Delta_X with six decimals, unless it is small enough for an exponent.
_STEP_ROUNDING_S = 5e-7


def open_lvm(path: Path, head: bytes, options: ReadOptions) -> Recording | None:
    if not opening_text(head, options).startswith("LabVIEW Measurement"):
        return None
    source = TextExport(path, options)
    segments = chosen(source, read_segments(source), "segment")
    first = segments[0]
    for number, segment in enumerate(segments, 1):
        if segment.kind != first.kind:
            raise unlike(source, "segment", number, "channels, units or rates")
    filled = [
        at
        for at in range(len(first.columns))
        if any(len(segment.columns[at].values) for segment in segments)
    ]
    if not filled:
        raise source.damaged("holds no samples")
    fastest = min(filled, key=lambda at: first.columns[at].step_s)
    step_s = first.columns[fastest].step_s
    rate_hz = _rate_hz(source, [segment.columns[fastest] for segment in segments])
    check_size(source.name, channels=len(first.columns), rate_hz=rate_hz)
    channels = []
    for at, column in enumerate(first.columns):
        slower = at in filled and column.step_s != step_s
        channels.append(
            Channel(at + 1, column.name, column.unit, 1 / column.step_s if slower else None)
        )
        if at not in filled:
            source.warn(f"{column.name} holds no values.")
    segments = [each for each in segments if any(len(column.values) for column in each.columns)]
    parts = [_blocks(source, segment, step_s, rate_hz) for segment in segments]
    # X either runs on through the file, or starts anew at each segment's date and time.
    starts_s = [blocks[0].start_s for blocks in parts]
    if not (np.diff(starts_s) > 0).all():
        parts = [
            [
                replace(block, start_s=block.start_s + (segment.stamp - first.stamp))
                for block in part
            ]
            for segment, part in zip(segments, parts, strict=True)
        ]
    blocks = [block for part in parts for block in part]
    return GappedRecording(source, "LabVIEW LVM", rate_hz, channels, blocks)


def _rate_hz(source: TextExport, columns: list[LvmColumn]) -> float:
    step_s, given_hz = columns[0].step_s, source.options.rate_hz
    stated_hz = float(f"{1 / step_s:.12g}")
    if given_hz and abs(1 / given_hz - step_s) <= _STEP_ROUNDING_S:
        stated_hz = given_hz
    if times_s := [
        each.times_s for each in columns if each.times_s is not None and len(each.values)
    ]:
        return rate_of(source, times_s, stated_hz)
    if not given_hz and round(step_s, 6) == step_s < 0.01 and stated_hz != round(stated_hz):
        source.warn(
            f"its Delta_X of {step_s:g} s may be rounded, and {stated_hz:.7g} Hz wrong by up to "
            f"{_STEP_ROUNDING_S / step_s:.2%}. If you know the rate, give --rate-hz."
        )
    return stated_hz


def _blocks(source: TextExport, segment: LvmSegment, step_s: float, rate_hz: float) -> list[Block]:
    filled = [column for column in segment.columns if len(column.values)]
    longest = max(filled, key=lambda column: len(column.values))
    if not all(each.step_s == step_s and each.keeps_time_with(longest) for each in filled):
        return [_merged(source, segment, step_s, rate_hz)]
    rows = max(len(longest.values), max(segment.comments, default=0) + 1)
    values = np.full((rows, len(segment.columns)), np.nan)
    for at, column in enumerate(segment.columns):
        values[: len(column.values), at] = column.values
    if longest.times_s is None:
        return [Block(values, np.arange(rows), longest.start_s, segment.comments)]
    values = values[: len(longest.times_s)]
    return timed_blocks(source, values, longest.times_s, rate_hz, segment.comments)


def _merged(source: TextExport, segment: LvmSegment, step_s: float, rate_hz: float) -> Block:
    """Channels with times of their own, joined by straight lines, but never across a gap."""
    filled = {at: each for at, each in enumerate(segment.columns) if len(each.values)}
    start_s = min(column.start_s for column in filled.values())
    spans: dict[int, tuple[NDArray[np.float64], NDArray[np.float64]]] = {}
    for at, column in filled.items():
        own_hz = rate_hz if column.step_s == step_s else 1 / column.step_s
        own = np.arange(len(column.values))
        if column.times_s is not None:
            own = positions_of(source, column.times_s, own_hz)
        offset, length = (column.start_s - start_s) * rate_hz, rate_hz / own_hz
        spans[at] = (np.rint(offset + own * length), np.rint(offset + (own + 1) * length))
    samples = math.ceil(max(ends[-1] for _, ends in spans.values()))
    check_loadable(source.name, samples * (len(segment.columns) + 4) * 8)
    grid = np.arange(samples)
    values = np.full((samples, len(segment.columns)), np.nan)
    for at, (starts, ends) in spans.items():
        held = np.searchsorted(starts, grid, side="right") - 1
        inside = (held >= 0) & (grid < ends[held])
        known, held = filled[at].values, held[inside]
        joined = np.append(starts[1:] - ends[:-1] <= 0, False)
        rises = np.nan_to_num(np.diff(known, append=np.nan)) * joined
        share = (grid[inside] - starts[held]) / (ends - starts)[held]
        values[inside, at] = known[held] + share * rises[held]
    row_starts = max((starts for starts, _ in spans.values()), key=len)
    comments: dict[int, list[str]] = {}
    for row, texts in segment.comments.items():
        comments.setdefault(int(row_starts[min(row, len(row_starts) - 1)]), []).extend(texts)
    return Block(values, grid, start_s, comments)
