"""Writes a command's tables and pictures: whole or not at all, and over nothing unless told to."""

import os
from pathlib import Path

from eprig.hal.errors import InputError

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
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        require_free(path, overwrite)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
