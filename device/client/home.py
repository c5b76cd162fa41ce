"""The folder that holds one controller's sockets and log."""

import os
from pathlib import Path
from typing import TextIO

from eprig.hal.errors import EprigError


class Home:
    def __init__(self, folder: str | os.PathLike[str] | None = None) -> None:
        # Not the runtime folder: that is wiped when the last SSH login ends.
        chosen = folder or os.environ.get("EPRIG_HOME") or "~/.local/state/eprig"
        self.folder = Path(chosen).expanduser().absolute()
        self.controller_socket = self.folder / "controller.sock"
        self.guard_socket = self.folder / "guard.sock"
        self.simulator_socket = self.folder / "simulator.sock"
        self.simulator_ports = self.folder / "ports"
        self.lock = self.folder / "controller.lock"
        self.log = self.folder / "controller.log"
        self.trace = self.folder / "trace"
        # Where the outputs are, kept for as long as one of them might be on.
        self.outputs = self.folder / "outputs.json"

    def farewell(self, controller_id: str) -> Path:
        """Where a controller's guard leaves its last state, in case the controller has died."""
        return self.folder / f"farewell-{controller_id}.json"

    def create(self) -> None:
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)

    def claim(self) -> TextIO:
        """Keep every controller out of this home until the returned file is closed."""
        import fcntl

        self.create()
        lock = self.lock.open("a")
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            lock.close()
            raise EprigError(
                f"A controller is already running in {self.folder}.",
                "Use it, end it with `eprig shutdown`, or set EPRIG_HOME for a second rig.",
            ) from None
        return lock
