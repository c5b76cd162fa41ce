"""File writes that survive a kill, a power cut or a full disk."""

import os
from collections.abc import Iterable
from contextlib import suppress
from io import FileIO
from pathlib import Path


def append_whole(file: FileIO, end: int, content: bytes) -> None:
    """Writes `content` at `end`, or raises and takes back the part that fitted."""
    try:
        file.seek(end)
        remaining = memoryview(content)
        while remaining:
            remaining = remaining[os.write(file.fileno(), remaining) :]
    except OSError:
        with suppress(OSError):
            file.truncate(end)
        raise


def append_lines(path: Path, lines: Iterable[str]) -> None:
    """Appends and syncs. A torn last line is closed first, so that it spoils only itself."""
    content = "".join(f"{line}\n" for line in lines).encode()
    with FileIO(path, "r+") as file:
        end = file.seek(0, os.SEEK_END)
        if end:
            file.seek(end - 1)
            if file.read(1) != b"\n":
                content = b"\n" + content
        append_whole(file, end, content)
        os.fsync(file.fileno())


def create_file(path: Path, text: str = "") -> None:
    """Makes a synced file, or none at all. Raises FileExistsError sooner than overwrite."""
    file = FileIO(path, "x")
    try:
        with file:
            append_whole(file, 0, text.encode())
            os.fsync(file.fileno())
    except OSError:
        path.unlink(missing_ok=True)
        raise


def replace_file(path: Path, text: str) -> None:
    """Readers see the old text or the new, whenever the writer dies."""
    draft = path.with_name(f".{path.name}.new")
    draft.unlink(missing_ok=True)
    create_file(draft, text)
    draft.replace(path)
    sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    """Makes the folder's list of files durable. Windows cannot open a folder to do so."""
    if os.name != "posix":
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
