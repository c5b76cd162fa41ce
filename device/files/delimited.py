"""Reads CSV: a row of names, then a row for each sample."""

import codecs
import csv
import math
import re
from array import array
from collections.abc import Iterable
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eprig.device.files.options import ReadOptions
from eprig.device.files.recording import Channel, Recording
from eprig.device.files.time_column import Clock, fit_clock
from eprig.hal.errors import InputError

_TIME_NAME = re.compile(r"(?:time|timestamp|t)(?:[ _]*[(\[]?(s|sec|ms)[)\]]?)?", re.IGNORECASE)
_NAME_AND_UNIT = re.compile(r"(.+?) *[(\[]([muµμ]?V|mmHg)[)\]]")
_DEFAULT_UNIT = "mV"
_MOST_GAP_SAMPLES = 20_000_000
_RETIME = "Correct the times, or remove that column and give --rate-hz."


class DelimitedRecording(Recording):
    def __init__(
        self, path: Path, names: list[str], values: NDArray[np.float64], clock: Clock
    ) -> None:
        channels = [_channel(number, name) for number, name in enumerate(names, 1)]
        super().__init__(path, clock.rate_hz, int(clock.positions[-1]) + 1, channels)
        self._values = values
        self._positions = clock.positions

    def _read(self, columns: list[int], start: int, stop: int) -> NDArray[np.float64]:
        rows = slice(*np.searchsorted(self._positions, [start, stop]))
        values = np.full((stop - start, len(columns)), np.nan)
        values[self._positions[rows] - start] = self._values[rows, columns]
        return values


def open_delimited(path: Path, head: bytes, options: ReadOptions) -> Recording | None:
    rate_hz = options.rate_hz
    encoding = _text_encoding(path) if path.is_file() else None
    if encoding is None:
        return None
    try:
        with path.open(encoding=encoding, newline="") as lines:
            names, table = _read_table(lines, path.name)
    except (UnicodeError, csv.Error) as error:
        raise InputError(f"{path.name} is not readable text.", "Save it as UTF-8 CSV.") from error

    time_column = next((n for n, name in enumerate(names) if _TIME_NAME.fullmatch(name)), None)
    times_s = None
    if time_column is not None:
        times_s = _seconds(names.pop(time_column), table[:, time_column])
        table = np.delete(table, time_column, axis=1)
    if not names:
        raise InputError(f"{path.name} holds only times.", "Add a column for each channel.")
    if times_s is not None:
        clock = _clock_from(times_s, rate_hz, path.name)
    elif rate_hz is not None:
        clock = Clock(rate_hz, np.arange(len(table)), coarse=False)
    else:
        raise InputError(
            f"{path.name} has no time_s or time_ms column, so its rate is unknown.",
            "Give the rate with --rate-hz, or name the time column with its unit.",
        )
    recording = DelimitedRecording(path, names, table, clock)
    recording.warnings += [f"{path.name}: {text}" for text in _remarks(table, times_s, clock)]
    if time_column is not None and times_s is None:
        recording.warnings.append(f"{path.name}: its time column has no unit, and is ignored.")
    return recording


def _text_encoding(path: Path) -> str | None:
    with path.open("rb") as file:
        opening = file.read(4096)
    if opening.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    return None if b"\0" in opening else "utf-8-sig"


