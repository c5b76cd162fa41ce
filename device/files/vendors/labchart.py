"""Reads the text export of ADInstruments LabChart, saved with its block headers."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from eprig.device.files.options import ReadOptions
from eprig.device.files.recording import Channel, Recording
from eprig.device.files.tables import cells
from eprig.device.files.units import mv_per_unit
from eprig.device.files.vendors.blocks import (
    Block,
    GappedRecording,
    chosen,
    rate_of,
    timed_blocks,
    unlike,
)
from eprig.device.files.vendors.text_export import (
    NumberTable,
    TextExport,
    opening_text,
    quantity,
    unit_named,
)

_SIGNATURE = re.compile(r'Interval="?([\t;,])')
_KEY = re.compile(r'"?([A-Za-z]+)=')
# `#*` starts a comment on all channels, and `#3` one on the third.
_COMMENT = re.compile(r"(?:^|\s)#(?:\*|\d+)(?:\s|$)")
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "\u00b5s": 1e-6, "\u03bcs": 1e-6, "min": 60.0}

_Header = dict[str, list[str]]


class _LabChartBlock:
    """One block's header and rows. `first_row` shows which columns come before the channels."""

    def __init__(self, source: TextExport, header: _Header, separator: str, first_row: str) -> None:
        self._source = source
        self._header = header
        self.names = cells.trimmed(header.get("ChannelTitle", []))
        if not self.names:
            raise source.damaged("has a block without channel titles")
        interval = self._cell("Interval")
        step = source.positive("interval", interval)
        if (seconds := _SECONDS.get(quantity(interval)[1])) is None:
            raise source.damaged(f"gives {interval[:30]!r} as its interval")
        self.rate_hz = float(f"{1 / (step * seconds):.12g}")
        self.units = [self._unit(at) for at in range(len(self.names))]
        row = cells.trimmed(cells.split(first_row, separator))
        numbers = next((at for at, cell in enumerate(row) if _COMMENT.match(cell)), len(row))
        self._leading = min(max(numbers - len(self.names), 0), 2)  # a time, perhaps a date
        self._timed = bool(self._leading and cells.decimals_of(row[0]))
        self.table = NumberTable(
            source,
            separator,
            self._leading + len(self.names),
            noted=True,
            skipped=frozenset(range(self._timed, self._leading)),
        )

    def _cell(self, key: str, at: int = 0, absent: str = "") -> str:
        return next(iter(self._header.get(key, [])[at:]), absent)

    def _unit(self, at: int) -> str:
        """A channel's unit.

        `*` means that no conversion was set, which leaves the unit of the range.
        """
        name = self._cell("UnitName", at, absent="" if "UnitName" in self._header else "*")
        return unit_named(quantity(self._cell("Range", at))[1] if name == "*" else name)

    def stamp_s(self) -> float:
        return quantity(self._cell("ExcelDateTime"))[0] * cells.DAY_S

    def blocks(self, rate_hz: float, scales: list[float]) -> list[Block]:
        table = self.table.values()
        comments = {}
        for row, note in self.table.notes.items():
            if not _COMMENT.match(note):
                raise self._source.damaged(f"has {note[:30]!r} after a row's last channel")
            comments[row] = [text.strip() for text in _COMMENT.split(note)[1:]]
        values = table[:, self._leading :] * scales
        if not self._timed:
            return [Block(values, np.arange(len(values)), self.stamp_s(), comments)]
        first, *others = timed_blocks(self._source, values, table[:, 0], rate_hz, comments)
        offset_s = first.start_s if self._cell("TimeFormat") == "StartOfBlock" else 0.0
        return [
            replace(first, start_s=self.stamp_s() + offset_s),
            *(replace(each, start_s=math.nan) for each in others),
        ]

    def true_rate_hz(self) -> float:
        times_s = self.table.values()[:, 0]
        return rate_of(self._source, [times_s], self.rate_hz) if self._timed else self.rate_hz


def open_labchart(path: Path, head: bytes, options: ReadOptions) -> Recording | None:
    signature = _SIGNATURE.match(opening_text(head, options))
    if signature is None:
        return None
    source = TextExport(path, options)
    parts = chosen(source, _parts(source, signature[1]), "block")
    first = parts[0]
    rate_hz = first.true_rate_hz()
    blocks = []
    for number, part in enumerate(parts, 1):
        if (part.names, part.rate_hz) != (first.names, first.rate_hz):
            raise unlike(source, "block", number, "channels or rate")
        scales = [_ratio(*units) for units in zip(part.units, first.units, strict=True)]
        if any(map(math.isnan, scales)):
            raise unlike(source, "block", number, "units")
        blocks += part.blocks(rate_hz, scales)
    channels = [
        Channel(number, name or f"ch{number}", unit)
        for number, (name, unit) in enumerate(zip(first.names, first.units, strict=True), 1)
    ]
    return GappedRecording(source, "LabChart text", rate_hz, channels, blocks, apart=True)


def _ratio(unit: str, wanted: str) -> float:
    """The factor from one unit to another, or NaN.

    Turning a channel's range from 2 V to 500 mV changes the unit of its next block.
    """
    if unit == wanted:
        return 1.0
    return (mv_per_unit(unit) or math.nan) / (mv_per_unit(wanted) or math.nan)


def _parts(source: TextExport, separator: str) -> list[_LabChartBlock]:
    parts: list[_LabChartBlock] = []
    header: _Header = {}
    for number, line in source.lines():
        if key := _KEY.match(line):
            header[key[1]] = cells.split(line, separator)[1:]
            continue
        if header and number == source.unended_line:
            break
        if header or not parts:
            parts.append(_LabChartBlock(source, header, separator, line))
            header = {}
        parts[-1].table.add(number, line)
    if header:
        source.warn("it is cut short at the start of its last block.")
    return parts
