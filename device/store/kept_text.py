"""Writes an experiment's text files, and puts each back from memory if it is disturbed."""

import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import Self

from eprig.device.store.held_file import Disturbance, HeldFile
from eprig.device.store.held_folder import HeldFolder

_PIECE_BYTES = 1 << 18


class _MemoryCopy:
    """A file's content, compressed so that hours of events take little memory."""

    def __init__(self, content: bytes) -> None:
        self._compressed: list[bytes] = []
        self._tail = bytearray()
        self.add(content)

    def add(self, content: bytes) -> None:
        self._tail += content
        if len(self._tail) > _PIECE_BYTES:
            self._compressed.append(zlib.compress(self._tail))
            self._tail.clear()

    def pieces(self) -> Iterator[bytes]:
        yield from map(zlib.decompress, self._compressed)
        yield bytes(self._tail)


class KeptText:
    """A synced text file. One thread at a time may use it. A failed write raises OSError."""

    def __init__(self, folder: HeldFolder, file: HeldFile) -> None:
        self._folder = folder
        self._file = file
        self._copy = _MemoryCopy(file.read(0, file.size))

    @classmethod
    def create(cls, folder: HeldFolder, name: str, text: str = "") -> Self:
        """Makes the whole file, or none. Raises FileExistsError sooner than overwrite."""
        return cls(folder, _create_whole(folder, name, [text.encode()]))

    @classmethod
    def open(cls, folder: HeldFolder, name: str) -> Self:
        return cls(folder, HeldFile(folder, name, create=False))

    def append_lines(self, lines: Iterable[str]) -> None:
        """Adds all or none. A torn last line is closed first, so that it spoils only itself."""
        self.restore_if_disturbed()
        content = "".join(f"{line}\n" for line in lines).encode()
        size = self._file.size
        if size and self._file.read(size - 1, 1) != b"\n":
            content = b"\n" + content
        if not content:
            return
        self._file.append(content)
        try:
            self._file.sync()
        except OSError:
            self._file.resize(size)
            raise
        self._copy.add(content)

    def replace(self, text: str) -> None:
        """Replaces the text in one step, so that readers see the old or the new."""
        self.restore_if_disturbed()
        self._put_in_place(self._draft([text.encode()]))
        self._copy = _MemoryCopy(text.encode())
        self._folder.sync()

    def restore_if_disturbed(self) -> None:
        disturbance = self._file.disturbance()
        if disturbance is None:
            return
        if disturbance is Disturbance.TOUCHED and self._is_intact():
            self._file.accept_time()
            return
        draft = self._draft(self._copy.pieces())
        disturbed = self._file
        aside = self._folder.set_aside(disturbed.name)
        self._put_in_place(draft)
        disturbed.report_restored(disturbance, aside)
        self._folder.sync()

    def close(self) -> None:
        self._file.close()

    def _is_intact(self) -> bool:
        offset = 0
        for piece in self._copy.pieces():
            if self._file.read(offset, len(piece)) != piece:
                return False
            offset += len(piece)
        return True

    def _draft(self, pieces: Iterable[bytes]) -> HeldFile:
        name = f".{self._file.name}.new"
        self._folder.remove(name)
        return _create_whole(self._folder, name, pieces)

    def _put_in_place(self, draft: HeldFile) -> None:
        self._folder.rename(draft.name, self._file.name)
        draft.name = self._file.name
        self._file.close()
        self._file = draft


def _create_whole(folder: HeldFolder, name: str, pieces: Iterable[bytes]) -> HeldFile:
    file = HeldFile(folder, name, create=True)
    with ExitStack() as undo:
        undo.callback(folder.remove, name)
        undo.callback(file.close)
        for piece in pieces:
            file.append(piece)
        file.sync()
        undo.pop_all()
    return file
