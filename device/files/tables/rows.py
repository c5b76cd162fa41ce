"""Turns the rows of a text table into numbers: by NumPy where it can, else cell by cell."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from eprig.device.files.tables import cells
from eprig.device.files.tables.layout import Holds, TableLayout
from eprig.hal.errors import InputError

_LARGEST_VALUE = 1e30  # meters write 9.9e37 for an overload
_SIGNAL_ROW = "If this is a recording, give each row a number or a blank for each column."


class RowReader:
    """Turns a table's lines into numbers.

    `timed` means that a column places each row, so that a blank row loses nothing.
    """

    def __init__(
        self, layout: TableLayout, file_name: str, decimal: str | None, *, timed: bool
    ) -> None:
        self.warnings: list[str] = []
        self._layout = layout
        self._file_name = file_name
        self._decimal = decimal
        self._timed = timed
        self._width = len(layout.columns)
        self._numeric = [
            at
            for at, column in enumerate(layout.columns)
            if column.holds not in (Holds.TEXT, Holds.NOTHING)
        ]
        self._special: dict[int | str, Callable[[str], float]] = {
            at: _SPECIAL[column.holds]
            for at, column in enumerate(layout.columns)
            if column.holds in _SPECIAL
        }
        # With one column, a blank line may be a lost sample, and skipping it would shift time.
        self._blank_line_is_gap = self._width == 1 and not layout.double_spaced

    def tables(self, blocks: Iterable[str]) -> Iterator[NDArray[np.float64]]:
        """Yields the numbers of each block of lines, as (rows, columns)."""
        first_line = 1
        for block in blocks:
            lines = block.removesuffix("\n").split("\n")
            above = max(0, self._layout.lines_above + 1 - first_line)
            start, first_line = first_line + above, first_line + len(lines)
            lines = lines[above:]
            if lines and not block.endswith("\n") and self._is_cut_short(lines[-1]):
                self.warnings.append(f"its last line, {first_line - 1}, is cut short and left out.")
                lines.pop()
            self._settle_decimal(lines, start)
            table = self._at_once(lines)
            table = self._cell_by_cell(lines, start) if table is None else table
            table[np.abs(table) > _LARGEST_VALUE] = np.nan
            yield table

    def _is_cut_short(self, line: str) -> bool:
        row = cells.split(line, self._layout.separator)
        return any(row) and not cells.is_comment(line) and len(row) <= max(self._numeric, default=0)

    def _settle_decimal(self, lines: list[str], start: int) -> None:
        if self._decimal:
            return
        separator, doubt, has_points = self._layout.separator, None, False
        for number, line in enumerate(lines, start):
            has_comma = "," in line and (separator != "," or '"' in line)
            if not ("." in line or has_comma) or cells.is_comment(line):
                continue
            row = cells.split(line, separator)
            row = [cell for at, cell in enumerate(row) if at not in self._special]
            if proven := cells.proven_decimal(row):
                self._decimal = proven
                doubt = self._column_of_the_other_mark(lines, start)
                break
            has_points = has_points or any("." in cell for cell in row)
            doubt = doubt or next(((number, c) for c in row if cells.doubtful(c, separator)), None)
        if doubt:
            raise InputError(
                f"Line {doubt[0]} of {self._file_name} holds {doubt[1]!r}, and nothing tells "
                "whether its mark is decimal or stands between thousands.",
                "Name the decimal mark with --decimal , or --decimal .",
            )
        if has_points and not self._decimal:
            self._decimal = "."

    def _column_of_the_other_mark(self, lines: list[str], start: int) -> tuple[int, str] | None:
        """Finds a column with the other decimal mark, and gives a line and a cell of it.

        A column pasted from another country's file would be read a thousand times too large.
        """
        other = "," if self._decimal == "." else "."
        rows = [cells.split(line, self._layout.separator) for line in lines[:50]]
        for column in zip(*(row for row in rows if len(row) >= self._width), strict=False):
            if all(other in cell and len(cells.decimals_of(cell)) == 2 for cell in column):
                return next(n for n, row in enumerate(rows, start) if column[0] in row), column[0]
        return None

    def _at_once(self, lines: list[str]) -> NDArray[np.float64] | None:
        separator = self._layout.separator
        if not self._blank_line_is_gap:
            lines = [line for line in lines if line]
        if not any(line.strip() for line in lines):
            return None
        if self._decimal == ",":
            if separator == "," or any("." in line for line in lines):
                return None
            lines = [line.replace(",", ".") for line in lines]
        if separator.strip(" ") and not self._special.keys() & {self._width - 1}:
            extra = lines[0].count(separator) + 1 - self._width
            if extra > 0:
                lines = [line.removesuffix(separator * extra) for line in lines]
        try:
            table = np.loadtxt(
                lines,
                delimiter=separator.strip(" ") or None,
                comments=None,
                quotechar='"',
                converters=self._special or None,
                ndmin=2,
            )
        except (ValueError, IndexError):
            return None
        return table if table.shape == (len(lines), self._width) else None

    def _cell_by_cell(self, lines: list[str], start: int) -> NDArray[np.float64]:
        plain = partial(cells.number, decimal=self._decimal or ".")
        readers = [self._special.get(at, plain) for at in range(self._width)]
        fewest, heading = max(self._numeric, default=0) + 1, self._layout.heading
        rows = []
        for number, line in enumerate(lines, start):
            if cells.is_comment(line) or not (line.strip(" ") or self._blank_line_is_gap):
                continue
            row = cells.split(line, self._layout.separator)
            if not any(row) or (heading and row[: len(heading[0])] == heading[0]):
                if not self._timed:
                    rows.append([math.nan] * self._width)
                continue
            if heading[1:] and row[: len(heading[1])] == heading[1]:
                continue
            where = f"Line {number} of {self._file_name}"
            if len(row) < fewest or any(row[self._width :]):
                raise InputError(
                    f"{where} has {len(row)} cells, but the table has {self._width} columns.",
                    _SIGNAL_ROW,
                )
            values = []
            for read, cell in zip(readers, row + [""] * (self._width - len(row)), strict=False):
                try:
                    values.append(read(cell))
                except ValueError:
                    raise self._not_a_number(where, cell, len(values)) from None
            rows.append(values)
        return np.array(rows, np.float64).reshape(-1, self._width)

    def _not_a_number(self, where: str, cell: str, column: int) -> InputError:
        holds, found = self._layout.columns[column].holds, f"{where} holds {cell[:30]!r}"
        if holds is Holds.NOTHING:
            return InputError(f"{found} in a column that has no name.", "Name it, or empty it.")
        if holds is Holds.CLOCK_TIME:
            return InputError(f"{found}, which is not a time.", "Write it like 12:30:05.250.")
        if cells.decimals_of(cell):
            return InputError(
                f"{found}, but the file's decimal mark is taken to be {self._decimal or '.'!r}.",
                "Use one decimal mark throughout, and name it with --decimal.",
            )
        return InputError(f"{found}, which is not a number.", _SIGNAL_ROW)


def _nothing(cell: str) -> float:
    if not cells.has_no_value(cell.strip()):
        raise ValueError(cell)
    return math.nan


_SPECIAL: dict[Holds, Callable[[str], float]] = {
    Holds.CLOCK_TIME: cells.clock_time_s,
    Holds.TEXT: lambda _: math.nan,
    Holds.NOTHING: _nothing,
}