def _read_table(lines: Iterable[str], file_name: str) -> tuple[list[str], NDArray[np.float64]]:
    lines = iter(lines)
    first_line, heading = next(
        ((number, line) for number, line in enumerate(lines) if line.strip(",; \t\r\n")), (0, "")
    )
    rows = csv.reader(chain([heading], lines), delimiter=max(",;\t", key=heading.count))
    names = [name.strip() for name in next(rows)]
    while names and not names[-1]:
        names.pop()
    if not all(names) or (names and all(_is_number(name) for name in names)):
        raise InputError(
            f"The first row of {file_name} does not name every column.",
            "Start the file with a row such as time_s,near,far.",
        )
    cells = array("d")
    for row in rows:
        # With one column, a blank line may be a lost sample, and skipping it would shift time.
        if len(names) == 1 or "".join(row).strip():
            try:
                cells.extend(_numbers(row or [""], len(names)))
            except ValueError as error:
                if len(names) == 1 and not cells:
                    raise InputError(
                        f"{file_name} is not a table with commas, semicolons or tabs between "
                        f"its columns: line {first_line + rows.line_num} {error}.",
                        "eprig reads WFDB and CSV. Export it as CSV, with a row of names first.",
                    ) from None
                raise InputError(
                    f"Line {first_line + rows.line_num} of {file_name} {error}.",
                    "Each row needs a number (with a decimal point) or a blank for each column.",
                ) from None
    while len(names) == 1 and cells and math.isnan(cells[-1]):
        cells.pop()
    if not cells:
        raise InputError(f"{file_name} holds no samples.", "Check that it was saved in full.")
    table = np.frombuffer(cells).reshape(-1, len(names))
    table[np.isinf(table)] = np.nan
    return names, table


def _numbers(row: list[str], width: int) -> list[float]:
    if len(row) != width:
        if len(row) < width or "".join(row[width:]).strip():
            raise ValueError(f"has {len(row)} cells, but {width} columns are named")
        row = row[:width]
    try:
        return [float(cell) if cell.strip() else math.nan for cell in row]
    except ValueError:
        culprit = next(cell for cell in row if cell.strip() and not _is_number(cell))
        raise ValueError(f"holds {culprit[:30]!r}, which is not a number") from None


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _channel(number: int, heading: str) -> Channel:
    match = _NAME_AND_UNIT.fullmatch(heading)
    name, unit = match.groups() if match else (heading, _DEFAULT_UNIT)
    return Channel(number, name, unit)


def _seconds(heading: str, times: NDArray[np.float64]) -> NDArray[np.float64] | None:
    match = _TIME_NAME.fullmatch(heading)
    if match is None or match[1] is None:
        return None
    return times / 1000 if match[1].lower() == "ms" else times


def _clock_from(times_s: NDArray[np.float64], rate_hz: float | None, file_name: str) -> Clock:
    if not (usable := np.abs(times_s) < 1e12).all():
        raise InputError(f"Sample {usable.argmin() + 1} of {file_name} has no valid time.", _RETIME)
    if (falls := np.diff(times_s) < 0).any():
        raise InputError(
            f"Time runs backwards after {times_s[falls.argmax()]:g} s in {file_name}.", _RETIME
        )
    # Times that contradict the given rate are fitted alone, so the refusal can name their rate.
    clock = fit_clock(times_s, rate_hz) or fit_clock(times_s)
    if clock is None:
        raise InputError(f"The times in {file_name} do not advance in even steps.", _RETIME)
    if clock.positions[-1] - len(times_s) > _MOST_GAP_SAMPLES:
        raise InputError(
            f"The jumps in time in {file_name} skip over {_MOST_GAP_SAMPLES:,} samples.",
            "Split the file at the jumps.",
        )
    return clock


def _remarks(
    table: NDArray[np.float64], times_s: NDArray[np.float64] | None, clock: Clock
) -> Iterable[str]:
    if times_s is not None and abs(times_s[0]) * clock.rate_hz > 0.5:
        yield f"its first row is at {times_s[0]:g} s, but eprig counts time from that row."
    if clock.coarse:
        yield (
            "its times are rounded to about one sample, "
            f"and are read as even steps at {clock.rate_hz:.10g} Hz."
        )
    if lost := int(clock.positions[-1]) + 1 - len(table):
        jumps = np.flatnonzero(np.diff(clock.positions) > 1)
        yield (
            f"{lost} samples are missing where time jumps, first at "
            f"{(jumps[0] + 1) / clock.rate_hz:g} s. They are read as gaps."
        )
    if blanks := np.count_nonzero(np.isnan(table)):
        yield f"cells with no value ({blanks} of them) are read as gaps."
