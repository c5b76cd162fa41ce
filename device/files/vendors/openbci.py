"""Reads the text files of the OpenBCI GUI: with column names from version 5, and without before."""

import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eprig.device.files.options import ReadOptions
from eprig.device.files.recording import Channel, Recording
from eprig.device.files.tables import cells
from eprig.device.files.vendors.blocks import Block, GappedRecording
from eprig.device.files.vendors.text_export import (
    PADDING,
    NumberTable,
    TextExport,
    opening_text,
    separator_in,
)

_COUNTER_CYCLE = 256
_GANGLION_CHANNELS = 4
_ACCELEROMETER_COLUMNS = 3
# Under some locales the GUI writes `0, 61379,36, 49492,89`.
_COMMAS_FOR_BOTH = re.compile(r"\d+(,0)?, -?\d+,\d+, ")
_DECIMAL_COMMA = re.compile(r"((?:^| )-?\d{1,10}),(?=\d)")


def open_openbci_text(path: Path, head: bytes, options: ReadOptions) -> Recording | None:
    if not opening_text(head, options).startswith("%OpenBCI Raw E"):
        return None
    options.refuse(path.name, "variable")
    source = TextExport(path, options)
    lines = source.lines()
    stated, headings, (number, line) = _header(source, lines)
    rate_hz = source.positive("sample rate", stated.get("sample rate"))
    rows = chain([(number, line)], lines)
    if _COMMAS_FOR_BOTH.match(line):
        line = _DECIMAL_COMMA.sub(r"\1.", line)
        rows = chain((at, _DECIMAL_COMMA.sub(r"\1.", each)) for at, each in rows)
    separator = separator_in(line)
    headings = headings or _headings(source, stated, cells.trimmed(cells.split(line, separator)))
    signals = [at for at, name in enumerate(headings) if name.startswith("EXG Channel")]
    if not signals:
        raise source.damaged("has no EXG channels")
    others = {
        name: at for at, name in enumerate(headings) if name in ("Timestamp", "Marker Channel")
    }
    skipped = frozenset(range(1, len(headings))) - {*signals, *others.values()}
    table = NumberTable(source, separator, len(headings), skipped=skipped)
    for row in rows:
        table.add(*row)
    values = table.values()
    if not len(values):
        raise source.damaged("holds no samples")
    steps, cycle = _steps(source, values[:, 0], len(signals))
    if "Timestamp" in others:
        _add_pauses(steps, values[:, others["Timestamp"]], rate_hz, cycle)
    positions = np.concatenate([[0], np.cumsum(steps)])
    comments = {}
    if "Marker Channel" in others:
        markers = np.nan_to_num(values[:, others["Marker Channel"]])
        comments = {int(positions[at]): [f"{markers[at]:g}"] for at in np.flatnonzero(markers)}
    channels = [Channel(number, headings[at], "uV") for number, at in enumerate(signals, 1)]
    block = Block(values[:, signals], positions, comments=comments)
    return GappedRecording(source, "OpenBCI text", rate_hz, channels, [block])


def _header(
    source: TextExport, lines: Iterator[tuple[int, str]]
) -> tuple[dict[str, str], list[str], tuple[int, str]]:
    """Reads the header: what it states, any names of columns, and the row that follows it."""
    stated: dict[str, str] = {}
    headings: list[str] = []
    for number, line in lines:
        text = line.strip(PADDING)
        if text.startswith("%"):
            key, _, value = text[1:].partition("=")
            stated[key.strip().lower()] = value.strip()
        elif text.startswith("Sample Index"):
            headings = cells.trimmed(cells.split(line, separator_in(line)))
        else:
            return stated, headings, (number, line)
    raise source.damaged("holds no samples")


def _headings(source: TextExport, stated: dict[str, str], first_row: list[str]) -> list[str]:
    """Names the older layout's columns as the newer layout does."""
    clock_at = next((at for at, cell in enumerate(first_row) if ":" in cell), len(first_row))
    if "number of channels" in stated:
        count = int(source.positive("number of channels", stated["number of channels"]))
    elif (count := clock_at - 1 - _ACCELEROMETER_COLUMNS) not in (4, 8, 16):
        raise source.damaged("has no number of channels")
    if count >= clock_at:
        raise source.damaged(f"claims {count} channels and holds fewer")
    headings = ["Sample Index", *(f"EXG Channel {at}" for at in range(count))]
    headings += [""] * (len(first_row) - len(headings))
    if clock_at == len(first_row) - 2:
        headings[-1] = "Timestamp"
    return headings


def _steps(
    source: TextExport, counter: NDArray[np.float64], channels: int
) -> tuple[NDArray[np.int64], int]:
    """The samples from each row to the next, and the samples in one turn of the counter."""
    if not ((counter >= 0) & (counter < 2**31)).all():
        raise source.damaged("has a row without a valid sample index")
    steps = np.mod(np.diff(counter), _COUNTER_CYCLE).astype(np.int64)
    # With a Daisy board, one sample takes two packets.
    stride = 2 if channels == 16 and not (steps % 2).any() else 1
    steps //= stride
    # A Ganglion counts in ways that differ with its firmware and the GUI.
    if channels == _GANGLION_CHANNELS or 2 * np.count_nonzero(steps == 1) < len(steps):
        source.warn("its sample index is not a Cyton's, so short losses of packets go unnoticed.")
        return np.ones_like(steps), _COUNTER_CYCLE
    if repeats := np.count_nonzero(steps == 0):
        source.warn(f"{repeats:,} of its rows repeat the sample index of the row before.")
    return np.maximum(steps, 1), _COUNTER_CYCLE // stride


def _add_pauses(
    steps: NDArray[np.int64], stamps: NDArray[np.float64], rate_hz: float, cycle: int
) -> None:
    """Adds long losses to `steps`.

    The counter cannot show whole turns lost, but the PC's clock can.

    A busy PC stamps rows late and then catches up, so only a delay that lasts is a loss.
    """
    if not (np.abs(stamps) < 1e14).all():
        return
    stamps_s = stamps / 1000 if stamps[0] > 1e11 else stamps  # since 1970, in ms or in s
    late = (stamps_s - stamps_s[0]) * rate_hz - np.concatenate([[0], np.cumsum(steps)])
    reach, since = 8 * cycle, 0
    for row in np.flatnonzero(np.diff(late) > cycle / 2) + 1:
        lasting = late[row : row + reach].min() - late[max(since, row - reach) : row].min()
        if 0 < (turns := round(lasting / cycle)) < 2**32:
            steps[row - 1] += turns * cycle
            since = int(row)
