"""Keeps an experiment's folder for one writer."""

import fcntl
import os
import weakref
from pathlib import Path

from eprig.hal.errors import InputError


class HeldFolder:
    """An open, locked folder. The system drops the lock when its process ends, however it ends."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
        self._release = weakref.finalize(self, os.close, self._descriptor)
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.close()
            raise InputError(
                f"A running controller is writing {path}.",
                "Use that controller, or shut it down first. It may have another EPRIG_HOME.",
            ) from None
        except OSError:
            pass  # some network disks cannot lock a folder, which is no reason not to record

    def close(self) -> None:
        self._release()
