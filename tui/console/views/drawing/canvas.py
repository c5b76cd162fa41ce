"""A grid of characters and inks that views draw on. No terminal is involved."""

import textwrap
import unicodedata
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from rich.cells import cell_len

BRAILLE = 0x2800
DOT_BITS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])
TILE_COLUMNS = 16
SECOND_HALF = 0  # stands in the cell that a wide character spills into
TRACE_COLOURS = 6
HEAT_LEVELS = 6


class Ink(IntEnum):
    """The styles in which a cell can be drawn."""

    PLAIN = 0
    QUIET = 1
    STRONG = 2
    CHOSEN = 3
    MARK = 4
    FAULT = 5
    GOOD = 6
    STALE = 7
    CAUTION = 8
    TRACE = 9  # and the next TRACE_COLOURS - 1
    HEAT = TRACE + TRACE_COLOURS  # and the next HEAT_LEVELS - 1
    ON_HEAT = HEAT + HEAT_LEVELS  # likewise, for words on a coloured ground


def trace_ink(channel: int) -> int:
    return Ink.TRACE + channel % TRACE_COLOURS


class Box(NamedTuple):
    """A rectangle of cells."""

    x: int
    y: int
    width: int
    height: int

    def below(self, rows: int) -> "Box":
        return Box(self.x, self.y + rows, self.width, max(self.height - rows, 0))

    def columns(self, *shares: int) -> list["Box"]:
        """Splits the box into boxes side by side, with a margin after each."""
        edges = [self.width * sum(shares[:n]) // sum(shares) for n in range(len(shares) + 1)]
        spans = zip(edges, edges[1:], strict=False)  # noqa: RUF007
        return [Box(self.x + a, self.y, max(b - a - 1, 0), self.height) for a, b in spans]


class Canvas:
    """A grid of characters and their inks. Whatever falls outside it is left off."""

    def __init__(self, width: int, height: int) -> None:
        self.width, self.height = width, height
        self.characters = np.full((height, width), ord(" "), np.uint32)
        self.inks = np.zeros((height, width), np.uint8)

    def write(self, x: int, y: int, text: str, ink: int = Ink.PLAIN, most: int = 1000) -> int:
        """Writes at most `most` cells of any text, and returns the column after it."""
        room = min(most, self.width - x)
        if x < 0 or room < 1 or not 0 <= y < self.height:
            return x
        cells = _cells(text, x % TILE_COLUMNS, room)
        self.characters[y, x : x + len(cells)] = cells
        self.inks[y, x : x + len(cells)] = ink
        return x + len(cells)

    def line(self, box: Box, *parts: tuple[str, int]) -> int:
        """Writes along the top of a box."""
        x = box.x
        for text, ink in parts if box.height > 0 else ():
            x = self.write(x, box.y, text, ink, box.x + box.width - x)
        return x

    def paragraph(self, box: Box, text: str, ink: int = Ink.QUIET) -> int:
        """Wraps text into a box, and returns the rows used."""
        lines = textwrap.wrap(text, max(box.width, 1))
        if len(lines) > box.height > 0:
            lines[box.height - 1 :] = [" ".join(lines[box.height - 1 :])]
        for row, line in enumerate(lines):
            self.line(box.below(row), (line, ink))
        return min(len(lines), box.height)

    def paste(
        self, x: int, y: int, characters: NDArray[np.integer], inks: NDArray[np.integer]
    ) -> None:
        """Copies a grid onto the canvas. Its blanks leave what is beneath them."""
        area = np.s_[y : y + characters.shape[0], x : x + characters.shape[1]]
        rows, columns = self.characters[area].shape
        drawn = characters[:rows, :columns] != ord(" ")
        np.copyto(self.characters[area], characters[:rows, :columns], "unsafe", drawn)
        np.copyto(self.inks[area], inks[:rows, :columns], "unsafe", drawn)

    def make_ascii(self) -> None:
        self.characters = _ASCII[np.minimum(self.characters, len(_ASCII) - 1)]

    def text(self) -> str:
        return "\n".join(map(decode, self.characters))


def decode(cells: NDArray[np.uint32]) -> str:
    return cells.astype("<u4").tobytes().decode("utf-32-le").replace(chr(SECOND_HALF), "")


@lru_cache(maxsize=512)
def _cells(text: str, offset: int, room: int) -> NDArray[np.uint32]:
    cells: list[int] = []
    for character in unicodedata.normalize("NFC", text[: 4 * room]):
        width = cell_len(character)
        if not character.isprintable():
            cells.append(ord(" " if character.isspace() else "?"))
        elif width == 2:
            # Tiles are sent apart, so no character may lie across two.
            astride = (offset + len(cells) + 1) % TILE_COLUMNS == 0
            if astride:
                cells.append(ord(" "))
            cells += [ord(character), SECOND_HALF]
        elif width:
            cells.append(ord(character))
    if len(cells) > room:
        cut = room - 1 - (cells[room - 1] == SECOND_HALF)
        cells[cut:] = map(ord, "…".ljust(room - cut))
    return np.array(cells, np.uint32)


def _ascii_table() -> NDArray[np.uint32]:
    table = np.full(BRAILLE + 0x101, ord("?"), np.uint32)
    table[1:128] = np.arange(1, 128)
    table[SECOND_HALF] = ord(" ")
    for code in range(0xC0, 0x250):
        if (base := unicodedata.normalize("NFD", chr(code))[0]).isascii():
            table[code] = ord(base)
    for fancy, simple in zip("▼◆░─┴┃│┤└╌█●…·µμ°²×–←→↑↓", "v*#-+|:|+=#*~.uu 2x-<>^v", strict=True):
        table[ord(fancy)] = ord(simple)
    for bits in range(1, 256):
        rows = np.flatnonzero((bits & DOT_BITS).any(1))
        table[BRAILLE + bits] = ord(('"--_', "':,", "||", "|")[rows[-1] - rows[0]][rows[0]])
    return table


_ASCII = _ascii_table()
