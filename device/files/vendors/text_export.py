"""What the vendors' text formats share: numbered lines, rows of numbers and header values."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eprig.device.files.limits import check_loadable, check_size
from eprig.device.files.options import ReadOptions
from eprig.device.files.recording import UNKNOWN_UNIT
from eprig.device.files.tables import cells
from eprig.device.files.units import usual_spelling
from eprig.device.text.text_file import TextFile, head_text
from eprig.hal.errors import InputError

EXPORT_AGAIN = "Copy or export it again."
# Around a line's content, after a spreadsheet has saved it.
PADDING = ' \t;,"'
_ROWS_AT_ONCE = 8192
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")


def opening_text(head: bytes, options: ReadOptions) -> str:
    """The start of a file from its first word on. Empty if it is not text."""
    return (head_text(head, options.encoding) or "").lstrip(PADDING + "\n")


def separator_in(line: str, otherwise: str = ",") -> str:
    return next((each for each in "\t;" if each in line.strip()), otherwise)


def unit_named(label: str) -> str:
    return usual_spelling(label) or UNKNOWN_UNIT


def quantity(text: str) -> tuple[float, str]:
    """The number that a text such as `.5Hz` starts with, or NaN, and what follows it."""
    match = _QUANTITY.fullmatch(text)
    return (float(match[1].replace(",", ".")), match[2]) if match else (math.nan, "")


class TextExport:
    """One text file from a vendor's program, and what is found amiss in it."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        check_loadable(path.name, path.stat().st_size)
        self.path = path
        self.name = path.name
        self.options = options
        self.unended_line: int | None = None
        self._text = TextFile(path, options.encoding)
        self._remarks: dict[str, None] = {}

    @property
    def warnings(self) -> list[str]:
        return self._text.warnings + [f"{self.name}: {each}" for each in self._remarks]

    def warn(self, remark: str) -> None:
        self._remarks[remark] = None

    def lines(self) -> Iterator[tuple[int, str]]:
        """Yields the lines that are not blank, with their numbers."""
        number = 0
        for block in self._text.blocks():
            lines = block.removesuffix("\n").split("\n")
            if not block.endswith("\n"):
                self.unended_line = number + len(lines)
            for line in lines:
                number += 1
                if line.strip(PADDING):
                    yield number, line

    def damaged(self, fault: str) -> InputError:
        return InputError(f"{self.name} {fault}: it is cut short or damaged.", EXPORT_AGAIN)

    def positive(self, what: str, text: str | None) -> float:
        """Reads a count, a rate or a step from a header, which must be above 0."""
        value = quantity(text or "")[0]
        if not 1e-12 < value < 1e15:
            raise self.damaged(f"gives {text[:30]!r} as its {what}" if text else f"has no {what}")
        return value

    def check_channels(self, claimed: float, named: int) -> None:
        if claimed != named:
            raise self.damaged(f"claims {claimed:.0f} channels and describes {named}")

    def check_samples(self, claimed: float, held: int) -> None:
        if held < claimed:
            self.warn(f"it is cut short: it holds {held:,} of the {claimed:,.0f} samples stated.")
        elif held > claimed:
            self.warn(f"it holds {held:,} samples, more than the {claimed:,.0f} stated.")


class NumberTable:
    """Rows of `width` numbers. Text that follows them is allowed only with `noted`.

    With `ragged`, a row may leave out blank cells at its end. Cells in the columns `skipped` are
    not read. These programs never group thousands, so either mark is decimal.
    """

    def __init__(
        self,
        source: TextExport,
        separator: str,
        width: int,
        *,
        noted: bool = False,
        ragged: bool = False,
        skipped: frozenset[int] = frozenset(),
    ) -> None:
        check_size(source.name, channels=width)
        self.notes: dict[int, str] = {}  # by row
        self._source = source
        self._separator = separator
        self._width = width
        self._noted = noted
        self._ragged = ragged
        self._skipped = skipped
        self._waiting: list[tuple[int, str]] = []
        self._parts = [np.empty((0, width))]
        self._rows = 0

    def add(self, number: int, line: str) -> None:
        if number == self._source.unended_line and not self._is_whole(number, line):
            return
        self._waiting.append((number, line))
        if len(self._waiting) == _ROWS_AT_ONCE:
            self._convert()

    def values(self) -> NDArray[np.float64]:
        """The numbers as (rows, width), with NaN for blank cells. This completes `notes`."""
        self._convert()
        self._parts = [np.concatenate(self._parts)]
        return self._parts[0]

    def _is_whole(self, number: int, line: str) -> bool:
        row = cells.split(line, self._separator)
        try:
            whole = len(row) >= self._width and row[self._width - 1] not in ("", "-", ".")
            self._numbers(number, row)
        except InputError:
            whole = False
        if not whole:
            self._source.warn(f"its last line, {number}, is cut short and left out.")
        else:
            self._source.warn(f"its last line, {number}, has no ending, so it may be cut short.")
        return whole

    def _convert(self) -> None:
        if not self._waiting:
            return
        part = self._at_once()
        if part is None:
            rows = []
            for at, (number, line) in enumerate(self._waiting, self._rows):
                row = cells.split(line, self._separator)
                rows.append(self._numbers(number, row))
                if note := " ".join(row[self._width :]).strip():
                    self.notes[at] = note
            part = np.array(rows)
        part[np.isinf(part)] = np.nan
        self._parts.append(part)
        self._rows += len(part)
        self._waiting = []

    def _at_once(self) -> NDArray[np.float64] | None:
        """Parses the rows in one quick pass. None unless every row is plain."""
        if self._source.options.decimal:
            return None
        lines = [line for _, line in self._waiting]
        if self._separator != ",":
            lines = [line.replace(",", ".") for line in lines]
        try:
            part = np.loadtxt(
                lines,
                delimiter=self._separator.strip(" ") or None,
                comments=None,
                converters=dict.fromkeys(self._skipped, lambda _: math.nan) or None,
                ndmin=2,
            )
        except (ValueError, IndexError):
            return None
        return part if part.shape == (len(lines), self._width) else None

    def _numbers(self, number: int, row: list[str]) -> list[float]:
        where = f"Line {number} of {self._source.name}"
        too_few = len(row) < self._width and not self._ragged
        if too_few or (any(row[self._width :]) and not self._noted):
            raise InputError(
                f"{where} has {len(row)} cells, but its header calls for {self._width}.",
                EXPORT_AGAIN,
            )
        decimal = self._source.options.decimal
        values = [math.nan] * self._width
        for at, cell in enumerate(row[: self._width]):
            try:
                if at not in self._skipped:
                    plain = cell if decimal else cell.replace(",", ".")
                    values[at] = cells.number(plain, decimal or ".")
            except ValueError:
                raise InputError(
                    f"{where} holds {cell[:30]!r}, which is not a number.",
                    "Leave out --decimal." if decimal else EXPORT_AGAIN,
                ) from None
        return values
