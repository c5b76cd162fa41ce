"""Holds an experiment's folder open, so that its writer is not misled by what has its name."""

import fcntl
import itertools
import logging
import os
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from eprig.device.store import durable
from eprig.hal.errors import InputError
from eprig.hal.safety.state import Finding

LEAVE_ALONE = "Leave the experiment's files alone until the controller has shut down."

_OPEN_FOLDER = os.O_RDONLY | os.O_DIRECTORY


def _log(finding: Finding) -> None:
    logging.getLogger("eprig").warning(finding.message)


class HeldFolder:
    """An open folder that is followed if it is moved, and made again if it is deleted.

    Its files are reached through `descriptor`. `warn` hears whatever others did to it or to them.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.descriptor = os.open(path, _OPEN_FOLDER)
        weakref.finalize(self, os.close, self.descriptor)
        self.warn: Callable[[Finding], None] = _log
        self.times_deleted = 0
        self._locked = False
        self._following = threading.Lock()

    def lock(self) -> None:
        """Keeps other writers out until `unlock`, or until this process ends in any way."""
        try:
            fcntl.flock(self.descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"A running controller is writing {self.path}.",
                "Use that controller, or shut it down first. It may have another EPRIG_HOME.",
            ) from None
        except OSError:
            return  # some network disks cannot lock a folder, which is no reason not to record
        self._locked = True

    def unlock(self) -> None:
        if self._locked:
            self._locked = False
            fcntl.flock(self.descriptor, fcntl.LOCK_UN)

    def sync(self) -> None:
        durable.sync(self.descriptor)

    def follow(self) -> None:
        """Brings `path` up to date. Raises OSError if a deleted folder cannot be made again."""
        with self._following:
            if self._is_at(self.path):
                return
            place = self._place_now()
            if place and self._is_at(place):
                self._note_move(place)
            elif os.fstat(self.descriptor).st_nlink == 0 or str(place).endswith(" (deleted)"):
                self._make_again()

    def set_aside(self, name: str) -> str | None:
        """Frees a name without destroying what has it. Returns that file's new name, if any."""
        taken = os.listdir(self.descriptor)  # noqa: PTH208 (a descriptor has no Path)
        if name not in taken:
            return None
        candidates = (f"{name}.found-{number}" for number in itertools.count(1))
        aside = next(each for each in candidates if each not in taken)
        self.rename(name, aside)
        return aside

    def rename(self, name: str, new_name: str) -> None:
        os.replace(name, new_name, src_dir_fd=self.descriptor, dst_dir_fd=self.descriptor)

    def remove(self, name: str) -> None:
        with suppress(FileNotFoundError):
            os.unlink(name, dir_fd=self.descriptor)

    def _is_at(self, path: Path) -> bool:
        try:
            return os.path.samestat(path.stat(), os.fstat(self.descriptor))
        except OSError:
            return False

    def _place_now(self) -> Path | None:
        try:
            return Path(f"/proc/self/fd/{self.descriptor}").readlink()
        except OSError:
            return None

    def _note_move(self, place: Path) -> None:
        message = f"The experiment's folder was moved from {self.path} to {place}."
        self.path = place
        self.warn(Finding("folder_moved", f"{message} Writing goes on there, and nothing is lost."))

    def _make_again(self) -> None:
        deleted = self.path
        others = (Path(f"{deleted}-rescued-{number}") for number in itertools.count(1))
        path = next(
            each for each in itertools.chain([deleted], others) if not os.path.lexists(each)
        )
        path.mkdir(parents=True)
        descriptor = os.open(path, _OPEN_FOLDER)
        # The number stays, since other threads may be about to use it.
        os.dup2(descriptor, self.descriptor, inheritable=False)
        os.close(descriptor)
        self.path = path
        self.times_deleted += 1
        if self._locked:
            self.lock()
        message = (
            f"The experiment's folder {deleted} was DELETED, or moved to another disk. Its "
            f"manifest, events and running records are being written again, to {path}. "
            "Its FINISHED RECORDS ARE NOT THERE."
        )
        self.warn(Finding("folder_deleted", message, "If you have a copy of them, put them back."))
        durable.sync_folder(path.parent)
