"""Starts the simulator, and points a rig's instruments at its ports."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from dataclasses import asdict

from eprig.device.client.home import Home
from eprig.device.client.launch import Options, end_simulator
from eprig.device.rig.checks import BY_HAND
from eprig.device.rig.rig_file import RigFile
from eprig.hal.errors import EprigError, InputError
from eprig.hal.messages import Message, ask
from eprig.hal.transport.usb_link import SIMULATED

LINGER_S = 120.0  # so that `eprig sim state` can tell what a killed controller left on
TIMEOUT_S = 5.0


class Simulation:
    def __init__(self, rig: RigFile, home: Home, options: Options) -> None:
        if rig.daq["driver"] == "replay":
            raise InputError("A replay has nothing to simulate.", "Leave out `--sim`.")
        end_simulator(home)
        self._home = home
        self._tables = rig.instruments
        torso = rig.torso and rig.torso.cylinder()
        setup = {
            "seed": options.seed,
            "lesion": options.lesion,
            "ports": str(home.simulator_ports),
            "socket": str(home.simulator_socket),
            "controller_pid": os.getpid(),
            "linger_s": 2.0 if options.tied else LINGER_S,
            "rate_hz": rig.rate_hz,
            "channels": [asdict(channel) for channel in rig.channels],
            "instruments": rig.instruments,
            "stimulator_by_hand": rig.stimulator_by_hand,
            "torso": torso and {"radius_mm": torso.radius_mm, "height_mm": torso.height_mm},
        }
        with tempfile.TemporaryFile() as given:  # a wide rig would not fit in one argument
            given.write(json.dumps(setup).encode())
            given.seek(0)
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "eprig.hal.sim", "-"],
                stdin=given,
                stdout=subprocess.PIPE,
                start_new_session=True,
            )
        self.pid = self._process.pid

    @property
    def instruments(self) -> dict[str, Message]:
        """Ask once it is ready."""
        return {kind: self._rewired(kind, table) for kind, table in self._tables.items()}

    def await_ready(self) -> None:
        assert self._process.stdout
        with self._process.stdout as output:
            if (line := output.readline()) != b"ready\n":
                why = (line + output.read()).decode(errors="replace").strip()
                raise EprigError("The simulator did not start.", why or f"See {self._home.log}.")

    def assist(self, task: str, **details: object) -> None:
        ask(self._home.simulator_socket, {"command": task, **details}, TIMEOUT_S)

    def close(self) -> None:
        self._process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(TIMEOUT_S)
        self._process.kill()
        self._process.wait()

    def _rewired(self, kind: str, table: Message) -> Message:
        if "command_port" in table:
            return table | {"command_port": int((self._home.simulator_ports / kind).read_text())}
        path = self._home.simulator_ports / kind
        if not os.path.lexists(path):  # the PC has no link to it
            return table
        has_lines = kind == "pedal" or table["driver"] == BY_HAND
        scheme = SIMULATED if path.is_socket() else "ptylines://" if has_lines else ""
        kept = {key: value for key, value in table.items() if not key.startswith("usb_")}
        return kept | {"port": f"{scheme}{path}"}
