"""Writes a command's tables and pictures: whole or not at all, and over nothing unless told to."""

import csv
import io
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from eprig.hal.errors import InputError
from eprig.tui.output import plain

PICTURE_KINDS = ("png", "svg", "pdf")


def require_free(path: Path, overwrite: bool) -> None:
    """For before the work, so that none of it is wasted."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path} cannot be written.", "Name a file in a folder that exists.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists.", "Name a new file, or add `--overwrite`.")


def picture_kind(path: Path) -> str:
    if (kind := path.suffix.lower()[1:]) not in PICTURE_KINDS:
        raise InputError(f"{path} names no kind of picture.", "End it with .png, .svg or .pdf.")
    return kind


def save(path: Path, content: bytes, overwrite: bool) -> None:
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        draft.write_bytes(content)
        require_free(path, overwrite)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def as_csv(rows: Iterable[Mapping[str, object]]) -> str:
    """One row for each observation. An absent value is an empty cell."""
    table = [{key: _cell(value) for key, value in row.items()} for row in rows]
    text = io.StringIO()
    columns = list({key: None for row in table for key in row})
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    if columns:
        writer.writeheader()
    writer.writerows(table)
    return text.getvalue()


def _cell(value: object) -> object:
    if not isinstance(value, str):
        return value
    # A spreadsheet would run it.
    return f"'{plain(value)}" if value.lstrip().startswith(tuple("=+-@")) else plain(value)
