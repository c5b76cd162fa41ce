"""Splits a LabVIEW measurement file into segments, and each segment into its channels."""

import math
import re
from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import NDArray

from eprig.device.files.tables import cells
from eprig.device.files.vendors.text_export import (
    PADDING,
    NumberTable,
    TextExport,
    quantity,
    unit_named,
)
from eprig.hal.errors import InputError

_SEPARATOR = re.compile(r'"?(?:Writer_Version|Reader_Version|Separator|X_Columns)"?([\t,;])')
_KEY = re.compile(r'"?(?:\*\*\*|(?!NaN|Inf)[A-Za-z])')
_ESCAPE = re.compile(r"\\([0-9A-F]{2})")
_DATE = re.compile(r"(\d{4})[/-](\d\d)[/-](\d\d)")

_Header = dict[str, list[str]]


@dataclass(frozen=True)
class LvmColumn:
    """One channel of a segment. `times_s` is None if no X column holds for this channel."""

    name: str
    unit: str
    step_s: float
    start_s: float
    values: NDArray[np.float64]
    times_s: NDArray[np.float64] | None

    def keeps_time_with(self, longer: "LvmColumn") -> bool:
        if self.times_s is None or longer.times_s is None:
            return self.start_s == longer.start_s
        return np.array_equal(self.times_s, longer.times_s[: len(self.times_s)])


@dataclass(frozen=True)
class Stamp:
    """A date and time, in two parts, as one float would lose the microseconds.

    It is NaN if the file gives none.
    """

    day: float = math.nan
    time_s: float = math.nan

    def __sub__(self, other: "Stamp") -> float:
        return (self.day - other.day) * cells.DAY_S + self.time_s - other.time_s


@dataclass(frozen=True)
class LvmSegment:
    """The channels under one header of an LVM file."""

    columns: list[LvmColumn]
    stamp: Stamp
    comments: dict[int, list[str]]  # by row

    @property
    def kind(self) -> list[tuple[str, str, float]]:
        return [(each.name, each.unit, each.step_s) for each in self.columns]


def read_segments(source: TextExport) -> list[LvmSegment]:
    header: _Header = {}
    tables: list[tuple[_Header, NumberTable]] = []
    separator, in_header, in_special = "", True, False
    for number, line in source.lines():
        if in_special or line.startswith("***Start_Special"):
            in_special = not line.startswith("***End_Special")
        elif not separator and (found := _SEPARATOR.match(line)) is None:
            continue
        elif _KEY.match(line):
            separator = separator or (found[1] if found else "")
            key, *values = cells.split(line.rstrip(PADDING[:-1]), separator)
            header[key], in_header = values, True
        elif "X_Value" in header:
            if in_header:
                width = 1 + len(_headings(header))
                skipped = frozenset([0] if header.get("X_Columns") == ["No"] else [])
                table = NumberTable(
                    source, separator, width, noted=True, ragged=True, skipped=skipped
                )
                tables.append((dict(header), table))
                in_header = False
            tables[-1][1].add(number, line)
        else:
            raise source.damaged(f"has no X_Value line above line {number}")
    if in_header and tables:
        source.warn("it is cut short at the start of its last segment.")
    return [_segment(source, *each) for each in tables]


def _headings(header: _Header) -> list[str]:
    """The headings of the columns of numbers, but for the first X column."""
    names = header["X_Value"]
    return names[:-1] if names[-1:] == ["Comment"] else names


def _segment(source: TextExport, header: _Header, table: NumberTable) -> LvmSegment:
    def stated(key: str, at: int) -> str:
        return next(iter(header.get(key, [])[at:]), "")

    rows, headings = table.values(), _headings(header)
    layout = stated("X_Columns", 0) or "One"
    if layout not in ("No", "One", "Multi"):
        raise source.damaged(f"gives {layout[:30]!r} as its X_Columns")
    places = range(0, len(headings), 2 if layout == "Multi" else 1)
    source.check_channels(source.positive("number of channels", stated("Channels", 0)), len(places))
    counts = [quantity(stated("Samples", at))[0] for at in places]
    written = int(max((count for count in counts if 0 < count < 1e15), default=0))
    _check_rows(source, len(rows), written)
    steps_s = [source.positive("Delta_X", stated("Delta_X", at)) for at in places]
    columns: list[LvmColumn] = []
    for at, count, step_s in zip(places, counts, steps_s, strict=True):
        name = _unescaped(headings[at]) or f"ch{len(columns) + 1}"
        if (dimension := stated("X_Dimension", at)) not in ("", "Time"):
            raise InputError(
                f"In {source.name}, {name} runs over {dimension[:30]!r}, not time.",
                "Save the signal itself, not its spectrum.",
            )
        kept = _own_rows(rows[:, at + 1], count, written)
        times_s = None
        if layout == "Multi" or (layout == "One" and step_s == steps_s[0]):
            times_s = rows[kept, at if layout == "Multi" else 0]
        start_s = quantity(stated("X0", at) or "0")[0]
        if times_s is not None and len(times_s):
            start_s = float(times_s[0])
        if not abs(start_s) < 1e12:
            raise source.damaged(f"has no valid time for the start of {name}")
        unit = unit_named(_unescaped(stated("Y_Unit_Label", at)))
        columns.append(LvmColumn(name, unit, step_s, start_s, rows[kept, at + 1], times_s))
    stamps = [_stamp(stated("Date", at), stated("Time", at)) for at in places]
    for column, stamp in zip(columns, stamps, strict=True):
        if len(column.values) and abs(stamp - stamps[0]) > column.step_s:
            source.warn(f"{column.name} is stamped with a start time of its own, which is ignored.")
    comments = {row: [_unescaped(note)] for row, note in table.notes.items()}
    return LvmSegment(columns, stamps[0], comments)


def _check_rows(source: TextExport, rows: int, written: int) -> None:
    if rows < written:
        source.check_samples(written, rows)
    elif written and rows % written:
        source.warn(
            f"it may be cut short: it was written {written:,} rows at a time, "
            f"and ends with {rows % written:,}."
        )


def _own_rows(values: NDArray[np.float64], count: float, written: int) -> NDArray[np.intp]:
    """The rows that hold a channel's values.

    Each write of `written` rows holds `count` values of a channel, and then blanks.
    """
    rows, blank = np.arange(len(values)), np.isnan(values)
    if 0 <= count < written and blank[padding := rows % written >= count].all():
        return rows[~padding]
    return rows


def _stamp(day_text: str, time_text: str) -> Stamp:
    try:
        year, month, day = map(int, _DATE.findall(day_text)[0])
        return Stamp(date(year, month, day).toordinal(), cells.clock_time_s(time_text))
    except (ValueError, IndexError):
        return Stamp()


def _unescaped(text: str) -> str:
    """Restores the characters that are escaped in a text.

    LabVIEW writes a separator or a line ending in a text as its code, such as \2C.
    """
    return " ".join(_ESCAPE.sub(lambda match: chr(int(match[1], 16)), text).split())
