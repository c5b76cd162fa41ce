"""Turns the bytes of a text file into text, however an editor or a spreadsheet saved it.

Every line ending becomes a line feed. Byte-order marks and a final Ctrl-Z are dropped, and
accents are joined to their letters, so that a name saved on macOS equals the same name typed.
"""

import codecs
import io
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from eprig.hal.errors import InputError

_HEAD_BYTES = 4096
_BLOCK_BYTES = 1 << 20
_LONGEST_LINE = 1 << 22
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_NOT_WESTERN = re.compile(r"[^\x00-\x7f\xa0]{3}|\ufffd")
_AS_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)
}


def head_text(head: bytes, encoding: str | None = None) -> str | None:
    """The start of a file as text, for telling its format. None if it is not text."""
    codec = _codec(head, encoding)
    if codec is None:
        return None
    errors = "surrogateescape" if codec == "utf-8" else "replace"
    text = codecs.getincrementaldecoder(codec)(errors).decode(head).translate(_AS_WINDOWS_1252)
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a\0")


class TextFile:
    """A text file, whatever its encoding and line endings.

    Can be read any number of times, in bounded memory. Holds no file open in between.

    Bytes that are not UTF-8 are read as Windows-1252 unless `encoding` names the code page. No file
    states its code page, so `guessed_line` is then the first line read that way.
    """

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        self.path = path
        self.guessed_line: int | None = None
        self._encoding = encoding

    @property
    def warnings(self) -> list[str]:
        """The warnings about what has been read so far."""
        if self.guessed_line is None:
            return []
        return [
            f"{self.path.name}: line {self.guessed_line} is not UTF-8, and is read as "
            "Windows-1252. If names or units look wrong, give --encoding (cp1250, cp932, ...)."
        ]

    def read(self) -> str:
        """Reads the whole text, so check its size first."""
        return "".join(self.blocks())

    def lines(self) -> Iterator[str]:
        """Yields the lines, without their endings."""
        for block in self.blocks():
            yield from block.removesuffix("\n").split("\n")

    def blocks(self) -> Iterator[str]:
        """Whole lines, about a megabyte at a time. Only the last may lack its line feed."""
        line, rest = 1, ""
        for piece in self._pieces():
            text = rest + piece
            end = text.rfind("\n") + 1
            block, rest = text[:end], text[end:]
            if len(rest) > _LONGEST_LINE:
                raise InputError(
                    f"Line {line} of {self.path.name} is over {_LONGEST_LINE:,} characters long.",
                    "Save it with one row for each sample.",
                )
            if block:
                yield self._repaired(block, line)
                line += block.count("\n")
        # A power cut can leave zero bytes at the end of a file.
        if rest := rest.rstrip("\x1a\0"):
            yield self._repaired(rest, line)

    def _pieces(self) -> Iterator[str]:
        with self.path.open("rb") as file:
            content = file.read(_BLOCK_BYTES)
            codec = _codec(content[:_HEAD_BYTES], self._encoding)
            if codec is None:
                raise InputError(f"{self.path.name} is not text.", "Save it as UTF-8 text.")
            errors = "surrogateescape" if codec == "utf-8" else "strict"
            decoder = io.IncrementalNewlineDecoder(
                codecs.getincrementaldecoder(codec)(errors), translate=True
            )
            try:
                while content:
                    yield decoder.decode(content)
                    content = file.read(_BLOCK_BYTES)
                yield decoder.decode(b"", final=True)
            except UnicodeError as error:
                raise InputError(
                    f"{self.path.name} is cut short, or is not {codec} text.",
                    "Save it as UTF-8.",
                ) from error

    def _repaired(self, block: str, line: int) -> str:
        if block.isascii():
            return block
        if found := _NOT_UTF8.search(block):
            self.guessed_line = self.guessed_line or line + block.count("\n", 0, found.start())
            block = block.translate(_AS_WINDOWS_1252)
        return unicodedata.normalize("NFC", block.replace("\ufeff", ""))


def read_settings_text(path: Path, what: str, most_bytes: int, comment: str | None = None) -> str:
    """All of a small file that has no option for its code page, and nowhere to warn.

    Western European text is read. Other scripts, which come out as runs of accents and symbols,
    are refused, except after the `comment` sign.
    """
    file, text = TextFile(path), ""
    try:
        for block in file.blocks():
            text += block
            if len(text) > most_bytes:
                raise InputError(f"{path} is larger than the limit of {most_bytes // 1024} kB.")
    except OSError as error:
        raise InputError(f"Cannot read the {what} {path}: {error.strerror}.") from error
    if first := file.guessed_line:
        for number, line in enumerate(text.split("\n")[first - 1 :], first):
            if _NOT_WESTERN.search(line.partition(comment)[0] if comment else line):
                raise InputError(
                    f"{path}:{number}: this is not UTF-8 text, and its code page is unknown.",
                    "Save it as UTF-8.",
                )
    return text


def _codec(head: bytes, encoding: str | None) -> str | None:
    """Picks a file's codec, or None if it is not text. A byte-order mark outranks `encoding`."""
    given = None if encoding is None else _known(encoding)
    if marked := next((codec for mark, codec in _MARKS if head.startswith(mark)), None):
        return marked
    if b"\0" not in (content := head.rstrip(b"\0")):
        controls = len(_CONTROL.findall(content.decode("latin-1")))
        if head.startswith(b"\0") or controls > min(8, len(content) // 20):
            return None
        return given if given and not given.startswith(("utf-16", "utf-32")) else "utf-8"
    for codec in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        text = head[: len(head) // 4 * 4].decode(codec, "replace")
        plain = sum(letter.isascii() for letter in text)
        if 2 * plain > len(text) and not _CONTROL.search(text):
            return codec
    return None


def _known(encoding: str) -> str:
    try:
        b"a".decode(encoding, "replace")
        return codecs.lookup(encoding).name
    except (LookupError, ValueError):
        raise InputError(
            f"There is no text encoding called {encoding!r}.",
            "Give one such as utf-8, cp1252, cp1250, cp932 or mac-roman.",
        ) from None
