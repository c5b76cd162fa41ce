"""The folder that holds one controller's sockets and log."""

import os
from pathlib import Path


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

    def create(self) -> None:
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
