"""Puts a set of files in place together: all of them whole, or none."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from eprig.device.files.wfdb.extensions import CRC_SUFFIX
from eprig.device.store.layout import MANIFEST_NAME
from eprig.hal.errors import InputError

_RECORD_SUFFIXES = (".hea", ".dat")
_MOST_HEADER_BYTES = 1 << 22


def source_files(path: Path) -> set[Path]:
    """A recording's file and, for a WFDB record, every file that its headers name."""
    found, headers = {path}, [path] if path.suffix.lower() == ".hea" else []
    if headers:
        found.add(path.with_suffix(".atr"))
    while headers:
        with headers.pop().open("rb") as file:
            lines = file.read(_MOST_HEADER_BYTES).decode(errors="replace").splitlines()
        for name in {line.split()[0] for line in lines if line.strip()}:
            for named in {path.parent / name, path.parent / f"{name}.hea"} - found:
                with suppress(OSError):
                    if named.is_file():
                        found.add(named)
                        headers += [named] * (named.suffix == ".hea")
    return found


def require_writable(targets: Sequence[Path], sources: Iterable[Path], overwrite: bool) -> None:
    """For before the work, so that none of it is wasted."""
    sources = [each for each in sources if each.exists()]
    if len({str(each).casefold() for each in targets}) < len(targets):
        raise InputError("Two recordings would get the same name.", "Export them one at a time.")
    for target in targets:
        if target.exists() and any(map(target.samefile, sources)):
            raise InputError(f"{target} is part of what is being exported.", "Name a new file.")
        if target.suffix in _RECORD_SUFFIXES and (
            (target.parent / MANIFEST_NAME).exists() or target.with_suffix(CRC_SUFFIX).exists()
        ):
            raise InputError(
                f"{target} would stand among an experiment's own records.", "Name another folder."
            )
    for target in targets:
        if target.exists() and not target.is_file():
            raise InputError(f"{target} is not an ordinary file.", "Name a new file.")
        if os.path.lexists(target) and not overwrite:
            raise InputError(f"{target} exists.", "Name a new file, or add `--overwrite`.")


@contextmanager
def drafts_for(folder: Path, overwrite: bool) -> Iterator[Path]:
    """Gives a hidden folder to write in. If all goes well its files move to `folder`."""
    with ExitStack() as undo:
        if not folder.is_dir():
            folder.mkdir()
            undo.callback(_remove_if_empty, folder)
        work = Path(tempfile.mkdtemp(".part", ".export-", folder))
        try:
            for name in ("new", "old"):
                (work / name).mkdir()
            yield work / "new"
            _move(work, folder, overwrite)
        finally:
            shutil.rmtree(work, ignore_errors=True)
        undo.pop_all()


def _move(work: Path, folder: Path, overwrite: bool) -> None:
    # Headers come last, so that no reader finds one without its samples.
    drafts = sorted((work / "new").iterdir(), key=lambda each: each.suffix == ".hea")
    for draft in drafts:
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
    require_writable([folder / each.name for each in drafts], (), overwrite)
    with ExitStack() as undo:
        for draft in drafts:
            target, old = folder / draft.name, work / "old" / draft.name
            undo.callback(_take_back, draft, target, old)
            if os.path.lexists(target):
                target.replace(old)
            draft.replace(target)
        undo.pop_all()


def _take_back(draft: Path, target: Path, old: Path) -> None:
    if os.path.lexists(old):
        old.replace(target)
    elif not draft.exists():
        target.unlink()


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
