"""Measures or saves the stretch between the cursors."""

import csv
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

from eprig.device.export.cells import inert
from eprig.hal.errors import EprigError, InputError
from eprig.tui.console.views.drawing.numbers import figure
from eprig.tui.console.views.sources.source import SourceChannel, ViewSource
from eprig.tui.console.views.state import CursorSpan

LONGEST_MEASURED_S = 120
ROWS_PER_WRITE = 4096


def measure(source: ViewSource, selection: CursorSpan, channels: Sequence[int]) -> dict[int, str]:
    """A line for each channel: peak to peak, then TED if there are stimuli and DF if not."""
    from eprig.device.measure.views.lesion import timing
    from eprig.tui.console.views.sources.signals import SourceSignals

    span = selection.start, selection.stop
    if selection.stop - selection.start > LONGEST_MEASURED_S * source.rate_hz:
        raise InputError(f"Up to {LONGEST_MEASURED_S} s can be measured here; save a longer one.")
    signals, lines = SourceSignals(source), {}
    for index in channels:
        channel = source.channels[index]
        lines[index] = _peak_to_peak(channel, source.values(*span, [index])[:, 0])
        if not channel.is_sync:
            lines[index] += f"  {timing(signals.select(span, [index]))}"
    return lines


def _peak_to_peak(channel: SourceChannel, values: np.ndarray) -> str:
    if not np.isfinite(values).all():
        return "no p-p: samples are missing"
    size = f"{figure(np.ptp(values))} {channel.unit}"
    clipped = values.min() <= channel.rails[0] or values.max() >= channel.rails[1]
    return f"p-p over {size}" if clipped else f"p-p {size}"


def save(source: ViewSource, selection: CursorSpan, channels: Sequence[int], folder: Path) -> Path:
    """Writes a new CSV file, whole or not at all."""
    if selection.stop - selection.start < 2:
        raise InputError("Move the cursors apart first.")
    stem = f"selection-{selection.start / source.rate_hz:.0f}s"
    if source.simulated:
        stem = f"simulated-{stem}"
    try:
        path = _claim(folder.absolute(), stem)
        part = path.with_name(f".{path.name}.{os.getpid()}.part")
        try:
            with part.open("w", encoding="utf-8", newline="") as file:
                _write(file, source, selection, channels)
                file.flush()
                os.fsync(file.fileno())
            part.replace(path)
        except BaseException:
            part.unlink(missing_ok=True)
            path.unlink()
            raise
    except OSError as error:
        raise EprigError(f"Cannot save in {folder}: {error.strerror}.") from error
    return path


def _claim(folder: Path, stem: str) -> Path:
    copy = 1
    while True:
        path = folder / (f"{stem}.csv" if copy == 1 else f"{stem}-{copy}.csv")
        try:
            path.touch(exist_ok=False)
        except FileExistsError:
            copy += 1
        else:
            return path


def _write(
    file: TextIO, source: ViewSource, selection: CursorSpan, channels: Sequence[int]
) -> None:
    names = [
        f"{source.channels[n].name} [{source.channels[n].unit or 'unknown'}]" for n in channels
    ]
    csv.writer(file, lineterminator="\n").writerow(["time_s", *map(inert, names)])
    for first in range(selection.start, selection.stop, ROWS_PER_WRITE):
        last = min(first + ROWS_PER_WRITE, selection.stop)
        times_s = np.arange(first, last) / source.rate_hz
        rows = np.column_stack([times_s, source.values(first, last, channels)])
        np.savetxt(file, rows, ["%.9f", *["%.8g"] * len(channels)], ",")
