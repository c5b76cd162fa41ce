"""The system calls through which everything stored reaches the disk."""

import os
from io import FileIO
from pathlib import Path


def write_all(descriptor: int, content: bytes) -> None:
    """Writes until all is written or the disk refuses. One call may take only a part."""
    remaining = memoryview(content)
    while remaining:
        remaining = remaining[os.write(descriptor, remaining) :]


def sync(descriptor: int) -> None:
    os.fsync(descriptor)


def create_file(path: Path, text: str = "") -> None:
    """Makes a synced file, or none at all. Raises FileExistsError sooner than overwrite."""
    file = FileIO(path, "x")
    try:
        with file:
            write_all(file.fileno(), text.encode())
            sync(file.fileno())
    except OSError:
        path.unlink(missing_ok=True)
        raise


def replace_file(path: Path, text: str) -> None:
    """Replaces a file so that readers see the old text or the new, whenever the writer dies."""
    draft = path.with_name(f".{path.name}.new")
    draft.unlink(missing_ok=True)
    create_file(draft, text)
    draft.replace(path)
    sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    """Makes the folder's list of files durable."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        sync(descriptor)
    finally:
        os.close(descriptor)
