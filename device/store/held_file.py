"""Holds a file open while it is written, and notices if anything else deletes or changes it."""

import os
import weakref
from contextlib import suppress
from enum import Enum

from eprig.device.store import durable
from eprig.device.store.held_folder import LEAVE_ALONE, HeldFolder
from eprig.hal.safety.state import Finding


class Disturbance(Enum):
    """What something else can do to a file that is being written, as a warning words it."""

    DELETED = "deleted or renamed"
    REPLACED = "replaced"
    RESIZED = "overwritten or cut"
    TOUCHED = "changed"  # only its time shows it, so its content may well be the same


class HeldFile:
    """An open file, which stays readable here after its name is deleted or replaced."""

    def __init__(self, folder: HeldFolder, name: str, *, create: bool) -> None:
        """Opens the file. With `create`, raises FileExistsError sooner than overwrite."""
        self.name = name
        self._folder = folder
        self._times_folder_deleted = folder.times_deleted
        flags = os.O_RDWR
        if create:
            flags |= os.O_CREAT | os.O_EXCL
        descriptors: list[int] = []
        self.close = weakref.finalize(self, _close_all, descriptors)
        # Appending by O_APPEND, a cut just before a write shows in the size and leaves no hole.
        for each in (flags, os.O_WRONLY | os.O_APPEND):
            descriptors.append(os.open(name, each, 0o666, dir_fd=folder.descriptor))
        self._descriptor, self._appending = descriptors
        self.size = os.fstat(self._descriptor).st_size
        self.accept_time()

    def disturbance(self) -> Disturbance | None:
        """What something else has done to the file since it was last written here."""
        self._folder.follow()
        try:
            named = os.stat(self.name, dir_fd=self._folder.descriptor)
        except FileNotFoundError:
            return Disturbance.DELETED
        if not os.path.samestat(named, os.fstat(self._descriptor)):
            return Disturbance.REPLACED
        if named.st_size != self.size:
            return Disturbance.RESIZED
        if named.st_mtime_ns != self._modified_ns:
            return Disturbance.TOUCHED
        return None

    def accept_time(self) -> None:
        """Takes the file's present time of modification as this writer's own."""
        self._modified_ns = os.fstat(self._descriptor).st_mtime_ns

    def read(self, offset: int, size: int) -> bytes:
        return os.pread(self._descriptor, size, offset)

    def append(self, content: bytes) -> None:
        """Adds all of `content`, or raises and takes back the part that fitted."""
        try:
            durable.write_all(self._appending, content)
            self.size += len(content)
        except OSError:
            with suppress(OSError):
                if os.fstat(self._descriptor).st_size > self.size:
                    self.resize(self.size)
            raise
        finally:
            self.accept_time()

    def write_at(self, offset: int, content: bytes) -> None:
        os.lseek(self._descriptor, offset, os.SEEK_SET)
        try:
            durable.write_all(self._descriptor, content)
        finally:
            self.accept_time()

    def resize(self, size: int) -> None:
        os.ftruncate(self._descriptor, size)
        self.size = size
        self.accept_time()

    def free_space_from(self, offset: int) -> None:
        """Gives the end of a deleted file back to the disk. One that has a name is left whole."""
        status = os.fstat(self._descriptor)
        if status.st_nlink == 0 and status.st_size > offset:
            self.resize(offset)

    def sync(self) -> None:
        durable.sync(self._descriptor)

    def report_restored(self, disturbance: Disturbance, aside: str | None, lost: str = "") -> None:
        """Warns that this file was written again, and of what is `lost`."""
        if self._folder.times_deleted != self._times_folder_deleted and not lost:
            return  # the folder's own warning has said so
        outcome = lost or "It has been written again, whole."
        message = f"{self.name} was {disturbance.value} while in use. {outcome}"
        if aside:
            message += f" What was in its place is kept as {aside}."
        self._folder.warn(Finding("file_disturbed", message, LEAVE_ALONE))


def _close_all(descriptors: list[int]) -> None:
    for descriptor in descriptors:
        os.close(descriptor)
